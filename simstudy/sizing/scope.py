"""Whether the formula speaks of a setting at all, and whether it can be taken at its word."""

from simstudy.generative_models.gm0 import Independent

from ..engine.setting import Setting
from ..planning.answer import Answer
from ..planning.cautions import doubts, statistic_spread

NOTICEABLE_SPREAD = 1.04  # of the statistic; it turns a power of 0.8 into 0.79


def beyond_formula(setting: Setting) -> str | None:
    """What changes the effect under test or its estimator, so that no formula applies."""
    analysis = setting.analysis
    if analysis.window > 1:
        return f"a window of {analysis.window} decision points"
    if analysis.moderators is not None:
        return "an analysis with its own moderators"
    if not isinstance(analysis.methods[0], str):
        return f"the method {analysis.method_names[0]}"
    return None


def formula_answer(setting: Setting) -> Answer | None:
    if beyond_formula(setting):
        return None
    return Answer.of(setting.informed, setting.significance, setting.power, setting.given_n)


def is_doubtful(setting: Setting, n: int) -> bool:
    """Whether the power with n people may not be the formula's."""
    is_assumed = type(setting.model) is Independent and setting.truth == setting.working
    if not (is_assumed and setting.is_as_formula_assumes):
        return True
    is_wide = statistic_spread(setting.working_curves) > NOTICEABLE_SPREAD
    return is_wide or bool(doubts(setting.informed, n))
