"""One setting's rows in a plan: its identity, its n and what it should show."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special

from ..config.keys import TARGETS
from ..config.resolve import build_setting
from ..engine.cost import replicate_seconds
from ..engine.prediction import Prediction, predict
from ..engine.setting import Setting, digest
from ..errors import InputError
from ..models.plugins import BUILT_IN, ModelError, load_plugin
from ..planning.calculator import cautions

Values = Mapping[str, Any]
COEFFICIENTS = pa.schema(
    {"setting_id": pa.string(), "method": pa.string(), "coefficient": pa.int64()}
    | {"arm": pa.int64(), "term": pa.string()}
    | dict.fromkeys(("truth", "quantile", "calculator_se"), pa.float64())
)


class Planned(NamedTuple):
    row: dict[str, Any]
    coefficients: list[tuple[Any, ...]]  # rows of `COEFFICIENTS`


def size_setting(values: Values) -> Planned:
    try:
        setting = build_setting(values)
        setting.check()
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
        "warnings": " ".join(cautions(setting.informed, setting.n)) or None,
        "content": digest([setting.content, [Path(x).name for x in values[TARGETS]]]),
        "code": model_code(values),
        "seconds": float(replicate_seconds(setting)),
    }
    return Planned(row, [(setting_id, *rest) for rest in _coefficients(setting, prediction)])


def invalid_setting(values: Values, reason: str, fault: bool) -> Planned:
    """`fault` marks a model that broke, as against values that cannot go together."""
    setting_id = digest({key: value for key, value in values.items() if key != TARGETS})
    row = {"setting_id": setting_id, "reason": reason, "content": setting_id}
    return Planned(row | {"seconds": 0.0, "fault": fault}, [])


def model_code(values: Values) -> str:
    return "+".join(load_plugin(target).code for target in values[TARGETS])


def is_built_in(values: Values) -> bool:
    return all(target.startswith(BUILT_IN) for target in values[TARGETS])


def _identify(setting: Setting, values: Values) -> str:
    """Stored results are reused only under the same id."""
    labels = {
        key: value
        for key, value in values.items()
        if key.startswith(("violation", "factor.")) and value is not None
    }
    parts = [setting.content, values["seed"], setting.n, labels, model_code(values)]
    if not is_built_in(values):
        # A user's model may read a data file, whose edits show here and not in its code.
        marginals = setting.law.marginals
        parts += [array.round(8).tolist() for array in (marginals.availability, marginals.success)]
    return digest(parts)


def _coefficients(setting: Setting, prediction: Prediction) -> Iterator[tuple[Any, ...]]:
    beta, terms = prediction.beta.tolist(), setting.terms
    residual_df = setting.n - setting.test.controls - len(beta)
    for method in setting.analysis.methods:
        quantile = special.stdtrit(residual_df if method == "emee" else np.inf, 0.975)
        for j, (truth, se) in enumerate(zip(beta, prediction.calculator_se.tolist(), strict=True)):
            arm, term = divmod(j, len(terms))
            yield method, j + 1, arm + 1, terms[term], truth, float(quantile), se
