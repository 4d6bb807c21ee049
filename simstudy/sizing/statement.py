"""The older names of what `Setting.plan` now says."""

from dataclasses import dataclass

from ..design.real_analysis import METHOD_WORDS, NUMERATOR_WORDS, RealAnalysis
from ..settings.setting import Setting

METHODS, NUMERATORS = METHOD_WORDS, NUMERATOR_WORDS


@dataclass(frozen=True, eq=False)
class Statement(RealAnalysis):
    setting: Setting

    @staticmethod
    def of(setting: Setting) -> "Statement":
        return Statement(setting.plan, setting)


def has_schedule(setting: Setting) -> bool:
    return setting.plan.has_schedule
