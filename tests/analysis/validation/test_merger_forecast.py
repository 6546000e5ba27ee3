import numpy as np
import pytest

import evoind


def test_true_margins_give_the_simulators_own_merger(tmp_path):
    found = evoind.validate(
        "merger-forecast", tmp_path / "out", rungs=["textbook"], estimators=["alm"], replicates=2, workers=1
    )
    assert list(found.scores.scored) == [2, 2, 2]
    assert (found.scores.truth > 0.01).all()
    assert (found.scores.rmse < 1e-8).all()


@pytest.mark.slow
def test_the_rightly_specified_model_is_right(tmp_path):
    scores = evoind.validate(
        "merger-forecast", tmp_path / "out", rungs=["textbook"], estimators=["logit"], replicates=1000, workers=1
    ).scores
    assert list(scores.scored) == [1000] * 3
    assert (scores.bias.abs() < 3 * scores.bias_mcse).all()
    assert list(scores.coverage) == pytest.approx([0.95] * 3, abs=3 * np.sqrt(0.95 * 0.05 / 1000))
