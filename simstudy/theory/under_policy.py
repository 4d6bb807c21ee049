"""Work out the rows that one person is expected to give an analysis, under a policy.

The weights undo the policy's choice of arm. So it changes only how often each situation arises,
and the model's own rows are scaled to that. No variance follows, and so no power.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..models.exact import ExactLaw
from ..settings.setting import Setting
from .expected_rows import ExpectedRows, Window, reciprocal

NEARLY_ALWAYS = 1 - 1e-12


def rows_under_policy(
    setting: Setting, window: Window, kept: Floats, complete: bool
) -> ExpectedRows:
    """Return the rows by situation, before the share `kept` of them is taken."""
    marginals, law = setting.marginals, setting.policy_law.model
    if complete and window.length == 1 and kept.size == len(kept):
        return ExpectedRows.of_marginals(marginals, marginals.shares)
    # A cap can lead to states that the model alone never reaches.
    law = replace(law, rules=replace(law.rules, available=law.rules.available * NEARLY_ALWAYS))
    rows = ExpectedRows.of(law, window, complete)
    without = ExpectedRows.of(law, Window(), complete=True).count
    assert marginals.flow is not None
    under = np.zeros(without.shape)
    under[:, : marginals.flow.rows.shape[1]] = marginals.flow.rows
    often = under.sum(axis=3, keepdims=True) * reciprocal(without.sum(axis=3, keepdims=True))
    if _is_unmoved(setting) and not _rests_on_history(setting):
        often = np.ones(often.shape)
    counted = rows.count * under * reciprocal(without)
    return ExpectedRows(rows.weight * often, rows.events * often, counted)


def is_exact_under_policy(setting: Setting) -> bool:
    """Tell whether the limit and the target that follow from those rows are exact."""
    marginals, law, analysis = setting.marginals, setting.policy_law.model, setting.analysis
    if not marginals.exact or (analysis.numerator == "estimate" and not marginals.exact_shares):
        return False
    looks_back = _rests_on_history(setting)
    if analysis.window > 1:
        return _is_unmoved(setting) and law.is_complete and not looks_back
    if marginals.exact_shares and _has_one_kind(law):
        return True
    is_of_time = law.is_complete and not any(setting.formulas)
    return not looks_back and (_is_unmoved(setting) or is_of_time)


def _rests_on_history(setting: Setting) -> bool:
    """Tell whether β depends on a lag. A control's matters only if rows or numerators vary."""
    moderators, controls = (
        x is not None and any(steps != {0} for steps in x.formula.lags.values())
        for x in setting.formulas
    )
    is_constant = (
        setting.analysis.numerator != "estimate" and not np.ptp(setting.numerator, 0).any()
    )
    return moderators or (controls and not (is_constant and setting.law.is_complete))


def _is_unmoved(setting: Setting) -> bool:
    """Tell whether the policy leaves availability and each arm's mean outcome as they were."""
    under, without = setting.marginals, setting.law.marginals
    pairs = (under.availability, without.availability), (under.success, without.success)
    return all(np.allclose(a, b, rtol=0, atol=1e-10) for a, b in pairs)


def _has_one_kind(law: ExactLaw) -> bool:
    return not any(law.rules.traits.spreads or ())
