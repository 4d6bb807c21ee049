"""Running sums over replicates, and the performance measures that follow from them.

With sums, a summary needs one file in memory at a time. The measures are those of Morris, White
and Crowther (2019). The Monte Carlo standard errors of a standard deviation, and of ratios with
one, take the estimates to be normal.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special

from ..arrays import Array, Floats
from ..estimators.method import EMEES
from ..settings.setting import Setting
from ..theory.prediction import Prediction
from ..values import Value
from .replicates import TEST_PREFIX

PRIMARY = "primary"  # the design's own test
COEFFICIENTS = pa.schema(
    {"setting_id": pa.string(), "method": pa.string(), "coefficient": pa.int64()}
    | {"arm": pa.int64(), "term": pa.string()}
    | dict.fromkeys(("truth", "quantile", "calculator_se", "target"), pa.float64())
)
ZERO = 1e-8  # a truth this small is 0, but for rounding in the equation that gave it


class FitSums(NamedTuple):
    """Each term is summed over the fits that did not fail. A trailing digit is a power."""

    fits: Floats
    error: Floats  # b − θ, or b itself where θ is unknown
    error2: Floats
    error4: Floats
    se: Floats
    se2: Floats
    se4: Floats
    plain_se: Floats
    width: Floats  # of the 95% interval
    width2: Floats
    covered: Floats
    plain_covered: Floats
    # The rest are over the trials that the setting's first method fitted too.
    pairs: Floats
    own: Floats  # this method's error
    own2: Floats
    first: Floats  # the first method's error
    first2: Floats
    product: Floats


class _Place(NamedTuple):
    """A place says where one setting's sums are."""

    methods: int
    coefficients: slice  # by method, then coefficient
    tests: slice  # by method, then test
    test_columns: list[str]


class Allocation:
    """These sums give each arm's share and the mean outcome, over all the available points."""

    def __init__(self) -> None:
        self.totals: dict[str, float] = {}  # each column's sum, weighted by availability w
        self.weight, self.trials = 0.0, 0
        self.squares = np.zeros(3)  # of w², w²y and w²y², for the mean outcome y

    def add(self, rows: pa.Table, methods: int) -> None:
        def column(name: str) -> Floats:
            return np.nan_to_num(rows[name].to_numpy()[::methods])

        weight, outcome = column("available_share"), column("mean_outcome")
        for name in rows.schema.names:
            if name.startswith(("share_", "mean_outcome")) and rows[name].null_count < len(rows):
                self.totals[name] = self.totals.get(name, 0.0) + float(weight @ column(name))
        self.weight, self.trials = self.weight + weight.sum(), self.trials + len(weight)
        self.squares += [weight**2 @ outcome**power for power in range(3)]

    def means(self) -> dict[str, float]:
        """Return the summary's columns. The Monte Carlo error is that of a ratio of sums."""
        means = {name: total / self.weight for name, total in self.totals.items()}
        if "mean_outcome" in means and self.trials > 1:
            mean = means["mean_outcome"]
            spread = max(0.0, float(self.squares @ [mean**2, -2 * mean, 1])) / (1 - 1 / self.trials)
            means["mean_outcome_mcse"] = spread**0.5 / self.weight
        return means


