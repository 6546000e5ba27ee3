"""Chromium, a page that notes whatever goes wrong in it, and the dashboard as a process of its own."""

import importlib.util
import os
import re
import shutil
import signal
from contextlib import contextmanager
from itertools import count
from types import SimpleNamespace

import pytest
from commands import EVOIND, started, wait_for

PATIENCE = 25_000  # milliseconds
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


def require(found, what):
    if not found:
        (pytest.fail if os.environ.get("EVOIND_REQUIRE_BROWSER") else pytest.skip)(f"{what} is not installed")


@pytest.fixture(scope="session")
def expect():
    require(importlib.util.find_spec("playwright"), "Playwright")
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE)
    return expect


@pytest.fixture(scope="module")
def chromium(expect):
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def leave(request):
    """Closes a tab. EVOIND_SCREENSHOTS names a folder for a picture of each as the test left it."""
    name, numbers = re.sub(r"\W+", "-", request.node.name), count()

    def close(page):
        if folder := os.environ.get("EVOIND_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{next(numbers)}.png", full_page=True)
        page.close()

    return close


@pytest.fixture
def visit(chromium, leave):
    """Opens tabs of one browser. The test fails if any logs an error, opens a dialog or calls another place."""
    context, faults = chromium.new_context(viewport={"width": 1400, "height": 900}), []
    context.set_default_timeout(PATIENCE)

    def open_tab(url):
        def only_own(route):
            if route.request.url.startswith(url):
                route.continue_()
            else:
                faults.append(f"request for {route.request.url}")
                route.abort()

        page = context.new_page()
        page.route("**", only_own)
        page.on("websocket", lambda socket: socket.url.startswith("ws" + url[4:]) or faults.append(socket.url))
        page.on("console", lambda entry: entry.type == "error" and faults.append(f"{entry.text} {entry.location}"))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(f"dialog {dialog.message}"), dialog.dismiss()))
        page.goto(url)
        return page

    yield open_tab
    for page in context.pages:
        leave(page)
    context.close()
    assert faults == []


@pytest.fixture(scope="session")
def assert_sound():
    """Every image has loaded, no user's text became an element, and nothing sticks out at the side."""

    def check(page):
        page.wait_for_function("() => [...document.images].every(image => image.complete && image.naturalWidth > 0)")
        assert page.locator("marquee").count() == 0
        for width in (400, 900, 1400):
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth", timeout=20_000)

    return check


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    """A dashboard that must stop cleanly at Ctrl-C, with nothing printed but its own lines, and no file left."""

    @contextmanager
    def serve(*arguments, **variables):
        require(importlib.util.find_spec("solara_assets"), "the dashboard extra")
        folder, log = tmp_path_factory.mktemp("working"), tmp_path_factory.mktemp("log") / "printed"
        # Solara calls home less under pytest than it does for a user.
        environment = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"} | variables
        command = [*EVOIND, "dashboard", "--port", 0, "--no-browser", *arguments]
        with log.open("w") as file, started(command, cwd=folder, env=environment, stdout=file, stderr=file) as process:
            wait_for(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None)
            url = re.search(r"The dashboard is at (http://127\.0\.0\.1:\d+/)", log.read_text())
            assert url, log.read_text()
            yield SimpleNamespace(url=url[1], log=log, pid=process.pid)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        usual = ("The dashboard is at", "Ctrl-C", "Compiling the model", "The model is compiled", "The dashboard has")
        assert [line for line in log.read_text().splitlines() if not line.startswith(usual)] == []
        assert not list(folder.iterdir())

    return serve
