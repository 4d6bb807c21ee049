"""Does the n that `size` advises hold? Random designs, each simulated again with another seed.

python benchmarks/advised_sizes.py [DESIGNS]
"""

import io
import itertools
import json
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import simstudy
from simstudy.cli import size
from simstudy.design.design import READERS
from simstudy.values import show

DESIGN_SEED, OTHER_SEED, REPLICATES = 1, 2, 20_000
LARGEST_N = 300


class Verdict(NamedTuple):
    formula_n: int
    advised_n: int
    formula_power: float  # as `size` simulated it; the next two are from the other seed
    power: float
    type_i_error: float
    said_inflated: bool
    was_doubted: bool  # by `sample_size`, which simulates nothing


def random_designs() -> Iterator[simstudy.Design]:
    """Many have rare outcomes, near-certain ones or lopsided randomization."""
    rng = np.random.default_rng(DESIGN_SEED)
    while True:
        arms, shape = rng.integers(1, 4), rng.choice(["constant", "constant", "linear"])
        is_common = rng.random() < 0.15
        aspn = rng.uniform(0.75, 0.95) if is_common else np.exp(rng.uniform(*np.log([0.01, 0.5])))
        log_ate = rng.uniform(-0.25, 0.05, arms) if is_common else rng.uniform(-0.5, 1.3, arms)
        with suppress(simstudy.InputError):  # not every draw is a possible trial
            design = simstudy.Design(
                int(rng.choice([5, 10, 30, 60, 100])),
                rng.choice([1, 1, 2, 9], arms + 1),
                ate=np.exp(log_ate).round(2),
                aspn=round(aspn, 3),
                aa=rng.choice([0.4, 0.7, 1.0]),
                contrast=rng.choice(["any_effect", "arms_differ"]) if arms > 1 else None,
                effect_shape=shape,
                baseline_shape=shape,
            )
            if shape == "linear":
                thetas = rng.uniform(-0.4, 0.4, 2).round(2)
                design = replace(design, effect_theta=thetas[0], baseline_theta=thetas[1])
            if simstudy.sample_size(design).n <= LARGEST_N:
                yield design


def verdict(design: simstudy.Design, replicates: int = REPLICATES, *overrides: str) -> Verdict:
    words = [f"design.{key}={show(getattr(design, key))}" for key in READERS]
    with redirect_stdout(io.StringIO()) as printed:
        size.main([*words, *overrides, "workers=1", "--json"])
    answer = json.loads(printed.getvalue())
    null = "equal_effects" if design.contrast == "arms_differ" else "no_effect"
    power, level = (
        simstudy.simulate(
            design,
            n=answer["advised_n"],
            hypothesis=hypothesis,
            replicates=replicates,
            seed=OTHER_SEED,
            workers=1,
        ).rejection_rate
        for hypothesis in ("alternative", null)
    )
    said = any("type I error is inflated" in warning for warning in answer["warnings"])
    sizes, doubted = (answer["n"], answer["advised_n"]), bool(simstudy.sample_size(design).warnings)
    return Verdict(*sizes, answer["simulated_power"], power, level, said, doubted)


def main(count: int = 100) -> None:
    print(*Verdict._fields, sep="\t")
    found = []
    for design in itertools.islice(random_designs(), count):
        found.append(verdict(design))
        print(*found[-1], sep="\t", flush=True)
    powers = [x.power for x in found]
    undoubted = [x.formula_power for x in found if not x.was_doubted]
    unsaid = [x.type_i_error for x in found if not x.said_inflated]
    print(
        f"\nAt the formula's n: lowest power {min(x.formula_power for x in found):.3f}, and "
        f"{sum(x.formula_power < 0.77 for x in found)} of {count} under 0.77.\n"
        f"{len(undoubted)} drew no warning from the formula. Their lowest power at its n is "
        f"{min(undoubted, default=np.nan):.3f}.\n"
        f"At the advised n: lowest power {min(powers):.3f}, median {np.median(powers):.3f}.\n"
        f"{count - len(unsaid)} were said to have an inflated type I error. The highest of the "
        f"rest is {max(unsaid):.3f}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
