"""The `stress.*` keys: which assumptions are tried, and over what ranges."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import values
from ..design.analysis import as_list
from ..errors import InputError, suggestion
from ..models.base import parameters_of, parts_of
from ..settings.setting import Setting
from ..sizing.pilot import PilotEvidence
from .defaults import MODELS, PATTERNS, default_assumptions, of_the_same_arms
from .scenarios import Assumption, fault, furthest_valid

MARGIN = 0.05
TOGETHER = ("ate", "aspn", "aa")
CONTROLS = ("margin", "only", "together", "names")
_PARAMETERS = [key for moves in MODELS.values() for key in moves]
KEYS = (*CONTROLS, *TOGETHER, "ratio", *PATTERNS, *_PARAMETERS)

Ends = tuple[float, ...] | None  # None leaves the assumption out


class Remark(NamedTuple):
    """Why a range is not the one that was wanted."""

    assumption: Assumption
    text: str


@dataclass(frozen=True)
class Options:
    assumptions: tuple[Assumption, ...]
    together: tuple[Assumption, ...]  # those that go wrong at once in the cautious corner
    margin: float
    names: tuple[str, ...]  # of the active arms
    remarks: tuple[Remark, ...]
    pilot: PilotEvidence | None


def read_options(
    planned: Setting, given: Mapping[str, object], pilot: PilotEvidence | None = None
) -> Options:
    """`given` holds the user's keys, without their `stress.`."""
    arms = planned.truth.arms
    ranges, names = _ranges(given, arms), _names(given.get("names"), arms, pilot)
    asked = {key for key, ends in ranges.items() if ends is not None}
    known = {x.key: x for x in default_assumptions(planned, names, asked, pilot)}
    for key in sorted(ranges.keys() - known.keys() - ({"ratio"} - asked)):
        raise _unknown(key, planned, known)
    tried = _named("only", given.get("only", list(known)), known, planned)
    if "ratio" in known and "ratio" not in tried:
        return read_options(planned, {**given, "ratio": None}, pilot)
    governed = _governed_by_ratio(known)
    wanted = [
        _with_range(x, ranges.get(key))
        for key, x in known.items()
        if key in tried and (key in asked or key not in {*ranges, *governed})
    ]
    chosen = [_clipped(planned, x) for x in wanted]
    remarks = [
        *(Remark(x, text) for x in wanted for text in _on_the_range(x, ranges, governed)),
        *(
            Remark(x, _on_clipping(planned, x, y))
            for x, y in zip(wanted, chosen, strict=True)
            if x is not y
        ),
    ]
    chosen = [x for x in chosen if x.low < x.high]
    usual = [*TOGETHER, *(x.key for x in chosen if x.source == "pilot")]
    joint = _named("together", given.get("together", usual), known, planned)
    if "ratio" in joint:
        joint -= set(governed)
    together = tuple(x for x in chosen if x.key in joint)
    return Options(tuple(chosen), together, _margin(given, planned), names, tuple(remarks), pilot)


def _ranges(given: Mapping[str, object], arms: int) -> dict[str, Ends]:
    ranges = {key: x for key, x in given.items() if key not in CONTROLS}
    if "ate" in ranges:
        ranges = _by_arm(ranges.pop("ate"), arms) | ranges
    return {key: None if x is None else _ends(key, x) for key, x in ranges.items()}


def _by_arm(given: object, arms: int) -> dict[str, object]:
    rows = [None] * arms if given is None else np.atleast_2d(values.numbers("stress.ate", given))
    if len(rows) != arms:
        raise InputError(
            f"stress.ate needs a range for each of the {arms} active arm(s), as in "
            "[[1.1,1.3],[1.4,1.8]]. For one arm alone, write stress.ate_2=[1.4,1.8]."
        )
    return {f"ate_{arm}": row for arm, row in enumerate(rows, 1)}


def _ends(key: str, given: object) -> tuple[float, ...]:
    ends = np.atleast_1d(values.numbers(f"stress.{key}", given))
    if ends.shape not in ((1,), (2,)):
        raise InputError(f"stress.{key} takes a range as [low,high], or null to leave it out.")
    return tuple(ends.tolist())


