"""Test H0: (L ⊗ I_p) β = 0 by Wald's statistic and the paper's scaled F, alone or in a family."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Booleans, Floats


def independent_rows(matrix: Floats) -> Floats:
    """Return an orthonormal basis of the matrix's row space: a redundant row changes no test."""
    _, singular, directions = np.linalg.svd(matrix, full_matrices=False)
    return directions[singular > 1e-10 * singular[0]]


def expand_contrast(contrast: Floats, terms: int) -> Floats:
    """Return L̃ = L ⊗ I_p, shape (l, Kp), with full row rank l, from L (v, K)."""
    return np.kron(independent_rows(contrast), np.eye(terms)).astype(float)


def wald_statistic(contrast: Floats, beta: Floats, variance: Floats) -> float:
    """Return (L̃β)ᵀ (L̃ V L̃ᵀ)⁻¹ (L̃β), for L̃ (l, Kp) of full row rank and V (Kp, Kp)."""
    gap = contrast @ beta
    return float(gap @ np.linalg.solve(contrast @ variance @ contrast.T, gap))


@dataclass(frozen=True)
class ScaledF:
    """(n − q − l) / (l (n − q − 1)) times the Wald statistic follows F(l, n − q − l)."""

    people: int  # n
    controls: int  # q
    rank: int  # l

    @property
    def residual_df(self) -> int:
        return self.people - self.controls - self.rank

    @property
    def scale(self) -> float:
        return self.residual_df / (self.rank * (self.people - self.controls - 1))

    def critical_value(self, significance: float) -> float:
        """Return the Wald statistic above which the test rejects."""
        return self._quantile(significance) / self.scale

    def p_value(self, statistic: float) -> float:
        return float(special.fdtrc(self.rank, self.residual_df, self.scale * statistic))

    def p_values(self, statistics: Floats) -> Floats:
        return special.fdtrc(self.rank, self.residual_df, self.scale * statistics)

    def power(self, noncentrality: float, significance: float) -> float:
        """Return P(F(l, n − q − l; λ) exceeds the critical value)."""
        if noncentrality < 1e-12:
            return significance
        miss = special.ncfdtr(
            self.rank, self.residual_df, noncentrality, self._quantile(significance)
        )
        # SciPy gives NaN where the chance of a miss underflows.
        return 1.0 if np.isnan(miss) and noncentrality > 100 else float(1 - miss)

    def _quantile(self, significance: float) -> float:
        return float(special.fdtri(self.rank, self.residual_df, 1 - significance))


def wald_p_values(statistic: Floats, rank: int, df: Floats) -> Floats:
    """Refer the statistic over l to F(l, df), or the statistic to χ² if df is infinite."""
    by_f = special.fdtrc(rank, np.where(np.isinf(df), 1, df), statistic / rank)
    return np.where(np.isinf(df), special.chdtrc(rank, statistic), by_f)


MULTIPLICITY = ("none", "holm", "bonferroni")


def rejections(p_values: Floats, significance: float, multiplicity: str) -> Booleans:
    """Decide from p-values with a row a trial and a column a hypothesis. NaN never rejects."""
    count = p_values.shape[1]
    if multiplicity != "holm":
        return p_values < significance / (count if multiplicity == "bonferroni" else 1)
    # Holm: the k-th smallest is held to α/(m − k + 1), until one of them fails.
    order = p_values.argsort(axis=1)
    passes = np.take_along_axis(p_values, order, axis=1) < significance / np.arange(count, 0, -1)
    return np.take_along_axis(np.logical_and.accumulate(passes, axis=1), order.argsort(axis=1), 1)
