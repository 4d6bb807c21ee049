"""The config keys: how each one's value is read, and what to say of one that does not exist.

A value may be an `Expression` that ties it to other keys, such as `${truth.aspn} * ${factor.r}`.
"""

import ast
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from decimal import Context, Decimal
from difflib import get_close_matches
from functools import cache, partial
from pathlib import Path

import numpy as np

from .. import limits, values
from ..arrays import Floats
from ..design.analysis import READERS as ANALYSIS_READERS
from ..design.analysis import as_list
from ..design.design import READERS as DESIGN_READERS
from ..errors import InputError, suggestion
from ..estimators.method import METHODS
from ..plugins.loading import file_of
from ..settings.setting import HYPOTHESES, KNOWS
from ..values import Value
from .curve_files import names_curve_file, read_curve
from .roles import HIDDEN_KEYS, METHOD, PREFIXES
from .user_files import code_file_named, find_file

Reader = Callable[[str, object], Value]
GROUPS = ("violation", "model", "policy", "design")
DESIGN_ALONE = ("decision_points", "points_per_day", "randomization", "contrast", "outcome")
METHODS_KEY = METHOD.key
FORMULA_KEYS = ("analysis.moderators", "analysis.controls", "policy.by")
CURVE_KEYS = ("randomization", "ate", "effect", "aspn", "aa")  # these may have a row a point
POINTS, DAYS, NAMES = "design.decision_points", "design.days", "design.names"
LEAST, OUTCOME = "design.min_probability", "design.outcome"
# A setting lacks the keys that belong to another kind of outcome than its own.
OUTCOME_OF_KEY = {
    f"{side}.{name}": outcome
    for side in ("design", "truth", "working")
    for name, outcome in {"ate": "binary", "aspn": "binary", "effect": "continuous"}.items()
}
COST_KEYS = ("cost.person", "cost.day", "cost.prompt", "cost.budget")
# Labels and formulas from a user's data stay text, whatever they look like.
LABEL_KEYS = (NAMES, "stress.names", "pilot.arms")
TEXT_KEYS = ("pilot.controls", "pilot.numerator")


def _count(least: int, limit: int) -> Reader:
    def read(key: str, value: object) -> int:
        result = values.whole_number(key, value, least)
        limits.check(key, result, limit)
        return result

    return read


def _names(key: str, value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, as_list(value))))


def _test_names(key: str, value: object) -> tuple[str, ...]:
    if not (names := values.labels(key, value)):
        raise InputError(f"{key} needs the name of a test, as in {key}=[primary,arm_1].")
    return tuple(dict.fromkeys(name.lower() for name in names))


def _text(key: str, value: object) -> str:
    return str(value)


SETTING_KEYS: dict[str, Reader] = {
    "violation.size": values.optional(values.number),
    "hypothesis": partial(values.choice, options=HYPOTHESES),
    **{f"design.{key}": read for key, read in DESIGN_READERS.items()},
    DAYS: values.optional(partial(values.whole_number, least=1)),
    NAMES: values.labels,
    LEAST: values.optional(values.proportion),
    **{
        f"{side}.{key}": read
        for side in ("truth", "working")
        for key, read in DESIGN_READERS.items()
        if key not in DESIGN_ALONE
    },
    "working.knows": partial(values.choice, options=KNOWS),
    **{f"analysis.{key}": read for key, read in ANALYSIS_READERS.items()},
    "significance": values.proportion,
    "power": values.proportion,
    "n": values.optional(partial(values.whole_number, least=1)),
    "seed": _count(0, 2**63 - 1),
}
# These belong to the whole run, so they cannot be swept.
RUN_KEYS: dict[str, Reader] = {
    "replicates": _count(1, limits.REPLICATES),
    "thin": _count(1, limits.SETTINGS),
    "workers": values.optional(_count(1, limits.WORKERS)),
    "out": values.optional(_text),
    "report": values.flag,
    "shards": _count(1, limits.SHARDS),
    "shard": values.optional(_count(0, limits.SHARDS)),
    "data": values.optional(_text),
    "check": values.flag,
    "size_for": _test_names,
    "advised_n": values.optional(partial(values.whole_number, least=1)),
}
_READERS: dict[str, Reader] = {
    **SETTING_KEYS,
    **RUN_KEYS,
    "violation.label": _text,
    **dict.fromkeys(HIDDEN_KEYS, _names),
}

