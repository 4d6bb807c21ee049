"""Does the n that `size` advises hold? Random settings, each simulated again with another seed.

    python benchmarks/advised_sizes.py [SETTINGS] [FIRST]

The settings vary the design, the schedule, the hypothesis, the model, the analysis and the pilot.
Their nulls are written out here by hand, so that they do not rest on the code under test.
"""

import itertools
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

import simstudy
from simstudy import Curves, Design
from simstudy.generative_models.carry_over import CarryOver
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm0 import Independent
from simstudy.generative_models.gm_ea import EndogenousAvailability
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.generative_models.weekend import Weekend
from simstudy.models.base import Model

SETTING_SEED, OTHER_SEED, REPLICATES = 1, 2, 10_000
MOST_CELLS = 6_000  # n × T, by large-sample power
ANALYSES: list[dict[str, Any]] = [
    {},
    {},
    {"numerator": "average"},
    {"numerator": "estimate"},
    {"controls": "time + lag(outcome)"},
    {"moderators": "1"},
    {"window": 2},
    {"window": 3, "methods": ["emee_per_decision"]},
    {"methods": ["gee_independence"]},
    {"tests": ["primary", "each_arm"], "multiplicity": "holm"},
    {"tests": ["each_arm"], "multiplicity": "holm"},
]


class Case(NamedTuple):
    design: Design
    model: Model  # from which trials are really drawn
    declared: Model  # what `size` is told; a pilot stands in for the rest
    analysis: dict[str, Any]
    size_for: tuple[str, ...]


class Verdict(NamedTuple):
    advised_n: int | None
    power: float  # the lowest among the tests that it was sized for
    type_i_error: float  # the highest over the nulls
    said_inflated: bool
    was_raised: bool  # to hold the level
    has_pilot: bool


def random_cases() -> Iterator[Case]:
    rng = np.random.default_rng(SETTING_SEED)
    while True:
        with suppress(simstudy.InputError):  # not every draw is a possible trial
            case = _random_case(rng)
            options = {"size_for": case.size_for, "check": False} | case.analysis
            n = simstudy.size(case.design, case.model, **options).advised_n
            if n and n * case.design.decision_points <= MOST_CELLS:
                yield _with_pilot(case, rng) if rng.random() < 0.2 else case


def _random_case(rng: np.random.Generator) -> Case:
    design, analysis = _random_design(rng), ANALYSES[rng.integers(len(ANALYSES))]
    parts = [
        Dropout(dropout=rng.choice([0.2, 0.5])),
        Missing(missing=0.2, missing_if_success=rng.choice([0.5, 1])),
        Heterogeneous(baseline_spread=rng.choice([0.3, 0.6]), effect_spread=rng.choice([0, 0.2])),
        SerialCorrelation(lag_effect=rng.choice([-0.3, 0.3])),
        EndogenousAvailability(),
        Weekend(),
        CarryOver(),
        Covariate(adaptive=design.arms == 2 and rng.random() < 0.5),
    ]
    model = reduce(add, [part for part in parts if rng.random() < 0.2] or [Independent()])
    size_for = ("primary",)
    if "tests" in analysis and rng.random() < 0.6:
        size_for = ("primary", f"arm_{design.arms}")
    return Case(design, model, model, analysis, size_for)


def _random_design(rng: np.random.Generator) -> Design:
    """Many have rare outcomes, near-certain ones, lopsided randomization or a schedule."""
    arms, points = int(rng.integers(1, 4)), int(rng.choice([5, 10, 30, 60]))
    is_common = rng.random() < 0.15
    aspn = rng.uniform(0.75, 0.9) if is_common else np.exp(rng.uniform(*np.log([0.02, 0.5])))
    log_ate = rng.uniform(-0.25, 0.08, arms) if is_common else rng.uniform(-0.5, 1.2, arms)
    first, last = (x / x.sum() for x in rng.choice([1, 1, 2, 9], (2, arms + 1)))
    shape = rng.choice(["constant", "linear"])
    contrasts: list[object] = ["any_effect", "average_effect", [np.eye(arms)[-1]]]
    if arms > 1:
        contrasts += ["arms_differ", "arms_differ"]
    if shape == "linear":
        contrasts.append("effect_changes")
    thetas = rng.uniform(-0.8, 0.8, 2).round(2) if shape == "linear" else (0, 0)
    return Design(
        points,
        np.linspace(first, last, points) if rng.random() < 0.3 else first,
        ate=np.exp(log_ate).round(2),
        aspn=round(aspn, 3),
        aa=rng.choice([0.5, 0.7, 1.0]),
        contrast=contrasts[rng.integers(len(contrasts))],
        effect_shape=shape,
        effect_theta=thetas[0],
        baseline_shape=shape,
        baseline_theta=thetas[1] / 2,
    )


