"""The statistics that a twin of one good must reproduce."""

from dataclasses import dataclass

import numpy as np

from analysis.audit.layout import Layout
from analysis.audit.reduced_forms import Controls, ReducedForms, Variables, among
from analysis.estimation.core.table import Floats, Indices

LAGS = (1, 2)


@dataclass(frozen=True)
class DemandResidual:
    """The price, and what a first guess at the demand curve leaves of the quantity. Both are in logs or proportions."""

    observed: Variables
    linear: bool
    mean_price: float
    sizes: Floats | float
    response: Floats | float = 0.0

    def __call__(self, columns: Variables) -> Variables:
        price, quantity = columns["price"] / self.mean_price, columns["quantity"] / self.sizes
        price, quantity = (price - 1, quantity - 1) if self.linear else (np.log(price), np.log(quantity))
        return {"price": price, "demand": np.where(columns["quantity"] > 0, quantity, np.nan) + self.response * price}


def statistics(
    outcomes: DemandResidual,
    layout: Layout,
    used: Indices,
    controls: Controls,
    indices: dict[str, Floats],
    supply: Controls | None,
) -> ReducedForms:
    """`indices` are on the used rows. `supply` has the user's own cost shifters, if conduct is under test."""
    earlier = {lag: among(layout.earlier(lag), used) for lag in LAGS}
    cost, shifter, rotator = indices["cost"], indices["shifter"], indices["rotator"]

    def lagged(values: Floats, lag: int) -> Floats:
        return np.where(earlier[lag] >= 0, values[earlier[lag]], lagged(values, lag - 1) if lag > 1 else values)

    moving = {"the cost shifters": cost, "the rotators times the cost shifters": rotator * cost}
    moving |= {"the regime": indices["regime"]} if "regime" in indices else {}
    past = {}
    if layout.has_time:
        instrument = cost + indices.get("regime", 0.0)
        past = {"the last period's cost shifters": lagged(instrument, 1)}
        past |= {"the cost shifters of two periods before": lagged(instrument, 2)}
        past |= {"the last period's controls": lagged(shifter, 1)}
        past |= {"time": layout.periods[used] / (layout.shape[2] - layout.burn_in)}
    curved = {"the rotators times the controls": rotator * shifter, "the rotators squared": rotator**2}
    regressors = moving | past | (curved if supply else {})
    given = controls.plus(*supply.columns) if supply else controls
    forms = ReducedForms(outcomes, used, given.plus(*regressors.values()), earlier)

    for name, weights in controls.weights(regressors).items():
        forms.add_weighted(f"Demand's response to {name}", "demand", weights)
        of_supply = supply is not None or name in ("the cost shifters", "time")
        forms.add_weighted(f"Price's response to {name}", "price", weights, of_supply)
    constant = Controls([np.ones(len(used))])
    levels = {"the controls": shifter, "the rotators": rotator, **moving, "other costs": indices["other"]}
    forms.add_weighted("Demand's response to the controls", "demand", constant.weights(levels).get("the controls"))
    for name, weights in supply.weights(levels).items() if supply else ():
        if name in ("the controls", "the rotators"):
            forms.add_weighted(f"Price's response to {name}", "price", weights)

    for variable, own in (("demand", "demand's residuals"), ("price", "price's residuals")):
        if np.ndim(outcomes.sizes) == 0:  # markets' own sizes are given
            forms.add_weighted(f"Mean {variable}", variable, np.full(len(used), 1 / len(used)))
        forms.add(f"Log spread of {own}", "spread", variable)
        forms.add(f"Autocorrelation of {own}", "correlation", variable, lag=1)
        forms.add(f"Second autocorrelation of {own}", "correlation", variable, lag=2, tested=variable == "demand")
        forms.add(f"Log kurtosis of {own}", "kurtosis", variable, tested=False)
    forms.add("Correlation of the two residuals", "correlation", "demand", "price")
    forms.add("Demand's residual on the last period's price", "correlation", "demand", "price", 1, tested=False)
    forms.add("Price's residual on the last period's demand", "correlation", "price", "demand", 1, tested=False)
    return forms
