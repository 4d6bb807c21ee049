"""Turn the Plan and Stress forms into config keys, and a design file's keys back into the forms.

Whatever a file holds that no field can show is kept beside the form, and still counts. Keys can
name files and code, so those of a file are let in only by the lists here.
"""

import json
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from .. import values
from ..config.groups import Groups
from ..config.keys import COST_KEYS, FORMULA_KEYS, LABEL_KEYS, SETTING_KEYS, TEXT_KEYS, flatten
from ..design.design import READERS
from ..errors import InputError
from ..estimators.method import METHODS
from . import limits
from .fields import Choice, Faults, Field, Form, Keys, fields_in, read_form, word
from .forms import PLAN_FIELDS, STRESS, STRESS_FIELDS

KEPT = "kept"  # the form's entry that holds those keys, as JSON
# Each model is in the plan if one of its parameters is not 0.
_MODELS = {
    "gm_sc": ["model.lag_effect"],
    "heterogeneous": ["model.baseline_spread", "model.effect_spread"],
    "dropout": ["model.dropout"],
    "missing": ["model.missing"],
}
# The command is shorter without these, which are the defaults.
_UNSAID = {
    "design.points_per_day": "1",
    "design.outcome": "binary",
    "design.effect_shape": "constant",
    "design.baseline_shape": "constant",
    "policy": "fixed",
    "policy.pooled": "false",
    "model": "gm0",
    "analysis.tests": "[]",
    "analysis.multiplicity": "none",
    "analysis.numerator": "randomization",
    "analysis.window": "1",
    "size_for": "[primary]",
    "significance": "0.05",
    "power": "0.8",
}
_OTHER_KEYS = (*COST_KEYS, "size_for", "replicates", "advised_n", "check")
_PARAMETER = re.compile(r"(model|policy|stress|pilot)\.[a-z][a-z0-9_]*")
_WORD_KEYS = re.compile(
    r"\w+\.\w+_shape|design\.(contrast|outcome|randomization)|hypothesis|size_for|working\.knows"
    r"|analysis\.(tests|multiplicity|numerator)|stress\.(only|together)"
)

# These are the ways in which the library's messages name a key.
KEYS_IN_FULL = {x.key: x.key for x in [*PLAN_FIELDS, *STRESS_FIELDS] if "." in x.key}
IN_ADVICE = KEYS_IN_FULL | {x.key.removeprefix("stress."): x.key for x in STRESS_FIELDS}
SPELLINGS = KEYS_IN_FULL | {x.key.rpartition(".")[2]: x.key for x in PLAN_FIELDS}
SPELLINGS["decision_points"] = "design.days"


@dataclass(frozen=True)
class Plan:
    """A plan is what the forms say, as far as it could be read."""

    keys: Keys
    kept: Keys
    faults: Faults

    @property
    def words(self) -> tuple[str, ...]:
        """These are the keys as a command takes them."""
        said = []
        for key, value in self.keys.items():
            text = _names(value) if key in LABEL_KEYS else word(value)
            if text != _UNSAID.get(key) or key in self.kept:
                said.append(f"{key}={text}")
        return tuple(said)


def read_plan(form: Form) -> Plan:
    """Read the Plan page."""
    text = str(form.get(KEPT) or "{}")
    if len(text) > 2 * limits.DESIGN_BYTES:  # JSON may be longer than the file was
        return Plan({}, {}, {"design_file": "This design is too large. Use the command."})
    try:
        kept = allowed(json.loads(text))
    except (ValueError, AttributeError, RecursionError) as error:
        return Plan({}, {}, {"design_file": str(error)})
    locked = locked_fields(kept)
    keys, faults = read_form([x for x in PLAN_FIELDS if x.name not in locked], form)
    arms, chances = keys.pop("arms", None), keys.pop("chances", None)
    if chances == "best":
        keys["design.randomization"] = "best"
    elif chances == "equal" and arms:
        keys["design.randomization"] = [1] * (int(str(arms)) + 1)
    elif isinstance(given := keys.get("design.randomization"), list) and not faults:
        total = math.fsum(given)
        if not math.isclose(total, 1):
            faults["design.randomization/0"] = (
                f"The chances add up to {100 * total:.8g}%, not 100%."
            )
    return Plan(_with_model(keys, kept), kept, faults)


