import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evoind
from evoind_errors import InputError

LAGS = "log(emp) ~ lag(log(emp)) + lag(log(emp), 2) + log(wage) + lag(log(wage)) + log(capital)"
COLUMN_B = LAGS + " + log(output) + lag(log(output))"
COLUMN_A2 = LAGS + " + lag(log(capital)) + lag(log(capital), 2) + log(output) + lag(log(output)) + lag(log(output), 2)"


@pytest.fixture
def uk(shared_data):
    firms = pd.read_csv(shared_data("empluk.csv"))
    return lambda formula, **options: evoind.estimate("dynamic-panel", firms, formula, time="year", **options)


def panel(seed, firms=200, periods=6, rho=0.5, missing=0.0, moving_average=0.0, offset=0.0):
    """x answers last period's shock, so it is predetermined. `offset` starts firms away from their own means."""
    random = np.random.default_rng(seed)
    effect, (x, y, last), rows = 0.5 * random.standard_normal(firms), np.zeros((3, firms)), []
    for period in range(-25, periods):
        new = random.standard_normal(firms)
        x = 0.5 * x + 0.3 * effect + 0.3 * last + random.standard_normal(firms)
        y = rho * y + x + effect + new + moving_average * last + offset * effect * (period == 0)
        last = new
        if period >= 0:
            rows.append(np.column_stack([np.arange(firms), np.full(firms, period), x, y]))
    frame = pd.DataFrame(np.vstack(rows), columns=["firm", "period", "x", "y"])
    return frame[random.random(len(frame)) >= missing]


def fit(data, formula="y ~ lag(y) + x", **options):
    return evoind.estimate("dynamic-panel", data, formula, **{"instruments": "lag(y, 2) + lag(x)"} | options)


def test_arellano_and_bond_column_b(uk):
    found = uk(COLUMN_B, gmm=True)
    tests = found.diagnostics
    values = [0.47415060, -0.05296749, -0.51320478, 0.22463981, 0.29272309, 0.60977482, -0.44637259]
    errors = [0.18539845, 0.05174910, 0.14556532, 0.14194951, 0.06262712, 0.15626252, 0.21730203]
    assert found.estimates.tolist() == pytest.approx(values, abs=1e-8)
    assert found.std_errors.tolist() == pytest.approx(errors, abs=1e-8)
    assert tests.statistic[["overidentification", "ar1", "ar2"]].tolist() == pytest.approx(
        [30.11247, -1.53845, -0.2796829], abs=1e-5
    )
    assert (found.observations, tests.distribution["overidentification"]) == (611, "chi2(25)")


def test_arellano_and_bond_column_a2_with_uncorrected_errors(uk):
    found = uk(COLUMN_A2, gmm=True, cov="classical")
    assert found.estimates.iloc[[0, 1, 4, 9]].tolist() == pytest.approx(
        [0.62870890, -0.06518800, 0.27836190, 0.10054264], abs=1e-8
    )
    assert found.std_errors.iloc[[0, 9]].tolist() == pytest.approx([0.09045423, 0.11267458], abs=1e-8)
    assert found.diagnostics.statistic[["overidentification", "ar1", "ar2"]].tolist() == pytest.approx(
        [31.38142, -2.99977, -0.4157541], abs=1e-5
    )
    assert any("far too small" in warning for warning in found.warnings)


def test_blundell_and_bond_system(uk):
    found = uk(
        "log(emp) ~ lag(log(emp)) + log(wage) + lag(log(wage)) + log(capital) + lag(log(capital))",
        instruments="lag(log(emp), 2) + lag(log(wage), 2) + lag(log(capital), 2)",
        system=True,
    )
    assert found.estimates.tolist() == pytest.approx(
        [0.9356054, -0.6309762, 0.4826203, 0.4839299, -0.4243929], abs=1e-7
    )
    errors = [0.02629505, 0.11805353, 0.13688713, 0.05386694, 0.05847881]
    assert found.std_errors.tolist() == pytest.approx(errors, abs=1e-8)
    degrees = found.diagnostics.distribution
    assert (degrees["overidentification"], degrees["difference_in_hansen[levels]"]) == ("chi2(100)", "chi2(21)")


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([2, 3, 9]))
def test_it_is_the_textbook_formula_in_a_shuffled_panel_with_gaps(seed, collapse, max_lag):
    data = panel(seed, firms=60, periods=7, missing=0.15).sample(frac=1, random_state=seed)
    y = data.pivot(index="firm", columns="period", values="y").to_numpy()
    cells = [(t, lag) for t in range(2, 7) for lag in range(2, min(t, max_lag) + 1)]
    h, gram, zx, zy = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1), 0, 0, 0
    for series in y:
        changes, z = np.diff(series), np.zeros((5, len(cells)))
        for place, (t, lag) in enumerate(cells):
            if np.isfinite(series[t - 2 : t + 1]).all():
                z[t - 2, lag - 2 if collapse else place] = np.nan_to_num(series[t - lag])
        gram, zx, zy = gram + z.T @ h @ z, zx + np.nan_to_num(changes[:-1]) @ z, zy + np.nan_to_num(changes[1:]) @ z
    weighted = zx @ np.linalg.pinv(gram)
    data["firm"] = "f" + data.firm.astype(str)
    found = fit(data, "y ~ lag(y)", instruments=None, collapse=collapse, max_lag=max_lag, period_effects=False)
    assert found.estimates.iloc[0] == pytest.approx(weighted @ zy / (weighted @ zx), rel=1e-8)


