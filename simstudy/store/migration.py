"""What a run of format 1 lacks, worked out as it is read. Nothing here runs a user's code."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..arrays import Floats
from ..errors import InputError
from ..theory.prediction import predict
from .measures import ZERO
from .plans import Plan
from .tally import PRIMARY, Tally, arrow_columns


def with_targets(plan: Plan) -> Plan:
    coefficients = plan.coefficients
    if "target" in coefficients.column_names:
        return plan
    positions = {x: i for i, x in enumerate(plan.settings["setting_id"].to_pylist())}
    widths = coefficients.group_by("setting_id").aggregate([("coefficient", "max")]).to_pylist()
    targets = {
        row["setting_id"]: _targets(plan, positions[row["setting_id"]], row["coefficient_max"])
        for row in widths
    }
    keys = (coefficients[name].to_pylist() for name in ("setting_id", "coefficient"))
    column = [targets[setting_id][j - 1] for setting_id, j in zip(*keys, strict=True)]
    target = pa.array(column, pa.float64(), from_pandas=True)
    return replace(plan, coefficients=coefficients.append_column("target", target))


def without_replicates(
    settings: pa.Table, estimates: pa.Table, nothing: Tally
) -> tuple[pa.Table, pa.Table]:
    """The estimates and tests that a copied summary allows. `nothing` is its plans' empty tally."""
    blank = nothing.estimates()
    old = {name: estimates[name].to_numpy() for name in ("truth", "mean", "bias_mcse", "rmse")}
    target, truth = (
        blank["target"].to_numpy(),
        np.where(abs(old["truth"]) < ZERO, np.nan, old["truth"]),
    )
    derived = {
        "target_bias": old["mean"] - target,
        "target_bias_mcse": np.where(np.isnan(target), np.nan, old["bias_mcse"]),
        "relative_bias": old["mean"] / truth - 1,
        "relative_bias_mcse": old["bias_mcse"] / abs(truth),
        "mse": old["rmse"] ** 2,
    }
    columns = _columns(blank) | _columns(estimates) | arrow_columns(derived)
    return pa.table(columns), _first_methods_tests(settings, nothing)


def _first_methods_tests(settings: pa.Table, nothing: Tally) -> pa.Table:
    blank = nothing.tests()
    simulated = settings.filter([x in nothing.places for x in settings["setting_id"].to_pylist()])
    first = [nothing.places[x].tests.start for x in simulated["setting_id"].to_pylist()]
    known = _columns(simulated) | {
        "method": blank["method"].take(pa.array(first, pa.int64())),
        "test": pa.repeat(PRIMARY, len(first)),
    }
    return pa.table({name: known[name] for name in blank.column_names})


def _columns(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    return dict(zip(table.column_names, table.columns, strict=True))


def _targets(plan: Plan, position: int, width: int) -> Floats:
    """From the setting if its model is ours. A user's has at most its stored log ATEs."""
    recipe = plan.recipe(position)
    if not recipe.own_code:
        with suppress(InputError):
            return predict(recipe.values.setting()).target
    (row,) = plan.settings.slice(position, 1).to_pylist()
    ates = [row.get(f"marginal_ate_{k + 1}") for k in range(width)]
    is_marginal = None not in ates and row["marginals"] == "exact"
    return np.log(ates) if is_marginal else np.full(width, np.nan)
