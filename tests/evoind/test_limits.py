"""Input past a limit is refused, with the limit, before anything is run or written."""

from pathlib import Path

import pytest
from commands import write
from small_studies import TEXT

from evoind import InputError
from evoind.studies import plan_study

SIMULATING = {
    "check": "check standard",
    "run": "run standard --out out",
    "sweep": "sweep paper-frontier --out out",
    "counterfactual": "counterfactual standard --nudge wage --out out",
    "validate": "validate s.toml --out out",
}


def refusal(cli, command, *files):
    done = cli(*command.split(), status=2)
    assert (done.out, len(done.err.splitlines())) == ("", 1), done.err
    assert {path.name for path in Path().iterdir()} == set(files)
    return done.err


@pytest.mark.parametrize("command", SIMULATING)
@pytest.mark.parametrize(
    ("key", "limit"), [("run.periods", 100_000), ("market.count", 10_000), ("firms.imitator.count", 100_000)]
)
def test_quarters_markets_and_firms(cli, command, key, limit):
    write("s.toml", TEXT)
    for value in (limit + 1, 10**30):
        assert f"to {limit:,}." in refusal(cli, f"{SIMULATING[command]} --set {key}={value}", "s.toml")


@pytest.mark.parametrize(
    ("command", "last", "limit"),
    [
        ("run standard --out out --replicates {}", 10**9, "1,000,000,000"),
        ("sweep paper-frontier --out out --replicates {}", 10**9 // 3, "1,000,000,000"),
        ("counterfactual standard --nudge wage --replicates {}", 10**9 // 2, "1,000,000,000"),
        ("run standard --out out --set firms.imitator.count={}", 100_000 - 4, "100,000"),
        ("replicate --out out --replicates {}", 100_000, "100,000"),
        ("validate s.toml --out out --rung textbook --replicates {}", 10**7, "10,000,000"),
        ("validate s.toml --out out --feedback --set feedback.samples={}", 100_000, "100,000"),
        ("describe s.toml --draws {}", 100_000, "100"),
        ("merger logit s.toml --formula y~x --draws {}", 100_000, "100"),
    ],
)
def test_runs_and_draws(cli, command, last, limit):
    write("s.toml", TEXT)
    for value in (last + 1, 10**30):
        assert limit in refusal(cli, command.format(value), "s.toml")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run standard --set market.count=10000 --set run.periods=100", "limit of 5,000,000. Raise run.record_every"),
        ("counterfactual standard --nudge wage --set market.count=10000", "limit of 5,000,000. Use fewer periods"),
        ("validate conduct --set market.count=100 --set run.periods=50001", "limit of 5,000,000. Use fewer periods"),
        ("run standard --set firms.imitator.count=50000 --set investment.machine_life_years=100", "5,000,000 vintages"),
        ("run standard --set demand.growth=0.25 --set run.periods=2000", "demand.growth"),
        ("validate demand-iv --replicates 500001", "20,000,040 estimates, past the limit of 20,000,000"),
        (
            "validate conduct --rung textbook --feedback --set feedback.samples=100000 --set feedback.replicates=41",
            "20,500,400 estimates, past the limit of 20,000,000",
        ),
    ],
)
def test_sizes_that_multiply(cli, command, words):
    assert words in refusal(cli, f"{command} --out out")


@pytest.mark.parametrize(
    ("command", "text", "limit"),
    [
        ("run", "[firms.g{}]\ncount = 1\n", 1000),
        ("validate", "[rungs.r{}]\n", 200),
        ("validate", "[estimands.e{}]\n", 200),
        ("validate", '[estimators.e{}]\nfunction = "f"\n', 200),
    ],
)
def test_named_tables(cli, command, text, limit):
    write("s.toml", "".join(map(text.format, range(limit + 1))))
    assert f"limit of {limit:,}" in refusal(cli, f"{command} s.toml --out out", "s.toml")


@pytest.mark.parametrize(
    ("command", "size", "limit"),
    [
        ("run big.toml --out out", 10**8, "100 MB"),
        ("validate big.toml --out out", 10**8, "100 MB"),
        ("run standard --out out --set paths.file=big.csv", 10**8, "100 MB"),
        ("estimate ols big.csv --formula y~x", 2 * 10**9, "2 GB"),
        ("describe big.csv", 2 * 10**9, "2 GB"),
        ("merger pcaids big.csv", 2 * 10**9, "2 GB"),
    ],
)
def test_files(cli, command, size, limit):
    name = "big.csv" if "big.csv" in command else "big.toml"
    with Path(name).open("wb") as file:
        file.truncate(size + 1)  # it takes no room on disk
    assert limit in refusal(cli, command, name)


def designed(firms):
    rung = {"data": "production-panel", "settings": {"firms": firms, "periods": 100}}
    return {"rungs": {"textbook": rung}, "estimands": {"labour_elasticity": 0.6}}


def test_large_designed_samples_are_drawn_one_at_a_time_or_refused():

    assert plan_study(designed(50_000)).batch_size() == 1
    with pytest.raises(InputError, match="5,000,100 rows, past the limit of 5,000,000"):
        plan_study(designed(50_001))
