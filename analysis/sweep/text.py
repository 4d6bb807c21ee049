"""What a run found, and what to beware of, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from simstudy.phrases import counted, in_words

from ..plots.data import POWER, Sweep, exact_interval, is_numeric
from ..plots.labels import clipped, in_a_sentence, value_words
from ..plots.specs import COVERAGE

RISK = 0.05
CLEARLY = "“Clearly” means by more than Monte Carlo error, allowing for the number of settings."
MOST_FACTORS_NAMED, FEW_REPLICATES = 4, 200
OFF_TARGET = 0.005  # on the scale of the coefficients


def findings(sweep: Sweep) -> str:
    """Say in a few sentences how the rates stand to their targets, and what moved them."""
    if not sweep.simulated.any():
        sizes = sweep.settings["n"][sweep.valid]
        return (
            f"Nothing has been simulated. The sample size is {span(sizes)}." if len(sizes) else ""
        )
    keys = ["setting_id", "quantity", "nominal", "n", "replicates", "rejection_rate", "mcse"]
    rows = sweep.columns(dict.fromkeys([*keys, *sweep.factors]))[sweep.simulated]
    parts = dict(list(rows.groupby("quantity", observed=True)))
    if len(sweep.methods) > 1:
        said = [_by_method(sweep.with_tests(part), name) for name, part in parts.items()]
        return " ".join([*said, _coverage(sweep, rows)]).strip()
    said = [_against_target(sweep, part, name) for name, part in parts.items()]
    said += [_main_factor(sweep, part, name) for name, part in parts.items()]
    return " ".join([*filter(None, [*said, _coverage(sweep, rows)])][:3])


def counts(sweep: Sweep) -> str:
    rows, simulated = sweep.settings, sweep.settings["replicates"][sweep.simulated]
    parts = [counted(len(rows), "setting")]
    if invalid := (~sweep.valid).sum():
        parts.append(f"{invalid:,} of them invalid")
    if sweep.valid.any():
        parts.append(f"with n of {span(rows['n'][sweep.valid])}")
    if len(simulated):
        each = " each" if len(rows) > 1 else ""
        parts.append(f"and {span(simulated)} replicates{each}")
    return ", ".join(parts) + "."


def cautions(sweep: Sweep) -> Iterator[str]:
    rows = sweep.settings
    if unfinished := (rows["status"] == "partial").sum():
        waiting = ((rows["status"] == "partial") & ~sweep.simulated).sum()
        yield (
            f"This run is unfinished: {counted(unfinished, 'setting')} short of "
            f"{sweep.results.manifest['replicates']:,} replicates, {waiting:,} with none yet. "
            "Give its command again to finish it."
        )
    if (typical := rows["replicates"][sweep.simulated].median()) < FEW_REPLICATES:
        name, near = ("power", 0.8) if (rows["quantity"] == POWER).any() else ("rate", 0.05)
        reach = 1.96 * (near * (1 - near) / int(typical)) ** 0.5
        yield (
            f"With {counted(int(typical), 'replicate')}, a {name} near {near} is known only to "
            f"within {reach:.2f}."
        )
    simulated = rows[["setting_id"]][sweep.simulated]
    for method, fits in sweep.with_tests(simulated).groupby("method", sort=False):
        if failed := fits["failed"].sum():
            whose = f"{value_words('method', method)}: " if len(sweep.methods) > 1 else ""
            yield (
                f"{whose}{counted(failed, 'fit')} of {fits['replicates'].sum():,} failed, in "
                f"{counted((fits['failed'] > 0).sum(), 'setting')}; at worst "
                f"{100 * (fits['failed'] / fits['replicates']).max():.3g}% of a setting's. "
                "A failed fit counts as not rejecting."
            )
    estimates = sweep.with_estimates(simulated)
    gaps = (estimates["truth"] - estimates["target"]).abs()
    if off := estimates["setting_id"][gaps > OFF_TARGET].nunique():
        yield (
            f"In {counted(off, 'setting')} the estimates tend to a value other than the target "
            f"effect, which is what the trial is meant to measure: up to {gaps.max():.3f} away in "
            f"{sweep.labels.coefficient}. Bias and coverage are against that value, so read the "
            "bias against the target too."
        )
    if estimated := (sweep.column("true_effects")[sweep.simulated] == "simulated").sum():
        yield (
            f"In {counted(estimated, 'setting')} the true effects are themselves estimated by "
            "simulation, so bias and coverage have an error beyond their MCSE."
        )
    if earlier := len(sweep.results.summary) - len(rows):
        yield (
            f"Left out here, but kept in summary.parquet: {counted(earlier, 'setting')} "
            "from earlier commands."
        )


def influence(rows: pd.DataFrame, key: str) -> tuple[float, float]:
    """Measure how far a factor's values set the rates apart, beyond noise, with a p-value."""
    rows = rows[rows[key].notna()]
    rates, counts = rows["rejection_rate"], rows["replicates"]
    trials, pooled = counts.groupby(rows[key]).sum(), rates @ counts / max(1, counts.sum())
    if len(trials) < 2 or not 0 < pooled < 1:
        return 0, 1
    means = (rates * counts).groupby(rows[key]).sum() / trials
    chi_square = trials @ (means - pooled) ** 2 / (pooled * (1 - pooled))
    return chi_square - len(trials) + 1, special.chdtrc(len(trials) - 1, chi_square)


