"""Null hypotheses, as matrices over the coefficients: for the calculator, simulations and fits."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..estimators.wald import expand_contrast, independent_rows

CONTRASTS = ("any_effect", "arms_differ", "effect_changes")  # that every fit shows
CONTRAST_NAMES = (*CONTRASTS, "average_effect")
FAMILIES = ("each_arm", "each_pair")
PRIMARY = "primary"  # the name of the design's own test

Matrix = tuple[tuple[float, ...], ...]
Contrast = str | Matrix


def on_coefficients(
    contrast: Contrast | Floats | None, arms: int, terms: int, constant: Floats | None = None
) -> Floats:
    """Return L̃ with full row rank, shape (l, arms × terms). β runs arm by arm.

    `constant` is the combination of the terms that equals 1; by default the first term alone.
    """
    if contrast is None:
        contrast = "any_effect" if arms == 1 else "arms_differ"
    if not isinstance(contrast, str):
        return _from_matrix(np.array(contrast, dtype=float), arms, terms)
    if contrast == "effect_changes":
        return np.kron(np.eye(arms), _beside_constant(terms, constant)).astype(float)
    if contrast == "any_effect":
        return expand_contrast(np.eye(arms), terms)
    if contrast == "average_effect":
        raise ValueError("average_effect depends on the randomization, so it needs `on_rows`.")
    if arms == 1:
        raise InputError("arms_differ needs two active arms or more. Use any_effect.")
    return expand_contrast(np.column_stack([np.ones(arms - 1), 0 - np.eye(arms - 1)]), terms)


def on_rows(
    contrast: Contrast | Floats | None, moderators: Floats, probabilities: Floats
) -> Floats:
    """Return L̃ for rows with these moderators (N, p) and these chances of each arm (N, K + 1)."""
    arms, terms = probabilities.shape[1] - 1, moderators.shape[1]
    name = contrast if isinstance(contrast, str) else None
    if name == "average_effect":
        contrast = average_weights(moderators, probabilities)
    constant = constant_in(moderators) if name == "effect_changes" else None
    return on_coefficients(contrast, arms, terms, constant)


def average_weights(moderators: Floats, probabilities: Floats) -> Floats:
    """Return the row c, shape (1, Kp), for which cᵀβ = Σ_t Σ_k p_t(k)·f_tᵀβ_k / Σ_t Σ_k p_t(k).

    That is the mean log relative risk of the treatments that the randomization gives.
    """
    active = probabilities[:, 1:]
    weights: Floats = (active.T @ moderators).reshape(1, -1) / active.sum()
    return np.where(abs(weights) < 1e-13 * abs(moderators).max(), 0.0, weights)


@lru_cache(maxsize=64)
def on_terms_of_time(contrast: Contrast | None, arms: int, terms: int) -> Floats:
    """Call `on_coefficients` with a first term of 1. The settings of a sweep share the result."""
    matrix = on_coefficients(contrast, arms, terms)
    matrix.flags.writeable = False
    return matrix


def named_tests(tests: Sequence[Contrast], arms: int) -> dict[str, Contrast]:
    """Give each hypothesis a name of its own, with `each_arm` and `each_pair` spelled out."""
    matrices = [test for test in tests if not isinstance(test, str)]
    named: dict[str, Contrast] = {}
    for test in tests:
        if not isinstance(test, str):
            named[f"matrix_{matrices.index(test) + 1}"] = test
        elif test in FAMILIES:
            named |= {name: (tuple(row.tolist()),) for name, row in _family(test, arms)}
        else:
            named[test] = test
    return named


def _family(name: str, arms: int) -> Iterator[tuple[str, Floats]]:
    each = list(enumerate(np.eye(arms), 1))
    if name == "each_arm":
        return ((f"arm_{k}", row) for k, row in each)
    if arms == 1:
        raise InputError("each_pair needs two active arms or more. Use each_arm.")
    return ((f"arm_{j}_vs_arm_{k}", a - b) for (j, a), (k, b) in combinations(each, 2))


def _from_matrix(matrix: Floats, arms: int, terms: int) -> Floats:
    if not matrix.any():
        raise InputError("A contrast of zeros tests nothing. Try [[1,-1]] or any_effect.")
    if matrix.shape[1] == arms:
        return expand_contrast(matrix, terms)
    if matrix.shape[1] == arms * terms:
        return independent_rows(matrix)
    finer = f", or one for each of the {arms * terms} coefficients" if terms > 1 else ""
    raise InputError(
        f"contrast has {matrix.shape[1]} columns for {arms} active arm(s). "
        f"Give one column an active arm, and none for no treatment{finer}."
    )


def _beside_constant(terms: int, constant: Floats | None) -> Floats:
    """Return rows that are 0 exactly when an arm's effect is the same everywhere."""
    if terms == 1:
        raise InputError(
            "effect_changes has nothing to test, as the effect has one term. Give it a shape, "
            "such as design.effect_shape=linear, or moderators."
        )
    if constant is None:
        return np.eye(terms)[1:]
    return np.linalg.svd(constant[None])[2][1:].astype(float)


def constant_in(moderators: Floats) -> Floats:
    """Find the combination of these columns (N, p) that equals 1, for `on_coefficients`."""
    constant = np.linalg.lstsq(moderators, np.ones(len(moderators)))[0]
    if abs(moderators @ constant - 1).max() > 1e-6:
        raise InputError("effect_changes needs an intercept in the moderators. Drop the 0 or -1.")
    return constant.astype(float)
