"""A merger on an estimated demand, in one market or many, with intervals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.dynamics import rejections
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.table import Floats
from analysis.estimation.demand.logit import NestedDemand
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.mergers import borrowed, entry, summary
from analysis.estimation.mergers.calibrated import TITLES
from analysis.estimation.mergers.deal import Deal, read_deal
from analysis.estimation.mergers.forms import NO_VALUES, Form
from analysis.estimation.mergers.headings import place
from analysis.estimation.mergers.intervals import Coefficients, Summary, coefficients, intervals
from analysis.estimation.mergers.measures import candidate_markets, concentration, monopolist_test
from analysis.estimation.mergers.options import HONOURED, EstimatedOptions
from analysis.estimation.mergers.outcome import Outcome, simulate
from analysis.estimation.mergers.reporting import entrant_name, side_by_side
from analysis.estimation.mergers.result import MergerEffects
from analysis.estimation.mergers.verification import Verdict
from evoind_errors import InputError, listing

MEANS = (
    "A product's figures are plain means over its markets, but its CMCR is weighted by outlay. The market's price "
    "changes are weighted by revenue, its HHI is the mean, and surplus is the total."
)


def estimated(fits: Mapping[str, Fit], options: EstimatedOptions) -> MergerEffects:
    """Several fits, or `compare`, give forms side by side. The first fit is the one that calibrated forms draw on."""
    forms, skipped = dict[str, MergerEffects](), dict[str, str]()
    for number, (name, fit) in enumerate(fits.items()):
        deal, source = _prepared(fit, options)
        for model in [None, *borrowed.SOURCES] if options.compare and not number else [None]:
            label = name if model is None else f"calibrated {model}"
            try:
                forms[label] = _Simulation(model, deal, options).report(label, fit, source)
            except InputError as error:
                if len(fits) == 1 and not options.compare:
                    raise
                skipped[label] = str(error)
    if not forms:
        raise InputError("\n  ".join(["No form can be used.", *(f"{name}: {why}" for name, why in skipped.items())]))
    return side_by_side(forms, skipped) if len(forms) + len(skipped) > 1 else forms.popitem()[1]


def _prepared(fit: Fit, options: EstimatedOptions) -> tuple[Deal, Coefficients | None]:
    demand = summary.estimated_demand(fit)
    assert fit.table is not None
    (codes, labels), wanted = demand.offers.markets, np.ones(len(demand.offers.rows), bool)
    if options.in_market is not None:
        wanted = codes == place(options.in_market, labels, "market", "--in-market")
    deal = read_deal(fit.table, demand, wanted, options, options.cost_saving)
    if len(labels := deal.demand.offers.markets.labels) > 1 and (options.compare or options.enters):
        what = "--compare" if options.compare else "An entrant"
        raise InputError(f"{what} needs one market. Choose it with --in-market, from {listing(labels, 3)}.")
    drawing = options.bootstrap, options.draws, options.seed, options.block_length
    return deal, coefficients(fit, fit.table, demand, *drawing) if options.draws else None


class _Simulation:
    """`model` is a calibrated form, or None for the estimated demand itself."""

    def __init__(self, model: str | None, deal: Deal, options: EstimatedOptions) -> None:
        self.model, self.deal, self.options = model, deal, options

    def demand(self, values: Floats) -> tuple[Demand, Floats]:
        if self.model is not None:
            if self.options.enters and "entrant_share" not in HONOURED[self.model]:
                raise InputError("This form cannot say how buyers would take to a new product.")
            return borrowed.calibrate(self.model, self.deal, values), NO_VALUES
        return (borrowed.as_logit(self.deal, values), NO_VALUES) if self.options.enters else (self.deal.demand, values)

    def outcome(self, values: Floats, far: bool) -> Outcome:
        outcome, deal = self._simulated(values, far), self.deal
        if deal.of_revenue:
            offers = deal.demand.offers
            for block in offers.blocks():
                revenue, markets = (offers.prices * offers.quantities)[block], offers.markets.codes[block[:, 0]]
                shares = revenue / revenue.sum(axis=1, keepdims=True)
                for name, index in concentration(shares, deal.before[block], deal.after[block]).items():
                    outcome.markets[name][markets] = index
        return outcome

    def _simulated(self, values: Floats, far: bool) -> Outcome:
        deal, options, (demand, own) = self.deal, self.options, self.demand(values)
        outcome = simulate(demand, own, deal.before, deal.after, deal.savings, options.sets_quantity, far)
        if not options.enters or not outcome.solved.all():
            return outcome
        assert isinstance(demand, Form)
        sheet, whole = deal.sheet(), deal.demand.whole
        if isinstance(whole, NestedDemand):
            sheet = replace(sheet, nests=whole.nests[deal.demand.kept], nest_names=whole.nest_names)
        elif options.entrant_nest is not None:
            raise InputError("--entrant-nest is for a nested logit. Leave it out.")
        return entry.with_entrant(outcome, demand, sheet, options)

    def effects(self, values: Floats) -> Summary:
        drawn = _Simulation(self.model, self.deal.at(values), self.options)
        if not np.isfinite(drawn.deal.demand.offers.quantities).all():
            raise InputError("At the drawn inertia, a long-run quantity is not above zero.")
        if not (outcome := drawn.outcome(values, far=False)).solved.all():
            raise InputError(f"In a market, {Verdict(outcome.verdicts.max()).meaning}.")
        return summary.summarised(drawn.deal, outcome)

    def report(self, label: str, fit: Fit, source: Coefficients | None) -> MergerEffects:
        outcome = self.outcome(fit.values, far=True)
        warnings = [f"In demand: {each}" for each in (*fit.warnings, *rejections(fit), *fit.verdicts)]
        if outcome.solved.any() and not outcome.solved.all():
            warnings.append(f"{summary.unsolved(self.deal, outcome)} They are left out, which may bias the means.")
            self.deal = self.deal.markets(outcome.solved)
            outcome = self.outcome(fit.values, far=True)
        summary.require_solved(deal := self.deal, outcome)
        offers, point = deal.demand.offers, summary.summarised(deal, outcome)
        rows = self._rows(outcome)
        # An owner or a party in any of its markets.
        labels = rows.groupby("product", sort=False)[["owner_before", "owner_after"]].agg(lambda x: listing(x.unique()))
        labels["merging"] = rows.groupby("product", sort=False)["merging"].any()
        names = [*offers.products.labels, rows["product"].iloc[-1]] if self.options.enters else offers.products.labels
        products = pd.DataFrame(point[0], pd.Index(names, name="product")).join(labels)

        what = f"the estimated {label}" if self.model is None else f"calibrated {TITLES.get(self.model, self.model)}"
        count = len(offers.markets.labels)
        where = f"{count:,} markets" if count > 1 else f"market {offers.markets.labels[0]}".strip()
        title = f"A merger in {where}, under {what} demand and {self.options.conduct.title()} competition"
        effects = MergerEffects(
            label, title, products, pd.Series(point[1]), by_market=rows.set_index(["market", "product"])
        )
        effects.equilibrium = "local" if outcome.verdicts.any() else "maximum"
        effects.warnings, effects.notes = warnings + summary.merger_warnings(deal, outcome), self._notes(fit, outcome)
        if self.model == "alm" and deal.of_revenue:
            effects.warnings.append(borrowed.COMMON_UNITS)
        if self.options.enters:
            effects.notes.append(entry.entrant_note(products.iloc[-1], point[1]["revenue"]))
        demand, values = self.demand(fit.values)
        effects.parameters = mean_elasticities(demand, values)
        effects.elasticities, effects.diversion = summary.pair_tables(deal, demand, values)
        candidates = candidate_markets(self.options.candidate, offers.products, deal.merging)
        costs = outcome.offers["cost_before"]
        effects.monopolist_test = monopolist_test(demand, values, costs, candidates, self.options.ssnip)
        if source is not None:
            effects.intervals, cautions = intervals(point, names, self.effects, source)
            effects.warnings, effects.notes = effects.warnings + cautions, [*effects.notes, source.note]
        return effects

    def _rows(self, outcome: Outcome) -> pd.DataFrame:
        deal, offers = self.deal, self.deal.demand.offers
        coded = {"market": offers.markets, "product": offers.products}
        owned = {"owner_before": (deal.before, deal.owners), "owner_after": (deal.after, deal.owners)}
        rows = pd.DataFrame({name: np.array(labels)[codes] for name, (codes, labels) in (coded | owned).items()})
        if self.options.enters:
            rows.loc[len(rows)] = [rows["market"][0], entrant_name(coded["product"][1]), "", entrant_name(deal.owners)]
        return rows.assign(merging=outcome.merging, **outcome.offers)

    def _notes(self, fit: Fit, outcome: Outcome) -> list[str]:
        notes = [f"In demand: {note}" for note in fit.notes] + self.deal.notes
        if len(outcome.verdicts) > 1:
            notes.append(MEANS)
        if not outcome.verdicts.any():
            notes.append(f"Before and after the merger, {Verdict.MAXIMUM.meaning}.")
        if self.model is not None:
            notes.append(f"It is calibrated to {borrowed.SOURCES[self.model]}.")
        notes.append(f"The HHI is of {'revenue' if self.deal.of_revenue else 'quantity'} shares, as they were before.")
        return notes
