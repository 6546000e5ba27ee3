"""Difference GMM (Arellano and Bond 1991) and system GMM (Blundell and Bond 1998)."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from analysis.estimation.core.covariance import FEW_CLUSTERS, Influence
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import Formula, parse_formula
from analysis.estimation.core.options import Options
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.core.weak import WEAK, WEAK_INSTRUMENTS
from analysis.estimation.panels.dynamic_gmm import PanelGmm
from analysis.estimation.panels.dynamic_instruments import History, Instruments, PanelIndex
from analysis.estimation.panels.dynamic_sample import differenced_rows, earlier_in, first_lags, histories, sorted_terms
from analysis.estimation.panels.long_run import dated
from evoind_errors import InputError, listing

Lag = Annotated[int, Field(ge=0, le=10_000)]


class PanelGmmOptions(Options):
    cov: Literal["classical", "robust"] | None = Field(
        None, description="Standard errors: robust within firms, and after two steps Windmeijer's [default: robust]"
    )
    small_sample: bool = Field(False, description="Scale variances by G / (G − 1) for G firms, and use Student's t")
    gmm: bool = Field(False, description="Two-step efficient GMM")
    max_lag: Lag | None = Field(None, description="The longest lag that is an instrument [default: all]")
    collapse: bool = Field(False, description="One instrument for each lag, not for each lag and period")
    period_effects: bool = Field(True, description="Give each period its own intercept")

    def model_post_init(self, context: Any) -> None:
        if self.cluster or self.bandwidth is not None:
            raise ValueError("The errors are clustered by --unit already. Leave out --cluster and --bandwidth")


class DynamicOptions(PanelGmmOptions):
    instruments: str | None = Field(
        None, description='The first valid lag of each variable: "lag(y, 2) + lag(x)" [default: the outcome\'s second]'
    )
    system: bool = Field(False, description="Add the equation in levels, with lagged changes as instruments")


def dynamic_panel(table: Table, formula: str, options: DynamicOptions) -> Fit:
    parsed = parse_formula(formula)
    if options.instruments is None:
        return panel_gmm(table, parsed, [(parsed.outcome, 2)], options.system, options)
    lagged = first_lags(options.instruments)
    fit = panel_gmm(table, parsed, lagged, options.system, options)
    outcome, used = dated(parsed.outcome, table), [(dated(node, table), first) for node, first in lagged]
    own = {outcome.variable, outcome.change_of} - {None}
    if any(own & {term.variable, term.change_of} and term.lag + first - outcome.lag < 2 for term, first in used):
        fit.warnings.append(
            "The outcome and its first lag contain the differenced error, so they are no valid instruments, and these "
            f'estimates are inconsistent. Write "lag({parsed.outcome.text}, 2)" in --instruments.'
        )
    return fit


def panel_gmm(
    table: Table, formula: Formula, lagged: list[tuple[Node, int]], system: bool, options: PanelGmmOptions
) -> Fit:
    """`lagged` has the variables whose lags are instruments, each with its first lag."""
    if options.cov == "classical" and system and not options.gmm:
        raise InputError("One-step system GMM has no classical errors, since its weights are not efficient. Add --gmm.")
    equation, layout = differenced_rows(table, formula, system, options)
    rows = equation.sample.rows
    terms = sorted_terms(equation, layout, [formula.outcome, *(node for node, _ in lagged)], system)
    effects, shown = _effects(layout, formula, system, options.period_effects)
    x = np.column_stack([effects, terms.regressors])
    names = ["Intercept" if shown else "the period effects"] * effects.shape[1] + terms.names
    seen = histories(table, lagged, rows, layout, options, options.max_lag)
    # A period's effect is its own instrument in levels if it has an equation there, and otherwise in differences.
    in_levels = effects[layout.in_subset].any(axis=0) & system
    differenced = layout.differences(np.column_stack([effects[:, ~in_levels], terms.changing]))
    levels = np.column_stack([effects, terms.fixed]) if system else None
    instruments = Instruments(layout, seen, differenced, levels, options.max_lag, options.collapse)
    problem = PanelGmm(layout, instruments, x, equation.data[:, -1], names)
    firms = instruments.firm_count
    if (step := problem.second if options.gmm else problem.first) is None:
        raise InputError(
            f"Two-step GMM cannot weight these moments: {firms:,} firms are too few for {len(names):,} coefficients "
            "and period effects, a period has one firm, or the fit is exact. Leave out --gmm."
        )
    robust = options.cov != "classical"
    covariance = problem.covariance(step, robust)
    strengths = {name: problem.strength(names.index(name)) for name in terms.instrumented}

    def diagnose() -> list[Diagnostic]:
        # Errors of a single step's m always allow for heteroskedasticity, as its other terms do.
        variance = covariance if options.gmm or robust else problem.covariance(step, True)
        return [
            Diagnostic("instruments", problem.count, text=f"independent ones, for {firms:,} firms"),
            *problem.hansen(_testable_subsets(instruments, system)),
            *(problem.autocorrelation(step, variance, order, earlier_in(table, rows, order)) for order in (1, 2, 3)),
            *(Diagnostic(f"effective_f[{name}]", f, text=f"weak below {WEAK:.0f}") for name, f in strengths.items()),
        ]

    kept = slice(0 if shown else effects.shape[1], None)
    errors = ("Windmeijer's, " * options.gmm + f"clustered by firm ({firms:,})") if robust else "classical"
    loadings = instruments.times(step.solver[kept].T)
    dropped, unpaired = equation.sample.dropped, int((~layout.in_subset if system else layout.before < 0).sum())
    return Fit(
        title=f"{'System' if system else 'Difference'} GMM, {'two steps' if options.gmm else 'one step'}",
        names=names[kept],
        values=step.values[kept],
        covariance=covariance[kept, kept] * (firms / (firms - 1) if options.small_sample else 1.0),
        observations=len(rows) - unpaired,
        errors=errors,
        freedom=firms - 1 if options.small_sample else math.inf,
        dropped=dropped | ({"only the start of a difference": unpaired} if unpaired else {}),
        warnings=_warnings(problem, strengths, options.gmm and not robust),
        notes=_notes(seen, terms.own, terms.steady, options.period_effects),
        diagnose=diagnose,
        influence=[Influence(rows, loadings, problem.residuals(step), len(names))],
    )


def _effects(layout: PanelIndex, formula: Formula, system: bool, by_period: bool) -> tuple[Floats, bool]:
    """The columns of the intercepts, and whether they are one constant that is to be shown."""
    periods = layout.periods[:, None]
    if by_period and system:
        return (periods == np.unique(periods)).astype(np.float64), False
    if by_period:  # steps, whose differences each mark one period
        return (periods >= np.unique(periods[layout.before >= 0])).astype(np.float64), False
    constant = system and (formula.silent or () in formula.exogenous)
    return np.ones((len(periods), int(constant))), constant


def _testable_subsets(instruments: Instruments, system: bool) -> dict[str, Mask]:
    labels = instruments.labels
    sets = {"levels": [label.in_levels and bool(label.source) for label in labels]} if system else {}
    for source in dict.fromkeys(label.source for label in labels if label.source):
        sets[source] = [label.source == source for label in labels]
    return {name: np.array(left_out) for name, left_out in sets.items()}


def _warnings(problem: PanelGmm, strengths: dict[str, float], uncorrected: bool) -> list[str]:
    warnings, firms = [], problem.instruments.firm_count
    if problem.count >= firms:
        warnings.append(
            f"There are {problem.count:,} instruments for {firms:,} firms. So many pull the estimates towards least "
            "squares, and leave no Hansen test. Give --collapse or --max-lag."
        )
    if firms < FEW_CLUSTERS:
        warnings.append(f"There are only {firms} firms, so standard errors may be far too small.")
    if weak := [f"{name} ({strength:.2f})" for name, strength in strengths.items() if strength < WEAK]:
        warnings.append(
            f"{WEAK_INSTRUMENTS}: the effective F is below {WEAK:.0f} for {listing(weak)}. Estimates may be biased and "
            "intervals too narrow. Fewer lags may help, and so may system GMM if the series are persistent."
        )
    if uncorrected:
        warnings.append("Classical two-step errors are often far too small. Leave out --cov for Windmeijer's.")
    return warnings


def _notes(seen: list[History], own: list[str], steady: list[str], by_period: bool) -> list[str]:
    notes = [f"Instruments: {listing(f'{history.name} from lag {history.first}' for history in seen)}."]
    if own:
        notes.append(f"Taken as strictly exogenous, and instruments in differences: {listing(own)}.")
    if steady:
        notes.append(f"Constant within firms, and so taken as unrelated to the firm's effect: {listing(steady)}.")
    return [*notes, "Each period has its own intercept, which is not shown."] if by_period else notes
