import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evoind
from analysis.estimation.choice import frame
from evoind_errors import InputError

MODELS = [("probit", "y"), ("ordered", "rank"), ("multinomial", "rank")]


@pytest.fixture(scope="module")
def firms():
    random = np.random.default_rng(0)
    x, z, error = random.normal(size=(3, 600))
    rank = np.digitize(x + 0.3 * z + error, [-0.5, 0.6])
    places = {"firm": np.repeat(np.arange(20), 30), "period": np.tile(np.arange(30), 20)}
    return pd.DataFrame(places | {"x": x, "z": z, "rank": rank, "y": 1 * (rank > 0)})


@pytest.mark.parametrize(("method", "outcome"), [*MODELS, ("fixed-effects-logit", "y")])
def test_scores_are_the_slopes_of_the_likelihood(firms, monkeypatch, method, outcome):
    models, maximise = [], frame.maximise
    monkeypatch.setattr(frame, "maximise", lambda model, *rest: models.append(model) or maximise(model, *rest))
    point = 0.7 * evoind.estimate(method, firms.iloc[7:], f"{outcome} ~ 1 + x + z").estimates.to_numpy()
    slopes = [(models[0](point + move)[0] - models[0](point - move)[0]) / 2e-6 for move in 1e-6 * np.eye(len(point))]
    assert_allclose(models[0](point)[1].T, slopes, atol=1e-7)


@pytest.mark.parametrize(("method", "outcome"), MODELS)
def test_effects_do_not_depend_on_the_origin_or_the_units(firms, method, outcome):
    formula = f"{outcome} ~ 1 + x + z + period + I(period**2)"
    plain = evoind.estimate(method, firms, formula).marginal_effects()
    moved = evoind.estimate(method, firms.assign(period=firms.period + 1990), formula).marginal_effects()
    assert_allclose(moved.std_error, plain.std_error, rtol=1e-3)
    assert_allclose(moved.estimate, plain.estimate, atol=1e-7)
    tiny = evoind.estimate(method, firms.assign(z=1e-15 * firms.z), formula).marginal_effects()
    assert_allclose(tiny.estimate / tiny.std_error, plain.estimate / plain.std_error, rtol=1e-4)


@pytest.mark.parametrize("terms", ["x + I(x > 0)", "I(x > 0)", "x + lag(x)"])
def test_a_forecast_moves_conditions_and_lags(firms, terms):
    found = evoind.estimate("probit", firms, f"y ~ 1 + {terms}", forecast="x = x + 1")
    assert found.derived.estimate["forecast"] == pytest.approx(
        found.predict(firms.assign(x=firms.x + 1)).estimate.mean()
    )


def test_a_root_has_no_marginal_effect_at_zero(firms):
    found = evoind.estimate("probit", firms, "y ~ 1 + x + sqrt(period)")
    with pytest.raises(InputError, match="effect of period is infinite"):
        found.marginal_effects()


def test_lm_uses_the_expected_information(firms):
    # Against constants alone, a multinomial's LM is n times the sum of the squared canonical correlations.
    x, taken = (each - each.mean(axis=0) for each in (firms[["x", "z"]].to_numpy(), np.eye(3)[firms["rank"], 1:]))
    overlap = np.linalg.qr(x)[0].T @ np.linalg.qr(taken)[0]
    found = evoind.estimate("multinomial", firms, "rank ~ 1 + x + z").diagnostics.statistic
    assert found["lm"] == pytest.approx(len(x) * (overlap**2).sum())
    two, binary = (evoind.estimate(name, firms, "y ~ 1 + x + z", restricted="1 + x") for name in ("ordered", "probit"))
    assert two.diagnostics.statistic["lm_restricted"] == pytest.approx(binary.diagnostics.statistic["lm_restricted"])