def read_ranges(form: Form, plan: Plan) -> Plan:
    """Read the Stress page, whose keys go beside those of the plan."""
    locked = locked_fields(plan.kept)
    keys, faults = read_form([x for x in STRESS_FIELDS if x.name not in locked], form)
    for key, ends in keys.items():
        if isinstance(ends, list) and not faults and ends[0] > ends[1]:
            faults[f"{key}/highest"] = "The highest must not be below the lowest."
    if keys.pop("scope", None) == "main":
        main = [x.key for x in fields_in(STRESS[:1]) if x.applies(form)]
        ranges = [key for key in dict.fromkeys([*main, *keys, *plan.kept]) if "stress." in key]
        names = [key.removeprefix("stress.") for key in ranges]
        keys["stress.only"] = [x for x in names if x not in ("margin", "together", "names")]
    return Plan(keys, plan.kept, faults)


def locked_fields(kept: Collection[str]) -> list[str]:
    """Name the fields that a kept key takes the place of."""
    also = {
        "design.decision_points": "design.days",
        "design.randomization": "chances",
        "stress.only": "scope",
    }
    keys = {*kept, *(also[key] for key in kept if key in also)}
    return [item.name for item in [*PLAN_FIELDS, *STRESS_FIELDS] if item.key in keys]


def _with_model(keys: Keys, kept: Keys) -> Keys:
    """Name the models whose fields are filled in, in the order of any file, and beside its own."""
    named = str(kept.get("model", "")).split("+")
    used = [name for name in named if name and name not in _MODELS]
    result = {key: value for key, value in keys.items() if not key.startswith("model.")}
    for name, parameters in _MODELS.items():
        if any(keys.get(key) or key in kept for key in parameters):
            used.append(name)
            result |= {key: keys.get(key, 0) for key in parameters if key not in kept}
    if "dropout" in used and "model.dropout_days" in keys:
        result["model.dropout_days"] = keys["model.dropout_days"]
    used.sort(key=[*named, *_MODELS].index)
    return result | ({"model": "+".join(used) or "gm0"})


def _names(names: object) -> str:
    """Quote the names that would not otherwise stay whole."""
    quoted = []
    for name in values.labels("names", names) or ():
        quote = "'" if '"' in name else '"'
        quoted.append(name if name.isalnum() else f"{quote}{name}{quote}")
    return f"[{','.join(quoted)}]"


def form_of(content: Mapping[str, object]) -> dict[str, str]:
    """Fill in the forms from a design file's allowed keys. What they cannot say is kept."""
    groups, given = Groups(), _as_the_form_has_them(content)
    parameters = groups.layer("model", given.get("model", "gm0")).values
    # A field that is left empty takes its model out, so it must show the model's default.
    given = {key: x for key, x in parameters.items() if key in KEYS_IN_FULL} | given
    defaults = groups.defaults | {
        key: x for key, x in parameters.items() if key not in KEYS_IN_FULL
    }
    defaults["replicates"] = None  # only `run` has a default for it
    filled = defaults | given
    arms = _arms(filled)
    if filled["design.contrast"] is None:
        filled["design.contrast"] = "arms_differ" if arms > 1 else "any_effect"
    if "design.days" not in given and "design.decision_points" not in given:
        filled["design.days"] = filled["design.decision_points"]

    form = {item.name: _text_for(item, filled) for item in [*PLAN_FIELDS, *STRESS_FIELDS]}
    form |= {"arms": str(min(arms, limits.ARMS)), "scope": "main", "chances": "given"}
    if (chances := word(filled["design.randomization"])) == "best":
        form["chances"] = "best"
    elif chances == word([1] * (arms + 1)):
        form["chances"] = "equal"
    plan = read_plan(form)
    has_ranges = any(key.startswith("stress.") for key in given)
    if has_ranges and given.get("stress.only") != read_ranges(form, plan).keys["stress.only"]:
        form["scope"] = "all"

    ranges = read_ranges(form, plan)
    said = defaults | plan.keys | ranges.keys
    for name in [*plan.faults, *ranges.faults, "design.decision_points"]:
        said.pop(name.partition("/")[0], None)
    kept = {}
    for key, value in given.items():
        is_unset = value is None and not key.startswith(("stress.", "pilot."))
        if not is_unset and (key not in said or word(said[key]) != word(value)):
            kept[key] = value
    form |= dict.fromkeys(locked_fields(kept), "")
    return form | {KEPT: json.dumps(kept, ensure_ascii=False) if kept else ""}


