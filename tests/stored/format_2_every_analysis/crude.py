import numpy as np
import simstudy


class Crude(simstudy.Method):
    def fit(self, rows):
        successes = np.bincount(rows.frame["arm"], rows.frame["outcome"])
        points = np.bincount(rows.frame["arm"])
        if successes[0] % 3 == 0:
            raise ValueError("a multiple of three")
        log_rate, variance = np.log(successes / points), 1 / successes - 1 / points
        covariance = np.diag(variance[1:]) + variance[0]
        return simstudy.Estimate(log_rate[1:] - log_rate[0], covariance, df=3 + points[0] % 5)
