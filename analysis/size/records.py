"""What `size` found, as flat records for `--json`, `--csv` and a sweep's table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simstudy.design.cautions import expected_events
from simstudy.design.curves import Curves
from simstudy.errors import InputError
from simstudy.simulation.rate import Rate
from simstudy.sizing.level import Level
from simstudy.sizing.sizing import Sizing

from .inputs import brief

Record = dict[str, object]
MOST_CURVES = 7  # that a figure can tell apart by colour


class SweepRow(NamedTuple):
    """One setting of a sweep, with its answer or the reason why it is invalid."""

    factors: dict[str, object]
    given_n: int | None
    seed: int
    sizing: Sizing | InputError
    warnings: list[str]


def of_sweep(rows: Sequence[SweepRow]) -> list[Record]:
    """Return a record a setting, all with the same keys."""
    found: list[Record] = []
    for factors, given_n, _, sizing, warnings in rows:
        # `power` is taken by the result, so a swept target power goes by another name.
        record: Record = {
            "target" if key == "power" else key: brief(x) if isinstance(x, tuple) else x
            for key, x in factors.items()
        }
        if isinstance(sizing, InputError):
            found.append(record | {"n": given_n, "note": f"invalid: {sizing}"})
        else:
            found.append({**record, **summary(sizing), "note": " ".join(warnings)})
    keys = max(found, key=len)
    return [{key: record.get(key) for key in keys} for record in found]


def summary(sizing: Sizing) -> Record:
    """Return a setting's sizes, and its figures at `n`. What was not worked out is None."""
    advice, n = sizing.advice, reference_n(sizing)
    record: Record = {"n": n, "power": _power(sizing, n)}
    record |= _simulated(sizing, n)
    record["simulated_n"] = advice.found.n if advice.found.is_confirmed else None
    if advice.variance:
        assurance = sizing.assurance
        record |= {"variance_ratio": advice.variance.ratio, "pilot_n": sizing.pilot_n}
        record["assurance"] = assurance.at(n) if assurance else None
        record["assurance_ceiling"] = assurance.ceiling if assurance else None
    record["advised_n"] = sizing.n_to_enrol
    if advice.question.costs or sizing.with_equal_chances:
        record |= {"cost": sizing.cost, "randomization": randomization_of(sizing)}
    return record


def randomization_of(sizing: Sizing) -> list[float]:
    """Return the probabilities, no treatment first. Those of a schedule are averaged over time."""
    return list(map(float, sizing.setting.working_curves.randomization.mean(axis=0).round(12)))


def reference_n(sizing: Sizing) -> int:
    """Return the JSON's `n`: the one given, or else the formula's, or else the search's."""
    formula = sizing.advice.formula
    n = formula.n if formula else sizing.setting.given_n or sizing.advice.found.n
    assert n is not None  # `size_trial` has refused the rest
    return n


def power_by_n(sizing: Sizing) -> list[Record]:
    """Return the own test's power at each n that was tried, by the formula if there is one."""
    formula = sizing.advice.formula
    sizes = {reference_n(sizing), *sizing.powers, *sizing.levels}
    sizes |= formula.round_sizes() if formula else set()
    return [{"n": n, "power": _power(sizing, n), **_simulated(sizing, n)} for n in sorted(sizes)]


def other_tests(sizing: Sizing) -> list[Record]:
    rates = {f"test {name}": x for name, x in sizing.planned_powers.items() if name != "primary"}
    rates |= {f"method {name}": rate for name, rate in sizing.other_methods.items()}
    return [{"name": name, "rejection_rate": x.value, "mcse": x.mcse} for name, x in rates.items()]


def arms(sizing: Sizing, n: int) -> list[Record]:
    """Return each arm's mean outcome, and any successes and failures that n people give."""
    design, curves = sizing.setting.working, sizing.setting.working_curves
    names = ["no treatment"]
    for arm, name in enumerate(design.arm_names, 1):
        names.append(f"arm {arm}" if name == str(arm) else f"arm {arm} ({name})")
    if not design.kind.has_events:
        return [{"arm": name, "mean": x} for name, x in zip(names, means(curves), strict=True)]
    columns = names, means(curves), *(n * expected_events(curves)).tolist()
    keys = ("arm", "success_probability", "expected_successes", "expected_failures")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def means(curves: Curves) -> list[float]:
    """Average each arm's outcome over the available points at which it can be given."""
    weights = curves.availability[:, None] * curves.possible
    return list(map(float, np.average(curves.success, axis=0, weights=weights)))


def fit_columns(sizing: Sizing) -> list[Record]:
    """Return the columns that the printed `fit` command needs, a row a decision point."""
    needed = sizing.setting.plan.real.columns
    columns = {"time": range(1, sizing.setting.working.decision_points + 1), **needed}
    rows = zip(*columns.values(), strict=True) if needed else ()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _power(sizing: Sizing, n: int) -> float:
    if formula := sizing.advice.formula:
        return formula.power_at(n)
    if rate := sizing.powers.get(n, {}).get("primary"):
        return rate.value
    return sizing.power_curve([round(n * sizing.advice.pilot_factor)])[0]


def _simulated(sizing: Sizing, n: int) -> dict[str, float | None]:
    level: Level | None = sizing.levels.get(n)
    power = _rate("simulated_power", sizing.powers.get(n, {}).get("primary"))
    return power | _rate("simulated_type_i_error", level.rate if level else None)


def _rate(name: str, rate: Rate | None) -> dict[str, float | None]:
    return {name: rate.value if rate else None, f"{name}_mcse": rate.mcse if rate else None}


def as_advised(sizing: Sizing) -> dict[str, float | None]:
    """Return the figures with the n to enrol. They come from theory where nothing was simulated."""
    advice = sizing.advice
    n = sizing.n_to_enrol
    level = sizing.levels.get(n or 0)
    rate = sizing.sized_powers.get(advice.as_simulated(n)) if n else None
    return {
        "advised_power": rate.value if rate else sizing.power_curve([n])[0] if n else None,
        "advised_type_i_error": level.value if level else None,
        "family_wise_error": sizing.family.value if sizing.family else None,
    }
