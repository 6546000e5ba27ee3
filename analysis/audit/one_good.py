"""The twin of a market for one good, for `demand` and `conduct`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.audit import rungs
from analysis.audit.one_good_data import Market
from analysis.audit.twin import Changes, Parameter, Twin, Values
from analysis.validation.definition.ladder import TEXTBOOK
from analysis.validation.definition.schema import Observe
from scenarios.definition.schema import Scenario
from scenarios.loading import changed, load_scenario

FIRMS = {"innovator": 1, "imitator": 2}
USUAL_LERNER = 0.02  # where the estimator says nothing of supply: small, so that price follows cost
LEAST_COST = 0.03  # of the mean price
ACTUAL = "actual"  # the event without which conduct is as --but-for has it
_MARGINS = ("theta", "mean_theta", "lerner", "overcharge")


@dataclass(kw_only=True)
class OneGood(Twin):
    """Unless conduct is under test, price follows the data's own regression, through cost."""

    market: Market
    texts: list[Any]  # that name the columns which the estimator reads
    theta: float  # a first guess
    but_for: float | None
    _bases: dict[str, Scenario] = field(default_factory=dict)

    @property
    def rungs(self) -> list[str]:
        return rungs.OVER_TIME if self.layout.has_time else rungs.AT_ONE_DATE

    def lacks_truth(self, rung: str) -> list[str]:
        by_theta = self.but_for is not None and self.market.regime is None
        return ["overcharge"] if by_theta and rung == "rule-of-thumb" else []

    def observe(self, every_column: bool) -> Observe:
        m = self.market
        simulated = {
            v.name: f"log({own})" if v.logged else own for own, v in (("price", m.price), ("quantity", m.quantity))
        }
        return self.layout.observe(
            m.table, m.rows, simulated, ["price", "quantity"], None if every_column else self.texts
        )

    def parameters(self, rung: str) -> list[Parameter]:
        m, dynamic = self.market, self.layout.has_time and rung != TEXTBOOK
        inertia = m.inertia if rungs.has_inertia(rung) else 0.0
        highest = m.elasticity + 8 * m.error
        free = [
            Parameter(
                "response",
                "Elasticity within a period, without its sign",
                0.05 * min(m.elasticity, 1),
                min(1.5 * highest, 10.0),
                m.elasticity * (1 - inertia / 2),
                max(m.error, 0.1 * m.elasticity),
                ("elasticity",),
            ),
            Parameter("demand_shocks", "Log of their spread, over the residuals'", -2.5, 1.0, -inertia, 0.15),
            Parameter("cost_shocks", "Log of their spread, over the residuals'", -3.0, 1.5, 0.0, 0.2),
            Parameter("correlation", "Of the shocks to demand and to cost", -0.98, 0.98, m.correlation, 0.15),
            Parameter("pass_through", "Effect of the cost shifters, over the data's", 0.1, 3.0, 1.0, 0.1),
        ]
        if m.shifter.any():
            free.append(Parameter("shifter", "Effect of the controls, over the data's", 0.0, 2.0, 1 - inertia / 2, 0.1))
        if m.rotator.any():
            ends = -0.95 / m.rotator.max(), -0.95 / m.rotator.min()  # beyond which demand would slope up
            free.append(Parameter("rotator", "Largest change of slope that the rotators make", *ends, m.rotation, 0.1))
        if m.sizes is None:
            level = max(m.spreads[0] / 5, 0.03), max(m.spreads[1] / 5, 0.03)
            free.append(Parameter("quantity", "Log of demand's level, over the data's", -1.0, 1.0, 0.0, level[0]))
            free.append(Parameter("price", "Log of the price's level, over the data's", -1.0, 1.0, 0.0, level[1]))
        if dynamic:
            free += [
                Parameter("persistence", "Of the lasting demand shock", 0.0, 0.97, m.persistence[0] - inertia, 0.12),
                Parameter("passing", "Part of the demand shocks' variance that does not last", 0.0, 0.8, 0.1, 0.15),
                Parameter("demand_drift", "Unexplained change of log demand over the data", -3.0, 3.0, *m.drifts[0]),
            ]
        if dynamic or (self.layout.has_time and not m.structural):
            free.append(Parameter("cost_persistence", "Of the cost shock", -0.5, 0.98, m.persistence[1], 0.1))
            free.append(
                Parameter("cost_drift", "Unexplained change of log cost over the data", -3.0, 3.0, *m.drifts[1])
            )
        return free + self._supply(rung) + rungs.strengths(rung, inertia)

    def _supply(self, rung: str) -> list[Parameter]:
        m, free = self.market, []
        if rung == "rule-of-thumb" and self.layout.has_time:
            free.append(Parameter("weight", "Of a firm's own cost in its price", 0.15, 1.0, 0.6, 0.15))
        if not m.structural:
            return free
        if m.sloped:
            free.append(
                Parameter("slope", "Rise of marginal cost up to the mean output, over price", 0.0, 0.6, 0.1, 0.05)
            )
        margin = min(self.theta / m.elasticity, 0.6)
        if rung == "rule-of-thumb":
            free.append(Parameter("lerner", "Margin over price", 0.01, 0.6, margin, 0.15, _MARGINS))
        else:
            free.append(Parameter("theta", "Conduct", 0.0, 1.0, self.theta, 0.08, _MARGINS))
        if m.regime is not None:
            free.append(Parameter("cartel", "Log of the cartel's price over the other", 0.0, 1.5, m.regime_gap, 0.05))
        return free

    def keys(self, rung: str, centre: Values, values: Values) -> Changes:
        m, inertia, zero = self.market, values.get("inertia", 0.0), 0.0 * values["response"]
        elasticity = np.minimum(values["response"] / (1 - inertia), 10.0)
        slope, by_thumb = values.get("slope", zero), rung == "rule-of-thumb"
        if "theta" in values:
            lerner = np.minimum(values["theta"] / elasticity, 0.95)
        else:
            lerner = values.get("lerner", np.minimum(USUAL_LERNER, 1 / elasticity))
        # The cartel's mark-up is the other's times the gap, as it is where elasticity and cost are constant.
        cartel_lerner = 1 - (1 - lerner) * np.exp(-values.get("cartel", zero))
        cost = np.maximum(1 - lerner - slope / (2 if by_thumb else 1), LEAST_COST) * np.exp(values.get("price", zero))
        cost_rate, cost_level = rungs.trend(values.get("cost_drift", zero), self.layout)
        growth, demand_level = rungs.trend(values.get("demand_drift", zero), self.layout)

        # Cost is relative_cost × (materials + wage), and the cost shifters move materials.
        damping = 1.0 if by_thumb else 1 + slope * elasticity + (lerner * elasticity if m.linear else -lerner)
        scale = values["pass_through"] * (1 - lerner if by_thumb else damping)
        scale = np.clip(scale, 1e-3, 0.98 * cost / max(m.materials, 1e-9))
        demand_spread = m.spreads[0] * np.exp(values["demand_shocks"]) / (1 - inertia)
        cost_spread = m.spreads[1] * np.exp(values["cost_shocks"]) * (1.0 if by_thumb else damping / cost)
        passing, relative_cost = values.get("passing", zero), np.maximum(scale * cost_level, 1e-3)
        keys = {
            "demand.elasticity": elasticity,
            "demand.growth": growth,
            "demand.noise": np.minimum(demand_spread * np.sqrt(passing), 1.0),
            "demand_shock.local": np.minimum(demand_spread * np.sqrt(1 - passing), 2.0),
            "demand_shock.persistence": values.get("persistence", zero),
            "cost_shock.local": np.minimum(cost_spread, 2.0),
            "cost_shock.persistence": values.get("cost_persistence", zero),
            "cost_shock.demand_correlation": values["correlation"],
            "firms.*.relative_cost": relative_cost,
            "production.wage": m.mean_price * (cost / scale - m.materials),
            "wage.trend": cost_rate,
            "materials.trend": cost_rate,
            "pricing.initial_markup": 1 / (1 - lerner),
        }
        if m.sizes is None:
            keys["demand.size"] = m.mean_quantity * np.exp(values.get("quantity", zero)) * demand_level
        if "shifter" in values:
            keys["shifter.effect"] = values["shifter"] / (1 - inertia)
        if "rotator" in values:
            keys["rotator.effect"] = values["rotator"]
        if m.sloped:
            keys["production.cost_slope"] = slope * sum(FIRMS.values()) * m.mean_price / m.mean_quantity / relative_cost
        if by_thumb:
            keys["firms.*.markup_weight"] = values.get("weight", 1.0 + zero)
        return keys | self._conduct(by_thumb, elasticity, lerner, cartel_lerner) | rungs.keys_of_strengths(values)

    def _conduct(self, by_thumb: bool, elasticity: Any, lerner: Any, cartel_lerner: Any) -> Changes:
        """For an overcharge, the scenario has the but-for conduct, and an event brings the actual one."""
        cartel = self.market.regime is not None
        if by_thumb:
            key, usual, raised = "pricing.cartel_markup", 1 + 0 * lerner, np.minimum(1 / (1 - cartel_lerner), 100.0)
            keys, actual = {}, raised if cartel else usual
        else:
            key = "pricing.conduct"
            usual, raised = np.minimum(elasticity * np.array([lerner, cartel_lerner]), 1.0)
            keys, actual = {"pricing.war_conduct": usual} if cartel else {}, raised if cartel else usual
        if self.but_for is None:
            return keys | ({key: actual} if cartel or not by_thumb else {})
        return keys | {f"events.{ACTUAL}.value": actual} | ({key: usual} if cartel else {})

    def scenario(self, rung: str, centre: Values) -> Scenario:
        if rung not in self._bases:
            start = {each.name: np.clip(each.start, each.low, each.high) for each in self.parameters(TEXTBOOK)}
            plain = changed(self._plain(False), _numbers(self.keys(TEXTBOOK, start, start)))
            self._bases[rung] = (
                self._plain(True) if rung == "rule-of-thumb" else changed(plain, rungs.with_steps(plain, rung))
            )
        return changed(self._bases[rung], _numbers(self.keys(rung, centre, centre)))

    def _plain(self, by_thumb: bool) -> Scenario:
        m, layout = self.market, self.layout
        group = {"innovation_rd": 0.0, "imitation_rd": 0.0, "markup_weight": 1.0}
        changes = rungs.AT_REST | {
            "run.periods": layout.shape[2],
            "run.periods_per_year": layout.per_year,
            "market.count": layout.shape[0],
            "market.kind": "replicator" if by_thumb else "homogeneous",
            "demand.form": "linear" if m.linear else "log_linear",
            "demand.reference_price": m.mean_price,
            "demand.size": m.mean_quantity,
            "production.marginal_cost": "linear" if m.sloped else "constant",
            "product_table.share": [1.0] * sum(FIRMS.values()),  # so that the market starts at rest
            "production.wage": m.mean_price / 2,
            "pricing.rule": "kalecki" if by_thumb else "conduct",
            "investment.machine_size": 1e-3 * (m.mean_quantity if m.sizes is None else float(m.sizes.min())),
            "paths.materials": layout.path(m.mean_price * (m.materials + m.cost_index)),
        }
        paths = {"shifter": m.shifter, "rotator": m.rotator, "cost_shock": m.other_costs, "size": m.sizes}
        changes |= {f"paths.{name}": layout.path(v) for name, v in paths.items() if v is not None and v.any()}
        if m.regime is not None:
            changes["paths.collusion"] = layout.path(m.regime)
        if by_thumb:  # with stocks that cover the swings of demand, since this rung is about prices
            changes |= {"production.extrapolation": 0.0, "production.inventory_ratio": m.stocks}
        if self.but_for is not None:
            key = "pricing.cartel_markup" if by_thumb else "pricing.conduct"
            changes |= {f"events.{ACTUAL}": {"kind": "change", "period": 1, "key": key, "value": 1.0}}
            changes |= {} if by_thumb else {key: self.but_for}
        firms = {name: group | {"count": count} for name, count in FIRMS.items()}
        return changed(load_scenario({"firms": firms}), changes)


def _numbers(keys: Changes) -> Changes:
    return {key: float(f"{float(value):.10g}") for key, value in keys.items()}
