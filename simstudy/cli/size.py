"""`simstudy size`: the formula's sample size for a design, or its power at a given n."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .common import print_config, table, wants_help

if TYPE_CHECKING:
    from ..config.request import Request
    from ..config.resolve import Values
    from ..planning.answer import Answer

HELP = """\
usage: simstudy size [OVERRIDES] [--plot FILE] [--csv FILE]

The number of people that the formula asks for, with every input that it used.

  design=FILE                   a YAML file of the design's keys, or drink_less
  design.decision_points=30     decision points a person
  design.randomization=[1,1,1]  probabilities or whole-number ratios, no treatment first
  design.ate=[1.2,1.6]          the relative risk of each active arm
  design.aspn=0.2               average success probability under no treatment
  design.aa=1                   average availability
  design.contrast=...           any_effect, arms_differ, or a matrix such as [[1,-1]]
  design.effect_shape, design.baseline_shape, design.availability_shape, and their _theta
  significance=0.05 power=0.8
  n=N                           the power with N people, and the smallest effect they detect
  --plot FILE                   draw power against n (.png, .pdf or .svg)
  --csv FILE                    write power against n, or the table of a sweep

randomization, ate, aspn and aa also take one row a decision point, as a list or a CSV file.

examples:
  simstudy size design.randomization=[0.4,0.3,0.3] design.ate=[3.27,3.62] design.aspn=0.036
  simstudy size design=drink_less n=349 --plot power.png
  simstudy size design.aspn=0.1,0.2,0.3 power=0.8,0.9"""
MOST_CURVES = 7


def main(words: Sequence[str]) -> int:
    if wants_help(words):
        print(HELP)
        return 0
    from ..config.arguments import Arguments
    from ..config.request import read_request

    overrides, files = _split_files(words)
    request = read_request(Arguments.split(overrides))
    if request.arguments.show_config:
        print_config(request)
        return 0
    settings = list(request.settings())
    if len(settings) == 1:
        _show_one(request, settings[0], files)
    else:
        _show_sweep(request, settings, files)
    return 0


def _split_files(words: Iterable[str]) -> tuple[list[str], dict[str, Path]]:
    overrides, files = [], {}
    for word in (rest := iter(words)):
        flag, _, name = word.partition("=")
        if flag not in ("--plot", "--csv"):
            overrides.append(word)
            continue
        path = files[flag] = Path(name or next(rest, "")).expanduser()
        endings = (".csv",) if flag == "--csv" else (".png", ".pdf", ".svg")
        if path.suffix.lower() not in endings:
            raise InputError(f"{flag} needs a file name that ends in {' or '.join(endings)}.")
    return overrides, files


def _answer(values: "Values") -> "Answer":
    from ..config.resolve import build_setting
    from ..planning.answer import Answer

    setting = build_setting(values)
    return Answer.of(setting.informed, setting.significance, setting.power, setting.given_n)


def _show_one(request: "Request", values: "Values", files: dict[str, Path]) -> None:
    from .inputs import HEADER, inputs_used, print_warnings

    answer = _answer(values)
    powers = answer.power_table()
    shown = [(str(n), f"{power:.4f}", "<" * (n == answer.n)) for n, power in powers]
    print(*answer.lines(), sep="\n")
    print(f"\n{table(inputs_used(request, [values]), HEADER)}")
    print(f"\n{table(shown, ('n', 'Power', ''))}")
    print_warnings([*answer.warnings, *_ignored(request, [values])])
    _write(files, [("n", "power"), *powers], [({}, answer)])


def _show_sweep(request: "Request", settings: list["Values"], files: dict[str, Path]) -> None:
    from .inputs import HEADER, brief, inputs_used, print_warnings, swept_keys

    factors = [key for key in swept_keys(request, settings) if key != "n"]
    header = [*("target" if x == "power" else x for x in factors), "n", "power", "note"]
    rows, shown, answers = [], [], []
    marks: dict[str, str] = {}
    for values in settings:
        cells = [brief(values.get(key, "")) for key in factors]
        try:
            answer = _answer(values)
        except InputError as error:
            rows.append([*cells, values["n"] or "", "", f"invalid: {error}"])
            shown.append(rows[-1])
            continue
        own = [marks.setdefault(text, f"[{len(marks) + 1}]") for text in answer.warnings]
        rows.append([*cells, answer.n, answer.power, " ".join(answer.warnings)])
        shown.append([*cells, answer.n, f"{answer.power:.4f}", " ".join(own)])
        answers.append((dict(zip(factors, cells, strict=True)), answer))
    if "--plot" in files and len(answers) > MOST_CURVES:
        raise InputError(f"--plot draws up to {MOST_CURVES} settings, not {len(answers)}.")
    print(table(shown, header))
    if not answers:
        raise InputError("No setting of this sweep is valid. The table gives each one's reason.")
    print(f"\n{table(inputs_used(request, settings), HEADER)}")
    print_warnings([*(f"{x} {text}" for text, x in marks.items()), *_ignored(request, settings)])
    _write(files, [header, *rows], answers)


def _ignored(request: "Request", settings: list["Values"]) -> list[str]:
    """A warning for keys that look as if they would change n, and do not."""
    unused = ["hypothesis", "analysis."]
    if all(values["working.knows"] == "nothing" for values in settings):
        unused += ["model", "truth."]
    given = [*request.given, *(key for layer in request.layers for key in layer.values)]
    keys = [key for key in given if key.startswith(tuple(unused)) and key != "model._target_"]
    advice = "`simstudy stress` and `simstudy run` show the power when its assumptions fail."
    return [f"The formula does not use {', '.join(dict.fromkeys(keys))}. {advice}"] if keys else []


def _write(
    files: dict[str, Path],
    rows: Iterable[Sequence[Any]],
    answers: list[tuple[dict[str, str], "Answer"]],
) -> None:
    if path := files.get("--csv"):
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    if path := files.get("--plot"):
        from simstudy.analysis.size.figures import save_power_curves

        save_power_curves(answers, path)
    for path in files.values():
        print(f"\nWrote {path}")
