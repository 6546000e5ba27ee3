import numpy as np
import pytest

import evoind


@pytest.mark.slow
def test_the_cloglog_passes_its_control(tmp_path):
    found = evoind.validate(
        "innovation-hazard", tmp_path / "out", rungs=["textbook"], estimators=["cloglog"], workers=1
    )
    for name, truth in {"slope": 1, "log_opportunity": np.log(0.0004)}.items():
        fits = found.estimates[found.estimates["estimand"] == name]
        errors = fits["estimate"] - truth
        assert errors.count() == 1000
        assert abs(errors.mean()) < 3 * errors.sem()
        assert 0.92 <= (abs(errors) < 1.96 * fits["std_error"]).mean() <= 0.98
