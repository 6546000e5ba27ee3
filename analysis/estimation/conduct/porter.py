"""Porter's (1983) switching regression: demand, supply and the periods of collusion, when those are not known."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.estimation.conduct.overcharge import PURCHASES, purchases_in
from analysis.estimation.conduct.switching import Switching, expectation_maximisation
from analysis.estimation.core.columns import Column, current_in, expand, matrix
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, Fit, wald
from analysis.estimation.core.formula.terms import Formula, parse_formula
from analysis.estimation.core.likelihood import LikelihoodOptions, likelihood_fit, maximise
from analysis.estimation.core.linear import Unidentified, orthonormal, solve, spanning
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.weak import weakness
from analysis.estimation.demand.curve import Variable
from evoind_errors import InputError, listing

FEW_ROWS = 10  # in a regime
LEAST_SEPARATION = 3.0  # standard deviations; at that distance one row in fifteen is on the wrong side


class PorterOptions(LikelihoodOptions):
    demand: str = Field(description='The demand equation, as in "log(quantity) ~ 1 + income + log(price)"')
    price: str = Field("price", description="The column of prices; exp(p) if the column p holds their logs")
    quantity: str = Field("quantity", description="The column of the market's quantities; exp(q) if q holds logs")
    purchases: str | None = Field(None, description=PURCHASES)
    cov: Literal["classical", "outer-product", "robust", "cluster", "hac"] | None = Field(  # type: ignore[assignment]
        None, description="Standard errors: Newey-West, unless --cluster is given"
    )

    @property
    def covariance(self) -> str:
        return self.cov or ("cluster" if self.cluster else "hac")


class Side:
    """One equation. Its last regressor is the other's outcome, if it has that."""

    def __init__(self, formula: Formula, other: Formula, sample: Sample, own: Variable, both: list[str]) -> None:
        table, outcome = sample.table, formula.outcome
        inner = outcome.arguments[0] if outcome.action == "log" and not own.logged else outcome
        if inner.action != "column" or table.find(inner.value) != own.name:
            raise InputError(
                f"The outcome must be {own.name} or its log, not {outcome.text}. --formula is supply, with the price "
                "on the left, and --demand has the quantity there. Name their columns with --price and --quantity."
            )
        self.in_logs, self.outcome = own.logged or inner is not outcome, sample.numbers(outcome, "The outcome ")
        columns = expand(formula.with_constant().exogenous, sample, set())
        self.endogenous = [column for column in columns if column.name == other.outcome.text]
        exogenous = [column for column in columns if column not in self.endogenous]
        if odd := current_in(exogenous, table, *both):
            raise InputError(
                f"porter cannot take {listing(odd)}. This period's price and quantity enter only as the outcomes of "
                f"the two equations: here, as {other.outcome.text}."
            )
        self.exogenous = [exogenous[place] for place in spanning(matrix(exogenous, sample))]
        self.collinear = [column.name for column in exogenous if column not in self.exogenous]
        self.past = [column.name for column in self.exogenous if any(column.uses(table, name) for name in both)]
        self.names = [column.name for column in self.exogenous + self.endogenous]
        self.regressors = matrix(self.exogenous + self.endogenous, sample)
        self.controls = self.regressors[:, : len(self.exogenous)]


