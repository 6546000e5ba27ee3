"""The command that opens the live page."""

import importlib.util
import os
import socket
from pathlib import Path
from typing import Annotated

import typer

from evoind.cli import options
from evoind.cli.options import option, parse_settings
from evoind_errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765
_EXTRA = ("solara", "solara_assets", "altair", "uvicorn")


def dashboard(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A result folder to browse: a run, a sweep or a study.")
    ] = None,
    scenario: Annotated[
        str | None, option("SCENARIO", "The file or shipped name to open. [default: standard]", "--scenario")
    ] = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    plugins: options.Plugins = None,
    port: Annotated[int | None, option("N", "The port on 127.0.0.1. [default: 8765, or any that is free]")] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
) -> None:
    """Watch an industry evolve in your browser, or browse a result folder there."""
    if not all(map(importlib.util.find_spec, _EXTRA)):
        raise InputError(
            "The dashboard needs Solara and its assets. In evoind's source folder: pip install '.[dashboard]'; or, "
            "from anywhere: pip install 'mesa[viz]' 'solara[assets]~=1.58.2' 'ipyvue<3' 'ipyvuetify<3'"
        )
    from evoind.dashboard.opening import opening

    with listen(port) as listener:
        asked = opening(folder, scenario, parse_settings(settings), seed, plugins or ())
        from evoind.dashboard.server import serve

        serve(asked, listener, browser)


def listen(port: int | None) -> socket.socket:
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"--port {port} is no port. Give a number from 1024 to 65535, or 0 for any that is free.")
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Port {port} cannot be used: {reason}. Give another --port, or leave it out.") from None
