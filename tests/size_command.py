"""`simstudy size`, with no process started."""

import io
import json
from contextlib import redirect_stdout

from simstudy.cli import size


def answer(*words):
    """The lines that it prints, with runs of spaces closed up."""
    with redirect_stdout(io.StringIO()) as printed:
        size.main([*words, "workers=1"])
    return [" ".join(line.split()) for line in printed.getvalue().splitlines()]


def document(*words):
    return json.loads("".join(answer(*words, "--json")))
