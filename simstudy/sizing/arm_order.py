"""One order for the arms, so that listing them in another changes no simulated trial."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ..arrays import Floats
from ..design.contrasts import Contrast
from ..design.curves import Curves
from ..design.design import Design, with_effects
from ..models.base import Model, parameters_of, parts_of
from ..plugins.loading import BUILT_IN
from ..settings.setting import Setting


def standard_order(setting: Setting) -> list[int]:
    """Return the active arms' positions, sorted by all that tells the arms apart."""
    arms = range(setting.truth.arms)
    if _may_go_by_number(setting):
        return list(arms)
    return sorted(arms, key=lambda arm: _traits(setting, arm))


def in_standard_order(setting: Setting) -> Setting:
    """Return the same trial with its arms in that order."""
    order = standard_order(setting)
    if order == sorted(order):
        return setting
    tests = tuple(_reordered_contrast(test, order) for test in setting.analysis.tests)
    return replace(
        setting,
        truth=_reordered(setting.truth, order),
        working=_reordered(setting.working, order),
        model=reduce(add, (_with_reordered_lists(x, order) for x in parts_of(setting.model))),
        analysis=replace(setting.analysis, tests=tests),
    )


def name_in_order(test: str, order: Sequence[int]) -> str:
    """Return what a test such as `arm_1_vs_arm_2` is called once the arms are in this order."""
    if not re.fullmatch(r"arm_\d+(_vs_arm_\d+)?", test):
        return test
    places = sorted(order.index(int(arm) - 1) + 1 for arm in re.findall(r"\d+", test))
    return "_vs_".join(f"arm_{place}" for place in places)


def _may_go_by_number(setting: Setting) -> bool:
    """Say whether anything that cannot be rewritten, such as a user's code, singles out an arm."""
    analysis, design = setting.analysis, setting.working
    policies = parts_of(setting.policy) if setting.has_policy else ()
    if not all(
        type(x).__module__.startswith(BUILT_IN) for x in (*parts_of(setting.model), *policies)
    ):
        return True
    if any(parameters_of(x).get("table") is not None for x in policies):
        return True
    is_adaptive = any(parameters_of(x).get("adaptive") for x in parts_of(setting.model))
    # Effects given point by point make their own terms, in the order of the arms.
    matrices = [x for x in (design.contrast, *analysis.tests) if isinstance(x, tuple)]
    is_pointwise = isinstance(design.effects[0], tuple)
    has_own_terms = is_pointwise and any(len(x[0]) > design.arms for x in matrices)
    in_formulas = "arm" in f"{analysis.moderators} {analysis.controls}"
    return is_adaptive or has_own_terms or in_formulas or bool(analysis.own_methods)


def _traits(setting: Setting, arm: int) -> list[float]:
    working, arms = setting.working_curves, setting.truth.arms
    tested = (np.linalg.pinv(setting.contrast) @ setting.contrast).diagonal().reshape(arms, -1)
    lists = [x for part in parts_of(setting.model) for x in _lists(part).values()]
    traits = (
        (working.effect * working.possible[:, 1:])[:, arm],
        working.randomization[:, arm + 1],
        (setting.true_curves.effect * working.possible[:, 1:])[:, arm],
        [tested[arm].sum(), *(x[arm] for x in lists)],
    )
    return np.concatenate(traits).round(9).tolist()


def _reordered(design: Design, order: Sequence[int]) -> Design:
    effects = design.effects
    if design.gap_theta is not None:  # which is measured from arm 1
        effects = design.kind.to_user(Curves.of(design).effect).round(12)
    return with_effects(
        design,
        np.take(effects, order, axis=-1),
        randomization=np.take(design.randomization, [0, *(arm + 1 for arm in order)], axis=-1),
        contrast=design.contrast and _reordered_contrast(design.contrast, order),
        gap_theta=None,
    )


def _reordered_contrast(contrast: Contrast, order: Sequence[int]) -> Contrast:
    if isinstance(contrast, str):
        return contrast
    by_arm = np.reshape(contrast, (len(contrast), len(order), -1))
    return tuple(map(tuple, by_arm.take(order, axis=1).reshape(len(contrast), -1).tolist()))


def _lists(part: Model) -> dict[str, Floats]:
    """Return a built-in model's parameters that have a value for each arm."""
    arrays = {name: np.asarray(x) for name, x in parameters_of(part).items()}
    return {name: x for name, x in arrays.items() if x.ndim}


def _with_reordered_lists(part: Model, order: Sequence[int]) -> Model:
    lists = {name: tuple(x.take(order).tolist()) for name, x in _lists(part).items()}
    return type(part)(**parameters_of(part) | lists) if lists else part
