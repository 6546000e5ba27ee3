"""`evoind audit` and `evoind.audit`: the answer, the folder, and what other commands make of it."""

import inspect
import runpy
import shutil
from importlib import resources
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from commands import ROOT, parts, write

import evoind
from analysis.audit.files import twin_files
from analysis.audit.plan import Subject
from analysis.audit.run import Auditor
from analysis.audit.settings import ONE_GOOD, PRODUCTS, AuditOptions
from analysis.estimation.core.table import Table
from analysis.estimation.estimator import implementation
from analysis.validation.definition.loading import load_study
from evoind.dashboard.opening import opening
from scenarios.execution.plugins import UserCode

EXAMPLE = resources.files("analysis.audit") / "simulated-sales.csv"
SALES = pd.read_csv(EXAMPLE)
FORMULA = "log(quantity) ~ 1 + income + [log(price) ~ freight]"
WORDS = ["--formula", FORMULA, "--time", "month"]


@pytest.fixture
def short(here):
    SALES.head(20).to_csv("short.csv", index=False, sep=";", decimal=",")
    return ["audit", "demand", "short.csv", *WORDS, "--out", "out"]


def test_the_example_is_what_its_script_makes(cli):
    assert "simulator made these data" in cli("init", "simulated-sales.csv").out
    made = runpy.run_path(str(ROOT / "examples" / "simulated_sales.py"))["sales"]()
    pd.testing.assert_frame_equal(pd.read_csv("simulated-sales.csv"), made, check_dtype=False, rtol=1e-3)
    assert "exists" in cli("init", "simulated-sales.csv", status=2).err


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (["--twins", "3"], "--twins cannot be"),
        (["--twinz", "60"], "no option --twinz"),
        (["--function", "mine"], "--plugin"),
        (["--where", "absent > 0"], "absent"),
        (["--cluster", "jobs.toml", "--workers", "2"], "--cluster does not use"),
    ],
)
def test_bad_words_are_refused_before_anything_is_written(cli, short, more, said):
    assert said in cli(*short, *more, status=2).err
    assert not Path("out").exists()


def test_another_method_is_refused_with_those_that_are_covered(cli):
    assert "nested-logit" in cli("audit", "blp", "absent.csv", "--out", "out", status=2).err
    with pytest.raises(evoind.InputError, match="no audit of ols"):
        evoind.audit("ols", SALES, FORMULA)


@pytest.mark.parametrize("method", [*ONE_GOOD, *PRODUCTS])
def test_no_option_of_a_method_is_taken_for_the_audit_s_own(cli, method):
    assert not implementation(method)[1].model_fields.keys() & inspect.signature(evoind.audit).parameters.keys()
    assert "--cluster-file" in cli("audit", method, "--help").out


def test_with_no_verdict_the_estimate_is_still_that_of_estimate(cli, short):
    more = ["--cluster", "month", "--separator", ";", "--json"]
    estimated, audited = cli("estimate", *short[1:-2], *more).json, cli(*short, *more).json
    own, theirs = audited["estimands"]["elasticity"], (estimated["coefficients"] | estimated["derived"])["elasticity"]
    assert [own[key] for key in ("estimate", "low", "high")] == pytest.approx(
        [theirs[key] for key in ("estimate", "low", "high")]
    )
    assert (own["verdict"], own["audited"], audited["rungs"]) == ("too few rows", None, {})


def test_a_folder_with_no_verdict_is_guarded_and_reported_like_any_other(cli, short):
    first = cli(*short).out
    assert "rests on 20 rows" in first
    assert cli(*short).out == first
    assert "the audit is finished" in cli("status", "out").out
    Path("out/report.html").unlink()
    cli("report", "out")
    assert "rests on 20 rows" in Path("out/report.html").read_text(encoding="utf-8")
    for command in (["export", "out"], ["estimate", "ols", "out", "--formula", "run ~ 1"]):
        assert "holds an audit" in cli(*command, status=2).err
    with pytest.raises(evoind.InputError, match="holds an audit"):
        opening(Path("out"), None, {}, None, ())

    assert "options.cov was not set" in cli(*short, "--cov", "hac", status=2).err
    SALES.tail(20).to_csv("short.csv", index=False)
    assert "data was" in cli(*short, status=2).err
    assert cli(*short, "--overwrite").out != first


def test_weak_instruments_get_a_statement_in_python_too(here):
    weak = SALES.assign(freight=np.random.default_rng(1).normal(size=len(SALES)))
    audited = evoind.audit("demand", weak, FORMULA, time="month")
    assert audited.estimands.loc["elasticity", "verdict"] == "weak instruments"
    assert audited.estimands["audited_low"].isna().all()
    assert audited.warnings == evoind.estimate("demand", weak, FORMULA, time="month").warnings != []
    assert audited.rungs.empty
    assert audited.scores.empty
    assert "effective F" in str(audited)
    assert not list(here.iterdir())


