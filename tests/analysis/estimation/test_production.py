import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal

import evoind
from analysis.validation.designed.designs import DESIGNED
from evoind_errors import InputError

INPUTS = "log(output) ~ log(labour) + log(fixed_capital)"
TRUTHS = {
    "log(labour)": "labour_elasticity",
    "log(fixed_capital)": "capital_elasticity",
    "log(materials)": "materials_elasticity",
    "persistence": "persistence",
    "returns_to_scale": "returns_to_scale",
}


def drawn(seed=0, **design):
    designed = DESIGNED["production-panel"]
    columns, truths = designed.draw(np.random.default_rng(seed), designed.settings(**design))
    return pd.DataFrame(columns), truths


def standardised(found, truths):
    frame = pd.concat([found.to_frame(), found.derived]).drop("Intercept", errors="ignore")
    return (frame.estimate - [truths[TRUTHS[name]] for name in frame.index]) / frame.std_error


@pytest.fixture
def chile(shared_data):
    plants = pd.read_csv(shared_data("chilean.csv"))
    usual = {"unit": "idvar", "time": "timevar", "state": "sX", "degree": 2, "draws": 0}
    return lambda method, **options: evoind.estimate(method, plants, "Y ~ fX1 + fX2 + sX", **usual | options)


@pytest.mark.parametrize(
    ("method", "proxy", "labour", "capital"),
    [
        ("olley-pakes", "inv", [0.3143463, 0.2555818], 0.16754),
        ("levinsohn-petrin", "pX", [0.1985242, 0.169371], 0.11654),
    ],
)
def test_chilean_plants_as_prodest(chile, method, proxy, labour, capital):
    found = chile(method, proxy=proxy)
    assert found.estimates.iloc[:2].tolist() == pytest.approx(labour, abs=1e-7)
    assert found.estimates["sX"] == pytest.approx(capital, abs=1e-5)  # prodest's own digits vary beyond this
    assert found.diagnostics.statistic["pairs"] == 1944


def test_acf_finds_the_chilean_root(chile):
    found = chile("acf", proxy="pX")
    assert found.converged
    assert found.estimates.iloc[:3].tolist() == pytest.approx([0.64567, 0.64403, 0.25081], abs=5e-6)
    assert found.derived.estimate["returns_to_scale"] == pytest.approx(1.54, abs=0.005)
    assert "no solution" in found.tables["searches"].end.tolist()


@pytest.mark.parametrize("start", ["0.1, 0.1, 0.1", "0.15207, 0.15619, 0.1432"])
def test_acf_does_not_take_a_local_minimum_for_a_root(chile, start):
    found = chile("acf", proxy="pX", start=start, draws=5)
    assert not found.converged and "No start led to a root" in found.warnings[1]
    assert found.std_errors.isna().all()


def test_failed_draws_are_counted(chile):
    found = chile("acf", proxy="pX", draws=40)
    failed = int(found.diagnostics.statistic["failed_draws"])
    assert failed and f"{failed} of 40 bootstrap draws failed" in " ".join(found.warnings)


def test_acf_warns_of_several_roots_and_draws_stay_with_theirs():
    data, _ = drawn(timing="early")
    true, false = (evoind.estimate("acf", data, INPUTS, draws=20, start=start) for start in (None, "1, 0"))
    assert "roots, and the data cannot choose" in true.warnings[0]
    assert true.estimates["log(labour)"] == pytest.approx(0.6, abs=0.04)
    assert false.estimates["log(labour)"] == pytest.approx(1.0, abs=0.08)
    assert max(true.std_errors["log(labour)"], false.std_errors["log(labour)"]) < 0.04


@pytest.mark.parametrize(
    ("method", "design", "options"),
    [
        ("production", {"timing": "blind"}, {}),
        ("production", {"timing": "blind", "firm_effects": 0.2, "persistence": 0.0}, {"within": True}),
        ("blundell-bond", {"timing": "sluggish", "firm_effects": 0.1, "firms": 2000}, {"gmm": True, "collapse": True}),
        ("olley-pakes", {}, {"draws": 25}),
        ("levinsohn-petrin", {}, {"draws": 25}),
        ("levinsohn-petrin", {"gross_output": True}, {"draws": 25, "proxy": "log(materials) + log(materials_price)"}),
        ("acf", {"timing": "sluggish"}, {"draws": 25}),
    ],
)
def test_known_values_are_recovered(method, design, options):
    data, truths = drawn(**design)
    found = evoind.estimate(method, data, INPUTS + " + log(materials)" * ("gross_output" in design), **options)
    assert abs(standardised(found, truths)).max() < 3.3
    assert found.std_errors.max() < 0.1
    assert len(found.tables["productivity"]) == len(data)


