"""What `size` found, as flat records for `--json`, `--csv` and a sweep's table."""

from simstudy.design.cautions import expected_events
from simstudy.simulation.rate import Rate
from simstudy.sizing.advice import Advice
from simstudy.sizing.formula import null_hypothesis
from simstudy.sizing.measured import Measured
from simstudy.sizing.statement import Statement

from .text import arm_names, success_probabilities

Record = dict[str, object]


def summary(advice: Advice) -> dict[str, float | None]:
    """None for what was not worked out. All but the sizes are at `n`."""
    record: dict[str, float | None] = {"n": advice.n, "power": advice.power}
    record |= _rate("simulated_power", advice.simulated_power)
    record |= _rate("simulated_type_i_error", advice.simulated_type_i_error)
    record["simulated_n"] = advice.simulated_n
    if advice.pilot:
        assurance = advice.assurance
        record |= {"variance_ratio": advice.variance_ratio, "pilot_n": advice.pilot_n}
        record["assurance"] = assurance.at(advice.n) if assurance else None
        record["assurance_ceiling"] = assurance.ceiling if assurance else None
    return record | {"advised_n": advice.advised_n}


def document(advice: Advice) -> Record:
    """All of one design's answer, but for its warnings."""
    setting, answer, statement = advice.setting, advice.answer, Statement.of(advice.setting)
    columns = {"time": range(1, setting.working.decision_points + 1), **statement.columns}
    rows = zip(*columns.values(), strict=True) if statement.columns else []
    return {
        **summary(advice),
        "formula_n": advice.formula_n,
        "target_power": setting.power,
        "significance": setting.significance,
        "detectable_ate": answer.detectable if answer and answer.n_is_given else None,
        "null_hypothesis": null_hypothesis(setting.working),
        "analysis": statement.words,
        "fit_flags": statement.flags,
        "fit_columns": [dict(zip(columns, row, strict=True)) for row in rows],
        "arms": _arms(advice),
        "power_by_n": power_by_n(advice),
        "other_tests": [
            {"name": name, "rejection_rate": rate.value, "mcse": rate.mcse}
            for name, rate in (advice.measured or Measured()).others.items()
        ],
    }


def power_by_n(advice: Advice) -> list[Record]:
    """`power` is the formula's where there is one."""
    answer, found = advice.answer, advice.measured or Measured()
    sizes = {*found.power, *(n for n, _ in (answer.power_table() if answer else []))}
    return [
        {
            "n": n,
            "power": answer.power_at(n) if answer else found.power[n].value,
            **_rate("simulated_power", found.power.get(n)),
            **_rate("simulated_type_i_error", found.type_i_error.get(n)),
        }
        for n in sorted(sizes)
    ]


def _arms(advice: Advice) -> list[Record]:
    setting = advice.setting
    events = advice.n * expected_events(setting.working_curves)
    columns = arm_names(setting, advice.pilot), success_probabilities(setting), *events
    keys = ("arm", "success_probability", "expected_successes", "expected_failures")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _rate(name: str, rate: Rate | None) -> dict[str, float | None]:
    return {name: rate.value if rate else None, f"{name}_mcse": rate.mcse if rate else None}
