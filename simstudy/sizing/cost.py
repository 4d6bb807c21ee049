"""What a trial is expected to cost: the `cost` keys, and the days and prompts that they price."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from .. import values
from ..errors import InputError, suggestion
from ..models.exact import ExactLaw
from ..settings.setting import Setting


@dataclass(frozen=True)
class Costs:
    """The price of enrolling a person, of following one for a day, and of giving a prompt."""

    person: float = 0.0
    day: float = 0.0
    prompt: float = 0.0
    budget: float | None = None  # asks for the most power within it, and not for the least cost

    @staticmethod
    def read(given: Mapping[str, object] | None) -> "Costs | None":
        """Read the keys under `cost`, or return None if none is set."""
        if not isinstance(given, Mapping | None):
            raise InputError('cost must be a dictionary, as in cost={"person": 100, "day": 2}.')
        known, amounts = [item.name for item in fields(Costs)], {}
        for key, value in (given or {}).items():
            if key not in known:
                raise InputError(f"There is no key cost.{key}. {suggestion(str(key), known)}")
            if value is not None:
                amounts[key] = values.number(f"cost.{key}", value)
                if amounts[key] < 0:
                    raise InputError(f"cost.{key} must be 0 or more, not {amounts[key]:g}.")
        costs = Costs(**amounts)
        if costs.person or costs.day or costs.prompt:
            return costs
        if costs.budget is not None:
            raise InputError(
                "cost.budget has nothing to buy. Set cost.person, cost.day or cost.prompt."
            )
        return None

    def of_a_person(self, setting: Setting) -> float:
        """Return the expected cost of one person who is enrolled."""
        days = self.day and days_followed(setting)
        prompts = self.prompt and prompts_given(setting)
        return self.person + self.day * days + self.prompt * prompts


def days_followed(setting: Setting) -> float:
    """Return the expected number of days that a person starts while still in the trial.

    A model that draws its own arrays does not say who has left, so under it every day counts.
    """
    law, design = setting.law, setting.truth
    if isinstance(law, ExactLaw):
        return float(law.rules.remaining[:: design.points_per_day].sum())
    return float(len(range(0, design.decision_points, design.points_per_day)))


def prompts_given(setting: Setting) -> float:
    """Return the expected number of active treatments that a person is given."""
    marginals = setting.marginals
    return float(marginals.availability @ (1 - marginals.shares[:, 0]))
