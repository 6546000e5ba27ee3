"""Formulas as linearmodels writes them: outcome ~ 1 + exogenous + [endogenous ~ instruments]."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

from analysis.estimation.core.formula.syntax import Node, Parser
from evoind_errors import InputError

MAX_TERMS = 2_000
MAX_WORK = 100_000  # factors handled, so that no text can keep the parser busy

Term = tuple[Node, ...]  # the product of its factors; with none it is the constant


@dataclass(frozen=True)
class Formula:
    """`silent` is true if the text neither asks for a constant nor refuses one."""

    outcome: Node
    exogenous: tuple[Term, ...]
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    silent: bool = False

    @cached_property
    def memo(self) -> dict[str, Any]:
        """For what follows from the formula alone, and need not be worked out for each sample."""
        return {}

    def with_constant(self) -> "Formula":
        """As the first term, whatever the text said. Categories then lose a level."""
        return replace(self, exogenous=((), *filter(None, self.exogenous)), silent=False)

    @cached_property
    def circular(self) -> list[str]:
        """A warning of instruments that are calculated from the very column of an endogenous term, and nothing else."""

        def uses(term: Term) -> set[str]:
            return {name for factor in term for name in factor.current}

        endogenous = [uses(term) for term in self.endogenous if len(uses(term)) == 1]
        names = ", ".join(term_name(term) for term in self.instruments if uses(term) in endogenous)
        return [f"{names} is no instrument: it is made from an endogenous column."] if names else []

    @cached_property
    def factors(self) -> dict[str, Node]:
        terms = (*self.exogenous, *self.endogenous, *self.instruments)
        return {factor.text: factor for term in ((self.outcome,), *terms) for factor in term}


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term) or "Intercept"


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> Formula:
    if not isinstance(text, str) or "~" not in text:
        raise InputError('A formula has the form "q ~ 1 + income + [p ~ wage]": the outcome, a tilde, and the terms.')
    parser = _FormulaParser(text)
    outcome = parser.expression()
    parser.expect("~")
    exogenous = parser.terms(outermost=True)
    parser.expect()
    endogenous, instruments = parser.bracket or ([], [])
    if () in endogenous:
        parser.refuse("the constant cannot be endogenous. Put the 1 outside the square brackets")
    controls, outside = _keyed(exogenous), _keyed(exogenous + instruments)
    for term in endogenous:
        if frozenset(term) in outside:
            parser.refuse(f"{term_name(term)} is endogenous, so it cannot be a control or an instrument too")
    if frozenset([outcome]) in outside | _keyed(endogenous):
        parser.refuse(f"{outcome.text} is on both sides")
    if not exogenous and not endogenous:
        parser.refuse("there is nothing to estimate. Add a term")
    named: dict[str, frozenset[Node]] = {}
    for term in ((outcome,), *exogenous, *endogenous, *instruments):
        for part in (term, *((factor,) for factor in term)):
            if named.setdefault(term_name(part), frozenset(part)) != frozenset(part):
                parser.refuse(f"{term_name(part)} is the name of two different terms. Rename the column")
    exogenous.sort(key=bool)  # the constant comes first
    excluded = tuple(term for term in instruments if frozenset(term) not in controls)
    return Formula(outcome, tuple(exogenous), tuple(endogenous), excluded, not parser.names_constant)


def without_instruments(text: str, mend: str) -> Formula:
    if (formula := parse_formula(text)).endogenous:
        raise InputError(f"This method takes no [endogenous ~ instruments]. {mend}")
    return formula


@lru_cache(maxsize=1024)
def parse_terms(text: str) -> tuple[Term, ...]:
    """An option that is a right-hand side alone, such as "1 + income + C(region)"."""
    parser = _FormulaParser(text)
    terms = parser.terms()
    parser.expect()
    return tuple(terms)


def _keyed(terms: list[Term]) -> dict[frozenset[Node], Term]:
    """By their factors in any order, each once."""
    keyed: dict[frozenset[Node], Term] = {}
    for term in terms:
        keyed.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return keyed


class _FormulaParser(Parser):
    bracket: tuple[list[Term], list[Term]] | None = None
    names_constant = False
    work = 0

    def terms(self, outermost: bool = False) -> list[Term]:
        kept: dict[frozenset[Node], Term] = {}
        sign = self.take("-") or "+"
        while True:
            token = self.tokens[self.at]
            if self.sees("["):
                self._read_bracket(outermost and sign == "+")
            elif token.kind == "number" and float(token.text) in (0, 1):
                self.at += 1
                self.names_constant |= outermost
                kept.pop(frozenset(), None)
                if (float(token.text) == 1) == (sign == "+"):
                    kept[frozenset()] = ()
            elif sign == "+":
                for key, term in _keyed(self._crossing()).items():
                    kept.setdefault(key, term)
            else:
                for term in self._crossing():
                    if kept.pop(frozenset(term), None) is None:
                        self.refuse(f"a minus removes a term, and {term_name(term)} is not there. Write I(a - b)")
            if self.sees("/"):
                self.refuse("a ratio must be written I(a / b)")
            if self.sees("|"):
                self.refuse("give fixed effects with --absorb, and instruments as [p ~ z]")
            if not (sign := self.take("+", "-") or ""):
                return self._limited(list(kept.values()))

    def _read_bracket(self, allowed: bool) -> None:
        if not allowed or self.bracket:
            self.refuse("there can be one [endogenous ~ instruments], added to the other terms")
        self.expect("[")
        endogenous = self.terms()
        self.expect("~")
        self.bracket = endogenous, [] if self.sees("]") else self.terms()
        self.expect("]")

    def _crossing(self) -> list[Term]:
        terms = self._interaction()
        while self.take("*"):
            other = self._interaction()
            terms = self._limited(terms + other + self._product(terms, other))
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._factors()
        while self.take(":"):
            terms = self._product(terms, self._factors())
        return terms

    def _factors(self) -> list[Term]:
        first = self.at
        if self.take("("):
            inner: list[Term] = self.nested(self.terms)
            self.expect(")")
            return self._interactions_within(inner) if self.take("**", "^") else inner
        factor = self.atom()
        if self.take("**", "^"):
            # Elsewhere x**2 is x crossed with itself, which is x. Nobody who types it means that.
            factor = self.node(first, "**", factor, self.nested(self.signed))
        if not factor.columns:
            self.refuse(f"{factor.text} is no term. Write a calculation as I(2 * x), and a column's name in backticks")
        return [(factor,)]

    def _interactions_within(self, terms: list[Term]) -> list[Term]:
        power = self.atom()
        if len(terms) < 2 or power.action != "number" or power.value not in (1, 2, 3) or len(terms) > 60:
            self.refuse("(a + b)**2 gives interactions, up to the power 3. Write a power as I((a + b)**2)")
        sizes = range(1, int(power.value) + 1)
        return self._limited([sum(chosen, ()) for size in sizes for chosen in combinations(terms, size)])

    def _product(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) == len(right) == 1 and set(left[0]) & set(right[0]):
            self.refuse("a term crossed with itself is not its square. Write I(x**2)")
        return self._limited([a + b for a in left for b in right] if len(left) * len(right) <= MAX_TERMS else None)

    def _limited(self, terms: list[Term] | None) -> list[Term]:
        if terms is None or len(terms) > MAX_TERMS:
            self.refuse(f"there are more than {MAX_TERMS:,} terms")
        self.work += sum(map(len, terms))
        if self.work > MAX_WORK:
            self.refuse("it takes too long to multiply out. Write fewer interactions")
        return list(_keyed(terms).values())
