"""A merger from a table of products and a few numbers: calibrate demand, solve, and report."""

import numpy as np
import pandas as pd

from analysis.estimation.core.options import flag
from analysis.estimation.core.slopes import Ownership, group_sums
from analysis.estimation.core.table import Groups, Table
from analysis.estimation.demand import responses
from analysis.estimation.mergers import MODELS, calibration, entry, logits, matrices
from analysis.estimation.mergers.forms import NO_VALUES, Form, Linear, LogLinear
from analysis.estimation.mergers.measures import candidate_markets, monopolist_test
from analysis.estimation.mergers.one_good import OneGood
from analysis.estimation.mergers.options import HONOURED, MergerOptions
from analysis.estimation.mergers.outcome import Outcome, simulate
from analysis.estimation.mergers.reporting import reported, side_by_side
from analysis.estimation.mergers.result import MergerEffects
from analysis.estimation.mergers.sheet import Sheet, read_sheet
from evoind_errors import InputError, listing, suggest

TITLES = {"pcaids": "PCAIDS", "alm": "antitrust logit", "aids": "AIDS", "nested-logit": "nested logit"}
FROZEN = (
    "This is an approximation, not an equilibrium: it holds revenue shares and elasticities at their old values, and "
    "rivals do not respond."
)


def known_model(model: object) -> str:
    if (name := str(model).casefold()) not in MODELS:
        raise InputError(f"There is no merger model {str(model)[:60]}. {suggest(name, MODELS)}")
    return name


def calibrated(model: str, table: Table, options: MergerOptions) -> MergerEffects:
    if model == "all":
        return _every_form(read_sheet(table, options), options)
    if foreign := _foreign(model, options):
        takers = [name for name, honoured in HONOURED.items() if foreign[0] in honoured]
        raise InputError(f"{model} has no use for {flag(foreign[0])}. Leave it out, or choose {listing(takers)}.")
    return _one_form(model, read_sheet(table, options), options)


def _foreign(model: str, options: MergerOptions) -> list[str]:
    return [name for name in options.given if name not in HONOURED[model] | {"cost_saving"}]


def _every_form(sheet: Sheet, options: MergerOptions) -> MergerEffects:
    forms, skipped, used = {}, {}, set()
    for model in HONOURED:
        unused = _foreign(model, options)
        if options.elasticities is not None and "elasticities" not in unused:
            unused += [name for name in ("market_elasticity", "outside_share") if name in options.given]
        own = MergerOptions(**{name: getattr(options, name) for name in options.given if name not in unused})
        if "entrant_share" in unused:
            skipped[model] = "This form cannot say how buyers would take to a new product."
        elif model == "logit" and "alm" in forms and options.market_elasticity and options.outside_share is None:
            skipped[model] = "With a market elasticity it is the same as alm."
        elif model == "cournot" and np.ptp(sheet.prices) > 0.01 * sheet.mean_price:
            skipped[model] = "Prices differ, so the products are not one good."
        else:
            try:
                forms[model] = _one_form(model, sheet, own)
            except InputError as error:
                skipped[model] = str(error)
                continue
            used |= set(own.given)
            if unused:
                forms[model].notes.append(f"It makes no use of {listing(map(flag, unused))}.")
    if not forms:
        reasons = {why: listing(name for name in skipped if skipped[name] == why) for why in skipped.values()}
        raise InputError("\n  ".join(["No form can be used.", *(f"{by}: {why}" for why, by in reasons.items())]))
    effects = side_by_side(forms, skipped)
    if ignored := [flag(name) for name in options.given if name not in used]:
        effects.warnings.append(f"No form that is shown uses {listing(ignored)}.")
    return effects


def _one_form(model: str, sheet: Sheet, options: MergerOptions) -> MergerEffects:
    effects = _cournot(sheet, options) if model == "cournot" else _differentiated(model, sheet, options)
    effects.warnings, effects.notes = sheet.warnings + effects.warnings, effects.notes + sheet.notes
    if options.enters:
        effects.notes.append(entry.entrant_note(effects.products.iloc[-1], effects.market["revenue"]))
    return effects


