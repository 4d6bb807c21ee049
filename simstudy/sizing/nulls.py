"""The nulls near a plan: trials in which a hypothesis is true, and the rest is as planned.

A null hypothesis is a set of trials, and a test must hold its level across those that the real
trial could be. So the planned effects are projected onto the hypothesis, which keeps what it
leaves free. Where it makes arms equal, they take the lowest of their planned effects in one
null and the highest in another.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Booleans, Floats
from ..design.design import Design, with_effects
from ..errors import InputError
from ..estimators.wald import independent_rows
from ..settings.setting import Setting
from ..theory.expected_rows import regressors_of
from ..theory.prediction import predict

ROUNDING = 1e-8
MOST_ALONE = 6  # of a family's hypotheses, each made true while the others are as planned


@dataclass(frozen=True, eq=False)
class Null:
    """A trial in which some hypotheses are true, so that to reject any of them is an error."""

    setting: Setting
    true_tests: tuple[str, ...]


def hypotheses_of(setting: Setting) -> dict[str, Floats]:
    """Return L̃ of each test, under its name in `tests.parquet`."""
    return {"primary": setting.contrast} | setting.tests


def nulls_near(setting: Setting, test: str = "primary") -> list[Null]:
    """Return the nulls at which one test's type I error is measured."""
    return [Null(x, (test,)) for x in _trials_where(setting, hypotheses_of(setting)[test])]


def nulls_of_family(setting: Setting, family: Sequence[str]) -> list[Null]:
    """Return the nulls at which a family-wise error is measured: all are true, or one is."""
    contrasts = {name: hypotheses_of(setting)[name] for name in family}
    together = independent_rows(np.vstack(list(contrasts.values())))
    nulls: dict[Design, Null] = {}
    for contrast in (together, *list(contrasts.values())[:MOST_ALONE]):
        for trial in _trials_where(setting, contrast):
            true_tests = [
                name
                for name, other in contrasts.items()
                if _implies(contrast, other) or _holds_in(trial, other)
            ]
            nulls.setdefault(trial.truth, Null(trial, tuple(true_tests)))
    return list(nulls.values())


def as_truth(design: Design, effects: Floats) -> Design:
    """Return a truth with these effects (T, K), on the user's scale. It is never tested."""
    return with_effects(design, effects, effect_shape="constant", gap_theta=None, contrast=None)


def _with_curves(setting: Setting, effect: Floats) -> Setting:
    effects = setting.truth.kind.to_user(effect).round(12)
    return replace(setting, truth=as_truth(setting.truth, effects))


def _trials_where(setting: Setting, contrast: Floats) -> list[Setting]:
    """Return the possible trials near the setting in which the contrast is zero."""
    planned = replace(setting, working=setting.informed, knows="nothing", hypothesis="alternative")
    trials: dict[Design, Setting] = {}
    for effect in _effects_where(planned, contrast):
        with suppress(InputError):  # with another arm's effect, a probability may pass 1
            trial = _with_curves(planned, effect)
            trial.check()
            trials.setdefault(trial.truth, trial)
    if not trials:
        trial = _with_curves(planned, np.zeros(planned.true_curves.effect.shape))
        trial.check()
        return [trial]
    return list(trials.values())


def _effects_where(planned: Setting, contrast: Floats) -> Iterator[Floats]:
    """Yield curves of effects, shape (T, K), for which the contrast is zero."""
    effect, arms = planned.true_curves.effect, planned.truth.arms
    averages = planned.true_curves.availability @ effect
    if (of_arms := _on_whole_arms(contrast, arms)) is not None:
        # Each decision point is projected alike, so the curves keep their own shapes.
        for by_arm in _projections(effect.T, of_arms, averages):
            yield by_arm.T
    elif (terms := _terms_of_time(planned)) is not None:
        # With orthonormal terms, the nearest coefficients give the nearest curves.
        basis, triangle = np.linalg.qr(terms)
        rows = independent_rows(contrast @ np.kron(np.eye(arms), np.linalg.inv(triangle)))
        for by_arm in _projections(effect.T @ basis, rows, averages):
            yield basis @ by_arm.T
    else:
        yield from _effects_beside_covariates(planned, contrast)


def _effects_beside_covariates(planned: Setting, contrast: Floats) -> Iterator[Floats]:
    """The model sets how covariates moderate, so only theory can tell which curves are nulls."""
    effect, arms = planned.true_curves.effect, planned.truth.arms
    is_tested = abs(contrast).reshape(len(contrast), arms, -1).max(axis=(0, 2)) > ROUNDING
    flat = np.broadcast_to(effect.mean(axis=0), effect.shape)
    tested = flat[:, is_tested]
    for own in (flat, tested.min(axis=1, keepdims=True), tested.max(axis=1, keepdims=True)):
        candidate = np.where(is_tested, own, effect)
        with suppress(InputError):
            trial = _with_curves(planned, candidate)
            if abs(contrast @ predict(trial).target).max() < ROUNDING:
                yield candidate
    yield np.where(is_tested, 0, effect)


def _projections(by_arm: Floats, rows: Floats, averages: Floats) -> Iterator[Floats]:
    """Yield the nearest values (K, m) that orthonormal `rows` send to zero, twice.

    The rows have a column for each arm, or for each of the K × m values. Arms that are only
    compared with each other move to the lowest of them, and then to the highest.
    """
    arms, projector = len(by_arm), rows.T @ rows
    nearest = by_arm - (projector @ by_arm.reshape(len(projector), -1)).reshape(by_arm.shape)
    blocks = projector.reshape(arms, len(projector) // arms, arms, -1)
    for pick in (np.argmin, np.argmax):
        moved = nearest.copy()
        for group in _compared_groups(blocks):
            anchor = np.flatnonzero(group)[pick(averages[group])]
            moved[group] += by_arm[anchor] - nearest[anchor]
        yield moved


def _compared_groups(blocks: Floats) -> Iterator[Booleans]:
    """Yield each set of arms that the hypothesis ties together and lets share any effect."""
    _, labels = connected_components(abs(blocks).max(axis=(1, 3)) > ROUNDING)
    for label in np.unique(labels):
        group = labels == label
        if abs(blocks[:, :, group].sum(axis=2)).max() < ROUNDING:
            yield group


def _on_whole_arms(contrast: Floats, arms: int) -> Floats | None:
    """Return L, with orthonormal rows, if the contrast is L ⊗ I."""
    terms = contrast.shape[1] // arms
    projector = np.linalg.pinv(contrast) @ contrast
    of_arms = projector[::terms, ::terms]
    if not np.allclose(projector, np.kron(of_arms, np.eye(terms)), rtol=0, atol=ROUNDING):
        return None
    return independent_rows(of_arms)


def _terms_of_time(setting: Setting) -> Floats | None:
    """Return f, shape (T, p), if the moderators depend on time alone."""
    if (moderators := setting.formulas[0]) is None:
        return setting.working_curves.f
    table = regressors_of(setting, moderators)
    if table is None or table.values.shape[1:3] != (1, 1):
        return None
    return table.values[:, 0, 0]


def _implies(contrast: Floats, other: Floats) -> bool:
    return len(independent_rows(np.vstack([contrast, other]))) == len(contrast)


def _holds_in(trial: Setting, contrast: Floats) -> bool:
    """Say whether the trial's curves are already as the contrast's own nulls would have them."""
    effect = trial.true_curves.effect
    return any(np.allclose(x, effect, atol=ROUNDING) for x in _effects_where(trial, contrast))
