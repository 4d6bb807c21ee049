"""A method's parameters, for each way that a class may state them."""

from dataclasses import dataclass

import pytest

import simstudy
from simstudy.estimators.calling import build_method, method_parameters


class ByAttributes(simstudy.Method):
    draws = 10
    penalty = 0.5


class ByInit(simstudy.Method):
    tolerance = 1e-8

    def __init__(self, draws=10, penalty=0.5):
        self.draws, self.penalty = draws, penalty


@dataclass(frozen=True)
class ByFields(simstudy.Method):
    draws: int = 10
    penalty: float = 0.5


@pytest.mark.parametrize("example", [ByAttributes, ByAttributes(), ByInit, ByFields])
def test_a_method_takes_the_parameters_that_it_has(example):
    assert method_parameters(example) == {"draws": 10, "penalty": 0.5}
    method = build_method(example, {"draws": 20.0, "other": 1})
    assert (method.draws, type(method.draws), method.penalty) == (20, int, 0.5)
    assert method_parameters(example)["draws"] == 10


def test_an_object_that_made_itself_is_left_as_it_is():
    method = ByInit(draws=3)
    assert build_method(method, {"draws": 20.0}) is method


def test_a_wrong_parameter_is_refused():
    with pytest.raises(simstudy.InputError, match="Did you mean penalty"):
        ByAttributes(penality=1)
    with pytest.raises(simstudy.InputError, match="takes numbers, not true"):
        ByAttributes(penalty=True)
