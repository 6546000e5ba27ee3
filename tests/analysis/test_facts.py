import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.duration.survfunc import SurvfuncRight

import evoind
from evoind import InputError

PARTS = ["within", "between", "cross", "entry", "exit"]


def panel(**columns):
    """From arrays of periods by firms."""
    period, firm = np.indices(np.shape(next(iter(columns.values()))))
    return pd.DataFrame(
        {name: np.ravel(values) for name, values in {"firm": firm, "period": period, **columns}.items()}
    )


def facts(data, **options):
    return evoind.describe(data, draws=0, **options).estimates


def churning(seed, count=60):
    random = np.random.default_rng(seed)
    data = panel(size=random.lognormal(size=(8, count)), productivity=random.lognormal(size=(8, count)))
    born, life = random.integers(-4, 7, count)[data["firm"]], random.integers(1, 14, count)[data["firm"]]
    return data[data["period"].between(born, born + life)]


def test_known_size_distributions():
    random = np.random.default_rng(0)
    normal = evoind.describe(panel(size=random.lognormal(3, 2, (1, 5000))), draws=100)
    assert normal.estimates.tolist()[:3] == pytest.approx([2, 0, 0], abs=0.15)
    assert normal.std_errors.tolist()[:3] == pytest.approx(np.sqrt([2 / 5000, 6 / 5000, 24 / 5000]), rel=0.25)
    pareto = evoind.describe(panel(size=1 + random.pareto(1.5, (1, 5000))), draws=50)
    assert pareto.estimates["size_tail_index"] == pytest.approx(1.5, abs=3 * 1.5 / 500**0.5)
    assert pareto.diagnostics.loc["log_normal", "p_value"] < 0.001 < normal.diagnostics.loc["log_normal", "p_value"]


def test_growth_against_size():
    random = np.random.default_rng(0)
    size, shock = random.normal(size=(2, 40_000))
    found = facts(panel(size=np.exp([size, 5 + 0.9 * size + 0.2 * np.exp(-0.25 * size) * shock])))
    assert found[["gibrat_slope", "volatility_slope"]].tolist() == pytest.approx([-0.1, -0.25], abs=0.012)


@pytest.mark.parametrize(("shape", "kurtosis", "advantage"), [("normal", 0, -0.0484), ("laplace", 3, 0.0724)])
def test_tails_of_growth(shape, kurtosis, advantage):
    growth = getattr(np.random.default_rng(0), shape)(size=50_000)
    found = facts(panel(size=np.exp([0 * growth, growth])))
    assert found["growth_excess_kurtosis"] == pytest.approx(kurtosis, abs=0.5)
    assert found["laplace_advantage"] == pytest.approx(advantage, abs=0.006)


def test_productivity_is_compared_within_markets_however_small():
    first, shock = np.random.default_rng(0).normal(size=(2, 30_000))
    market = np.arange(30_000) // 3
    data = panel(
        productivity=np.exp(0.5 * np.array([first, 0.8 * first + 0.6 * shock]) + market % 7), sector=[market] * 2
    )
    found = facts(data, market="sector")
    assert found["productivity_90_10"] == pytest.approx(np.exp(2 * 1.28155 * 0.5), rel=0.02)
    assert found["productivity_persistence"] == pytest.approx(0.8, abs=0.015)


def test_lumpy_investment_by_hand():
    spent = [0, 0, 0, 0.5, 5, 5, 10, 19.5, 60, 100]
    found = facts(panel(investment=[[7] * 10, spent], capital=[[100] * 10, [1] * 10]))
    names = ["investment_rate", "inaction_rate", "spike_rate", "investment_in_spikes"]
    assert found[names].tolist() == pytest.approx([0.2, 0.4, 0.2, 0.8])


def test_survival_equals_statsmodels_and_a_gap_is_no_exit():
    data = churning(0, 300)
    lives = data.groupby("firm")["period"].agg(["min", "max"])
    inside = data["period"].between(*(lives.loc[data["firm"], end].to_numpy() for end in lives), inclusive="neither")
    found = evoind.describe(data[~inside | (data["firm"] % 2 == 0)], draws=0)
    assert any("returns after a gap" in note for note in found.notes)
    for kind, firms in (("incumbent", lives[lives["min"] == 0]), ("entrant", lives[lives["min"] > 0])):
        left = firms["max"] < 7
        peer = SurvfuncRight(firms["max"] - firms["min"] + left, left)
        ours = found.tables["survival"].loc[kind].loc[peer.surv_times]
        assert ours["survival"].tolist() == pytest.approx(peer.surv_prob)
        assert ours["std_error"].tolist() == pytest.approx(peer.surv_prob_se)
        assert found.estimates[f"{kind}_survival"] == ours.loc[5, "survival"]
    exposure = (lives["max"].clip(upper=6) - lives["min"] + 1).sum()
    assert found.estimates["exit_rate"] == pytest.approx((lives["max"] < 7).sum() / exposure)


