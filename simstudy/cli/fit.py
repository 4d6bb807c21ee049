"""`simstudy fit`: analyse a real trial. The flags are the arguments of `simstudy.emee`."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ..errors import InputError, suggestion
from .console import only_to_stderr, print_json

if TYPE_CHECKING:
    import pandas as pd

    from ..trials.fit import Fit

DESCRIPTION = """\
Estimate each arm's causal excursion effect: a relative risk or a ratio of means by
EMEE-catA, or for a continuous outcome a difference of means by WCLS.

FILE has one row a person and decision point: CSV, TSV, Excel, Parquet, .rds, .RData,
Stata, SAS or SPSS. The word `example` stands for a small synthetic trial."""
EXAMPLE = """\
example:
  simstudy fit example --id id --time day --treatment message --reference none \\
      --outcome opened --probability prob --availability available \\
      --moderators day --controls "day + age + lag(opened)" --by day --plot effect.png"""
FLAGS = {
    "the trial (required)": {
        "--id COLUMN": "the person",
        "--time COLUMN": "the decision point, as a number or a date; or two columns: day,beep",
        "--treatment COLUMN": "the arm assigned; or a 0/1 column for each arm: tip,nudge",
        "--outcome COLUMN": 'the proximal outcome, or an expression: "steps > 0", "log(steps)"',
        "--probability P": "the column with the probability of the arm assigned; or a number or "
        "column for each arm: 0.4,0.3,0.3 (the reference first), or tip=0.3,reminder=p_reminder",
    },
    "the model": {
        "--design FILE": "run the analysis planned in this file, from `size --write-design`",
        "--outcome-type TYPE": "binary (default), continuous, or count: any outcome that is not "
        "negative, for ratios of means",
        "--reference LABEL": "the arm that means no treatment (default: 0)",
        "--availability COLUMN": "whether the person could be treated, or a condition "
        "(default: always)",
        "--moderators FORMULA": 'what the effect may depend on, in R: "day + factor(site)" '
        "(default: 1)",
        "--controls FORMULA": 'what predicts the outcome, as "day + age + lag(y)" (default: 1)',
        "--numerator P": "randomization, average, estimate, or a number or column for each arm "
        "(default: the randomization if it is constant, else estimated from the moderators)",
        "--window N": "how many decision points the outcome spans (default: 1)",
        "--window-outcome HOW": "given: the outcome spans them already (default); any: it is one "
        "point's event, a window succeeds if any does, and the weights are per decision",
        "--method NAME": "emee or wcls (default), emee_per_decision, gee_independence, "
        "gee_exchangeable, or your own: mine.py, mine.py:Class or mine.R",
        "--significance X": "the level of tests; intervals have 1 - X (default: 0.05)",
    },
    "the rows": {
        "--subset CONDITION": "read only these rows, as \"form == 'prompt'\"",
        "--na VALUE": "a value that means missing; may be repeated",
        "--fill COLUMN": "give a value that a person has on some rows to all; may be repeated",
        "--drop-missing": "leave out available rows with a missing value, rather than stop",
        "--ignore-unavailable": "leave out treatments at unavailable points, rather than stop",
    },
    "more results": {
        "--by MODERATOR": "the effects at values of this moderator",
        "--combination WEIGHTS": "a weight for each coefficient, as 1,0,-1,0; may be repeated",
        "--contrast TEST": "a joint test: average_effect, effect_changes, each_arm, each_pair, or "
        'a matrix with a column for each active arm or each coefficient, as "1,-1,0;0,1,-1"; may '
        "be repeated",
        "--multiplicity HOW": "adjust the tests of --contrast for their number: holm or bonferroni",
        "--primary TEST": "one joint test that is shown first, and is never adjusted",
        "--json": "print one JSON document in place of the tables",
    },
    "files": {
        "--table NAME": "the sheet or R data frame to read, if FILE holds several",
        "--encoding NAME": "the encoding of FILE, if its labels come out garbled",
        "--csv FILE": "write every estimate at full precision",
        "--latex FILE": "write the tables of estimates and tests as LaTeX",
        "--plot FILE": "draw a forest plot, or the effects against --by (.png, .pdf or .svg)",
        "--xlabel TEXT": "the label of the plot's horizontal axis",
        "--ylabel TEXT": "the label of its vertical axis",
        "--write-design FILE": "write a new design file for `simstudy size design=FILE`",
    },
}
LABELS = ("xlabel", "ylabel")
OUTPUTS = ("csv", "latex", "plot", "write_design")


def main(arguments: list[str]) -> None:
    options = vars(_parse(arguments))
    if options.pop("json", False):
        print_json(fit_and_write(options)[1])
        return
    outputs, labels = _take_outputs(options)
    fit = _fitted(options)
    print(fit)
    _write(fit, outputs, labels)
    if outputs:
        print(f"\nWrote {', '.join(map(str, outputs.values()))}.")


def fit_and_write(options: dict[str, Any]) -> tuple["Fit", dict[str, object]]:
    """Fit, write any files, and return the document of `--json` too. The keys are the flags."""
    outputs, labels = _take_outputs(options := dict(options))
    with _warnings_kept() as said, only_to_stderr():
        fit = _fitted(options)
        _write(fit, outputs, labels)
    return fit, fit._document() | {"files": list(outputs.values()), "warnings": said}


def _take_outputs(options: dict[str, Any]) -> tuple[dict[str, Path], dict[str, str]]:
    """Remove the files to write and the plot's labels from the options, and check them."""
    outputs = {name: Path(options.pop(name)).expanduser() for name in OUTPUTS if name in options}
    inputs = {"the data file": options["file"]}
    inputs |= {
        f"the file of --{name}": options[name] for name in ("design", "method") if name in options
    }
    _check_outputs(outputs, inputs)
    labels = {name: options.pop(name) for name in LABELS if name in options}
    if labels and "plot" not in outputs:
        raise InputError(f"--{next(iter(labels))} labels a plot. Add --plot FILE.")
    return outputs, labels


