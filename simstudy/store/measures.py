"""The performance measures of Morris, White and Crowther (2019), from sums over fits.

The Monte Carlo standard errors of a standard deviation, and of ratios with one, take the
estimates to be normal.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats

ZERO = 1e-8  # a truth this small is 0, but for rounding in the equation that gave it


class FitSums(NamedTuple):
    """Each term summed over the fits that did not fail. A trailing digit is a power."""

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


def performance(
    sums: FitSums, covered_mean: Floats, truth: Floats, target: Floats
) -> dict[str, Floats]:
    """The columns of `estimates.parquet`. `covered_mean` counts intervals that hold the mean."""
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
    """100((SD₁/SD)² − 1), and 200(SD₁/SD)²·√((1 − ρ²)/(R − 1))."""
    pairs = np.where(sums.pairs > 1, sums.pairs, np.nan)
    own = sums.own2 - sums.own * sums.own / pairs
    first = sums.first2 - sums.first * sums.first / pairs
    shared = sums.product - sums.own * sums.first / pairs
    ratio = first / np.where(own > 0, own, np.nan)
    unexplained = 1 - shared * shared / (own * first)
    unexplained[unexplained < 1e-12] = 0  # rounding, where two methods agree; its root would show
    return 100 * (ratio - 1), 200 * ratio * np.sqrt(unexplained / (pairs - 1))
