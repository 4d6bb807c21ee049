"""`simstudy app`: plan, stress and analyse a trial in the browser."""

import argparse
from importlib.util import find_spec

from ..errors import InputError

DESCRIPTION = """\
Open a page on which to plan a trial, test its assumptions and analyse its data. Only this
computer can reach the page, unless you give --host. Ctrl-C stops it."""


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("simstudy app", description=DESCRIPTION, allow_abbrev=False)
    parser.add_argument("--port", type=int, help="the port (default: 8000, or else a free one)")
    parser.add_argument(
        "--host",
        help="the name or address to listen on, as on a lab's server; "
        "visitors then need the token in the link that is printed",
    )
    parser.add_argument("--no-browser", action="store_true", help="print the link only")
    options = parser.parse_args(arguments)
    if find_spec("shiny") is None:
        raise InputError(
            'The app needs Shiny. In simstudy\'s folder, run: python -m pip install ".[app]"'
        )
    from ..app.server import serve

    serve(options.host, options.port, opens_browser=not options.no_browser)
