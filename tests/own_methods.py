"""Methods as users would write them."""

import numpy as np
import statsmodels.api as sm

import simstudy


class Pooled(simstudy.Method):
    """Log ratios of the arms' success rates, as if every row were another person."""

    def fit(self, rows):
        arm, outcome = rows.frame["arm"].to_numpy(), rows.frame["outcome"].to_numpy()
        trials, successes = np.bincount(arm), np.bincount(arm, outcome)
        log_rate, variance = np.log(successes / trials), 1 / successes - 1 / trials
        return simstudy.Estimate(log_rate[1:] - log_rate[0], np.diag(variance[1:]) + variance[0])


class Poisson(simstudy.Method):
    def fit(self, rows):
        arms = [rows.moderators * (rows.frame[["arm"]].to_numpy() == k) for k in (1, 2)]
        model = sm.GLM(
            rows.frame["outcome"], np.hstack([rows.controls, *arms]), sm.families.Poisson()
        )
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": rows.frame["id"]})
        q, people = rows.controls.shape[1], rows.frame["id"].nunique()
        return simstudy.Estimate(fit.params[q:], fit.cov_params().iloc[q:, q:], df=people - 1)


class Jittered(Pooled):
    def fit(self, rows):
        estimate = super().fit(rows)
        noise = rows.rng.normal(0, 0.01, rows.arms)
        return simstudy.Estimate(estimate.coefficients + noise, estimate.covariance)
