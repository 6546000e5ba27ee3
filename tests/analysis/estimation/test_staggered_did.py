"""did --staggered, against pyfixest, dummy-variable regressions and designs whose effects are known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import evoind
from evoind import InputError

DATES = (3, 5, 8, 99)
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")  # in pyfixest


def trial(seed=0, dates=DATES, firms=60, noise=1.0, growth=1.0):
    """Shocks persist, and the effect is larger for later dates and grows with time."""
    random = np.random.default_rng(seed)
    firm, period = np.indices((firms, 10)).reshape(2, -1)
    start = np.array(dates)[firm % len(dates)]
    on, x = period >= start, random.normal(size=len(firm)) + 0.1 * period * (firm % 3)
    true = on * (1 + growth * (period - start + start / 4))
    shocks = 0.5 * random.normal(size=(firms, 10)).cumsum(axis=1).ravel()
    y = firm % 7 + np.sin(period) + 0.5 * x + true + noise * shocks
    columns = {"firm": firm, "period": period, "on": 1 * on, "x": x, "y": y, "true": true, "region": firm // 5}
    return pd.DataFrame(
        columns | {"since": np.where(start < 99, period - start, np.nan), "size": random.uniform(1, 4, len(y))}
    )


def did(data, formula="y ~ x", treatment="on", **options):
    return evoind.estimate("did", data, formula, treatment=treatment, staggered=True, **options)


@pytest.mark.parametrize("staggered", [True, False])
@pytest.mark.parametrize(("formula", "warns"), [("y ~ lag(y)", True), ("y ~ lag(x)", False), ("diff(y) ~ x", False)])
def test_a_lagged_outcome_among_the_controls_is_warned_of(formula, warns, staggered):
    fit = evoind.estimate("did", trial(), formula, treatment="on", staggered=staggered)
    assert any("only that within one period" in warning for warning in fit.warnings) == warns


@pytest.mark.parametrize("staggered", [True, False])
def test_an_empty_date_for_the_never_treated_gets_a_mend_that_works(staggered):
    def fit(treatment, dates=DATES):
        data = trial(dates=dates).eval("adopted = period - since")
        return evoind.estimate("did", data, "y ~ x", treatment=treatment, staggered=staggered)

    assert any("empty date means never treated" in warning for warning in fit("period >= adopted").warnings)
    with pytest.raises(InputError, match="empty date means never treated"):
        fit("period >= adopted", dates=(5, 99))
    mended = fit("adopted != '' and period >= adopted")
    assert mended.estimates.equals(fit("on").estimates) and "empty date" not in " ".join(mended.warnings)


def assert_equals_pyfixest(data, controls, weights, cluster):
    import pyfixest

    data = data.assign(time=data["since"].clip(-3, 3).fillna(-99)).reset_index(drop=True)
    ours = did(data, f"y ~ {controls}", weights=weights, cluster=cluster, window=3, small_sample=False)
    first = f"~ {controls.replace('1', '0')} | firm + period"
    mean, study = (
        pyfixest.did2s(data.copy(), "y", first, second, "on", cluster, weights)
        for second in ("~ i(on, ref=False)", "~ i(time, ref=-99.0)")
    )
    # Its fixed effects are iterated to about six digits.
    assert [ours.estimates["effect"], ours.std_errors["effect"]] == pytest.approx([*mean.coef(), *mean.se()], rel=1e-5)
    assert ours.tables["event_study"]["estimate"].tolist() == pytest.approx(study.coef().tolist(), abs=1e-5)
    assert ours.tables["event_study"]["std_error"].tolist() == pytest.approx(study.se().tolist(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "size"])
@pytest.mark.parametrize("controls", ["1", "x"])
@pytest.mark.parametrize("balanced", [True, False])
def test_it_equals_pyfixest(balanced, controls, weights):
    data = trial()
    if not balanced:  # with the periods that date each treatment, and two untreated rows for each firm
        data = data[(np.random.default_rng(1).random(len(data)) < 0.7) | (data["period"] < 2) | (data["since"] == 0)]
    assert_equals_pyfixest(data, controls, weights, "firm" if balanced else "region")


@pytest.mark.parametrize("weights", [None, "size"])
def test_without_noise_it_is_the_mean_true_effect(weights):
    data = trial(noise=0).sample(frac=0.9, random_state=0)
    found, treated = did(data, weights=weights), data.query("on == 1")
    truth = np.average(treated["true"], weights=treated[weights] if weights else None)
    assert found.estimates.to_dict() == pytest.approx({"x": 0.5, "effect": truth})
    assert found.warnings == []


def test_the_event_study_has_each_horizons_mean_effect():
    data = trial(noise=0)
    expected = data.groupby(data["since"].clip(-2, 2))["true"].mean()
    study = did(data, window=2).tables["event_study"]
    assert study["estimate"].to_dict() == pytest.approx(expected.to_dict(), abs=1e-9)
    assert study["clusters"].tolist() == [45, 45, 45, 45, 30]


def test_with_one_date_it_is_plain_did():
    data = trial(dates=(5, 99))
    plain, found = evoind.estimate("did", data, "y ~ 1", treatment="on"), did(data, "y ~ 1")
    assert found.to_frame().to_numpy() == pytest.approx(plain.to_frame().to_numpy())
    assert found.diagnostics.p_value.tolist() == pytest.approx(plain.diagnostics.p_value.tolist(), rel=0.02)


def test_further_effects_controls_and_the_test_equal_a_regression_on_dummies():
    data = trial().sample(frac=0.95, random_state=0).eval("side = firm % 3")
    data = data.assign(**{f"lead{k}": 1 * (data["since"] == -k) for k in (1, 2)})
    found = did(data, absorb="side:period", weights="size", window=3, small_sample=False)
    before, after = data.query("on == 0"), data.query("on == 1")

    def peer(leads):
        cells = "C((side * 10 + period) * (period > 0))"  # of full rank, since the peer's pseudo-inverse is not safe
        model = smf.wls(f"y ~ x + C(firm) + {cells} {leads}", before, weights=before["size"])
        return model.fit(cov_type="cluster", cov_kwds={"groups": before["firm"], "use_correction": False})

    first = peer("")
    assert found.estimates["effect"] == pytest.approx(np.average(after.y - first.predict(after), weights=after["size"]))
    assert [found.estimates["x"], found.std_errors["x"]] == pytest.approx([first.params["x"], first.bse["x"]])
    theirs = peer("+ lead1 + lead2").wald_test("lead1, lead2", scalar=True, use_f=True).statistic
    assert found.diagnostics.statistic["earlier_trends"] == pytest.approx(theirs)


def test_units_and_the_order_of_rows_change_nothing():
    data = trial()
    other = data.eval("y = 1e9 * (y + 1000) \n x = x / 1e7 \n size = size / 1e12").sample(frac=1, random_state=0)
    found, again = did(data, weights="size"), did(other, weights="size")
    assert again.to_frame().statistic.tolist() == pytest.approx(found.to_frame().statistic.tolist())
    assert again.diagnostics.statistic.tolist() == pytest.approx(found.diagnostics.statistic.tolist())


@pytest.mark.parametrize(
    ("data", "lost", "reason"),
    [
        (trial(dates=(0, 3, 5, 99), noise=0), "firm % 4 == 0", "of a unit never seen untreated"),
        (trial(dates=(3, 5, 8), noise=0), "period >= 8", "in a period with no untreated row"),
        # Before its treatment, firm 0 shares no period with another.
        (trial(noise=0).query("period > 2 and firm % 4 > 0 or firm == 0"), "firm == 0 and on == 1", "with fixed eff"),
    ],
)
def test_rows_that_cannot_be_imputed_are_named(data, lost, reason):
    found, lost = did(data), data.eval(lost)
    assert found.estimates["effect"] == pytest.approx(data[~lost].query("on == 1")["true"].mean())
    assert f"leaves out {lost.sum()} treated rows {reason}" in found.warnings[0]
    assert found.observations + sum(found.dropped.values()) == len(data)


def test_a_unit_seen_once_before_its_treatment_counts():
    data = trial(dates=(1, 99), noise=0)
    assert did(data).estimates["effect"] == pytest.approx(data.query("on == 1")["true"].mean())


def test_doubts_are_named():
    data = trial()
    passing = did(data, treatment="on and period < 9")
    assert "leave the treatment" in passing.warnings[0]
    assert passing.tables == {}
    assert "only 1 treated cluster," in did(data, weights="1 + 1000 * (firm == 0)").warnings[0]
    assert "only 2 untreated clusters" in did(data.query("firm % 4 == 0 or firm in (3, 7)")).warnings[1]
    assert "collinear with the other terms: region" in did(data, "y ~ x + region").warnings[0]
    gappy = data.assign(size=data["size"].mask(data.index < 2, 0).mask(data.index == 15))
    assert did(gappy, weights="size").dropped == {"missing weight": 1, "zero weight": 2}
    lone = did(data.query("firm == 0 or firm % 4 > 0"), window=9).tables["event_study"]
    assert lone["std_error"].isna().tolist() == (lone.index > 4).tolist()


def test_plain_did_points_to_the_flag():
    for treatment in ("on", "on and period < 9"):
        assert "Use --staggered" in evoind.estimate("did", trial(), "y ~ x", treatment=treatment).warnings[0]
    with pytest.raises(InputError, match="needs --staggered"):
        evoind.estimate("did", trial(), "y ~ x", treatment="on", weights="size")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treatment": "period >= 5"}, "cannot be told from the fixed effects"),
        ({"treatment": "firm < 15"}, "cannot be told from the fixed effects"),
        ({"treatment": "firm < 0"}, "No usable row is treated"),
        ({"formula": "y ~ on"}, "do not give the effect of on"),
        ({"formula": "firm ~ 1"}, "never varies"),
        ({"weights": "x"}, "negative or infinite"),
        ({"cov": "robust"}, "must be clustered by unit"),
        ({"cluster": "period"}, "must be clustered by unit"),
    ],
)
def test_what_has_no_answer_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        did(trial(), **options)


@pytest.mark.slow
def test_the_interval_covers_and_the_test_has_its_size():
    fits = [did(trial(seed, growth=0), weights="size") for seed in range(300)]
    covered = [fit.intervals().eval("low < 1 < high")["effect"] for fit in fits]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)
    assert np.mean([fit.diagnostics.p_value["earlier_trends"] < 0.05 for fit in fits]) == pytest.approx(0.05, abs=0.035)
    drifting = trial().eval("y = y + 0.5 * period * (firm % 4 < 3)")
    assert did(drifting).diagnostics.p_value["earlier_trends"] < 0.001
