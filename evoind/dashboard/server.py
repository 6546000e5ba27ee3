"""Solara's server, kept to this machine: it calls no other host, and answers only its own page."""

import os
import signal
import socket
import sys
import tempfile
import threading
import warnings
import webbrowser
from pathlib import Path
from typing import Any, NoReturn

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from evoind.dashboard.opening import Opening
from evoind.dashboard.warming import Warming
from evoind_errors import InputError, log

_SOLARA = {
    "SOLARA_APP": "evoind.dashboard.views.page",
    "SOLARA_MODE": "production",  # the other mode reports to solara.dev
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_TELEMETRY_SERVER_USER_ID": "none",
    "SOLARA_ASSETS_PROXY": "true",  # the page asks this server for its scripts, and not a CDN
    "SOLARA_ASSETS_FONTAWESOME_ENABLED": "false",
    "SOLARA_THEME_LOADER": "plain",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_THEME_TITLE": "evoind",
}
_OWN_NAMES = ("127.0.0.1", "localhost")
_PAGE_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"
# Folders get passed around, so a report.html in one may hold anything.
_REPORT_POLICY = "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def serve(opening: Opening, listener: socket.socket, browser: bool) -> NoReturn:
    with tempfile.TemporaryDirectory(prefix="evoind-") as home:
        os.environ.update(_SOLARA, SOLARA_HOME=home)
        # Advice for those who host Solara in public, and for Mesa's authors.
        warnings.filterwarnings("ignore", "Cookies with samesite|.*solara_viz")
        app = _only_own_page(_application(opening))
        server = _Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1), browser)
        for number in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises the signal again once it has stopped
            signal.signal(number, server.handle_exit)
        server.run([listener])
    log.info("The dashboard has stopped.")
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0 if server.started else 1)  # a tab may still be playing, or the model compiling


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, browser: bool) -> None:
        super().__init__(config)
        self._browser = browser

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started and sockets:
            url = "http://{}:{}/".format(*sockets[0].getsockname())
            print(f"The dashboard is at {url}", flush=True)
            log.info("Ctrl-C stops it.")
            # With no display, Python would take over the terminal with a text browser.
            has_display = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
            if self._browser and has_display:
                threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _application(opening: Opening) -> Starlette:
    from solara.server import settings, starlette  # Solara reads its settings as it is imported

    from evoind.dashboard.views import page

    assets = Path(settings.assets.proxy_cache_dir)
    if not any(assets.glob("echarts@*")):
        raise InputError(f"Solara's scripts are not in {assets}. Mend it: pip install --force-reinstall solara-assets")
    page.Served.opening, page.Served.warming = opening, Warming()

    def report(request: Request) -> Response:
        path = opening.folder and opening.folder.results.path / "report.html"
        if not (path and path.is_file()):
            return PlainTextResponse("There is no report. evoind report DIR writes one.", 404)
        return FileResponse(path, headers={"Content-Security-Policy": _REPORT_POLICY})

    # Solara's own route would fetch a missing script from a CDN.
    routes = [Mount("/_solara/cdn", StaticFiles(directory=assets)), Route("/report.html", report), *starlette.routes]
    return Starlette(routes=routes, lifespan=starlette.lifespan)


def _only_own_page(app: ASGIApp) -> ASGIApp:
    """Any site that is open in the user's browser can call loopback, but not under our name."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> Any:
        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).setdefault("Content-Security-Policy", _PAGE_POLICY)
            await send(message)

        if scope["type"] == "lifespan" or _is_own(Headers(scope=scope)):
            return await app(scope, receive, with_policy)
        if scope["type"] == "websocket":
            return await send({"type": "websocket.close"})
        return await PlainTextResponse("Open the dashboard at 127.0.0.1.", 403)(scope, receive, send)

    return guarded


def _is_own(headers: Headers) -> bool:
    host = headers.get("host", "")
    return host.partition(":")[0] in _OWN_NAMES and headers.get("origin") in (None, f"http://{host}")