def has_a_mean(rows: pd.DataFrame) -> bool:
    """Tell whether these rates can be averaged. Power at different given sizes cannot."""
    return bool(rows["nominal"].notna().all() or rows["n"].nunique() == 1)


def span(values: pd.Series) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _sides(rates: pd.Series, trials: pd.Series, nominal: pd.Series | float) -> pd.Series:
    """Return −1 for a rate clearly below its nominal value, 1 for clearly above, and else 0."""
    low, high = exact_interval(rates.to_numpy(), trials.to_numpy(), RISK / len(rates))
    return pd.Series(np.select([high < nominal, low > nominal], [-1, 1], 0), rates.index)


def _missing_target(rows: pd.DataFrame, quantity: str) -> tuple[pd.Series, str]:
    """Return the rows that clearly err on the harmful side, and that side in words."""
    sides = _sides(rows["rejection_rate"], rows["replicates"], rows["nominal"])
    return sides == (-1 if quantity == POWER else 1), "below" if quantity == POWER else "above"


def _target(rows: pd.DataFrame, quantity: str) -> str:
    name, values = (
        "target" if quantity == POWER else "nominal level",
        rows["nominal"].dropna().unique(),
    )
    return f"its {name} of {values[0]:g}" if len(values) == 1 else f"its {name}"


def _subject(quantity: str) -> str:
    return "Power" if quantity == POWER else "The type I error rate"


def _against_target(sweep: Sweep, rows: pd.DataFrame, quantity: str) -> str:
    rates, target = rows["rejection_rate"], _target(rows, quantity)
    aimed = rows[rows["nominal"].notna()]
    if len(rows) == 1:
        (row,) = rows.itertuples()
        sentence = (
            f"{_subject(quantity)} was {row.rejection_rate:.3f} (MCSE {row.mcse:.3f}) with "
            f"{row.n:,.0f} people"
        )
        if aimed.empty:
            return f"{sentence}."
        (side,) = _sides(rates, rows["replicates"], rows["nominal"])
        stands = {-1: "is clearly below", 0: "cannot be told from", 1: "is clearly above"}[side]
        return f"{sentence}, which {stands} {target}."
    sentence = (
        f"{_subject(quantity)} ran from {rates.min():.3f} to {rates.max():.3f} over {len(rows):,} "
        "settings"
    )
    if aimed.empty:
        return f"{sentence}."
    missed, side = _missing_target(aimed, quantity)
    how_many = f"{missed.sum():,}" if missed.any() else "none"
    sentence += f", and was clearly {side} {target} in {how_many}"
    if len(aimed) < len(rows):
        sentence += f" of the {len(aimed):,} that the formula sized"
    factors = [key for key in sweep.factors if rows[key].nunique(dropna=False) > 1]
    if missed.any() and 1 < len(factors) <= MOST_FACTORS_NAMED:
        worst = rows.loc[
            (aimed["rejection_rate"] - aimed["nominal"])[missed].abs().idxmax(), factors
        ]
        sentence += f"; the worst had {clipped(sweep.labels.level(factors, worst), 160)}"
    return f"{sentence}."


