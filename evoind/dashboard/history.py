"""One `IndustryModel`, and what it showed in each quarter so far."""

from collections.abc import Mapping
from typing import Any

import mesa

from analysis.counterfactuals.pairing import columns_for
from evoind.dashboard.setup import Setup
from evoind_errors import InputError
from simulator.agents import Firm
from simulator.batch import describe
from simulator.model import IndustryModel

Row = dict[str, Any]

# Named as in the result tables.
INDUSTRY = ("period", "price", "quantity", "inverse_hhi", "productivity", "debt_ratio", "marginal_cost", "mergers")
FIRM = ("firm", "group", "share", "price", "productivity", "debt", "total_capital")


class RunHistory:
    def __init__(self, setup: Setup, classes: Mapping[str, type]) -> None:
        """`classes` are the plugins' firms, by name."""
        self.setup = setup
        self.industry: list[Row] = []
        self.firms: list[Row] = []
        self.failure = ""
        needed = [columns_for(event) for event in setup.scenario.events.values()]  # to measure their effects
        self._of_firm = {*FIRM, *(name for each in needed for name in each["firms"])}
        by_group: dict[str, Any] = {}
        for name, group in setup.scenario.firms.items():
            if group.firm_class != "Firm":
                if group.firm_class not in classes:
                    raise InputError(
                        f"The group {name} uses the class {group.firm_class}, which is not loaded. "
                        "Start the dashboard with --plugin FILE."
                    )
                by_group[name] = classes[group.firm_class]
        try:
            self._model = IndustryModel(setup.scenario, setup.replicate, by_group, setup.market)
        except (Exception, SystemExit) as error:  # a plugin's __init__ may raise anything
            raise InputError(_in_words(error)) from None
        self._release()
        self.groups = {firm.unique_id: firm.group for firm in self.trading}  # of every firm so far

    @property
    def period(self) -> int:
        return len(self.industry)

    @property
    def running(self) -> bool:
        return self._model.running and not self.failure

    @property
    def trading(self) -> list[Firm]:
        """A failed quarter leaves the firms half way through it, and then none is shown."""
        return [] if self.failure else list(self._model.agents)

    @property
    def trouble(self) -> str:
        """Why the run stopped early, if it did."""
        if self.failure:
            return f"The run failed after {self.setup.unit} {self.period}. {self.failure}"
        died = self.period and all(firm.exit for firm in self.trading)
        return f"The industry died out in {self.setup.unit} {self.period}: its last firm left." if died else ""

    def advance_to(self, period: int) -> None:
        while self.running and self.period < period:
            try:
                self._model.step()
            except (Exception, SystemExit) as error:  # so may a plugin's rule
                self.failure = _in_words(error)
                break
            self.industry.append({name: getattr(self._model, name) for name in INDUSTRY})
            for firm in self.trading:
                self.firms.append({"period": self.period} | {name: getattr(firm, name) for name in self._of_firm})
                self.groups[firm.unique_id] = firm.group
        self._release()

    def vintages(self, firm: int) -> list[Row]:
        return next((each.vintages for each in self.trading if each.unique_id == firm), [])

    def _release(self) -> None:
        """Mesa 3.3 keeps every model alive as a key of this class attribute, and each replay makes a new one."""
        getattr(mesa.Agent, "_ids", {}).pop(self._model, None)


def _in_words(error: BaseException) -> str:
    """Less this file's frame, which would pass for a place in the user's code."""
    return describe(error.with_traceback(error.__traceback__ and error.__traceback__.tb_next))
