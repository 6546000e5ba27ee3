"""The Mesa driver: the same rules on the same state, with each decision put to a `Firm` agent."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import mesa

from simulator.agents import DecisionError, Firm, expose
from simulator.codes import PARAMETERS
from simulator.compilation import require_jit
from simulator.consistency import problems
from simulator.equilibrium.plans import make_plans
from simulator.equilibrium.workspace import workspace_for
from simulator.failures import OUT_OF_RANGE, NoEquilibrium, reason_for
from simulator.opening import open_market
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.recording import Recording, is_full, record_end, record_quarter
from simulator.rules import calendar, exits, finance, investment, market, measures, pricing, production, search
from simulator.script import Script
from simulator.state import STAYS, Firms, IndustryState, allocate, described, zeros

Answer = TypeVar("Answer")


class IndustryModel(mesa.Model):
    """One market in one run of a scenario, as a Mesa model that takes a quarter at each `step()`.

    Every column of the `industry` and `truth` tables is a read-only attribute. After a step, `agents` holds the firms
    that traded in it, those about to leave included. `running` turns false at extinction or at the horizon. Past the
    horizon the model can still be stepped, though no firm enters.

    Args:
        scenario: The parameters, as `load_scenario` returns them.
        replicate: Which random draws to take, from 0. The numbers are those of that replicate in `run`.
        firm_classes: For a group's name, the subclass of `Firm` that decides for its firms.
        market: Which of the scenario's markets, from 1.
    """

    period: int

    def __init__(
        self,
        scenario: Parameters,
        replicate: int = 0,
        firm_classes: Mapping[str, type[Firm]] | None = None,
        market: int = 1,
    ) -> None:
        require_jit()
        if not isinstance(scenario, Parameters):
            raise TypeError(f"IndustryModel takes a scenario, as in load_scenario('standard'), not {scenario!r}.")
        if replicate < 0:
            raise ValueError(f"replicate must be 0 or more, not {replicate}.")
        if not 1 <= market <= scenario.market.count:
            raise ValueError(f"market must be from 1 to market.count = {scenario.market.count}, not {market}.")
        points = pack(scenario)
        for problem in problems(points).values():
            raise ValueError(problem)
        self._classes = _class_of_each_group(scenario, firm_classes or {})

        super().__init__(rng=(int(market) - 1) << 96 | scenario.run.seed << 32 | int(replicate))
        self.parameters = scenario
        self._group_names = list(scenario.firms)
        self._script = Script(points.parameters[0], points.groups[0], points.events[0], points.shared)
        self._in_force = zeros(len(scenario.firms), PARAMETERS)
        self._p = self._in_force[0]
        industries, self._firms, self._plants = allocate(points.most_firms[0], scenario.investment.machine_life_years)
        self._workspace = workspace_for(self._plants)
        self._industry: IndustryState = industries[0]
        state = self._industry, self._firms, self._plants, self._in_force
        open_market(*state, self._script, self._workspace, replicate, market)
        measures.measure(self._industry, self._firms[: self._industry.firms], self._p)
        self._trading: list[Firm] = []
        self._add_agents()

    def step(self) -> None:
        """Simulate one quarter. Returns nothing: read the results on the model and its agents.

        Raises:
            ValueError: A custom firm gave an impossible answer.
            ArithmeticError: The market has no equilibrium, or a number left the floating-point range.
        """
        # `compiled.quarter` is the same timeline.
        self._check_failure()
        if calendar.is_extinct(self._industry):
            return
        industry, in_force, market_wide = self._industry, self._in_force, self._p
        firms = self._open_quarter()
        if pricing.optimises(market_wide) and not industry.failure:
            make_plans(industry, firms, self._plants, in_force, self._workspace)
        self._check_failure()
        for agent, output in self._ask_all(Firm._output):
            production.produce(agent._state, agent._plant, agent._p, output)
        for agent, price in self._ask_all(Firm._price):
            pricing.set_price(agent._state, price)
        market.trade(industry, firms, market_wide)
        self._check_failure()
        for agent, spending in self._ask_all(Firm._research):
            finance.book_profit(agent._state, agent._p, *spending)
        search.search(industry, firms, in_force)
        if calendar.is_year_end(industry):
            for agent in self._trading:
                calendar.prepare_investment(agent._state, agent._plant, agent._p)
            for agent, machines in self._ask_all(Firm._machines):
                investment.order_machines(agent._state, agent._plant, industry, agent._p, *machines)
                calendar.close_year(agent._state, agent._p)
        exits.mark_exits(industry, firms, market_wide)

        if not measures.is_finite(industry, firms):
            raise OverflowError(OUT_OF_RANGE)
        measures.measure(industry, firms, market_wide)
        self.running = not calendar.is_over(industry, market_wide)

    def _check_failure(self) -> None:
        if self._industry.failure:
            self.running = False
            raise NoEquilibrium(reason_for(self._industry, self.parameters.market.count))

    def _add_agents(self) -> None:
        for firm in self._firms[len(self._trading) : self._industry.firms]:
            self._trading.append(self._classes[firm.group](self))

    def _ask_all(self, question: Callable[[Firm], Answer]) -> list[tuple[Firm, Answer]]:
        """All firms answer before any acts, so that none gains by coming later in the list."""
        answers = [(agent, question(agent)) for agent in self._trading]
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
        calendar.open_quarter(self._industry, self._firms, self._plants, self._in_force, self._script)
        self._add_agents()
        return self._firms[: self._industry.firms]


expose(IndustryModel, "_industry", described(IndustryState))


def _class_of_each_group(scenario: Parameters, given: Mapping[str, type[Firm]]) -> list[type[Firm]]:
    for name, cls in given.items():
        if name not in scenario.firms:
            raise ValueError(f"firm_classes names the group {name!r}, but the groups are {', '.join(scenario.firms)}.")
        if not (isinstance(cls, type) and issubclass(cls, Firm)):
            raise TypeError(f"firm_classes[{name!r}] must be a subclass of Firm, not {cls!r}.")
        if scenario.market.kind == "homogeneous" and cls.decide_price is not Firm.decide_price:
            raise ValueError(
                f"{cls.__name__} overrides decide_price, but a homogeneous good has one price, which clears what the "
                "firms make. Override decide_output instead."
            )
    for name, group in scenario.firms.items():
        if group.firm_class != "Firm" and name not in given:
            wanted = group.firm_class
            raise ValueError(f"The group {name} uses the class {wanted}. Pass firm_classes={{{name!r}: {wanted}}}.")
    return [given.get(name, Firm) for name in scenario.firms]


def run_model(
    scenario: Parameters, replicate: int, firm_classes: Mapping[str, type[Firm]], run: int, into: Recording
) -> Iterator[None]:
    """Simulate one run to its end, and record it as the compiled driver would. It yields when `into` needs a flush."""
    for number in range(1, scenario.market.count + 1):
        model = IndustryModel(scenario, replicate, firm_classes, number)
        # Mesa 3.3 keeps every model alive as a key of this class attribute.
        getattr(mesa.Agent, "_ids", {}).pop(model, None)
        industry, p = model._industry, model._p
        industry.run = run
        while model.running:
            model.step()
            firms = model._firms[: industry.firms]
            record_quarter(industry, firms, p, into.buffers)
            if is_full(into.buffers):
                yield
        record_end(industry, firms, p, into.buffers)