def test_degrees_of_freedom_follow_rank():
    data = panel(1).assign(twice=lambda frame: 2 * frame.x)
    plain, repeated = fit(data, gmm=True), fit(data, gmm=True, instruments="lag(y, 2) + lag(x) + lag(twice)")
    assert repeated.estimates.tolist() == pytest.approx(plain.estimates.tolist())
    assert repeated.diagnostics.distribution["overidentification"] == "chi2(22)"  # 10 + 14 lags for 2 coefficients


def test_an_outside_instrument_in_brackets():
    data = panel(2, firms=1500).assign(z=lambda frame: frame.x)
    data["x"] += np.random.default_rng(0).standard_normal(len(data))
    data["y"] = data.z + data.firm % 3 + np.random.default_rng(1).standard_normal(len(data))
    assert fit(data, "y ~ lag(y) + x", instruments=None).estimates["x"] < 0.6
    assert fit(data, "y ~ lag(y) + [x ~ z]", instruments=None).estimates["x"] == pytest.approx(1, abs=0.08)


def test_tests_find_what_is_wrong():
    correlated = fit(panel(3, firms=1500, moving_average=0.6), gmm=True).diagnostics.p_value
    assert correlated["ar2"] < 0.001 and correlated["overidentification"] < 0.001
    unsettled = fit(panel(3, firms=1500, offset=-6), gmm=True, system=True).diagnostics.p_value
    assert unsettled["difference_in_hansen[levels]"] < 0.001


def test_warnings_of_weak_and_of_many_instruments():
    assert not fit(panel(4, firms=2000), collapse=True).warnings
    crowded = fit(panel(4, firms=25, periods=8))
    assert fit(panel(4, firms=60), "x ~ lag(x) + lag(x, 2)", instruments="lag(x, 4)").warnings[0].startswith("Weak")
    assert "instruments for 25 firms" in crowded.warnings[0]
    assert "overidentification" not in crowded.diagnostics.index


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(y) + I(firm * 2)", {}, "does not change within firms"),
        ("y ~ lag(y) + I(period * 2)", {}, "do not move I.period"),
        ("y ~ lag(y)", {"max_lag": 1}, "leaves no lag of y"),
        ("y ~ lag(y)", {"cluster": "firm"}, "Leave out --cluster"),
        ("y ~ lag(y)", {"instruments": "x:y"}, "--instruments cannot have"),
        ("y ~ lag(y)", {"instruments": "lag(log(x))"}, "not a finite number in rows"),
        ("y ~ lag(y)", {"instruments": "lag(y, 8)"}, "not identified"),
        ("y ~ lag(y, 5)", {}, "two usable periods"),
        ("y ~ lag(y)", {"unit": []}, "needs a panel"),
        ("y ~ lag(y)", {"system": True, "cov": "classical"}, "no classical errors"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit(panel(5, firms=30), formula, **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"cov": "classical"}, {"gmm": True, "system": True}])
def test_intervals_cover_and_tests_hold_their_size(options):
    fits = [fit(panel(seed, firms=500, missing=0.05), collapse=True, **options) for seed in range(200)]
    errors = np.array([((found.estimates - [0.5, 1.0]) / found.std_errors).to_numpy() for found in fits])
    assert (abs(errors) < 1.96).mean(axis=0) == pytest.approx(0.95, abs=0.045)
    rejected = (pd.concat([found.diagnostics.p_value for found in fits], axis=1) < 0.05).mean(axis=1)
    assert rejected.filter(regex="overid|hansen|ar2").to_numpy() == pytest.approx(0.05, abs=0.045)


@pytest.mark.slow
def test_a_large_panel_fits_in_memory():
    data = panel(6, firms=20_000, periods=15)
    tracemalloc.start()
    found = fit(data, gmm=True, system=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(peak)
    assert peak < 20_000 * 28 * found.diagnostics.statistic["instruments"] * 8 / 2  # half of the dense array alone
    assert found.estimates.tolist() == pytest.approx([0.5, 1.0], abs=0.01)


@pytest.mark.parametrize(
    ("first", "warned"), [("log(emp)", True), ("lag(log(emp))", True), ("lag(log(emp), 2)", False)]
)
def test_the_outcomes_first_lag_is_no_instrument(shared_data, first, warned):
    formula = "log(emp) ~ lag(log(emp))"
    found = evoind.estimate("dynamic-panel", shared_data("empluk.csv"), formula, time="year", instruments=first)
    assert any("no valid instruments" in warning for warning in found.warnings) == warned
