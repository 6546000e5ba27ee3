import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import evoind
from analysis.estimation.registry import METHODS

FORMULA = "log(quantidade) ~ 1 + renda + [log(preço) ~ salário]"


@pytest.fixture
def market(here):
    random = np.random.default_rng(0)
    income, wage, shock = random.normal(size=(3, 120))
    price = np.exp(7 + 0.3 * wage + 0.1 * shock).round(2)
    quantity = np.exp(20 - 1.5 * np.log(price) + 0.2 * income + 0.1 * shock).round(1)
    frame = pd.DataFrame({"preço": price, "quantidade": quantity, "renda": income.round(4), "salário": wage.round(4)})
    frame.to_csv("clean.csv", index=False)
    return frame


def test_json_has_the_promised_shape_and_the_closed_form(cli, market):
    found = cli("estimate", "iv", "clean.csv", "--formula", FORMULA, "--cov", "classical", "--json").json
    x = np.column_stack([np.ones(120), market.renda, np.log(market["preço"])])
    z = np.column_stack([np.ones(120), market.renda, market["salário"]])
    values = np.linalg.solve(z.T @ x, z.T @ np.log(market.quantidade))
    assert [each["estimate"] for each in found["coefficients"].values()] == approx(values, rel=1e-9)
    assert list(found["coefficients"]) == ["Intercept", "renda", "log(preço)"]
    assert set(found["coefficients"]["renda"]) == {"estimate", "std_error", "statistic", "p_value", "low", "high"}
    assert (found["observations"], found["dropped"], found["converged"]) == (120, {}, True)


def test_every_kind_of_file_gives_the_clean_files_result(cli, market, here):
    brazilian = market.map(lambda value: f"{value:,.4f}".translate(str.maketrans(",.", ".,")))
    text = "Preços médios, por mês\n\n" + brazilian.to_csv(sep=";", index=False) + ";;;\n"
    (here / "brasil.csv").write_bytes(text.encode("cp1252"))
    market.to_excel("book.xlsx", index=False, startrow=2)
    market.to_stata("stata.dta", write_index=False, version=118)
    market.to_parquet("table.parquet")
    clean = cli("estimate", "iv", "clean.csv", "--formula", FORMULA, "--json").json
    for name in ("brasil.csv", "book.xlsx", "stata.dta", "table.parquet"):
        found = cli("estimate", "iv", name, "--formula", FORMULA, "--json").json
        assert found | {"warnings": []} == clean, name
        assert ["Windows-1252" in warning for warning in found["warnings"]] == [True] * (name == "brasil.csv")


def test_an_ambiguous_file_is_settled_by_an_option(cli, here):
    (here / "d.csv").write_text("q;p\n1.200;1\n1.100;2\n1.050;3\n")
    assert "--decimal" in cli("estimate", "ols", "d.csv", "--formula", "q ~ 1 + p", status=2).err
    for mark, slope in ((",", -75), (".", -0.075)):
        found = cli("estimate", "ols", "d.csv", "--formula", "q ~ 1 + p", "--decimal", mark, "--json").json
        assert found["coefficients"]["p"]["estimate"] == approx(slope)


def test_a_result_folder_gives_the_table_that_the_method_needs(cli):
    evoind.run("textbook-bertrand", "out", replicates=2, changes={"run.periods": 50}, workers=1)
    formula = "sales ~ 1 + characteristic_1 + characteristic_2 + shifter + [price ~ wage + materials_price]"
    found = cli("estimate", "logit", "out", "--formula", formula, "--run", 1, "--elasticities", "--json").json
    assert found["observations"] == 400
    assert found["coefficients"]["price"]["estimate"] == approx(-0.05, abs=0.005)
    assert len(found["elasticities"]) == len(found["diversion"]) == 64
    assert cli("estimate", "ols", "out", "--formula", "price ~ 1 + wage", "--json").json["observations"] == 100


