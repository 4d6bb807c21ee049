"""Table 2 of the paper, from the Drink Less trial (Bell et al. 2023, https://osf.io/w3szp)."""

from os import PathLike

import pandas as pd

from ..readers.reader import read_trial
from .analyse import emee
from .fit import Fit

_TIME = "I(days_since_download - 1)"
_CONTROLS = f"{_TIME} + age + gender + C(employment_type) + lag(primary_outcome)"
_COLUMNS = ["model", "quantity", "estimate", "se", "lower", "upper", "p_value"]
_ARMS, _DIFFERENCE = ("arm 1", "arm 2"), "arm 2 - arm 1"


def table_two(path: str | PathLike[str]) -> pd.DataFrame:
    """Fit its 18 rows from `FINAL Dataset_A.rds`. Arm 1 is the new messages, 2 the standard."""
    data = read_trial(path)
    models = {"marginal": _marginal(data), "time": _by_time(data), "audit": _by_audit(data)}
    tables = [table.assign(model=model) for model, table in models.items()]
    return pd.concat(tables, ignore_index=True)[_COLUMNS]


def fit_drink_less(data: pd.DataFrame, moderators: str = "1", audit: str = "AUDIT_score") -> Fit:
    return emee(
        data,
        id="ID",
        time="days_since_download",
        treatment="subversion",
        reference="Z",
        outcome="primary_outcome",
        probability="prob_B",
        moderators=moderators,
        controls=f"{_CONTROLS} + {audit}",
    )


def _marginal(data: pd.DataFrame) -> pd.DataFrame:
    fit = fit_drink_less(data)
    return pd.concat([fit.table(), fit.differences()]).assign(quantity=[*_ARMS, _DIFFERENCE])


def _by_time(data: pd.DataFrame) -> pd.DataFrame:
    fit = fit_drink_less(data, moderators=_TIME)
    names = [f"{arm} {term}" for arm in (*_ARMS, _DIFFERENCE) for term in ("intercept", "slope")]
    return pd.concat([fit.table(), fit.differences()]).assign(quantity=names)


def _by_audit(data: pd.DataFrame) -> pd.DataFrame:
    # Only an .rds file keeps the groups' order, and the rows below are named by position.
    rising = data.sort_values("AUDIT_score")["AUDIT_score_cat"].dropna().unique().tolist()
    data = data.assign(AUDIT_score_cat=pd.Categorical(data["AUDIT_score_cat"], rising))
    fit = fit_drink_less(data, moderators="AUDIT_score_cat", audit="AUDIT_score_cat")
    table = fit.effects("AUDIT_score_cat")
    # The hazardous group's effects are the intercepts, which have a coefficient's t.
    table.iloc[[0, 3], 2:] = fit.table().iloc[[0, 3], 2:].to_numpy()
    groups = ("hazardous", "harmful", "dependent")
    return table.assign(quantity=[f"{arm} {g}" for arm in (*_ARMS, _DIFFERENCE) for g in groups])