class Tally:
    """A tally keeps sums for each coefficient and each test, of each setting and method."""

    def __init__(self, coefficients: pa.Table, tests: Mapping[str, Sequence[str]]) -> None:
        """The table's rows run by setting, then method. `tests` are those beside the primary."""
        self.coefficients = coefficients
        self.truth = coefficients["truth"].to_numpy()
        self.centre = np.nan_to_num(self.truth)
        self.quantile = coefficients["quantile"].to_numpy()
        self.places: dict[str, _Place] = {}
        self.test_keys: list[tuple[str, str, str]] = []
        first = 0
        for setting_id, listed in _methods_by_setting(coefficients).items():
            others, methods = tests.get(setting_id, ()), dict.fromkeys(listed)
            start = len(self.test_keys)
            self.test_keys += [(setting_id, x, y) for x in methods for y in (PRIMARY, *others)]
            self.places[setting_id] = _Place(
                len(methods),
                slice(first, first := first + len(listed)),
                slice(start, len(self.test_keys)),
                ["rejected", *(TEST_PREFIX + name for name in others)],
            )
        self.sums = np.zeros((len(FitSums._fields), len(coefficients)))
        self.replicates, self.covered_mean = np.zeros((2, len(coefficients)))
        # Replicates, failed fits, rejections, and rejections with the plain sandwich.
        self.decisions = np.zeros((4, len(self.test_keys)))
        self.allocations: dict[str, Allocation] = {}  # of the settings that have a policy

    def add(self, setting_id: str, rows: pa.Table) -> None:
        """Count some of a setting's replicates."""
        place = self.places[setting_id]
        error, se, quantile = self._fits(place, rows)
        plain_se = self._by_coefficient(place, rows, "se_unadjusted")
        terms = _terms(error, se, plain_se, quantile)
        self.sums[:, place.coefficients] += [term.sum(axis=-1).ravel() for term in terms]
        self.replicates[place.coefficients] += error.shape[-1]

        columns = [*place.test_columns, "rejected_unadjusted"]
        rejected = _by_method(rows, columns, place.methods).sum(axis=-1)
        failed = np.isnan(error[:, :1]).sum(axis=-1)
        counts = np.broadcast_arrays(error.shape[-1], failed, rejected[:, :-1], rejected[:, -1:])
        self.decisions[:, place.tests] += np.reshape(counts, (4, -1))
        if "available_share" in rows.schema.names and not rows["available_share"].null_count:
            self.allocations.setdefault(setting_id, Allocation()).add(rows, place.methods)

    def add_around_mean(self, setting_id: str, rows: pa.Table) -> None:
        """Count the intervals that hold the mean estimate. All of the setting must be added."""
        place = self.places[setting_id]
        error, se, quantile = self._fits(place, rows)
        sums = FitSums(*self.sums[:, place.coefficients])
        mean = (sums.error / sums.fits.clip(1)).reshape(place.methods, -1, 1)
        self.covered_mean[place.coefficients] += (
            (abs(error - mean) <= quantile * se).sum(-1).ravel()
        )

    def rejections(self, setting_ids: Sequence[str]) -> dict[str, Array]:
        """Return the summary's counts and rates, from each setting's first method."""
        first = [self.places[x].tests.start if x in self.places else -1 for x in setting_ids]
        return _rates(np.column_stack([self.decisions, np.zeros(4)])[:, first])

    def tests(self) -> pa.Table:
        """Return the rows of `tests.parquet`. A failed fit counts as not rejecting."""
        names = ("setting_id", "method", "test")
        keys = {
            x: pa.array([y[j] for y in self.test_keys], pa.string()) for j, x in enumerate(names)
        }
        rates = _rates(self.decisions)
        rates["rejection_rate_unadjusted"][[key[2] != PRIMARY for key in self.test_keys]] = np.nan
        return pa.table(keys | arrow_columns(rates))

    def estimates(self) -> pa.Table:
        """Return the rows of `estimates.parquet`. They describe the fits that did not fail."""
        known, sums = self.coefficients, FitSums(*self.sums)
        counts = {"replicates": sums.fits, "failed": self.replicates - sums.fits}
        measures = performance(sums, self.covered_mean, self.truth, known["target"].to_numpy())
        return pa.table(
            {name: known[name] for name in ("setting_id", "method", "coefficient", "arm", "term")}
            | {name: count.astype(np.int64) for name, count in counts.items()}
            | arrow_columns(measures)
            | {"calculator_se": known["calculator_se"]}
        )

    def _fits(self, place: _Place, rows: pa.Table) -> tuple[Floats, Floats, Floats]:
        """Return errors, standard errors and t, each (methods, coefficients, replicates)."""
        centre, quantile = (
            x[place.coefficients].reshape(place.methods, -1, 1)
            for x in (self.centre, self.quantile)
        )
        if "df" in rows.schema.names:
            df = _by_method(rows, ["df"], place.methods)
            distinct, position = np.unique(df, return_inverse=True)
            own = special.stdtrit(distinct, 0.975)[position].reshape(df.shape)
            quantile = np.where(np.isnan(df), quantile, own)
        estimate, se = (self._by_coefficient(place, rows, kind) for kind in ("estimate", "se"))
        return estimate - centre, se, quantile

    def _by_coefficient(self, place: _Place, rows: pa.Table, kind: str) -> Floats:
        width = (place.coefficients.stop - place.coefficients.start) // place.methods
        return _by_method(rows, (f"{kind}_{j + 1}" for j in range(width)), place.methods)


