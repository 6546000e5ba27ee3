"""From the outcome in one market to the result that users see, or to the reason why there is none."""

import numpy as np
import pandas as pd

from analysis.estimation.mergers.measures import concentration
from analysis.estimation.mergers.outcome import Outcome
from analysis.estimation.mergers.result import MergerEffects
from analysis.estimation.mergers.sheet import Sheet
from analysis.estimation.mergers.verification import Verdict
from evoind_errors import InputError, listing

MISFIT = 0.05  # between a margin given and the model's, beyond which the user is told


def entrant_name(taken: list[str]) -> str:
    return next(name for count in range(len(taken) + 1) if (name := "entrant" + "*" * count) not in taken)


def _faults(outcome: Outcome, sheet: Sheet, least: Verdict) -> list[str]:
    faults = []
    for when, verdicts, codes in (("Before", outcome.before, sheet.before), ("After", outcome.after, sheet.after)):
        if (worst := Verdict(verdicts.max())) >= least:
            owners = [sheet.owners[code] for code in codes] + ["the entrant"]
            names = listing(dict.fromkeys(owners[place] for place in np.flatnonzero(verdicts == worst)))
            faults.append(f"{when} the merger, {worst.meaning}" + f" ({names})" * (worst != Verdict.NO_ROOT) + ".")
    return faults


def _warnings(outcome: Outcome, sheet: Sheet) -> list[str]:
    size, warnings = len(sheet.products), []
    costs, margins = outcome.offers["cost_before"][:size], outcome.offers["margin_before"][:size]
    if (negative := np.flatnonzero(costs < 0)).size:
        cases = listing(f"{sheet.products[place]} ({costs[place]:.4g})" for place in negative)
        warnings.append(
            f"The implied marginal cost is negative for {cases}. Demand is too inelastic for this conduct to explain "
            "these prices, so the results are in doubt."
        )
    if outcome.solved.all() and (doubled := np.flatnonzero(outcome.offers["price_change"][:size] > 1)).size:
        names = listing(sheet.products[place] for place in doubled)
        warnings.append(f"The price of {names} more than doubles. So far from the data, that rests on the form alone.")
    if (missed := np.flatnonzero(abs(margins - sheet.margins) > MISFIT)).size:
        cases = listing(f"{sheet.products[at]} ({margins[at]:.3f} for {sheet.margins[at]:.3f})" for at in missed)
        warnings.append(f"The model's margins, which the results rest on, differ from the table's: {cases}.")
    return warnings


def reported(model: str, title: str, outcome: Outcome, sheet: Sheet) -> MergerEffects:
    if not outcome.solved.all():
        reasons = _faults(outcome, sheet, Verdict.SADDLE) + _warnings(outcome, sheet)
        raise InputError(" ".join(["There is no equilibrium to report.", *reasons, "Try another form of demand."]))
    names, before, after = sheet.products, *([sheet.owners[c] for c in codes] for codes in (sheet.before, sheet.after))
    if len(outcome.merging) > len(names):
        names, before, after = [*names, entrant_name(names)], [*before, ""], [*after, entrant_name(sheet.owners)]
    columns = outcome.offers | {"owner_before": before, "owner_after": after, "merging": outcome.merging}
    by_market = outcome.markets | concentration(sheet.shares[None], sheet.before[None], sheet.after[None])
    market = {name: column.item() for name, column in by_market.items()}
    local = _faults(outcome, sheet, Verdict.LOCAL)
    return MergerEffects(
        model,
        title,
        pd.DataFrame(columns, pd.Index(names, name="product")),
        pd.Series(market),
        equilibrium="local" if local else "maximum",
        warnings=local + _warnings(outcome, sheet),
        notes=[] if local else [f"Before and after the merger, {Verdict.MAXIMUM.meaning}."],
    )


def side_by_side(forms: dict[str, MergerEffects], skipped: dict[str, str]) -> MergerEffects:
    products = pd.concat({name: form.products for name, form in forms.items()}, axis=1).swaplevel(axis=1)
    products = products[products.columns.unique(0)]

    def gathered(kind: str) -> list[str]:
        forms_of: dict[str, list[str]] = {}
        for name, form in forms.items():
            for remark in getattr(form, kind):
                forms_of.setdefault(remark, []).append(name)
        return [remark if len(by) == len(forms) else f"{', '.join(by)}: {remark}" for remark, by in forms_of.items()]

    market = pd.DataFrame({name: form.market for name, form in forms.items()})
    effects = MergerEffects("all", "A merger under each form of demand", products, market, forms=forms, skipped=skipped)
    if bounded := {name: form.intervals for name, form in forms.items() if form.intervals is not None}:
        effects.intervals = pd.concat(bounded, names=["model"])
    effects.warnings, effects.notes = gathered("warnings"), gathered("notes")
    return effects
