"""The reference trials, and their fit."""

import pandas as pd
from numpy.testing import assert_allclose

import simstudy
from conftest import REFERENCE

ROLES = {"id": "id", "time": "day", "treatment": "arm", "outcome": "y"}
ROLES |= {"probability": "prob", "availability": "available"}


def trial(name):
    return pd.read_csv(REFERENCE / "fits" / f"{name}.csv")


def fit(data, **options):
    return simstudy.emee(data, **ROLES | options)


def assert_same(one, other):
    assert_allclose(one.estimate.beta, other.estimate.beta, atol=1e-8)
    assert_allclose(one.estimate.variance, other.estimate.variance, atol=1e-8)
