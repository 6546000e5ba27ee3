import logging

import numpy as np
import pandas as pd
import pyblp
import pytest
from scipy.optimize import OptimizeResult

import evoind
from analysis.estimation.demand import blp_problem
from evoind import InputError

FORMULA = "shares ~ 1 + x + [prices ~ w + rivals + squares]"
NAMES = {"market": "market_ids", "product": "product", "price": "prices", "small_sample": False}
SMALL = NAMES | {"random": "x", "nodes": 5, "starts": 1}
RULE = pyblp.Integration("product", 5)
TIGHT = pyblp.Optimization("bfgs", {"gtol": 1e-7})


@pytest.fixture(scope="module", autouse=True)
def quiet():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyblp.options, "verbose", False)
        yield


@pytest.fixture(scope="module")
def data(quiet):
    formulas = [pyblp.Formulation(text) for text in ("1 + prices + x", "0 + x", "1 + w")]
    ids = pyblp.build_id_data(T=10, J=12, F=4)
    simulation = pyblp.Simulation(
        formulas,
        ids,
        beta=[1, -2, 1],
        sigma=2,
        gamma=[1, 1],
        integration=RULE,
        xi_variance=1e-3,
        omega_variance=1e-3,
        seed=0,
    )
    found = simulation.replace_endogenous().product_data
    data = pd.DataFrame(
        {name: found[name].ravel() for name in ("market_ids", "firm_ids", "shares", "prices", "x", "w")}
    )
    data = data.astype({"market_ids": int, "firm_ids": int})
    data["product"], data["squares"] = data.groupby("market_ids").cumcount(), data.x**2
    data["rivals"] = data.groupby("market_ids").x.transform("sum") - data.x
    return data.assign(demand_instruments0=data.w, demand_instruments1=data.rivals, demand_instruments2=data.squares)


def test_estimates_errors_and_substitution_are_pyblps(data):
    ours = evoind.estimate("blp", data.sample(frac=1, random_state=0), FORMULA, gmm=True, **SMALL)
    problem = pyblp.Problem([pyblp.Formulation("1 + x + prices"), pyblp.Formulation("0 + x")], data, integration=RULE)
    theirs = problem.solve(2, optimization=TIGHT)
    assert ours.converged
    assert list(ours.estimates) == pytest.approx([*theirs.beta.ravel(), theirs.sigma.item()], rel=1e-5)
    assert list(ours.std_errors) == pytest.approx([*theirs.beta_se.ravel(), theirs.sigma_se.item()], rel=1e-4)
    assert ours.diagnostics.statistic["overidentification"] == pytest.approx(theirs.objective.item(), rel=1e-4)
    assert ours.elasticities(3).estimate.to_numpy() == pytest.approx(
        theirs.compute_elasticities(market_id=3).ravel(), rel=1e-4
    )
    assert ours.diversion(3).estimate.to_numpy() == pytest.approx(
        theirs.compute_diversion_ratios(market_id=3).ravel(), rel=1e-4
    )

    demand, values = ours._fit.demand, ours._fit.values
    block, rise = next(demand.offers.blocks()), np.linspace(1, 1.3, 12)
    expected = theirs.compute_shares(data.prices.to_numpy() * np.tile(rise, 10)).ravel()
    assert demand.quantities(block, demand.offers.prices[block] * rise, values).ravel() == pytest.approx(
        expected, rel=1e-4
    )
    assert demand.quantities(block, demand.offers.prices[block], 2 * values).ravel() == pytest.approx(
        data.shares.to_numpy()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("outcome", "kind"), [("cost", "linear"), ("log(cost)", "log")])
def test_the_supply_side_is_pyblps(data, outcome, kind):
    supply = f"{outcome} ~ 1 + w + [markup ~ x + rivals]"
    ours = evoind.estimate("blp", data, FORMULA, supply=supply, owner="firm_ids", gmm=True, **SMALL)
    formulas = [pyblp.Formulation(text) for text in ("1 + x + prices", "0 + x", "1 + w")]
    wider = data.assign(supply_instruments0=data.x, supply_instruments1=data.rivals)
    problem = pyblp.Problem(formulas, wider, integration=RULE, costs_type=kind)
    theirs = problem.solve(2, beta=[np.nan, np.nan, -2], optimization=TIGHT)
    assert ours.converged and list(ours.estimates.index[-2:]) == ["cost_Intercept", "cost_w"]
    assert list(ours.estimates) == pytest.approx(np.vstack([theirs.beta, theirs.sigma, theirs.gamma]).ravel(), rel=1e-4)
    errors = np.vstack([theirs.beta_se, theirs.sigma_se, theirs.gamma_se]).ravel()
    assert list(ours.std_errors) == pytest.approx(errors, rel=1e-3)


