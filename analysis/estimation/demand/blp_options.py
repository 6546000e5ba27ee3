"""What the user says of a random-coefficients model: its options, its supply side and its starting values."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from analysis.estimation.core.equation import build
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, solve
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Mask
from analysis.estimation.demand.blp_problem import Supply
from analysis.estimation.demand.logit import LogitOptions
from analysis.estimation.demand.shares import Sales, named_groups
from analysis.estimation.demand.tastes import BlpDemand
from analysis.estimation.demand.utility import with_utility
from evoind_errors import InputError, suggest


class BlpOptions(LogitOptions):
    tables: ClassVar[tuple[str, ...]] = ("agents",)

    random: str | None = Field(None, description='The terms whose coefficients vary among buyers, as in "1 + price"')
    lognormal: bool = Field(False, description="Make the coefficient of price log-normal, and so always negative")
    demographics: str | None = Field(None, description='Terms times columns of the agents, as in "price:income + age"')
    agents: Any = Field(None, description="A table of buyers: the market's columns, demographics, and any weights")
    integration: Literal["product", "halton"] | None = Field(
        None, description="A Gauss-Hermite product rule, or Halton draws [default: product]"
    )
    nodes: Annotated[int, Field(ge=2)] | None = Field(
        None, description="Nodes for each random term [default: 7], or Halton draws in a market [default: 200]"
    )
    supply: str | None = Field(None, description='Add Bertrand pricing, as in "log(cost) ~ 1 + wage + [markup ~ z]"')
    owner: Names | None = Field(None, description="Who sets each price, with --supply [default: owner]")
    start: str | None = Field(None, description='Starting values, as in "sigma_price = 2, sigma_x = 0.5"')
    starts: Annotated[int, Field(ge=1, le=100)] = Field(3, description="Searches: from the start, and around it")

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.owner and not self.supply:
            raise ValueError("--owner is for --supply. Give that too, or leave it out")
        if (self.integration or self.nodes) and not self.random:
            raise ValueError("--integration and --nodes are for the terms of --random. Give some, or leave them out")


def read_supply(sales: Sales, demand: BlpDemand, options: BlpOptions, without: dict[str, Mask]) -> Supply | None:
    if options.supply is None:
        return None
    formula, table = parse_formula(options.supply), sales.table
    if (outcome := formula.outcome.text.replace(" ", "")) not in ("cost", "log(cost)"):
        raise InputError(f'--supply explains cost or log(cost), not {outcome}, as in "cost ~ 1 + wage".')
    if not (demand.mean.linear and demand.random.linear):
        raise InputError(
            f"With --supply, utility must be linear in {sales.price}. Else use the method costs afterwards."
        )
    owners = named_groups(table, options.owner or "owner", "owner").codes
    if (faulty := sales.sold & (owners < 0)).any():
        raise InputError(f"The owner is missing in {table.name_rows(faulty)}. Fill it in.")
    formula, table = with_utility(formula, table, np.where(sales.sold, sales.amounts, 0.0), "markup")
    costs = solve(build(formula, table, options.model_copy(update={"absorb": None}), without))
    return Supply(costs, owners, outcome != "cost")


def starting_values(demand: BlpDemand, logit: Solution, names: list[str]) -> tuple[Floats, Floats]:
    """Values that move utility by about a half, whatever the units; and the scales of the search."""
    tastes, start = demand.tastes, np.ones(len(names))
    start[: demand.first] = logit.values
    if len(demand.mean.places) == 1:  # neither markups nor a logarithm can start from demand that slopes up
        rows, place = demand.offers.rows, demand.mean.places[0]
        response = (demand.mean.moved(rows, demand.offers.prices)[1][:, 0] * demand.offers.prices).mean()
        start[place] = start[place] if start[place] * response < 0 else -2 / response
    sizes = [0.5 / _spread(term) for term in demand.terms.T]
    if demand.lognormal is not None:
        sizes[demand.lognormal] = 0.3
    traits = demand.buyers.demographics[demand.buyers.weights > 0]
    own = sizes[: tastes.spreads] + [sizes[term] / _spread(traits[:, trait]) for term, trait in tastes.pairs]
    start[demand.first : demand.first + len(own)] = own
    scales = abs(start)
    start[demand.first + tastes.spreads : demand.first + len(own)] /= 10
    if demand.lognormal is not None:
        scales[demand.mean.places] = 0.3
    return start, scales


def given_values(text: str | None, names: list[str], searched: list[int]) -> dict[int, float]:
    places, found = {names[place]: place for place in searched}, {}
    for piece in filter(str.strip, re.split(r"[,;](?![^()]*\))", text or "")):
        name, _, number = (part.strip(" `") for part in piece.rpartition("="))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise InputError(f'--start cannot read {piece.strip()[:60]!r}. Write "sigma_price = 2, sigma_x = 0.5".')
        if name not in places:
            raise InputError(f"--start names {name[:60]}, which is not searched over. {suggest(name, places)}")
        found[places[name]] = value
    return found


def _spread(values: Floats) -> float:
    """The standard deviation, or the size of what is constant."""
    size = abs(values).max()
    return float(values.std() if values.std() > 1e-9 * size else size or 1.0)
