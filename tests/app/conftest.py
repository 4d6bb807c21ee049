import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

COMMAND = Path(sys.executable).with_name("simstudy")
PATIENCE = 120_000  # milliseconds; the first simulation compiles the kernel
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclass
class Server:
    link: str
    process: psutil.Process
    temporary: Path

    def jobs(self):
        """List the processes that were forked for work. Their parent is the server's child."""
        return [job for child in self.process.children() for job in child.children()]


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """Start the real command, and expect it to end cleanly and leave nothing behind."""

    @contextmanager
    def serving(*flags, command=(COMMAND,), **variables):
        folder = tmp_path_factory.mktemp("app")
        (temporary := folder / "tmp").mkdir()
        with subprocess.Popen(
            [*command, "app", "--no-browser", "--port", "0", *flags],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(temporary), **variables},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                first_line = process.stdout.readline()
                assert first_line, process.stderr.read()
                yield Server(first_line.split()[-1], psutil.Process(process.pid), temporary)
            finally:
                process.terminate()
                _, errors = process.communicate(timeout=60)  # every child holds these pipes too
        assert (process.returncode, errors) == (0, "")
        assert not list(temporary.iterdir())

    return serving


@pytest.fixture(scope="session")
def server(serve):
    with serve() as running:
        yield running


@pytest.fixture(scope="module")  # Playwright holds an event loop while it runs
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    chromium = shutil.which("chromium")
    assert chromium, "These tests need chromium on the PATH."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a link as a new visitor. No page may have an error, or ask another site for anything."""
    problems = []

    def open_page(link, replicates="400"):
        context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
        contexts.callback(context.close)
        # The example is otherwise simulated in full at each visit.
        start = json.dumps(json.dumps({"replicates": replicates}))
        context.add_init_script(f"sessionStorage['simstudy-form'] ??= {start}")
        page = context.new_page()
        page.set_default_timeout(PATIENCE)
        ours = link.partition("?")[0]
        page.on("pageerror", problems.append)
        page.on("console", lambda x: x.type == "error" and problems.append(x.text))
        page.on("request", lambda x: x.url.startswith((ours, "data:")) or problems.append(x.url))
        page.goto(link)
        return page

    with ExitStack() as contexts:
        yield open_page
    assert not problems
