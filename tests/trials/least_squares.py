"""A user's method for a continuous outcome."""

import numpy as np

import simstudy


class LeastSquares(simstudy.Method):
    def fit(self, rows):
        arm, outcome = rows.frame["arm"].to_numpy(), rows.frame["outcome"].to_numpy()
        effects = [(arm == k)[:, None] * rows.moderators for k in range(1, rows.arms + 1)]
        x, own = np.hstack([rows.controls, *effects]), slice(rows.controls.shape[1], None)
        theta, squares = np.linalg.lstsq(x, outcome)[:2]
        covariance = squares / len(x) * np.linalg.inv(x.T @ x)
        return simstudy.Estimate(theta[own], covariance[own, own])
