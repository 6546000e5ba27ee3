"""Loading or compiling the model while the page opens."""

import threading
from typing import Any

from numba.core import event

from evoind.dashboard.history import RunHistory
from evoind.dashboard.setup import Setup
from evoind_errors import log
from scenarios.loading import load_scenario

COMPILING = "Compiling the model. It takes about a minute, and only this once."


class Warming(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.done, self.compiling = threading.Event(), False
        threading.Thread(target=self._warm, daemon=True).start()

    def _warm(self) -> None:
        try:
            with event.install_listener("numba:compile", self):  # loading from the cache is no such event
                for name in ("standard", "textbook-cournot"):  # between them they call every rule
                    RunHistory(Setup.of(load_scenario(name)), {}).advance_to(5)
        finally:
            self.done.set()
        if self.compiling:
            log.info("The model is compiled.")

    def on_start(self, started: Any) -> None:
        if not self.compiling:
            self.compiling = True
            log.info(COMPILING)

    def on_end(self, ended: Any) -> None:
        pass
