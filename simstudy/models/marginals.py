"""What a model implies on average at each decision point."""

from dataclasses import dataclass

from ..arrays import Booleans, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Marginals:
    availability: Floats  # τ(t), (T,)
    success: Floats  # E(Y_t | available, A_t = k), (T, K + 1); column 0 is SPNC(t)
    possible: Booleans  # where each arm can be given, (T, K + 1)
    exact: bool = True

    @property
    def aa(self) -> float:
        return float(self.availability.mean())

    @property
    def aspn(self) -> float:
        return float(self.availability @ self.success[:, 0] / self.availability.sum())

    @property
    def ate(self) -> Floats:
        """Each arm's relative risk, over the points at which it can be given."""
        given = self.availability[:, None] * self.possible[:, 1:]
        return (given * self.success[:, 1:]).sum(axis=0) / (self.success[:, 0] @ given)

    def __repr__(self) -> str:
        ate = ", ".join(f"{x:.4g}" for x in self.ate)
        source = "exact" if self.exact else "estimated by simulation"
        return f"ASPN {self.aspn:.4g}, AA {self.aa:.4g}, ATE {ate} ({source})"
