"""Serve the page, behind a guard that every request and WebSocket must pass.

Shiny checks neither the host nor the origin, so without the guard any web site that the user
visits could drive the page.
"""

import ipaddress
import re
import secrets
import socket
import tempfile
import webbrowser
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from shiny import App, ui
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..errors import InputError
from . import layout, limits
from .jobs import Processes
from .visit import Visit

LOOPBACK, USUAL_PORT = "127.0.0.1", 8000
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d+)?")
_POLICY = (
    "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self' ws://{host} wss://{host}; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)


def serve(host: str | None, port: int | None, opens_browser: bool) -> None:
    """Serve until interrupted. With a `host`, visitors need the token in the printed link."""
    with (
        _listen(host or LOOPBACK, port) as listener,
        tempfile.TemporaryDirectory(prefix="simstudy-app-", ignore_cleanup_errors=True) as folder,
        Processes(Path(folder)) as processes,
    ):
        address, port = listener.getsockname()[:2]
        name = host or LOOPBACK
        if ipaddress.ip_address(address).is_unspecified:
            name = socket.gethostname()
        names = {"localhost", name.lower()}
        if host:
            names |= {socket.gethostname().lower(), socket.getfqdn().lower()}
        token = secrets.token_urlsafe(24) if host else None
        config = uvicorn.Config(
            Guard(_shiny_app(processes), names, token, cookie=f"simstudy-{port}"),
            log_level="warning",
            ws_max_size=limits.MESSAGE_BYTES,
            timeout_graceful_shutdown=2,
        )
        link = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"
        if token:
            link += f"?token={token}"
        print(f"simstudy is at {link}\nPress Ctrl-C to stop it.", flush=True)
        if opens_browser:
            webbrowser.open(link)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _shiny_app(processes: Processes) -> App:
    app = App(
        ui.page_html(layout.page(), deps_replace_pattern=layout.SHINY_FILES),
        lambda input, output, session: Visit(input, session, processes).start(),
        static_assets={"/static": Path(__file__).with_name("static")},
        test_mode=False,
    )
    app.sanitize_errors = True
    if isinstance(app.ui, dict):
        # Our policy forbids inline scripts, and Shiny's only turns on spinners that we do not use.
        app.ui["html"] = re.sub(r"<script>.*?</script>", "", app.ui["html"])
    return app


def _listen(host: str, port: int | None) -> socket.socket:
    if port is None:
        with suppress(InputError):
            return _listen(host, USUAL_PORT)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not 0 <= (port or 0) <= 65535:
        raise InputError(f"--port must be from 0 to 65535, not {port}.")
    try:
        return socket.create_server((host, port or 0), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(
            f"Cannot listen on {host}: {reason}. Give another --port or --host."
        ) from None


@dataclass
class Guard:
    """This lets through only what the page itself asks for, and tells it to load nothing else."""

    app: ASGIApp
    names: set[str]  # those that this server goes by
    token: str | None
    cookie: str  # the name under which a browser keeps the token
    visitors: int = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request = HTTPConnection(scope)
        if scope["type"] == "http":
            await self._answer(request, receive, send)
        elif self._refusal(request) or self.visitors >= limits.VISITORS:
            await send({"type": "websocket.close", "code": 1008})
        else:
            self.visitors += 1
            try:
                await self.app(scope, receive, send)
            finally:
                self.visitors -= 1

    async def _answer(self, request: HTTPConnection, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = _POLICY.format(host=request.headers["host"])
                headers["X-Content-Type-Options"] = "nosniff"
                headers["Referrer-Policy"] = "same-origin"
                headers["Cache-Control"] = "no-cache"
            await send(message)

        if reason := self._refusal(request):
            await PlainTextResponse(reason, 403)(request.scope, receive, send)
        elif self.token and self._is_token(request.query_params.get("token")):
            await self._welcome(self.token)(request.scope, receive, send)
        else:
            await self.app(request.scope, receive, send_with_policy)

    def _refusal(self, request: HTTPConnection) -> str | None:
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        if not self._is_ours(host):
            return "This server does not go by that name. Open the link that it printed."
        is_plain_visit = origin is None and request.scope["type"] == "http"
        if not is_plain_visit and origin not in (f"http://{host}", f"https://{host}"):
            return "Requests from other sites are refused."
        # Files come through the WebSocket, whose messages have a limit. Shiny's uploads have none.
        if request.scope.get("method", "GET") not in ("GET", "HEAD"):
            return "Nothing can be posted here."
        offered = (request.query_params.get("token"), request.cookies.get(self.cookie))
        if self.token and not any(map(self._is_token, offered)):
            return "Open the whole link that simstudy app printed, with its token."
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this server, but never a bare address."""
        if not (parts := _HOST_HEADER.fullmatch(host)):
            return False
        name = parts[1] or parts[2]
        try:
            return ipaddress.ip_address(name).is_loopback or self.token is not None
        except ValueError:
            return name in self.names

    def _is_token(self, text: str | None) -> bool:
        return secrets.compare_digest((text or "").encode(), (self.token or "").encode())

    def _welcome(self, token: str) -> Response:
        """Move the token from the address bar, where others may see it, to a cookie."""
        response = RedirectResponse("./", 303)
        response.set_cookie(self.cookie, token, httponly=True, samesite="lax")
        return response
