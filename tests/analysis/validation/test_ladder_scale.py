"""The ladder is in proportion to its industry: units change no score, and no step kills a firm by its mere size."""

import numpy as np
import pandas as pd
import pytest
from commands import ROOT
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import evoind
from analysis.validation.definition.ladder import STEPS, USUAL_STEPS
from analysis.validation.definition.loading import load_study
from evoind import InputError

FACTORS = st.floats(-6, 6).filter(lambda power: abs(power) > 0.1).map(lambda power: 10.0**power)
TRUTHS = {"lerner": "lerner", "firms": "firms", "productivity": "productivity", "sold": "quantity / demand"}


def one_good(money, goods):
    """textbook-cournot, with `money` new units to an old one, and `goods` likewise."""
    price = money / goods
    changes = {"demand.size": 600 * goods, "demand.reference_price": 100 * price}
    changes |= {"production.wage": 40 * price, "production.materials_cost": 40 * price}
    formula = "quantity ~ 1 + shifter + [price ~ wage + materials_price]"
    return {
        "scenario": "textbook-cournot",
        "changes": changes | {"production.cost_slope": 0.1 * price / goods},
        "estimands": TRUTHS | {"elasticity": "demand_elasticity"},
        "estimators": {"iv": {"method": "demand", "formula": formula, "aims": {"elasticity": "elasticity"}}},
    }


def products(money, goods):
    price = money / goods
    changes = {"demand.size": 1000 * goods, "products.price_coefficient": 0.05 / price, "market.count": 2}
    changes |= {"production.wage": 40 * price, "production.materials_cost": 40 * price}
    demand = "orders ~ 1 + characteristic_1 + shifter + [price ~ wage + materials_price]"
    costs = {"method": "costs", "demand": demand, "formula": "cost ~ 1 + wage", "aims": {"lerner": "lerner"}}
    return {
        "scenario": "textbook-bertrand",
        "changes": changes,
        "observe": {"table": "firms"},
        "estimands": TRUTHS,
        "estimators": {"logit": costs},
    }


def outcomes(study):
    study |= {"replicates": 2, "ladder": list(STEPS), "changes": study["changes"] | {"run.periods": 48}}
    done = evoind.validate(study, workers=1)
    truths = evoind.read_results(done.path).table("runs").filter(regex="rung|status|true_")
    return truths, done.estimates[["rung", "truth", "estimate", "std_error", "failure"]]


@pytest.mark.parametrize("industry", [one_good, products])
def test_units_change_no_truth_and_no_estimate(industry):
    expected = outcomes(industry(1, 1))
    assert set(expected[0]["status"]) == {"ok"} and set(expected[1]["failure"]) == {""}
    assert expected[0]["true_firms"].nunique() > 2 and expected[0]["true_productivity"].max() > 1.1

    @settings(max_examples=3, derandomize=True, deadline=None, phases=[Phase.generate])
    @given(FACTORS, FACTORS)
    def check(money, goods):
        for table, same in zip(outcomes(industry(money, goods)), expected, strict=True):
            pd.testing.assert_frame_equal(table, same, rtol=1e-6)

    check()


def test_dollars_score_as_cents_do():
    scores = evoind.validate(ROOT / "tests/data/faults/units.toml", workers=1).scores
    cents, dollars = (scores[rows].select_dtypes("number").reset_index(drop=True) for rows in (slice(3), slice(3, 6)))
    assert list(scores["rung"][3:]) == ["dollars", "dollars+technical-change", "dollars+entry-and-exit"]
    assert (scores["failure_rate"] == 0).all()
    pd.testing.assert_frame_equal(dollars, cents, rtol=1e-5)


def rungs(scenario, changes, **keys):
    study = {"scenario": scenario, "changes": changes, "replicates": 4, "estimands": {"price": "price"}}
    return {name: rung.scenario for name, rung in load_study(study | keys).rungs.items()}


def test_the_steps_of_a_calm_cournot_industry_by_hand():
    """Four firms sell q at P = 80 + (0.1 + 1 / 9) q, where 4 q = 1500 − 9 P. Their unit cost is 80 + 0.05 q."""
    calm = {f"{table}.common": 0.0 for table in ("wage", "materials", "shifter", "rotator", "cost_shock")}
    calm |= {"wage.firm": 0.0, "demand.noise": 0.0, "production.inventory_ratio": 0.0}
    sales = 780 / (4 + 9 * (0.1 + 1 / 9))
    price, cost = 80 + (0.1 + 1 / 9) * sales, 80 + 0.05 * sales
    ladder = rungs("textbook-cournot", calm)
    entry, progress = ladder["entry-and-exit"], ladder["technical-change"]
    assert (entry.entry.candidates * entry.entry.chance, entry.market.exit_share) == pytest.approx((0.2, 0.03))
    assert ladder["rule-of-thumb"].pricing.initial_markup == pytest.approx(price / cost)
    assert progress.investment.machine_size == pytest.approx(sales / 12)
    assert progress.technology.learning_speed * progress.investment.machine_size == pytest.approx(0.4)
    spent = progress.firms["innovator"].innovation_rd * price * sales
    assert progress.technology.innovation_opportunity * spent == pytest.approx(0.18)
    # Capacity falls from 200 at the start towards 4 / 3 of sales, and a unit wears out by about 2.6 a quarter.
    surplus = [(price - cost) * sales - 2.6 * capacity for capacity in (200, 160)]
    assert surplus[0] < 5 * spent < surplus[1]
    assert surplus[0] / 200 < entry.production.overhead / 0.4 < surplus[1] / 160


