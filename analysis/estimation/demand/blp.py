"""Random-coefficients logit (Berry, Levinsohn and Pakes 1995), through pyblp (Conlon and Gortmaker 2020)."""

import math
import re
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from analysis.estimation.core.covariance import Errors, Influence
from analysis.estimation.core.demand import MAX_PAIRED
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Diagnostic, Fit, chi_squared
from analysis.estimation.core.formula.terms import parse_formula, term_name
from analysis.estimation.core.linear import Solution, Unidentified, gmm_solver, inverse_variance, solve
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.core.weak import weakness
from analysis.estimation.demand.blp_problem import GmmStep, Problem, Search, SupplySide, quiet_pyblp
from analysis.estimation.demand.inversion import linearised
from analysis.estimation.demand.logit import ANY_SIZE, FOR_PRICE, LogitOptions, held_fixed, price_notes
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.demand.shares import Sales, Shares, named_groups, read_shares
from analysis.estimation.demand.tastes import BlpDemand, Tastes, read_buyers
from analysis.estimation.demand.utility import PriceTerms, upward, with_utility
from evoind_errors import InputError, listing, suggest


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


def read_supply(sales: Sales, demand: BlpDemand, options: BlpOptions, without: dict[str, Mask]) -> SupplySide | None:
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
    return SupplySide(costs, owners, outcome != "cost")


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
    places, values = {names[place]: place for place in searched}, {}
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
        values[places[name]] = value
    return values


def _spread(values: Floats) -> float:
    """The standard deviation, or the size of what is constant."""
    size = abs(values).max()
    return float(values.std() if values.std() > 1e-9 * size else size or 1.0)


def blp(table: Table, formula: str, options: BlpOptions) -> Fit:
    shares = read_shares(table, parse_formula(formula).outcome, options)
    demand, logit, without = _model(shares, formula, options)
    demand.offers.limit_products(MAX_PAIRED, "blp needs the derivative of each share in every utility", ANY_SIZE)
    supply = read_supply(shares.sales, demand, options, without)
    sides = [logit, supply.costs] if supply else [logit]
    names = logit.names + demand.tastes.names + [f"cost_{name}" for side in sides[1:] for name in side.names]
    moments = sum(side.basis.shape[1] for side in sides)
    if moments < len(names):
        raise Unidentified(
            f"The model is not identified: it has {len(names)} coefficients and {moments} moments. Each of "
            f"{listing(demand.tastes.names)} needs an instrument besides that of price, such as "
            "rivals_sum(x, owner, market, period). With an exogenous price, write them as [sigma ~ ...]."
        )
    errors = logit.equation.sample.errors.covering([side.influence for side in sides])
    start, scales = starting_values(demand, logit, names)
    with quiet_pyblp() as pyblp:
        problem = Problem(pyblp, demand, logit, supply)
        for place, value in given_values(options.start, names, problem.searched).items():
            start[place] = value
        if demand.lognormal is not None and start[demand.mean.places[0]] >= 0:
            raise InputError("With --lognormal, the starting value of the price coefficient must be negative.")
        weight = np.eye(moments)
        searches = [Search(scales[problem.searched], options.starts, max(float(logit.residuals.var()), 1e-6))]
        point = problem.solve(start, weight, searches[0])
        if options.gmm and moments > len(names):
            weight = _efficient_weight(sides, point, errors)
            searches.append(Search(scales[problem.searched], 1, 1.0))
            point = problem.solve(point.values, weight, searches[1])

    if demand.buyers.symmetric:  # a spread and its negative are then one model
        spreads = slice(demand.first, demand.first + demand.tastes.spreads)
        for signed in (*point.slopes, point.values):
            signed[..., spreads] *= np.where(point.values[spreads] < 0, -1, 1)
    faults = [fault for search in searches for fault in search.faults] + _unmatched(problem, point)
    influence, equation = _influence(sides, point, weight), logit.equation
    title = f"Random-coefficients logit demand{' and Bertrand supply' if supply else ''}"
    title += f", by {'one' if len(searches) == 1 else 'two'}-step GMM"
    fit = Fit.of(title, names, point.values, influence, equation.sample, influence[0].spent)
    fit.demand, fit.derive, fit.converged = demand, partial(mean_elasticities, demand), not faults
    fit.diagnose = partial(_diagnostics, searches, point, moments - len(names))
    fit.notes = [*shares.sales.notes, demand.buyers.note, *price_notes(logit, shares.sales.price)]
    fit.warnings = [f"The search failed: {fault}. Try other --start values." for fault in dict.fromkeys(faults)]
    fit.warnings += dict.fromkeys(shares.sales.warnings + [text for side in sides for text in side.equation.cautions])
    fit.warnings += _warnings(problem, point, searches[0], scales) + held_fixed(logit, shares.sales.price)
    if np.isnan(fit.covariance).any():
        fit.warnings.append("At this point the moments cannot tell the coefficients apart. Add instruments.")
    if equation.effects:
        fit.notes.append(f"Absorbed fixed effects, in demand: {equation.effects}.")
    if demand.lognormal is not None:
        fit.notes.append("A buyer's price coefficient is the one shown times exp(its sigma and pi terms).")
    if supply:
        fit.notes.append(f"The cost equation has {len(supply.costs.residuals):,} rows.")
        if len(searches) == 1 and moments > len(names) and not supply.logs:
            fit.notes.append("One step weights demand and cost alike, so the unit of money matters. Prefer --gmm.")
    return fit


