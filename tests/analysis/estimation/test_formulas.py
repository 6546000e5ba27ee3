import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

from evoind import estimate
from evoind_errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 3, (150, 4)), columns=list("yxzw"))
    return frame.assign(
        g=rng.choice(["sul", "norte", "leste"], 150), h=rng.choice(["b", "a"], 150), k=rng.choice([10, 2, 7], 150)
    )


def least_squares(y, design):
    return pd.Series(np.linalg.lstsq(design, y)[0], design.columns)


@pytest.mark.parametrize(
    "terms",
    [
        *(
            "1 + x + g",
            "0 + g + x",
            "0 + g + h",
            "1 + g*h",
            "0 + g:h",
            "1 + g + g:h",
            "1 + x*g",
            "1 + x:g",
            "0 + x:g + h",
        ),
        *("1 + C(k)", "1 + x*z*w", "1 + (x + z + w)**2", "1 + x*z - z", "1 + (x + z):h", "1 + g*h*x", "1 + g:x + x"),
        *("1 + log(x) + np.exp(z) + I(x ** 2)", "1 + C(k):x + C(k)", "x - 1", "1 + I(x / z) + np.sqrt(w)"),
    ],
)
def test_columns_and_names_are_formulaics(data, terms):
    expected = least_squares(data.y, model_matrix(terms, data, context={"np": np}))
    ours = estimate("ols", data, f"y ~ {terms}").estimates
    assert sorted(ours.index) == sorted(expected.index)
    assert_allclose(ours, expected[ours.index], atol=1e-9)


@pytest.mark.parametrize("terms", ["1 + g:h", "1 + g:h:C(k)", "1 + x + x:g:h", "0 + g:h + h:C(k)", "1 + h + g:h:x"])
def test_other_codings_span_the_same_columns(data, terms):
    design, fit = np.asarray(model_matrix(terms, data)), estimate("ols", data, f"y ~ {terms}")
    left = data.y - design @ np.linalg.lstsq(design, data.y)[0]
    assert len(fit.estimates) == np.linalg.matrix_rank(design) and not fit.warnings
    assert fit.diagnostics.statistic["r_squared"] == pytest.approx(1 - left.var() / data.y.var())


def test_labels_stay_with_their_coefficients(data):
    means = data.groupby("g").y.mean()
    ordered = data.assign(g=pd.Categorical(data.g, ["unused", "sul", "norte", "leste"]))
    for frame, term, base in [(data, "g", "leste"), (data, "C(g, 'norte')", "norte"), (ordered, "g", "sul")]:
        expected = {f"{term}[T.{level}]": means[level] - means[base] for level in means.index if level != base}
        assert estimate("ols", frame, f"y ~ 1 + {term}").estimates.to_dict() == pytest.approx(
            expected | {"Intercept": means[base]}
        )
    gone = estimate("ols", data.assign(y=data.y.where(data.g != "leste")), "y ~ 1 + g")
    assert gone.estimates.to_dict() == pytest.approx({"Intercept": means.norte, "g[T.sul]": means.sul - means.norte})
    assert list(estimate("ols", data, "y ~ 1 + C(k, 7)").estimates.index[1:]) == ["C(k, 7)[T.2]", "C(k, 7)[T.10]"]


@pytest.mark.parametrize(
    "text",
    ["-x**2", "2**-x", "x**z**w", "x - z - w", "x / z / w", "x / z * w", "-x * -z + 1e-1", "abs(x - 2)", "(x > 2) * z"],
)
def test_arithmetic_is_pythons(data, text):
    expected = data.eval(text, engine="python").mean()
    assert estimate("ols", data, f"I({text}) ~ 1").estimates["Intercept"] == pytest.approx(expected)


def test_conditions(data):
    fit = estimate("ols", data, "y ~ 1", where="g == 'sul' or not x > 2 and k != 7")
    kept = (data.g == "sul") | (~(data.x > 2) & (data.k != 7))
    assert fit.estimates["Intercept"] == pytest.approx(data.y[kept].mean())
    assert sum(fit.dropped.values()) == (~kept).sum()


def test_a_missing_value_stays_missing(data):
    data.loc[:4, ["x", "g"]] = None
    for term in ("I(x > 2)", "I(x**0 * z)", "I(g != 'sul')", "maximum(x, 2)", "C(x > 2)", "g:z", "I(not x > 2)"):
        fit = estimate("ols", data, f"y ~ 1 + {term}")
        assert (fit.observations, sum(fit.dropped.values())) == (145, 5), term


def test_instruments_from_neighbours(data):
    market, firm = data.groupby("g").x, data.groupby(["g", "h"]).x
    for term, expected in {
        "others_sum(x, g, h)": firm.transform("sum") - data.x,
        "others_count(g)": market.transform("size") - 1,
        "others_mean(x, g)": (market.transform("sum") - data.x) / (market.transform("size") - 1),
        "rivals_sum(x, h, g)": market.transform("sum") - firm.transform("sum"),
    }.items():
        assert_allclose(estimate("ols", data, f"y ~ 1 + {term}").estimates[::-1], np.polyfit(expected, data.y, 1))


def test_an_impossible_value_among_neighbours_is_refused(data):
    data.loc[3, "x"] = 0
    for term in ("others_mean(log(x), g)", "others_sum(log(x), g)"):
        with pytest.raises(InputError, match="row 4"):
            estimate("ols", data, f"y ~ 1 + {term}")


@pytest.mark.parametrize(
    "term",
    [
        *("__import__('os').mkdir('ran')", "open('ran', 'w')", "x.to_csv('ran')", "I(eval('1'))", "np.save('ran', x)"),
        *("x.__class__", "I(lambda: 1)", "I([a for a in x])", "{open('ran', 'w')}", "x; 1", "I(x[0])", "`open('ran')`"),
        *("I(x * 9**9**9**9)", "(" * 5000 + "x" + ")" * 5000, "I(" + "-" * 5000 + "x)", "I(" + "x+" * 5000 + "x)"),
        *(
            "*".join(f"log(x+{i})" for i in range(40)),
            "x" * 50_000,
            "C(x):C(z)",
            "(x + z + w)**3" + ":x" * 9000,
            "(x + z)**999",
            "lag(x, 1e999)",
        ),
        *("x/z", "x | g", "2*x", "x:x", "x - z", "y", "log(x, 10)", "log(g)", "I(1 < x < 2)", "x z", "", "x ~ z"),
    ],
    ids=lambda term: term[:30],
)
def test_code_blow_ups_and_slips_are_refused(data, here, term):
    with pytest.raises(InputError):
        estimate("ols", data, f"y ~ 1 + {term}")
    assert not list(here.iterdir())


def test_nested_differences_take_one_pass_each(data):
    fit = estimate("ols", data.assign(period=range(150)), "diff(" * 28 + "y" + ")" * 28 + " ~ 1")
    assert fit.estimates["Intercept"] == pytest.approx(np.diff(data.y, 28).mean())


@pytest.mark.parametrize("formula", ["y ~ 1 + log(x) + `log(x)`", "y ~ 1 + x:z + `x:z`", "y ~ 1 + Intercept"])
def test_two_terms_cannot_share_a_name(data, formula):
    with pytest.raises(InputError, match="Rename"):
        estimate("ols", data.assign(**dict.fromkeys(["log(x)", "x:z", "Intercept"], data.w)), formula)


def test_the_log_of_zero_names_its_row(data):
    data.loc[6, "x"] = 0
    with pytest.raises(InputError, match=r"log\(x\).*row 7"):
        estimate("ols", data, "y ~ 1 + log(x)")
