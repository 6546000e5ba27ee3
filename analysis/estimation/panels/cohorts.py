"""Pseudo-panels: repeated cross-sections, followed through the means of cohorts (Deaton 1985)."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import COLLINEAR, Unidentified, solve
from analysis.estimation.core.options import Names, Options
from analysis.estimation.core.table import Floats, Table, compact
from analysis.estimation.panels.firms import cells_of, lengths, means, varying, with_effects
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError, listing

SMALL_CELL = 100  # Verbeek and Nijman (1992)
LEAST_F = {False: 10.0, True: 2.0}  # rules of thumb: uncorrected, the bias is about 1 / F of that of least squares


class CohortOptions(Options):
    cohort: Names = Field(description='The columns that fix a cohort for good, as in "founded + region"')
    deaton: bool = Field(True, description="Correct for the sampling error in the cohorts' means")


def pseudo_panel(table: Table, formula: str, options: CohortOptions) -> Fit:
    """A regression on cells' means, weighted by their rows, is one on the rows with those means as instruments."""
    parsed, names, time = parse_formula(formula), table.split_names(options.cohort), table.calendar.time
    if time is None or not names:
        raise InputError("pseudo-panel needs --cohort, and --time, the column that says which survey a row is from.")
    if parsed.endogenous or options.unit or options.covariance == "hac":
        raise InputError("pseudo-panel follows no firm, and takes no --unit, Newey-West errors or instruments.")
    cohort, all_cells = cells_of(names), table.groups(*names, time)
    without = {"missing cohort or time": all_cells.codes < 0}
    settled = with_effects(table, options, cohort, [cohort])
    equation = build(parsed, table, settled, without)
    rows = equation.sample.rows
    alone = np.bincount(all_cells.codes[rows], minlength=len(all_cells.labels))[all_cells.codes] == 1
    if options.deaton and alone[rows].any():  # one row shows no sampling error
        equation = build(parsed, table, settled, without | {"alone in its cell": alone})
    if lengths(equation.data)[-1] <= COLLINEAR * equation.lengths[-1]:
        raise InputError(f"The outcome {equation.outcome.name} never varies within a cohort, so nothing is explained.")
    equation = solve(equation).equation  # without what the cohorts' effects swallow
    assert equation.sizes is not None and equation.effects is not None

    cells = compact(all_cells, equation.sample.rows).codes
    counts, terms = np.bincount(cells), equation.data[:, :-1]
    # Deaton takes out all the sampling variance. What is fitted has taken a part already (Devereux 2007).
    left = 1 - (equation.effects.rank().value + terms.shape[1]) / len(counts)
    if left <= 0:
        raise Unidentified(f"{len(counts)} cells are too few for the cohorts and terms. More periods are needed.")
    averages, sampled = means(terms, cells)[cells], varying(terms, cells)
    instruments = averages - options.deaton * left * (terms - averages) / np.maximum(counts - 1, 1)[cells, None]
    noisy = [column for column, moves in zip(equation.exogenous, sampled, strict=True) if moves]
    if np.linalg.eigvalsh(instruments.T @ terms / np.outer(lengths(terms), lengths(terms)))[0] <= 1e-12:
        raise Unidentified(
            f"The cohorts' means of {listing(column.name for column in noisy)} move no more over time than sampling "
            "error would make them. Use larger cohorts, or ones that differ more."
        )
    strengths = _strengths(terms, averages, len(counts), left * len(counts) + 1)
    least = LEAST_F[options.deaton]
    weak = [
        f"{column.name} (F = {f:.1f})" for column, f in zip(equation.exogenous, strengths, strict=True) if f < least
    ]
    sizes = equation.sizes[:-1]
    equation = replace(
        equation,
        data=np.column_stack([terms[:, ~sampled], instruments[:, sampled], terms[:, sampled], equation.data[:, -1]]),
        exogenous=[column for column in equation.exogenous if column not in noisy],
        instruments=noisy,
        endogenous=noisy,
        sizes=np.r_[sizes[~sampled], sizes[sampled], sizes[sampled], equation.sizes[-1]],
    )
    solution = solve(equation)
    fit = linear_fit(solution, linear=False)
    fit.title = "Pseudo-panel of cohort means" + ", with Deaton's correction" * options.deaton
    fit.diagnose, fit.warnings = list, list(solution.equation.cautions)
    fit.notes.append(f"{len(counts):,} cells of {counts.min():,} to {counts.max():,} rows, weighted by their rows.")
    if table.find("run") and "run" not in names and len(compact(table.groups("run"), rows).labels) > 1:
        fit.notes.append("Each cell pools the runs. To keep them apart, add run to --cohort.")
    if small := int((counts < SMALL_CELL).sum()):
        harm = "The correction is then noisy" if options.deaton else "Their sampling error biases the estimates"
        fit.warnings.append(f"{small:,} of {len(counts):,} cells have under {SMALL_CELL} rows. {harm}.")
    if weak:
        fit.warnings.append(
            f"Given the other terms, the cohorts' means of {listing(weak)} move little more than sampling error would "
            "make them, so the estimates may be far off. Use larger cohorts, or ones that differ more."
        )
    return fit


def _strengths(terms: Floats, averages: Floats, cells: int, freedom: float) -> Floats:
    """For each term, the variance of its cells' means, given the others', over what sampling alone would give."""
    scale = lengths(averages)
    between = scale**2 / np.linalg.inv((averages / scale).T @ (averages / scale)).diagonal() / freedom
    within = lengths(terms - averages) ** 2 / max(len(terms) - cells, 1)
    return between / np.maximum(within, 1e-30 * between)