def _model(shares: Shares, formula: str, options: BlpOptions) -> tuple[BlpDemand, Solution, dict[str, Mask]]:
    """The demand, the plain logit on the rows that can be used, and why the others cannot."""
    sales, table = shares.sales, shares.sales.table
    tastes = Tastes.read(
        options.random, options.demographics, None if options.agents is None else Table.of(options.agents)
    )
    by = table.calendar.markets(options.market)
    buyers = read_buyers(table, by, options.agents, tastes.traits, tastes.spreads, options.integration, options.nodes)
    parsed, wider = with_utility(parse_formula(formula), table, np.log(shares.inside / shares.outside), "sigma")
    without = dict(sales.without)
    while True:
        logit = solve(build(parsed, wider, options, without), FOR_PRICE)
        sample, columns = logit.equation.sample, logit.equation.regressors
        random = tastes.price_terms(sample, shares)
        mean, lognormal = PriceTerms(columns, sample, sales, needed=not random.places), None
        if options.lognormal:
            if len(mean.places) != 1 or [term_name(tastes.terms[p]) for p in random.places] != [mean.columns[0].name]:
                raise InputError("--lognormal needs one term in price, the same in the formula and in --random.")
            lognormal = random.places[0]
        demand = BlpDemand(shares, tastes, buyers, mean, len(columns), lognormal)
        broken = sales.totals(sales.sold & ~demand.known) > 0
        without["in a market with an incomplete product"] = broken
        if not broken[sample.rows].any():
            return demand, logit, without


def _efficient_weight(sides: list[Solution], point: GmmStep, errors: Errors) -> Floats:
    columns = np.split(block_diag(*(side.basis for side in sides)), [len(sides[0].basis)])
    parts = [Influence(s.influence.rows, z, e, 0) for s, z, e in zip(sides, columns, point.residuals, strict=False)]
    if errors.kind == "classical":
        variance = errors.covariance(parts)
    else:
        scores = np.zeros((len(errors.rows), columns[0].shape[1]))
        for part in parts:
            scores[np.searchsorted(errors.rows, part.rows)] += part.loadings * part.residuals[:, None]
        variance = errors.meat(scores - scores.mean(axis=0))
    if (weight := inverse_variance(variance)) is None:
        raise InputError("The moments' variance is singular, as with too few clusters. Leave out --gmm.")
    return (weight + weight.T) / 2


def _influence(sides: list[Solution], point: GmmStep, weight: Floats) -> list[Influence]:
    moved = np.vstack([side.basis.T @ slopes for side, slopes in zip(sides, point.slopes, strict=True)])
    try:
        solver = -gmm_solver(moved, weight)
    except Unidentified:
        solver = np.full_like(moved, np.nan)
    parts = np.split(solver, [sides[0].basis.shape[1]])
    spent = [len(point.values) - sum(len(side.values) for side in sides[1:]) + sides[0].equation.absorbed]
    spent += [side.equation.spent for side in sides[1:]]
    return [
        Influence(side.equation.sample.rows, side.basis @ part, residuals, used)
        for side, part, residuals, used in zip(sides, parts, point.residuals, spent, strict=False)
    ]


def _unmatched(problem: Problem, point: GmmStep) -> list[str]:
    """Whether pyblp's last contraction ended where our own inversion does."""
    demand = problem.demand
    for block in demand.offers.blocks():
        fitted = np.isin(block, problem.offers)
        if not (abs(demand.utilities(block, point.values) - demand.start[block])[fitted] < 1e-7).all():
            return ["the contraction did not find mean utilities that give the observed shares"]
    return []


def _warnings(problem: Problem, point: GmmStep, search: Search, scales: Floats) -> list[str]:
    demand, logit, values = problem.demand, problem.sides[0], point.values
    own = np.arange(demand.first, demand.first + len(demand.tastes.names))
    rising = [demand.observed(block, values)[2].own.ravel() >= 0 for block in demand.offers.blocks()]
    warnings = upward(np.concatenate(rising))
    if not warnings and (lovers := demand.price_lovers(values)) > 0.01:
        warnings.append(f"{lovers:.1%} of sales go to buyers who like higher prices. Consider --lognormal.")
    if max(search.objectives) - min(search.objectives) > 0.01 * search.noise:
        ends = listing(f"{objective:.5g}" for objective in sorted(search.objectives))
        warnings.append(f"The starts ended at different objectives: {ends}. The lowest is shown; try more --starts.")
    for name, place in zip(demand.tastes.names[: demand.tastes.spreads], own, strict=False):
        if abs(values[place]) < 1e-3 * scales[place]:
            warnings.append(f"{name} is about 0, where standard errors do not hold. Take its term out of --random.")
    if negative := point.clipped + int((point.costs < 0).sum()):
        floored = " Their logarithms are taken at a thousandth of the lowest price." * bool(point.clipped)
        warnings.append(f"{negative:,} implied marginal costs are negative or nearly so.{floored}")
    if not problem.supply and np.isfinite(point.slopes[0]).all():
        equation = linearised(
            logit.equation, point.residuals[0], point.slopes[0][:, own], demand.tastes.names, values[own]
        )
        try:
            warnings += weakness(
                solve(equation, "Add instruments that say how crowded a product's place is."), sets=False
            )
        except Unidentified as error:
            warnings.append(str(error))
    return warnings


def _diagnostics(searches: list[Search], point: GmmStep, spare: int) -> list[Diagnostic]:
    last, ends = searches[-1], np.array(searches[0].objectives)
    hansen = chi_squared("overidentification", point.objective, spare, "the instruments agree (Hansen)")
    agreeing = int((ends - ends.min() <= 0.01 * searches[0].noise).sum())
    return [
        Diagnostic("objective", point.objective, text=f"{agreeing} of {len(ends)} starts reached the lowest"),
        Diagnostic("gradient", last.gradient, text="its largest element"),
        Diagnostic("curvature", last.curvature, text="the scaled Hessian's least eigenvalue; positive at a minimum"),
        *([hansen] if len(searches) > 1 else []),
    ]
