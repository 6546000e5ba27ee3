import numpy as np
import pytest
from scipy import stats

import evoind


def known_bias():
    """Of the survivors' slope: E[e | stays] regressed on size. With debt unseen, the choice's error has variance 2."""
    size = (np.arange(2000) + 0.5) / 1000
    lead = (1.5 * size - 1.2) / 2**0.5
    chance = stats.norm.cdf(lead)
    return np.polyfit(size, 0.2 * 0.6 / 2**0.5 * stats.norm.pdf(lead) / chance, 1, w=chance**0.5)[0]


def errors_of(found, estimator, estimand):
    fits = found.estimates.query("estimator == @estimator and estimand == @estimand")
    return fits["estimate"] - fits["truth"], fits["std_error"]


@pytest.mark.slow
def test_the_correction_passes_its_control(tmp_path):
    asked = {"rungs": ["textbook"], "estimators": ["survivors", "two-step"], "workers": 1}
    found = evoind.validate("survivor-bias", tmp_path / "out", **asked)
    for name in ("size_slope", "mean_productivity"):
        errors, reported = errors_of(found, "two-step", name)
        assert errors.count() == 1000
        assert abs(errors.mean()) < 3 * errors.sem()
        assert 0.92 <= (abs(errors) < 1.96 * reported).mean() <= 0.98
    errors, _ = errors_of(found, "survivors", "size_slope")
    assert known_bias() < -0.04
    assert abs(errors.mean() - known_bias()) < 3 * errors.sem()


@pytest.mark.slow
def test_the_true_slope_is_that_of_the_census(tmp_path):
    asked = {"rungs": ["bankruptcy"], "estimators": ["census"], "replicates": 2, "workers": 1}
    errors, _ = errors_of(evoind.validate("survivor-bias", tmp_path / "out", **asked), "census", "size_slope")
    assert errors.count() == 2
    assert abs(errors).max() < 2e-4