def _fitted(options: dict[str, Any]) -> "Fit":
    from ..trials.analyse import emee

    data = _read(options.pop("file"), options.pop("table", None), options.pop("encoding", None))
    combinations = [_matrix(text) for text in options.pop("combination", [])]
    contrasts = options.pop("contrast", [])
    named = contrasts if isinstance(contrasts, dict) else {text: text for text in contrasts}
    tests = {name: _matrix(contrast) for name, contrast in named.items()}
    primary = _matrix(options.pop("primary")) if "primary" in options else None
    return emee(data, **options, primary=primary, tests=tests, combinations=combinations)


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """Collect the warnings. They are still shown, also when an error follows."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as heard:
        try:
            yield said
        finally:
            said += dict.fromkeys(str(warning.message) for warning in heard)
            for warning in said:
                print(f"Warning: {warning}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `simstudy fit --help`.")


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="simstudy fit",
        usage="simstudy fit FILE --id COLUMN --time COLUMN --treatment COLUMN --outcome COLUMN\n"
        "                    --probability P [OPTIONS]",
        description=DESCRIPTION,
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument("file", metavar="FILE", help="the data file")
    for title, flags in FLAGS.items():
        group = parser.add_argument_group(title)
        for usage, meaning in flags.items():
            flag, _, value = usage.partition(" ")
            add = partial(group.add_argument, flag, help=meaning, required="required" in title)
            if value:
                add(metavar=value, action="append" if "repeated" in meaning else "store")
            else:
                add(action="store_true")
    options, extra = parser.parse_known_args(_normalized(arguments))
    if extra:
        raise InputError(
            f"Unexpected {' '.join(extra)}. Put quotes round a formula or a name with spaces."
        )
    return options


def _normalized(arguments: list[str]) -> list[str]:
    """Check each flag's name, and attach a value such as -1,1 lest it be read as a flag."""
    known = ["--help", *(usage.split()[0] for flags in FLAGS.values() for usage in flags)]
    result: list[str] = []
    for argument in arguments:
        if argument.startswith("--"):
            flag, equals, value = argument.partition("=")
            if (flag := flag.replace("_", "-")) not in known:
                raise InputError(f"There is no option {flag}. {suggestion(flag, known)}")
            result.append(flag + equals + value)
        elif re.match(r"-[\d.]", argument) and result and result[-1] in known:
            result[-1] += f"={argument}"
        else:
            result.append(argument)
    return result


def _check_outputs(outputs: dict[str, Path], inputs: dict[str, str]) -> None:
    taken = {Path(file).expanduser().resolve(): words for words, file in inputs.items()}
    for name, path in outputs.items():
        flag = f"--{name.replace('_', '-')}"
        if path.resolve() in taken:
            raise InputError(
                f"{flag} would overwrite {taken[path.resolve()]}. Choose another name."
            )
        taken[path.resolve()] = f"the file of {flag}"
        if not path.parent.is_dir():
            raise InputError(f"{flag}: there is no folder {path.parent}. Create it first.")
        if path.is_dir():
            raise InputError(f"{flag}: {path} is a folder. Name a file in it.")
        if name == "write_design" and path.exists():
            raise InputError(f"{flag} never replaces a file. Delete {path}, or choose a new name.")
        if name == "plot" and path.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"{flag} {path} must end in .png, .pdf or .svg.")


def _read(file: str, table: str | None, encoding: str | None) -> "pd.DataFrame":
    from ..readers.reader import read_trial
    from ..trials.example import example_trial

    if file == "example" and not Path(file).is_file():
        return example_trial()
    return read_trial(file, table=table, encoding=encoding)


def _matrix(text: Any) -> Any:
    """Read rows of numbers from `1,-1;0,1` or `[[1,-1],[0,1]]`. All else stays as it is."""
    if not isinstance(text, str) or text[:1].isalpha():
        return text
    rows = re.split(r";|\]\s*,\s*\[", text)
    return [re.split(r"\s*,\s*|\s+", row.strip("[] ")) for row in rows]


def _write(fit: "Fit", outputs: dict[str, Path], labels: dict[str, str]) -> None:
    writers: dict[str, Callable[[Path], object]] = {
        "csv": fit.to_csv,
        "latex": lambda path: path.write_text(fit.to_latex(), encoding="utf-8"),
        "plot": partial(_write_plot, fit, labels),
        "write_design": fit.write_design,
    }
    for name, path in outputs.items():
        writers[name](path)


def _write_plot(fit: "Fit", labels: dict[str, str], path: Path) -> None:
    from simstudy.analysis.plots.style import render

    path.write_bytes(render(fit.plot(**labels), path.suffix[1:].lower()))
