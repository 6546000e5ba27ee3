"""An audit's sentences and page, from small findings that are made by hand."""

from html import escape

import pytest
from pages import MARKUP

from analysis.audit import printing
from analysis.audit.answer import paragraphs
from analysis.audit.page import write_page
from analysis.audit.result import StoredAudit, without_twins
from scenarios.execution.plugins import UserCode


def scores(truth=-1.0, estimate=-1.0, coverage=0.95, fails=False, failure_rate=0.0):
    middles = {"truth": truth, "estimate": estimate}
    ends = {f"{key}_{end}": v + gap for key, v in middles.items() for end, gap in (("low", -0.1), ("high", 0.1))}
    errors = {"bias": estimate - truth, "median_bias": estimate - truth, "rmse": 0.07, "tolerance": 0.1}
    return middles | ends | errors | {"coverage": coverage, "fails": fails, "failure_rate": failure_rate, "twins": 50}


BIASED = scores(truth=-2.0, coverage=0.04, fails=True)


def rung(scored=None, fits=True, lost=0, misfits=(), **strengths):
    """Each strength is (low, estimate, high)."""
    parameters = {
        name: {"meaning": name} | dict(zip(("low", "estimate", "high"), values, strict=True))
        for name, values in ({"response": (0.9, 1.0, 1.1)} | strengths).items()
    }
    about = {"description": "", "fits_data": fits, "reason": "", "p_value": 0.5 if fits else 0.001, "settled": True}
    found = {"parameters": parameters, "scores": {"elasticity": scored or scores()}, "mends": {}}
    return about | found | {"runs": 1000, "lost": lost, "misfits": list(misfits)}


def unsimulated():
    return rung(fits=False, lost=1000) | {"p_value": None, "reason": "all died out.", "parameters": {}, "scores": {}}


def estimand(verdict, audited=(-2.3, -2.0, -1.7), **more):
    own = {"estimate": -1.0, "low": -1.2, "high": -0.8, "reason": "", "warning": "", "verdict": verdict}
    audited = audited and dict(zip(("low", "estimate", "high"), audited, strict=True))
    return own | {"audited": audited, "failing": [], "prior_only": [], "mends": {}} | more


def mend(verdict):
    return estimand(verdict, estimate=-1.9, low=-2.2, high=-1.6, works=verdict == "holds")


