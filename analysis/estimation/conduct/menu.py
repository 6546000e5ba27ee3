"""Tests among models of conduct, each of which implies its own marginal costs."""

import math
from dataclasses import replace
from itertools import combinations, permutations
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.estimation.conduct.comparisons import Shocks, confidence_set, vuong
from analysis.estimation.conduct.costs import cost_fit
from analysis.estimation.conduct.implied import Implied, SecondStepOptions
from analysis.estimation.core.fit import Diagnostic, Fit, t_test
from analysis.estimation.core.formula.terms import Formula, parse_formula, parse_terms
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.weak import WEAK, WEAK_INSTRUMENTS
from evoind_errors import InputError

SIZE = 0.05

Pairs = set[tuple[int, int]]

RELATIVE = "A negative statistic favours the first of its pair. The test finds the nearest conduct, which may be false."
NOTES = {
    "rivers-vuong": RELATIVE,
    "vuong": f"{RELATIVE} It takes cost shocks to be normal, and independent of each other and of demand's.",
    "j": "Each conduct is tested as true against each other, so all can be rejected. Here the J and P tests are one.",
}


class MenuOptions(SecondStepOptions):
    conducts: Names = Field(description='Two or more of those that costs takes, as in "bertrand + 0.5 + cartel"')
    test: Literal["rivers-vuong", "vuong", "j", "p"] = Field("rivers-vuong", description="How conducts are compared")
    instruments: str | None = Field(None, description="Terms that move markups and not cost, such as demand shifters")
    count_demand: bool = Field(True, description="Count the error of the estimated demand in the tests")


def menu(table: Table, formula: str, options: MenuOptions) -> Fit:
    names, test = table.split_names(options.conducts, "+,"), "j" if options.test == "p" else options.test
    if len(set(names)) < max(len(names), 2):
        raise InputError('--conducts takes two or more different conducts, as in "bertrand + cartel".')
    if options.covariance == "classical":
        raise InputError("These tests have no classical errors. Choose --cov robust, cluster or hac.")
    implied = Implied(table, _with_instruments(parse_formula(formula), options), options, names)
    shocks = Shocks(implied, options.count_demand)
    if test != "vuong" and not shocks.basis.shape[1]:
        raise Unidentified(
            "Conduct is not identified: no instrument is left over from the cost equation. Give --instruments that "
            "move markups and not cost, such as a demand rotator, or rivals' characteristics or costs."
        )
    alike = _alike(shocks)
    pairs = [pair for pair in combinations(range(len(names)), 2) if pair not in alike]
    errors = shocks.sample.errors
    freedom = errors.freedom(0) if errors.options.cluster else math.inf

    if test == "j":
        losses = (shocks.moments**2).sum(axis=0) / len(shocks.residuals)
        tests, chances = _each_as_true(shocks, alike, freedom)
    else:
        comparison = vuong(shocks) if test == "vuong" else shocks.rivers_vuong()
        losses, chances = comparison.values, confidence_set(comparison, freedom, alike)
        key = test.replace("-", "_")
        tests = [
            t_test(f"{key}:{names[a]}:{names[b]}", comparison.statistic(a, b), freedom, "both fit equally well")
            for a, b in pairs
        ]
    ranked = np.argsort(losses, kind="stable").tolist()
    kept = [model for model in ranked if not chances[model] < SIZE]
    best = (kept or ranked)[0]
    fit = cost_fit(implied, best, f"A menu of conducts. Marginal cost under {names[best]}, which fits best")
    fit.selected = [names[model] for model in kept]

    for a, b in pairs if test != "vuong" else ():
        strength, scale = shocks.effective_f(a, b)
        # With two to nine instruments weakness costs power only. With fewer or more it can distort the size too.
        size_holds = 2 <= shocks.basis.shape[1] <= 9
        needed = WEAK * scale if size_holds else WEAK
        tests.append(Diagnostic(f"effective_f:{names[a]}:{names[b]}", float(strength), text=f"weak below {needed:.3g}"))
        if not strength >= needed:
            fit.warnings.append(
                f"{WEAK_INSTRUMENTS} for {names[a]} against {names[b]}: the effective F is {strength:.3g}, below "
                f"{needed:.3g}. The test may lack power{'' if size_holds else ', or reject too often'}."
            )
    fit.warnings += [
        f"{names[a]} and {names[b]} imply the same cost shocks, so no test can part them." for a, b in alike
    ]
    fit.notes += [NOTES[test], *_notes(implied, options)]

    def tabulate() -> dict[str, pd.DataFrame]:
        columns = {
            "lack_of_fit": losses,
            "p_value": chances,
            "lerner": (implied.markups / implied.offers.prices).mean(axis=1),
            "negative_costs": (implied.costs <= 0).sum(axis=1),
        }
        return {"fit": pd.DataFrame(columns, pd.Index(names, name="conduct")).iloc[ranked]}

    fit.diagnose, fit.tabulate = lambda: tests, tabulate
    return fit


def _with_instruments(formula: Formula, options: MenuOptions) -> Formula:
    if options.instruments is None:
        return formula
    if options.test == "vuong":
        raise InputError("--test vuong compares likelihoods, and takes no --instruments. Leave them out.")
    terms = parse_terms(options.instruments)
    if any(term in formula.endogenous for term in terms):
        raise InputError("An endogenous term of the cost equation cannot be among the --instruments.")
    more = [term for term in terms if term not in (*formula.exogenous, *formula.instruments)]
    return replace(formula, instruments=(*formula.instruments, *more))


def _alike(shocks: Shocks) -> Pairs:
    """The pairs whose costs differ by nothing that the cost equation does not take up."""
    residuals, scale = shocks.residuals, np.linalg.norm(shocks.implied.outcomes, axis=1).max()
    pairs = list(combinations(range(residuals.shape[1]), 2))
    alike = {(a, b) for a, b in pairs if np.linalg.norm(residuals[:, a] - residuals[:, b]) <= 1e-9 * scale}
    if len(alike) == len(pairs):
        raise Unidentified(
            "Conduct is not identified: all these conducts imply the same cost shocks. Either they are one conduct in "
            "these data, or the cost equation takes up the gap between their markups, as a rising cost does when "
            "demand has no rotator (Bresnahan 1982)."
        )
    return alike


def _each_as_true(shocks: Shocks, alike: Pairs, freedom: float) -> tuple[list[Diagnostic], Floats]:
    """A conduct's p-value is the least against any rival, times the number of rivals."""
    names = shocks.implied.names
    tests = {
        (a, b): t_test(f"j:{names[a]}:{names[b]}", shocks.j_test(a, b), freedom, f"{names[a]} is true")
        for a, b in permutations(range(len(names)), 2)
        if (min(a, b), max(a, b)) not in alike
    }
    against = [[test.p_value for (null, _), test in tests.items() if null == model] for model in range(len(names))]
    return list(tests.values()), np.array([min(min(each, default=1.0) * max(len(each), 1), 1.0) for each in against])


def _notes(implied: Implied, options: MenuOptions) -> list[str]:
    notes = ["The table's p-values allow for the number of comparisons. The coefficients' errors ignore the choice."]
    if not options.count_demand:
        notes.append("The tests take demand as known.")
    if implied.options.covariance != "cluster" and any(block.shape[1] > 1 for block in implied.blocks):
        notes.append(
            "A false conduct errs alike for all of a market's products, so it is safer to --cluster by market."
        )
    return notes