def _as_the_form_has_them(content: Mapping[str, object]) -> Keys:
    """Count in days, name a pilot's arms, and leave out an n that was only advised."""
    keys = {key: value for key, value in content.items() if key not in ("advised_n", "check")}
    if "n" in keys and keys["n"] == content.get("advised_n"):
        del keys["n"]
    if keys.get("design.days") is None:
        keys.pop("design.days", None)
        points = values.whole_number("decision_points", keys.pop("design.decision_points", 30))
        per_day = values.whole_number("points_per_day", keys.get("design.points_per_day", 1), 1)
        if points % per_day:
            keys["design.decision_points"] = points
        else:
            keys["design.days"] = points // per_day
    if keys.get("design.outcome") == "continuous" and keys.get("analysis.methods") == ["wcls"]:
        del keys["analysis.methods"]  # it is the default for that outcome
    for key in ("design.ate", "design.effect"):
        if isinstance(keys.get(key), int | float):
            keys[key] = [keys[key]]
    of_pilot = values.labels("arms", keys.get("pilot.arms")) or ()
    if not keys.get("design.names") and len(of_pilot) == _arms(Groups().defaults | keys) + 1:
        keys["design.names"] = of_pilot[1:]
    return keys


def _arms(keys: Keys) -> int:
    chances = READERS["randomization"]("randomization", keys["design.randomization"])
    if chances != "best":
        return values.shape(chances)[-1] - 1
    return values.shape(values.numbers("ate", keys.get("design.effect") or keys["design.ate"]))[-1]


def _text_for(item: Field, keys: Keys) -> str:
    value = keys.get(item.key)
    if item.name != item.key:
        names = [x.name for x in [*PLAN_FIELDS, *STRESS_FIELDS] if x.key == item.key]
        parts = value if isinstance(value, list | tuple) else ()
        value = dict(zip(names, parts, strict=False)).get(item.name)
    if isinstance(item, Choice):
        return item.text_of(value) or item.example
    return item.text_of(value)


def allowed(content: Mapping[str, object]) -> Keys:
    """Return a file's keys in full, or refuse one that is not known to be harmless."""
    keys = {}
    for name, value in flatten(content).items():
        key = f"design.{name}" if f"design.{name}" in SETTING_KEYS else name
        keys[key] = _allowed_value(key, value)
    return keys


def _allowed_value(key: str, value: object) -> object:
    if key in ("model", "policy"):
        return "+".join(_built_in(key, value, Groups().files(key)))
    if key == "analysis.methods":
        return _built_in(key, value, METHODS)
    if key in LABEL_KEYS:
        return values.labels(key, value)
    if key in (*FORMULA_KEYS, *TEXT_KEYS):  # our own parser reads these
        if "${" in json.dumps(value):
            raise _refused(key)
        return value
    if key not in (*SETTING_KEYS, *_OTHER_KEYS) and not _PARAMETER.fullmatch(key):
        raise _refused(key)
    value = _numbers_or_words(key, value)
    if key == "replicates" and values.whole_number(key, value) > limits.REPLICATES:
        raise InputError(f"The page simulates at most {limits.REPLICATES:,} replicates.")
    return value


def _built_in(key: str, value: object, known: Collection[str]) -> list[str]:
    names = [name for item in values.labels(key, value) or [""] for name in item.lower().split("+")]
    if not set(names) <= set(known):
        raise _refused(key)
    return names


def _numbers_or_words(key: str, value: object) -> object:
    if isinstance(value, list | tuple):
        return [_numbers_or_words(key, item) for item in value]
    if isinstance(value, bool | int | None):
        return value
    if _WORD_KEYS.fullmatch(key) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", str(value)):
        return str(value).lower()
    try:
        return values.numbers(key, value)
    except InputError:
        raise _refused(key) from None


def _refused(key: str) -> InputError:
    return InputError(
        f"The page cannot use this file's {key[:60]}. It takes plain numbers and the built-in "
        "choices, but no other file, code or sweep. Change that line, or use the command."
    )
