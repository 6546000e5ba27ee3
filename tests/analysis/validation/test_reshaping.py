"""[observe] carries, derives and renames columns, against pandas on the plain samples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_studies import spied, study

import evoind
from evoind import InputError

PANEL = {"run.periods": 12, "market.count": 2, "entry.candidates": 1, "entry.chance": 1.0}


def seen(observe, **keys):
    return spied(study(observe=observe, **keys))[0]


def test_a_users_formula_runs_unchanged_and_the_study_stands_alone(cli):
    weeks = pd.date_range("1880-01-03", periods=30, freq="7D")
    mine = pd.DataFrame({"week": weeks, "ice": (np.arange(30) % 7 < 3) * 1, "season": np.repeat(list("abc"), 10)})
    Path("inside").mkdir()
    mine.drop(4).sample(frac=1, random_state=0).to_csv("inside/mine.csv", index=False)
    formula = "lnq ~ 1 + ice + C(season) + [lnp ~ freight]"
    Path("inside/study.toml").write_text(f"""
        scenario = "textbook-cournot"
        replicates = 3
        ladder = false
        changes.run.periods = 30
        estimands.elasticity = "demand_elasticity"
        estimators.iv = {{ method = "iv", formula = "{formula}", time = "week", aims.elasticity = "lnp" }}
        [observe]
        columns = ["price", "quantity", "wage"]
        carry = {{ file = "mine.csv", columns = ["ice", "season"], time = "week" }}
        derive = {{ lnp = "log(price)", lnq = "log(quantity)" }}
        rename = {{ wage = "freight", period = "week" }}
    """)
    cli("validate", "inside/study.toml", "--out", "out", "--workers", 1, "--no-report")
    Path("inside/mine.csv").unlink()
    (file,) = evoind.read_validation("out").write_samples("parquet")

    plain = evoind.run("textbook-cournot", changes={"run.periods": 30}, replicates=3, workers=1).industry
    plain = plain.merge(mine.drop(4).assign(period=lambda rows: rows.index + 1), how="left", on="period")
    samples = pd.read_parquet(file)
    assert samples["ice"].equals(plain["ice"]) and list(samples["season"].fillna("")) == list(
        plain["season"].fillna("")
    )
    plain = plain.assign(lnp=np.log(plain["price"]), lnq=np.log(plain["quantity"]), freight=plain["wage"])
    by_hand = [
        evoind.estimate("iv", run.drop(columns="week"), formula).estimates["lnp"] for _, run in plain.groupby("run")
    ]
    assert list(evoind.read_validation("out").estimates["estimate"]) == pytest.approx(by_hand)


def test_rows_are_matched_by_period_market_and_product(here):
    places = pd.MultiIndex.from_product([range(1, 13), [1, 2], range(1, 9)], names=["month", "city", "brand"])
    mine = places.to_frame(index=False).assign(advert=np.random.default_rng(0).normal(size=len(places)))[::-1]
    mine.to_parquet("mine.parquet")
    carry = {"file": "mine.parquet", "columns": ["advert"], "time": "month", "market": "city", "product": "brand"}
    rename = {"period": "month", "market": "city", "firm": "brand"}
    observe = {"table": "firms", "columns": ["price"], "carry": carry, "rename": rename}
    samples = seen(observe, scenario="textbook-bertrand", changes=PANEL)
    for sample in samples:
        pd.testing.assert_frame_equal(sample, sample.drop(columns="advert").merge(mine, how="left"))
        assert sample["advert"].isna().equals(sample["brand"] > 8)
    assert max(sample["brand"].max() for sample in samples) > 8


def test_lists_by_the_product_tables_names_and_by_year():
    changes = {"run.periods": 4, "market.count": 2, "firms.innovator.count": 1, "firms.imitator.count": 1}
    changes |= {"product_table.product": ["Oats", "Bran"] * 2, "product_table.market": ["York", "York", "Bath", "Bath"]}
    carry = {"market": ["Bath", "Bath", "York", "York"], "product": ["Bran", "Oats"] * 2, "sugar": [4, 3, 2, 1.5]}
    observe = {"table": "firms", "columns": ["price"], "carry": carry}
    sample = seen(observe, scenario="textbook-bertrand", changes=changes)[0]
    assert list(sample) == ["period", "market", "firm", "price", "sugar"]
    assert list(sample.groupby(["market", "firm"])["sugar"].mean()) == [1.5, 2, 3, 4]
    assert list(seen({"frequency": "annual", "carry": {"war": [0, 1, 1, 0]}})[0]["war"]) == [0, 1, 1, 0]


def test_derived_columns_stay_within_a_run_and_a_firm_and_see_the_noise():
    derive = {"before": "lag(price)", "rivals": "others_mean(price, period, market)", "price": "100 * before"}
    observe = {"table": "firms", "columns": ["price", "exit"], "noise": {"price": 0.1}}
    keys = {"scenario": "textbook-bertrand", "changes": PANEL}
    derived = seen(observe | {"derive": derive | {"fails": "exit == 'bankrupt'"}}, **keys)
    for sample, plain in zip(derived, seen(observe, **keys), strict=True):
        before, market = (
            plain.groupby(["market", "firm"])["price"].shift(),
            plain.groupby(["period", "market"])["price"],
        )
        np.testing.assert_allclose(sample["price"], 100 * before)
        np.testing.assert_allclose(
            sample["rivals"], (market.transform("sum") - plain["price"]) / (market.transform("size") - 1)
        )
        assert (sample["fails"] == 0).all()


def test_periods_that_the_carried_columns_lack_are_named(said):
    seen({"carry": {"war": [0, 1, 1]}})
    assert any("observe.carry has no row for 13 of the 16 periods" in message for message in said)


@pytest.mark.parametrize("rows", [4, 16])
def test_quarters_that_would_pass_for_years_are_named(said, rows):
    seen({"frequency": "annual", "carry": {"rain": list(range(rows))}})
    assert any("take the first 4 of them for the run's years" in message for message in said) == (rows == 16)


@pytest.mark.parametrize(
    ("observe", "refusal"),
    [
        ({"rename": {"p": "price"}}, 'the sample has no p. Write OLD = "NEW"'),
        ({"rename": {"price": "wage"}}, "two columns the name wage"),
        ({"rename": {"price": "replicate"}}, "cannot be called 'replicate'"),
        ({"derive": {"x": "lerner"}}, "observe.derive.x: the sample has no lerner"),
        ({"derive": {"x": "y", "y": "price"}}, "the sample has no y"),
        ({"derive": {"period": "period + 1"}}, "places a row"),
        ({"derive": {"x": "__import__('os')"}}, "observe.derive.x: "),
        ({"carry": "mine.csv"}, "observe.carry must be a table"),
        ({"carry": {"file": "mine.csv"}}, "observe.carry.columns is missing"),
        ({"carry": {"file": "mine.csv", "columns": ["wars"]}}, "Did you mean war"),
        ({"carry": {"file": "mine.csv", "columns": ["war"]}}, 'add time = "period"'),
        ({"carry": {"wage": [1.0]}}, "already has wage"),
        ({"carry": {"a": [1], "b": [1, 2]}}, "from 1 to 2 values"),
        ({"carry": {"period": [1, 1], "war": [0, 1]}}, "war has two values for period 1"),
        ({"carry": {"period": [1990, 1991], "war": [0, 1]}}, "none of its periods"),
        ({"carry": {"market": ["Boston"], "war": [0]}}, "no product_table names the market Boston"),
        ({"carry": {"product": [1], "war": [0]}}, 'needs observe.table = "firms"'),
        ({"carry": {"period": ["May"], "war": [0]}}, "whole number from 1"),
    ],
)
def test_slips_are_refused(here, observe, refusal):
    Path("mine.csv").write_text("period,war\n2,0\n1,1\n")
    with pytest.raises(InputError) as error:
        seen(observe)
    assert refusal in str(error.value)
