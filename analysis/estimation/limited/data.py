"""The rows and columns of an outcome's equation, and of a choice that goes with it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.estimation.choice.links import LINKS
from analysis.estimation.choice.outcomes import check_binary, repeated_periods, zero_one
from analysis.estimation.choice.separation import CERTAIN, refuse_separation
from analysis.estimation.core.columns import Column, Spanned, expand, matrix
from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.equation import NO_CONSTANT
from analysis.estimation.core.fit import Diagnostic, Fit, wald
from analysis.estimation.core.formula.syntax import Node, parse_expression
from analysis.estimation.core.formula.terms import Formula, without_instruments
from analysis.estimation.core.linear import Unidentified, spanning
from analysis.estimation.core.margins import Margins, Span
from analysis.estimation.core.options import Options
from analysis.estimation.core.sample import select
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.core.variables import Variables
from analysis.estimation.core.weak import WEAK
from analysis.estimation.limited.indices import Index, Indexed, split
from evoind_errors import InputError, listing


def parsed(text: str, like: str = "") -> Formula:
    """An outcome alone takes the terms of the formula `like`."""
    whole = f"{text} ~ {like.partition('~')[2]}" if like and "~" not in text else text
    return without_instruments(whole, "Remove the brackets.")


def participation(formula: str, terms: str | None) -> Formula:
    """The first part of a model whose choice is whether the outcome is positive."""
    if terms and "~" in terms:
        raise InputError('--participation takes terms alone, as in "1 + size". Remove the outcome and the tilde.')
    return parsed(f"({formula.partition('~')[0]}) > 0 ~ {terms or formula.partition('~')[2]}")


class Data:
    """`chosen` is the outcome of `choice`. If `hidden`, the other rows need no value in the outcome's equation."""

    def __init__(
        self,
        table: Table,
        formula: str,
        options: Options,
        choice: Formula | None = None,
        hidden: bool = False,
        extra: Sequence[Node] = (),
    ) -> None:
        self.formula, self.choice, self.cautions = parsed(formula), choice, list[str]()
        self._spans: list[Span] = []
        table = zero_one(table, choice.outcome) if choice else table
        text = getattr(options, "exposure", None)
        self.offset = [parse_expression(f"log(`{text}`)" if table.find(text) else f"log({text})")] if text else []
        own = [*self.formula.factors.values(), *self.offset, *extra]
        sample = select(table, [*(choice.factors.values() if choice else ()), *([] if hidden else own)], options)
        self.sample = self.complete = sample
        if choice and hidden:
            chosen = np.zeros(len(table), bool)
            chosen[sample.rows] = self.binary(choice.outcome)
            seen = select(table, own, options, {"not selected": ~chosen})
            chosen[seen.rows] = False
            if chosen.any():
                sample = select(table, choice.factors.values(), options, {"selected, but a value is missing": chosen})
                self.cautions.append(f"Selected, but dropped for a missing value: {table.name_rows(chosen)}.")
            self.sample = replace(sample, values=seen.values | sample.values, levels=seen.levels | sample.levels)
            known = np.ones(len(table), bool)
            for node in own[1:]:
                levels = seen.levels.get(node.text)
                known &= np.isfinite(seen.values[node.text]) if levels is None else levels.codes >= 0
            self.complete = replace(self.sample, rows=sample.rows[known[sample.rows]])
        self.errors, self.name = self.sample.errors, self.formula.outcome.text
        self.y = self.numbers(self.formula.outcome)
        self.chosen = self.binary(choice.outcome) if choice else np.ones(len(self.y), bool)
        self.y = np.where(self.chosen, self.y, 0.0) if hidden else self.y
        if np.ptp(values := self.y[self.chosen] if hidden else self.y) == 0:
            raise InputError(
                f"The outcome {self.name} never varies: it is {values[0]:g} in every row that can be used."
            )
        self.x = self._index(self.formula, self.complete, self.offset)
        if hidden:
            self._warn_of_fillers()

    def _warn_of_fillers(self) -> None:
        """A code for "not seen", such as 0, does no harm to the coefficients, but enters every mean."""
        known = np.searchsorted(self.sample.rows, self.complete.rows)
        if len(unseen := self.x.cells[known[~self.chosen[known]]]) < 10:
            return
        filled = (np.ptp(unseen, axis=0) == 0) & (np.ptp(self.x.cells[self.chosen], axis=0) > 0)
        if names := [term.name for term, flat in zip(self.x.columns, filled, strict=False) if flat and not term.levels]:
            self.cautions.append(
                f"All the rows that are not selected have one value of {listing(names)}. If it stands for a missing "
                "value, leave it blank: it enters means, effects and predictions, though not the coefficients."
            )

    def numbers(self, node: Node) -> Floats:
        return np.asarray(self.sample.numbers(node, "The outcome "), float)

    def binary(self, node: Node) -> Mask:
        check_binary(values := self.numbers(node), node.text, self.sample)
        return values > 0

    def refuse(self, faulty: Mask, what: str, mend: str) -> None:
        if faulty.any():
            raise InputError(f"The outcome {self.name} is {what} in {self.sample.name_rows(faulty)}. {mend}")

    def _index(self, formula: Formula, over: Any, offset: Sequence[Node] = ()) -> Index:
        spanned: Spanned = set()
        columns, shifts = expand(formula.exogenous, over, spanned), [Column(node.text, (node,)) for node in offset]
        cells = np.zeros((len(self.y), len(columns) + len(shifts)))
        cells[np.searchsorted(self.sample.rows, over.rows)] = matrix(columns + shifts, over)
        if len(over.rows) <= len(columns):
            raise InputError(
                f"{len(over.rows):,} rows are too few for {len(columns):,} terms. Use fewer, or more data."
            )
        if not (kept := spanning(cells[:, : len(columns)])):
            raise Unidentified("Nothing is left to estimate: every term is zero.")
        if lost := [each for place, each in enumerate(columns) if place not in kept]:
            self.cautions.append(f"Dropped as collinear: {listing(each.name for each in lost)}.")
        self._spans.append(Span([columns[place] for place in kept], lost))
        if formula.silent and frozenset() not in spanned:
            self.cautions.append(NO_CONSTANT)
        columns = [columns[place] for place in kept]
        return Index([each.name for each in columns], cells[:, kept], columns + shifts, cells[:, -1] if shifts else 0.0)

    def z(self, prefix: str) -> Index:
        """The choice's columns."""
        return self._index(self.choice or self.formula, self.sample).named(prefix)

    def among(self, index: Index, rows: Mask, who: str) -> tuple[Index, Errors]:
        """An equation on some of the rows, which must tell all its coefficients apart."""
        if rows.sum() <= len(index.names) + 1:
            raise InputError(f"The {rows.sum():,} {who} are too few for {len(index.names):,} terms. Use fewer terms.")
        index = index.on(rows)
        if len(kept := spanning(index.cells)) < len(index.names):
            name = next(name for place, name in enumerate(index.names) if place not in kept)
            raise Unidentified(
                f"Among the {who}, {name} is constant or repeats other terms. Remove it, or merge levels."
            )
        return index, Errors(self.sample.table, self.errors.options, self.sample.rows[rows])

    def refuse_escape(self, index: Index, sides: Floats, errors: Errors) -> None:
        """Rows whose side is 1 or −1 gain for ever as their index goes that way, and those with 0 hold it in place."""
        interior = sides == 0
        leads = np.vstack([index.cells * np.where(interior, 1, sides)[:, None], -index.cells[interior]])
        rows, free = np.append(errors.rows, errors.rows[interior]), np.append(~interior, ~interior[interior])
        refuse_separation(leads, free, index.names, self.sample.table, rows)

    def choose(self, index: Index, chosen: Mask, errors: Errors | None = None, link: str = "probit") -> Fit:
        errors, y = errors or self.errors, chosen * 1.0

        def terms(lead: Floats) -> tuple[Floats, list[Floats]]:
            logs, slopes, _ = LINKS[link].terms(lead, y)
            return logs, [slopes]

        fit = Indexed(terms, [index]).fit(errors, [np.zeros(len(index.names))])
        certain = terms(index.cells @ fit.values)[0] > -CERTAIN
        refuse_separation(index.cells * (2 * y - 1)[:, None], certain, index.names, self.sample.table, errors.rows)
        return fit

    def exclusion(self, z: Index, first: Fit, functional_form: bool) -> list[Diagnostic]:
        """The test of the exclusion restriction's strength. A choice with no variable of its own is refused."""
        inside, width = Variables(list(self.x.columns), self.complete).sources(), len(self.x.names)
        both = np.hstack([self.x.cells, z.cells])[np.searchsorted(self.sample.rows, self.complete.rows)]
        new = [place - width for place in spanning(both) if place >= width]
        # A power, a product or a condition of the outcome's own variables is functional form too.
        own = [place for place in new if Variables([z.columns[place]], self.sample).sources() - inside]
        if not own and not functional_form:
            raise Unidentified(
                "There is no exclusion restriction: every variable of the choice is in the outcome's equation too. Add "
                "one that moves only the choice, or give --functional-form to rest on normality alone."
            )
        if not own:
            self.cautions.append("With no exclusion restriction, the correction rests on normality alone.")
            return []
        names = listing(z.columns[place].name for place in own)
        test = wald(
            "exclusion", first.values[own], first.covariance[np.ix_(own, own)], np.inf, f"{names} in the choice"
        )
        if not test.statistic >= WEAK:
            self.cautions.append(
                f"The exclusion restriction is weak (F = {test.statistic:.1f} for {names}), so the correction rests "
                "largely on normality."
            )
        return [test]

    def finish(self, fit: Fit, title: str, indices: Iterable[Index], mean: Callable[..., Mapping[str, Any]]) -> Fit:
        """`indices` are in the order of the coefficients, and `mean` takes their values."""
        listed = list(indices)
        edges = np.cumsum([len(index.columns) for index in listed[:-1]], dtype=int)

        def means(values: Floats, cells: Floats) -> Mapping[str, Floats]:
            pairs = zip(split(values, listed), np.split(cells, edges, axis=1), strict=True)
            return mean(*(x[:, : len(b)] @ b + x[:, len(b) :].sum(axis=1) if x.shape[1] else b[0] for b, x in pairs))

        if repeated := [name for name in fit.names if fit.names.count(name) > 1]:
            raise InputError(f"{repeated[0]} is the name of one of this model's parameters. Rename the column.")
        fit.title, fit.dropped = title, self.sample.dropped
        columns = [each for index in listed for each in index.columns]
        fit.margins = Margins(self.complete, columns, means, spans=self._spans)
        fit.warnings = [*dict.fromkeys(self.cautions + fit.warnings + repeated_periods(self.sample))]
        if len(self.complete.rows) < len(self.y):
            fit.notes.append(
                f"Means and effects are over the {len(self.complete.rows):,} rows that have all regressors."
            )
        calendar, apart = self.sample.table.calendar, self.errors.kind not in ("cluster", "hac")
        if apart and calendar.unit and 1 < len(np.unique(calendar.units[self.sample.rows])) < len(self.y):
            fit.notes.append(
                "Standard errors take the rows of one unit as independent. To allow for their correlation, give "
                f'--cluster "{":".join(calendar.unit)}".'
            )
        fit.notes += [f"The offset {node.text} has the coefficient 1." for node in self.offset]
        return fit

    def least_squares(self, cells: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Coefficients, residuals, and the loadings of the one on the other."""
        basis, upper = np.linalg.qr(cells)
        loadings = np.linalg.solve(upper, basis.T).T
        residuals = y - basis @ (y @ basis)
        if np.linalg.norm(residuals) <= 1e-11 * np.linalg.norm(y):
            raise InputError(f"The terms fit {self.name} exactly, so its error has no variance. Check the formula.")
        return y @ loadings, residuals, loadings