def test_the_papers_industry_is_refused_for_want_of_a_cost_shifter(cli):
    evoind.run("standard", "out", replicates=1, record="industry", workers=1)
    for method in ("iv", "demand"):
        said = cli("estimate", method, "out", "--formula", "log(quantity) ~ 1 + [log(price) ~ wage]", status=2).err
        assert "not identified" in said and "cost shifter" in said


def test_functions_and_tests_of_the_coefficients(cli, market):
    asked = ["--derive", "1 / log(preço)", "--wald", "renda = 0", "--json"]
    found = cli("estimate", "iv", "clean.csv", "--formula", FORMULA, *asked).json
    slope, income = found["coefficients"]["log(preço)"], found["coefficients"]["renda"]
    assert found["functions"][0]["std_error"] == approx(slope["std_error"] / slope["estimate"] ** 2)
    assert found["wald"][0]["statistic"] == approx(income["statistic"] ** 2)


def test_a_warning_reaches_standard_error_and_leaves_the_json_whole(cli, market):
    said = cli("estimate", "iv", "clean.csv", "--formula", "quantidade ~ 1 + [preço ~ renda]", "--json")
    assert "Weak instruments" in said.err and "Anderson-Rubin" in said.json["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["vi", "clean.csv"], "no method vi"),
        (["iv", "clean.csv"], "needs a formula"),
        (["iv", "--formula", FORMULA], "FILE"),
        (["iv", "absent.csv", "--formula", FORMULA], "absent.csv"),
        (["iv", "clean.csv", "--formula", FORMULA, "--clustre", "renda"], "Did you mean --cluster?"),
        (["iv", "clean.csv", "--formula", FORMULA, "--cov", "cluster"], "--cluster COLUMN"),
        (["iv", "clean.csv", "--formula", FORMULA, "--bandwidth", "many"], "--bandwidth cannot be 'many'"),
        (["iv", "clean.csv", "--formula", "quantidade", "~", "1"], "in quotes"),
        (["ols", "clean.csv", "--formula", "quantidade ~ 1 + rendas"], "Did you mean renda?"),
        (["ols", "clean.csv", "--formula", "quantidade ~ 1 + __import__('os')"], "not a function"),
        (["conduct", "clean.csv", "--formula", "preço ~ 1 + theta"], "needs --demand"),
    ],
)
def test_bad_input_gets_one_message(cli, market, arguments, said):
    failed = cli("estimate", *arguments, status=2)
    assert said in failed.err and not failed.out


@pytest.mark.parametrize("method", METHODS)
def test_each_method_has_help_with_its_options(cli, method):
    shown = cli("estimate", method, "--help").out
    assert "--formula" in shown and "--where" in shown
    assert method in cli("estimate", "--help").out


def test_estimating_from_a_file_loads_neither_the_simulator_nor_its_compiler(market):
    script = (
        "import sys, json; from evoind.cli import invoke;"
        f"invoke(['estimate', 'iv', 'clean.csv', '--formula', {FORMULA!r}]);"
        "print(json.dumps([name for name in sys.modules if name.startswith(('simulator.', 'numba', 'pyblp'))]))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "Two-stage least squares" in printed
    assert json.loads(printed.splitlines()[-1]) == []


def test_python_takes_the_options_of_reading_that_the_command_does(cli):
    results = evoind.run("textbook-cournot", "runs", replicates=2, changes={"run.periods": 12})
    asked = ["ols", "runs", "price ~ 1 + wage"]
    found = evoind.estimate(*asked, run=1, table="firms")
    assert found.observations == (results.firms["run"] == 1).sum()
    assert (
        found.to_dict() == cli("estimate", *asked[:2], "--formula", asked[2], "--run=1", "--table=firms", "--json").json
    )
    assert evoind.describe("runs", run=1, frequency="quarterly", draws=0).observations == found.observations
    with pytest.raises(evoind.InputError, match="run is for a file or results"):
        evoind.estimate("ols", results.firms, "price ~ 1", run=1)


@pytest.mark.parametrize("command", ["describe absent.csv", "merger pcaids absent.csv", "replicate"])
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(cli, here, command):
    (here / "taken").write_text("")
    assert "taken is a file" in cli(*command.split(), "--out", "taken/below", status=2).err
