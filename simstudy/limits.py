"""The largest input accepted. Each is checked before memory is taken for it."""

from .errors import InputError

DECISION_POINTS = 10_000
ARMS = 20
PEOPLE = 1_000_000
CELLS_IN_A_TRIAL = 50_000_000  # n × T of one simulated trial
REPLICATES = 10_000_000
SETTINGS = 2_000_000
SHARDS = 10_000
WORKERS = 1_024
CONFIG_FILE_BYTES = 10_000_000


def check(what: str, value: float, limit: int, way_out: str = "Use a smaller value.") -> None:
    if value > limit:
        raise InputError(f"{what} is {value:,.0f}, above the limit of {limit:,}. {way_out}")
