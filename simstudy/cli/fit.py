"""`simstudy fit`: analyse a real trial. The flags are the arguments of `simstudy.emee`."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ..errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

    from ..trials.fit import Fit

DESCRIPTION = """\
Estimate each arm's causal excursion effect (a log relative risk) by EMEE-catA.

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
        "--time COLUMN": "the decision point, as a number or a date",
        "--treatment COLUMN": "the arm assigned",
        "--outcome COLUMN": "the binary proximal outcome",
        "--probability P": "the column with the probability of the arm assigned; or a number or "
        "column for each arm: 0.4,0.3,0.3 (the reference first), or tip=0.3,reminder=p_reminder",
    },
    "the model": {
        "--reference LABEL": "the arm that means no treatment (default: 0)",
        "--availability COLUMN": "whether the person could be treated (default: always)",
        "--moderators FORMULA": 'what the effect may depend on, as "day + C(site)" (default: 1)',
        "--controls FORMULA": 'what predicts the outcome, as "day + age + lag(y)" (default: 1)',
        "--numerator P": "a number or column for each arm, or `estimate` (default: the "
        "randomization if it is constant, else estimated from the moderators)",
        "--window N": "how many decision points the outcome spans (default: 1)",
        "--significance X": "intervals have level 1 - X (default: 0.05)",
        "--drop-missing": "leave out available rows with a missing value, rather than stop",
    },
    "more results": {
        "--by MODERATOR": "the effects at values of this moderator",
        "--combination WEIGHTS": "a weight for each coefficient, as 1,0,-1,0; may be repeated",
        "--contrast MATRIX": 'a joint test, with a column for each active arm, as "1,-1,0;0,1,-1"; '
        "may be repeated",
    },
    "files": {
        "--table NAME": "the sheet or R data frame to read, if FILE holds several",
        "--encoding NAME": "the encoding of FILE, if its labels come out garbled",
        "--csv FILE": "write every estimate at full precision",
        "--latex FILE": "write every estimate as a LaTeX table",
        "--plot FILE": "draw a forest plot, or the effects against --by (.png, .pdf or .svg)",
        "--write-design FILE": "write a new design file for `simstudy size design=FILE`",
    },
}
OUTPUTS = ("csv", "latex", "plot", "write_design")


def main(arguments: list[str]) -> None:
    options = _parse(arguments)
    outputs = {name: Path(options.pop(name)).expanduser() for name in OUTPUTS if name in options}
    file, by = options.pop("file"), options.pop("by", None)
    reading = {name: options.pop(name) for name in ("table", "encoding") if name in options}
    combinations, contrasts = options.pop("combination", []), options.pop("contrast", [])
    _check_outputs(outputs, Path(file).expanduser())

    from ..trials import display
    from ..trials.analyse import emee
    from ..trials.fit import stacked

    fit = emee(_read(file, reading), **options)
    tables = {f"Effects by {by}": fit.effects(by)} if by else {}
    if combinations:
        tables["Combinations"] = stacked([fit.combination(_matrix(c)) for c in combinations])
    sections: list[display.Section] = [
        (title, display.readable(table, fit.significance)) for title, table in tables.items()
    ]
    if contrasts:
        sections.append(("Your tests", display.tests({c: fit.test(_matrix(c)) for c in contrasts})))
    print(fit, *(display.as_text([section]) for section in sections), sep="\n\n")
    _write(fit, stacked([fit.table(), fit.differences(), *tables.values()]), by, outputs)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `simstudy fit --help`.")


def _parse(arguments: list[str]) -> dict[str, Any]:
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
            action = "append" if "repeated" in meaning else "store"
            how: Any = {"metavar": value, "action": action} if value else {"action": "store_true"}
            group.add_argument(flag, help=meaning, required="required" in title, **how)
    options, extra = parser.parse_known_args(_normalized(arguments))
    if extra:
        raise InputError(
            f"Unexpected {' '.join(extra)}. Put quotes round a formula or a name with spaces."
        )
    return vars(options)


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


def _check_outputs(outputs: dict[str, Path], data: Path) -> None:
    taken = {data.resolve(): "the data file"}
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


def _read(file: str, reading: dict[Any, str]) -> "pd.DataFrame":
    from ..readers.reader import read_trial
    from ..trials.example import example_trial

    if file == "example" and not Path(file).is_file():
        return example_trial()
    return read_trial(file, **reading)


def _matrix(text: str) -> Any:
    """Rows of numbers from `1,-1;0,1` or `[[1,-1],[0,1]]`. A contrast's name stays as it is."""
    if text[:1].isalpha():
        return text
    rows = re.split(r";|\]\s*,\s*\[", text)
    return [re.split(r"\s*,\s*|\s+", row.strip("[] ")) for row in rows]


def _write(fit: "Fit", estimates: "pd.DataFrame", by: str | None, outputs: dict[str, Path]) -> None:
    from simstudy.analysis.pages.latex import latex_table, write_csv

    from ..trials.display import readable

    writers: dict[str, Callable[[Path], object]] = {
        "csv": lambda path: write_csv(estimates, path),
        "latex": lambda path: path.write_text(
            latex_table(readable(estimates, fit.significance)), encoding="utf-8"
        ),
        "plot": partial(_write_plot, fit, by),
        "write_design": fit.write_design,
    }
    for name, path in outputs.items():
        writers[name](path)
    if outputs:
        print(f"\nWrote {', '.join(map(str, outputs.values()))}.")


def _write_plot(fit: "Fit", by: str | None, path: Path) -> None:
    from simstudy.analysis.plots.style import render

    path.write_bytes(render(fit.plot(by), path.suffix[1:].lower()))
