"""Generated formulas against the columns that R's model.matrix gave; r/make.R records those."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from simstudy.formulas.encoding import Encoding
from simstudy.formulas.model_formula import Formula, missing_in
from simstudy.formulas.parser import Names, parse
from simstudy.formulas.vectors import Scope, Vector, alphabetical, as_days, logical

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FOLDER = Path(__file__).parent / "r"
ANSWERS = [json.loads(line) for line in (FOLDER / "answers.jsonl").read_text().splitlines()]


def as_vector(column):
    if column.name in ("place", "spot", "band", "grade"):
        is_factor = column.name == "grade"
        levels = tuple("abcd") if is_factor else alphabetical(set(column.dropna()))
        codes = column.map({level: code for code, level in enumerate(levels)}).to_numpy(float)
        return Vector(codes[None], "factor" if is_factor else "text", levels)
    if column.name in ("date", "start"):
        return Vector(as_days(pd.to_datetime(column).to_numpy())[None], is_date=True)
    values = column.to_numpy(float)[None]
    return logical(values) if column.name in ("inside", "awake") else Vector(values)


TABLE = {name: as_vector(column) for name, column in pd.read_csv(FOLDER / "table.csv").items()}
TABLE["written"] = TABLE["date"].labelled()
NAMES = Names(TABLE, str)
SCOPE = Scope(lambda name, use: TABLE[name], np.ones(TABLE["day"].values.shape, bool), None)


def in_the_order_of_r(encoding, formula):
    """R turns `b:a` into `a:b` if the formula names a first. We keep the order as it was typed."""
    blocks = {
        tuple(sorted(block, key=lambda part: formula.expressions.index(part[0]))): scale
        for block, scale in encoding._blocks.items()
    }
    return Encoding(encoding.names, blocks, encoding._categories)


def test_an_interaction_keeps_the_order_of_columns_that_stored_runs_have():
    formula = Formula.of("formula", "place + band + band:place", NAMES)
    frame = formula.frame(SCOPE)
    rows = SCOPE.counted & ~np.any([missing_in(value) for value in frame.values()], axis=0)
    encoding = Encoding.of(formula, frame, rows)
    columns = dict(zip(encoding.names, encoding.matrix(frame, rows).T, strict=True))
    pairs = [name.split(":") for name in columns if ":" in name]
    assert pairs[0][1] == pairs[1][1]  # the part that is typed first varies fastest
    for band, place in pairs:
        assert_allclose(columns[f"{band}:{place}"], columns[band] * columns[place])


def check(answer):
    formula = Formula.of("formula", answer["formula"], NAMES)
    frame = formula.frame(SCOPE)
    rows = SCOPE.counted & ~np.any([missing_in(value) for value in frame.values()], axis=0)
    assert rows.sum() == answer["rows"]
    encoding = in_the_order_of_r(Encoding.of(formula, frame, rows), formula)
    matrix, kept = encoding.matrix(frame, rows), np.flatnonzero(rows) + 1
    if len(answer["sums"]) in (answer["rank"], matrix.shape[1]):
        assert_allclose(np.sin(kept) @ matrix, answer["sums"], 1e-7, 1e-7)
    else:  # R leaves it to lm() to drop columns, so only the span can agree
        scaled = matrix / np.linalg.norm(matrix, axis=0).clip(1e-300)
        solution, _, rank, _ = np.linalg.lstsq(scaled, np.cos(kept**2.0), rcond=1e-9)
        assert rank == answer["rank"]
        assert_allclose(np.sum((scaled @ solution) ** 2), answer["fitted"], 1e-6)


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda answer: answer["formula"])
def test_columns_are_those_of_r(answer):
    check(answer)


def test_a_label_reads_back_as_the_same_expression():
    for answer in ANSWERS:
        formula = answer["formula"].replace("as.factor", "factor")  # which is how it is shown
        for node in Formula.of("formula", formula, NAMES).expressions:
            assert parse(node.label, NAMES) == node
