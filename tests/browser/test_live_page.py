import http.client
import re
from urllib.parse import urlsplit

import pytest
from commands import write
from pages import MARKUP, NAME, drawn, pick, press, slide, type_in

import evoind

pytestmark = pytest.mark.browser

SCENARIO = f"""
extends = "standard"
description = "{MARKUP}"
run = {{ periods = 40, replicates = 1 }}
firms."{NAME}" = {{ count = 1, innovation_rd = 0.02, imitation_rd = 0.02, markup_weight = 0.5 }}
events."{NAME}" = {{ kind = "change", period = 38, key = "demand.noise", value = 0.02 }}
"""


@pytest.fixture(scope="module")
def server(chromium, serving, tmp_path_factory):
    with serving("--scenario", write(tmp_path_factory.mktemp("scenario") / "mine.toml", SCENARIO)) as server:
        yield server


@pytest.fixture
def page(server, visit):
    page = visit(server.url)
    page.locator(".clock").wait_for(timeout=600_000)  # the model may have to compile
    return page


def quarter(page):
    return int(page.locator(".clock").inner_text().split()[1])


def test_step_play_pause_and_reset(page, expect):
    clock, step = page.locator(".clock"), page.get_by_role("button", name="Step")
    for period in (1, 2):
        step.click()
        expect(clock).to_have_text(f"Quarter {period} of 40")
    slide(page, ".speed", 0)
    press(page, "▶")
    expect(clock).not_to_have_text("Quarter 2 of 40")
    press(page, "❚❚")
    expect(step).to_be_enabled()
    page.wait_for_timeout(2500)  # the quarter that was under way may finish
    paused = quarter(page)
    page.wait_for_timeout(2500)
    assert 2 < quarter(page) == paused < 40

    press(page, "▶")
    expect(clock).not_to_have_text(f"Quarter {paused} of 40")
    press(page, "Reset")
    expect(clock).to_have_text("Quarter 0 of 40")
    page.wait_for_timeout(1500)
    assert quarter(page) == 0

    slide(page, ".speed", 1)
    slide(page, ".timeline", 0.9)
    expect(clock).to_have_text("Quarter 36 of 40")
    press(page, "▶")
    expect(page.locator(".top .message")).to_contain_text("The run is over")
    slide(page, ".timeline", 0.5)
    expect(clock).to_have_text("Quarter 20 of 40")
    step.click()
    expect(clock).to_have_text("Quarter 21 of 40")


def test_the_saved_file_gives_the_charts_and_the_mergers_effect(page, expect, assert_sound, tmp_path):
    message = page.locator(".top .message")
    type_in(page, "Replicate", "2")
    expect(message).to_contain_text("replicate 2")
    slide(page, ".timeline", 0.25)
    expect(page.locator(".clock")).to_have_text("Quarter 10 of 40")
    slide(page, '[data-key="technology.frontier_growth"]', 0.75)
    expect(message).to_have_text("Replayed from the start, with technology.frontier_growth = 0.03.")
    press(page, "From now on")
    expect(page.locator(".side")).to_contain_text("becomes an event")
    type_in(page, "demand.growth", "0.025")
    expect(page.locator(".event").last).to_contain_text("demand.growth = 0.025 from quarter 11")
    pick(page, "with", "Firm 5 (imitator)")
    type_in(page, "In quarter", "13")
    type_in(page, "Cost saving", "0.1")
    press(page, "Merge")
    expect(page.locator(".clock")).to_have_text("Quarter 13 of 40")
    slide(page, ".timeline", 0.8)
    expect(page.locator(".effects th")).to_have_text(["", "Q13", "Q16", "Q32"])
    pick(page, "Follow", f"Firm 9 ({NAME})")
    expect(page.locator(".card", has_text="Vintages")).to_contain_text("Firm 9: machines")
    with page.expect_download() as download:
        press(page, "Save scenario")
    assert download.value.suggested_filename == "mine-saved.toml"
    download.value.save_as(file := tmp_path / "saved.toml")

    assert evoind.load_scenario(file).events["merger"].firms == [1, 5]
    found = evoind.counterfactual(file, without="merger", workers=1)
    industry, firms = (table.query("period <= 32") for table in (found.results.industry, found.results.firms))
    for title, line, wanted in (
        ("Prices", "Industry", industry.query("run == 2")["price"]),
        ("Productivity", f"Firm 9 ({NAME})", firms.query("run == 2 and firm == 9")["productivity"]),
        ("Debt", "Industry", 100 * industry.query("run == 2")["debt_ratio"]),
        ("Market shares", "Firm 5 (imitator)", 100 * firms.query("run == 2 and firm == 5")["share"]),
        ("Counterfactual shares", "Firm 5 (imitator)", 100 * firms.query("run == 5 and firm == 5")["share"]),
    ):
        assert drawn(page, title, line, 33)[1:] == pytest.approx(list(wanted), rel=1e-5), title
    assert any(drawn(page, "Vintages", "Machines", 10))
    effects = found.by_replicate.query("replicate == 2 and measure == 'price' and horizon in (1, 4, 20)")["effect"]
    cells = page.locator(".effects tr", has_text="Market price").locator("td")
    expect(cells).to_have_text(["Market price", *(f"{effect:+.2%}" for effect in effects)])

    page.locator('.chart[aria-label="Prices"]').hover()
    expect(page.locator('.chart[aria-label="Prices"]')).to_contain_text(f"Firm 9 ({NAME})")
    expect(page.locator(".side")).to_contain_text(MARKUP)
    expect(page.locator(".event").first).to_contain_text(NAME)
    assert_sound(page)


