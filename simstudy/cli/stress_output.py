"""What `simstudy stress` prints, for people and as JSON."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from simstudy.analysis.pages.glossary import terms_in
from simstudy.analysis.stress import narrative, tables
from simstudy.analysis.stress.protocol import protocol

from ..answers.stress_folder import only_setting, plan_of, run_stress, stress_request
from ..config.arguments import Arguments
from ..shell import command_line
from ..stress.results import Stress
from .as_json import print_json
from .common import print_config, table
from .console import only_to_stderr
from .inputs import HEADER, inputs_used, print_warnings, wrapped

ROWS_SHOWN = 6


def run_and_print(words: Sequence[str], as_json: bool) -> None:
    arguments = Arguments.split(words)
    if arguments.show_config:
        print_config(plan_of(stress_request(arguments))[0])
        return
    with only_to_stderr() if as_json else nullcontext():
        request = stress_request(arguments)
        inputs = pd.DataFrame(inputs_used(request, [only_setting(request)]), columns=HEADER)
        stress, folder = run_stress(request, command_line(["simstudy", "stress", *words]), inputs)
    report = folder / "report.html" if request.options.report else None
    if as_json:
        print_json(_document(stress, folder, report))
        return
    _print_answer(stress)
    print(f"\nReport: {report}" if report else f"\nTables: {folder}")


def _print_answer(stress: Stress) -> None:
    print(*map(wrapped, narrative.as_planned(stress)), sep="\n")
    recommendation, shown = narrative.recommendation(stress), stress.sensitivities[:ROWS_SHOWN]
    keys = " ".join(x.assumption.key.upper() for x in shown)
    if terms := terms_in(f"{keys} {recommendation}"):
        print("", *(wrapped(f"{term} is {meaning}.") for term, meaning in terms.items()), sep="\n")
    if shown:
        top = (
            tables.ranking(stress, "stress.")
            .drop(columns=["Assumption", "Assumed"])
            .head(ROWS_SHOWN)
        )
        print(f"\n{table(top.to_numpy(), list(top))}")
    if rest := stress.sensitivities[ROWS_SHOWN:]:
        others = "The other keeps" if len(rest) == 1 else f"The other {len(rest)} keep"
        print(f"{others} power at {rest[0].worst.point.rate.value:.3f} or more.")
    if stress.secondary:
        secondary = tables.secondary(stress).round(3).drop(columns=["Trials", "Failed fits"])
        print(f"\n{table(secondary.to_numpy(), list(secondary))}")
    for paragraph in (recommendation, *narrative.level(stress)):
        print(f"\n{wrapped(paragraph)}")
    remarks = stress.options.remarks
    if clipped := [x.assumption.key for x in remarks if x.assumption.source == "convention"]:
        print("\n" + wrapped(f"Clipped to what is possible, or left out: {', '.join(clipped)}."))
    print_warnings(narrative.cautions(stress))


def _document(stress: Stress, folder: Path, report: Path | None) -> dict[str, object]:
    advice, levels = stress.recommendation, stress.levels
    return {
        "n": stress.n,
        "recommended_n": advice.n,
        "formula_n": stress.formula and stress.formula.n,
        "simulated_n": stress.assumed.needed.n,
        "simulated_power": stress.assumed.point.rate.value,
        "simulated_type_i_error": stress.level.rate.value,
        "recommended_power": advice.power and advice.power.value,
        "worst_type_i_error": levels and levels.worst.rate.value,
        "mending_numerator": levels and levels.remedy and levels.remedy.numerator,
        "recommendation": narrative.recommendation(stress),
        "warnings": narrative.cautions(stress),
        "protocol": "\n\n".join(protocol(stress)),
        **tables.frames(stress),
        "folder": folder,
        "report": report,
    }