class Market:
    """The data of both equations, on the rows that have all of them."""

    def __init__(self, table: Table, formula: str, options: PorterOptions) -> None:
        supply, demand = parse_formula(formula), parse_formula(options.demand)
        if supply.endogenous or demand.endogenous:
            raise InputError(
                "porter takes no square brackets: each equation's own terms are the other's instruments. Write "
                '--formula "log(price) ~ 1 + log(wage) + log(quantity)" and --demand "log(quantity) ~ 1 + income + '
                'log(price)".'
            )
        if any(() not in each.exogenous for each in (supply, demand)):
            raise InputError("Both of porter's equations need a constant. Begin their terms with 1 +.")
        price, quantity = Variable.of(table, options.price, "price"), Variable.of(table, options.quantity, "quantity")
        self.sample = sample = select(table, (supply.factors | demand.factors).values(), options)
        both = [price.name, quantity.name]
        self.supply, self.demand = (
            Side(supply, demand, sample, price, both),
            Side(demand, supply, sample, quantity, both),
        )
        self.prices, self.sold = sample.within(price.levels(table)), sample.within(quantity.levels(table))
        self.outcomes = np.column_stack([self.supply.outcome, self.demand.outcome])
        self.basis = orthonormal(np.column_stack([self.supply.controls, self.demand.controls]))
        self._check_identified(supply.outcome.text)
        for variable, levels in ((price, self.prices), (quantity, self.sold)):
            if not levels.min() > 0:
                raise InputError(
                    f"{variable.name} is not above zero in {sample.name_rows(~(levels > 0))}. If it holds logs, give "
                    f'it as "exp({variable.name})"; otherwise leave those rows out with --where.'
                )
        self.bought = purchases_in(sample.rows, table, options.purchases, quantity.levels(table))
        self.cautions = price.cautions("price") + quantity.cautions("quantity")
        if collinear := self.supply.collinear + self.demand.collinear:
            self.cautions.append(f"Dropped as collinear with the other terms: {listing(collinear)}.")
        if past := self.supply.past + self.demand.past:
            self.cautions.append(f"The overcharge holds {listing(past)} as observed, so it is that within one period.")

    def _check_identified(self, price: str) -> None:
        count, known = self.basis.shape
        if count < 2 * FEW_ROWS + known:
            raise InputError(f"{count:,} rows are too few to tell two regimes apart with {known:,} exogenous terms.")
        if not self.demand.endogenous:
            raise InputError(f"--demand needs the term {price}, written as in --formula.")
        if self.supply.endogenous and known == len(self.supply.exogenous):
            raise Unidentified(
                f"The model is not identified: {self.supply.names[-1]} in supply needs a term in --demand that supply "
                "lacks, such as income. Add one, or leave the quantity out of --formula if marginal cost is flat."
            )
        if len(spanning(np.column_stack([self.basis, self.outcomes]))) < known + 2:
            raise Unidentified("Price or quantity never varies, or follows exactly from the other terms.")

    def overcharges(self, supply: Floats, demand: Floats, shift: float) -> Floats:
        """How much lower each row's price would be without collusion, if it had it, under the same shocks."""
        rise = shift / (1 - demand[-1] * supply[-1] * bool(self.supply.endogenous))
        return -self.prices * np.expm1(-rise) if self.supply.in_logs else np.full(len(self.prices), rise)

    def weak_instruments(self, chances: Floats) -> list[str]:
        """Those of two-stage least squares, if the regime were known to be as estimated."""
        warnings, empty = [], Equation.of(self.sample, self.outcomes[:, 0])
        for side, regime in ((self.supply, [chances]), (self.demand, [])):
            if side.endogenous:
                controls = np.column_stack([side.controls, *regime])
                columns = orthonormal(np.column_stack([controls, self.basis, chances]))
                names = [Column(str(place)) for place in range(columns.shape[1])]
                equation = replace(
                    empty,
                    data=np.column_stack([columns, side.regressors[:, -1], side.outcome]),
                    exogenous=names[: controls.shape[1]],
                    instruments=names[controls.shape[1] :],
                    endogenous=side.endogenous,
                )
                warnings += weakness(solve(equation), sets=False)
        return warnings