@pytest.mark.slow
def test_a_lognormal_price_coefficient_is_pyblps(data):
    options = SMALL | {"random": "prices + x", "lognormal": True, "nodes": 3}
    # With as many moments as coefficients and no root, the Jacobian is singular at the minimum.
    rootless = evoind.estimate("blp", data, FORMULA, **options)
    assert rootless.std_errors.isna().all() and any("Add instruments" in warning for warning in rootless.warnings)

    data = data.assign(demand_instruments3=data.w**2, demand_instruments4=data.w * data.x)
    ours = evoind.estimate("blp", data, FORMULA.replace("]", " + I(w**2) + w:x]"), **options)
    agents = pyblp.build_integration(pyblp.Integration("product", 3), 2)
    agents = {
        "market_ids": np.repeat(range(10), 9),
        "nodes": np.tile(agents.nodes, (10, 1)),
        "weights": np.tile(agents.weights.ravel(), 10),
    }
    formulas = [pyblp.Formulation("1 + x"), pyblp.Formulation("0 + I(-prices) + x")]
    problem = pyblp.Problem(formulas, data, pyblp.Formulation("1"), agents, rc_types=["log", "linear"])
    price, *spreads = ours.estimates.iloc[2:]
    theirs = problem.solve(
        np.diag(spreads), [np.log(-price), 0], method="1s", optimization=pyblp.Optimization("return")
    )
    assert ours.diagnostics.statistic["objective"] == pytest.approx(theirs.objective.item(), abs=1e-9)
    errors = [*theirs.beta_se.ravel(), -price * theirs.pi_se[0, 0], *theirs.sigma_se.diagonal()]
    assert list(ours.std_errors) == pytest.approx(errors, rel=1e-3)
    assert ours.elasticities(3).estimate.to_numpy() == pytest.approx(theirs.compute_elasticities(market_id=3).ravel())


@pytest.mark.slow
def test_the_simulators_buyers_are_recovered_exactly_despite_dropped_rows():
    changes = {"products.price_spread": 0.3, "products.taste_1_spread": 1.0, "run.periods": 25}
    changes |= {"quality_shock.firm_local": 0.0, "demand.noise": 0.0}
    results = evoind.run("textbook-bertrand", replicates=1, changes=changes)
    data = evoind.read_table(results, table="firms")
    data.loc[data.index[11], "materials_price"] = np.nan
    formula = "orders ~ shifter + [price ~ wage*materials_price + others_sum(wage, period)"
    formula += " + others_sum(wage, period):characteristic_1 + shifter:characteristic_1]"
    found = evoind.estimate(
        "blp", data, formula, random="price + characteristic_1", lognormal=True, nodes=5, absorb="firm", starts=1
    )
    assert found.converged and found.dropped == {"missing materials_price": 1}
    assert list(found.estimates) == pytest.approx([1, -0.05, 0.3, 1], rel=1e-4)
    assert found.derived.estimate["own_elasticity"] == pytest.approx(results.firm_truth.own_elasticity.mean(), rel=1e-4)


@pytest.mark.slow
def test_nevos_random_coefficients():
    shipped = " + ".join(f"demand_instruments{i}" for i in range(20))
    published = {  # the start, and the estimate
        "sigma_Intercept": (0.3302, 0.558094),
        "sigma_prices": (2.4526, 3.312489),
        "sigma_sugar": (0.0163, -0.005784),
        "sigma_mushy": (0.2441, 0.093414),
        "pi_Intercept_income": (5.4819, 2.291971),
        "pi_Intercept_age": (0.2037, 1.284432),
        "pi_prices_income": (15.8935, 588.325089),
        "pi_prices_income_squared": (-1.2, -30.192013),
        "pi_prices_child": (2.6342, 11.054628),
        "pi_sugar_income": (-0.2506, -0.384954),
        "pi_sugar_age": (0.0511, 0.052234),
        "pi_mushy_income": (1.2650, 0.748372),
        "pi_mushy_age": (-0.8091, -1.353393),
    }
    found = evoind.estimate(
        "blp",
        pyblp.data.NEVO_PRODUCTS_LOCATION,
        f"shares ~ [prices ~ {shipped}]",
        absorb="product_ids",
        random="1 + prices + sugar + mushy",
        demographics="income + age + prices:(income + income_squared + child) + (sugar + mushy):(income + age)",
        agents=pyblp.data.NEVO_AGENTS_LOCATION,
        start=", ".join(f"{name} = {start}" for name, (start, _) in published.items()),
        starts=1,
        **NAMES | {"product": "product_ids"},
    )
    assert found.converged
    expected = {"prices": -62.729895} | {name: estimate for name, (_, estimate) in published.items()}
    assert found.estimates.to_dict() == pytest.approx(expected, rel=2e-6, abs=1e-6)
    assert list(found.std_errors[:5]) == pytest.approx(
        [14.803214, 0.162533, 1.340183, 0.013505, 0.185433], rel=2e-6, abs=1e-6
    )
    assert found.diagnostics.statistic["objective"] == pytest.approx(4.5615141648030955)
    assert found.derived.estimate["own_elasticity"] == pytest.approx(-3.6181053036991018)


