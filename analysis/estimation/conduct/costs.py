"""The marginal costs at which observed prices are an equilibrium of one conduct."""

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.estimation.conduct.implied import Implied, SecondStepOptions
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.inertia import second_step_name
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.weak import strength, weakness
from analysis.estimation.regression import estimator_name
from evoind_errors import listing


class CostsOptions(SecondStepOptions):
    conduct: str | None = Field(
        None,
        description="competition, single-product, bertrand, cournot, cartel, matrix, a weight on rivals' profit, or a "
        "column of owners [default: bertrand; cournot for one good]",
    )


def costs(table: Table, formula: str, options: CostsOptions) -> Fit:
    usual = "cournot" if options.demand_method == "demand" else "bertrand"
    name = options.conduct or (usual if options.conduct_matrix is None else "matrix")
    implied = Implied(table, parse_formula(formula), options, [name])
    fit = cost_fit(implied, 0, f"Marginal cost under {name}")
    solution, negative = implied.solution, int((implied.costs <= 0).sum())

    def diagnose() -> list[Diagnostic]:
        count = Diagnostic("negative_costs", negative, text=f"of {implied.costs.size:,}")
        return [count, *(strength(solution, sets=False) if solution.equation.endogenous else ())]

    fit.diagnose, fit.tabulate = diagnose, lambda: {"costs": _cost_table(implied)}
    return fit


def cost_fit(implied: Implied, model: int, title: str) -> Fit:
    """One conduct's cost equation, followed by the coefficients of demand on which markups depend."""
    solution, first, places = implied.fitted(model), implied.first, implied.places
    equation, sample, own = solution.equation, solution.equation.sample, len(solution.values)
    passed_on = np.vstack([solution.loadings.T @ implied.outcome_gradients[model], np.eye(len(places))])
    parts: list[Influence] = [solution.influence.through(np.eye(own + len(places), own))]
    parts += implied.from_demand(passed_on)
    prices = implied.offers.prices

    def derive(values: Floats) -> dict[str, float]:
        # The delta method asks for no more than the tangent.
        markups = implied.markups[model] + implied.gradients[model] @ (values[own:] - first.values[places])
        return {"lerner": (markups / prices).mean(), "marginal_cost": (prices - markups).mean()}

    notes = [f"Demand: {first.title}; {implied.options.demand}. Standard errors count its error."]
    if lost := listing(f"{count:,} ({why})" for why, count in first.dropped.items()):
        notes.append(f"Rows dropped from demand: {lost}.")
    notes += [f"In demand: {note}" for note in first.notes]
    notes += [f"Absorbed from cost: {equation.effects}."] if equation.effects else []
    notes += ["The data's own column cost is not used."] if "cost" in implied.table.columns else []
    names = solution.names + [second_step_name(first.names[place], first) for place in places]
    values = np.concatenate([solution.values, first.values[places]])
    fit = Fit.of(f"{title}, by {estimator_name(solution)}", names, values, parts, sample, equation.spent)
    fit.freedom, fit.converged = min(sample.errors.freedom(equation.spent), first.freedom), first.converged
    fit.warnings = implied.warnings + equation.cautions + weakness(solution, sets=False)
    fit.notes, fit.derive = notes, derive
    charged = prices[implied.used]
    fit.examine = lambda: first.examine(equation.with_outcome(np.log(charged) if implied.logged else charged))
    return fit


def _cost_table(implied: Implied) -> pd.DataFrame:
    offers, gradients = implied.offers, implied.gradients[0]
    covariance = implied.first.covariance[np.ix_(implied.places, implied.places)]
    errors = np.sqrt(((gradients @ covariance) * gradients).sum(axis=1).clip(0))
    columns = {
        "market": np.array(offers.markets.labels)[offers.markets.codes],
        "product": np.array(offers.products.labels)[offers.products.codes],
        "price": offers.prices,
        "cost": implied.costs[0],
        "markup": implied.markups[0],
        "std_error": errors,  # of both cost and markup, which sum to the price
        "lerner": implied.markups[0] / offers.prices,
        "lerner_std_error": errors / abs(offers.prices),
    }
    return pd.DataFrame(columns).iloc[np.argsort(offers.rows)].reset_index(drop=True)
