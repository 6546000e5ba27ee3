"""Every kind of report, made from files whose names for things are HTML."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small_studies
from commands import write
from pages import NAME

pytestmark = pytest.mark.browser

SCENARIO = f"""
extends = "standard"
description = "{NAME}"
run = {{ periods = 12, replicates = 3 }}
firms."{NAME}" = {{ count = 1, innovation_rd = 0.02, imitation_rd = 0.02, markup_weight = 0.5 }}
events."{NAME}" = {{ kind = "merger", period = 5, firms = [1, 9], cost_saving = 0.1 }}
"""
SWEEP = f"""
[sweep]
design = "morris"
samples = 4
[sweep.parameters]
"demand.growth" = {{ low = 0.0, high = 0.02 }}
"firms.{NAME}.markup_weight" = {{ low = 0.1, high = 0.9 }}
"""
PRODUCTS = f"product,owner_pre,owner_post,revenue_share\n{NAME},A,A,0.2\nB,B,A,0.3\nC,C,C,0.5\n"
QUICK = ("--out", "out", "--workers", 1)


def run(cli):
    cli("run", write("mine.toml", SCENARIO), *QUICK)
    return "out/report.html"


def sweep(cli):
    cli("sweep", write("mine.toml", SCENARIO + SWEEP), *QUICK)
    return "out/report.html"


def sensitivity(cli):
    cli("sweep", write("mine.toml", SCENARIO + SWEEP), *QUICK, "--no-report")
    return cli("sensitivity", "out", "--outcome", "price", "--json").json["report"]


def counterfactual(cli):
    return cli("counterfactual", write("mine.toml", SCENARIO), *QUICK, "--json").json["report"]


def study(cli):
    cli("validate", write("study.toml", small_studies.TEXT.replace("estimators.iv", f'estimators."{NAME}"')), *QUICK)
    return "out/report.html"


def merger(cli):
    cli("merger", "pcaids", write("products.csv", PRODUCTS), "--own-elasticity", -3, "--out", "out")
    return "out/report.html"


def describe(cli):
    sizes = np.exp(np.random.default_rng(1).normal(size=(60, 6)).cumsum(axis=1) / 4)
    panel = [{"firm": firm, "year": 2000 + year, NAME: size} for (firm, year), size in np.ndenumerate(sizes)]
    pd.DataFrame(panel).to_csv("firms.csv", index=False)
    cli("describe", "firms.csv", "--size", f"`{NAME}`", "--draws", 20, "--out", "out")
    return "out/report.html"


@pytest.mark.parametrize("make", [run, sweep, sensitivity, counterfactual, study, merger, describe])
def test_a_report_stands_alone_and_shows_text_as_text(visit, assert_sound, cli, make):
    page = visit(Path(make(cli)).resolve().as_uri())
    assert page.locator("img").count() > 0
    assert page.locator("table").count() > 0
    assert NAME in page.locator("body").inner_text().replace("\u200b", "")
    assert page.locator("script").count() == 0
    assert_sound(page)
