"""With NUMBA_DISABLE_JIT=1 the kernel runs as plain Python, for debugging, to the same results."""

import os
import pickle
import subprocess
import sys

import numpy as np

from against_plain import setting_of
from simstudy.generative_models.covariate import Covariate
from simstudy.generative_models.dropout import Dropout
from simstudy.generative_models.gm_sc import SerialCorrelation
from simstudy.generative_models.heterogeneous import Heterogeneous
from simstudy.generative_models.missing import Missing
from simstudy.simulation.replicates import simulate_replicates

SIMULATE = """
import pickle, sys
from simstudy.simulation.replicates import simulate_replicates
settings = pickle.load(sys.stdin.buffer)
pickle.dump([simulate_replicates(x, 1, 0, count) for x, count in settings], sys.stdout.buffer)
"""
METHODS = ["emee", "emee_per_decision", "gee_independence", "gee_exchangeable"]


def test_every_path_gives_what_it_gives_compiled():
    traits = Covariate(adaptive=True) + Dropout() + Heterogeneous() + Missing()
    settings = [
        (setting_of(20, 8, SerialCorrelation()), 2),
        (setting_of(20, 8, effect_shape="linear", baseline_shape="linear"), 2),
        (setting_of(30, 8, randomization=[1] * 6), 1),
        (setting_of(30, 8, traits, aspn=0.2, window=2, methods=METHODS[:2]), 2),
        (setting_of(30, 8, traits, aspn=0.2, controls="z + time", methods=METHODS), 2),
        (setting_of(30, 8, traits, aspn=0.2, moderators="z", numerator="estimate"), 2),
        # These fail in every way, and some have no rows at all.
        (setting_of(5, 3, aspn=0.5, aa=0.6, randomization=[1, 1], methods=METHODS), 30),
        (setting_of(5, 2, aa=0.1, numerator="estimate", methods=METHODS), 10),
    ]
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", SIMULATE],
        input=pickle.dumps(settings),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        check=False,
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")
    for (setting, count), plain in zip(settings, pickle.loads(done.stdout), strict=True):
        compiled = simulate_replicates(setting, 1, 0, count)
        np.testing.assert_array_equal(plain.pop("failure"), compiled["failure"])
        for name, values in plain.items():
            np.testing.assert_allclose(values, compiled[name], rtol=1e-6, atol=1e-9, err_msg=name)