def _main_factor(sweep: Sweep, rows: pd.DataFrame, quantity: str) -> str:
    factors = [key for key in sweep.factors if rows[key].nunique() > 1]
    found = {key: influence(rows, key) for key in factors}
    clear = [key for key in factors if found[key][1] < RISK / len(factors)]
    subject = in_a_sentence(_subject(quantity))
    if not clear:
        return f"No factor clearly moved {subject} on average." if factors else ""
    key = max(clear, key=lambda key: found[key][0])
    means = rows.groupby(key)["rejection_rate"].mean()
    quoted = "{}" if is_numeric(rows[key]) else "“{}”"
    low, high = (
        f"{means[x]:.3f} at {quoted.format(clipped(sweep.labels.value(key, x), 80))}"
        for x in (means.idxmin(), means.idxmax())
    )
    label = in_a_sentence(sweep.labels.without_symbol(key))
    if len(factors) == 1:
        return f"{_subject(quantity)} followed the {label}: it went from {low} to {high}."
    return f"The {label} moved {subject} most, from a mean of {low} to {high}."


def _by_method(rows: pd.DataFrame, quantity: str) -> str:
    settings, parts = rows["setting_id"].nunique(), []
    is_averaged = has_a_mean(rows)
    for name, rates in rows.groupby("method", sort=False)["rejection_rate"]:
        value = f"{rates.mean():.3f}" if is_averaged else f"{rates.min():.3f} to {rates.max():.3f}"
        own = f" (in {len(rates):,} of them)" if len(rates) < settings else ""
        parts.append(f"{value} for {value_words('method', name)}{own}")
    verb = "was"
    if settings > 1:
        verb = f"over {settings:,} settings {'averaged' if is_averaged else 'ran from'}"
    sentence = f"{_subject(quantity)} {verb} {in_words(parts)}"
    aimed = rows[rows["nominal"].notna()]
    if aimed.empty:
        return f"{sentence}."
    missed, side = _missing_target(aimed, quantity)
    return f"{sentence}; it was {_how_often(aimed, missed, f'{side} {_target(aimed, quantity)}')}."


def _coverage(sweep: Sweep, settings: pd.DataFrame) -> str:
    rows = sweep.with_estimates(settings[["setting_id"]]).dropna(subset="coverage")
    if rows.empty:
        return ""
    coverage = rows["coverage"]
    missed = _sides(coverage, rows["replicates"], COVERAGE) < 0
    ends = " to ".join(f"{x:.1%}" for x in np.unique([coverage.min(), coverage.max()]))
    return f"Coverage of the 95% intervals was {ends}, {_how_often(rows, missed, 'too low')}."


def _how_often(rows: pd.DataFrame, missed: pd.Series, words: str) -> str:
    """Say for which methods, and in how many of their settings, something is clearly so."""
    if not missed.any():
        return f"never clearly {words}"
    found = rows[missed].groupby("method", sort=False)["setting_id"].nunique()
    parts = []
    for count, names in found.groupby(found, sort=False):
        part = ""
        if len(names) < rows["method"].nunique():
            part = f" for {in_words([value_words('method', name) for name in names.index])}"
        elif len(names) > 1:
            part = " for every method"
        if rows["setting_id"].nunique() > 1:
            part += f" in {counted(count, 'setting')}"
        parts.append(part)
    return f"clearly {words}{', and'.join(parts)}"
