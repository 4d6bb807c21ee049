"""Check a user's model, policy and methods on a setting, before any result rests on them."""

import pickle

import numpy as np

from ..arrays import Array
from ..estimators.calling import Usable, attempt, each_warning_once, place_of
from ..estimators.method import METHODS, Method, TrialRows
from ..estimators.numerics import FitFailure
from ..models.base import Marginals, Parameterised, parts_of
from ..models.contract import check_quickly, check_randomness
from ..plugins.loading import BUILT_IN, ModelError, users_code
from ..plugins.notebook import pickled
from ..settings.randomized import FIRST_POINTS
from ..settings.setting import Setting

TRIES = 50  # a method that fails this many trials which EMEE-catA fits has failed them all
MOST_TRIALS = 500


def check_plugins(setting: Setting) -> None:
    """Raise `ModelError` with the first breach of a contract. Built-in parts cost nothing."""
    if not _is_ours(setting.model):
        check_quickly(setting.model, setting.true_curves)
    if setting.has_policy and not _is_ours(setting.policy):
        _check_policy_quickly(setting)
    for method in setting.analysis.own_methods:
        check_method(method, setting)


def _is_ours(whole: Parameterised) -> bool:
    return all(type(part).__module__.startswith(BUILT_IN) for part in parts_of(whole))


def check_policy(setting: Setting) -> Marginals:
    """Hold the policy to its contract on many trials, and return their marginals."""
    setting.check()
    if setting.has_policy:
        _check_policy_quickly(setting)
    return setting.marginals


def _check_policy_quickly(setting: Setting) -> None:
    """Check that the policy can reach a worker, has words, and runs a trial the same way twice."""
    policy, law = setting.policy, setting.policy_law
    with users_code(f"{policy!r} cannot be sent to worker processes"):
        pickle.loads(pickled(policy))
    law.words  # noqa: B018

    def decisions(seed: int) -> list[Array]:
        trial = law.tried(setting.n, FIRST_POINTS)
        return [trial.available, np.asarray(trial.probability)]

    way_out = (
        "A policy states probabilities and draws nothing. For posterior draws, work out the chance "
        "that each arm would win. Keep any notes on `self`, which each trial has afresh."
    )
    check_randomness(policy, decisions, way_out, may_seed=True)


def check_method(method: Method, setting: Setting) -> bool:
    """Check that the method can reach a worker, and fits some trial the same way twice.

    Return False if the trials are too thin to tell.
    """
    with users_code(f"{type(method).__name__} cannot be sent to worker processes"):
        pickle.loads(pickled(method))
    with each_warning_once():
        if (found := _first_fit(method, setting)) is None:
            return False
        rows, first = found
        again = attempt(method, rows)
    if isinstance(again, str) or not _is_same(first, again):
        raise ModelError(
            f"{place_of(method)}: {type(method).__name__}.fit gives different results on the same "
            "rows, so its runs could not be repeated. Take all randomness from rows.rng, and keep "
            "no state between calls."
        )
    return True


def _first_fit(method: Method, setting: Setting) -> tuple[TrialRows, Usable] | None:
    """Return None if the design's trials are too thin for any method to be judged on them."""
    from .rows import trial_rows  # these load numba
    from .streams import drawn_trials

    reasons: list[str] = []
    ours = METHODS["emee_per_decision" if setting.truth.kind.has_events else "wcls"]
    for r in range(MOST_TRIALS):
        (trial,) = drawn_trials(setting, 0, r, r + 1)
        try:
            rows = trial_rows(setting, trial, 0, r)
        except FitFailure:
            continue
        if not isinstance(found := attempt(method, rows), str):
            return rows, found
        if not isinstance(attempt(ours, rows), str):
            reasons.append(found)
        if len(reasons) == TRIES:
            name = type(method).__name__
            raise ModelError(f"{name} failed on each of its first {TRIES} trials. {reasons[0]}")
    return None


def _is_same(one: Usable, other: Usable) -> bool:
    pairs = (one.beta, other.beta), (one.variances, other.variances)
    return one.df == other.df and all(np.allclose(a, b, rtol=1e-9, atol=1e-12) for a, b in pairs)
