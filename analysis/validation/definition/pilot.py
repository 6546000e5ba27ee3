"""An industry's own size and margins, from a short run. Paths, products and conduct keep them from showing in keys."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evoind_errors import InputError
from scenarios.definition.schema import Scenario
from scenarios.execution.runner import announce_compilation
from scenarios.loading import changed
from simulator.batch import simulate
from simulator.parameters import Parameters

YEARS, RUNS = 5, 8
MOST_ROWS = 200_000
_SUMMED = ["share", "sales", "revenue", "unit_cost", "gross_profit", "depreciation", "capacity"]


class Measures(NamedTuple):
    """A firm here is one firm in one market. Its surplus is its gross profit less depreciation."""

    firms: float  # in a market
    revenue: float  # of the mean firm, in a quarter
    markup: float  # total revenue over total variable cost
    cost_range: float  # the dearest firm's unit cost over the mean
    least_share: float
    least_sales: float  # in a period
    least_capacity: float  # at the start
    surplus_of_revenue: float  # the least of any firm, or 0
    surplus_of_capacity: float  # the same


def measure(scenario: Scenario, whole_machines: bool) -> Measures:
    """The pilot has its own seed, and no events, entry, exit or custom firms."""
    size = scenario.market.count * max(sum(group.count for group in scenario.firms.values()), 1)
    periods = min(scenario.run.periods, YEARS * scenario.run.periods_per_year, max(MOST_ROWS // size, 1))
    runs = min(max(MOST_ROWS // (size * periods), 1), RUNS)
    quiet: dict[str, Any] = {"run.periods": periods, "run.seed": 0, "run.record_every": 1, "firms.*.firm_class": "Firm"}
    quiet |= {"entry.candidates": 0, "market.exit_share": 0.0, "finance.bankruptcy_debt_ratio": 100.0}
    if not whole_machines:
        quiet["investment.machine_size"] = 1e-15
    pilot = changed(scenario.model_copy(update={"events": {}}), quiet | {"run.replicates": runs})
    return _measures(pilot.parameters().model_dump_json())


@lru_cache(maxsize=8)  # the rungs of a ladder share one pilot
def _measures(parameters: str) -> Measures:
    pilot = Parameters.model_validate_json(parameters)
    rows = _rows(pilot)

    firms = rows.groupby(["market", "firm"])[[*_SUMMED, "cost"]].mean()
    selling = firms[firms["revenue"] > 0]
    if selling.empty:
        raise InputError("nothing is sold.")
    surplus = (selling["gross_profit"] - selling["depreciation"]).clip(lower=0)
    return Measures(
        firms=len(firms) / pilot.market.count,
        revenue=firms["revenue"].mean() * pilot.run.periods_per_year / 4,
        markup=firms["revenue"].sum() / firms["cost"].sum(),
        cost_range=selling["unit_cost"].max() * firms["sales"].sum() / firms["cost"].sum(),
        least_share=selling["share"].min(),
        least_sales=selling["sales"].min(),
        least_capacity=rows.loc[rows["period"] == 1, "capacity"].min(),
        surplus_of_revenue=(surplus / selling["revenue"]).min(),
        surplus_of_capacity=(surplus / selling["capacity"]).min(),
    )


def _rows(pilot: Parameters) -> pd.DataFrame:
    runs = np.arange(pilot.run.replicates)
    names = ["run", "period", "market", "firm", *_SUMMED]
    announce_compilation("compiled")
    recording = simulate(pilot, {}, 0 * runs, runs, columns={"firms": names, "industry": ["run"]})
    if len(recording.reasons) == len(runs):
        raise InputError(recording.reasons[0])
    rows = pd.DataFrame({name: recording.firms[name] for name in names})
    return rows.assign(cost=rows["unit_cost"] * rows["sales"])