def test_trouble_is_a_message_and_the_page_lives_on(page, expect):
    message, clock = page.locator(".top .message"), page.locator(".clock")
    type_in(page, "demand.growth", MARKUP)
    expect(message).to_contain_text(f'Nothing was changed. demand.growth = "{MARKUP}" is not allowed')
    expect(page.get_by_role("textbox", name="demand.growth")).to_have_value("0.01")

    pick(page, "Settings", "[production]")
    type_in(page, "production.overhead", "500")
    expect(message).to_contain_text("production.overhead = 500")
    slide(page, ".timeline", 0.5)
    expect(message).to_contain_text("The industry died out")
    type_in(page, "production.overhead", "2.5")
    expect(clock).to_have_text("Quarter 20 of 40")

    pick(page, "Scenario", "textbook-cournot")
    expect(clock).to_have_text("Quarter 0 of 200")
    pick(page, "Settings", "Main settings")
    page.locator('[data-key="pricing.rule"] .v-select').click()
    page.get_by_role("option", name="cartel", exact=True).click()
    expect(message).to_contain_text('pricing.rule = "cartel"')
    pick(page, "Settings", "[demand]")
    page.locator('[data-key="demand.form"] .v-select').click()
    page.get_by_role("option", name="log_linear", exact=True).click()
    type_in(page, "demand.elasticity", "0.5")
    expect(message).to_contain_text("demand.elasticity = 0.5")
    press(page, "Step")
    expect(message).to_contain_text("There is no equilibrium")
    type_in(page, "demand.elasticity", "2")
    expect(clock).to_have_text("Quarter 1 of 200")
    press(page, "Step")
    expect(clock).to_have_text("Quarter 2 of 200")


def test_two_tabs_do_not_share_a_model(page, server, visit, expect):
    type_in(page, "demand.growth", "0.02")
    slide(page, ".timeline", 0.25)
    expect(page.locator(".clock")).to_have_text("Quarter 10 of 40")
    other = visit(server.url)
    press(other, "Step")
    expect(other.locator(".clock")).to_have_text("Quarter 1 of 40")
    expect(other.get_by_role("textbox", name="demand.growth")).to_have_value("0.01")
    press(other, "▶")
    expect(other.locator(".clock")).not_to_have_text("Quarter 1 of 40")
    other.close(run_before_unload=True)  # while it plays
    press(page, "Step")
    expect(page.locator(".clock")).to_have_text("Quarter 11 of 40")


def test_the_server_answers_only_its_own_page_and_fetches_nothing(server):
    def get(path, **headers):
        connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60)
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
        connection.close()
        return response

    page = get("/")
    assert page.getheader("Content-Security-Policy").startswith("default-src 'self'")
    assert re.findall(r'(?:src|href)="(?:https?:)?//[^"]*', page.text) == []
    assert get("/", Host="example.invalid").status == 403
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade |= {"Sec-WebSocket-Key": "A" * 22 + "==", "Origin": "http://example.invalid"}
    assert get("/jupyter/api/kernels/a/channels?session_id=a", **upgrade).status == 403
    assert get("/report.html").status == 404


WATCHER = """
import os, sys

def note(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        with open(os.environ["CALLS"], "a") as file:
            print(event, arguments, file=file)
        raise OSError("The dashboard has no business on the network.")

open(os.environ["CALLS"], "a").close()
sys.addaudithook(note)
"""


def test_a_first_start_says_that_it_compiles_and_calls_no_host(chromium, serving, visit, leave, expect, tmp_path):
    write(tmp_path / "sitecustomize.py", WATCHER)
    calls = tmp_path / "calls"
    with serving(EVOIND_CACHE=str(tmp_path / "cache"), PYTHONPATH=str(tmp_path), CALLS=str(calls)) as server:
        page = visit(server.url)
        expect(page.locator(".waiting")).to_contain_text("Compiling the model")
        assert "Compiling the model" in server.log.read_text()
        assert page.request.get(f"{server.url}_solara/cdn/missing@1/script.js").status == 404
        leave(page)
    assert calls.read_text() == ""