def test_estimators_fail_where_their_assumptions_do():
    assert evoind.estimate("production", drawn()[0], INPUTS).estimates["log(labour)"] > 0.8
    early = evoind.estimate("levinsohn-petrin", drawn(timing="early")[0], INPUTS, draws=0)
    assert abs(early.estimates["log(labour)"]) < 0.1
    gross = evoind.estimate("levinsohn-petrin", drawn(gross_output=True)[0], INPUTS + " + log(materials)", draws=0)
    assert "Gandhi" in " ".join(gross.warnings)


def test_olley_and_pakes_warn_of_a_second_minimum():
    fits = [evoind.estimate("olley-pakes", drawn(seed, firms=150, wear=0.0)[0], INPUTS, draws=0) for seed in range(6)]
    several = [found for found in fits if "minima" in " ".join(found.warnings)]
    assert several
    for found in several:
        lowest = found.tables["searches"].sort_values("criterion").iloc[0]
        assert found.estimates["log(fixed_capital)"] == lowest["log(fixed_capital)"]


def test_the_exit_correction_removes_the_bias_in_capital():
    data, _ = drawn(exit=True, firms=3000)
    capital = [
        evoind.estimate("olley-pakes", data, INPUTS, draws=0, exit=marker).estimates["log(fixed_capital)"]
        for marker in (None, "exit", "last-row")
    ]
    assert capital[0] < 0.3
    assert capital[1] == pytest.approx(0.4, abs=0.05) and capital[2] == pytest.approx(capital[1])


def test_within_is_linearmodels():
    from linearmodels import PanelOLS

    data, _ = drawn(firms=50)
    logs = np.log(data.set_index(["firm", "period"])[["output", "labour", "fixed_capital"]])
    peer = PanelOLS(logs.output, logs[["labour", "fixed_capital"]], entity_effects=True)
    peer = peer.fit(cov_type="clustered", cluster_entity=True, debiased=False, auto_df=False, count_effects=False)
    found = evoind.estimate("production", data, INPUTS, within=True, small_sample=False)
    assert found.estimates.tolist() == pytest.approx(peer.params.tolist())
    assert found.derived.std_error["returns_to_scale"] == pytest.approx(peer.cov.to_numpy().sum() ** 0.5)
    assert found.tables["productivity"].productivity.to_numpy() == pytest.approx(
        (logs.output - logs[["labour", "fixed_capital"]] @ peer.params).to_numpy()
    )


def test_the_common_factor_is_a_minimum_distance_and_can_be_rejected():
    data, _ = drawn(timing="sluggish", noise=0.0)
    found = evoind.estimate("blundell-bond", data, INPUTS, first_lag=2, collapse=True)
    lags = "lag(log(labour){0}) + lag(log(fixed_capital){0}) + lag(log(output){0})"
    free = evoind.estimate(
        "dynamic-panel",
        data,
        f"{INPUTS} + {lags.format('')}",
        instruments=lags.format(", 2"),
        system=True,
        collapse=True,
    )
    root = np.linalg.cholesky(np.linalg.inv(free.covariance)).T
    peer = optimize.least_squares(lambda b: root @ (free.estimates - [*b[:2], *-b[2] * b[:2], b[2]]), [0.5] * 3)
    assert found.estimates.tolist() == pytest.approx(peer.x, abs=1e-5)
    assert found.covariance.to_numpy() == pytest.approx(np.linalg.inv(peer.jac.T @ peer.jac), rel=1e-3)
    assert found.diagnostics.statistic["common_factor"] == pytest.approx(2 * peer.cost, rel=1e-6)
    # Output that adjusts slowly has a lag of its own, and none of the inputs.
    logs = np.log(
        drawn(timing="sluggish", noise=0.0, persistence=0.0, firms=1500, periods=20)[0][
            ["output", "labour", "fixed_capital"]
        ]
    )
    slow = signal.lfilter([1], [1, -0.5], logs.output.to_numpy().reshape(20, 1500), axis=0).ravel()
    data = np.exp(logs).assign(output=np.exp(slow), firm=logs.index % 1500, period=logs.index // 1500).iloc[15_000:]
    assert "common factor is rejected" in " ".join(
        evoind.estimate("blundell-bond", data, INPUTS, first_lag=2, collapse=True).warnings
    )


@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["olley-pakes", "acf"]))
def test_row_order_and_units_do_not_count_but_the_seed_does(seed, method):
    data = drawn(seed, firms=100, timing="sluggish")[0].sample(frac=0.9, random_state=seed)
    other = data.sample(frac=1, random_state=1).assign(labour=lambda frame: 1e6 * frame.labour)
    first, second, third = (
        evoind.estimate(method, frame, INPUTS, draws=4, seed=draw) for frame, draw in ((data, 1), (other, 1), (data, 2))
    )
    assert second.to_frame().iloc[:, :2].to_numpy() == pytest.approx(first.to_frame().iloc[:, :2].to_numpy(), abs=1e-5)
    assert third.std_errors.iloc[0] != first.std_errors.iloc[0]
    pairs = data.merge(data.assign(period=data.period + 1), on=["firm", "period"])
    assert first.diagnostics.statistic["pairs"] == len(pairs)


