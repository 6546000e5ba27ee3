"""Twins of a market for one good, and audits of data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from pytest import approx

import evoind
from analysis.audit.plan import Subject
from analysis.audit.run import Auditor
from analysis.audit.settings import AuditOptions
from analysis.audit.twin import Parameter
from analysis.estimation.core.table import Table
from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.job import StudyJob
from benchmarks.audit import CASES, DEMAND, IN_LOGS, SUPPLY, plain, simulated, trial
from evoind import InputError
from scenarios.execution.plugins import UserCode

SALES = plain(0).data


def twin_of(data, formula=IN_LOGS, method="demand", **options):
    return Subject(method, formula, options, None, Table.of(data), UserCode()).twin(AuditOptions(), {})


def start_of(twin, rung):
    return {each.name: np.clip(each.start, each.low, each.high) for each in twin.parameters(rung)}


def twins_statistics(twin, rung):
    return twin.forms.of({name: values[None] for name, values in example(twin, rung).items()})


def example(twin, rung):
    return Auditor(twin, {}, 50, 1, UserCode()).example(rung)


def in_other_words(data):
    other = data.assign(price=data["price"] * 100, quantity=data["quantity"] / 1e6, freight=7 - 1e4 * data["freight"])
    other = other.assign(period=other["period"] + 300).sample(frac=1, random_state=0)
    return other.rename(columns={"price": "preço", "quantity": "tons", "period": "t", "income": "market"})


OTHER_WORDS = {"formula": "log(tons) ~ 1 + market + [log(preço) ~ freight]", "price": "preço", "quantity": "tons"}
OTHER_WORDS |= {"time": "t", "unit": []}


def test_the_first_guess_is_two_stage_least_squares_with_a_trend():
    peer = IV2SLS.from_formula("np.log(quantity) ~ 1 + income + period + [np.log(price) ~ freight]", SALES).fit()
    assert -twin_of(SALES).market.elasticity == approx(peer.params["np.log(price)"])


@pytest.mark.parametrize("rung", ["textbook", "rule-of-thumb", "evolving"])
def test_units_names_and_the_order_of_rows_change_neither_the_datas_statistics_nor_a_twins(rung):
    one, other = twin_of(SALES), twin_of(in_other_words(SALES), **OTHER_WORDS)
    assert_allclose(other.forms.observed(), one.forms.observed(), atol=1e-9)
    assert_allclose(twins_statistics(other, rung), twins_statistics(one, rung), atol=1e-4)


def test_a_twins_sample_has_the_users_rows_gaps_and_columns():
    markets = [plain(seed).data.assign(city=city) for seed, city in enumerate(["Rio", "Lima"])]
    data = pd.concat(markets).query("period % 7 != 3 or city == 'Rio'").assign(lq=lambda d: np.log(d["quantity"]))
    twin = twin_of(data, "lq ~ income + [log(price) ~ freight]", quantity="exp(lq)", unit="city", absorb="city")
    samples = []

    def seen(sample):
        samples.append(sample.dropna().set_index(["city", "period"]).sort_index())
        return 0.0

    scenario = twin.scenario("textbook", start_of(twin, "textbook"))
    code = UserCode(given_functions={"seen": seen})
    estimators = {"seen": EstimatorSpec(function="seen", aims={"elasticity": "elasticity"})}
    StudyJob(Auditor(twin, {}, 50, 1, code).study({"textbook": scenario}, estimators, 1), code).try_out(functions=True)
    own = data.set_index(["city", "period"]).sort_index()
    assert samples[0].index.tolist() == own.index.tolist()
    assert_allclose(samples[0][["income", "freight"]], own[["income", "freight"]])
    assert samples[0]["lq"].mean() == approx(own["lq"].mean(), abs=0.05)
    assert 0.5 < np.corrcoef(samples[0]["price"], own["price"])[0, 1] < 0.999


@pytest.mark.parametrize(
    ("data", "formula", "verdict"),
    [
        (SALES[:25], IN_LOGS, "too few rows"),
        (SALES.assign(freight=np.random.default_rng(0).normal(size=200)), IN_LOGS, "weak instruments"),
        (SALES, "log(quantity) ~ 1 + income + log(price)", "not identified"),
        (SALES, "log(quantity) ~ 1 + income + [log(price) ~ lag(price)]", "not identified"),
        (SALES.assign(quantity=1 / SALES["quantity"]), IN_LOGS, "not identified"),
    ],
)
def test_data_that_allow_no_verdict_get_a_statement_and_no_interval(data, formula, verdict):
    elasticity = evoind.audit("demand", data, formula).to_dict()["estimands"]["elasticity"]
    assert (elasticity["verdict"], elasticity["audited"]) == (verdict, None)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(price - wage) ~ 1 + materials_price + [theta ~ shifter + rotator]", {}, "some of cost is known"),
        ("price ~ 1 + wage + [theta + theta:wage ~ shifter + rotator]", {}, "one conduct"),
        (SUPPLY, {"but_for": "wage = 0"}, "An audit takes --but-for"),
        (SUPPLY, {"but_for": "theta = 0", "during": "period > 9"}, "no --during"),
    ],
)
def test_a_supply_that_no_twin_has_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        twin_of(simulated("textbook", "lerner", 0).data, formula, "conduct", demand=DEMAND, **options)


def test_a_cartels_twin_has_the_overcharge_of_its_conduct():
    """With a constant elasticity and cost, price is cost over 1 − θ / elasticity."""
    cartel = (SALES["period"] // 25 % 2).astype(float)
    data = SALES.assign(
        cartel=cartel, price=SALES["price"] * 1.3**cartel, quantity=SALES["quantity"] * 1.3 ** (-1.5 * cartel)
    )
    demand = "log(quantity) ~ 1 + income + [log(price) ~ freight + cartel]"
    twin = twin_of(data, "log(price) ~ 1 + freight + theta:cartel", "conduct", demand=demand, but_for="cartel = 0")
    scenario = twin.scenario("textbook", start_of(twin, "textbook"))
    actual, without = (evoind.run(scenario, changes={"events.actual.happens": each}) for each in ("yes", "no"))
    ratio = (actual.industry["price"] / without.industry["price"]).groupby(actual.industry["collusion"]).mean()
    assert ratio.tolist() == approx([1, 1.3], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "verdict"),
    [("plain:textbook", "holds"), ("plain:habit", "unreliable"), ("conduct:customer-inertia", None)],
)
def test_the_auditor_keeps_the_true_rung_and_covers_the_truth(case, verdict):
    """Two of three, since each may miss by chance. The benchmark has the rates."""
    trials = pd.DataFrame([trial(CASES[case], seed) for seed in range(3)])
    assert trials[["true rung kept", "audited covers"]].sum().min() >= 2
    assert (trials["textbook ruled out"] == (verdict != "holds")).sum() >= 2
    assert verdict is None or (trials["verdict"] == verdict).sum() >= 2
    assert trials["width"].median() < 3


@pytest.mark.slow
def test_a_mechanism_that_no_rung_has_gets_no_verdict():
    assert trial(CASES["plain:stockpiling"], 0)["verdict"] == "no rung fits"


@pytest.mark.slow
def test_porters_market_gets_a_verdict(shared_data):
    formula = "log(quantity) ~ 1 + ice + C(season) + [log(price) ~ cartel]"
    audit = evoind.audit("demand", shared_data("jec.csv"), formula, time="week", twins=50, workers=1).to_dict()
    assert not audit["rungs"]["textbook"]["fits_data"]  # its residuals have an autocorrelation of 0.73
    assert (
        audit["estimands"]["elasticity"]["audited"]["low"] < -0.87 < audit["estimands"]["elasticity"]["audited"]["high"]
    )


def test_a_rotator_whose_estimate_is_near_zero_can_still_be_strong_in_the_twins():
    data = simulated("customer-inertia", "lerner", 1).data
    twin = twin_of(data, SUPPLY, "conduct", demand=DEMAND)
    (free,) = (each for each in twin.parameters("customer-inertia") if each.name == "rotator")
    true = np.polyfit(twin.market.rotator, data["rotator"] / (1 + data["rotator"].mean()), 1)[0]
    assert 3 * abs(free.start) < abs(true)
    assert free.low < true < free.high


@pytest.mark.slow
def test_a_calibration_at_the_limit_of_its_range_gets_a_warning(monkeypatch):
    monkeypatch.setattr("analysis.audit.rungs.OVER_TIME", ["habit-in-logs"])
    monkeypatch.setattr(
        "analysis.audit.rungs.strengths", lambda *_: [Parameter("inertia", "Too low a range", 0.0, 0.48, 0.4, 0.05)]
    )
    audit = evoind.audit("demand", plain(0, habit=0.5).data, IN_LOGS, twins=50, workers=1)
    assert any("upper limit of inertia on habit-in-logs" in warning for warning in audit.warnings)