def test_a_function_takes_the_method_s_place(cli, short):
    write("mine.py", "def rows(data):\n    return {'elasticity': -len(data)}\n\ndef broken(data):\n    return 1 / 0\n")
    assert "Your elasticity is -20.00. " in cli(*short, "--plugin", "mine.py", "--function", "rows").out
    assert "ZeroDivisionError" in cli(*short, "--plugin", "mine.py", "--function", "broken", status=2).err
    assert "--function" in cli(*short, "--plugin", "mine.py", status=2).err
    kept = evoind.audit("demand", SALES, FORMULA, function="rows", plugins=["mine.py"], where="income > 0.2")
    assert kept.estimands.loc["elasticity", "estimate"] == -(SALES["income"] > 0.2).sum()
    audited = evoind.audit("demand", SALES.head(20), FORMULA, function=lambda data: {"elasticity": (-2.0, 0.1)})
    assert audited.estimands.loc["elasticity", "low"] == pytest.approx(-2.196, abs=1e-3)


def test_the_study_scores_no_rung_on_an_estimand_that_it_lacks(here, said):
    data = evoind.run("textbook-cournot", replicates=1).industry
    data.loc[5, "wage"] = np.nan
    instruments = "wage + materials_price + rotator:(shifter + wage + materials_price)"
    options = {"demand": f"quantity ~ 1 + shifter + rotator + [price + price:rotator ~ {instruments}]"}
    options |= {"time": "period", "but_for": "theta = 0"}
    formula = "price ~ 1 + wage + materials_price + [theta + quantity ~ shifter + rotator + rotator:shifter]"
    subject = Subject("conduct", formula, options, None, Table.of(data), UserCode())
    twin = subject.twin(AuditOptions(), {})
    found = {"rungs": {rung: {"description": "A rung", "fits_data": True} for rung in twin.rungs}}
    for name, text in twin_files(subject, Auditor(twin, {}, 50, 1, UserCode()), found).items():
        write(name, text)
    assert load_study("study.toml").rungs["textbook"].observe == twin.observe(False)
    assert not [message for message in said if "study.toml" in message]

    rungs, estimators = ["textbook", "rule-of-thumb"], ["yours", "yours-overcharge"]
    scores = evoind.validate("study.toml", replicates=3, rungs=rungs, estimators=estimators, workers=1).scores
    scored = scores.groupby("rung", observed=True)["estimand"].agg(set)
    assert scored["textbook"] - scored["rule-of-thumb"] == {"overcharge"}
    assert "theta" in scored["rule-of-thumb"]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example") / "audit"
    audited = evoind.audit("demand", SALES, FORMULA, folder, time="month", twins=50, workers=1)
    words = ["audit", "demand", EXAMPLE, *WORDS, "--twins", 50, "--workers", 1, "--no-report", "--out", "copy"]
    return SimpleNamespace(audit=audited, folder=folder, words=words)


@pytest.mark.slow
def test_the_example_finds_the_truth_writes_ordinary_files_and_resumes(example, cli):
    """One test, since parallel workers would each make the audit anew."""
    own, rungs = example.audit.estimands.loc["elasticity"], example.audit.rungs["fits_data"]
    assert own["verdict"] == "unreliable"
    assert own["audited_low"] < -1.5 < own["audited_high"] < own["low"]
    assert rungs["customer-inertia"]
    assert not rungs["textbook"]
    assert "in which customers adjust slowly" in example.audit.answer
    assert (example.folder / "report.html").read_text(encoding="utf-8").count("<img") == 2

    for rung in rungs.index:
        file = example.folder / "twins" / f"{rung}.toml"
        assert cli("run", file, "--out", rung, "--no-report", "--json").json["ok"] == 1
        assert opening(None, str(file), {}, None, ()).setup.scenario.name == rung
    study = example.folder / "study.toml"
    assert list(load_study(study).rungs) == list(rungs.index)
    scores = evoind.validate(study, replicates=20, rungs=["customer-inertia"], workers=1).scores
    bias = scores.set_index("estimator")["bias"]
    assert bias["yours"] == pytest.approx(own["estimate"] + 1.5, abs=0.2)
    assert abs(bias["with-inertia"]) < 0.1

    shutil.copytree(example.folder, "copy")
    Path("copy/audit/audit.json").unlink()
    parts("copy/audit/scores")[0].unlink()
    assert "Unfinished" in cli("status", "copy", status=1).out
    assert "unfinished" in cli("report", "copy", status=2).err
    kept = {part: part.stat().st_mtime_ns for part in Path("copy").rglob("runs/part-*")}
    resumed = cli(*example.words, "--json").json
    assert {part: part.stat().st_mtime_ns for part in kept} == kept
    assert resumed.items() >= example.audit.to_dict().items()
    assert resumed["rungs"]["textbook"]["scores"]["elasticity"].keys() >= {"bias", "rmse", "coverage"}

    assert "holds other results" in cli(*example.words, "--seed", 2, status=2).err
    cli(*example.words, "--where", "income > 0.2", "--overwrite")
    assert [path.name for path in Path("copy/audit").iterdir()] == ["audit.json"]
    assert not list(Path("copy").rglob("*.toml"))
