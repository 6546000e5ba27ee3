import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS, BetweenOLS, FirstDifferenceOLS, PanelOLS, PooledOLS, RandomEffects

import evoind
from evoind import InputError

FORMULA = "y ~ 1 + x + w"
MODELS = ["pooled", "within", "between", "first-differences", "random-effects", "mundlak"]


def firms(seed=0, count=40, periods=6, related=1.0, ragged=True):
    random = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([range(count), range(periods)], names=["firm", "period"]).to_frame(index=False)
    effect, (w, z, shock, noise) = random.normal(size=count)[data["firm"]], random.normal(size=(4, len(data)))
    x = z + shock + related * effect + random.normal(size=count)[data["firm"]]
    data = data.assign(x=x, w=w, z=z, fixed=data["firm"] % 3, y=1 + 2 * x - w + effect + noise)
    return data[data["period"] < random.integers(3, periods + 1, count)[data["firm"]]] if ragged else data


def fit(data, formula=FORMULA, **options):
    return evoind.estimate("panel", data, formula, **options)


@pytest.mark.parametrize(
    ("model", "estimates", "errors"),
    [
        ("pooled", [-42.714370, 0.11556220, 0.2306785], [9.511676, 0.00583571, 0.0254758]),
        ("within", [0.11012380, 0.3100653], [0.01185669, 0.0173545]),
        ("between", [-8.527114, 0.13464610, 0.03203147], [47.515310, 0.02874546, 0.19093780]),
        ("random-effects", [-57.83441, 0.10978120, 0.30811300], [28.89894, 0.01049266, 0.01718047]),
    ],
)
def test_grunfeld(shared_data, model, estimates, errors):
    found = fit(shared_data("grunfeld.csv"), "inv ~ 1 + value + capital", model=model, time="year", cov="classical")
    assert found.estimates.tolist() == pytest.approx(estimates, rel=5e-7)
    assert found.std_errors.tolist() == pytest.approx(errors, rel=5e-7)
    if model != "between":
        assert found.diagnostics.loc["hausman", "statistic"] == pytest.approx(2.330367, abs=5e-7)


@pytest.mark.parametrize(
    ("model", "peer"),
    [
        ("pooled", lambda y, x: PooledOLS(y, x.assign(Intercept=1.0))),
        ("within", lambda y, x: PanelOLS(y, x, entity_effects=True)),
        ("between", lambda y, x: BetweenOLS(y, x.assign(Intercept=1.0))),
        ("first-differences", FirstDifferenceOLS),
        ("random-effects", lambda y, x: RandomEffects(y, x.assign(Intercept=1.0))),
    ],
)
def test_an_unbalanced_panel_equals_linearmodels(model, peer):
    data = firms()
    indexed = data.set_index(["firm", "period"])
    peer = peer(indexed["y"], indexed[["x", "w"]])
    clustered = {"cov_type": "robust"} if model == "between" else {"cov_type": "clustered", "cluster_entity": True}
    for options, theirs in (
        ({"cov": "classical"}, peer.fit()),
        ({"small_sample": False}, peer.fit(**clustered, debiased=False)),
    ):
        found = fit(data.sample(frac=1, random_state=1), model=model, **options)
        assert found.estimates.to_dict() == pytest.approx(theirs.params.to_dict(), rel=1e-8)
        assert found.std_errors.to_dict() == pytest.approx(theirs.std_errors.to_dict(), rel=1e-8)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 10_000), st.sampled_from([FORMULA, FORMULA + " + C(period)", "y ~ 1 + w + [x ~ z]"]))
def test_mundlak_gives_the_within_slopes(seed, formula):
    within, mundlak = (fit(firms(seed), formula, model=model).estimates for model in ("within", "mundlak"))
    assert mundlak[within.index].tolist() == pytest.approx(within.tolist(), rel=1e-7)


def test_instruments_within_equal_a_peer_with_dummies():
    data = firms()
    peer = IV2SLS.from_formula("y ~ 1 + C(firm) + w + [x ~ z]", data).fit(cov_type="unadjusted", debiased=True)
    found = fit(data, "y ~ w + [x ~ z]", cov="classical")
    assert (found.estimates["x"], found.std_errors["x"]) == pytest.approx((peer.params["x"], peer.std_errors["x"]))


def test_breusch_pagan_by_hand():
    data = firms(ragged=False)
    terms = np.column_stack([np.ones(240), data[["x", "w"]]])
    residuals = (data["y"] - terms @ np.linalg.lstsq(terms, data["y"])[0]).to_numpy().reshape(40, 6)
    expected = 240 / (2 * 5) * ((residuals.sum(axis=1) ** 2).sum() / (residuals**2).sum() - 1) ** 2
    assert fit(data, model="pooled").diagnostics.loc["breusch_pagan", "statistic"] == pytest.approx(expected)


def test_period_dummies_add_no_restriction_to_mundlaks_test():
    found = fit(firms(count=200, ragged=False), FORMULA + " + C(period)").diagnostics
    assert found.loc["mundlak", "distribution"] == "F(2, 198)"
    assert found.loc["mundlak", "p_value"] < 0.001


@pytest.mark.slow
def test_mundlaks_test_holds_its_size():
    p = [fit(firms(seed, 100, related=0)).diagnostics.loc["mundlak", "p_value"] for seed in range(500)]
    assert 0.025 < np.mean(np.array(p) < 0.05) < 0.08