def test_a_size_that_only_a_path_shows_is_measured():
    changes = {"demand.form": "log_linear", "production.marginal_cost": "constant", "run.periods": 20}
    small, large = (
        rungs("textbook-cournot", changes | {"paths.shifter": [shift] * 20})["technical-change"] for shift in (-9, -6)
    )
    assert large.investment.machine_size / small.investment.machine_size == pytest.approx(np.exp(3))


def test_changes_given_last_are_measured_too():
    dollars = one_good(0.01, 1)["changes"]
    study = {"scenario": "textbook-cournot", "estimands": {"price": "price"}}
    own = {"rungs": {"mine": {"add": ["entry-and-exit"], "changes": dollars}}}
    cents = load_study(study).rungs["entry-and-exit"].scenario.production.overhead
    for rung in (load_study(study, dollars).rungs["entry-and-exit"], load_study(study | own).rungs["mine"]):
        assert rung.scenario.production.overhead == pytest.approx(cents / 100)


@pytest.mark.slow
def test_a_weekly_industry_evolves_at_the_pace_of_a_quarterly_one():
    def after_twenty_years(per_year):
        quarters = 4 / per_year
        changes = {"run.periods_per_year": per_year, "run.periods": 20 * per_year, "demand.size": 600 * quarters}
        rung = rungs("textbook-cournot", changes | {"production.cost_slope": 0.1 / quarters}, replicates=40)["evolving"]
        return evoind.sweep(rung, workers=1).table("runs")[["innovations", "imitations", "entries", "productivity"]]

    weekly, quarterly = after_twenty_years(52), after_twenty_years(4)
    assert ((weekly.mean() - quarterly.mean()).abs() < 3 * np.hypot(weekly.sem(), quarterly.sem())).all()


def test_a_rule_of_thumb_keeps_the_mark_ups_of_both_regimes():
    """With constant cost and an elasticity of −2, four Cournot firms charge 8 / 7 of cost, and a cartel 2."""
    changes = {"demand.form": "log_linear", "demand.elasticity": 2.0, "rotator.common": 0.0, "wage.firm": 0.0}
    changes |= {"production.marginal_cost": "constant", "run.periods": 40, "paths.collusion": [0] * 30 + [1] * 10}
    pricing = rungs("textbook-cournot", changes)["rule-of-thumb"].pricing
    assert (pricing.initial_markup, pricing.cartel_markup) == pytest.approx((8 / 7, 2))


def test_habit_needs_customers_who_choose():
    with pytest.raises(InputError, match="habit-in-logs needs"):
        rungs("standard", {}, ladder=["habit-in-logs"])


def listed_products():
    random = np.random.default_rng(1)
    costs = 0.08 * np.exp(0.3 * random.normal(size=24))
    table = {"cost": costs, "utility": 1.5 * random.normal(size=24) + 30 * costs - 3, "owner": np.arange(24) // 5 + 1}
    changes = {"firms.innovator.count": 12, "firms.imitator.count": 12, "products.price_coefficient": 30.0}
    changes |= {"run.periods_per_year": 12, "demand.size": 1.0}
    return changes | {f"product_table.{name}": values for name, values in table.items()}


def unequal_products():
    random = np.random.default_rng(0)
    costs = np.exp(0.3 * random.normal(size=24))
    qualities = 1.5 * random.normal(size=24) + 4 * costs - 6
    group = {"count": 1, "innovation_rd": 0.0, "imitation_rd": 0.0, "markup_weight": 0.5}
    changes = {"firms.innovator.count": 0, "firms.imitator.count": 0, "products.variety": 0.0, "market.count": 2}
    for place, (cost, quality) in enumerate(zip(costs, qualities, strict=True)):
        changes[f"firms.brand{place}"] = group | {"relative_cost": cost, "characteristic_1": quality}
    return changes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("textbook-bertrand", unequal_products()),
        ("textbook-bertrand", listed_products()),
        ("textbook-cournot", {"firms.imitator.count": 48, "production.cost_slope": 1.25}),
        ("textbook-competition", {"production.cost_slope": 0.06}),
    ],
    ids=["24 unequal products", "a monthly table of 24", "50 firms", "thin margins"],
)
def test_nine_tenths_of_the_firms_outlive_ten_years_of_any_step(scenario, changes):
    periods = 10 * changes.get("run.periods_per_year", 4)
    for name, rung in rungs(scenario, changes | {"run.periods": periods}, ladder=list(STEPS)).items():
        firms = evoind.run(rung, workers=1).firms
        first, last = (firms[firms["period"] == period].set_index(["run", "market", "firm"]) for period in (1, periods))
        assert first.index.isin(last.index).mean() >= 0.9, name


def test_true_means_the_usual_steps():
    assert list(rungs("textbook-cournot", {})) == ["textbook", *USUAL_STEPS]
    assert len(USUAL_STEPS) == 7


def test_an_industry_that_cannot_be_simulated_has_no_scale():
    with pytest.raises(InputError, match="scaled to the industry, which cannot be simulated"):
        rungs("textbook-cartel", {"demand.form": "log_linear", "demand.elasticity": 0.5})