def test_the_decomposition_by_hand():
    # Shares go from a 1/2, b 1/4, c 1/4 to a 1/4, b 1/2, d 1/4, and the mean from 1.25 to 3.25.
    data = {"firm": list("abcabd"), "year": [1, 1, 1, 2, 2, 2], "size": [2, 1, 1, 2, 4, 2]}
    found = facts(data | {"productivity": np.exp([1, 3, 0, 2, 5, 1])})
    assert found[["productivity_growth", *PARTS]].tolist() == pytest.approx([2, 1, 0.5, 0.25, -0.0625, 0.3125])


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 10_000))
def test_the_parts_add_up_to_the_change_in_the_weighted_mean(seed):
    data = churning(seed)
    level = (data["size"] * np.log(data["productivity"])).groupby(data["period"]).sum()
    change = (level / data.groupby("period")["size"].sum()).diff().dropna()
    table = evoind.describe(data, draws=0).tables["productivity_growth"]
    assert table[PARTS].sum(axis=1).tolist() == pytest.approx(change.tolist())
    holed = data.sample(frac=0.8, random_state=seed).assign(size=lambda d: d["size"].mask(d["size"] > 4))
    assert (found := facts(holed))[PARTS].sum() == pytest.approx(found["productivity_growth"])


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_samples():
    found = [evoind.describe(churning(seed, 300), draws=30) for seed in range(100)]
    spread = pd.DataFrame([each.estimates for each in found]).std()
    ratios = (pd.DataFrame([each.std_errors for each in found]) ** 2).mean() ** 0.5 / spread
    assert ratios.between(0.75, 1.33).all(), ratios


def test_runs_and_markets_of_a_result_folder_are_kept_apart_and_years_added_up():
    results = evoind.run("evolving-bertrand", changes={"run.periods": 42, "market.count": 2}, replicates=10, workers=1)
    found, rows = evoind.describe(results, draws=20), evoind.read_table(results, table="firms")
    assert found.to_dict()["errors"] == "bootstrap, 20 draws of 10 runs"
    assert found.dropped == {"quarters outside a whole year": (rows["period"] > 40).sum()}
    rows = rows[rows["period"] <= 40]
    years = rows.groupby(["run", "market", (rows["period"] + 3) // 4, "firm"])["sales"].agg(["sum", "size"])
    size = np.log(years.query("size == 4 and sum > 0")["sum"]).groupby(level=[0, 1, 2])
    assert found.estimates["size_sd"] == pytest.approx(size.transform("var").mean() ** 0.5)
    assert evoind.describe(results, frequency="quarterly", draws=0).observations > 4 * found.observations


def test_bad_input_is_named():
    data = churning(0)
    assert "Skipped lumpy investment: give --investment, --capital." in evoind.describe(data, draws=0).notes
    assert "If it is a log" in evoind.describe(data, size="log(size)", draws=0).warnings[0]
    for faulty, options, words in (
        (pd.concat([data, data.head(1)]), {}, "same firm and period"),
        (data.drop(columns="firm"), {}, "needs a panel"),
        (data, {"size": "staff"}, "no column staff"),
        (data, {"frequency": "annual"}, "is for the firms of a result folder"),
    ):
        with pytest.raises(InputError, match=words):
            evoind.describe(faulty, **options)


@pytest.mark.slow
def test_the_command_writes_a_page_and_never_overwrites_it(here, cli):
    churning(0).assign(investment=0.1, capital=1.0).to_csv("firms.csv", sep=";", decimal=",", index=False)
    page = here / "report.html"
    page.write_text("mine")
    command = ["describe", "firms.csv", "--out", ".", "--draws", "5", "--json"]
    assert "--overwrite" in cli(*command, status=2).err
    assert page.read_text() == "mine"
    assert cli(*command, "--overwrite").json["coefficients"]["investment_rate"]["estimate"] == pytest.approx(0.1)
    assert page.read_text(encoding="utf-8").count("data:image/png") == 10


def test_padding_a_missing_year_and_the_length_of_a_step_are_named():
    rows = [(firm, year, 1.0 + firm * year % 7) for firm in range(12) for year in (2001, 2003, 2005, 2007)]
    data = pd.DataFrame(rows, columns=["firm", "year", "sales"])

    def said(frame):
        found = evoind.describe(frame, draws=2)
        return " ".join([*found.notes, *found.warnings])

    whole = said(data)
    assert "as from 2001 to 2003" in whole and "hide its entry" not in whole and "No firm is seen" not in whole
    assert "period after 2003" in said(data[data.year != 2005])
    assert "first or last row: 2." in said(data.assign(sales=data.sales.mask((data.firm < 2) & (data.year > 2003))))


def test_a_market_that_ends_early_is_named_as_a_doubt_about_exits():
    data = panel(size=np.random.default_rng(0).lognormal(size=(6, 20))).assign(town=lambda d: d.firm % 4)
    for rows, warned in ((data, False), (data[(data.town > 0) | (data.period < 4)], True)):
        said = evoind.describe(rows, market="town", draws=0).warnings
        assert any("1 of 4 markets" in warning for warning in said) == warned
