"""Where a demand system's goods are in a table: in a column each (wide), or in a row each (long)."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.formula.expressions import evaluate, mentions
from analysis.estimation.core.formula.syntax import Node, column
from analysis.estimation.core.formula.terms import Formula, parse_formula, parse_terms, term_name
from analysis.estimation.core.options import Names, Options
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Groups, Indices, Mask, Table, first_repeat
from evoind_errors import InputError, listing

MAX_GOODS = 30


class GoodsOptions(Options):
    market: Names | None = Field(None, description="What tells markets apart [default: run + market + period]")
    product: str = Field("firm", description="The column that names the product")
    price: Names = Field("price", description='The price; with a column for each good, all of them: "p1 + p2 + p3"')


class SystemOptions(GoodsOptions):
    expenditure: str | None = Field(None, description="Total spending on the goods, if the outcome is a share of it")
    impose: Literal["symmetry", "homogeneity", "none"] = Field(
        "symmetry", description="The restrictions of theory to impose; symmetry includes homogeneity"
    )
    iterate: bool = Field(False, description="Iterate the equations' weights, so that the goods' order does not count")


class Layout:
    """`instrumented` marks the goods whose price is endogenous, and `spending_instrumented` says if the total is."""

    def __init__(self, table: Table, formula: str, options: SystemOptions, changes: bool) -> None:
        self.table, self.options = table, options
        self.outcomes, self.formula = _parse(formula)
        self.prices = [column(table.resolve(name)) for name in table.split_names(options.price)]
        self.wide = len(self.outcomes) > 1
        if len(self.prices) != len(self.outcomes):
            raise InputError(
                f"The formula has {len(self.outcomes)} outcome columns and --price has {len(self.prices)}. Give one of "
                'each if goods are rows, or else one for each good in the same order, as in --price "p1 + p2 + p3".'
            )
        if not changes and () not in self.formula.exogenous:
            raise InputError('The share equations need their constants. Write 1 after the tilde, as in "revenue ~ 1".')
        self.measures = [*self.outcomes, *self.prices, *([column(options.expenditure)] if options.expenditure else [])]
        named = table.calendar.markets(options.market, needed=not self.wide)
        self.partial = not self.wide and table.splits(*named)  # --where left out some of a market's goods
        if self.wide:
            self._wide(named)
        else:
            self._long(named)
        if not 2 <= len(self.goods) <= MAX_GOODS:
            raise InputError(
                f"A demand system takes 2 to {MAX_GOODS} goods, and the data have {len(self.goods):,}. Join small "
                "goods, choose some with --where, or use distance-metric or logit."
            )
        self._read_bracket()

    def _wide(self, named: list[str]) -> None:
        if self.options.product != "firm":
            raise InputError("--product is for data with a row for each good. Here the formula lists the goods.")
        self.goods = [node.value if node.action == "column" else node.text for node in self.outcomes]
        self.markets = self.table.groups(*named)
        codes = self.markets.codes
        if not named or (self.options.market is None and len(self.markets.labels) < len(codes)):
            self.markets = Groups(np.arange(len(codes)), self.table.row_labels(np.arange(len(codes))))
        else:
            self._refuse_twins(named, codes)

    def _long(self, named: list[str]) -> None:
        table, options = self.table, self.options
        self.markets, self.products = table.groups(*named), table.groups(options.product)
        self.goods = self.products.labels
        self._refuse_twins([*named, options.product], self.markets.codes, self.products.codes)
        if options.unit is None:  # a series is one good in one place
            time = table.calendar.time and table.resolve(table.calendar.time)
            unit = [name for name in (*named, options.product) if table.resolve(name) != time]
            self.table = table.plus({})
            self.table.calendar = Calendar(self.table, options.time, unit if time else [options.product])

    def _refuse_twins(self, names: list[str], *codes: Indices) -> None:
        if len(twins := first_repeat(np.arange(len(self.table)), *codes)):
            rows, same = self.table.name_rows(twins).capitalize(), listing(names)
            raise InputError(f"{rows} have the same {same}. Give --market all the columns that tell markets apart.")

    def _read_bracket(self) -> None:
        table, names = self.table, [node.value for node in self.prices]
        total = self.options.expenditure and table.resolve(self.options.expenditure)
        marked, self.spending_instrumented = np.zeros(len(names), bool), False
        for term in self.formula.endogenous:
            node = term[0].arguments[0] if term[0].action == "log" else term[0]
            name = (table.find(node.value) or node.value) if len(term) == 1 and node.action == "column" else ""
            if name in names:
                marked |= np.array(names) == name
            elif name in ("expenditure", total):
                self.spending_instrumented = True
            else:
                raise InputError(
                    f"Only prices and expenditure can be endogenous here, not {term_name(term)}. Write "
                    f"[{' + '.join(names)} ~ wage], or [{' + '.join(names)} + expenditure ~ wage + income]."
                )
        self.instrumented = np.broadcast_to(marked, len(self.goods))
        for term in self.formula.exogenous:
            if any(factor.action != "lag" and mentions(factor, table, name) for factor in term for name in names):
                raise InputError(f"Prices are in the system already, so {term_name(term)} cannot be a shifter too.")

    def unnamed(self) -> dict[str, Mask]:
        return {"missing market": self.markets.codes < 0} | (
            {} if self.wide else {f"missing {self.options.product}": self.products.codes < 0}
        )

    def without_past(self) -> Mask:
        """The rows whose prices or spending of a period earlier are unknown."""
        calendar = self.table.calendar
        if calendar.time is None:
            raise InputError("This demand is about changes, so it needs the time of each row. Give --time COLUMN.")
        total = np.sum([evaluate(node, self.table) for node in self.measures], axis=0)
        return ~np.isfinite(self.table.lagged(total, 1))

    def complete(self, sample: Sample) -> tuple[Indices, list[str]]:
        """The rows of the markets that have every good, as markets by goods, and a warning if others do not."""
        if self.wide:
            return np.repeat(sample.rows[:, None], len(self.goods), axis=1), []
        rows = np.full((len(self.markets.labels), len(self.goods)), -1)
        rows[self.markets.codes[sample.rows], self.products.codes[sample.rows]] = sample.rows
        rows = rows[(rows >= 0).any(axis=1)]
        whole, warnings = (rows >= 0).all(axis=1), []
        if not whole.all():
            absent = listing([self.goods[place] for place in np.flatnonzero((rows < 0).any(axis=0))[:8]])
            lack = f"{(~whole).sum():,} of {len(rows):,} markets lack a usable row for some good ({absent})"
            if not whole.any():
                raise InputError(
                    f"A demand system needs every good in a market, but {lack}. Keep the goods that are sold together "
                    "with --where, or use distance-metric or logit, which allow entry and exit."
                )
            warnings.append(f"{lack}, and are left out. That biases the estimates if weak demand is why.")
        rows = rows[whole]
        return rows[np.argsort(rows[:, 0])], warnings

    def cells(self, nodes: list[Node], sample: Sample, rows: Indices) -> Floats:
        """The prices or the outcomes, as markets by goods."""
        if self.wide:
            return np.column_stack([sample.values[node.text][rows[:, 0]] for node in nodes])
        return sample.values[nodes[0].text][rows]


def _parse(formula: str) -> tuple[list[Node], Formula]:
    left, tilde, right = formula.partition("~")
    terms = parse_terms(left) if tilde else ()
    if not terms or any(len(term) != 1 or term[0].action in ("log", "log10", "diff", "C") for term in terms):
        raise InputError(
            'The outcome is spending on a good, or its share, in levels: "revenue ~ 1", "I(price * sales) ~ 1", or '
            'with a column for each good "w1 + w2 + w3 ~ 1".'
        )
    outcomes = [term[0] for term in terms]
    if right.strip() == "0":  # prices and spending are terms enough
        return outcomes, replace(parse_formula(f"{outcomes[0].text} ~ 1"), exogenous=())
    return outcomes, parse_formula(f"{outcomes[0].text} ~{right}")
