"""Monte Carlo intervals for a share of replicates."""

import numpy as np
from scipy import special

from simstudy.arrays import Floats


def exact_interval(
    rate: Floats | float, trials: Floats | float, risk: float = 0.05
) -> tuple[Floats, Floats]:
    """Clopper and Pearson's interval, which stays honest with few replicates."""
    hits, misses = rate * trials, (1 - rate) * trials
    low = np.where(hits > 0, special.betaincinv(hits, misses + 1, risk / 2), 0)
    return low, np.where(misses > 0, 1 - special.betaincinv(misses, hits + 1, risk / 2), 1)
