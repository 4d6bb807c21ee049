from dataclasses import replace

import numpy as np
import pytest

from simstudy import Design
from simstudy.settings.setting import Setting
from simstudy.simulation.keywords import default_model
from simstudy.simulation.rate import Rate
from simstudy.sizing.large_sample import n_reaching, power_at
from simstudy.sizing.search import Search
from simstudy.theory.prediction import predict

PLAIN = Design(30, [1, 1, 1], ate=[1.2, 1.6], aspn=0.2)


@pytest.mark.parametrize("aspn", [0.4, 0.2, 0.02])
def test_the_interval_for_n_covers_a_known_answer(aspn):
    design = replace(PLAIN, aspn=aspn)
    planned, rng = Setting(design, design, default_model()), np.random.default_rng(1)
    predicted = predict(planned).noncentrality / 2

    def true(n):
        return 0.9 * predicted * (1 - 2 / n)

    def draw(n):
        return Rate(rng.binomial(2500, power_at(planned, n, true(n))), 2500)

    answer, covered = n_reaching(planned, true), 0
    for _ in range(60):
        search = Search(planned, predicted, 10**5, {planned.n: draw(planned.n)})
        while n := search.next_size(2500):
            search.add(n, draw(n))
        low, high = search.result().interval
        covered += low <= answer <= high
        assert high - low <= 0.1 * answer + 1
    assert covered >= 52  # 57 expected, less three standard errors
