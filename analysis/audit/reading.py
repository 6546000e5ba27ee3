"""What any twin reads from the user's equation: its exogenous columns, and whether they allow an audit."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from analysis.audit.layout import Layout
from analysis.audit.twin import NoVerdict
from analysis.estimation.core.absorb import FixedEffects
from analysis.estimation.core.columns import Column
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.linear import Solution, solve
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Indices, compact
from analysis.estimation.core.weak import WEAK, effective_f
from evoind_errors import InputError

FEWEST_ROWS = 30  # beyond the controls


def exogenous(columns: list[Column], sample: Sample, rows: Indices, *endogenous: str) -> list[Floats]:
    """On those rows of the table. A column that is made from prices or quantities is not the same in a twin."""
    kept = [each for each in columns if not any(each.uses(sample.table, name) for name in endogenous)]
    return [np.broadcast_to(each.values(sample), len(sample.table))[rows].astype(float) for each in kept]


def absorbed(equation: Equation, rows: Indices) -> Any:
    """The equation's fixed effects, on these rows of the table."""
    if equation.effects is None:
        return None
    places = np.searchsorted(equation.sample.rows, rows)
    return FixedEffects({name: compact(way, places) for name, way in equation.effects.effects.items()})


def autocorrelation(values: Floats, earlier: Indices) -> float:
    return float(values[earlier >= 0] @ values[earlier[earlier >= 0]] / (values @ values))


def check_size(rows: int, controls: int) -> None:
    if rows - controls < FEWEST_ROWS:
        raise NoVerdict(
            "too few rows",
            f"The estimate rests on {rows:,} rows and {controls:,} coefficients. An audit needs {FEWEST_ROWS} rows "
            "more than coefficients to tell one industry from another.",
        )


def check_instruments(solution: Solution, *endogenous: str, among: Callable[[list[float]], float] = min) -> None:
    """`among` picks the F that a twin depends on, if several terms are endogenous."""
    equation = solution.equation
    if not exogenous(equation.instruments, equation.sample, equation.sample.rows, *endogenous):
        made = "is made from prices or quantities" if equation.instruments else "is missing"
        raise NoVerdict(
            "not identified",
            f"The instrument for price {made}, so the data cannot tell the demand curve from price's answer to "
            "demand's shocks, and twins with very different elasticities would all fit. Instrument price with a cost "
            "shifter.",
        )
    strength, calendar = among(effective_f(solution)), equation.sample.table.calendar
    if strength < WEAK and calendar.time is not None:  # an omitted trend drowns instruments that a twin can still use
        with suppress(InputError):
            trend = {"audit's trend": calendar.steps[equation.sample.rows].astype(float)}
            if among(effective_f(solve(equation.adding(trend)))) >= WEAK:
                return
    if strength < WEAK:
        raise NoVerdict(
            "weak instruments",
            f"The instruments are weak: the effective F is {strength:.1f}, below {WEAK:.0f}. The data then say too "
            "little to calibrate a twin. Find a stronger instrument, or rely on the Anderson-Rubin set alone.",
        )


def mends(options: Any, layout: Layout) -> dict[str, dict[str, Any]]:
    if not layout.has_time or options.inertia:
        return {}
    return {"--inertia": {"inertia": True}} | (
        {"--cov hac": {"cov": "hac"}} if options.cov is None is options.cluster is options.bandwidth else {}
    )
