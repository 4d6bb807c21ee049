"""List the kinds of outcome by name. `kind` says what each must tell."""

from .binary import Binary, Count
from .continuous import Continuous
from .kind import Kind

OUTCOMES: dict[str, Kind] = {kind.name: kind for kind in (Binary(), Continuous(), Count())}
