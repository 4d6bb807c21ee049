"""One setting's rows in a plan: its identity, its n and what it should show."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special

from ..config.setting_values import SettingValues
from ..design.cautions import cautions
from ..errors import InputError
from ..estimators.method import EMEES
from ..plugins.loading import ModelError
from ..settings.setting import Setting, digest
from ..simulation.batches import replicate_seconds
from ..simulation.plugin_checks import check_plugins
from ..sizing.formula import beyond_formula
from ..theory.prediction import Prediction, predict
from ..values import Value

COEFFICIENTS = pa.schema(
    {"setting_id": pa.string(), "method": pa.string(), "coefficient": pa.int64()}
    | {"arm": pa.int64(), "term": pa.string()}
    | dict.fromkeys(("truth", "quantile", "calculator_se", "target"), pa.float64())
)


class Planned(NamedTuple):
    row: dict[str, Value]
    coefficients: list[tuple[Value, ...]]  # rows of `COEFFICIENTS`


def size_setting(values: SettingValues) -> Planned:
    try:
        setting = values.setting()
        setting.check()
        check_plugins(setting)
        prediction = predict(setting)
    except InputError as error:
        return invalid_setting(values, str(error), fault=isinstance(error, ModelError))
    setting_id = _identify(setting, values)
    marginals, working = setting.law.marginals, setting.working_curves
    row = {
        "setting_id": setting_id,
        "n": setting.n,
        "predicted_power": prediction.power,
        "marginal_aspn": marginals.aspn,
        "marginal_aa": marginals.aa,
        **{f"marginal_ate_{k}": ate for k, ate in enumerate(marginals.ate.tolist(), 1)},
        "marginals": "exact" if marginals.exact else "simulated",
        "sized_aspn": float(working.baseline @ working.availability / working.availability.sum()),
        "sized_aa": float(working.availability.mean()),
        "warnings": " ".join(_warnings(setting)) or None,
        "content": digest([setting.content, [Path(x).name for x in values.model_targets]]),
        "code": values.model_code,
        "method_code": values.method_code,
        "methods": ",".join(setting.analysis.method_names),
        "own_method": bool(values.method_targets),
        "tests": ",".join(setting.test_names) or None,
        "seconds": float(replicate_seconds(setting)),
    }
    return Planned(row, [(setting_id, *rest) for rest in coefficient_rows(setting, prediction)])


def _warnings(setting: Setting) -> Iterator[str]:
    if setting.given_n is None and (cause := beyond_formula(setting)):
        yield (
            f"n is the formula's, which does not allow for {cause}. "
            "`simstudy size` finds the n for this analysis."
        )
    yield from cautions(setting.informed, setting.n)


def invalid_setting(values: SettingValues, reason: str, fault: bool) -> Planned:
    """`fault` marks a user's code that broke, as against values that cannot go together."""
    setting_id = digest(values.stated())
    row = {"setting_id": setting_id, "reason": reason, "content": setting_id}
    return Planned({**row, "seconds": 0.0, "fault": fault}, [])


def coefficient_rows(setting: Setting, prediction: Prediction) -> Iterator[tuple[Value, ...]]:
    """The rows of `COEFFICIENTS`, less the setting's id."""
    terms = setting.terms
    residual_df = setting.n - setting.coefficients
    for method in setting.analysis.method_names:
        quantile = float(special.stdtrit(residual_df if method in EMEES else np.inf, 0.975))
        known = prediction.truth(method), prediction.calculator_se, prediction.target
        for j, (truth, se, aim) in enumerate(zip(*(x.tolist() for x in known), strict=True)):
            arm, term = divmod(j, len(terms))
            yield method, j + 1, arm + 1, terms[term], truth, quantile, se, aim


def _identify(setting: Setting, values: SettingValues) -> str:
    """Stored results are reused only under the same id."""
    labels = {
        key: value
        for key, value in values.by_key.items()
        if key.startswith(("violation", "factor.")) and value is not None
    }
    parts = [setting.content, values.seed, setting.n, labels, values.model_code]
    if values.has_own_model:
        # A user's model may read a data file, whose edits show here and not in its code.
        marginals = setting.law.marginals
        parts += [array.round(8).tolist() for array in (marginals.availability, marginals.success)]
    if values.method_targets:
        parts.append(values.method_code)
    return digest(parts)
