"""Compare what the engine stores with the plain estimators' fits of the same trials."""

import numpy as np

from simstudy import Design
from simstudy.design.analysis import READERS, Analysis
from simstudy.generative_models.gm0 import Independent
from simstudy.settings.setting import Setting
from simstudy.simulation.fitting import Fits, fit_trial
from simstudy.simulation.replicates import as_columns, simulate_replicates
from simstudy.simulation.streams import drawn_trials


def setting_of(n, points, model=None, knows="nothing", randomization=(2, 1, 1), **keys):
    """`keys` are the design's and the analysis's."""
    analysis = Analysis.of(**{key: keys.pop(key) for key in READERS if key in keys})
    ate = np.linspace(1.1, 1.4, np.shape(randomization)[-1] - 1)
    design = Design(points, randomization, **{"ate": ate, "aspn": 0.3, "aa": 0.7} | keys)
    return Setting(design, design, model or Independent(), knows, given_n=n, analysis=analysis)


def check_against_plain(setting, replicates, rtol=1e-7):
    """Gives each fit's reason for failing, or None."""
    trials = drawn_trials(setting, 1, 0, replicates)
    fits = Fits.joined(fit_trial(setting, trial, 1, r) for r, trial in enumerate(trials))
    plain, stored = as_columns(setting, fits, 0), simulate_replicates(setting, 1, 0, replicates)
    assert list(stored) == list(plain)
    np.testing.assert_array_equal(stored.pop("failure"), fits.failure)
    for name, values in stored.items():
        np.testing.assert_allclose(values, plain[name], rtol=rtol, atol=1e-9, err_msg=name)
    assert not stored["rejected"][fits.failure.astype(bool)].any()
    return fits.failure
