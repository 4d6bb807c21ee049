"""The two studies of real trials show what their pages say."""

import numpy as np

import simstudy

QUICK = ["workers=1", "report=false"]


def test_real_world_starts_from_the_formulas_n_and_each_addition_costs_more(tmp_path):
    words = ["study=real_world", "hypothesis=alternative", "replicates=1", *QUICK]
    summary = simstudy.run(words, out=tmp_path / "run").summary.set_index("factor.complication")
    ideal = simstudy.Design(28, [2, 1, 1], ate=[1.3, 1.5], aspn=0.1, contrast="any_effect")
    assert set(summary["n"]) == {simstudy.sample_size(ideal).n}
    assert set(summary["status"]) == {"done"}
    power = summary["predicted_power"]
    order = ["None", "30% drop out", "The five above together", "Everything together"]
    assert power[order].is_monotonic_decreasing


def test_per_decision_weights_gain_nothing_at_one_point_and_much_at_four(tmp_path):
    words = ["study=windows", "design.aspn=0.15", "analysis.window=1,4", "replicates=300", *QUICK]
    rows = simstudy.run(words, out=tmp_path / "run").estimates
    rows = rows[rows["method"] == "emee_per_decision"]
    gain, mcse = rows["relative_precision"].to_numpy(), rows["relative_precision_mcse"].to_numpy()
    assert np.allclose(gain[:2], 0, atol=1e-6)
    assert (gain[2:] > 2 * mcse[2:]).all()
