"""The largest input accepted. Each is checked before memory is taken for it."""

from dataclasses import dataclass

from .errors import InputError

DECISION_POINTS = 10_000
ARMS = 20
PEOPLE = 1_000_000
CELLS_IN_A_TRIAL = 50_000_000  # n × T of one simulated trial
TRANSITIONS = 60_000_000  # T × states² × the levels of a model's covariate
ALL_TRANSITIONS = 2_000_000_000  # the same, for all the kinds of people that stand for a spread
NUMBERS_IN_ROWS = 80_000_000  # n(T + d)(d + 8), for a simulated trial that is fitted row by row
BYTES_A_NUMBER = 20  # what those take at the peak; a machine with room for more is allowed more

# Past these two a setting is still simulated, but its large-sample values are left unknown.
WINDOW_TRANSITIONS = 400_000_000  # those of all kinds of people × a window's later points
NUMBERS_IN_THEORY = 25_000_000  # in any one table by decision point, state and coefficient

REPLICATES = 10_000_000
SETTINGS = 2_000_000
SHARDS = 10_000
WORKERS = 1_024
YAML_BYTES = 10_000_000
YAML_VALUES = 500_000
YAML_VALUES_BY_ALIAS = 20_000
YAML_DEPTH = 50
FORMULA_CHARACTERS = 20_000
FORMULA_COLUMNS = 1_000
FORMULA_DEGREE = 50  # of a polynomial or a spline, and a spline's df
FORMULA_LIST = 100_000  # entries in a list such as 1:7


@dataclass(frozen=True)
class FileLimits:
    size: int  # in bytes, unpacked
    rows: int
    cells: int
    way_out: str
    columns: int = 50_000


TRIAL_FILE = FileLimits(
    size=500_000_000,
    rows=5_000_000,
    cells=25_000_000,
    way_out="Save only the rows and columns that the fit needs.",
)
CURVE_FILE = FileLimits(
    size=10_000_000,
    rows=5 * DECISION_POINTS,  # blank lines count
    cells=500_000,
    way_out=f"Give it one row for each decision point, of which {DECISION_POINTS:,} are allowed.",
)


def check(what: str, value: float, limit: int, way_out: str = "Use a smaller value.") -> None:
    if value > limit:
        raise InputError(f"{what} is {value:,.0f}, above the limit of {limit:,}. {way_out}")
