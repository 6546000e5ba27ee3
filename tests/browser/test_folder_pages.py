import pytest
import small_studies
from commands import write
from pages import MARKUP, NAME, drawn, pick, press, type_in

import evoind

pytestmark = pytest.mark.browser


def test_a_sweep_is_browsed_and_one_of_its_runs_watched(serving, visit, leave, expect, assert_sound, tmp_path):
    group = {"count": 1, "innovation_rd": 0.02, "imitation_rd": 0.02, "markup_weight": 0.5}
    scenario = {"extends": "standard", "description": MARKUP, "run.periods": 12, "firms": {NAME: group}}
    swept = {"demand.growth": [0.0, 0.02], f"firms.{NAME}.markup_weight": [0.1, 0.9]}
    results = evoind.sweep(scenario, tmp_path / "out", parameters=swept, replicates=3, record="industry", workers=1)
    with serving(results.path) as server:
        page = visit(server.url)
        expect(page.locator(".heading")).to_contain_text(f"{MARKUP}. 12 runs: 4 points with 3 replicates each.")
        expect(page.locator("img.picture")).to_have_count(3)
        response = page.get_by_alt_text("Response")
        for label, option in (("Outcome", f"Share of {NAME}"), ("And against", f"firms.{NAME}.markup_weight")):
            before = response.get_attribute("src")
            pick(page, label, option)
            expect(response).not_to_have_attribute("src", before)
        type_in(page, "Run", "12")
        expect(page.locator(".folder .message").first).to_have_text("The run must be a whole number from 0 to 11.")
        pick(page, "Point", "2: 0.02, 0.1")
        expect(page.get_by_role("heading", name="Run 6")).to_be_visible()
        type_in(page, "Run", "7")
        expect(page.get_by_role("heading", name="Run 7")).to_be_visible()
        price = page.locator("tr", has=page.locator('td:text-is("price")')).locator("td").last
        expect(price).to_have_text(f"{results.runs['price'][7]:.4g}")
        assert_sound(page)

        press(page, "Watch this run")
        expect(page.locator(".clock")).to_have_text("Quarter 12 of 12", timeout=600_000)
        stored = list(results.industry.query("run == 7")["price"])
        assert drawn(page, "Prices", "Industry", 13)[1:] == pytest.approx(stored, rel=1e-5)
        press(page, "Results")
        expect(page.get_by_role("heading", name="Run 7")).to_be_visible()
        leave(page)


def test_a_plain_run_is_browsed_and_its_report_runs_no_script(serving, visit, leave, expect, tmp_path):
    results = evoind.run("standard", tmp_path / "out", replicates=5, record="summary", workers=1)
    write(results.path / "report.html", "<p>Planted</p>")
    with serving(results.path) as server:
        page = visit(server.url)
        expect(page.get_by_alt_text("Distribution")).to_be_visible()
        expect(page.locator(".folder .message")).to_contain_text("only final outcomes")
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Open the report").click()
        expect(opened.value.locator("p")).to_have_text("Planted")
        assert page.request.get(opened.value.url).headers["content-security-policy"].startswith("sandbox;")
        leave(page)


def test_a_study_is_browsed(serving, visit, leave, expect, assert_sound, tmp_path):
    ols = f'[estimators."{NAME}"]\nmethod = "ols"\nformula = "log(quantity) ~ 1 + log(price)"\n'
    study = write(tmp_path / "study.toml", small_studies.TEXT + ols + 'aims = { elasticity = "log(price)" }\n')
    found = evoind.validate(study, tmp_path / "out", workers=1)
    with serving(found.path) as server:
        page = visit(server.url)
        expect(page.locator(".finding")).to_contain_text(found.summary[0])
        pick(page, "Estimator", NAME)
        table = page.locator(".card", has=page.get_by_role("heading", name=f"{NAME}: elasticity"))
        verdicts = found.scores[found.scores["estimator"] == NAME]["verdict"]
        expect(table.locator("td:nth-child(2)")).to_have_text(list(verdicts))
        expect(page.locator("img.picture")).to_have_count(2)
        assert_sound(page)
        leave(page)
