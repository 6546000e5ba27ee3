"""Whether --inertia is unbiased and covers, and how often the tests of slow customers and sticky prices reject."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

import evoind

REPLICATES = 1000
STEPS = ["customer-inertia", "persistent-demand", "entry-and-exit", "evolving"]
RUNGS = {
    "slow": {"changes": {"market.inertia": 0.5}, "ladder": ["persistent-demand"]},
    "habit-in-logs": {"changes": {"market.inertia": 0.5, "market.inertia_form": "logs"}},
}
CHOSEN = ["textbook", *STEPS, "slow+persistent-demand", "habit-in-logs"]
# The ladder's persistent shocks are three times the scenario's passing ones, and hide the rotator. These replace them.
SMALL = {"demand.noise": 0.0, "demand_shock.local": 0.015, "demand_shock.persistence": 0.8}
SMALL_RUNGS = {
    "small-persistent": {"changes": SMALL},
    "slow-small-persistent": {"changes": SMALL | {"market.inertia": 0.5}},
}

CURVE = "quantity ~ 1 + shifter + [price ~ wage + materials_price]"
ROTATED = (
    "quantity ~ 1 + shifter + rotator"
    " + [price + price:rotator ~ wage + materials_price + rotator:(shifter + wage + materials_price)]"
)
SUPPLY = "price ~ 1 + wage + materials_price + [theta + quantity ~ shifter + rotator + rotator:shifter + rotator**2]"
SHARES = "orders ~ 1 + characteristic_1 + characteristic_2 + shifter + [price ~ wage + materials_price]"
MARKET = {"columns": ["price", "quantity", "wage", "materials_price", "shifter", "rotator"]}
PRODUCTS = {
    "table": "firms",
    "columns": [
        *("orders", "market_size", "price", "owner", "characteristic_1", "characteristic_2"),
        *("wage", "materials_price", "shifter"),
    ],
}
# A forecast is for the conditions of the last quarter seen, so shocks stop there.
CALM = [
    *("wage.common", "wage.firm", "materials.common", "materials.firm", "shifter.common", "demand.noise"),
    *("demand_shock.local", "cost_shock.firm_local", "quality_shock.firm_local"),
]

STUDIES: dict[str, dict[str, Any]] = {
    "elasticity": {
        "scenario": "textbook-cournot",
        "changes": {"demand.noise": 0.08, "rotator.common": 0.0},
        "observe": MARKET,
        "estimands": {"elasticity": {"truth": "demand_elasticity", "tolerance": 0.1}},
        "estimator": {"method": "demand", "formula": CURVE},
    },
    "theta": {
        "scenario": "textbook-cournot",
        "observe": MARKET,
        "estimands": {"theta": {"truth": "conduct_index", "tolerance": 0.05}},
        "estimator": {"method": "conduct", "demand": ROTATED, "formula": SUPPLY},
    },
    "lerner": {
        "scenario": "textbook-bertrand",
        "changes": {"run.periods": 80},
        "observe": PRODUCTS,
        "estimands": {"lerner": {"truth": "lerner", "table": "firms", "tolerance": 0.02}},
        "estimator": {
            "method": "costs",
            "demand": SHARES,
            "formula": "cost ~ 1 + wage + materials_price",
            "cluster": "period",
        },
    },
    "merger": {
        "scenario": "textbook-bertrand",
        "changes": {
            "run.periods": 64,
            "events.merger": {"kind": "merger", "period": 61, "firms": [1, 2, 3, 4]},
            **{
                f"events.calm_{at}": {"kind": "change", "period": 60, "key": key, "value": 0.0}
                for at, key in enumerate(CALM)
            },
        },
        "observe": PRODUCTS | {"last": 60},
        "estimands": {
            "parties_price": {"measure": "parties_price", "without": "merger", "horizon": 1, "tolerance": 0.005}
        },
        "estimator": {"method": "merger", "formula": SHARES, "merging": "1 + 3", "cluster": "period"},
    },
}


def scores(name: str, replicates: int = REPLICATES) -> Iterator[str]:
    more = SMALL_RUNGS if name == "theta" else {}
    study = dict(STUDIES[name], ladder=STEPS, rungs=RUNGS | more)
    static = study.pop("estimator")
    study["estimators"] = {
        "static": static | {"rungs": STEPS[: 2 if more else 1]},
        "inertia": static | {"inertia": True},
    }
    table = evoind.validate(study, replicates=replicates, rungs=[*CHOSEN, *more], workers=1).scores
    yield f"{name}, over {replicates:,} replicates; tolerance {next(iter(study['estimands'].values()))['tolerance']}"
    for row in table.itertuples():
        yield (
            f"    {row.estimator:8}{row.rung:24}truth {row.truth:7.4f}, bias {row.bias:+.4f}, rmse {row.rmse:.4f}, "
            f"covered {row.coverage:.1%}, failed {row.failure_rate:.1%}, warned {row.warning_rate:.1%}"
        )


def coverage() -> Iterator[str]:
    logging.getLogger("evoind").setLevel(logging.ERROR)
    for name in STUDIES:
        yield from scores(name)


SENTENCES = {"slow": "adjust slowly", "persistent": "persist, which", "sticky": "seem sticky", "cost_plus": "cost-plus"}
FLAT = {"production.marginal_cost": "constant"}
FIXED = {"pricing.rule": "fixed_markup", "production.extrapolation": 0.0, "production.inventory_ratio": 0.5}


def said(sample: pd.DataFrame, given: dict[str, Any]) -> dict[str, float]:
    """Whether the result has each sentence, and whether it warns once a plain lag is put in the demand."""
    options = {name: value for name, value in given.items() if name not in ("method", "formula")}
    notes = " ".join(evoind.estimate(given["method"], sample, given["formula"], **options).notes)
    outcome = given["demand"].split()[0]
    lagged = evoind.estimate(
        "logit" if outcome == "orders" else "demand",
        sample,
        f"{given['demand']} + lag({outcome})",
        cluster=options.get("cluster"),
    )
    found = {name: words in notes for name, words in SENTENCES.items()}
    found |= {"cannot_tell": "too weak to tell" in notes, "plain_lag": "autocorrelated" in " ".join(lagged.warnings)}
    return {name: float(is_said) for name, is_said in found.items()}


def diagnostics(replicates: int = 200) -> Iterator[str]:
    logging.getLogger("evoind").setLevel(logging.ERROR)
    names = [*SENTENCES, "cannot_tell", "plain_lag"]
    for name, fixed in (("theta", FIXED | {"market.kind": "replicator"}), ("lerner", FIXED)):
        study = dict(STUDIES[name], rungs={"fixed-markup": {"changes": fixed | FLAT}})
        if name == "theta":
            study["rungs"]["fixed-markup-on-rising-cost"] = {"changes": fixed}
        study["ladder"] = ["customer-inertia", "persistent-demand", "technical-change", "rule-of-thumb", "evolving"]
        study["estimands"] = {name: {"null": 0.0} for name in names}
        functions = {"said": partial(said, given=study.pop("estimator"))}
        rows = evoind.validate(study, functions=functions, replicates=replicates, workers=1).estimates
        yield f"{study['scenario']}: percent of {replicates:,} samples in which the result says so"
        rates = 100 * rows.pivot_table("estimate", "rung", "estimand", sort=False, observed=True)[names]
        yield rates.round(1).to_string()
