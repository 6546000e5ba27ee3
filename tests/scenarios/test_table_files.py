"""Product tables, and paths by market and product, as users write them."""

from pathlib import Path

import pytest

import evoind
from analysis.presentation.page import Section
from analysis.reports import run_sections
from evoind import InputError, load_scenario

PRODUCTS = "product,market,owner,utility,cost\nBran,Rio,K,4,60\nCorn,Rio,K,3,50\nOats,Rio,Q,5,70\nOats,Lima,Q,4.5,65\n"
PRODUCTS += "Bran,Lima,K,3.5,55\n"
PATHS = "market,product,period,wage,shifter\n" + "".join(
    f"{market},{product},{period},{wage + period},{shifter * period}\n"
    for period in (2, 1)
    for market, product, wage, shifter in [
        ("Lima", "Oats", 50, 0.2),
        ("Lima", "Bran", 40, 0.2),
        ("Rio", "Oats", 30, 0.1),
        ("Rio", "Corn", 20, 0.1),
        ("Rio", "Bran", 10, 0.1),
    ]
)
SCENARIO = """extends = "textbook-bertrand"
run.periods = 2
market.count = 2
firms.innovator.count = 3
firms.imitator.count = 0
product_table.file = "products.csv"
paths.file = "paths.csv"
"""


def load(products=PRODUCTS, paths=PATHS, changes=None, encoding="utf-8"):
    Path("products.csv").write_text(products, encoding)
    Path("paths.csv").write_text(paths, encoding)
    Path("twin.toml").write_text(SCENARIO)
    return load_scenario("twin.toml", changes)


def test_names_match_across_the_two_files_whatever_their_order(here):
    paths = load().paths
    assert paths.wage == [[[11, 12], [21, 22], [31, 32]], [[41, 42], [], [51, 52]]]
    assert paths.shifter == [[0.1, 0.2], [0.2, 0.4]]


def test_a_spreadsheets_file_gives_the_same_scenario(here):
    saved = "Cereal, 2020\n\n" + PRODUCTS.replace(",", ";").replace(".", ",").replace("utility", "Mean Utility")
    assert load(saved, PATHS.replace(",", "\t"), encoding="utf-16").as_tree() == load().as_tree()


def test_results_stand_alone_and_check_gives_the_ids(cli):
    scenario = load()
    firms = evoind.run(scenario, "out", replicates=1, record="firms").firms
    assert firms.groupby("market")["firm"].unique().map(list).to_dict() == {1: [1, 2, 3], 2: [1, 3]}
    for name in ("products.csv", "paths.csv"):
        Path(name).unlink()
    cli("init", "copy", "--from", "out")
    copy = load_scenario("copy.toml")
    assert (copy.paths, copy.product_table) == (scenario.paths, scenario.product_table)
    checked = cli("check", "copy.toml").out
    assert "Product 1 is Bran, 2 is Corn, 3 is Oats\n  Market 1 is Rio, 2 is Lima\n  Owner 1 is K, 2 is Q" in checked
    assert "wage (2 quarters, 2 markets, 3 products), shifter (2 quarters, 2 markets)" in checked


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"products": PRODUCTS + "Bran,Rio,K,1,1\n"}, "2 rows for the product Bran in the market Rio"),
        ({"products": PRODUCTS.replace("cost", "costs")}, "Did you mean cost"),
        ({"products": PRODUCTS.replace("4,60", "4,-60")}, "line 2: cost = -60 is not allowed"),
        ({"paths": PATHS.replace("Lima", "Lyma")}, "line 2: the product table has no market Lyma"),
        ({"paths": PATHS.replace("22,0.2", "22,0.3")}, "line 5: shifter belongs to a market"),
        ({"paths": PATHS.replace("Corn,1", "Corn,3")}, "has no period 1 for market Rio for product Corn"),
        ({"paths": PATHS.replace("Rio,Corn", "Lima,Corn").replace("22,0.2", "22,0.4").replace("21,0.1", "21,0.2")},
         "paths.wage has no series for product 2 in market 1"),
        ({"paths": "period,wage\n1,40\n1,41\n"}, "add a column market or product"),
        ({"paths": "collusion\n0\n2\n"}, "line 3: collusion = 2 is not allowed"),
        ({"paths": "market,wage\n0,1\n0,1\n1,1\n1,1\n", "products": "cost\n1\n2\n3\n"}, "1 would become number 2"),
        ({"changes": {"product_table.nest": [1, 2]}}, "product_table.nest has 2 values, and another column 5"),
        ({"changes": {"paths.size": [[[1, 1], [2, 2]]]}}, "paths.size belongs to a market"),
        ({"changes": {"paths.size": [[1, 1], [2, -2]]}}, "Item 2 of paths.size is -2"),
        ({"changes": {"firms.imitator.count": 1}}, "has 3 products, but the groups have 4 firms"),
        ({"changes": {"market.count": 3}}, "Set market.count = 2"),
        ({"changes": {"sweep.parameters": {"run.periods_per_year": [4, 12]}}}, "cannot be swept"),
    ],
)  # fmt: skip
def test_what_does_not_fit_is_refused_with_its_mend(here, files, message):
    with pytest.raises(InputError, match=message):
        evoind.run(load(**files), "out")


def test_a_key_whose_place_the_table_takes_is_said_to_do_nothing(here, said):
    load(changes={"products.utility": 2.0})
    assert "WARNING: products.utility has no effect while product_table.utility takes its place." in said


@pytest.mark.parametrize("exported", [False, True])
def test_describe_adds_months_up_to_years(here, exported):
    changes = {"run.periods_per_year": 12, "run.periods": 125}
    results = evoind.run(load_scenario("standard", changes), "out", replicates=1, record="firms")
    facts = evoind.describe(results.firms if exported else "out")
    assert "outside a whole year" in str(facts)
    assert facts.to_dict()["observations"] == 8 * 10


def test_a_report_counts_the_products_that_a_market_has_and_names_its_period(here, monkeypatch):
    drawn = {}
    monkeypatch.setattr(Section, "add", lambda self, name, title, caption, figure: drawn.update({name: figure.axes[0]}))
    results = evoind.run(load(changes={"run.periods_per_year": 12}), replicates=1, workers=1)
    assert "In the last month" in [section.title for section in run_sections.sections(results)]
    assert drawn["shares_per_firm"].lines[0].get_ydata() == pytest.approx((1 / 3 + 1 / 2) / 2)
    assert drawn["shares_per_firm"].get_xlabel() == "Month"


@pytest.mark.parametrize("typed", ["k", "K.", "\uff2b"])
def test_an_owner_typed_in_two_ways_is_refused(here, typed):
    with pytest.raises(InputError, match=r"product_table\.owner has both 'K' and"):
        load(PRODUCTS.replace("Corn,Rio,K", f"Corn,Rio,{typed}"))