def coefficient_rows(setting: Setting, prediction: Prediction) -> Iterator[tuple[Value, ...]]:
    """Yield the rows of `COEFFICIENTS`, less the setting's id."""
    terms = setting.terms
    residual_df = setting.n - setting.coefficients
    for method in setting.analysis.method_names:
        quantile = float(special.stdtrit(residual_df if method in EMEES else np.inf, 0.975))
        known = prediction.truth(method), prediction.calculator_se, prediction.target
        for j, (truth, se, aim) in enumerate(zip(*(x.tolist() for x in known), strict=True)):
            arm, term = divmod(j, len(terms))
            yield method, j + 1, arm + 1, terms[term], truth, quantile, se, aim


def arrow_columns(columns: Mapping[str, Array]) -> dict[str, pa.Array]:
    """Convert the columns, with null for NaN, which R reads as NA."""
    return {name: pa.array(column, from_pandas=True) for name, column in columns.items()}


def _methods_by_setting(coefficients: pa.Table) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    columns = (coefficients[name].to_pylist() for name in ("setting_id", "method"))
    for setting_id, method in zip(*columns, strict=True):
        found.setdefault(setting_id, []).append(method)
    return found


def _by_method(rows: pa.Table, names: Iterable[str], methods: int) -> Array:
    """Reshape rows, by replicate and then method, to (methods, names, replicates)."""
    columns = np.array([rows[name].to_numpy() for name in names])
    return np.ascontiguousarray(columns.reshape(len(columns), -1, methods).transpose(2, 0, 1))


def _terms(error: Floats, se: Floats, plain_se: Floats, quantile: Floats) -> FitSums:
    """Return what each fit adds to each sum. One that failed adds 0."""
    fitted = ~np.isnan(error)
    covered, plain_covered = ((abs(error) <= quantile * x).astype(float) for x in (se, plain_se))
    error, se, plain_se = (np.where(fitted, x, 0) for x in (error, se, plain_se))
    both, width = (fitted & fitted[0]).astype(float), 2 * quantile * se
    own, first = error * both, error[0] * both
    with np.errstate(over="ignore"):
        return FitSums(
            fits=fitted.astype(float),
            error=error,
            error2=error**2,
            error4=(error**2) ** 2,
            se=se,
            se2=se**2,
            se4=(se**2) ** 2,
            plain_se=plain_se,
            width=width,
            width2=width**2,
            covered=covered,
            plain_covered=plain_covered,
            pairs=both,
            own=own,
            own2=own**2,
            first=first,
            first2=first**2,
            product=own * first,
        )


def _rates(decisions: Floats) -> dict[str, Array]:
    replicates, failed, rejected, unadjusted = decisions
    rate, mcse = rate_with_mcse(rejected, replicates)
    return {
        "replicates": replicates.astype(np.int64),
        "failed": failed.astype(np.int64),
        "rejection_rate": rate,
        "rejection_rate_unadjusted": rate_with_mcse(unadjusted, replicates)[0],
        "mcse": mcse,
    }


