"""From the command line to a running server."""

import importlib.util
import os
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from evoind_errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8765
_EXTRA = ("solara", "solara_assets", "altair", "uvicorn")


def launch(
    folder: Path | None,
    scenario: str | None,
    changes: Mapping[str, Any],
    seed: int | None,
    plugins: Iterable[Path],
    port: int | None,
    browser: bool,
) -> None:
    if not all(map(importlib.util.find_spec, _EXTRA)):
        raise InputError(
            "The dashboard needs Solara and its assets. In evoind's source folder: pip install '.[dashboard]'; or, "
            "from anywhere: pip install 'mesa[viz]' 'solara[assets]~=1.58.2' 'ipyvue<3' 'ipyvuetify<3'"
        )
    from evoind.dashboard.opening import opening

    with listen(port) as listener:
        asked = opening(folder, scenario, changes, seed, plugins)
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
