"""Aggregate forecasts: each row's probabilities are averaged, before and after a variable changes."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import evaluate
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.margins import Margins
from analysis.estimation.core.table import Floats
from evoind_errors import InputError


def with_forecast(fit: Fit, margins: Margins, forecast: str | None) -> Fit:
    if not forecast:
        return replace(fit, margins=margins)
    node, sample = parse_expression(forecast), margins.sample
    if node.action != "==" or node.arguments[0].action != "column":
        raise InputError('--forecast gives one column new values, as in "cost = 1.1 * cost".')
    name, variables = sample.table.resolve(node.arguments[0].value), margins.variables
    used = name in variables.state or any(each.uses(sample.table, name) for each in margins.columns)
    if not used or sample.table.is_text(name):
        raise InputError(f"--forecast changes {name}, which is no numeric variable of the formula.")
    changes = []
    with suppress(InputError):  # a forecast needs no finite slope
        changes = [change for change in margins.changes("average") if name in variables.sources(change.variable)]
    if margins.unidentified(changes):
        raise Unidentified(
            f"The forecast is not identified: the effect of {name} cannot be told from that of the categories or of "
            "other terms. Remove those that repeat it."
        )
    new = np.broadcast_to(evaluate(node.arguments[1], sample.table), len(sample.table))
    if (faulty := ~np.isfinite(new[sample.rows])).any():
        raise InputError(f"--forecast gives {name} no value in {sample.name_rows(faulty)}.")
    before = variables.cells()
    # Conditions, lags and sums over rivals follow the column, so all are read anew.
    state = {key: values[sample.rows] for key, values in variables.read(sample.table.plus({name: new})).items()}
    after = variables.checked(state, np.ones(len(sample.rows), bool), sample.table, sample.rows)
    earlier = fit.derive

    def derive(values: Floats) -> dict[str, float]:
        derived, then = dict(earlier(values)) if earlier else {}, margins.mean(values, after)
        for key, chances in margins.mean(values, before).items():
            suffix, now, later = f"[{key}]" * (len(then) > 1), float(chances.mean()), float(then[key].mean())
            derived |= {f"share{suffix}": now, f"forecast{suffix}": later, f"change{suffix}": later - now}
        return derived

    note = f"The forecast has {forecast} in every row, and so in any lag or condition of {name}."
    return replace(fit, margins=margins, derive=derive, notes=[*fit.notes, note])
