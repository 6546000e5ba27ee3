"""Studies small enough to check by hand."""

import pandas as pd

import evoind

TEXT = """\
description = "Démand, in brief"
scenario = "textbook-cournot"
replicates = 6
ladder = ["customer-inertia"]

[changes]
"run.periods" = 24

[observe]
columns = ["price", "quantity", "wage", "shifter"]
noise = { price = 0.01 }

[estimands]
elasticity = "demand_elasticity"

[estimators.iv]
method = "iv"
formula = "log(quantity) ~ 1 + shifter + [log(price) ~ wage]"
aims = { elasticity = "log(price)" }
"""


def study(**keys):
    usual = {"scenario": "textbook-cournot", "replicates": 3, "ladder": False, "changes": {"run.periods": 16}}
    return usual | {"estimands": {"x": "lerner"}} | keys


def spied(tree, **options):
    """What a user's function is given in each run, and the study's result."""
    seen = []

    def spy(sample):
        seen.append(sample)
        return dict.fromkeys(tree["estimands"], 0.0)

    return seen, evoind.validate(tree, functions={"spy": spy}, workers=1, **options)


def runs_of(tree):
    return evoind.run(tree["scenario"], changes=tree["changes"], replicates=tree["replicates"], seed=1, workers=1)


def assert_same_study(one, other):
    for name in ("runs", "estimates"):
        left, right = (pd.read_parquet(f"{folder}/{name}") for folder in (one, other))
        pd.testing.assert_frame_equal(left, right, check_exact=True)