def _differentiated(model: str, sheet: Sheet, options: MergerOptions) -> MergerEffects:
    if model == "pcaids":
        fitted = calibration.pcaids(sheet, options)
    else:
        fitted = (matrices.from_matrix if model in matrices.FORMS else logits.logit)(model, sheet, options)
    demand = fitted.demand
    monopoly = len(set(sheet.after)) == 1 and not options.enters
    if fitted.parameters.get("outside_share") == 0 and "logit" in model and (options.sets_quantity or monopoly):
        raise InputError(calibration.NO_BEST_CHOICE)
    outcome = simulate(demand, NO_VALUES, sheet.before, sheet.after, sheet.savings, options.sets_quantity)
    if model == "frozen-shares":
        effects = reported(
            model, "A merger by the frozen-share approximation", _frozen(outcome, demand, sheet, options), sheet
        )
        effects.equilibrium, effects.notes, effects.warnings = "approximation", [], [FROZEN, *effects.warnings]
    else:
        costs = outcome.offers["cost_before"]
        if options.enters:
            outcome = entry.with_entrant(outcome, demand, sheet, options)
        title = f"A merger under {TITLES.get(model, model)} demand and {options.conduct.title()} competition"
        effects = reported(model, title, outcome, sheet)
        products = Groups(np.arange(len(costs)), sheet.products)
        candidates = candidate_markets(options.candidate, products, sheet.merging)
        effects.monopolist_test = monopolist_test(demand, NO_VALUES, costs, candidates, options.ssnip)
    point = demand.observed(demand.block, NO_VALUES)
    effects.elasticities, effects.diversion = (
        pd.DataFrame(response(*point)[0], sheet.products, sheet.products)
        for response in (responses.elasticities, responses.diversion)
    )
    market = responses.mean_elasticities(demand, NO_VALUES)["market_elasticity"]
    effects.parameters = {"market_elasticity": market} | fitted.parameters
    effects.warnings, effects.notes = fitted.warnings + effects.warnings, fitted.notes + effects.notes
    return effects


def _frozen(outcome: Outcome, demand: Form, sheet: Sheet, options: MergerOptions) -> Outcome:
    """The new owners' margins at the old point; then p1 / p0 = (c1 / c0) × (1 − m0) / (1 − m1)."""
    prices, quantities, slopes = demand.observed(demand.block, NO_VALUES)
    margins = (slopes.markups(quantities, Ownership(sheet.after[None]), options.sets_quantity) / prices)[0]
    offers = outcome.offers
    if (faulty := ~(margins < 1) | ~(offers["margin_before"] < 1)).any():
        raise InputError(
            f"The approximation breaks down: the margin of {listing(np.array(sheet.products)[faulty])} would be 1 or "
            "more, as if its cost were negative. Try linear or aids."
        )
    raised = offers["cost_after"] / (1 - margins)
    rise, revenues = raised / sheet.prices - 1, sheet.prices * sheet.quantities
    offers = {name: offers[name] for name in offers if name not in ("quantity_change", "share_after", "profit_change")}
    offers |= {"price_change": rise, "price_after": raised, "margin_after": margins}
    weights = {"price_change": revenues, "merging_price_change": revenues * outcome.merging}
    markets = {name: np.average(rise, weights=weight, keepdims=True) for name, weight in weights.items()}
    markets |= {name: outcome.markets[name] for name in ("cmcr", "revenue")}
    unjudged = np.zeros(len(rise), np.intp)
    return Outcome(offers, markets, outcome.merging, unjudged, unjudged, unjudged[:1])


def _cournot(sheet: Sheet, options: MergerOptions) -> MergerEffects:
    sheet.require_whole()
    price, total, elasticity = sheet.mean_price, sheet.quantities.sum(), options.market_elasticity
    if elasticity is None:  # an owner's margin is its share over the size of the elasticity
        shares = group_sums(sheet.quantities[None] / total, sheet.before[None])[0, np.isfinite(sheet.margins)]
        margins = calibration.known_margins(sheet, "--market-elasticity")
        elasticity = -shares @ shares / (shares @ margins)
    form = Linear if options.curve == "linear" else LogLinear
    demand = form(np.array([[price]]), np.array([[total]]), np.array([[elasticity]]))
    good = OneGood(demand, NO_VALUES, demand.block)
    outcome = good.simulate(sheet.quantities[None], sheet.before[None], sheet.after[None], sheet.savings[None])
    costs = outcome.offers["cost_before"]
    if options.enters:
        if (options.entrant_share is None) == (options.entrant_cost is None):
            raise InputError("For one good, --entrant-share and --entrant-cost each fix the entrant's cost. Give one.")
        cost = (
            price * (1 + options.entrant_share / elasticity) if options.entrant_share else options.entrant_cost or 0.0
        )
        with np.errstate(all="ignore"):
            owners, sizes = entry.plus(sheet.after, len(sheet.owners)), entry.plus(sheet.quantities, 1.0)
            new, verdicts = good.solve(owners, entry.plus(outcome.offers["cost_after"], cost), sizes)
            outcome = entry.entered(outcome, sheet, new, verdicts[0], good.consumers(new))
    effects = reported("cournot", f"A Cournot merger in one good, with {options.curve} demand", outcome, sheet)
    mean_cost, whole = np.average(costs, weights=sheet.quantities, keepdims=True), {"all products": np.ones(1, bool)}
    effects.monopolist_test = monopolist_test(demand, NO_VALUES, mean_cost, whole, options.ssnip)
    effects.parameters = {"market_elasticity": elasticity}
    effects.notes.append("Marginal costs are constant, so an owner makes all its output where that is cheapest.")
    if np.ptp(sheet.prices) > 0.01 * price:
        effects.warnings.append(
            f"Prices differ, but one good has one price. It is taken to be their mean, {price:.4g}."
        )
    return effects
