"""A study's page and figures."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import evoind
from analysis.presentation.plots.panels import label
from analysis.presentation.plots.style import house_style
from analysis.validation.report import figures
from analysis.validation.report.zip_plots import ranked
from analysis.validation.result import StudyScores
from analysis.validation.scoring.external_estimates import ExternalEstimates
from analysis.validation.scoring.scores import KEYS

HOSTILE = r"=<script>alert(1)</script> $\frac{$ {{7*7}}"


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    study = {
        "description": "<b>bold</b>",
        "rungs": {"textbook": {"data": "matsumura-otani", "settings": {"periods": 50}, "description": "<i>x</i>"}},
        "estimands": {"theta": {"truth": "conduct_index"}},
    }
    functions = {"mean": lambda data: (0.5 + data["Y"].mean(), data["Y"].sem())}
    return evoind.validate(study, tmp_path_factory.mktemp("study") / "out", replicates=40, functions=functions)


def test_the_report_of_a_folder_opens_with_the_sentences(found):
    (found.path / "scores.csv").unlink()
    html = evoind.write_report(found.path).read_text(encoding="utf-8")
    assert html.index(found.summary[0]) < html.index("<h2>")
    assert re.findall("<h2>(.*)</h2>", html)[:3] == ["Estimates against the truth", "Coverage", "Scores"]
    assert not re.search(r'(src|href)="(?!data:)|<b>|<i>', html)
    assert pd.read_csv(found.path / "scores.csv")["verdict"].tolist() == found.scores["verdict"].tolist()
    for name in ("estimates-theta", "coverage-theta", "zip-theta-mean"):
        assert (found.path / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (found.path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_it_prints_the_sentences_then_the_table(found):
    text = repr(found)
    assert " ".join(text.split()).startswith(" ".join(found.summary))
    assert text.splitlines()[-1].endswith(found.scores["verdict"].item())
    assert json.loads(json.dumps(found.to_dict(), default=str))["summary"] == found.summary
    assert found.feedback is None


def beside(found, estimates, name):
    return evoind.Validation(StudyScores(found.path, ExternalEstimates(name, estimates, found._data.study)))


def test_outside_estimates_have_their_own_folder_and_hostile_names_stay_text(found):
    own = (found.path / "scores.csv").read_bytes()
    outside = beside(found, found.estimates.assign(estimator=HOSTILE, warning=HOSTILE), "r")
    page = outside.write_report()
    assert page == found.path / "scored/r/report.html"
    assert (found.path / "scores.csv").read_bytes() == own
    html = page.read_text(encoding="utf-8")
    assert "<script" not in html
    assert r"&lt;script&gt;alert(1)&lt;/script&gt; $\frac{$ {{7*7}}" in html
    assert pd.read_csv(outside.path / "scores.csv")["estimator"].item() == f"'{HOSTILE}"


@pytest.mark.parametrize("name", ["", ".", "..", "../../up", "/root", "C:\\x"])
def test_outside_estimates_stay_inside_the_folder(found, name):
    assert beside(found, found.estimates, name).path.resolve().parent == found.path.resolve() / "scored"


def test_the_figure_counts_what_it_cannot_show(found):
    fits = found.estimates.copy()
    fits.loc[:0, "estimate"] = 1e9
    with house_style():
        figure, outside, count = figures.against_truth(found.scores, dict(iter(fits.groupby(KEYS))))
    low, high = figure.axes[0].get_xlim()
    assert (outside, count) == ((~fits["estimate"].between(low, high)).sum(), 40)
    assert outside >= 1
    assert low < 0.5 < high


def test_one_wild_rung_does_not_flatten_the_others():
    tame = np.linspace(0, 1, 101)
    low, high = figures.limits([tame, tame, 1e6 * tame], np.array([0.5, 0.5, 2.0]))
    assert -1 < low < 0
    assert 2 < high < 3


def test_a_zip_keeps_the_coverage_and_puts_misses_last():
    estimate = np.linspace(-2, 2, 1000)
    low, high, covers = ranked(estimate, estimate - 1, estimate + 1, np.zeros(1000))
    assert covers.tolist() == [True] * 50 + [False] * 50
    assert ((low <= 0) & (high >= 0)).tolist() == covers.tolist()


def test_names_make_safe_labels():
    assert label("$a$", 20) == r"\$a\$"
    assert label("x" * 200 + "+end", 20).endswith("+end")
