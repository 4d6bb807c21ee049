"""Each command's `--json` keeps the keys of the release, with their types and their meaning.

The release printed the documents in tests/stored/documents, and wrote `pilot.yaml` there. Never
regenerate them.
"""

import json
import math
import shutil
from pathlib import Path

import pytest

from promises.documents import COMMANDS

STORED = Path(__file__).parents[1] / "stored" / "documents"
# What no simulation touches must keep its value.
EXACT = {
    "size": ["n", "power", "formula_n", "target_power", "significance", "arms"],
    "size_at_n": ["n", "power", "formula_n", "detectable_ate", "arms", "fit_columns"],
    "size_from_pilot": ["n", "power", "variance_ratio", "pilot_n", "assurance", "arms"],
    "stress": ["n", "formula_n"],
    "fit": ["n", "rows", "coefficients", "differences", "effects", "combinations", "covariance"],
    "run": ["estimates", "tests"],
}
# Each rate is of 2,000 trials.
RATES = {"size": ["simulated_power"], "size_at_n": ["simulated_power"]}
RATES["stress"] = ["simulated_power", "recommended_power"]
# With 2,000 trials a figure, a search finds n with a standard error of about 3%.
SIZES = {"size": ["advised_n"], "size_at_n": ["advised_n"], "stress": ["recommended_n"]}
SIZES["size_by_simulation"] = ["n", "advised_n"]


def kinds(value, place=""):
    """Each place in a document that is not null, with the JSON type of what stands there."""
    if isinstance(value, dict):
        return {x for key, item in value.items() for x in kinds(item, f"{place}.{key}")}
    if isinstance(value, list):
        return {(place, "list")} | {x for item in value for x in kinds(item, f"{place}[]")}
    names = {bool: "boolean", int: "number", float: "number", str: "text"}
    return {(place, "key")} | (set() if value is None else {(place, names[type(value)])})


def assert_holds(released, found):
    if isinstance(released, dict):
        for key in released:
            assert_holds(released[key], found[key])
    elif isinstance(released, list):
        for pair in zip(released, found, strict=True):
            assert_holds(*pair)
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-6, abs=1e-9)
    else:
        assert found == released


@pytest.mark.parametrize("name", COMMANDS)
def test_a_document_keeps_its_keys_and_their_meaning(name, cli, tmp_path):
    shutil.copy(STORED / "pilot.yaml", tmp_path)
    if name == "report":
        cli(*COMMANDS["run"].split())
    found = json.loads(cli(*COMMANDS[name].split(), "--json").stdout)
    released = json.loads((STORED / f"{name}.json").read_text())
    optional = {(".warnings[]", "key"), (".warnings[]", "text")}
    assert kinds(released) - kinds(found) - optional == set()
    for key in EXACT.get(name, ()):
        assert_holds(released[key], found[key])
    for key in RATES.get(name, ()):
        error = math.sqrt(2 * released[key] * (1 - released[key]) / 2000)
        assert found[key] == pytest.approx(released[key], abs=4 * error)
    for key in SIZES.get(name, ()):
        assert found[key] == pytest.approx(released[key], rel=4 * 0.03 * math.sqrt(2))
