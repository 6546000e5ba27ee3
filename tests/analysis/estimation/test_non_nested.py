import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.diagnostic import compare_j

import evoind


def sample(seed=0, count=200, weights=(0.5, 0.3)):
    rng = np.random.default_rng(seed)
    x, z, w, noise = rng.normal(size=(4, count))
    return pd.DataFrame({"x": x, "z": z, "w": w, "q": 9 + weights[0] * x + weights[1] * z + noise})


def compared(data, formula, rival, **options):
    return evoind.estimate("non-nested", data, formula, rival=rival, **options)


@pytest.mark.filterwarnings("ignore:compare_j:FutureWarning")
def test_the_j_and_p_tests_equal_statsmodels():
    data = sample()
    found = compared(data, "q ~ 1 + x", "q ~ 1 + z + w", cov="classical").diagnostics
    first, rival = smf.ols("q ~ x", data).fit(), smf.ols("q ~ z + w", data).fit()
    for name, peer in (("first", compare_j(rival, first)), ("rival", compare_j(first, rival))):
        for test in "jp":
            assert found.loc[f"{test}:{name}", ["statistic", "p_value"]].tolist() == pytest.approx([peer[0], peer[1]])


def test_vuong_counts_the_jacobian_and_the_extended_p_test_is_the_textbooks():
    data = sample()
    found = compared(data, "q ~ 1 + x", "log(q) ~ 1 + z + w", small_sample=False).diagnostics.statistic
    level, log = smf.ols("q ~ x", data).fit(), smf.ols("np.log(q) ~ z + w", data).fit()
    ratios = stats.norm.logpdf(data.q, level.fittedvalues, level.resid.std(ddof=0))
    ratios -= stats.lognorm.logpdf(data.q, log.resid.std(ddof=0), scale=np.exp(log.fittedvalues))
    for key, credit in (("vuong", 0), ("vuong_aic", 1), ("vuong_bic", np.log(200) / 2)):
        assert found[key] == pytest.approx((ratios.sum() + credit) / (ratios.std() * np.sqrt(200)))
    data["a"], data["b"] = log.fittedvalues - np.log(level.fittedvalues), level.fittedvalues - np.exp(log.fittedvalues)
    assert found["p:first"] == pytest.approx(smf.ols("q ~ x + a", data).fit(cov_type="HC0").tvalues["a"])
    assert found["p:rival"] == pytest.approx(smf.ols("np.log(q) ~ z + w + b", data).fit(cov_type="HC0").tvalues["b"])


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_swapping_the_equations_turns_the_sign_whatever_the_units(seed, unit):
    data = sample(seed)
    one = compared(data, "q ~ 1 + x", "log(q) ~ 1 + z").diagnostics.statistic
    other = compared(data.assign(q=unit * data.q), "log(q) ~ 1 + z", "q ~ 1 + x").diagnostics.statistic
    assert [one["vuong"], one["p:first"]] == pytest.approx([-other["vuong"], other["p:rival"]])


def test_both_use_the_same_rows_and_absorbed_effects_equal_dummies():
    data = sample().assign(group=np.arange(200) % 7)
    data.loc[:9, "z"] = np.nan
    absorbed = compared(data, "q ~ x", "log(q) ~ z", absorb="group")
    dummies = compared(data.dropna(), "q ~ 1 + x + C(group)", "log(q) ~ 1 + z + C(group)")
    assert absorbed.dropped == {"unfit for the rival equation": 10}
    assert absorbed.diagnostics.statistic.tolist() == pytest.approx(dummies.diagnostics.statistic.tolist())


def test_a_fitted_value_with_no_log_costs_only_its_own_test():
    data = sample().eval("q = exp(1.5 * x + 0.1 * w)")
    result = compared(data, "q ~ 1 + x", "log(q) ~ 1 + x")
    assert result.selected == ["rival"] and "p:rival" in result.diagnostics.index
    assert "first equation has no P test" in result.warnings[0]


@pytest.mark.parametrize(
    ("rival", "words"),
    [("q ~ 1 + x + z", "contains the other"), ("w ~ 1 + z", "one column"), ("q ~ 1 + [z ~ w]", "no instruments")],
)
def test_equations_that_cannot_be_compared_are_refused(rival, words):
    with pytest.raises(evoind.InputError, match=words):
        compared(sample(), "q ~ 1 + x", rival)


@pytest.mark.slow
def test_vuong_holds_its_size_between_equally_wrong_equations_and_has_power():
    def rejections(weights, count):
        fits = (compared(sample(seed, 500, weights), "q ~ 1 + x", "q ~ 1 + z") for seed in range(count))
        return np.mean([len(fit.selected) == 1 for fit in fits])

    assert rejections((0.7, 0.7), 2000) == pytest.approx(0.05, abs=0.015)
    assert rejections((0.7, 0.4), 200) > 0.9