def findings(own, rungs, periods=100, **more):
    asked = {"method": "demand", "formula": "q ~ 1 + [p ~ z]", "options": {}, "function": None, "seed": 1}
    twin = {"rows": 100, "markets": 100 // periods, "periods": periods, "products": None}
    found = {"estimands": {"elasticity": own}, "rungs": rungs, "obstacle": "", "notes": [], "warnings": []}
    return asked | found | {"twin": twin, "statistics": []} | more


def answer(*parts, **more):
    return " ".join(paragraphs(findings(*parts, **more)))


SLOW = {"textbook": rung(fits=False), "customer-inertia": rung(BIASED, inertia=(0.4, 0.5, 0.6))}


def test_an_unreliable_estimate_gets_its_cause_its_error_and_its_mend():
    own = estimand("unreliable", mends={"--cov hac": mend("unreliable"), "--inertia": mend("holds")})
    evolving = rung(scores(-2.0, coverage=0.0, fails=True), inertia=(0.4, 0.5, 0.6), utilisation=(0.5, 0.7, 0.99))
    assert paragraphs(findings(own, SLOW | {"evolving": evolving}))[:-1] == [
        "Your elasticity is -1.00 (-1.20 to -0.80). Do not rely on it.",
        "Your data rule out a textbook industry. They look like an industry in which customers adjust slowly: about "
        "50% of orders repeat the last period's. Your data cannot tell whether technology advances, capacity binds or "
        "firms enter and leave, and the verdict is the same either way.",
        "In the industries that fit, this estimator typically gives -1.00 where the truth is -2.00, and its 95% "
        "interval covers the truth 0% to 4% of the time. Allowing for that, the elasticity is -2.00 (-2.30 to -1.70).",
        "Using --inertia mends it, and gives -1.90 (-2.20 to -1.60).",
    ]


@pytest.mark.parametrize(
    ("verdict", "said"),
    [("unreliable", "mends works here: it tried --inertia."), ("overconfident", "to -1.90, but its interval is too")],
)
def test_a_mend_that_falls_short_is_not_recommended(verdict, said):
    text = answer(estimand("unreliable", mends={"--inertia": mend(verdict)}), SLOW)
    assert said in text
    assert "mends it" not in text


def test_an_estimate_that_holds_claims_no_mechanism_and_needs_no_mend():
    rungs = {"textbook": rung(), "customer-inertia": rung(inertia=(0.0, 0.03, 0.1)), "rule-of-thumb": rung(fits=False)}
    text = answer(estimand("holds", mends={"--inertia": mend("holds")}), rungs)
    assert "It holds up" in text
    assert "could come from a textbook industry, and rule out industries with rule-of-thumb pricing." in text
    assert "at most 10% of orders repeat" in text
    assert "look like" not in text
    assert "--inertia" not in text


@pytest.mark.parametrize(
    ("others", "said"),
    [
        ({"customer-inertia": rung(inertia=(0.0, 0.02, 0.08))}, "No one mechanism stands out"),
        ({"entry-and-exit": rung()}, "No one mechanism stands out"),
        (
            {"customer-inertia": rung(inertia=(0.0, 0.02, 0.08), persistence=(0.6, 0.7, 0.8))},
            "look like an industry in which shocks to demand persist.",
        ),
        (
            {"habit-in-logs": rung(inertia=(0.3, 0.4, 0.5)), "persistent-demand": rung(persistence=(0.6, 0.7, 0.8))},
            "in which customers adjust slowly, or one in which shocks to demand persist.",
        ),
    ],
)
def test_only_a_mechanism_of_some_strength_is_claimed(others, said):
    assert said in answer(estimand("holds"), {"textbook": rung(fits=False)} | others)


def test_an_overconfident_estimate_gets_its_coverage():
    text = answer(estimand("overconfident"), {"textbook": rung(scores(coverage=0.7, failure_rate=0.1))})
    assert "its interval is too narrow" in text
    assert "a bias of about 0.00 and a typical error of 0.07, its 95% interval covers the truth 70%" in text
    assert "gives no estimate up to 10% of the time" in text


def test_rungs_that_disagree_are_both_in_the_answer():
    text = answer(estimand("cannot tell", failing=["customer-inertia"]), SLOW | {"textbook": rung()})
    assert "cannot tell whether it can be relied on" in text
    assert "1 of the 2 kinds of industry that fit: those in which customers adjust slowly. There it typically" in text
    assert "here that matters" in text
    assert "the same either way" not in text
    slight = {"textbook": rung(), "customer-inertia": rung(BIASED, inertia=(0.0, 0.02, 0.08))}
    assert "slowly" not in answer(estimand("cannot tell", failing=["customer-inertia"]), slight)


def test_where_no_rung_fits_the_nearest_one_s_tested_misses_are_named():
    def miss(statistic, gap, tested=True):
        return {"statistic": statistic, "gap": gap, "tested": tested}

    rungs = {
        "textbook": rung(fits=False, misfits=[miss("Spread", 9.0)]),
        "evolving": rung(fits=False, misfits=[miss("Kurtosis", 17.0, False), miss("Lagged price", -6.0)]),
    }
    text = answer(estimand("no rung fits", None), rungs)
    assert "can give no verdict" in text
    assert "The nearest, evolving, misses these statistics, in standard deviations: lagged price (by 6.0)." in text


def test_twins_that_move_the_estimate_with_no_cause_give_no_verdict():
    assert "outside your interval" in answer(estimand("no rung fits", None), {"textbook": rung()})


def test_an_estimand_with_no_truth_on_a_rung_is_not_identified():
    text = answer(estimand("not identified", None), {"textbook": rung(), "rule-of-thumb": rung() | {"scores": {}}})
    assert "do not identify it: they fit industries with rule-of-thumb pricing" in text


@pytest.mark.parametrize("verdict", ["weak instruments", "too few rows", "not identified"])
def test_an_obstacle_takes_the_place_of_the_verdict(verdict):
    assert answer(estimand(verdict, None), {}, obstacle="Because.").endswith("can give no verdict on it. Because.")


def test_a_rung_that_could_not_be_simulated_is_not_ruled_out():
    found = findings(estimand("holds"), {"textbook": rung(lost=120), "binding-capacity": unsimulated()})
    text = " ".join(paragraphs(found))
    assert "could not simulate industries with binding capacity" in text
    assert "rule out" not in text
    assert "In textbook industries, 12% of the twins died out" in text
    assert printing.rung_table("elasticity", found)["your data"].tolist() == ["fits", "not simulated"]
    assert "No twin of your market could be" in answer(estimand("no rung fits", None), {"textbook": unsimulated()})


def test_a_range_that_is_the_prior_s_and_a_cross_section_are_said_to_be_so():
    plain = answer(estimand("holds"), {"textbook": rung()})
    bare = answer(estimand("holds", prior_only=["textbook"]), {"textbook": rung()}, periods=1)
    for words in ("only the prior's", "single cross-section", "--time"):
        assert words in bare
        assert words not in plain
    assert plain.count("exclusion") == bare.count("exclusion") == 1


def test_the_main_estimand_leads_and_an_overcharge_is_a_percentage():
    overcharge = estimand("holds", (0.2, 0.25, 0.3), estimate=0.26, low=0.21, high=0.31)
    textbook = rung() | {"scores": {"elasticity": BIASED, "overcharge": scores(0.25, 0.26)}}
    estimands = {"elasticity": estimand("unreliable"), "overcharge": overcharge}
    text = answer(None, {"textbook": textbook}, estimands=estimands)
    assert text.startswith("Your overcharge is 26.0% (21.0% to 31.0%).")
    assert "Your elasticity, -1.00 (-1.20 to -0.80), is not to be relied on; audited, it is -2.00" in text


def test_an_estimate_needs_no_interval_and_a_narrow_one_gets_its_digits():
    rungs = {"textbook": rung(scores(coverage=None))}
    text = answer(estimand("holds", low=None, high=None), rungs)
    assert text.startswith("Your elasticity is -1.00. It holds")
    assert "covers" not in text
    assert "(-1.0004 to -0.9996)" in answer(estimand("holds", low=-1.0004, high=-0.9996), rungs)


@pytest.mark.parametrize("periods", [1, 4])
def test_the_page_keeps_users_text_as_text(periods, tmp_path):
    drawn = {"price": [1.0, 2.0, None, 3.0], "quantity": [3.0, 2.0, 2.0, 1.0]}
    counted, same = [1, 2, 3, 4], [1] * 4
    series = {"market": same, "period": counted} if periods > 1 else {"market": counted, "period": same}
    series |= {"data": drawn, "twins": dict.fromkeys(SLOW, drawn)}
    own = estimand("unreliable", mends={"--inertia": mend("holds") | {"warning": MARKUP}})
    found = findings(own, SLOW | {"evolving": unsimulated()}, periods, series=series, formula=MARKUP, warnings=[MARKUP])
    folder = without_twins(found, UserCode(), tmp_path, False).parent
    page = write_page(StoredAudit(folder, found)).read_text(encoding="utf-8")
    assert page.count(escape(MARKUP)) == 4
    assert "<marquee" not in page
    assert page.count("<img") == 2
    assert page.index("Do not rely on it") < page.index("<img")
