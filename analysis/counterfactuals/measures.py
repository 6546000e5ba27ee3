"""What each measure is: a numerator and a denominator for every market and quarter.

The tables hold both paths side by side, as NAME and NAME_without. A measure whose denominator is 1 is averaged over
markets and replicates. The others are ratios of means, which stay steady where single denominators are near zero.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from simulator.events import Event

MARKET_QUARTER = ["replicate", "market", "period"]
ROUNDING = 1e-11  # a log difference below it is no movement

Ratio = tuple[pd.Series, pd.Series | float]


class Measure(NamedTuple):
    label: str
    meaning: str
    undefined: str = "nothing is sold in one of the paths"  # why a market may have no value
    if_zero: str = "nothing is sold without the event"  # why the denominator may be zero


_RAISED = "the input's price is not raised"
_NO_ORDERS = "the firms have left, or have no orders, in one of the paths"
_NO_COST = "the firms' marginal cost is not raised"
MEASURES = {
    "price": Measure("Market price", "Change in the market price, over its value without the event"),
    "overcharge": Measure("Overcharge", "Change in the market price, over its value without the cartel"),
    "price_index": Measure("Price index", "Mean proportional change in firms' prices, at the shares without the event"),
    "quantity": Measure("Quantity", "Proportional change in the quantity sold"),
    "revenue": Measure("Revenue", "Proportional change in total revenue"),
    "profit": Measure("Profit over revenue", "Change in total net profit, over revenue without the event"),
    "marginal_cost": Measure("Marginal cost", "Proportional change in share-weighted marginal cost"),
    "productivity": Measure("Productivity", "Proportional change in share-weighted productivity"),
    "hhi": Measure("HHI", "Change in the owners' HHI, which runs from 0 to 1"),
    "parties_price": Measure("Parties' prices", "The price index of the parties", "no party trades in both paths"),
    "rivals_price": Measure("Rivals' prices", "The price index of the other firms", "no rival trades in both paths"),
    "parties_share": Measure("Parties' share", "Change in the parties' share of orders"),
    "rivals_share": Measure("Rivals' share", "Change in the other firms' share of orders"),
    "pass_through": Measure(
        "Pass-through",
        "Change in the market price, over the rise in marginal cost at unchanged output",
        if_zero=_NO_COST,
    ),
    "pass_through_elasticity": Measure(
        "Pass-through elasticity",
        "Change in log market price, over that in the log input price",
        if_zero=_RAISED,
    ),
    "panzar_rosse_h": Measure(
        "Panzar-Rosse H", "Change in the firms' log revenue, over that in all log input prices", if_zero=_RAISED
    ),
    "panzar_rosse_term": Measure(
        "The input's term in H",
        "Change in the firms' log revenue, over that in the log input price",
        if_zero=_RAISED,
    ),
    "residual_elasticity": Measure(
        "Residual demand elasticity",
        "Change in the firms' log orders, over that in their log price",
        _NO_ORDERS,
        "the firms' price does not move, as for price takers",
    ),
    "inverse_residual_elasticity": Measure(
        "Inverse residual elasticity",
        "Change in the firms' log price, over that in their log orders",
        _NO_ORDERS,
        "the firms' orders do not move",
    ),
    "own_pass_through": Measure(
        "Own pass-through",
        "Change in the firms' price, over the rise in their marginal cost at unchanged output",
        "the firms have left in one of the paths, or make nothing without the event",
        _NO_COST,
    ),
}


def names(event: Event, one_price: bool) -> list[str]:
    """The measures that suit the event, those that it is usually run for first."""
    price = ["overcharge" if event.kind == "cartel" else "price", *([] if one_price else ["price_index"])]
    some_firms = bool(event.firms or event.named_groups)
    if event.kind == "input_price" and some_firms:
        return ["residual_elasticity", "inverse_residual_elasticity", "own_pass_through", *price, "quantity"]
    if event.kind == "input_price":
        h = "panzar_rosse_h" if event.input == "all" else "panzar_rosse_term"
        return ["pass_through", "pass_through_elasticity", h, *price, "quantity"]
    sides = ["parties_price", "rivals_price", "parties_share", "rivals_share"] if some_firms else []
    return [*price, *sides, "quantity", "revenue", "profit", "marginal_cost", "productivity", "hhi"]


def ratios(markets: pd.DataFrame, firms: pd.DataFrame, event: Event, one_price: bool) -> dict[str, Ratio]:
    """`markets` is indexed by MARKET_QUARTER. `firms` has those columns, `party`, and `in_both` for both paths."""
    with np.errstate(divide="ignore", invalid="ignore"):  # the caller counts what is undefined
        effects = _market_effects(markets, firms)
        if event.kind == "input_price":
            effects |= _responses_to_cost(markets, firms[firms["party"] & firms["in_both"]], event)
        else:
            effects |= _parties_and_rivals(firms)
    return {name: effects[name] for name in names(event, one_price)}


def _market_effects(markets: pd.DataFrame, firms: pd.DataFrame) -> dict[str, Ratio]:
    total = firms.groupby(MARKET_QUARTER)[["revenue", "revenue_without", "net_profit", "net_profit_without"]].sum()
    return {
        "price": (_growth(markets, "price"), 1.0),
        "overcharge": (_growth(markets, "price"), 1.0),
        "price_index": (_mean_by_shares(firms, _growth(firms, "price")), 1.0),
        "quantity": (_change(markets, "quantity"), markets["quantity_without"]),
        "revenue": (_change(total, "revenue"), total["revenue_without"]),
        "profit": (_change(total, "net_profit"), total["revenue_without"]),  # profit itself may be zero or negative
        "marginal_cost": (_growth(markets, "marginal_cost"), 1.0),
        "productivity": (_growth(markets, "productivity"), 1.0),
        "hhi": (1 / markets["inverse_hhi"] - 1 / markets["inverse_hhi_without"], 1.0),
    }


def _parties_and_rivals(firms: pd.DataFrame) -> dict[str, Ratio]:
    price = _growth(firms, "price")
    share = firms["share"].fillna(0) - firms["share_without"].fillna(0)  # an absent firm has none
    effects: dict[str, Ratio] = {}
    for side, belongs in (("parties", firms["party"]), ("rivals", ~firms["party"])):
        effects[f"{side}_price"] = (_mean_by_shares(firms, price.where(belongs)), 1.0)
        effects[f"{side}_share"] = (_sum(firms, share.where(belongs, 0)), 1.0)
    return effects


def _responses_to_cost(markets: pd.DataFrame, firms: pd.DataFrame, event: Event) -> dict[str, Ratio]:
    """`firms` are those whose input price rises, and that trade in both paths."""
    holds = pd.Series(markets.index.get_level_values("period") <= event.until, markets.index)
    log_input_price = holds * math.log1p(event.rise)
    cost = _direct_cost_rise(firms, event)
    total = firms.groupby(MARKET_QUARTER)[["revenue", "revenue_without", "orders", "orders_without"]].sum()
    log_orders = _rounded(_log_change(total, "orders"))
    log_price = _rounded(_mean_by_shares(firms, _log_change(firms, "price")))
    own_price = _change(firms, "price").where(cost.notna())
    return {
        "pass_through": (_change(markets, "price"), _mean_by_shares(firms, cost)),
        "pass_through_elasticity": (_log_change(markets, "price"), log_input_price),
        "panzar_rosse_h": (_log_change(total, "revenue"), log_input_price),
        "panzar_rosse_term": (_log_change(total, "revenue"), log_input_price),
        "residual_elasticity": (log_orders, log_price),
        "inverse_residual_elasticity": (log_price, log_orders),
        "own_pass_through": (_mean_by_shares(firms, own_price), _mean_by_shares(firms, cost)),
    }


def _direct_cost_rise(firms: pd.DataFrame, event: Event) -> pd.Series:
    """How far each firm's marginal cost curve shifts up, at the output and machines that it has without the event.

    The difference between the paths' marginal costs would also hold the move along the curve and the change in
    scarcity rent. Over that, pass-through would be 1 in every competitive market.
    """
    output = firms["output_without"].where(firms["output_without"] > 0)
    last_unit = firms["marginal_cost_without"] - firms["scarcity_rent_without"]
    materials = firms["materials_price_without"] * firms["materials_without"] / output
    mean_labour = firms["wage_without"] * firms["labour_without"] / output
    congestion = 2 * (firms["unit_cost_without"] - materials - mean_labour)  # c1 q at the margin, half that on average
    part = {"all": last_unit, "materials": materials, "wage": last_unit - materials - congestion}[event.input]
    return event.rise * part * (firms["period"] <= event.until)


def _change(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name] - table[f"{name}_without"]


def _growth(table: pd.DataFrame, name: str) -> pd.Series:
    return _change(table, name) / table[f"{name}_without"]


def _log_change(table: pd.DataFrame, name: str) -> pd.Series:
    return np.log1p(_growth(table, name))


def _rounded(log_change: pd.Series) -> pd.Series:
    return log_change.mask(log_change.abs() < ROUNDING, 0.0)


def _sum(firms: pd.DataFrame, values: pd.Series) -> pd.Series:
    return values.groupby([firms[key] for key in MARKET_QUARTER]).sum()


def _mean_by_shares(firms: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Over the firms that have a value. The shares are those without the event, so a shift of sales adds nothing."""
    weights = firms["share_without"].where(values.notna())
    return _sum(firms, weights * values) / _sum(firms, weights)
