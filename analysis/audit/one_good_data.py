"""What a twin of one good takes from the user's data: their rows, indices of the exogenous columns, first guesses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analysis.audit.layout import Layout, in_label_order
from analysis.audit.one_good_statistics import DemandResidual, statistics
from analysis.audit.reading import absorbed, autocorrelation, exogenous
from analysis.audit.reduced_forms import Controls, among
from analysis.audit.twin import NoVerdict
from analysis.estimation.conduct.supply import THETA
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.demand.curve import Curve


class SupplyRelation(NamedTuple):
    equation: Equation
    in_logs: bool
    regime: Floats | None  # on all the table's rows


class Market:
    """Public arrays have a value for each of `rows`. With a `relation`, the user's model of supply is under test."""

    rotator: Floats

    def __init__(self, curve: Curve, relation: SupplyRelation | None, per_year: int) -> None:
        self.table, self.price, self.quantity = curve.sample.table, curve.price, curve.quantity
        self.layout, self.rows = _placed(curve, per_year)
        self.linear, self.structural = curve.is_straight, relation is not None
        terms = relation.equation.regressors if relation else []
        self.sloped = any(term.uses(self.table, self.quantity.name) for term in terms)  # its marginal cost
        self.regime = None
        if relation and relation.regime is not None:
            self.regime = np.nan_to_num(relation.regime[self.rows]).round()

        self._used = np.flatnonzero(np.isin(self.rows, (relation.equation if relation else curve).sample.rows))
        self._earlier = among(self.layout.earlier(1), self._used)
        self._time = [self.layout.periods[self._used].astype(float)] if self.layout.has_time else []
        outcomes = self._scale(curve.prices[self.rows], curve.sold[self.rows])
        price, quantity = (outcomes(outcomes.observed)[name][0, self._used] for name in ("price", "demand"))
        controls, indices = self._demand(curve, price, quantity)
        supply = self._supply(relation, curve, controls, indices) if relation else None
        if supply is None:
            self._follow_price(price, controls, indices)
        outcomes = replace(outcomes, response=self.elasticity * (1 + self.rotator))
        self.forms = statistics(outcomes, self.layout, self._used, controls, indices, supply)
        # The estimate under test gives only the rotators' direction. Its size may be near 0, or of the wrong sign.
        self.rotation = float(abs(self.rotator).max())
        self.rotator = self.rotator / (self.rotation or 1.0)
        self.regime_gap = float(np.ptp(indices.get("regime", [0.0])))
        self._guess_shocks(outcomes, controls.plus(*self._time).residual(indices["instruments"]))
        self.inertia = self._guess_inertia(price, quantity, controls, indices)

    def _on_every_row(self, values: Floats) -> Floats:
        """A row outside the regression takes the mean. Rounding error is no variation."""
        every = np.full(len(self.rows), values.mean())
        every[self._used] = values
        return every * (np.ptp(values) > 1e-9)

    def _exogenous(self, equation: Equation, instruments: bool = False) -> list[Floats]:
        columns = equation.instruments if instruments else equation.exogenous
        return exogenous(columns, equation.sample, self.rows[self._used], self.price.name, self.quantity.name, THETA)

    def _controls(self, equation: Equation, *more: Floats) -> Controls:
        columns = [np.ones(len(self._used)), *more, *self._exogenous(equation)]
        return Controls(columns, absorbed(equation, self.rows[self._used]))

    def _without_trend(self, values: Floats, controls: Controls) -> Floats:
        """What the controls explain, where time may explain the rest. A twin has its own trends."""
        return controls.fitted(values - controls.part_of(values, self._time))

    def _scale(self, prices: Floats, sold: Floats) -> DemandResidual:
        means = (float(each.mean() if self.linear else np.exp(np.log(each).mean())) for each in (prices, sold))
        self.mean_price, self.mean_quantity = means
        self.sizes = None  # of markets, where the curve is in logs
        if not self.linear and self.layout.has_time and self.layout.shape[0] > 1:
            market = self.layout.markets - 1
            self.sizes = np.exp(np.bincount(market, np.log(sold)) / np.bincount(market))[market]
        sizes = self.mean_quantity if self.sizes is None else self.sizes
        self.stocks = float(np.clip(np.expm1(3.5 * np.log(sold / sizes).std()), 0.5, 10))  # that cover demand's swings
        return DemandResidual({"price": prices[None], "quantity": sold[None]}, self.linear, self.mean_price, sizes)

    def _demand(self, curve: Curve, price: Floats, quantity: Floats) -> tuple[Controls, dict[str, Floats]]:
        """A static curve by instrumental variables, whatever the user's estimator, and the indices that move it."""
        equation, at, rotator = curve.relation.equation, self.rows[self._used], np.zeros(len(self._used))
        if curve.rotators:
            slopes = (curve.sold / curve.prices)[at] ** self.linear / curve.flexibility(curve.values)[at]
            rotator = np.maximum(slopes / slopes.mean() - 1, -0.9)
        controls = self._controls(equation, rotator)
        timed = controls.plus(*self._time)
        instruments = timed.part_of(price, self._exogenous(equation, instruments=True))
        excluded = timed.residual(instruments)
        self._strength = float(excluded @ (price * (1 + rotator)))
        self.elasticity = float(-(excluded @ quantity) / self._strength)
        if not 0 < self.elasticity < 8:
            raise NoVerdict(
                "not identified",
                f"With these instruments demand has an elasticity of {-self.elasticity:.3g}, and a twin's is between "
                "−8 and 0.",
            )
        shifter = self._without_trend(quantity + self.elasticity * (1 + rotator) * price, controls)
        shifter -= shifter.mean()
        self.shifter, self.rotator = self._on_every_row(shifter), self._on_every_row(rotator)
        return controls, {"shifter": shifter, "rotator": rotator, "instruments": instruments}

    def _follow_price(self, price: Floats, controls: Controls, indices: dict[str, Floats]) -> None:
        """Cost is whatever gives the data's own regression of price, with the instruments' lags."""
        instruments = indices["cost"] = indices["instruments"]
        lags = [self.layout.lagged(self._on_every_row(instruments), lag)[self._used] for lag in (1, 2)]
        cost = controls.plus(*self._time).part_of(price, [instruments, *(lags if self.layout.has_time else [])])
        indices["other"] = self._without_trend(price - cost, controls)
        self._set_costs(cost, indices["other"], in_logs=not self.linear)

    def _supply(
        self, relation: SupplyRelation, curve: Curve, controls: Controls, indices: dict[str, Floats]
    ) -> Controls:
        """Only the user's cost shifters move cost. Those that also shift demand count as other costs."""
        supply, price = self._controls(relation.equation), curve.prices[self.rows[self._used]] / self.mean_price
        price = np.log(price) if relation.in_logs else price - 1
        shifter, rotator = indices["shifter"], indices["rotator"]
        regimes = [] if self.regime is None else [self.regime[self._used]]
        timed = controls.plus(*self._time)
        rough = timed.plus(*regimes).part_of(price, supply.columns)
        curved = [rotator * rough, rotator * shifter, rotator**2, *regimes]
        cost = indices["cost"] = timed.plus(*curved).part_of(price, supply.columns)
        of_demand = supply.plus(*self._time).part_of(price, [shifter, rotator, *curved])
        indices["other"] = self._without_trend(price - cost - of_demand, supply)
        if regimes:
            indices["regime"] = timed.plus(*supply.columns).part_of(price, regimes)
            if indices["regime"] @ regimes[0] <= 0:
                raise NoVerdict(
                    "not identified",
                    "Prices are no higher where the regime is 1, so it is no cartel. If 0 marks one, swap the two.",
                )
        self._set_costs(cost, indices["other"], relation.in_logs)
        return supply

    def _set_costs(self, shifted: Floats, other: Floats, in_logs: bool) -> None:
        index, other = self._on_every_row(np.expm1(shifted) if in_logs else shifted), other - other.mean()
        self.cost_index = index - index.mean()  # what the cost shifters add to price, over its mean
        self.materials = -1.001 * float(self.cost_index.min())  # added to that, to keep it above zero
        self.other_costs = self._on_every_row(other if in_logs else np.log(np.maximum(1 + other, 0.1)))

    def _guess_shocks(self, outcomes: DemandResidual, excluded: Floats) -> None:
        """Each pair is demand's and price's. A drift comes with the spread of the search for it."""
        both = {name: outcomes(outcomes.observed)[name][0, self._used] for name in ("demand", "price")}
        residuals = self.forms.controls.residual(np.array(list(both.values())))
        self.spreads = residuals.std(axis=1).tolist()
        self.persistence = [autocorrelation(each, self._earlier) for each in residuals]
        self.correlation = float(np.clip(np.asarray(np.corrcoef(residuals))[0, 1], -0.8, 0.8))
        lasting = float(np.clip(self.persistence[0], 0, 0.9))
        self.error = self.spreads[0] * float(np.linalg.norm(excluded)) / abs(self._strength)
        self.error *= ((1 + lasting) / (1 - lasting)) ** 0.5
        time = next((each.weights for each in self.forms.statistics if each.meaning.endswith(" time")), None)
        self.drifts = [
            (0.0, 0.02) if time is None else (float(time @ values), 2 * spread * float(np.linalg.norm(time)))
            for values, spread in zip(both.values(), self.spreads, strict=True)
        ]

    def _guess_inertia(self, price: Floats, quantity: Floats, controls: Controls, indices: dict[str, Floats]) -> float:
        """By instrumental variables, and kept well inside its range."""
        moved, earlier = indices["cost"] + indices.get("regime", 0.0), self._earlier
        last, *lags = (np.where(earlier >= 0, each[earlier], each) for each in (quantity, moved, indices["shifter"]))
        stages = controls.residual(np.array([controls.part_of(each, [moved, *lags]) for each in (last, price)]))
        return float(np.clip(np.linalg.lstsq(stages.T, quantity, rcond=None)[0][0], 0.05, 0.6))


def _placed(curve: Curve, per_year: int) -> tuple[Layout, Indices]:
    """The rows that have a price and a quantity, in the twin's order. Without time, each is a market."""
    table, calendar = curve.sample.table, curve.sample.table.calendar
    rows = np.flatnonzero((curve.prices > 0) & (curve.sold > 0) & calendar.dated)
    if calendar.time is None or len(np.unique(calendar.steps[rows])) == 1:
        rows = rows[np.lexsort((curve.sold[rows], curve.prices[rows]))]
        return Layout.of(np.arange(1, len(rows) + 1), 0 * rows, None, per_year), rows
    calendar.earlier(1)  # refuses rows that share a market and a period
    markets = in_label_order(table.groups(*calendar.unit), rows)
    order = np.lexsort((calendar.steps[rows], markets))
    return Layout.of(markets[order], calendar.steps[rows][order], None, per_year), rows[order]