# The words that people bring from R, from other calculators and from the paper's symbols.
_WORDS = {
    "significance": "alpha α siglevel level sig typeierror type1error typei significancelevel",
    "power": "targetpower pow",
    "replicates": "nsim nsims sims nrep nreps reps nreplicates replications iterations niter iter "
    "b r simulations nsimulations mc ntrials",
    "n": "samplesize nsubjects subjects participants nparticipants people npeople ntotal m",
    "seed": "setseed rngseed randomseed",
    "workers": "cores ncores ncpus cpus mccores njobs jobs threads parallel",
    "out": "output outdir outputdir dir folder",
    "design.decision_points": "t totalt timepoints ntimes ntimepoints points occasions "
    "decisiontimes totaldp",
    "design.days": "ndays duration weeks length",
    "design.names": "armnames labels armlabels",
    "design.points_per_day": "occperday occasionsperday perday promptsperday",
    "design.randomization": "p pt prob probs probability probabilities randprob randomisation "
    "allocation rho",
    "design.ate": "rr relativerisk riskratio effect effects effectsize mee",
    "design.effect": "meandifference smd cohensd d",
    "design.outcome": "outcometype family",
    "design.aspn": "baseline baselinerate spnc p0 baserate controlrate eventrate successrate",
    "design.aa": "availability avail availpattern tau τ taut",
    "design.contrast": "l lmatrix contrastmatrix test",
    "design.effect_theta": "thetaf thetaf1 θf θf1",
    "design.gap_theta": "thetaf2 θf2",
    "design.baseline_theta": "thetag θg",
    "design.availability_theta": "thetatau θτ",
    "analysis.window": "delta δ",
    "analysis.methods": "method estimator estimators",
    "analysis.moderators": "moderator moderatorformula f ft",
    "analysis.controls": "control controlformula covariates g gt",
    "analysis.numerator": "ptilde numeratorprob",
    "analysis.multiplicity": "padjust adjust",
    "model.lag_effect": "nu1 ν1",
    "model.after_arm": "nu2 nu3 ν2 ν3",
    "model.after_success": "nu4 ν4",
    "model.weekend_effect": "thetaw θw",
    "model.dropout": "attrition dropoutrate losstofollowup withdrawal",
    "model.missing": "missingness missingrate nonresponse",
    "policy.floor": "clip clipping",
    "policy.per_day": "cap dailycap maxperday",
}
_MEANINGS = {word: key for key, words in _WORDS.items() for word in words.split()}
_AMBIGUOUS = {
    "beta": "Did you mean power, which is 1 − β, or design.ate, which is exp(β)?",
    "or": "Effects are relative risks, not odds ratios. Give them as design.ate.",
    "oddsratio": "Effects are relative risks, not odds ratios. Give them as design.ate.",
    "k": "The number of arms follows from design.randomization and design.ate.",
    "arms": "The number of arms follows from design.randomization and design.ate.",
}
_WITHOUT_PARAMETERS = {
    "model.": "Pick a model that does, as in model=gm_sc.",
    "policy.": "Pick a policy that does, as in policy=thompson.",
    "method.": "Only your own method has parameters: name it, as in analysis.methods=[mine.py].",
}


def canonical(key: object) -> str:
    """Spell a key our way. Hydra's `ate.0` counts from 0, and is our `ate_1`."""
    name = re.sub(r"[\s-]+", "_", str(key).strip())
    name = name if name.startswith((*PREFIXES, "factor.")) else name.lower()
    return re.sub(r"\.(\d{1,30})$", lambda match: f"_{int(match[1]) + 1}", name)


