"""Audits of differentiated products: the twin that is read from the data, what is refused, and the verdicts."""

import numpy as np
import pytest

import evoind
from analysis.audit.plan import Subject
from analysis.audit.settings import AuditOptions
from analysis.estimation.core.table import Table
from benchmarks.hidden_products import plain, simulated
from evoind_errors import InputError
from scenarios.execution.plugins import UserCode
from scenarios.loading import changed


def twin_of(method, data, formula, **options):
    return Subject(method, formula, options, None, Table.of(data), UserCode()).twin(AuditOptions(), {})


def start_of(twin, rung="textbook"):
    return {each.name: float(np.clip(each.start, each.low, each.high)) for each in twin.parameters(rung)}


def audited(hidden, method):
    return evoind.audit(**hidden.asked(method), twins=50, workers=1)


def covers(audit, hidden):
    found = audit.to_dict()["estimands"]
    return all(each["audited"]["low"] <= hidden.truths[name] <= each["audited"]["high"] for name, each in found.items())


@pytest.mark.parametrize("nesting", [0.0, 0.5])
def test_the_first_guess_is_the_methods_own_estimate(nesting):
    asked = plain(1, nesting=nesting).asked("nested-logit" if nesting else "logit")
    start, fit = start_of(twin_of(**asked)), evoind.estimate(**asked).estimates
    assert start["response"] == pytest.approx(-fit["price"] * asked["data"]["price"].mean())
    assert start.get("nesting", 0.0) == pytest.approx(fit.get("rho", 0.0))


@pytest.mark.parametrize("nesting", [0.0, 0.5])
def test_a_long_twins_last_period_is_the_datas_and_its_merger_is_the_forecast(nesting):
    asked = plain(2, cities=3, months=30, nesting=nesting).asked("merger")
    twin = twin_of(**asked)
    last, firms = twin.layout.shape[2], evoind.run(twin.scenario("textbook", start_of(twin))).firms
    before, after = (firms[firms["period"] == period].sort_values(["market", "firm"]) for period in (last, last + 1))
    own = asked["data"].query("month == 30")
    assert before["price"].to_numpy() == pytest.approx(own["price"].to_numpy(), rel=2e-3)
    assert before["orders"].to_numpy() == pytest.approx(own["boxes"].to_numpy(), rel=1e-2)

    rises, sold = (
        each.reshape(3, 6)[:, :4] for each in (after["price"].values / own["price"].values, own["boxes"].values)
    )
    forecast = evoind.estimate(**asked).estimates["parties_price"]
    assert np.average(rises, axis=1, weights=sold).mean() - 1 == pytest.approx(forecast, abs=1e-3)


def test_a_short_twins_shocks_stand_still_for_the_merger():
    twin = twin_of(**plain(1).asked("merger"))
    firms = evoind.run(changed(twin.scenario("textbook", start_of(twin)), {"events.merger.happens": "no"})).firms
    earlier, seen, unseen = (
        np.log(firms.loc[firms["period"] == twin.layout.shape[2] + step, "orders"].to_numpy()) for step in (-1, 0, 1)
    )
    assert (unseen - seen).std() < 0.05 * (seen - earlier).std()


def test_the_twin_does_not_depend_on_units_names_or_the_order_of_rows():
    asked = plain(1).asked("costs")
    data = asked["data"].sample(frac=1, random_state=0)
    data = data.assign(price=100 * data["price"], boxes=data["boxes"] / 50, people=data["people"] / 50)
    data = data.assign(freight=3 - 7 * data["freight"]).rename(columns={"price": "cents", "display": "quantity"})
    demand = "boxes ~ 1 + C(brand) + quantity + [cents ~ freight]"
    first, second = twin_of(**asked), twin_of(**asked | {"data": data, "demand": demand, "price": "cents"})
    assert second.forms.observed() == pytest.approx(first.forms.observed(), abs=1e-9)
    assert start_of(second) == pytest.approx(start_of(first), abs=1e-9)
    one, other = (evoind.run(each.scenario("evolving", start_of(each, "evolving"))).firms for each in (first, second))
    assert other["price"].to_numpy() == pytest.approx(100 * one["price"].to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    ("months", "kept", "left_out"),
    [
        (1, "rule-of-thumb", "customer-inertia"),
        (3, "customer-inertia", "technical-change"),
        (14, "evolving", "entry-and-exit"),
    ],
)
def test_a_rung_that_the_data_cannot_show_is_left_out(months, kept, left_out):
    rungs = twin_of(**plain(1, months=months).asked("logit")).rungs
    assert kept in rungs
    assert left_out not in rungs


