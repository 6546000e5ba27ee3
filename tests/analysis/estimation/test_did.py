import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS

import evoind
from evoind import InputError


def trial(start=lambda firm: np.where(firm < 15, 5, 99), trend=0.0, noise=1.0):
    """The effect is 1 in the first period of treatment, and grows by 1 in each."""
    random = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(30), range(9)], names=["firm", "period"]).to_frame(index=False)
    since = data["period"] - start(data["firm"])
    level = data["firm"] + np.sin(data["period"]) + trend * data["period"] * (data["firm"] < 15)
    y = level + (since + 1).clip(lower=0) + noise * random.normal(size=270)
    return data.assign(since=since, on=1 * (since >= 0), x=random.normal(size=270), y=y)


def did(data, formula="y ~ 1", treatment="on", **options):
    return evoind.estimate("did", data, formula, treatment=treatment, **options)


def test_it_is_the_difference_of_two_differences():
    data = trial()
    means = data.groupby([data["firm"] < 15, data["period"] >= 5])["y"].mean().to_numpy()
    found = did(data, treatment="firm < 15 and period >= 5")
    assert found.estimates.to_dict() == pytest.approx({"effect": means @ [1, -1, -1, 1]})
    assert found.warnings == []


def test_estimate_event_study_and_test_equal_linearmodels():
    data = trial().sample(frac=0.9, random_state=0)
    found, indexed = did(data, "y ~ x", window=3, small_sample=False), data.set_index(["firm", "period"]).sort_index()

    def peer(terms):
        model = PanelOLS(indexed["y"], terms.assign(x=indexed["x"]), entity_effects=True, time_effects=True)
        return model.fit(cov_type="clustered", cluster_entity=True, debiased=False, auto_df=False, count_effects=False)

    theirs = peer(indexed[["on"]])
    assert found.estimates["effect"] == pytest.approx(theirs.params["on"])
    assert found.std_errors["effect"] == pytest.approx(theirs.std_errors["on"])
    since, times = indexed["since"].where(indexed["since"] > -50).clip(-3, 3), [-3, -2, 0, 1, 2, 3]
    theirs = peer(pd.DataFrame({str(time): 1.0 * (since == time) for time in times}))
    study = found.tables["event_study"]
    assert study.loc[-1, "estimate"] == 0
    assert study.loc[times, "estimate"].tolist() == pytest.approx(theirs.params.tolist()[:6])
    assert study.loc[times, "std_error"].tolist() == pytest.approx(theirs.std_errors.tolist()[:6])
    assert 2 * found.diagnostics.loc["earlier_trends", "statistic"] == pytest.approx(
        theirs.wald_test(np.eye(7)[:2]).stat
    )


def test_an_earlier_trend_is_found():
    assert did(trial(trend=0.5)).diagnostics.loc["earlier_trends", "p_value"] < 0.01


def test_staggered_adoption_gets_the_wrong_sign_and_says_so():
    found = did(trial(lambda firm: np.where(firm < 15, 1, 5), noise=0.01))
    assert found.estimates["effect"] < 0
    assert "staggered" in found.warnings[0]
    assert "60 of 180 treated rows have a negative weight" in found.warnings[0]


def test_a_gap_at_the_date_is_not_staggering():
    found = did(trial().drop(index=5))
    assert found.warnings == []
    assert any("gaps in time" in note for note in found.notes)


def test_doubts_are_named():
    assert "only 2 treated clusters" in did(trial(), treatment="firm < 2 and period >= 5").warnings[0]
    passing = did(trial(), treatment="on and period < 7")
    assert "leave the treatment" in passing.warnings[0]
    assert passing.tables == {}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treatment": "period >= 5"}, "cannot be told from the fixed effects"),
        ({"treatment": "firm < 15"}, "cannot be told from the fixed effects"),
        ({"formula": "y ~ on"}, "Leave the treatment itself out"),
        ({"treatment": "x"}, "neither 0 nor 1 in rows 1, 2"),
        ({"formula": "firm ~ 1"}, "never varies"),
        ({"unit": "on"}, "same on and period"),
    ],
)
def test_what_has_no_answer_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        did(trial(), **options)


def test_each_end_of_the_window_takes_in_the_periods_beyond():
    study = did(trial(noise=0.0), window=2).tables["event_study"]
    assert study.estimate.to_dict() == pytest.approx({-2: 0, -1: 0, 0: 1, 1: 2, 2: 3.5}, abs=1e-9)
