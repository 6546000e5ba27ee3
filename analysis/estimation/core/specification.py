"""Tests of a linear equation's specification."""

from analysis.estimation.core.fit import Diagnostic
from analysis.estimation.core.linear import Solution


def specification(solution: Solution) -> list[Diagnostic]:
    return []
