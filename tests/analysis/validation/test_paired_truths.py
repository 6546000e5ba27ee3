"""Truths that compare each row with itself in a run without some events, against two separate runs."""

import numpy as np
import pytest

import evoind

MERGERS = """
[changes]
run.periods = 10
market.count = 6
events.merger = { period = 4, markets = [1, 2] }
events.late = { kind = "merger", period = 7, groups = ["innovator"], markets = [3] }

[observe]
table = "firms"
columns = ["price", "mergers"]
last = 9

[estimators.imputation]
method = "did"
formula = "log(price) ~ 1"
treatment = "mergers > 0"
staggered = true
aims = { effect = "effect" }

[estimands.effect]
table = "firms"
"""
BOTH = 'without = ["merger", "late"]\n'
CHANGES = {"run.periods": 10, "market.count": 6, "events.merger.period": 4, "events.merger.markets": [1, 2]}
CHANGES |= {"events.late": {"kind": "merger", "period": 7, "groups": ["innovator"], "markets": [3]}}


def study(tmp_path, text, scenario="merger-in-many-markets", replicates=2):
    (file := tmp_path / "study.toml").write_text(f'scenario = "{scenario}"\nladder = false\n{text}')
    return evoind.validate(file, replicates=replicates, workers=1)


@pytest.fixture(scope="module")
def treated():
    def firms(**changes):
        results = evoind.run("merger-in-many-markets", changes=CHANGES | changes, replicates=2, record="firms")
        return results.table("firms").set_index(["run", "market", "period", "firm"])

    without = firms(**{"events.merger.happens": "no", "events.late.happens": "no"})
    rows = firms().join(without.add_suffix("_without")).reset_index()
    rows = rows.query("period <= 9 and firm <= 4 and (market <= 2 and period >= 4 or market == 3 and period >= 7)")
    return rows.assign(effect=np.log(rows["price"] / rows["price_without"]))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", lambda rows: rows["effect"].mean()),
        ('weights = "sales_without"', lambda rows: np.average(rows["effect"], weights=rows["sales_without"])),
        ('weights = "sales"\ntotal = true', lambda rows: rows["effect"] @ rows["sales"]),
    ],
)
def test_the_pooled_effect_of_mergers_at_two_dates(tmp_path, treated, keys, expected):
    truth = 'truth = "log(price / price_without)"\nwhere = "mergers > 0 and firm <= 4"\n'
    truths = study(tmp_path, MERGERS + BOTH + truth + keys).estimates["truth"]
    assert truths.tolist() == pytest.approx([expected(rows) for _, rows in treated.groupby("run")], rel=1e-9)
    assert truths.min() > 0.01


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('truth = "price - price_without"', "Name them"),
        (BOTH + 'truth = "price"', "compare the two runs"),
        (BOTH + 'truth = "price - prise_without"', "price_without"),
        ('without = ["merger", "lat"]\ntruth = "price_without"', "has no event 'lat'"),
        (BOTH + 'measure = "price"', "a measure is of one event"),
        ('without = "late"\nmeasure = "price"\ntotal = true', "give either a truth"),
        (BOTH + 'truth = "price_without"\nhorizon = 2', "horizon describes a counterfactual"),
    ],
)
def test_a_truth_with_no_meaning_is_refused(tmp_path, keys, words):
    with pytest.raises(evoind.InputError, match=words):
        study(tmp_path, MERGERS + keys)


DAMAGES = """
[changes]
events.cartel = { kind = "cartel", period = 121, until = 160 }

[observe]
columns = ["price", "quantity", "wage", "materials_price", "shifter", "rotator", "collusion"]

[estimands.damages]
truth = "(price - price_without) * quantity"
without = "cartel"
where = "collusion == 1"
total = true

[estimators.structural]
method = "conduct"
demand = "quantity ~ 1 + shifter + rotator + [price + price:rotator ~ (wage + materials_price + collusion) * rotator]"
formula = "price ~ 1 + wage + materials_price + [theta + theta:collusion + quantity ~ shifter + rotator + collusion]"
but_for = "collusion = 0"
"""


@pytest.mark.slow
def test_the_interval_covers_the_simulators_damages(tmp_path):
    fits = study(tmp_path, DAMAGES, "textbook-cournot", 150).estimates
    assert fits.eval("(high - low) / truth").max() < 0.15
    assert fits.eval("low < truth < high").mean() == pytest.approx(0.95, abs=0.045)
