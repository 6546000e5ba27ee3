import pytest

import evoind


@pytest.mark.slow
def test_other_markets_pass_their_control_and_rivals_understate_by_their_response():
    found = evoind.validate("merger-retrospective", rungs=["textbook"], replicates=1000, workers=1)
    clean = found.scores.set_index("estimator").loc["other-markets"]
    assert clean["scored"] == 1000
    assert abs(clean["bias"]) < 3 * clean["bias_mcse"]
    assert 0.92 <= clean["coverage"] <= 0.98

    by_estimator = found.estimates.set_index(["estimator", "replicate"]).sort_index()
    fits, response = by_estimator.loc["rivals"], by_estimator.loc["rivals-response", "truth"]
    errors = fits["estimate"] - fits["truth"]
    assert errors.mean() < -10 * errors.sem()
    left = fits["estimate"] - ((1 + fits["truth"]) / (1 + response) - 1)
    assert abs(left.mean()) < 3 * left.sem()