def _with_pilot(case: Case, rng: np.random.Generator) -> Case:
    """People's effects differ, and `size` knows of that only through a pilot of another length."""
    model = Heterogeneous(baseline_spread=0.3, effect_spread=0.2)
    chances = Curves.of(case.design).randomization.mean(axis=0)
    short = replace(case.design, decision_points=int(rng.choice([14, 30])), randomization=chances)
    data = simstudy.draw(short, model, n=int(rng.choice([20, 60])), seed=int(rng.integers(1000)))
    roles = {"id": "id", "time": "time", "treatment": "arm", "outcome": "outcome"}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        file = Path(folder, "pilot.yaml")
        fit = simstudy.emee(data, **roles, probability="probability", availability="available")
        fit.write_design(file)
        pilot = yaml.safe_load(file.read_text(encoding="utf-8"))["pilot"]
    simstudy.check_model(model, case.design)
    return case._replace(
        design=replace(case.design, pilot=pilot), model=model, declared=Independent()
    )


def nulls(design: Design) -> list[Design]:
    """Return truths in which the design's own hypothesis holds."""
    curves = Curves.of(design)
    effect = curves.effect
    if design.contrast == "arms_differ":
        effects = [effect[:, [pick(design.ate)] * design.arms] for pick in (np.argmin, np.argmax)]
    elif design.contrast == "effect_changes":
        effects = [np.broadcast_to(effect.mean(axis=0), effect.shape)]
    elif design.contrast == "average_effect":
        weights = curves.availability[:, None] * curves.randomization[:, 1:]
        effects = [effect - np.average(effect, weights=weights)]
    elif design.contrast == "any_effect":
        effects = [0 * effect]
    else:
        effects = [np.column_stack([effect[:, :-1], np.zeros(len(effect))])]
    return [replace(design, ate=np.exp(x), effect_theta=0) for x in effects]


def verdict(
    case: Case, replicates: int = REPLICATES, replicates_in_size: int | None = None
) -> Verdict:
    options = {"size_for": case.size_for, "replicates": replicates_in_size, "workers": 1}
    answer = simstudy.size(case.design, case.declared, **options, **case.analysis)
    said = any("error is inflated" in warning for warning in answer.warnings)
    was_raised, has_pilot = "The power alone needs" in repr(answer), bool(case.design.pilot)
    if answer.advised_n is None:
        return Verdict(None, np.nan, np.nan, said, was_raised, has_pilot)

    def simulated(truth: Design) -> Any:
        again = {"replicates": replicates, "seed": OTHER_SEED, "workers": 1} | case.analysis
        found = simstudy.simulate(case.design, case.model, n=answer.advised_n, truth=truth, **again)
        return found.tests.set_index("test")["rejection_rate"]

    levels = []
    for truth in nulls(case.design):
        with suppress(simstudy.InputError):  # with another arm's effect, a chance may pass 1
            levels.append(simulated(truth)["primary"])
    power = simulated(case.design)[list(case.size_for)].min()
    return Verdict(answer.advised_n, power, max(levels, default=0), said, was_raised, has_pilot)


def main(count: int = 100, first: int = 0) -> None:
    print("case", *Verdict._fields, sep="\t")
    found = []
    for number, case in itertools.islice(enumerate(random_cases()), first, first + count):
        found.append(verdict(case))
        print(number, *found[-1], sep="\t", flush=True)
    advised = [x for x in found if x.advised_n]
    declared, piloted = ([x.power for x in advised if x.has_pilot == y] for y in (False, True))
    unsaid = [x.type_i_error for x in advised if not x.said_inflated]
    print(
        f"\n{len(advised)} of {count} were given an n.\n"
        f"With a declared model ({len(declared)}): lowest power {min(declared):.3f}, "
        f"median {np.median(declared):.3f}.\n"
        f"With a pilot in its place ({len(piloted)}): lowest power "
        f"{min(piloted, default=np.nan):.3f}, and {sum(x < 0.79 for x in piloted)} under 0.79.\n"
        f"{sum(x.was_raised for x in advised)} were raised to hold the level, and "
        f"{len(advised) - len(unsaid)} were said to have an inflated type I error that more people "
        f"do not mend. The highest of the rest is {max(unsaid):.3f}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