def test_a_product_that_is_not_on_offer_sells_nothing_in_the_twin():
    asked = plain(1).asked("logit")
    twin = twin_of(**asked | {"data": asked["data"].query("brand != 2 or month != 4")})
    firms = evoind.run(twin.scenario("textbook", start_of(twin))).firms
    absent = (firms["firm"] == 2) & (firms["period"] == twin.layout.burn_in + 4)
    assert firms.loc[absent, "orders"].max() < 1e-6 < 1 < firms.loc[~absent, "orders"].min()
    assert any("come and go" in note for note in twin.notes)


@pytest.mark.parametrize("lasting", [0.0, 0.5])
def test_a_twins_products_keep_the_qualities_that_the_formula_leaves_out(lasting):
    twin = twin_of(**plain(1, cities=8, months=20, lasting=lasting).asked("logit"))
    utilities = np.reshape(twin.scenario("textbook", start_of(twin)).product_table.characteristic_1, (8, 6))
    assert utilities.std(axis=0, ddof=1).mean() == pytest.approx(lasting, abs=0.15)


def test_prices_that_belie_the_conduct_bring_a_warning():
    asked = plain(1).asked("costs")
    assert not twin_of(**asked).warnings
    assert "mark-up that your conduct implies" in twin_of(**asked | {"conduct": "cartel"}).warnings[0]


@pytest.mark.parametrize(
    ("method", "change", "message"),
    [
        ("logit", {"formula": "boxes ~ 1 + [log(price) ~ freight]"}, "one straight line"),
        ("logit", {"formula": "boxes ~ 1 + [price + display ~ freight + C(brand)]"}, "cannot make display"),
        ("logit", {"formula": "I(boxes / 2) ~ 1 + [price ~ freight]"}, "column of quantities"),
        ("costs", {"conduct": "cournot"}, "no conduct cournot"),
        ("costs", {"demand_method": "blp"}, "a logit or a nested logit"),
        ("merger", {"divest": "1 = 5"}, "whole owners"),
    ],
)
def test_what_a_twin_cannot_represent_is_refused(method, change, message):
    with pytest.raises(InputError, match=message):
        twin_of(**plain(1).asked(method) | change)


@pytest.mark.parametrize(
    ("formula", "zeros", "verdict"),
    [
        ("boxes ~ 1 + C(brand) + price", 0, "not identified"),
        ("boxes ~ 1 + C(brand) + [price ~ others_mean(price, month, brand)]", 0, "not identified"),
        ("boxes ~ 1 + C(brand) + [price ~ month]", 0, "weak instruments"),
        ("boxes ~ 1 + C(brand) + [price ~ freight]", 3, "not identified"),
    ],
)
def test_data_that_allow_no_twin_get_no_verdict(formula, zeros, verdict):
    asked = plain(1).asked("logit") | {"formula": formula}
    asked["data"].loc[: zeros - 1, "boxes"] = 0.0
    assert set(evoind.audit(**asked).estimands["verdict"]) == {verdict}


@pytest.mark.slow
def test_a_sound_logit_holds_on_textbook_data():
    hidden = simulated("textbook", 1, periods=40)
    audit = audited(hidden, "logit")
    assert audit.rungs.loc["textbook", "fits_data"]
    assert covers(audit, hidden)
    for each in audit.to_dict()["estimands"].values():
        assert each["verdict"] == "holds"
        assert each["audited"]["high"] - each["audited"]["low"] < 3 * (each["high"] - each["low"])


@pytest.mark.slow
def test_inertia_rules_out_the_textbook_and_the_audited_interval_covers():
    hidden = simulated("customer-inertia", 1, periods=40)
    audit = audited(hidden, "logit")
    assert not audit.rungs.loc["textbook", "fits_data"]
    assert set(audit.estimands["verdict"]) == {"unreliable"}
    assert covers(audit, hidden)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "nesting"), [("nested-logit", 0.5), ("costs", 0.0), ("merger", 0.0)])
def test_sound_estimates_hold_on_a_cross_section_that_the_simulator_did_not_make(method, nesting):
    hidden = plain(1, cities=60, months=1, nesting=nesting)
    audit = audited(hidden, method)
    for each in audit.to_dict()["estimands"].values():  # its own interval is right here, so the two must agree
        assert each["verdict"] == "holds"
        for end in ("low", "high"):
            assert each["audited"][end] == pytest.approx(each[end], abs=(each["high"] - each["low"]) / 3)
    assert audit.rungs.loc["rule-of-thumb", "fits_data"] == (method == "nested-logit")
