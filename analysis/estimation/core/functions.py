"""Users' functions of the coefficients, in the language of formulas."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import calculate
from analysis.estimation.core.formula.syntax import COMPARISONS, GROUP_FUNCTIONS, Node, column, parse_expression
from analysis.estimation.core.margins import EFFECT
from analysis.estimation.core.table import Floats
from evoind_errors import InputError, suggest


def function_of(fit: Fit, texts: Sequence[str], equations: bool = False) -> Callable[[Floats], Floats]:
    """They may name coefficients and derived quantities. Of an equation, the value is its left side less its right."""
    if not texts or not fit.names:
        raise InputError('Give at least one function of the coefficients, such as "a / b", or "a = b" for a test.')
    derive = fit.derive
    nodes = [column(text) if text in fit.names or text.startswith(EFFECT) else parse_expression(text) for text in texts]
    if any(node.action == "==" for node in nodes) and not equations:
        raise InputError("An equation can be tested, but has no estimate. Give its two sides' difference instead.")
    asked = any(name.startswith(EFFECT) and name not in fit.names for node in nodes for name in node.columns)
    effects = fit.margins.named(fit.values) if asked and fit.margins else None

    def function(values: Floats) -> Floats:
        known = (effects(values) if effects else {}) | dict(zip(fit.names, values, strict=True))

        def value(node: Node) -> Any:
            if node.action == "number":
                return node.value
            if node.action == "column" and node.text not in known and derive:
                known.update({**derive(values), **known})
            if node.text in known:  # log(price) is a coefficient's name before it is a logarithm
                return known[node.text]
            if len(alike := [name for name in known if _key(name) == _key(node.text)]) == 1:
                return known[alike[0]]
            if node.action in ("and", "or", "not", *COMPARISONS) and not (node.action == "==" and node in nodes):
                raise InputError(f'{node.text} is a condition. Give each restriction as its own equation, as "a = b".')
            if node.action in ("column", "text", "C", "lag", "diff", *GROUP_FUNCTIONS):
                raise InputError(
                    f"There is no coefficient {node.text}. {suggest(node.text, [*known, *fit.derived[0]])} "
                    "A name with a colon or brackets goes in backticks."
                )
            return calculate("-" if node.action == "==" else node.action, [value(each) for each in node.arguments])

        return np.array([value(node) for node in nodes], float)

    if not np.isfinite(at_estimate := function(fit.values)).all():
        raise InputError(f"{texts[int(np.argmin(np.isfinite(at_estimate)))]} is not a finite number at the estimates.")
    return function


def _key(name: str) -> str:
    """The same for all spellings of a term."""
    return "".join(re.sub(r"\bln\(", "log(", re.sub(r"\bnp\.", "", name)).split())