@pytest.mark.slow
def test_halton_draws_come_near_the_rule_and_an_incomplete_market_is_left_out(data):
    gappy = data.assign(prices=data.prices.mask(data.index == 0))
    rule = evoind.estimate("blp", data[data.market_ids > 0], FORMULA, **SMALL | {"nodes": 25})
    drawn = evoind.estimate("blp", gappy, FORMULA, **SMALL | {"integration": "halton", "nodes": 500})
    assert drawn.dropped == {"in a market with an incomplete product": 12}
    assert (abs(drawn.estimates - rule.estimates) < rule.std_errors / 2).all()


def test_a_search_cut_short_is_flagged_and_pyblp_is_left_as_it_was(data, monkeypatch, capsys):
    monkeypatch.setattr(blp_problem, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(pyblp.options, "verbose", True)
    found = evoind.estimate("blp", data, FORMULA, start="sigma_x = 8", **SMALL)
    assert not found.converged and "gave up" in found.warnings[1]
    assert pyblp.options.verbose and pyblp.options.collinear_atol > 0 and not capsys.readouterr().out


@pytest.mark.slow
def test_a_start_that_runs_off_does_not_spoil_the_best(data, monkeypatch):
    descend = blp_problem.Search._descend

    def wild(search, objective, start, number):
        if number == 1:
            return descend(search, objective, start, number)
        return OptimizeResult(x=1e40 * start, fun=max(objective(1e40 * start)[0], 1e30), status=2)

    monkeypatch.setattr(blp_problem.Search, "_descend", wild)
    alone, both = (evoind.estimate("blp", data, FORMULA, **SMALL | {"starts": starts}) for starts in (1, 2))
    assert both.converged and list(both.estimates) == pytest.approx(list(alone.estimates))


def test_a_saddle_is_not_convergence():
    search = blp_problem.Search(np.ones(2), 1, 1.0)
    _, converged = search(np.array([1.0, 0.0]), None, lambda point: (point**2 @ [1, -1], point * [2, -2]), None)
    assert not converged and "Hessian" in search.faults[0]


def test_the_search_keeps_the_lowest_of_several_minima_and_reports_progress(caplog):
    def wells(point):
        x, y = point
        value = (x - 1) ** 2 * (x - 3) ** 2 - 0.3 * x + 100 * (y - x * x) ** 2
        return value, np.array([4 * (x - 1) * (x - 2) * (x - 3) - 0.3 - 400 * x * (y - x * x), 200 * (y - x * x)])

    search = blp_problem.Search(np.array([2.0, 2.0]), 10, 1.0)
    with caplog.at_level(logging.INFO, "evoind"):
        for _ in range(search.starts):
            end = search(np.array([1.5, 1.0]), None, wells, None)
            if search.improved:
                point, converged = end
    assert converged and point[0] > 3 and search.objectives[0] > min(search.objectives) + 0.5
    assert "after 10 steps" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": "1 + x + prices"}, "6 coefficients and 5 moments"),
        ({"random": None, "nodes": None}, "needs --random"),
        ({"start": "sigma_z = 1"}, "sigma_x"),
        ({"start": "__import__('os')"}, "cannot read"),
        ({"lognormal": True}, "--lognormal needs"),
        ({"demographics": "x:income"}, "needs --agents"),
        ({"demographics": "income:x", "agents": {"income": [1, 2]}}, "does not end in a column"),
        ({"demographics": "income", "agents": {"income": [1, 2], "market_ids": [0, 1]}}, "nobody in market 2"),
        ({"demographics": "income", "agents": {"income": [1, np.nan]}}, "row 2"),
        ({"owner": "firm_ids"}, "--owner is for --supply"),
        ({"supply": "prices ~ 1 + w"}, "explains cost"),
        ({"supply": "cost ~ 1 + w"}, "--owner"),
        ({"random": "1 + x + prices", "nodes": 50}, "125,000 types"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        evoind.estimate("blp", data, FORMULA, **SMALL | options)
