import numpy as np
import pytest
from numpy.testing import assert_allclose

from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.likelihood import LikelihoodOptions, likelihood_fit, maximise
from analysis.estimation.core.table import Table
from evoind_errors import InputError

DRAWS = np.random.default_rng(1).gamma(2, size=200)


def fitted(model, start, **options):
    errors = Errors(Table({}, 200), LikelihoodOptions(**options), np.arange(200))
    return likelihood_fit("", ["a", "b"], maximise(model, [start]), np.eye(2), errors, {})


def normal(y):
    def model(values):
        z = (y - values[0]) / np.exp(values[1])
        return -z * z / 2 - values[1], np.column_stack([z / np.exp(values[1]), z * z - 1])

    return model


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_normal_sample_has_its_closed_form_in_any_units(unit):
    y = DRAWS * unit
    fit = fitted(normal(y), [0, np.log(unit)])
    assert fit.converged
    assert_allclose(fit.values, [y.mean(), np.log(y.std())], 1e-7)
    assert_allclose(fit.std_errors, [y.std(), 1] / np.sqrt([200, 400]), 1e-5)


def test_sandwich_and_outer_product():
    assert fitted(normal(DRAWS), [0, 0], cov="robust").std_errors[0] == pytest.approx(DRAWS.std(ddof=1) / 200**0.5)
    scores = normal(DRAWS)([DRAWS.mean(), np.log(DRAWS.std())])[1]
    assert_allclose(
        fitted(normal(DRAWS), [0, 0], cov="outer-product").covariance, np.linalg.inv(scores.T @ scores), 1e-6
    )


def test_a_ridge_is_not_converged():
    def model(values):
        gaps = DRAWS - values.sum()
        return -gaps * gaps / 2, np.column_stack([gaps, gaps])

    fit = fitted(model, [0, 0])
    assert not fit.converged
    assert np.isnan(fit.covariance).all()


def test_the_highest_peak_wins_and_impossible_starts_are_refused():
    def model(values):
        gaps = np.array([-5, -5.1, 5, 5.1, 5.2]) - values[0]
        return -np.log1p(gaps**2), (2 * gaps / (1 + gaps**2))[:, None]

    assert maximise(model, [[-5], [4]]).values[0] == pytest.approx(5, abs=0.1)
    with pytest.raises(InputError, match="every starting point"):
        maximise(model, [[np.inf]])
