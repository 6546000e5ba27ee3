"""A rung that collapses, or loses an instrument, is said to be at fault in place of the estimator."""

from pathlib import Path

import pandas as pd

import evoind

WARS = """\
scenario = "textbook-cournot"
replicates = 8
ladder = ["customer-inertia", "rule-of-thumb"]
changes = { pricing.rule = "porter", run.periods = 60 }
observe.columns = ["price", "quantity", "collusion", "wage", "shifter"]
observe.rename.collusion = "regime"
estimands.elasticity = "demand_elasticity"
estimators.by-regime = { method = "demand", formula = "quantity ~ 1 + shifter + [price ~ regime]" }
estimators.by-wage = { method = "demand", formula = "quantity ~ 1 + shifter + [price ~ wage]" }
"""
RUIN = """\
scenario = "textbook-cournot"
replicates = 8
ladder = ["entry-and-exit"]
changes.run.periods = 40
estimands.elasticity = "demand_elasticity"
estimators.iv = { method = "demand", formula = "quantity ~ 1 + shifter + rotator + [price ~ wage + materials_price]" }
rungs.entry-and-exit.changes.production.overhead = 500.0
"""


def verdicts(done):
    return {(row["rung"], row["estimator"]): row["verdict"] for row in done["scores"]}


def test_a_step_that_removes_the_instrument(cli):
    Path("wars.toml").write_text(WARS)
    told = "On rule-of-thumb, with rule-of-thumb pricing, regime no longer varies"
    for only in ([], ['--set=ladder=["rule-of-thumb"]', '--set=estimators.by-regime.rungs=["rule-of-thumb"]']):
        checked = cli("check", "wars.toml", *only).out
        assert told in checked and checked.count("no longer") == 1

    done = cli("validate", "wars.toml", "--out", "out", "--workers", 1, "--json")
    assert told in done.err and told in Path("out/report.html").read_text()
    assert [key for key, verdict in verdicts(done.json).items() if verdict == "instrument removed"] == [
        ("rule-of-thumb", "by-regime")
    ]
    summary = done.json["summary"]
    assert summary[1] == "So that rung is no fair test of by-regime."
    own = summary[2 : next(place for place, text in enumerate(summary) if "by-wage" in text)]
    assert own and not any("rule-of-thumb" in sentence for sentence in own)
    assert evoind.read_validation("out").summary == summary
    assert "with collusion called regime" in Path("out/report.html").read_text()

    from_r = pd.DataFrame({"rung": ["rule-of-thumb"], "replicate": 0, "estimand": "elasticity", "estimate": None})
    assert list(evoind.read_validation("out").score(from_r).scores["verdict"]) == ["instrument removed"]


def test_an_estimator_is_still_refused_for_a_column_that_never_varied(cli):
    Path("wars.toml").write_text(WARS.replace('"porter"', '"cournot"'))
    done = cli("validate", "wars.toml", "--out", "out", "--workers", 1, "--json", "--no-report").json
    assert verdicts(done)["rule-of-thumb", "by-regime"] == "unidentified"


def test_a_step_that_kills_the_industry(cli):
    Path("ruin.toml").write_text(RUIN)
    told = "On entry-and-exit, with entry and exit, the industry dies out in 8 of 8"
    assert [warning.startswith(told) for warning in cli("check", "ruin.toml", "--json").json["warnings"]] == [True]
    done = cli("validate", "ruin.toml", "--out", "out", "--workers", 1, "--json", "--no-report").json
    assert verdicts(done)["entry-and-exit", "iv"] == "industry collapsed"
    assert done["summary"][0].startswith(told)
    assert not any("entry" in sentence for sentence in done["summary"][2:])


def test_an_industry_whose_firms_outlive_its_sales(cli):
    Path("fade.toml").write_text(RUIN.replace("production.overhead = 500.0", "demand.growth = -0.15"))
    assert cli("check", "fade.toml", "--set=run.periods=20", "--json").json["warnings"] == []  # a twentieth is left
    told = "On entry-and-exit, with entry and exit, sales fall below a thousandth of those at the start in 8 of 8"
    assert told in cli("check", "fade.toml", "--set=run.periods=80", "--json").json["warnings"][0]
    done = cli("validate", "fade.toml", "--set=run.periods=80", "--out", "out", "--workers", 1, "--json", "--no-report")
    assert [rung for (rung, _), own in verdicts(done.json).items() if own == "industry collapsed"] == ["entry-and-exit"]
    assert done.json["summary"][0].startswith(told)


def test_a_control_that_dies_is_not_failed_by_the_estimator_and_the_mend_works(cli):
    Path("ruin.toml").write_text(RUIN.replace('["entry-and-exit"]', "false").rpartition("rungs.")[0])
    no_margin = ["--set=pricing.rule=competition", "--set=production.marginal_cost=constant", "--set=wage.firm=0"]
    done = cli("validate", "ruin.toml", *no_margin, "--out", "out", "--workers", 1, "--json", "--no-report").json
    assert verdicts(done) == {("textbook", "iv"): "industry collapsed"}
    assert not any("control" in sentence for sentence in done["summary"])
    mend = ["--set=investment.machine_life_years=100", "--set=finance.bankruptcy_debt_ratio=100"]
    assert cli("check", "ruin.toml", *no_margin, *mend, "--json").json["warnings"] == []
