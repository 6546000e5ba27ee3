import json

import pytest

import evoind
from evoind.cli import invoke

HEAD = "product,owner_pre,owner_post,price,share,margin\n"
GOOD = HEAD + "A,A,A,1,0.2,0.35\nB,B,A,1,0.3,0.38\nC,C,C,1,0.5,0.46\n"
BOTH = "--own-elasticity -3 --market-elasticity -1"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words, text=GOOD, encoding="utf-8"):
        (tmp_path / "m.csv").write_text(text, encoding=encoding)
        model, *flags = words.split()
        return invoke(["merger", model, "m.csv", *flags]), *capsys.readouterr()

    return run


def test_json_has_fractions_whatever_the_headings_and_marks(run):
    text = "Marca;Owner Before;OWNER_AFTER;Revenue Share\nAçaí;x;x;20%\nB;y;X.;30%\nC;z;z;49,9%\n"
    status, out, err = run(f"PCAIDS {BOTH} --json", text, "cp1252")
    assert status == 0
    assert json.loads(out)["products"]["Açaí"]["price_change"] == pytest.approx(0.1376386, abs=5e-4)
    assert "x and X. are taken to be the same" in err


def test_a_matrix_comes_from_a_file_by_name(run, tmp_path):
    (tmp_path / "e.csv").write_text("product,C,A,B\nB,1.25,0.5,-2.75\nA,1.25,-3,0.75\nC,-2.25,0.5,0.75\n")
    out = run("aids --elasticities e.csv --json")[1]
    assert json.loads(out)["products"]["B"]["price_change"] == pytest.approx(0.107539, abs=1e-6)


@pytest.mark.parametrize(
    ("words", "text", "message"),
    [
        (f"pcaids {BOTH}", GOOD.replace("0.2,", "20,").replace("0.3,", "30,").replace("0.5,", "50,"), "in percent"),
        (f"pcaids {BOTH}", GOOD.replace("0.5,", "0.4,"), "add up to 0.9"),
        ("alm", GOOD.replace("0.5,", "0.6,"), "add up to 1.1"),
        ("alm", GOOD.replace("0.38", "38"), "margin is above 1 in line 3"),
        ("alm", GOOD.replace("B,B,A", "B,B,D"), "Ownership does not change"),
        ("alm", GOOD.replace("C,C,C", "C,C,"), "owner_post is empty in line 4"),
        ("alm", GOOD.replace("C,C,C", "A,C,C"), "product is the same in lines 2, 4"),
        ("alm", GOOD.replace("owner_post", "buyer"), "no column owner_post"),
        ("alm", GOOD.replace("0.38", "").replace("0.46", ""), "too few or too alike"),
        ("logit", GOOD.replace("price", "list"), "needs prices"),
        ("logit", GOOD.replace("C,C,C", "C,C,A"), "no equilibrium"),
        ("pcaids", GOOD.replace("margin", "other"), "Give --own-elasticity, or a column margin"),
        ("linear", GOOD.replace("0.38", ""), "none for B"),
        ("linear --market-elasticity -4", GOOD, "contradict the market elasticity"),
        ("pcaids --market-elasticity -4", GOOD, "contradict the market elasticity"),
        ("nested-logit", GOOD, "needs a column nest"),
        ("pcaids --own-elasticity 3", GOOD, "write -3"),
        ("pcaids --own-elasticity -0.5", GOOD, "must be below -1"),
        ("pcaids --market-elasticity 1", GOOD, "write -1"),
        ("pcaids --own-elasticity -1.5 --market-elasticity -2", GOOD, "contradicts the market elasticity"),
        ("alm --own-elasticity -1.5 --market-elasticity -2", GOOD, "must be below -2"),
        ("pcaids --cost-saving 5", GOOD, "0.05 for 5%"),
        ("pcaids --rho 0.5", GOOD, "no use for --rho"),
        ("pcaid", GOOD, "Did you mean pcaids"),
        ("all", GOOD.replace("margin", "other"), "No form can be used"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_bad_input_gets_one_message(run, words, text, message):
    status, out, err = run(words, text)
    assert (status, out) == (2, "")
    assert message in err


def test_a_misspelt_column_is_not_passed_over(run):
    text = GOOD.replace("margin", "cost_svaing")
    assert "cost_svaing (is it cost_saving?)" in run(f"pcaids {BOTH}", text)[2]


@pytest.mark.slow
def test_all_forms_side_by_side_and_their_report(run, tmp_path):
    text = GOOD.replace("\nA,", "\n<b>$A,")
    status, out, _ = run(f"all {BOTH} --json --out page", text)
    document = json.loads(out)
    assert status == 0
    assert list(document["skipped"]) == ["logit", "nested-logit", "log-linear"]
    assert "no equilibrium" in document["skipped"]["log-linear"]
    for model, rise in document["products"]["B"]["price_change"].items():
        options = {"own_elasticity": -3} if model in ("pcaids", "alm") else {}
        assert rise == evoind.merger(model, "m.csv", market_elasticity=-1, **options).products.price_change["B"]
    page = tmp_path / "page" / "report.html"
    assert all(words in page.read_text("utf-8") for words in ("&lt;b&gt;$A", "13.76", "needs a column nest"))
    page.write_text("mine")
    status, _, err = run(f"pcaids {BOTH} --out page")
    assert (status, page.read_text()) == (2, "mine")
    assert "--overwrite" in err
    assert run(f"pcaids {BOTH} --out page --overwrite")[0] == 0
    assert "13.76" in page.read_text("utf-8")
