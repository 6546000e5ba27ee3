"""The Mesa driver: the same rules on the same state, with each decision put to a `Firm` agent."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import mesa

from simulator.agents import DecisionError, Firm, expose
from simulator.consistency import problems
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.recording import OUT_OF_RANGE, Recording, record_end, record_quarter
from simulator.rules import calendar, finance, investment, market, measures, pricing, production, search, start
from simulator.state import STAYS, Firms, FirmState, IndustryState, Plant, allocate, described

Answer = TypeVar("Answer")


class IndustryModel(mesa.Model):
    """One run of a scenario, a quarter at each `step()`. `running` turns false at extinction or at the horizon,
    past which it can still be stepped.

    `firm_classes` maps a group's name to a subclass of `Firm`. Every column of the `industry` and `truth` tables is a
    read-only attribute. After a step, `agents` holds the firms that traded in it, those about to leave included.
    """

    period: int

    def __init__(
        self, scenario: Parameters, replicate: int = 0, firm_classes: Mapping[str, type[Firm]] | None = None
    ) -> None:
        if not isinstance(scenario, Parameters):
            raise TypeError(f"IndustryModel takes a scenario, as in load_scenario('standard'), not {scenario!r}.")
        if replicate < 0:
            raise ValueError(f"replicate must be 0 or more, not {replicate}.")
        points = pack(scenario)
        for problem in problems(points).values():
            raise ValueError(problem)
        classes = _class_of_each_group(scenario, firm_classes or {})

        super().__init__(rng=scenario.run.seed << 32 | int(replicate))
        self.parameters = scenario
        self._group_names = list(scenario.firms)
        self._p = points.parameters[0]
        count = sum(group.count for group in scenario.firms.values())
        industries, self._firms, self._plants = allocate(count, scenario.investment.machine_life_years)
        self._industry: IndustryState = industries[0]
        start.found_industry(self._industry, self._firms, self._plants, self._p, points.groups[0], replicate)
        measures.measure(self._industry, self._firms, self._p)
        self._trading = [classes[firm.group](self) for firm in self._firms]

    def step(self) -> None:
        """The timeline. `compiled.quarter` is the same list."""
        if calendar.is_extinct(self._industry):
            return
        industry, p = self._industry, self._p
        firms = self._open_quarter()
        for firm, plant, output in self._ask_all(Firm._output):
            production.produce(firm, plant, p, output)
        for firm, _, price in self._ask_all(Firm._price):
            pricing.set_price(firm, price)
        market.trade(industry, firms, p)
        for firm, _, spending in self._ask_all(Firm._research):
            finance.book_profit(firm, p, *spending)
        search.search(industry, firms, p)
        if calendar.is_year_end(industry):
            for agent in self._trading:
                calendar.prepare_investment(agent._state, agent._plant, p)
            for firm, plant, machines in self._ask_all(Firm._machines):
                investment.order_machines(firm, plant, industry, p, *machines)
                calendar.close_year(firm, p)
        market.mark_exits(industry, firms, p)

        if not measures.is_finite(industry, firms):
            raise OverflowError(OUT_OF_RANGE)
        measures.measure(industry, firms, p)
        self.running = not calendar.is_over(industry, p)

    def _ask_all(self, question: Callable[[Firm], Answer]) -> list[tuple[FirmState, Plant, Answer]]:
        """All firms answer before any acts, so that none gains by coming later in the list."""
        answers = [(agent._state, agent._plant, question(agent)) for agent in self._trading]
        if any(agent not in self.agents for agent in self._trading):
            raise DecisionError("A rule removed a firm, but only the model's own exits can. Have it produce 0 instead.")
        return answers

    def _open_quarter(self) -> Firms:
        """Survivors' records close up when firms leave, so each agent is pointed at its own again."""
        if self._industry.leaving:
            for agent in self._trading:
                if agent._state.exit != STAYS:
                    agent._state = agent._state.copy()  # type: ignore[attr-defined]
                    agent.remove()
            self._trading = [agent for agent in self._trading if agent._state.exit == STAYS]
            for slot, agent in enumerate(self._trading):
                agent._state = self._firms[slot]
        calendar.open_quarter(self._industry, self._firms)
        return self._firms[: self._industry.firms]


expose(IndustryModel, "_industry", described(IndustryState))


def _class_of_each_group(scenario: Parameters, given: Mapping[str, type[Firm]]) -> list[type[Firm]]:
    for name, cls in given.items():
        if name not in scenario.firms:
            raise ValueError(f"firm_classes names the group {name!r}, but the groups are {', '.join(scenario.firms)}.")
        if not (isinstance(cls, type) and issubclass(cls, Firm)):
            raise TypeError(f"firm_classes[{name!r}] must be a subclass of Firm, not {cls!r}.")
    for name, group in scenario.firms.items():
        if group.firm_class != "Firm" and name not in given:
            wanted = group.firm_class
            raise ValueError(f"The group {name} uses the class {wanted}. Pass firm_classes={{{name!r}: {wanted}}}.")
    return [given.get(name, Firm) for name in scenario.firms]


def run_model(
    scenario: Parameters, replicate: int, firm_classes: Mapping[str, type[Firm]], run: int, into: Recording
) -> None:
    """Simulate one run to its end, and record it as the compiled driver would."""
    model = IndustryModel(scenario, replicate, firm_classes)
    # Mesa 3.3 keeps every model alive as a key of this class attribute.
    getattr(mesa.Agent, "_ids", {}).pop(model, None)
    industry, p = model._industry, model._p
    industry.run = run
    while model.running:
        model.step()
        firms = model._firms[: industry.firms]
        record_quarter(industry, firms, p, into.industry, into.groups, into.firms, into.filled)
    record_end(industry, firms, p, into.status, into.final, into.final_groups)