def test_the_long_run_is_the_sum_of_the_lags():
    data = firms(periods=9)
    found = fit(data, "y ~ x + lag(x) + lag(x, 2) + w")
    summed = found.derive("x + lag(x) + lag(x, 2)")
    assert found.derived.index.tolist() == ["long_run[x]"]
    assert found.derived.iloc[0].tolist() == pytest.approx(summed.iloc[0].tolist())
    assert found.derive("`long_run[x]`").iloc[0].tolist() == pytest.approx(summed.iloc[0].tolist())
    dynamic = fit(data, "y ~ x + lag(y)")
    assert dynamic.derived["estimate"].item() == pytest.approx(dynamic.derive("x / (1 - lag(y))")["estimate"].item())
    assert "Nickell" in dynamic.warnings[0]


def test_no_difference_spans_a_gap():
    data = firms(ragged=False).drop(index=2)
    found = fit(data, model="first-differences")
    assert (found.observations, found.dropped) == (198, {"no usable period before": 41})
    assert any("gaps in time, before row 3" in note for note in found.notes)


@pytest.mark.parametrize("model", MODELS)
def test_repeated_periods_and_a_constant_outcome_are_refused(model):
    data = firms()
    with pytest.raises(InputError, match="same firm and period"):
        fit(pd.concat([data, data.head(1)]), model=model)
    with pytest.raises(InputError, match="y never varies"):
        fit(data.assign(y=0.1), model=model)


@pytest.mark.parametrize("model", ["within", "first-differences"])
def test_what_is_fixed_within_firms_is_named(model):
    found = fit(firms(), FORMULA + " + fixed", model=model)
    assert found.estimates.index.tolist() == ["x", "w"]
    assert found.warnings == ["Left out: fixed does not vary within firms, and cannot be told from their effects."]
    with pytest.raises(InputError, match="fixed does not vary within firms"):
        fit(firms(), "y ~ 1 + fixed", model=model)
    with pytest.raises(InputError, match="fixed never varies within a firm"):
        fit(firms(), "fixed ~ 1 + x", model=model)


def test_options_that_cannot_be_honoured_are_refused():
    with pytest.raises(InputError, match="cannot absorb"):
        fit(firms(), model="random-effects", absorb="period")
    with pytest.raises(InputError, match="one row for each firm"):
        fit(firms(), model="between", cluster="period")
    with pytest.raises(InputError, match="needs a panel"):
        fit(firms().drop(columns="firm"))


def surveys(seed, cohorts=40, size=10):
    """The slope is 1. A firm's own effect is correlated with its x, and so is left in the mean of a small cell."""
    random = np.random.default_rng(seed)
    cell = np.repeat(np.arange(cohorts * 4), size)
    own, noise = random.normal(size=(2, len(cell)))
    x = 0.7 * random.normal(size=cohorts * 4)[cell] + own + cell // 4 / 10
    return pd.DataFrame({"born": cell // 4, "period": cell % 4, "x": x, "y": x + own + noise + cell // 4})


def test_a_pseudo_panel_is_the_within_regression_on_cells_less_their_sampling_variance():
    data = surveys(0)
    cells = data.groupby(["born", "period"])
    x, y = (cells.mean() - cells.mean().groupby("born").transform("mean")).to_numpy().T
    plain = evoind.estimate("pseudo-panel", data, "y ~ x", cohort="born", deaton=False)
    assert plain.estimates["x"] == pytest.approx(x @ y / (x @ x))
    assert "160 of 160 cells have under 100 rows" in plain.warnings[0]
    noise = cells.cov().xs("x", level=2).sum() / 10 * (160 - 41) / 160
    corrected = evoind.estimate("pseudo-panel", data, "y ~ x", cohort="born")
    assert corrected.estimates["x"] == pytest.approx((x @ y - noise["y"]) / (x @ x - noise["x"]))


def test_cohorts_that_move_by_sampling_error_alone_are_refused():
    data = surveys(0)
    data["x"] -= 0.9 * data.groupby(["born", "period"])["x"].transform("mean")
    with pytest.raises(InputError, match="no more over time than sampling error"):
        evoind.estimate("pseudo-panel", data, "y ~ x", cohort="born")


@pytest.mark.slow
def test_deatons_correction_removes_the_bias_and_covers():
    def fits(deaton):
        return pd.DataFrame(
            evoind.estimate("pseudo-panel", surveys(seed), "y ~ x + C(period)", cohort="born", deaton=deaton)
            .to_frame()
            .loc["x"]
            for seed in range(400)
        )

    corrected = fits(True)
    assert fits(False)["estimate"].mean() == pytest.approx(1 + 0.1 / 0.59, abs=0.015)
    assert abs(corrected["estimate"].mean() - 1) < 3 * corrected["estimate"].sem()
    assert 0.92 <= ((corrected["low"] < 1) & (corrected["high"] > 1)).mean() <= 0.98


def test_a_pseudo_panel_says_that_it_pools_runs():
    rows = np.arange(240)
    data = pd.DataFrame({"run": rows % 2, "born": rows % 3, "year": rows % 5, "y": np.cos(rows)})
    data["x"] = data.born * data.year + np.sin(rows)
    for cohort, pooled in (("born", True), ("run + born", False)):
        found = evoind.estimate("pseudo-panel", data, "y ~ x", cohort=cohort, time="year")
        assert ("pools the runs" in " ".join(found.notes)) == pooled
