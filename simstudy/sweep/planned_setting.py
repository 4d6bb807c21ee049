"""A setting's row of a plan: its id, its n, what it should show, and any warnings.

Planning is many small NumPy calls. They run a third faster if each step is taken for a group of
settings before the next, since the processor then keeps that step's code in its cache.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.roles import METHOD, MODEL, POLICY, ROLES, Role, changed_method_parameters
from ..config.setting_values import SettingValues
from ..design.cautions import cautions
from ..errors import InputError
from ..models.drawing import ReferenceSample
from ..plugins.loading import ModelError
from ..settings.setting import Setting, digest
from ..simulation.batches import replicate_bytes, replicate_seconds
from ..simulation.plugin_checks import check_plugins
from ..sizing.formula import beyond_formula
from ..store.plans import SharesByTime
from ..store.tally import coefficient_rows
from ..theory.prediction import Prediction, predict
from ..values import Value


class PlannedSetting(NamedTuple):
    row: dict[str, Value]
    coefficients: list[tuple[Value, ...]]  # rows of `COEFFICIENTS`


def plan_together(group: Sequence[SettingValues]) -> list[PlannedSetting]:
    """Plan these settings side by side, a step at a time."""
    by_step = itertools.zip_longest(*map(_steps, group))
    return [next(filter(None, own)) for own in zip(*by_step, strict=True)]


def _steps(values: SettingValues) -> Iterator[PlannedSetting | None]:
    """Plan one setting. Each None ends a step, which the rest of its group then take."""
    try:
        setting = values.setting()
        yield None
        with suppress(InputError):  # `check` says whose fault it is
            law = setting.law
            yield None
            law.marginals  # noqa: B018
        yield None
        setting.check()
        check_plugins(setting)
        yield None
        prediction = predict(setting)
        yield None
        row = _marginals(setting)
    except InputError as error:
        yield invalid_setting(values, str(error), fault=isinstance(error, ModelError))
        return
    yield None
    codes = {role: values.code(role) for role in ROLES}
    setting_id = _identify(setting, values, codes)
    row |= {"setting_id": setting_id, "content": _content(setting, values)}
    row |= {role.code_column: code for role, code in codes.items()}
    yield None
    row |= {
        "n": setting.n,
        "predicted_power": prediction.power,
        "true_effects": _source_of_truth(prediction),
        "warnings": " ".join(_warnings(setting, prediction)) or None,
    }
    yield None
    row |= {
        "methods": ",".join(setting.analysis.method_names),
        "tests": ",".join(setting.test_names) or None,
        "seconds": float(replicate_seconds(setting)),
        "trial_bytes": int(replicate_bytes(setting)),
    }
    yield PlannedSetting(row, [(setting_id, *x) for x in coefficient_rows(setting, prediction)])


def _marginals(setting: Setting) -> dict[str, Value]:
    """Return what the trial will have on average, and what the calculator was told of that."""
    marginals, working = setting.marginals, setting.working_curves
    has_events, available = working.kind.has_events, float(working.availability.sum())
    sized_aspn = float(working.baseline @ working.availability) / available
    row: dict[str, Value] = {
        "marginal_aspn": marginals.aspn if has_events else None,
        "marginal_aa": marginals.aa,
        **{f"marginal_ate_{k}": ate for k, ate in enumerate(marginals.ate.tolist(), 1)},
        "marginals": "exact" if marginals.exact else "simulated",
        **{f"share_{k}": share for k, share in enumerate(marginals.arm_shares.tolist())},
        "mean_outcome": marginals.mean_outcome,
        "sized_aspn": sized_aspn if has_events else None,
        "sized_aa": available / len(working.availability),
    }
    if setting.has_policy:
        row["stores_shares"] = setting.truth.arms + 1
        row["shares_by_time"] = SharesByTime.of(marginals).text()
    return row


def _source_of_truth(prediction: Prediction) -> str | None:
    if np.isnan(prediction.beta).all():
        return None
    return "simulated" if prediction.is_estimated else "exact"


def _warnings(setting: Setting, prediction: Prediction) -> Iterator[str]:
    if setting.given_n is None and (cause := beyond_formula(setting)):
        yield (
            f"n is the formula's, which does not allow for {cause}. "
            "`simstudy size` finds the n for this analysis."
        )
    yield from cautions(setting.informed, setting.n)
    if np.isnan(prediction.target).all() and (lacking := _truth_to_state(setting)):
        name = type(setting.model).__name__
        yield f"Bias and coverage are blank, as {name} states no truth. {lacking}"


def _truth_to_state(setting: Setting) -> str | None:
    """Say what a model that draws its own arrays could add, to have its true effects known."""
    if not isinstance(setting.law, ReferenceSample) or setting.analysis.window > 1:
        return None
    if set(setting.terms) & set(setting.example.covariates):
        return (
            "Give it a method true_effects(self, curves, moderators) that returns each arm's "
            "coefficients, or in R return a matrix `true_effects` with the arrays."
        )
    if setting.law.marginals.exact:
        return None
    return (
        "Give it a method marginals(self, curves) that returns the availability and each arm's "
        "mean outcome at each point, or in R return them as `marginals` with the arrays."
    )


def invalid_setting(values: SettingValues, reason: str, fault: bool) -> PlannedSetting:
    """`fault` marks a user's code that broke, as against values that cannot go together."""
    setting_id = digest(values.stated())
    row = {"setting_id": setting_id, "reason": reason, "content": setting_id}
    return PlannedSetting({**row, "seconds": 0.0, "fault": fault}, [])


def _content(setting: Setting, values: SettingValues) -> str:
    """Digest the setting less its seed and its code. A later one with this digest replaces it."""
    parts: list[object] = [setting.content, [Path(x).name for x in MODEL.targets(values)]]
    if values.has_own(POLICY):
        parts.append([Path(x).name for x in POLICY.targets(values)])
    if parameters := changed_method_parameters(values):
        parts.append(parameters)
    return digest(parts)


def _identify(setting: Setting, values: SettingValues, codes: Mapping[Role, str | None]) -> str:
    """Stored results are reused only under the same id."""
    labels = {
        key: value
        for key, value in values.by_key.items()
        if key.startswith(("violation", "factor.")) and value is not None
    }
    parts = [setting.content, values.seed, setting.n, labels, codes[MODEL]]
    if values.has_own(MODEL):
        # A user's model may read a data file, whose edits show here and not in its code.
        marginals = setting.law.marginals
        parts += [array.round(8).tolist() for array in (marginals.availability, marginals.success)]
    if codes[METHOD]:
        parts.append(codes[METHOD])
    if parameters := changed_method_parameters(values):
        parts.append(parameters)
    if setting.has_policy:
        parts.append({POLICY.name: codes[POLICY]})
    if values.has_own(POLICY):
        parts.append(setting.marginals.arm_shares.round(8).tolist())  # it may read a file too
    return digest(parts)
