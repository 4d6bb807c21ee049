"""What a model implies on average at each decision point."""

from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Marginals:
    availability: Floats  # τ(t), (T,)
    success: Floats  # E(Y_t | available, A_t = k), (T, K + 1); column 0 is SPNC(t)
    exact: bool = True

    @property
    def aa(self) -> float:
        return float(self.availability.mean())

    @property
    def aspn(self) -> float:
        return float(self.availability @ self.success[:, 0] / self.availability.sum())

    @property
    def ate(self) -> Floats:
        totals = self.availability @ self.success
        return totals[1:] / totals[0]

    def __repr__(self) -> str:
        ate = ", ".join(f"{x:.4g}" for x in self.ate)
        source = "exact" if self.exact else "estimated by simulation"
        return f"ASPN {self.aspn:.4g}, AA {self.aa:.4g}, ATE {ate} ({source})"
