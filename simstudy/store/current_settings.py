"""Which of a run's settings still stand, when several commands have written to its folder."""

from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from ..estimators.method import METHODS
from .plans import Plan, texts
from .tables import stack

Versions = frozenset[tuple[str, str]]  # each model and user's method, with the digest of its code


def standing(plans: Sequence[Plan], stored: Collection[str]) -> list[Plan]:
    """The last command's plan, then what the earlier ones have stored and later ones left alone.

    A setting gives way if it is there again, perhaps reseeded, or if its code has been edited.
    """
    kept = [plans[0]]
    for plan in plans[1:]:
        newer = stack(x.settings for x in kept)
        old = plan.among(stored)
        for name in ("setting_id", "content"):
            old = old.filter(~pc.field(name).isin(newer[name]))
        current = frozenset().union(*_versions(newer))
        names = {name for name, _ in current}
        ids = [
            setting_id
            for setting_id, own in zip(old["setting_id"].to_pylist(), _versions(old), strict=True)
            if not any(name in names for name, _ in own - current)
        ]
        if ids:
            kept.append(plan.only(ids))
    return kept


def _versions(settings: pa.Table) -> Iterator[Versions]:
    return map(
        _of_setting, *(texts(settings, x) for x in ("model", "code", "methods", "method_code"))
    )


@lru_cache(maxsize=1024)
def _of_setting(model: str, code: str, methods: str, method_code: str) -> Versions:
    if not code:  # an invalid setting
        return frozenset()
    models, codes = model.split("+"), code.split("+")
    if len(models) != len(codes):  # a file with a + in its name
        models, codes = [model], [code]
    own = [f"method {name}" for name in methods.split(",") if name and name not in METHODS]
    return frozenset(zip(models + own, codes + method_code.split("+"), strict=False))
