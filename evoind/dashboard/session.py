"""The state of one browser tab, and what the user can do to it."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from evoind.dashboard.history import RunHistory
from evoind.dashboard.setup import Setup
from evoind_errors import InputError
from scenarios.definition.toml_files import format_value


class Session:
    """Playing runs on a thread of its own, so whoever reads the histories holds `lock`."""

    def __init__(self, setup: Setup, classes: Mapping[str, type]) -> None:
        self.lock = threading.RLock()
        self.notice = ""  # what the last action did
        self.refusal = ""  # or why it did nothing
        self.refusals = 0
        self.resets = 0
        self._classes = classes
        self._replay(setup, 0)

    @property
    def setup(self) -> Setup:
        return self.actual.setup

    @property
    def period(self) -> int:
        return self.actual.period

    @property
    def running(self) -> bool:
        return self.actual.running

    def step(self) -> None:
        """A message stays while the run plays, or nobody could read it."""
        with self.lock:
            self._advance_to(self.period + 1)
            self.notice = self.notice if self.running else ""

    def go_to(self, period: int) -> None:
        with self.lock:
            if period < self.period or period == 0:
                self._replay(self.setup, period)
            else:
                self._advance_to(period)
            self.notice = self.refusal = ""

    def reset(self) -> None:
        with self.lock:
            self.resets += 1
            self.go_to(0)

    def edit(self, make: Callable[[Setup], Setup], notice: str = "", period: int | None = None) -> None:
        """Replay a new setup up to `period`, or else to where the user was. A refused one changes nothing."""
        with self.lock:
            try:
                self._replay(make(self.setup), self._wanted if period is None else period)
            except InputError as error:
                self.refuse(str(error))
            else:
                self.notice, self.refusal = notice, ""

    def refuse(self, reason: str) -> None:
        self.notice, self.refusal = "", reason
        self.refusals += 1

    def set_value(self, key: str, value: Any, dated: bool = False) -> None:
        """From the start, or from the next quarter on."""
        setting = f"{key} = {format_value(value)}"
        with self.lock:
            if dated:
                date = self.period + 1
                notice = f"From {self.setup.unit} {date} on, {setting}."
                self.edit(lambda setup: setup.with_change(key, value, date), notice)
            else:
                self.edit(lambda setup: setup.with_values({key: value}), f"Replayed from the start, with {setting}.")

    def merge(self, firms: list[int], period: Any, cost_saving: Any) -> None:
        """The run moves on to the merger's first quarter, if it is not past it."""
        with self.lock:
            shown = max(self._wanted, period) if type(period) is int else self._wanted
            self.edit(lambda setup: setup.with_merger(firms, period, cost_saving), period=shown)

    def _replay(self, setup: Setup, period: int) -> None:
        actual = RunHistory(setup, self._classes)
        without = None if setup.compared is None else RunHistory(setup.counterfactual(), self._classes)
        self.actual: RunHistory = actual
        self.without: RunHistory | None = without
        self._advance_to(period)

    def _advance_to(self, period: int) -> None:
        self.actual.advance_to(period)
        if self.without is not None:
            self.without.advance_to(self.period)
        # A setting that kills the industry early does not lose the user's place.
        self._wanted = min(period, self.setup.scenario.run.periods)
