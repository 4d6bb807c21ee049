"""Build a `Setting` from the arguments of `simulate`, `draw` and `stress_test`."""

from typing import Any

import numpy as np

from simstudy.generative_models.gm0 import Independent

from .. import limits, values
from ..design.analysis import Analysis
from ..design.calculator import error_rates
from ..design.curves import Curves
from ..design.design import Design
from ..errors import InputError
from ..models.base import ChainModel, Model, as_model
from ..models.policy import Policy, as_policy
from ..settings.setting import HYPOTHESES, KNOWS, Setting
from .plugin_checks import check_plugins

SEED = 20240229  # as in conf/config.yaml


def checked_setting(
    design: Design, model: Model | type[Model] | None, analysis: Analysis, **keywords: Any
) -> Setting:
    """Return `setting_from`'s setting if it can be simulated, with any user's code checked."""
    setting = setting_from(design, model, analysis, **keywords)
    setting.check()
    check_plugins(setting)
    return setting


def setting_from(
    design: Design,
    model: Model | type[Model] | None,
    analysis: Analysis,
    *,
    policy: Policy | type[Policy] | None = None,
    n: int | None = None,
    truth: Design | None = None,
    knows: str = "nothing",
    hypothesis: str = "alternative",
    significance: float = 0.05,
    power: float = 0.8,
) -> Setting:
    """Build the setting. Each keyword is checked, but not whether they can be simulated."""
    significance, power = error_rates(significance, power)
    return Setting(
        truth=_same_trial(design, design if truth is None else truth),
        working=design,
        model=default_model() if model is None else as_model(model),
        knows=values.choice("knows", knows, KNOWS),
        hypothesis=values.choice("hypothesis", hypothesis, HYPOTHESES),
        significance=significance,
        power=power,
        given_n=None if n is None else values.whole_number("n", n, least=1),
        analysis=analysis,
        policy=as_policy(policy),
    )


def default_model() -> ChainModel:
    return Independent()


def counted(key: str, value: object, limit: int, least: int = 1) -> int:
    count = values.whole_number(key, value, least)
    limits.check(key, count, limit)
    return count


def _same_trial(design: Design, truth: Design) -> Design:
    if not isinstance(design, Design) or not isinstance(truth, Design):
        raise InputError("design and truth must be simstudy.Design objects.")
    ours, theirs = Curves.of(design), Curves.of(truth)
    shared = {key: (getattr(ours, key), getattr(theirs, key)) for key in _SHARED}
    if design.contrast == truth.contrast:
        del shared["contrast"]  # one name can stand for matrices of different widths
    for key, (a, b) in shared.items():
        if np.shape(a) != np.shape(b) or not np.allclose(a, b):
            raise InputError(f"truth must have the design's {key}. Use dataclasses.replace.")
    return truth


_SHARED = ("decision_points", "points_per_day", "randomization", "contrast")
