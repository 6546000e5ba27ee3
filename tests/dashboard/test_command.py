import importlib.util
import socket
import sys

import pytest

from evoind.cli import dashboard

needs_solara = pytest.mark.skipif(not importlib.util.find_spec("solara_assets"), reason="needs the dashboard extra")


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize("missing", ["solara", "solara_assets"])
def test_a_missing_extra_gives_its_install_command(cli, monkeypatch, missing):
    monkeypatch.setitem(sys.modules, missing, None)
    assert "pip install '.[dashboard]'" in cli("dashboard", status=2).err


@needs_solara
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere"], "nowhere is not a result folder"),
        (["standard"], "evoind dashboard --scenario standard"),
        (["--scenario", "standart"], "Did you mean standard?"),
        (["--set", "demand.grwth=0"], "Did you mean demand.growth?"),
        (["--set", "firms.imitator.firm_class=Mine"], "--plugin FILE"),
        (["--set", "run.periods=2001"], "past the dashboard's limit"),
        (["--port", "70000"], "is no port"),
    ],
)
def test_bad_input_is_refused_before_the_server_starts(cli, here, arguments, words):
    port = [] if "--port" in arguments else ["--port", 0]
    assert words in cli("dashboard", *port, *arguments, status=2).err
    assert not list(here.iterdir())


@needs_solara
def test_a_busy_port_is_refused_if_it_was_asked_for(cli, taken):
    assert f"Port {taken} cannot be used" in cli("dashboard", "--port", taken, status=2).err


def test_a_busy_usual_port_gives_way_to_a_free_one_on_loopback(taken, monkeypatch):
    monkeypatch.setattr(dashboard, "USUAL_PORT", taken)
    with dashboard.listen(None) as listener:
        host, port = listener.getsockname()
    assert host == "127.0.0.1"
    assert port != taken
