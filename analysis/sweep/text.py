"""What a run found, and what to beware of, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..plots.data import POWER, Sweep, exact_interval
from ..plots.labels import clipped, in_a_sentence, value_words
from ..plots.specs import COVERAGE

RISK = 0.05
CLEARLY = "“Clearly” means by more than Monte Carlo error, allowing for the number of settings."
MOST_FACTORS_NAMED, FEW_REPLICATES = 4, 200
OFF_TARGET = 0.005  # in log relative risk


def findings(sweep: Sweep) -> str:
    """Two or three sentences: the rates against their targets, then what moved them."""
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
        parts.append(f"and {span(simulated)} replicates{' each' * (len(rows) > 1)}")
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
        yield (
            f"With {counted(int(typical), 'replicate')}, a power near 0.8 is known only to within "
            f"{1.96 * (0.16 / int(typical)) ** 0.5:.2f}, so only a large fault can show clearly."
        )
    simulated = rows[["setting_id"]][sweep.simulated]
    for method, fits in sweep.with_tests(simulated).groupby("method", sort=False):
        if failed := fits["failed"].sum():
            whose = f"{value_words('method', method)}: " * (len(sweep.methods) > 1)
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
            "log relative risk. Bias and coverage are against that value, so read the bias against "
            "the target too."
        )
    if earlier := len(sweep.results.summary) - len(rows):
        yield (
            f"Left out here, but kept in summary.parquet: {counted(earlier, 'setting')} "
            "from earlier commands."
        )


def influence(rows: pd.DataFrame, key: str) -> tuple[float, float]:
    """How far a factor's values set the rates apart, beyond noise, and the p-value of that."""
    rows = rows[rows[key].notna()]
    rates, counts = rows["rejection_rate"], rows["replicates"]
    trials, pooled = counts.groupby(rows[key]).sum(), rates @ counts / max(1, counts.sum())
    if len(trials) < 2 or not 0 < pooled < 1:
        return 0, 1
    means = (rates * counts).groupby(rows[key]).sum() / trials
    chi_square = trials @ (means - pooled) ** 2 / (pooled * (1 - pooled))
    return chi_square - len(trials) + 1, special.chdtrc(len(trials) - 1, chi_square)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def span(values: pd.Series) -> str:
    low, high = int(values.min()), int(values.max())
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _sides(rates: pd.Series, trials: pd.Series, nominal: pd.Series | float) -> pd.Series:
    """−1 where a rate is clearly below its nominal value, 1 where clearly above, and else 0."""
    low, high = exact_interval(rates.to_numpy(), trials.to_numpy(), RISK / len(rates))
    return pd.Series(1 * (low > nominal) - 1 * (high < nominal), rates.index)


def _missing_target(rows: pd.DataFrame, quantity: str) -> tuple[pd.Series, str]:
    """The rows that clearly err on the harmful side, and that side in words."""
    sides = _sides(rows["rejection_rate"], rows["replicates"], rows["nominal"])
    return sides == (-1 if quantity == POWER else 1), "below" if quantity == POWER else "above"


def _target(rows: pd.DataFrame, quantity: str) -> str:
    name, values = "target" if quantity == POWER else "nominal level", rows["nominal"].unique()
    return f"its {name} of {values[0]:g}" if len(values) == 1 else f"its {name}"


def _subject(quantity: str) -> str:
    return "Power" if quantity == POWER else "The type I error rate"


def _against_target(sweep: Sweep, rows: pd.DataFrame, quantity: str) -> str:
    rates, target = rows["rejection_rate"], _target(rows, quantity)
    if len(rows) == 1:
        (row,), (side,) = rows.itertuples(), _sides(rates, rows["replicates"], rows["nominal"])
        stands = ("is clearly below", "cannot be told from", "is clearly above")[side + 1]
        return (
            f"{_subject(quantity)} was {row.rejection_rate:.3f} (MCSE {row.mcse:.3f}) with "
            f"{row.n:,.0f} people, which {stands} {target}."
        )
    missed, side = _missing_target(rows, quantity)
    how_many = f"{missed.sum():,}" if missed.any() else "none"
    sentence = (
        f"{_subject(quantity)} ran from {rates.min():.3f} to {rates.max():.3f} over {len(rows):,} "
        f"settings, and was clearly {side} {target} in {how_many}"
    )
    factors = [key for key in sweep.factors if rows[key].nunique(dropna=False) > 1]
    if missed.any() and 1 < len(factors) <= MOST_FACTORS_NAMED:
        worst = rows.loc[(rates - rows["nominal"])[missed].abs().idxmax(), factors]
        sentence += f"; the worst had {clipped(sweep.labels.level(factors, worst), 160)}"
    return f"{sentence}."


def _main_factor(sweep: Sweep, rows: pd.DataFrame, quantity: str) -> str:
    factors = [key for key in sweep.factors if rows[key].nunique() > 1]
    found = {key: influence(rows, key) for key in factors}
    clear = [key for key in factors if found[key][1] < RISK / len(factors)]
    subject = in_a_sentence(_subject(quantity))
    if not clear:
        return f"No factor clearly moved {subject} on average." * bool(factors)
    key = max(clear, key=lambda key: found[key][0])
    means = rows.groupby(key)["rejection_rate"].mean()
    low, high = (
        f"{means[x]:.3f} at “{clipped(sweep.labels.value(key, x), 80)}”"
        for x in (means.idxmin(), means.idxmax())
    )
    label = in_a_sentence(sweep.labels.of(key).split(", ")[0])
    if len(factors) == 1:
        return f"{_subject(quantity)} followed the {label}: it went from {low} to {high}."
    return f"The {label} moved {subject} most, from a mean of {low} to {high}."


def _by_method(rows: pd.DataFrame, quantity: str) -> str:
    settings, parts = rows["setting_id"].nunique(), []
    for name, rates in rows.groupby("method", sort=False)["rejection_rate"]:
        own = f" (in {len(rates):,} of them)" * (len(rates) < settings)
        parts.append(f"{rates.mean():.3f} for {value_words('method', name)}{own}")
    verb = "was" if settings == 1 else f"over {settings:,} settings averaged"
    missed, side = _missing_target(rows, quantity)
    stands = _how_often(rows, missed, f"{side} {_target(rows, quantity)}")
    return f"{_subject(quantity)} {verb} {_listed(parts)}; it was {stands}."


def _coverage(sweep: Sweep, settings: pd.DataFrame) -> str:
    rows = sweep.with_estimates(settings[["setting_id"]]).dropna(subset="coverage")
    if rows.empty:
        return ""
    coverage = rows["coverage"]
    missed = _sides(coverage, rows["replicates"], COVERAGE) < 0
    ends = " to ".join(f"{x:.1%}" for x in np.unique([coverage.min(), coverage.max()]))
    return f"Coverage of the 95% intervals was {ends}, {_how_often(rows, missed, 'too low')}."


def _how_often(rows: pd.DataFrame, missed: pd.Series, words: str) -> str:
    """For which methods, and in how many of their settings, something is clearly so."""
    if not missed.any():
        return f"never clearly {words}"
    found = rows[missed].groupby("method", sort=False)["setting_id"].nunique()
    parts = []
    for count, names in found.groupby(found, sort=False):
        whom = _listed([value_words("method", name) for name in names.index])
        if len(names) == rows["method"].nunique():
            whom = "every method" * (len(names) > 1)
        where = counted(count, "setting") * (rows["setting_id"].nunique() > 1)
        parts.append(f" for {whom}" * bool(whom) + f" in {where}" * bool(where))
    return f"clearly {words}{', and'.join(parts)}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
