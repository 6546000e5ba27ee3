import re
import shlex

import pandas as pd
import pytest
from commands import ROOT, write
from pytest import approx
from small_industries import linear, merger

import evoind
from scenarios.definition.template import commented_toml


@pytest.fixture
def deal(here):
    return write("deal.toml", commented_toml(evoind.load_scenario(linear(3, deal=merger(1, 2))), "deal.toml"))


def test_the_command_writes_the_effects_and_a_page_in_an_ordinary_folder(cli, here, deal):
    document = cli("counterfactual", deal, "--out", "out", "--horizons", "3,1", "--json").json
    assert document["event"]["name"] == "deal" and document["event"]["firms"] == [1, 2]
    prices = {row["horizon"]: row["estimate"] for row in document["effects"] if row["measure"] == "price"}
    assert prices == approx({1: 4 / 3.25 - 1, 3: 4 / 3.25 - 1})
    stored = pd.read_csv(document["csv"]).query("measure == 'price'")
    assert stored["estimate"].tolist() == approx([4 / 3.25 - 1] * 4)
    assert (here / document["report"]).read_text(encoding="utf-8").count("data:image/png") == 2
    assert evoind.read_results("out").runs["events.deal.happens"].tolist() == ["yes", "yes", "no", "no"]

    again = cli("counterfactual", deal, "--out", "out", "--no-report")
    assert "0 are left to do" in again.err and re.search(r"price +1 +0\.23077", again.out)
    assert "holds other results" in cli("counterfactual", deal, "--nudge", "all", "--out", "out", status=2).err
    cli("counterfactual", deal, "--nudge", "all", "--out", "out", "--overwrite", "--no-report")
    assert not (here / document["report"]).exists()
    assert "pass_through" in set(pd.read_csv(document["csv"])["measure"])


def test_the_call_writes_the_same_files(here):
    found = evoind.counterfactual(linear(2), "out", nudge="all", firms=[1], replicates=1)
    assert {"effects.csv", "report.html"} < {path.name for path in (here / "out/counterfactual").iterdir()}
    assert "Warning: One replicate gives no standard errors" in repr(found)
    assert found.to_dict()["effects"][0]["std_error"] is None


def test_a_nudge_takes_its_options_and_leaves_no_files(cli, here, deal):
    options = ["--nudge", "wage", "--firms", "1,3", "--period", 2, "--rise", 0.2, "--horizons", 1, "--replicates", 3]
    document = cli("counterfactual", deal, *options, "--json").json
    row = next(row for row in document["effects"] if row["measure"] == "price")
    assert (row["estimate"], row["replicates"]) == (approx(2 * 0.12 / 4 / 3.25), 3)
    assert [path.name for path in here.iterdir()] == [deal]


def test_a_sweep_and_thinned_records_are_set_aside_with_a_warning(cli, deal):
    settings = ["--set", "sweep.parameters.demand.size=[5, 6]", "--set", "run.record_every=4"]
    done = cli("counterfactual", deal, *settings, "--json")
    assert "leaves out the [sweep]" in done.err and "records every period" in done.err
    assert (done.json["effects"][0]["horizon"], done.json["effects"][0]["replicates"]) == (1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--without dael", "Did you mean deal?"),
        ("--without deal --nudge all", "Choose one"),
        ("--set events.deal.happens=no", "no event to leave out"),
        ("--set events.deal.happens=no --without deal", "already leaves deal out"),
        ("--set events.ring.kind=cartel --set events.ring.period=2", "deal, ring. Choose with --without"),
        ("--set events.deal.period=9", "run.periods"),
        ("--horizons 5", "the last is 4"),
        ("--horizons 0", "from 1"),
        ("--horizons 1.5", "whole numbers"),
        ("--rise 0.01", "describes a nudge"),
        ("--nudge wages", "Did you mean wage?"),
        ("--nudge all --rise 0", "from zero"),
        ("--nudge all --rise nan", "--rise must be"),
        ("--nudge all --period 9", "from 1 to 8"),
        ("--nudge all --groups al", "Did you mean all?"),
        ("--nudge all --firms 1,4", "ids run from 1 to 3"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, here, deal, options, message):
    assert message in cli("counterfactual", deal, "--out", "out", *options.split(), status=2).err
    assert not (here / "out").exists()


def test_an_empty_list_of_firms_does_not_mean_all():
    with pytest.raises(evoind.InputError, match="--firms is empty"):
        evoind.counterfactual(linear(3), nudge="all", firms=[])


def test_the_manuals_output_is_real(cli):
    page = (ROOT / "docs/counterfactuals.md").read_text(encoding="utf-8")
    examples = re.findall(r"```console\n\$ evoind (.*?)\n(.*?)```", page.replace("\\\n", ""), re.DOTALL)
    assert examples
    for command, shown in examples:
        printed = cli(*shlex.split(command)).out.splitlines()
        assert [line for line in shown.splitlines() if line != "..." and line not in printed] == []
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