def porter(table: Table, formula: str, options: PorterOptions) -> Fit:
    market = Market(table, formula, options)
    supply, demand, sample = market.supply, market.demand, market.sample
    model = Switching(supply.regressors, demand.regressors, market.outcomes, bool(supply.endogenous))
    with np.errstate(all="ignore"):
        one_regime = maximise(model, [model.start(market.basis)]).terms.sum()
        ends = expectation_maximisation(market.outcomes, market.basis)
        top = model.maximum(market.basis, ends, one_regime + _needed(len(sample.rows)) / 2)
    size = len(top.values)
    searched = likelihood_fit("", [""] * size, top, np.eye(size), sample.errors, sample.dropped)
    chances, overcharges = model.probabilities(top.values), market.overcharges(*model.coefficients(top.values))
    priced = overcharges < market.prices  # a line can give no price at all, to rows that are far from collusion

    def stakes(values: Floats) -> Floats:
        """What each row would add to the three totals, if it were collusive."""
        rise = market.overcharges(*model.coefficients(values))
        proportions = np.divide(rise, market.prices - rise, out=np.zeros(len(rise)), where=priced)
        return np.array([np.ones(len(rise)), proportions, rise * market.bought])

    def reported(values: Floats) -> Floats:
        (own, theirs, shift), spreads = model.coefficients(values), values[-5:-2]
        rows, proportions, damages = stakes(values) @ model.probabilities(values)
        shocks = [*(model.scales * np.exp(spreads[:2])), math.tanh(spreads[2])]
        return np.r_[own, shift, theirs, shocks, rows / len(chances), proportions / rows, damages]

    names = [*supply.names, "collusion", *(f"demand:{name}" for name in demand.names)]
    names += ["sigma", "demand:sigma", "rho", "collusive_share", "overcharge", "damages"]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"porter calls one of its estimates {repeated[0]}. Leave that column out, or rename it.")
    values, slopes = reported(top.values), searched.jacobian(reported)
    covariance = slopes @ searched.covariance @ slopes.T
    # Even with the coefficients known, which rows were collusive is in doubt.
    doubts = stakes(top.values)
    doubts[:2] = doubts[0] / len(chances), (doubts[1] - values[-2]) / chances.sum()
    covariance[-3:, -3:] += (doubts * chances * (1 - chances)) @ doubts.T
    title = "Porter's switching regression, by maximum likelihood"
    fit = replace(searched, title=title, names=names, values=values, covariance=covariance, influence=())

    evidence = Evidence(2 * (top.terms.sum() - one_regime), *model.against_skewness(top.values), chances)
    normal = _normality(model, searched, sample)
    fit.add_diagnostics(*evidence.diagnostics(), normal)
    fit.warnings += evidence.doubts() or market.weak_instruments(chances)
    if normal.p_value < 0.01:
        fit.warnings.append(
            "Within a regime the shocks to supply are not normal, so rows may be put in the wrong one. The collusive "
            "share and the damages may then be off by more than their intervals say."
        )
    fit.warnings += market.cautions
    slope, shift = names.index(f"demand:{demand.names[-1]}"), names.index("collusion")
    if not (values[slope] < 0 < overcharges[0]):
        fit.warnings.append("Demand does not slope down, or the shift of supply lowers the price. Check both formulas.")
    if chances[~priced].sum() > 0.5:
        fit.warnings.append(
            f"Without collusion the price would not be above zero in {sample.name_rows(~priced)}, so the overcharge "
            "is too low. Write the price in logs."
        )
    ratio = np.mean((1.0 if supply.in_logs else market.prices) / (1.0 if demand.in_logs else market.sold))

    def derive(values: Floats) -> dict[str, float]:
        derived = {"elasticity": values[slope] * ratio}
        if supply.in_logs and demand.in_logs:  # ln P = ln MC − ln(1 − θ / |ε|)
            derived["theta"] = values[slope] * math.expm1(-values[shift])
        return derived

    columns = {"probability": chances, "price": market.prices, "but_for_price": market.prices - chances * overcharges}
    columns["damages"] = chances * overcharges * market.bought
    fit.derive, fit.tabulate = derive, lambda: {"regimes": pd.DataFrame(columns, table.index(sample.rows))}
    fit.notes = [f"{(chances > 0.5).sum():,} of {len(chances):,} rows are more likely collusive than not."]
    if "theta" in derive(values):
        fit.notes.append("theta is conduct under collusion, if the other regime is perfect competition.")
    return fit


def _normality(model: Switching, searched: Fit, sample: Sample) -> Diagnostic:
    """Newey's (1985) test of moments, which allows for the estimated coefficients."""
    moments, slopes = model.normal_moments(searched.values), searched.jacobian(lambda b: model.normal_moments(b).sum(0))
    parts = moments - moments.mean(axis=0) + searched.influence[0].loadings @ slopes.T
    variance = sample.errors.meat(parts) * sample.errors.correction(len(searched.values))
    freedom = sample.errors.freedom(len(searched.values))
    return wald("normal_shocks", moments.sum(axis=0), variance, freedom, "supply's shocks are normal")


def _needed(rows: int) -> float:
    """Schwarz's penalty for a share and a shift of both outcomes. Under one regime the ratio is not chi-squared."""
    return 3 * math.log(rows)


class Evidence(NamedTuple):
    """For a second regime."""

    ratio: float
    separation: float
    ratio_to_skewed: float
    chances: Floats

    @property
    def needed(self) -> float:
        return _needed(len(self.chances))

    def diagnostics(self) -> list[Diagnostic]:
        return [
            Diagnostic("second_regime", self.ratio, text=f"likelihood ratio against one; {self.needed:.1f} is needed"),
            Diagnostic("not_skewness", self.ratio_to_skewed, text="the same against one with skewed shocks"),
            Diagnostic("separation", self.separation, text="standard deviations between the regimes"),
        ]

    def doubts(self) -> list[str]:
        count, rarer = len(self.chances), min(self.chances.sum(), (1 - self.chances).sum())
        unusable = "Do not use the probabilities, the overcharge or the damages."
        if not self.ratio > self.needed:
            return [
                f"The data show no second regime: the likelihood ratio is {self.ratio:.1f}, and {self.needed:.1f} is "
                f"needed. {unusable} A cartel that never broke down would look the same."
            ]
        if rarer < max(FEW_ROWS, 0.05 * count):
            return [f"One regime has only about {rarer:.0f} of {count:,} rows, which may be outliers. {unusable}"]
        if not self.ratio_to_skewed > self.needed:
            return [f"One regime with skewed shocks to cost explains these data nearly as well as two. {unusable}"]
        if self.separation < LEAST_SEPARATION:
            return [
                f"The regimes overlap: they are {self.separation:.1f} standard deviations apart. Lasting shocks to "
                "cost would look the same, and intervals may be too narrow."
            ]
        return []
