"""Counterfactuals against closed forms, and on industries that evolve."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import fsolve
from small_industries import firms, linear, logit, merger

import evoind

SMALL = 1e-6
RISING_COST = {"production.marginal_cost": "linear", "production.cost_slope": 2.0}


def at(found, horizon=1):
    return found.effects[found.effects["horizon"] == horizon].set_index("measure")["estimate"].to_dict()


def assert_effects(found, horizon=1, tolerance=1e-8, **expected):
    assert {name: at(found, horizon)[name] for name in expected} == approx(expected, rel=tolerance, abs=1e-10)


def cournot_price(count, cost=1):
    return (10 + count * cost) / (count + 1)


@pytest.mark.parametrize("count", [3, 5])
def test_a_cournot_merger_leaves_one_firm_fewer(count):
    found = evoind.counterfactual(linear(count, deal=merger(1, 2)))
    before, after = cournot_price(count), cournot_price(count - 1)
    assert found.effects["horizon"].unique().tolist() == [1, 4]
    for horizon in (1, 4):
        assert_effects(
            found,
            horizon,
            price=after / before - 1,
            parties_price=after / before - 1,
            rivals_price=after / before - 1,
            quantity=(10 - after) / (10 - before) - 1,
            revenue=after * (10 - after) / (before * (10 - before)) - 1,
            hhi=1 / (count - 1) - 1 / count,
            parties_share=1 / (count - 1) - 2 / count,
            rivals_share=2 / count - 1 / (count - 1),
            marginal_cost=0,
            productivity=0,
        )
    assert_effects(found, profit=((after - 1) * (10 - after) - (before - 1) * (10 - before)) / (before * (10 - before)))
    assert found.warnings == []


def test_the_parties_are_all_the_firms_of_the_merged_owners():
    scenario = linear(6, deal=merger(1, 3)) | {"firms": {"all": firms(6, products=2)}}
    assert_effects(evoind.counterfactual(scenario), parties_share=1 / 2 - 2 / 3, hhi=1 / 2 - 1 / 3)


def test_a_merger_to_monopoly_has_no_rivals_and_says_so():
    found = evoind.counterfactual(linear(2, deal=merger(1, 2, cost_saving=0.2)))
    assert_effects(found, price=cournot_price(1, 0.8) / 4 - 1, marginal_cost=-0.2)
    assert math.isnan(at(found)["rivals_price"])
    assert "no rival trades" in found.warnings[0]


def test_a_cartel_overcharges_while_it_lasts():
    found = evoind.counterfactual(linear(4, ring={"kind": "cartel", "period": 3, "until": 5}), horizons=[1, 3, 4])
    assert [at(found, horizon)["overcharge"] for horizon in (1, 3, 4)] == approx([5.5 / 2.8 - 1] * 2 + [0])


def test_a_partial_cartel_acts_as_one_firm():
    found = evoind.counterfactual(linear(5, ring={"kind": "cartel", "period": 3, "firms": [1, 2, 4]}))
    assert_effects(found, overcharge=cournot_price(3) / cournot_price(5) - 1, parties_share=1 / 3 - 3 / 5)


def test_other_events_stay_in_both_paths():
    dearer = {"kind": "change", "period": 2, "key": "production.materials_cost", "value": 1.4}
    scenario = linear(3, deal=merger(1, 2), dearer=dearer)
    assert_effects(evoind.counterfactual(scenario, without="deal"), price=cournot_price(2, 2) / cournot_price(3, 2) - 1)
    found = evoind.counterfactual(scenario, without="dearer", horizons=[3, 4])
    assert_effects(found, 3, price=cournot_price(3, 2) / cournot_price(3) - 1, marginal_cost=1)
    assert_effects(found, 4, price=cournot_price(2, 2) / cournot_price(2) - 1)


def test_a_logit_merger_matches_the_first_order_conditions():
    quality, cost = np.array([0.5, 0.0, 0.2, -0.3]), np.array([1.0, 1.2, 0.9, 1.1])

    def shares(prices):
        weights = np.exp(2 + quality - prices)
        return weights / (1 + weights.sum())

    def solve(owners, costs):
        same = np.equal.outer(owners, owners)
        return fsolve(lambda prices: prices - costs - 1 / (1 - same @ shares(prices)), costs + 1, xtol=1e-13)

    before, after = solve([1, 2, 3, 4], cost), solve([1, 1, 3, 4], cost * [0.95, 0.95, 1, 1])
    old, new = (shares(prices) / shares(prices).sum() for prices in (before, after))
    groups = {f"g{i}": firms(1, characteristic_1=quality[i], relative_cost=cost[i]) for i in range(4)}
    assert_effects(
        evoind.counterfactual(logit(groups, deal=merger(1, 2, cost_saving=0.05))),
        tolerance=1e-7,
        price=new @ after / (old @ before) - 1,
        price_index=old @ (after / before - 1),
        parties_price=np.average((after / before - 1)[:2], weights=old[:2]),
        rivals_price=np.average((after / before - 1)[2:], weights=old[2:]),
        parties_share=(new - old)[:2].sum(),
        quantity=shares(after).sum() / shares(before).sum() - 1,
    )


@pytest.mark.parametrize(("nudge", "part"), [("all", 1.0), ("wage", 0.6), ("materials", 0.4)])
@pytest.mark.parametrize(("rule", "rate", "price"), [("cournot", 3 / 4, 3.25), ("cartel", 1 / 2, 5.5)])
def test_pass_through_under_linear_demand(rule, rate, price, nudge, part):
    found = evoind.counterfactual(linear(3, rule), nudge=nudge, rise=0.1)
    elasticity = math.log(1 + rate * 0.1 * part / price) / math.log(1.1)
    assert_effects(found, pass_through=rate, pass_through_elasticity=elasticity)


@pytest.mark.parametrize("nudge", ["wage", "materials"])
def test_pass_through_is_over_the_shift_of_a_sloping_cost_curve(nudge):
    # Supply has slope 3/2 and demand −1, so buyers bear 3/5 of a shift. Over the change in marginal cost it would be 1.
    found = evoind.counterfactual(linear(3, "competition") | RISING_COST, nudge=nudge)
    assert_effects(found, pass_through=3 / 5)


def test_a_rise_in_all_prices_also_steepens_the_cost_curve():
    found = evoind.counterfactual(linear(3, "competition") | RISING_COST, nudge="all", rise=SMALL)
    assert_effects(found, tolerance=1e-5, pass_through=3 / 5)


@pytest.mark.parametrize("nudge", ["wage", "materials", "all"])
@pytest.mark.parametrize("form", ["merit_order", "constant", "linear"])
def test_the_direct_rise_is_that_of_marginal_cost_at_unchanged_output(form, nudge):
    # The paper's firms produce for expected orders, so the first quarter's output is the same in both paths.
    changes = {"run.periods": 40, "production.marginal_cost": form, "cost_shock.firm": 0.02, "wage.firm": 0.02}
    found = evoind.counterfactual("standard", nudge=nudge, period=40, changes=changes, replicates=1)
    actual, without = (found.results.firms.query(f"period == 40 and run == {run}").set_index("firm") for run in (0, 1))
    assert actual["output"].tolist() == without["output"].tolist()
    rise = (actual["marginal_cost"] - without["marginal_cost"]) @ without["share"]
    assert found.by_replicate.query("measure == 'pass_through'")["denominator"].item() == approx(rise, rel=1e-9)


@pytest.mark.parametrize(("count", "h"), [(2, 1 / 18), (5, 2 / 9)])
def test_panzar_rosse_h_can_be_positive_under_cournot(count, h):
    assert_effects(evoind.counterfactual(linear(count), nudge="all", rise=SMALL), tolerance=1e-5, panzar_rosse_h=h)
    found = evoind.counterfactual(linear(count), nudge="wage", rise=SMALL)
    assert_effects(found, tolerance=1e-5, panzar_rosse_term=0.6 * h)


@pytest.mark.parametrize("rise", [0.01, -0.3])
def test_a_monopolist_with_constant_elasticity_has_h_of_one_less_that(rise):
    scenario = linear(1) | {"demand.form": "log_linear", "demand.elasticity": 2.5, "demand.noise": 0.1}
    found = evoind.counterfactual(scenario, nudge="all", rise=rise)
    assert_effects(found, panzar_rosse_h=1 - 2.5, pass_through=2.5 / 1.5, pass_through_elasticity=1)


@pytest.mark.parametrize("count", [2, 4])
def test_residual_demand_under_cournot(count):
    # A rise of 1 in one firm's cost raises the price by 1/(N+1), and cuts its output by N/(N+1).
    price = cournot_price(count)
    elasticity = -count * price / (price - 1)
    assert_effects(
        evoind.counterfactual(linear(count), nudge="all", firms=2, rise=SMALL),
        tolerance=1e-5,
        residual_elasticity=elasticity,
        inverse_residual_elasticity=1 / elasticity,
        own_pass_through=1 / (count + 1),
    )


def test_a_price_taker_has_no_residual_elasticity():
    # The fringe's flat cost curve holds the price at 2, whatever the small firm's cost.
    flat = {"kind": "change", "period": 1, "groups": ["fringe"], "key": "production.cost_slope", "value": 0.0}
    groups = {"small": firms(1), "fringe": firms(2, relative_cost=2.0)}
    scenario = linear(3, "competition", flat=flat) | RISING_COST | {"firms": groups}
    found = evoind.counterfactual(scenario, nudge="wage", groups="small")
    assert math.isnan(at(found)["residual_elasticity"])
    assert_effects(found, inverse_residual_elasticity=0, own_pass_through=0)
    assert found.warnings == [
        "residual_elasticity is missing at horizon 1, 4: the firms' price does not move, as for price takers."
    ]


def test_an_input_price_event_gives_rates_only_while_it_holds():
    spike = {"kind": "input_price", "period": 3, "until": 4, "input": "wage", "rise": 0.5}
    found = evoind.counterfactual(linear(3, spike=spike), horizons=[2, 3])
    assert_effects(found, 2, pass_through=3 / 4)
    assert at(found, 3)["price"] == 0 and math.isnan(at(found, 3)["pass_through"])
    assert "pass_through is missing at horizon 3" in found.warnings[0]


def test_untouched_markets_are_exact_controls_and_do_not_count():
    shocks = {"market.count": 3, "demand_shock.local": 0.1, "cost_shock.local": 0.1, "run.replicates": 6}
    found = evoind.counterfactual(linear(3, deal=merger(1, 2, markets=[1, 3])) | shocks)
    industry = found.results.industry
    actual, without = (
        industry[industry["run"] // 6 == point].set_index(["run", "market", "period"])["price"] for point in (0, 1)
    )
    rise = (actual / without.to_numpy() - 1).xs(5, level="period").unstack()
    assert (rise[2] == 0).all()
    by_replicate = rise[[1, 3]].mean(axis="columns")
    row = found.effects.set_index(["measure", "horizon"]).loc["price", 1]
    assert row[["estimate", "std_error", "replicates"]].tolist() == approx([by_replicate.mean(), by_replicate.sem(), 6])
    assert found.by_replicate.query("measure == 'price' and horizon == 1")["effect"].tolist() == approx([*by_replicate])


@pytest.mark.parametrize("name", ["standard", "standard-with-shocks", "evolving-cournot", "evolving-bertrand"])
def test_the_paths_are_identical_until_the_event(name):
    changes = {"run.periods": 30, "events.deal": merger(1, 3, period=14, cost_saving=0.1)}
    found = evoind.counterfactual(name, changes=changes, replicates=4)
    for table in (found.results.industry, found.results.firms, found.results.table("firm_truth")):
        actual, without = (table[table["run"] // 4 == point].assign(run=table["run"] % 4) for point in (0, 1))
        before = [path[path["period"] < 14].reset_index(drop=True) for path in (actual, without)]
        pd.testing.assert_frame_equal(*before, check_exact=True)
    assert at(found)["hhi"] > 0 and at(found)["marginal_cost"] != 0


def test_several_events_are_left_out_together(cli):
    events = {
        "events.a": {"kind": "merger", "period": 5, "firms": [1, 2]},
        "events.b": {"kind": "input_price", "period": 3, "rise": 0.2},
        "events.c": {"kind": "cartel", "period": 2, "until": 3},
    }
    scenario = {"extends": "textbook-cournot", "run.periods": 8, "run.replicates": 3} | events
    both = evoind.counterfactual(scenario, without=["a", "b"], horizons=6)
    actual = evoind.run(scenario).runs
    neither = evoind.run(scenario, changes={"events.a.happens": "no", "events.b.happens": "no"}).runs
    (price,) = both.effects.query("measure == 'price'").estimate
    assert price == pytest.approx((actual.price / neither.price - 1).mean())
    settings = [f"--set=events.{name}.{key}" for name in "ab" for key in ("kind=input_price", "period=3", "rise=0.1")]
    printed = cli("counterfactual", "standard", *settings, "--replicates=2", "--without=a", "--without=b").out
    assert "Event a:" in printed and "Event b:" in printed
    assert both.to_dict()["event"]["events"] == ["a", "b"]


def test_the_size_of_batches_changes_nothing(monkeypatch):
    options = {"nudge": "wage", "changes": {"run.periods": 12}, "replicates": 5}
    whole = evoind.counterfactual("standard", **options)
    monkeypatch.setattr("scenarios.execution.job.BATCH_ROWS", 350)
    parts = evoind.counterfactual("standard", **options)
    assert 1 < parts.results.manifest["batch_size"] < 5
    pd.testing.assert_frame_equal(whole.by_replicate, parts.by_replicate, check_exact=True)


def test_a_firm_that_foresees_the_event_is_caught():
    class Insider(evoind.Firm):
        def decide_output(self):
            return super().decide_output() * (0.9 if self.model.parameters.events["deal"].happens == "yes" else 1)

    with pytest.raises(evoind.RunError, match="differ where the event has not reached: in period 1 of replicate 0"):
        evoind.counterfactual(linear(3, deal=merger(1, 2)), firm_classes={"all": Insider})


def test_failed_pairs_are_counted_and_left_out():
    # The rotator's factor falls to 0 in some replicates.
    found = evoind.counterfactual(linear(3, deal=merger(1, 2)) | {"rotator.common": 0.7}, replicates=30)
    failed = found.results.runs.query("status == 'failed'")["replicate"].unique()
    assert 0 < len(failed) < 30
    assert found.warnings[0].startswith(f"In {len(failed)} of 30 replicates a run failed.")
    assert set(found.by_replicate["replicate"]) == set(range(30)) - set(failed)


def test_nothing_to_compare_is_an_error():
    with pytest.raises(evoind.RunError, match="failed in every pair"):
        evoind.counterfactual(linear(3, deal=merger(1, 2)) | {"paths.rotator": [0.0] * 7 + [-2.0]})
    with pytest.raises(evoind.RunError, match="the merger did not happen"):
        evoind.counterfactual(linear(3, first=merger(1, 2, period=2), again=merger(1, 2)), without="again")


def test_an_event_that_changes_nothing_is_reported():
    found = evoind.counterfactual(linear(3, "cartel", ring={"kind": "cartel", "period": 5}))
    assert at(found)["overcharge"] == approx(0)
    assert "In 2 of 2 replicates the event changed no firm's price" in found.warnings[0]


def test_a_change_to_a_groups_own_key_has_that_group_for_its_parties():
    cheaper = {"kind": "change", "period": 3, "key": "firms.imitator.relative_cost", "value": 0.9}
    found = evoind.counterfactual("textbook-bertrand", changes={"run.periods": 4, "events.it": cheaper}, workers=1)
    effects = found.effects.query("horizon == 1").set_index("measure")["estimate"]
    assert effects["parties_price"] < -0.05 < effects["rivals_price"] < 0 < effects["parties_share"]


@pytest.mark.parametrize(("until", "parties"), [(8, [1, 2, 3]), (3, [1, 2])])
def test_a_firm_that_merges_into_a_cartel_while_it_lasts_is_a_party(until, parties):
    events = {
        "events.cartel": {"kind": "cartel", "period": 2, "until": until, "firms": [1, 2]},
        "events.merger": {"kind": "merger", "period": 4, "firms": [2, 3]},
    }
    found = evoind.counterfactual(
        "textbook-cournot", without="cartel", changes=events | {"run.periods": 8}, replicates=1, horizons=1, workers=1
    )
    shares = found.results.firms.query("period == 2 and firm in @parties").groupby("run")["share"].sum()
    effect = found.effects.set_index("measure")["estimate"]["parties_share"]
    assert effect == pytest.approx(shares[0] - shares[1])
