"""Audits of data whose truth is hidden from them, and what an audit costs.

`python -m benchmarks.audit COUNT [CASE ...]` runs the first with another number of data sets, or only some cases.
"""

import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import evoind
from analysis.audit.findings import carry_out
from analysis.audit.plan import Subject
from analysis.audit.settings import AuditOptions
from analysis.estimation.core.table import Table
from analysis.validation.definition.loading import load_study
from benchmarks import hidden_products
from benchmarks.commands import measure
from scenarios.execution.plugins import UserCode
from scenarios.execution.runner import Placement

DEMAND = "quantity ~ 1 + shifter + rotator + [price + price:rotator ~ (wage + materials_price) * rotator]"
SUPPLY = "price ~ 1 + wage + materials_price + [theta + quantity ~ shifter + rotator + rotator:shifter + rotator**2]"
IN_LOGS = "log(quantity) ~ 1 + income + [log(price) ~ freight]"
TWINS = 50  # a quarter of an audit's usual number


class Hidden(NamedTuple):
    """With the demand's formula and options, if the case does not give them."""

    data: pd.DataFrame
    truth: float
    formula: str = ""
    options: dict[str, Any] = {}  # noqa: RUF012


class Case(NamedTuple):
    make: Callable[[int], Hidden]
    rung: str | None  # that has its mechanism
    estimand: str
    method: str
    formula: str
    options: dict[str, Any]


def products(make: Callable[[int], hidden_products.Hidden], seed: int) -> Hidden:
    hidden = make(seed)
    return Hidden(hidden.data, hidden.truths["own_elasticity"], hidden.formula, hidden.options)


def simulated(rung: str, truth: str, seed: int, periods: int = 200) -> Hidden:
    """A rung of the shipped study of conduct: four Cournot firms, whose cost is unlike any twin's."""
    scenario = load_study("conduct").rungs[rung].scenario
    results = evoind.run(scenario, changes={"run.periods": periods}, replicates=1, seed=1000 + seed)
    columns = ["period", "price", "quantity", "wage", "materials_price", "shifter", "rotator"]
    return Hidden(results.industry[columns], float(results.truth[truth].mean()))


def plain(seed: int, habit: float = 0.0, persistence: float = 0.0, stockpiling: float = 0.0) -> Hidden:
    """Log-linear demand and supply with Student's shocks. Buyers who stockpile buy more after a dear period."""
    random, periods, elasticity = np.random.default_rng([7, seed]), 250, -1.5

    def series(spread: float, lasting: float, draws: np.ndarray) -> np.ndarray:
        values = spread * draws * np.sqrt(1 - lasting**2)
        for t in range(1, periods):
            values[t] += lasting * values[t - 1]
        return values

    income, freight = (series(spread, 0.6, random.normal(size=periods)) for spread in (0.1, 0.3))
    taste, cost = (series(0.04, own, random.standard_t(5, periods) * 0.6**0.5) for own in (persistence, 0.3))
    price, quantity = np.zeros((2, periods))
    for t in range(1, periods):
        given = habit * quantity[t - 1] + (1 - habit) * (income[t] + taste[t]) + stockpiling * price[t - 1]
        slope = (1 - habit) * elasticity - stockpiling
        price[t] = (0.4 * freight[t] + cost[t] + 0.2 * given) / (1 - 0.2 * slope)
        quantity[t] = given + slope * price[t]
    columns = {"price": 3.5 * np.exp(price), "quantity": 8e4 * np.exp(quantity), "income": income, "freight": freight}
    return Hidden(pd.DataFrame({"period": np.arange(periods) - 49, **columns})[50:], elasticity)


RUNGS = ("textbook", "customer-inertia", "persistent-demand", "evolving")
CASES = {
    **{
        f"demand:{rung}": Case(partial(simulated, rung, "demand_elasticity"), rung, "elasticity", "demand", DEMAND, {})
        for rung in RUNGS
    },
    **{
        f"conduct:{rung}": Case(
            partial(simulated, rung, "conduct_index"), rung, "theta", "conduct", SUPPLY, {"demand": DEMAND}
        )
        for rung in (*RUNGS, "technical-change", "rule-of-thumb")
    },
    **{
        f"plain:{name}": Case(partial(plain, **mechanism), rung, "elasticity", "demand", IN_LOGS, {})
        for name, rung, mechanism in (
            ("textbook", "textbook", {}),
            ("habit", "habit-in-logs", {"habit": 0.5}),
            ("persistent", "persistent-demand", {"persistence": 0.8}),
            ("stockpiling", None, {"stockpiling": 0.7}),
        )
    },
    **{
        f"logit:{name}": Case(partial(products, make), rung, "own_elasticity", "logit", "", {})
        for name, rung, make in (
            *((rung, rung, partial(hidden_products.simulated, rung)) for rung in RUNGS),
            ("plain", "textbook", hidden_products.plain),
            ("stockpiling", None, partial(hidden_products.plain, stockpiling=0.5)),
        )
    },
}


def trial(case: Case, seed: int, twins: int = TWINS) -> dict[str, Any]:
    """Without the mends, which change nothing that is counted."""
    hidden = case.make(seed)
    subject = Subject(
        case.method,
        hidden.formula or case.formula,
        case.options | hidden.options,
        None,
        Table.of(hidden.data),
        UserCode(),
    )
    findings, _ = carry_out(subject, AuditOptions(twins=twins, seed=seed), None, Placement(1), False, mends=False)
    own, fits = findings["estimands"][case.estimand], {name: r["fits_data"] for name, r in findings["rungs"].items()}
    audited = own["audited"]
    return {
        "verdict": own["verdict"],
        "true rung kept": fits.get(case.rung, False),
        "textbook ruled out": not fits.get("textbook", True),
        "own covers": own["low"] <= hidden.truth <= own["high"],
        "audited covers": bool(audited) and audited["low"] <= hidden.truth <= audited["high"],
        "width": (audited["high"] - audited["low"]) / (own["high"] - own["low"]) if audited else np.nan,
    }


def auditor(count: int = 100, names: list[str] | None = None) -> Iterator[str]:
    logging.getLogger("evoind").setLevel(logging.ERROR)
    for name in names or CASES:
        trials = pd.DataFrame([trial(CASES[name], seed) for seed in range(count)])
        counts = ", ".join(f"{column} {total}" for column, total in trials.select_dtypes(bool).sum().items())
        verdicts = ", ".join(f"{verdict} {total}" for verdict, total in trials["verdict"].value_counts().items())
        yield f"{name}, of {count}: {counts}; median width over its own {trials['width'].median():.1f}; {verdicts}"


def cost() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        simulated("customer-inertia", "lerner", 0, 300).data.to_csv(data := Path(folder, "data.csv"), index=False)
        audit = measure("audit", "demand", str(data), f"--formula={DEMAND}", f"--out={folder}/audit", "--workers=2")
        runs = measure("sweep", "standard", "--replicates=700000", "--workers=1", "--no-report", f"--out={folder}/runs")
    ratio = audit.seconds / runs.seconds
    yield f"An audit of 300 periods on two cores, over 700,000 standard runs on one: {ratio:.2f}; target 1 at most"
    yield f"    {audit.seconds:.0f} s and {audit.megabytes:.0f} MB"


if __name__ == "__main__":
    for line in auditor(int(sys.argv[1]), sys.argv[2:]):
        print(line, flush=True)
