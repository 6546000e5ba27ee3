"""The twin of a market for differentiated products, for `logit`, `nested-logit`, `costs` and `merger`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from analysis.audit import rungs
from analysis.audit.products_data import Guesses, Shelf
from analysis.audit.twin import Changes, Parameter, Twin, Values
from analysis.estimation.core.table import Floats
from analysis.validation.definition.ladder import TEXTBOOK
from analysis.validation.definition.schema import Observe
from scenarios.definition.schema import Scenario
from scenarios.loading import changed, load_scenario

BY_THUMB = "rule-of-thumb"
MERGER = "merger"
ABSENT = -30.0  # the quality of a product in a period when it is not on offer
USUAL_LERNER = 0.15  # under a rule of thumb, where the estimator says nothing of margins
LEAST_COST = 0.03  # of the mean price
MOST_NESTING = 0.95
_SHOCKS = ("quality_shock.firm_local", "demand_shock.local", "cost_shock.firm_local", "cost_shock.local")


@dataclass(kw_only=True)
class Products(Twin):
    """At any parameters, utilities and costs are those at which the data's regressions of shares and prices hold."""

    shelf: Shelf
    guesses: Guesses
    shown: list[str]
    _steps: dict[str, Changes] = field(default_factory=dict)

    @property
    def rungs(self) -> list[str]:
        return self.shown

    def observe(self, every_column: bool) -> Observe:
        s = self.shelf
        seen = self.layout.observe(s.table, s.rows, s.columns, ["price", "orders"], None if every_column else s.texts)
        return seen.model_copy(update={"last": self.layout.shape[2]})

    def parameters(self, rung: str) -> list[Parameter]:
        g, inversion, has_time = self.guesses, self.shelf.inversion, self.layout.has_time
        inertia, response = g.inertia if rungs.has_inertia(rung) else 0.0, inversion.response
        free = [
            Parameter(
                "response",
                "Utility lost for the mean price, within a period",
                0.05 * response,
                1.5 * (response + 8 * g.errors[0]),
                response * (1 - inertia / 2),
                max(g.errors[0], (0.1 if inertia else 0.03) * response),
                tuple(self.estimands),
            ),
            Parameter("demand_shocks", "Log of their spread, over the residuals'", -2.5, 1.0, -inertia / 2, 0.1),
            Parameter("cost_shocks", "Log of their spread, over the residuals'", -3.0, 1.5, 0.0, 0.1),
            Parameter("correlation", "Of the shocks to demand and to cost", -0.98, 0.98, g.correlation, 0.1),
            Parameter("quantity", "Mean utility, less the data's", -2.0, 2.0, 0.0, 0.05),
            Parameter("price", "Log of cost's level, over the data's", -0.7, 0.7, 0.0, 0.02),
        ]
        if self.shelf.nests is not None:
            spread = max(g.errors[1], 0.02)
            free.append(Parameter("nesting", "Of tastes in a nest", 0.0, MOST_NESTING, inversion.nesting, spread))
        for name, start in zip(("demand", "cost"), g.shared, strict=True) if inversion.shared else ():
            meaning = f"Part of the {name} shocks' variance that a market's products share"
            free.append(Parameter(f"shared_{name}", meaning, 0.0, 0.98, start, 0.06))
        if any(each.meaning == "Demand's response to the controls" for each in self.forms.statistics):
            free.append(Parameter("shifter", "Effect of the controls, over the data's", 0.2, 2.0, 1.0, 0.1))
        if has_time:
            free.append(Parameter("cost_persistence", "Of the cost shocks", -0.5, 0.98, g.persistence[1], 0.1))
            free.append(Parameter("cost_drift", "Unexplained change of log cost over the data", -3, 3, *g.drifts[1]))
        if has_time and rung != TEXTBOOK:
            free.append(Parameter("persistence", "Of the demand shocks", 0.0, 0.97, g.persistence[0] - inertia, 0.1))
            free.append(Parameter("demand_drift", "Unexplained change of utility over the data", -5, 5, *g.drifts[0]))
        if rung == BY_THUMB and "lerner" in self.estimands:
            free.append(Parameter("lerner", "Margin over price", 0.01, 0.9, 0.45, 0.3, ("lerner",)))
        return free + [each for each in rungs.strengths(rung, inertia) if each.name != "entry"]

    @cached_property
    def _mean_markups(self) -> tuple[Floats, list[float]]:
        grid = np.linspace(0, MOST_NESTING, 2 if self.shelf.nests is None else 20)
        return grid, [self.shelf.markups(self.shelf.shares, nesting).mean() for nesting in grid]

    def _cost(self, rung: str, values: Values) -> Any:
        """The mean cost over the mean price."""
        if rung == BY_THUMB:
            return 1 - values.get("lerner", USUAL_LERNER)
        markup = np.interp(values.get("nesting", 0.0), *self._mean_markups) / _long_run(values)
        return np.maximum(1 - markup, LEAST_COST)

    def keys(self, rung: str, centre: Values, values: Values) -> Changes:
        """The first characteristic is utility at the centre. The second is the price that the controls explain, so that
        another price coefficient leaves the shares that they explain as they are."""
        s, g, zero = self.shelf, self.guesses, 0.0 * values["response"]
        response, cost = _long_run(values), self._cost(rung, values)
        nesting, effect = values.get("nesting", zero), values.get("shifter", 1 + zero)
        cost_rate, cost_level = rungs.trend(values.get("cost_drift", zero), self.layout)
        demand_rate, demand_level = rungs.trend(values.get("demand_drift", zero), self.layout)
        demand_spread = g.spreads[0] * np.exp(values["demand_shocks"]) / (1 - values.get("inertia", 0.0))
        cost_spread = np.minimum(g.spreads[1] * np.exp(values["cost_shocks"]) / (1 if rung == BY_THUMB else cost), 1)
        shared_demand, shared_cost = values.get("shared_demand", zero), values.get("shared_cost", zero)
        of_nests = (nesting - centre.get("nesting", 0.0)) * s.inversion.logs(s.shares)[1].mean()
        of_price = response * (1 if rung == BY_THUMB else cost) * np.expm1(values["price"])
        relative_cost = cost / self._cost(rung, centre) * cost_level * np.exp(values["price"] - cost_spread**2 / 2)
        keys = {
            "products.price_coefficient": response / s.inversion.mean_price,
            "products.nesting": nesting,
            "products.utility": values["quantity"] + np.log(demand_level) + of_price - of_nests,
            "products.taste_2": response - _long_run(centre),
            "shifter.effect": effect,
            "shifter.trend": np.clip(demand_rate / effect, -0.25, 0.25),
            "quality_shock.firm_local": np.minimum(demand_spread * np.sqrt(1 - shared_demand), 2.0),
            "demand_shock.local": np.minimum(demand_spread * np.sqrt(shared_demand), 2.0),
            "quality_shock.persistence": values.get("persistence", zero),
            "demand_shock.persistence": values.get("persistence", zero),
            "cost_shock.firm_local": cost_spread * np.sqrt(1 - shared_cost),
            "cost_shock.local": cost_spread * np.sqrt(shared_cost),
            "cost_shock.persistence": values.get("cost_persistence", zero),
            "cost_shock.quality_correlation": values["correlation"],
            "cost_shock.demand_correlation": values["correlation"],
            "firms.*.relative_cost": np.maximum(relative_cost, 1e-3),
            # Wages rise with the frontier, so that progress sets firms apart and leaves the trend of cost to its drift.
            "wage.trend": np.minimum(cost_rate + values.get("progress", zero), 0.25),
            "materials.trend": cost_rate,
        }
        if rung == BY_THUMB:
            keys["pricing.initial_markup"] = 1 / cost + zero
        return keys | rungs.keys_of_strengths(values)

    def scenario(self, rung: str, centre: Values) -> Scenario:
        if rung not in self._steps:
            start = {each.name: np.clip(each.start, each.low, each.high) for each in self.parameters(TEXTBOOK)}
            skipped = [BY_THUMB, "entry-and-exit"]
            self._steps[rung] = rungs.with_steps(self._industry(TEXTBOOK, start, {}), rung, skipped)
        return self._industry(rung, centre, self._steps[rung])

    def _industry(self, rung: str, centre: Values, steps: Changes) -> Scenario:
        keys = {key: _rounded(float(value)) for key, value in self.keys(rung, centre, centre).items()}
        count, group = self.layout.shape[1], {"innovation_rd": 0.0, "imitation_rd": 0.0, "markup_weight": 1.0}
        firms = {"innovator": group | {"count": count // 2}, "imitator": group | {"count": count - count // 2}}
        changes = self._plain(rung) | self._products(rung, centre, keys) | self._events() | steps | keys
        return changed(load_scenario({"firms": firms}), changes)

    def _plain(self, rung: str) -> Changes:
        s, layout = self.shelf, self.layout
        changes: Changes = rungs.AT_REST | {
            "run.periods": layout.shape[2] + bool(s.merger),
            "run.periods_per_year": layout.per_year,
            "market.count": layout.shape[0],
            "market.kind": "differentiated",
            "products.taste_1": 1.0,
            "production.marginal_cost": "constant",
            "production.wage": s.inversion.mean_price / 2,
            "production.materials_cost": s.inversion.mean_price / 2,
            "investment.machine_size": 1e-3 * float(s.series.mean(s.inversion.observed["orders"][0]).min()),
            "paths.size": self._market_path(s.inversion.sizes),
        }
        if rung == BY_THUMB:  # with hardly any labour, whose cost a firm that sells from stock would not update
            changes["production.wage"] *= 1e-6
            return changes | {"pricing.rule": "fixed_markup", "production.extrapolation": 0.0}
        if s.conduct.rivals:
            return changes | {"pricing.rule": "partial_collusion", "pricing.profit_weight": s.conduct.rivals}
        return changes | {"pricing.rule": "bertrand"}

    def _products(self, rung: str, centre: Values, keys: Changes) -> Changes:
        """The table has each product's means in each market, and the paths have what moves around them."""
        s, layout, response, nesting = self.shelf, self.layout, _long_run(centre), centre.get("nesting", 0.0)
        shares = s.long_run_shares(centre.get("inertia", 0.0), rung == "habit-in-logs")
        odds, within = s.inversion.logs(shares)
        own_utility = odds + response * s.prices - nesting * within
        own_cost = s.prices - s.markups(shares, nesting) / response
        if rung == BY_THUMB:
            own_cost = s.prices * self._cost(rung, centre)
        utility = s.explained(own_utility, s.controls)
        cost = s.expected_costs(own_cost, rung != BY_THUMB).clip(LEAST_COST)
        mean_utility, mean_cost, shifter = s.series.mean(utility), s.series.mean(cost), s.shifter(utility)
        quality, cost_shock = utility - mean_utility - shifter, np.log(cost / mean_cost)
        if self._is_pinned:
            last, quarters = layout.periods == layout.shape[2], layout.shape[2] * 4 / layout.per_year
            added = keys["products.utility"] + keys["shifter.effect"] * (shifter + keys["shifter.trend"] * quarters)
            factor = keys["firms.*.relative_cost"] * np.exp(keys["materials.trend"] * quarters)
            quality[last] = (own_utility - mean_utility - added)[last]
            cost_shock[last] = np.log(own_cost.clip(LEAST_COST) / mean_cost / factor)[last]

        columns: Changes = {
            "market": layout.markets,
            "product": layout.products,
            "owner": s.conduct.owners,
            "nest": s.nests,
        }
        usual_prices = s.series.mean(s.explained(s.prices, s.controls))
        columns |= {"characteristic_1": mean_utility, "characteristic_2": usual_prices}
        columns |= {"cost": mean_cost * s.inversion.mean_price}
        changes = {
            f"product_table.{name}": [_rounded(value) for value in values[s.series.first].tolist()]
            for name, values in columns.items()
            if values is not None
        }
        if layout.has_time:
            changes["paths.shifter"] = self._market_path(shifter)
            changes["paths.quality_shock"] = self._path(quality.round(9), absent=ABSENT)
            changes["paths.cost_shock"] = self._path(cost_shock.round(9))
        return changes

    def _path(self, values: Floats, absent: float | None = None) -> list[Any]:
        grid = np.array(self.layout.path(values))
        return self._lengthened(grid if absent is None else np.where(self.shelf.absent, absent, grid))

    def _market_path(self, values: Floats) -> list[Any]:
        alike = replace(self.layout, products=np.ones_like(self.layout.markets))
        return self._lengthened(np.array(alike.path(values))[:, 0])

    def _lengthened(self, grid: Floats) -> list[Any]:
        """The period of a merger, which follows the sample, is like the last."""
        return (np.concatenate([grid, grid[..., -1:]], axis=-1) if self.shelf.merger else grid).tolist()

    @property
    def _is_pinned(self) -> bool:
        """Whether the last period is the data's own, since a forecast is for its conditions. A short sample would then
        lose much of its noise."""
        return bool(self.shelf.merger) and self.shelf.is_long

    def _events(self) -> Changes:
        """The merger meets the shocks of the last period seen: they are in the paths, or else they stand still."""
        if (merger := self.shelf.merger) is None:
            return {}
        last = self.layout.shape[2]
        deal = {"firms": merger.products, "markets": merger.markets, "cost_saving": merger.saving}
        events: Changes = {f"events.{MERGER}": {"kind": "merger", "period": last + 1} | deal}
        for key in _SHOCKS:
            change = {"period": last, "key": key, "value": 0.0}
            if not self._is_pinned:
                change = {"period": last + 1, "key": f"{key.partition('.')[0]}.persistence", "value": 0.999}
            events[f"events.{str(change['key']).replace('.', '_')}"] = {"kind": "change"} | change
        return events


def _long_run(values: Values) -> Any:
    return values["response"] / (1 - values.get("inertia", 0.0))


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.8g}")
