"""The guard and the limits of a real server on loopback. Run by `make test-app`."""

import asyncio
import multiprocessing
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from simstudy.app import limits
from simstudy.app.jobs import Processes
from simstudy.app.tasks import SizeTrial

pytestmark = pytest.mark.app

LONG = SizeTrial(("design.days=300", "n=2000", "replicates=100000"), {}, check=True)


def ask(server, path="/", method="GET", **headers):
    with closing(HTTPConnection(urlsplit(server.link).netloc)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse()


def socket_to(server, origin, **headers):
    address = f"ws://{urlsplit(server.link).netloc}/websocket/"
    return connect(address, origin=origin, additional_headers=headers, proxy=None)


def origin_of(server):
    return f"http://{urlsplit(server.link).netloc}"


def test_it_listens_on_loopback_and_loads_nothing_from_outside(server):
    listening = [x for x in server.process.net_connections() if x.status == "LISTEN"]
    assert [x.laddr.ip for x in listening] == ["127.0.0.1"]
    assert ask(server).getheader("Content-Security-Policy").startswith("default-src 'self';")


@pytest.mark.parametrize("path", ["/", "/static/app.js"])
def test_another_host_or_origin_is_refused(server, path):
    assert ask(server, path, Host="localhost:9000").status == 200
    for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test", "localhost; x", ""):
        assert ask(server, path, Host=host).status == 403
    for origin in ("http://other.test", "null", "http://127.0.0.1:1"):
        assert ask(server, path, Origin=origin).status == 403
    assert ask(server, path, "POST").status == 403


def test_a_websocket_needs_the_pages_origin(server):
    with socket_to(server, origin_of(server)) as socket:
        assert "sessionId" in socket.recv()
    for origin in ("http://other.test", "http://127.0.0.1:1", None):
        with pytest.raises(InvalidStatus, match="403"), socket_to(server, origin):
            pass


def test_with_a_host_visitors_need_the_token_and_are_counted(serve):
    with serve("--host", "127.0.0.1") as server, ExitStack() as sockets:
        for path in ("/", "/static/app.js", "/?token=", "/?token=%C3%A9"):
            assert ask(server, path).status == 403
        with pytest.raises(InvalidStatus, match="403"), socket_to(server, origin_of(server)):
            pass
        welcome = ask(server, f"/?{urlsplit(server.link).query}")
        cookie = welcome.getheader("Set-Cookie").partition(";")[0]
        assert ask(server, Cookie=cookie).status == 200
        assert ask(server, Cookie=cookie, Host="other.test").status == 403
        for _ in range(limits.VISITORS):
            sockets.enter_context(socket_to(server, origin_of(server), Cookie=cookie))
        with pytest.raises(InvalidStatus, match="403"):
            sockets.enter_context(socket_to(server, origin_of(server), Cookie=cookie))


def test_a_port_in_use_is_refused_in_a_line(server, cli):
    done = cli("app", "--no-browser", "--port", urlsplit(server.link).port, fails=True)
    assert "Give another --port" in done.stderr


@pytest.mark.parametrize(("limit", "words"), [("JOB_SECONDS", "minutes"), ("JOB_BYTES", "GB")])
def test_jobs_wait_their_turn_and_are_ended_at_a_limit(limit, words, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "JOBS", 1)
    monkeypatch.setattr(limits, limit, 1)
    monkeypatch.setenv("PYTHONSAFEPATH", "1")  # so that it is put back
    heard = []

    async def report(text):
        heard.append(text)
        assert len(multiprocessing.active_children()) <= 1

    async def run_two(processes):
        return await asyncio.gather(processes.run(LONG, report), processes.run(LONG, report))

    with Processes(tmp_path) as processes:
        assert all(words in refusal.text for refusal in asyncio.run(run_two(processes)))
        assert limit == "JOB_BYTES" or heard[0].startswith("Waiting")
        assert not multiprocessing.active_children()
        assert not list(tmp_path.iterdir())