def performance(
    sums: FitSums, covered_mean: Floats, truth: Floats, target: Floats
) -> dict[str, Floats]:
    """Return the columns of `estimates.parquet`. `covered_mean` counts hits on the mean."""
    with np.errstate(all="ignore"):
        fits, mean = sums.fits, FitSums(*np.divide(sums, sums.fits))
        spare = np.where(fits > 1, fits - 1, np.nan)

        def mcse(average: Floats, average_square: Floats) -> Floats:
            return np.sqrt((average_square - average**2).clip(0) / spare)

        def binomial(rate: Floats) -> Floats:
            return np.sqrt(rate * (1 - rate) / fits)

        known = np.where(np.isnan(truth), np.nan, 1)
        divisor = np.where(abs(truth) < ZERO, np.nan, truth)
        estimate, estimate_mcse = mean.error + np.nan_to_num(truth), mcse(mean.error, mean.error2)
        sd, model_se = estimate_mcse * np.sqrt(fits), np.sqrt(mean.se2)
        model_se_mcse = mcse(mean.se2, mean.se4) / (2 * model_se)
        se_ratio = model_se / np.where(sd > 0, sd, np.nan)
        se_ratio_mcse = se_ratio * np.sqrt((model_se_mcse / model_se) ** 2 + 1 / (2 * spare))
        precision, precision_mcse = _relative_precision(sums)
        return {
            "truth": truth,
            "mean": estimate,
            "bias": known * mean.error,
            "bias_mcse": estimate_mcse,
            "sd": sd,
            "sd_mcse": sd / np.sqrt(2 * spare),
            "rmse": known * np.sqrt(mean.error2),
            "mean_se": mean.se,
            "mean_se_mcse": mcse(mean.se, mean.se2),
            "mean_se_unadjusted": mean.plain_se,
            "coverage": known * mean.covered,
            "coverage_mcse": known * binomial(mean.covered),
            "coverage_unadjusted": known * mean.plain_covered,
            "target": target,
            "target_bias": estimate - target,
            "target_bias_mcse": np.where(np.isnan(target), np.nan, estimate_mcse),
            "relative_bias": mean.error / divisor,
            "relative_bias_mcse": estimate_mcse / abs(divisor),
            "mse": known * mean.error2,
            "mse_mcse": known * mcse(mean.error2, mean.error4),
            "model_se": model_se,
            "model_se_mcse": model_se_mcse,
            "relative_se_error": 100 * (se_ratio - 1),
            "relative_se_error_mcse": 100 * se_ratio_mcse,
            "bias_eliminated_coverage": covered_mean / fits,
            "bias_eliminated_coverage_mcse": binomial(covered_mean / fits),
            "interval_width": mean.width,
            "interval_width_mcse": mcse(mean.width, mean.width2),
            "relative_precision": precision,
            "relative_precision_mcse": precision_mcse,
        }


def rate_with_mcse(count: Floats, replicates: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        rate = count / replicates
        return rate, np.sqrt(rate * (1 - rate) / replicates)


def _relative_precision(sums: FitSums) -> tuple[Floats, Floats]:
    """Return 100((SD₁/SD)² − 1), and its MCSE, 200(SD₁/SD)²·√((1 − ρ²)/(R − 1))."""
    pairs = np.where(sums.pairs > 1, sums.pairs, np.nan)
    own = sums.own2 - sums.own * sums.own / pairs
    first = sums.first2 - sums.first * sums.first / pairs
    shared = sums.product - sums.own * sums.first / pairs
    ratio = first / np.where(own > 0, own, np.nan)
    unexplained = 1 - shared * shared / (own * first)
    unexplained[unexplained < 1e-12] = 0  # rounding, where two methods agree; its root would show
    return 100 * (ratio - 1), 200 * ratio * np.sqrt(unexplained / (pairs - 1))