def test_controls_and_period_dummies():
    data, _ = drawn()
    data["size"] = np.random.default_rng(1).random(len(data))
    data["output"] *= np.exp(0.5 * data["size"] + 0.2 * (data.period % 3))
    found = evoind.estimate("levinsohn-petrin", data, INPUTS + " + size + C(period)", controls="size", draws=5)
    assert found.estimates.tolist() == pytest.approx([0.6, 0.4, 0.5, 0.7], abs=0.12)
    assert found.derived.estimate["returns_to_scale"] == pytest.approx(found.estimates.iloc[:2].sum())


def test_zero_investment_is_named():
    data, _ = drawn(firms=50)
    data.loc[[4, 9], "investment"] = 0
    with pytest.raises(InputError, match=r"log.investment. is not a finite number in rows 5(,| and) 10.*--where"):
        evoind.estimate("olley-pakes", data, INPUTS)
    hidden = evoind.estimate("olley-pakes", data, INPUTS, proxy="log1p(investment)", draws=0)
    assert "floor of 0 in rows 5" in " ".join(hidden.warnings)
    kept = evoind.estimate("olley-pakes", data, INPUTS, where="investment > 0", draws=0)
    assert kept.dropped == {"not investment > 0": 2}


@pytest.mark.parametrize(
    ("method", "formula", "options", "message"),
    [
        ("acf", INPUTS, {"state": "wage"}, "--state names wage"),
        ("acf", INPUTS, {"cov": "robust"}, "Leave out --cov"),
        ("acf", INPUTS, {"start": "0.5"}, "a number for each of"),
        ("acf", INPUTS, {"proxy": "log(wage)"}, "log.wage. is constant"),
        ("acf", INPUTS, {"where": "period == 3", "degree": 1}, "previous period"),
        ("levinsohn-petrin", INPUTS, {"proxy": "I(log(labour * fixed_capital))"}, "function of the proxy"),
        ("olley-pakes", INPUTS, {"exit": "exit"}, "0 exits"),
        ("olley-pakes", INPUTS, {"exit": "period > 5"}, "has later rows"),
        ("production", INPUTS + " + log(labour):log(fixed_capital)", {}, "no interaction"),
        ("production", INPUTS + " + I(log(labour)**2)", {}, "the same input"),
        ("production", INPUTS + " + log(wage)", {}, "fixed proportions"),
        ("blundell-bond", INPUTS + " + C(period)", {}, "there already"),
    ],
)
def test_refusals(method, formula, options, message):
    with pytest.raises(InputError, match=message):
        evoind.estimate(method, drawn(firms=30)[0], formula, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "design", "options"),
    [
        ("olley-pakes", {"firms": 150}, {"draws": 30}),
        ("acf", {"firms": 150, "timing": "sluggish"}, {"draws": 30, "degree": 1}),
        ("blundell-bond", {"firms": 1500, "timing": "sluggish", "firm_effects": 0.1}, {"collapse": True, "gmm": True}),
    ],
)
def test_standard_errors_are_the_spread_of_the_estimates(method, design, options):
    samples = (drawn(seed, **design) for seed in range(60))
    errors = pd.DataFrame(
        [standardised(evoind.estimate(method, d, INPUTS, **options), truths) for d, truths in samples]
    )
    print(method, errors.mean().round(2).tolist(), errors.std().round(2).tolist(), (abs(errors) < 1.96).mean().tolist())
    assert errors.std().to_numpy() == pytest.approx(1, abs=0.3)
    assert abs(errors.mean()).max() < 0.5


def test_least_squares_refuses_repeated_firm_periods():
    rows = {"firm": [1, 1, 2, 2, 2], "period": [1, 2, 1, 2, 2], "y": [1.0, 2, 3, 5, 4], "x": [1.0, 3, 2, 6, 5]}
    with pytest.raises(evoind.InputError, match="same firm and period"):
        evoind.estimate("production", rows, "log(y) ~ log(x)")
