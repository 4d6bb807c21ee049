"""The keys that belong to a whole command, and so cannot be swept."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..planning.values import Value
from .keys import RUN_KEYS

SECTIONS = ("stress", "pilot")  # each is checked by the command that uses it


@dataclass(frozen=True)
class RunOptions:
    replicates: int
    thin: int
    workers: int | None
    out: str | None
    report: bool
    shards: int
    shard: int | None
    data: str | None
    check: bool
    stress: dict[str, Value]  # by key, less the prefix
    pilot: dict[str, Value]

    @staticmethod
    def among(keys: Mapping[str, Any]) -> "RunOptions":
        def under(prefix: str) -> dict[str, Value]:
            return {k.removeprefix(prefix): x for k, x in keys.items() if k.startswith(prefix)}

        own = {key: keys[key] for key in RUN_KEYS}
        return RunOptions(**own, stress=under("stress."), pilot=under("pilot."))


def is_option(key: str) -> bool:
    return key in RUN_KEYS or (key.partition(".")[0] in SECTIONS and "." in key)
