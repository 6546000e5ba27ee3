import json
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pytest import approx

from analysis.estimation.core.fit import Fit
from evoind import estimate
from evoind_errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
IV = "y ~ 1 + n + d + g + [a ~ b]"


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    b, u, v = rng.normal(size=(3, 120))
    columns = {"a": b + v, "b": b, "n": rng.integers(1, 100, 120), "d": rng.random(120) < 0.5}
    columns |= {"g": rng.choice(["São Paulo", "Pará"], 120), "firm": np.arange(120) // 5, "period": np.arange(120) % 5}
    return pd.DataFrame(columns).assign(y=2 + 3 * b + v + u)


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_derive_is_the_delta_method(data, unit):
    fit = estimate("ols", data.assign(a=data.a * unit), "y ~ 1 + a + b")
    (_, a, b), covariance = fit.estimates, fit.covariance.to_numpy()
    for text, value, slopes in [
        ("-a / (2 * b)", -a / (2 * b), [0, -1 / (2 * b), a / (2 * b * b)]),
        ("log(a) + exp(b)", np.log(a) + np.exp(b), [0, 1 / a, np.exp(b)]),
        ("a^2", a * a, [0, 2 * a, 0]),
    ]:
        assert_allclose(fit.derive(text).iloc[0, :2], [value, np.sqrt(slopes @ covariance @ slopes)], rtol=1e-6)


def test_wald_tests_equal_statsmodels(data):
    fit, peer = estimate("ols", data, "y ~ 1 + a + b"), smf.ols("y ~ a + b", data).fit(cov_type="HC1", use_t=True)
    for restrictions in (["a = b"], ["a + b = 3", "Intercept = 2"], ["a"]):
        ours, expected = fit.wald(*restrictions), peer.f_test(", ".join(restrictions))
        assert (ours.statistic, ours.p_value) == approx((expected.fvalue, expected.pvalue), rel=1e-6)


def test_names_in_functions_mean_their_own_coefficients(data):
    data = data.assign(**{"a b": data.a, "ab": data.b, "2": data.period})
    fit = estimate("ols", data, "y ~ 1 + `a b` + ab + `2` + n + log(n) + g")
    b = fit.estimates
    texts = {"`a b` - ab": b["a b"] - b["ab"], "2 * ab": 2 * b["ab"], "log( n ) + 0": b["log(n)"], "ln(n)": b["log(n)"]}
    texts["`g[T.São Paulo]` / 2"] = b["g[T.São Paulo]"] / 2
    assert fit.derive(*texts).estimate.to_dict() == approx(texts)


@pytest.mark.parametrize(
    "texts", [["a > b"], ["a = 0 and b = 0"], ["a = b", "2*a = 2*b"], ["c"], ["open('x')"], [], ["a / 0"]]
)
def test_meaningless_functions_are_refused(data, texts):
    fit = estimate("ols", data, "y ~ 1 + a + b")
    for call in (fit.wald, fit.derive):
        with pytest.raises(InputError):
            call(*texts)


def test_every_output_has_the_same_numbers(data):
    fit = estimate("iv", data.assign(b=np.cos(np.arange(120)), y=data.y.mask(data.index < 2)), IV)
    document = json.loads(fit.to_json(), parse_constant=pytest.fail)
    assert pd.DataFrame(document["coefficients"]).T.equals(fit.to_frame())
    assert list(fit.to_frame()) == ["estimate", "std_error", "statistic", "p_value", "low", "high"]
    assert (document["observations"], document["dropped"], document["converged"]) == (118, {"missing y": 2}, True)
    assert document["diagnostics"]["anderson_rubin"]["bounds"][0][0] is None
    (line,) = [line for line in str(fit).splitlines() if line.startswith("a ")]
    assert [float(cell) for cell in line.split()[1:3]] == approx(fit.to_frame().loc["a"][:2].tolist(), rel=1e-4)
    for text in (str(fit), fit.to_latex()):
        assert "2 missing y" in text and "Warning: Weak instruments" in text


def test_latex_escapes_names(data):
    name = r"\input{x} 5% & $a_b^c$ #~"
    levels = data.g.map({"Pará": "a", "São Paulo": "[b]\r\r\\\\&"})
    latex = estimate("ols", data.assign(**{name: data.a, "g": levels}), f"y ~ 1 + `{name}` + g").to_latex()
    assert r"\textbackslash{}input\{x\} 5\% \& \$a\_b\textasciicircum{}c\$ \#\textasciitilde{}" in latex
    rows = [line for line in latex.splitlines() if not re.match(r"\\(begin|end|\w+rule|multicolumn)", line)]
    assert all(len(re.findall(r"(?<!\\)&", row)) == 3 and row.count(r"\\") == 1 for row in rows)


CONVERSIONS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda d: d.astype({"g": "category", "firm": "category", "period": "category"}),
    "objects": lambda d: d.astype(dict.fromkeys(["y", "n", "g", "firm", "period"], object)),
    "small integers": lambda d: d.astype({"n": "int8", "d": "uint8"}),
    "multi-index": lambda d: d.set_index(["firm", "period"]),
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "dictionary": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("kind", CONVERSIONS)
@pytest.mark.parametrize("options", [{"cluster": "firm", "absorb": "firm"}, {"bandwidth": 1, "where": "n > 5"}])
def test_any_dtype_gives_the_same_result(data, kind, options):
    data = data.assign(
        y=data.y.mask(data.index == 3), g=data.g.mask(data.index == 8), firm=data.firm.mask(data.index == 11)
    )
    ours, plain = (estimate("iv", d, IV + " + I(n * n) + lag(b)", **options) for d in (CONVERSIONS[kind](data), data))
    pd.testing.assert_frame_equal(ours.to_frame(), plain.to_frame())
    assert ours.dropped == plain.dropped and ours.dropped["missing g"] == 1


def test_names_with_accents_and_spaces(data):
    renamed = data.rename(columns={"a": "prec\u0327o médio", "y": "produção", "firm": "razão social"})
    ours = estimate(
        "iv", renamed, "produção ~ [`preço médio` ~ b]", cluster="razão social", absorb="`razão social` + g"
    )
    assert_allclose(ours.to_frame(), estimate("iv", data, "y ~ [a ~ b]", cluster="firm", absorb="firm + g").to_frame())


def test_the_users_data_are_never_changed(data):
    frame, arrays = data.copy(), {name: np.array(column) for name, column in data.items()}
    for given in (frame, arrays):
        estimate("gmm", given, "y ~ [a ~ b + n]", absorb="firm + period").to_json()
        pd.testing.assert_frame_equal(pd.DataFrame(given), data)


@pytest.mark.parametrize("method", ["iv", "gmm"])
@pytest.mark.parametrize(
    "options", [{}, {"cov": "classical"}, {"cluster": "d"}, {"cluster": "d + g"}, {"cov": "hac"}, {"absorb": "firm"}]
)
def test_degenerate_data_give_a_result_or_a_message(data, method, options):
    changes = [{"y": 0.0}, {"y": data.a}, {"a": data.b}, {"a": data.b, "y": data.b}, {"b": data.index == 0}]
    changes += [{"y": data.y * scale} for scale in (1e-100, 1e100, 1e200)] + [{"a": data.a * 1e-100}]
    for frame in [data.head(4), *(data.assign(**change) for change in changes)]:
        try:
            fit = estimate(method, frame, "y ~ 1 + [a ~ b + n]", **options)
        except InputError:
            continue
        assert None not in [row["estimate"] for row in json.loads(fit.to_json())["coefficients"].values()]


def test_a_negative_variance_gives_no_error_unless_it_is_rounding():
    fit = Fit("", list("abc"), np.ones(3), np.diag([4.0, -1e-20, -0.5]), 10, "robust")
    np.testing.assert_array_equal(fit.std_errors, [2, 0, np.nan])