def _names(given: object, arms: int, pilot: PilotEvidence | None) -> tuple[str, ...]:
    if given is None:
        pilot = of_the_same_arms(pilot, arms)
        names = pilot.arms[1:] if pilot else tuple(str(arm + 1) for arm in range(arms))
    else:
        names = tuple(map(values.show, as_list(given)))
    if len(names) != arms or len(set(names)) < arms:
        raise InputError(
            f"stress.names needs a different name for each of the {arms} active arm(s), and none "
            "for no treatment, as in stress.names=[tip,nudge]."
        )
    return tuple(f"arm {name}" if len(name) < 3 else name for name in names)


def _unknown(key: str, planned: Setting, known: Collection[str]) -> InputError:
    own = [name for part in parts_of(planned.model) for name in parameters_of(part)]
    hint = suggestion(key, [*known, *own, *KEYS])
    if key == "ratio" and planned.truth.arms == 1:
        hint = "It compares two active arms. Use stress.ate."
    elif key.startswith("missing_if_") and key not in own:
        hint = "It needs outcomes that go missing. Add model=missing."
    elif key in ("ratio", *own):
        hint = f"Give it a range, as in stress.{key}=[LOW,HIGH]."
    elif key in PATTERNS:
        hint = "It has too few decision points for that pattern."
    return InputError(f"stress.{key} is not an assumption of this trial. {hint}")


def _named(
    option: str, given: object, known: Mapping[str, Assumption], planned: Setting
) -> set[str]:
    """The assumptions that a list names. `ate` stands for every arm's, and for their ratio."""
    names = {str(x).strip().lower().replace("-", "_") for x in as_list(given) if x is not None}
    for name in sorted(names - {"ate", *known}):
        raise InputError(f"In stress.{option}: {_unknown(name, planned, known)}")
    return {key for key, x in known.items() if key in names or ("ate" in names and x.exponents)}


def _governed_by_ratio(known: Mapping[str, Assumption]) -> list[str]:
    """The key of the ATE that `ratio` sets, if it has a range."""
    exponents = known["ratio"].exponents if "ratio" in known else ()
    return [f"ate_{arm}" for arm, exponent in enumerate(exponents, 1) if exponent]


def _with_range(assumption: Assumption, ends: Ends) -> Assumption:
    assumed = assumption.assumed
    if ends is None:
        ends = (assumption.low, assumption.high)
        ends = tuple(x if x == assumed else assumption.rounded(x) for x in ends)
    else:
        assumption = replace(assumption, source="given")
    return replace(assumption, low=min(assumed, *ends), high=max(assumed, *ends))


def _clipped(planned: Setting, assumption: Assumption) -> Assumption:
    wanted = (assumption.low, assumption.high)
    low, high = (furthest_valid(planned, {}, assumption, end) for end in wanted)
    return assumption if (low, high) == wanted else replace(assumption, low=low, high=high)


def _on_the_range(
    assumption: Assumption, ranges: Mapping[str, Ends], governed: Collection[str]
) -> Iterator[str]:
    key, ends = assumption.key, ranges.get(assumption.key) or ()
    if len(ends) == 2 and not min(ends) <= assumption.assumed <= max(ends):
        yield f"stress.{key} was widened to hold the assumed {assumption.assumed:.4g}."
    if key in governed:
        yield f"stress.{key} is tried alone. In the cautious corner, stress.ratio sets that ATE."


def _on_clipping(planned: Setting, wanted: Assumption, kept: Assumption) -> str:
    end = wanted.high if wanted.high != kept.high else wanted.low
    reason = str(fault(planned, {wanted: end})).split(". ")[0].removesuffix(".")
    outcome = f"clipped to [{kept.low:.4g}, {kept.high:.4g}]"
    outcome = outcome if kept.low < kept.high else "left out"
    return f"stress.{kept.key} was {outcome}, since {end:.4g} is impossible: {reason}."


def _margin(given: Mapping[str, object], planned: Setting) -> float:
    room = planned.power - planned.significance
    margin = values.number("stress.margin", given.get("margin", min(MARGIN, room / 2)))
    if not 0 <= margin < room:
        raise InputError(
            f"stress.margin is a loss of power from 0 to below {room:g}, as 0.05, not {margin:g}."
        )
    return margin
