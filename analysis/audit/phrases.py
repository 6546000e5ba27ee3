"""The parts of an audit's sentences: names for estimands and rungs, numbers, and what a calibrated rung is like."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from analysis.audit.rungs import features
from analysis.presentation.words import DASH, fixed, joined, percent
from analysis.validation.definition.ladder import FEATURES, TEXTBOOK

Findings = Mapping[str, Any]

FITS, RULED_OUT, UNTESTED = "fits", "ruled out", "not simulated"
INERTIA = "customer-inertia"

_LEADING = ("parties_price", "overcharge")  # what such an estimate is made for
_PERCENTAGES = _LEADING
_NAMES = {
    "theta": "conduct parameter",
    "mean_theta": "mean conduct parameter",
    "lerner": "Lerner index",
    "parties_price": "price change for the merging firms",
    "own_elasticity": "mean own-price elasticity",
}


class Mechanism(NamedTuple):
    """It counts as present if the whole interval of its `parameter` lies beyond `slight`, on the side of `sign`."""

    clause: str
    parameter: str = ""
    slight: float = 0.0
    sign: int = 1


MECHANISMS = {
    INERTIA: Mechanism("customers adjust slowly", "inertia", 0.05),
    "persistent-demand": Mechanism("shocks to demand persist", "persistence", 0.1),
    "technical-change": Mechanism("technology advances", "progress", 0.002),
    "binding-capacity": Mechanism("capacity binds", "utilisation", 0.9),
    "entry-and-exit": Mechanism("firms enter and leave"),
    "rule-of-thumb": Mechanism("firms price by a rule of thumb", "weight", 0.95, -1),
}


def in_order(findings: Findings) -> list[str]:
    """The estimands, with the main one first."""
    return sorted(findings["estimands"], key=lambda name: name not in _LEADING)


def name_of(estimand: str) -> str:
    return _NAMES.get(estimand, estimand.replace("_", " "))


class Numbers:
    """One estimand's numbers, with as many decimals as the user's interval needs."""

    def __init__(self, estimand: str, own: Findings) -> None:
        self.scale, self.sign = (100, "%") if estimand in _PERCENTAGES else (1, "")
        width = own["high"] - own["low"] if has_interval(own) else abs(own["estimate"]) / 2
        needed = -math.floor(math.log10(width * self.scale / 3)) if width > 0 else 0
        self.decimals = min(max(needed, 1 if self.sign else 2), 6)

    def __call__(self, value: float | None) -> str:
        return DASH if value is None else fixed(value * self.scale, self.decimals) + self.sign

    def span(self, low: float | None, high: float | None) -> str:
        return DASH if low is None or high is None else f"{self(low)} to {self(high)}"

    def with_interval(self, each: Findings) -> str:
        return self(each["estimate"]) + (f" ({self.span(each['low'], each['high'])})" if has_interval(each) else "")


def has_interval(each: Findings) -> bool:
    return each["low"] is not None and each["high"] is not None


def shares(values: Iterable[float]) -> str:
    """As in: 3% to 8%."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([percent(ordered[0]), percent(ordered[-1])]))


def status_of(rung: Findings) -> str:
    return FITS if rung["fits_data"] else UNTESTED if rung["p_value"] is None else RULED_OUT


def rungs_that(findings: Findings, status: str) -> dict[str, Findings]:
    return {name: rung for name, rung in findings["rungs"].items() if status_of(rung) == status}


def tested_misfits(rung: Findings) -> list[Findings]:
    return [each for each in rung["misfits"] if each["tested"]]


def nearest_first(rungs: Mapping[str, Findings]) -> list[str]:
    """Of calibrated rungs. Those that are ruled out often share the lowest p-value that so many runs can give."""
    gaps = {name: sum(each["gap"] ** 2 for each in tested_misfits(rung)) for name, rung in rungs.items()}
    return sorted(rungs, key=lambda name: (-rungs[name]["p_value"], gaps[name]))


def either(parts: list[str]) -> str:
    return " or ".join(parts) if len(parts) < 3 else joined(parts, " or ")


def industries(rungs: Iterable[str]) -> str:
    """As in: textbook industries and those with customer inertia or entry and exit."""
    names = list(rungs)
    whole = [name for name in names if name not in FEATURES]
    single = either([FEATURES[name].words for name in names if name in FEATURES])
    if not whole:
        return f"industries with {single}"
    return f"{joined(whole)} industries" + (f", and those with {single}" if single else "")


def allowed(name: str, rung: Findings) -> set[str]:
    """The mechanisms that a rung has room for."""
    own = {INERTIA if feature == "habit-in-logs" else feature for feature in features(name)}
    return own | ({"persistent-demand"} if "persistence" in rung["parameters"] and name != TEXTBOOK else set())


def present(name: str, rung: Findings) -> set[str]:
    """Those that its calibration needs. Every rung nests the textbook's, so to have room for one shows nothing."""
    found = set()
    for key in allowed(name, rung):
        _, parameter, slight, sign = MECHANISMS[key]
        if (fitted := rung["parameters"].get(parameter)) is None:
            # Entry has no strength to calibrate. A rule of thumb may have none, but it is then another way to price.
            found |= {key} & {"rule-of-thumb"}
        elif min(sign * (fitted[end] - slight) for end in ("low", "high")) > 0:
            found.add(key)
    return found


def clauses(mechanisms: Iterable[str]) -> list[str]:
    wanted = set(mechanisms)
    return [each.clause for key, each in MECHANISMS.items() if key in wanted]
