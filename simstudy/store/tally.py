"""Running sums over replicates, and the performance measures that follow from them.

The Monte Carlo standard errors are the usual ones for a mean, a proportion and, taking the
estimates to be normal, a standard deviation.
"""

import numpy as np
import pyarrow as pa

from ..arrays import Floats


class Tally:
    """Sums for each row of a coefficients table, whose rows run by setting, then method."""

    def __init__(self, coefficients: pa.Table) -> None:
        self.coefficients = coefficients
        self.truth = coefficients["truth"].to_numpy()
        self.quantile = coefficients["quantile"].to_numpy()
        self.rows: dict[str, range] = {}
        for row, setting_id in enumerate(coefficients["setting_id"].to_pylist()):
            self.rows[setting_id] = range(self.rows.get(setting_id, [row])[0], row + 1)
        self.sums = np.zeros((len(coefficients), 11))

    def add(self, setting_id: str, table: pa.Table, methods: int) -> None:
        """Count some of a setting's replicates, each with a row for each method."""
        rows = slice(self.rows[setting_id].start, self.rows[setting_id].stop)
        width = (rows.stop - rows.start) // methods

        def by_coefficient(*names: str) -> Floats:
            """Shape (methods × coefficients, replicates)."""
            columns = [table[x.format(j + 1)].to_numpy() for x in names for j in range(width)]
            return (
                np.reshape(columns, (width, -1, methods))
                .transpose(2, 0, 1)
                .reshape(methods * width, -1)
            )

        estimate, se, plain_se = map(by_coefficient, ("estimate_{}", "se_{}", "se_unadjusted_{}"))
        distance = abs(estimate - self.truth[rows, None]) / self.quantile[rows, None]
        terms = [
            np.ones_like(estimate),
            np.isnan(estimate),
            by_coefficient("rejected"),
            by_coefficient("rejected_unadjusted"),
            *(estimate, estimate**2, se, se**2, plain_se, distance <= se, distance <= plain_se),
        ]
        self.sums[rows] += np.nansum(terms, axis=2).T

    def rejections(self, setting_ids: list[str]) -> dict[str, Floats]:
        """The summary's counts and rates, from each setting's first method."""
        first = [self.rows.get(setting_id, [-1])[0] for setting_id in setting_ids]
        count, failed, rejected, unadjusted = np.vstack([self.sums[:, :4], np.zeros(4)])[first].T
        with np.errstate(invalid="ignore"):
            rate = rejected / count
            return {
                "replicates": count.astype(int),
                "failed": failed.astype(int),
                "rejection_rate": rate,
                "rejection_rate_unadjusted": unadjusted / count,
                "mcse": np.sqrt(rate * (1 - rate) / count),
            }

    def estimates(self) -> pa.Table:
        """The rows of `estimates.parquet`. They describe the fits that did not fail."""
        count, failed = self.sums[:, :2].T
        fits = count - failed
        with np.errstate(all="ignore"):
            mean, square, se, se_square, plain_se, *covered = self.sums[:, 4:].T / fits
            coverage, plain_coverage = np.where(np.isnan(self.truth), np.nan, covered)
            spare = np.where(fits > 1, fits - 1, np.nan)
            variance = (square - mean**2).clip(0)
            sd = np.sqrt(variance * fits / spare)
            measures = {
                "replicates": fits.astype(int),
                "failed": failed.astype(int),
                "truth": self.truth,
                "mean": mean,
                "bias": mean - self.truth,
                "bias_mcse": sd / np.sqrt(fits),
                "sd": sd,
                "sd_mcse": sd / np.sqrt(2 * spare),
                "rmse": np.sqrt(variance + (mean - self.truth) ** 2),
                "mean_se": se,
                "mean_se_mcse": np.sqrt((se_square - se**2).clip(0) / spare),
                "mean_se_unadjusted": plain_se,
                "coverage": coverage,
                "coverage_mcse": np.sqrt(coverage * (1 - coverage) / fits),
                "coverage_unadjusted": plain_coverage,
            }
        names = ("setting_id", "method", "coefficient", "arm", "term")
        return pa.table(
            {name: self.coefficients[name] for name in names}
            | {name: pa.array(column, from_pandas=True) for name, column in measures.items()}
            | {"calculator_se": self.coefficients["calculator_se"]}
        )
