"""A user's model, the neighbour that it imports, and a user's method, as files."""

FILES = {
    "tiring.py": "RATE = 0.9\n",
    "fatigue.py": """\
import simstudy
from tiring import RATE


class Fatigue(simstudy.ChainModel):
    def success(self, now, previous):
        return now.success * RATE ** (previous.arm > 0)
""",
    # Its df changes from trial to trial, and it fails on about a third of them.
    "crude.py": """\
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
""",
}


def write_files(folder):
    folder.mkdir(exist_ok=True)
    for name, code in FILES.items():
        (folder / name).write_text(code)
