"""The shipped industries are what their names say, and vary enough to identify what they were built with."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import evoind

CONDUCTS = ["competition", "cournot", "cartel", "bertrand"]
REPLICATES = 40


@cache
def results(name):
    return evoind.run(name, replicates=REPLICATES, workers=1)


def two_stage(outcome, regressors, instruments):
    x, z = (np.column_stack([np.ones(len(outcome)), *columns]) for columns in (regressors, instruments))
    return np.linalg.lstsq(z @ np.linalg.lstsq(z, x)[0], outcome)[0][1:]


def assert_recovers(estimates, truth, spread):
    """Each run is precise, and their mean is within four standard errors of the truth."""
    assert np.std(estimates) < spread
    assert np.mean(estimates) == approx(truth, abs=4 * np.std(estimates) / np.sqrt(len(estimates)))


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_a_textbook_industry_is_frozen_and_slack(conduct):
    r = results(f"textbook-{conduct}")
    assert set(r.runs.status) == {"ok"}
    assert not r.runs[["entries", "exits", "innovations", "imitations"]].to_numpy().any()
    assert (r.firms.best_technology == 1).all()
    assert (r.truth.scarcity_rent == 0).all()
    assert (r.firms.sales == r.firms.orders).all()


@pytest.mark.parametrize("conduct", CONDUCTS)
def test_its_evolving_twin_searches_fills_its_capacity_and_renews_itself(conduct):
    r = results(f"evolving-{conduct}")
    assert set(r.runs.status) == {"ok"}
    assert (r.runs.productivity > 2).all()
    assert r.runs.entries.sum() > 0 and r.runs.exits.sum() > 0
    assert 0.1 < (r.truth.scarcity_rent > 0).mean() < 0.9


@pytest.mark.parametrize("stage", ["textbook", "evolving"])
def test_the_true_conduct_is_0_the_hhi_and_1(stage):
    assert results(f"{stage}-competition").truth.conduct_index.to_numpy() == approx(0, abs=1e-8)
    assert results(f"{stage}-cartel").truth.conduct_index.to_numpy() == approx(1, abs=1e-8)
    cournot = results(f"{stage}-cournot")
    assert cournot.truth.conduct_index.to_numpy() == approx(1 / cournot.industry.inverse_hhi.to_numpy(), abs=1e-8)


@pytest.mark.parametrize(("conduct", "theta"), [("competition", 0), ("cournot", 0.25), ("cartel", 1)])
def test_the_rotator_identifies_conduct_as_in_bresnahan_and_lau(conduct, theta):
    estimates = []
    for _, d in results(f"textbook-{conduct}").industry.groupby("run"):
        y, z, w, m = d.shifter, d.rotator, d.wage, d.materials_price
        exogenous = [y, z, w, m, z * y, z * w, z * m, z * z]
        slope, turn, *_ = two_stage(d.quantity, [d.price, d.price * z, y, z], exogenous)
        estimates.append(two_stage(d.price, [-d.quantity / (slope + turn * z), d.quantity, w, m], exogenous)[0])
    assert_recovers(estimates, theta, spread=0.08)


def test_input_prices_identify_logit_demand_where_least_squares_is_biased():
    r = results("textbook-bertrand")
    rows = r.firms.merge(r.industry[["run", "period", "market_size", "demand", "shifter"]])
    instrumented, plain = [], []
    for _, d in rows.groupby("run"):
        utility = np.log(d.sales / (d.market_size - d.demand))
        exogenous = [d.characteristic_1, d.characteristic_2, d.shifter]
        instrumented.append(two_stage(utility, [d.price, *exogenous], [d.wage, d.materials_price, *exogenous])[0])
        plain.append(two_stage(utility, [d.price, *exogenous], [d.price, *exogenous])[0])
    assert_recovers(instrumented, -0.05, spread=0.002)
    assert np.mean(plain) > -0.05 + 10 * np.std(plain) / np.sqrt(REPLICATES)


def test_input_prices_identify_the_papers_demand_curve():
    estimates = []
    for _, d in results("standard-with-shocks").industry.groupby("run"):
        price, cost = np.log(d.price / 100), [np.log(d.wage), np.log(d.materials_price)]
        controls = [d.period, d.shifter]
        instruments = [*cost, *(d.rotator * each for each in (1, d.period, *cost)), *controls]
        estimates.append(two_stage(np.log(d.demand), [price, price * d.rotator, *controls], instruments)[0])
    assert_recovers(estimates, -1, spread=0.1)