def flatten(content: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Turn nested keys into dotted ones."""
    flat: dict[str, object] = {}
    for key, value in content.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{str(key).lower()}.")
        else:
            flat[canonical(f"{prefix}{key}")] = value
    return flat


def element_of(key: str, known: Collection[str]) -> tuple[str, int] | None:
    """Split `design.ate_2` or `design.ate_last` into the list's key and an index into it."""
    base, _, position = key.rpartition("_")
    if key in known or base not in known or not re.fullmatch(r"[1-9]\d{0,30}|last", position):
        return None
    return base, -1 if position == "last" else int(position) - 1


def outcome_of(key: str) -> str | None:
    """Name the one kind of outcome that a key, or an element of it, belongs to."""
    return OUTCOME_OF_KEY.get((element_of(key, OUTCOME_OF_KEY) or (key,))[0])


def check_key(key: str, known: Collection[str], built_in: Callable[[], dict[str, str]]) -> None:
    """Refuse an unknown key. `built_in` gives the plug-in that has each built-in parameter."""
    if key in known or element_of(key, known) or key.startswith("factor."):
        return
    side, _, name = key.rpartition(".")
    if name in (*DESIGN_ALONE, "days", "names", "min_probability") and side in ("truth", "working"):
        raise InputError(f"{key} cannot differ from the design's. Set design.{name}.")
    alike = [option for option in known if option.endswith(f".{name}") or option == name]
    if key in built_in():
        hint = f"It needs {side}={built_in()[key]}."
    elif key == "effect":
        hint = "Did you mean design.ate, or for a continuous outcome design.effect?"
    elif alike:
        hint = f"Did you mean {alike[0]}?"
    else:
        hint = _familiar_word(key, known, built_in()) or _nearest_key(key, known)
    if f"{side}." in PREFIXES:
        raise InputError(f"{key} is not a parameter that the chosen {side} has. {hint}")
    raise InputError(f"There is no key {key}. {hint}")


def _familiar_word(key: str, known: Collection[str], built_in: dict[str, str]) -> str | None:
    """Point from a word of another tool, or of a plug-in that was not chosen, to our key for it."""
    word = _squeezed(key)
    parameters = {_squeezed(name): name for name in built_in}
    choices = {name: f"{name.partition('.')[0]}={option}" for name, option in built_in.items()}
    if word not in _MEANINGS and not key.startswith(PREFIXES):
        word = next(iter(get_close_matches(word, parameters, n=1, cutoff=0.85)), word)
    meant = (parameters | _MEANINGS).get(word)
    if meant is None:
        named = {_squeezed(option): choices[name] for name, option in built_in.items()}
        return f"Did you mean {named[word]}?" if word in named else _AMBIGUOUS.get(word)
    if meant in known:
        return f"Did you mean {meant}?"
    return f"Did you mean {meant}? It needs {choices[meant]}."


def _squeezed(key: str) -> str:
    return re.sub(r"^(design|truth|working|analysis|model|policy)\.|[._]", "", key).lower()


def _nearest_key(key: str, known: Collection[str]) -> str:
    prefix = f"{key.partition('.')[0]}."
    if key.startswith(PREFIXES):
        own = [name for name in known if name.startswith(prefix) and name not in HIDDEN_KEYS]
        return suggestion(key, own) if own else _WITHOUT_PARAMETERS[prefix]
    top = [name for name in (*_READERS, *GROUPS, "study") if "." not in name]
    nearest = suggestion(key, [*top, *DESIGN_READERS]).removesuffix("?").split()[-1]
    return suggestion(key if "." in key or nearest in top else f"design.{key}", known)


def read_value(key: str, value: object, folders: tuple[Path, ...] = ()) -> "Value | Expression":
    """Read the key's value in its own type, or an `Expression` that will give it."""
    if key == METHODS_KEY:
        return tuple(dict.fromkeys(_method(str(x), folders) for x in as_list(value) or [""]))
    if key in LABEL_KEYS:
        return values.labels(key, value)
    if key in TEXT_KEYS:
        return None if value is None else str(value)
    if key in FORMULA_KEYS and "${" not in str(value):
        return _READERS.get(key, values.anything)(key, value)
    if isinstance(value, list) and any(map(Expression.is_one, value)):
        value = values.show(value)
    if Expression.is_one(value) and key not in RUN_KEYS and key != "violation.label":
        return Expression(str(value))
    if names_curve_file(value) and key.startswith(("design.", "truth.", "working.")):
        value = read_curve(key, find_file(str(value), folders))
        if key.partition(".")[2] in CURVE_KEYS:
            return value  # it is arranged and read once the rest of its design is known
    if element_of(key, SETTING_KEYS):
        return values.number(key, value)
    read = _READERS.get(key, values.anything)
    try:
        return read(key, value)
    except InputError:
        if key in SETTING_KEYS and isinstance(value, list) and _each_reads(read, key, value):
            swept = ",".join(map(values.show, value))
            raise InputError(
                f"{key} takes one value. For a sweep, leave out the brackets: {key}={swept}"
            ) from None
        raise


def _each_reads(read: Reader, key: str, items: list[object]) -> bool:
    try:
        return bool(items) and not any(isinstance(read(key, item), tuple) for item in items)
    except InputError:
        return False


def _method(name: str, folders: tuple[Path, ...]) -> str:
    """Return a built-in method's name, or a user's target with its file as an absolute path."""
    path, kind = file_of(name)
    if path is None:
        if name not in METHODS and (file := code_file_named(name)):
            raise InputError(f"There is no method {name}. For your file, write {file}.")
        return values.choice(METHODS_KEY, name, METHODS)
    target = f"{find_file(str(path), folders)}{f':{kind}' if kind else ''}"
    METHOD.load(target)
    return target


_REFERENCE = re.compile(r"\$\{\s*([\w.]+)\s*\}")


def _in_decimal(function: Callable[..., Decimal], arguments: int) -> Callable[..., Floats]:
    """Work in decimal, since processors differ in the last bit of exp, log and powers."""

    def one(*numbers: float) -> float:
        return float(function(*map(Decimal, numbers)))

    return lambda *arrays: np.asarray(np.frompyfunc(one, arguments, 1)(*arrays), dtype=float)


_DECIMAL = Context(prec=40, traps=[])
_OPERATIONS: dict[object, Callable[..., Floats]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _in_decimal(_DECIMAL.power, 2),
    ast.USub: operator.neg,
    "exp": _in_decimal(_DECIMAL.exp, 1),
    "log": _in_decimal(_DECIMAL.ln, 1),
}


@dataclass(frozen=True)
class Expression:
    text: str

    @staticmethod
    def is_one(value: object) -> bool:
        return isinstance(value, str) and any(mark in value for mark in ("${", "exp(", "log("))

    @property
    def references(self) -> list[str]:
        return _REFERENCE.findall(self.text)

    def evaluate(self, lookup: Callable[[str], object]) -> object:
        names = self.references
        if _REFERENCE.fullmatch(self.text.strip()):
            return lookup(names[0])
        given = {f"_{i}": lookup(name) for i, name in enumerate(names)}
        try:
            with np.errstate(all="ignore"):
                result = _evaluate(_parse(self.text), given)
        except (SyntaxError, KeyError, ValueError, TypeError, RecursionError):
            raise InputError(
                f"{self.text!r} cannot be worked out. An expression takes numbers, lists, "
                "${keys} that hold numbers, + - * / **, exp() and log()."
            ) from None
        # 1.2 × 1.5 should be the same setting as a typed 1.8.
        return np.reshape([float(f"{x:.14g}") for x in result.flat], result.shape).tolist()


@cache
def _parse(text: str) -> ast.expr:
    numbers = iter(range(len(text)))
    return ast.parse(_REFERENCE.sub(lambda _: f"_{next(numbers)}", text.strip()), mode="eval").body


def _evaluate(node: ast.expr, given: dict[str, object]) -> Floats:
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.array(value, dtype=float)
        case ast.Name(id=name):
            return np.asarray(given[name], dtype=float)
        case ast.List(elts=items):
            return np.array([_evaluate(item, given) for item in items])
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATIONS[type(op)](_evaluate(left, given), _evaluate(right, given))
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATIONS[type(op)](_evaluate(operand, given))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return _OPERATIONS[name](_evaluate(argument, given))
    raise ValueError(node)
