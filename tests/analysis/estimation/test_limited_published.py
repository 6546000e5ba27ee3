"""Censored, selected and counted outcomes, against R's results on public data."""

import numpy as np
import pandas as pd
import pytest

import evoind

WORK = "1 + nwifeinc + educ + exper + I(exper^2) + age + kids5 + kids618"
WAGE = "log(wage) ~ 1 + educ + exper + I(exper^2)"
VISITS = "visits ~ 1 + hospital + health + chronic + gender + school + insurance"


def agrees(found, values, errors, first=0, digits=2e-6):
    assert found.converged
    assert found.estimates.to_numpy()[first : first + len(values)] == pytest.approx(values, rel=digits)
    assert found.std_errors.to_numpy()[first : first + len(errors)] == pytest.approx(errors, rel=digits)


def height(found):
    return found.diagnostics.statistic["log_likelihood"]


def test_mroz(shared_data):
    data = pd.read_csv(shared_data("mroz87.csv"))
    found = evoind.estimate("tobit", data, f"hours ~ {WORK}")
    values = [965.3053, -8.814243, 80.64561, 131.5643, -1.864158, -54.40501, -894.0217, -16.218, 1122.022]
    agrees(found, values, [446.4361, 4.4591, 21.58324, 17.27939, 0.537662, 7.418502, 111.878, 38.64139])
    assert height(found) == pytest.approx(-3819.095, abs=5e-4)

    found = evoind.estimate("heckman", data, WAGE, selection=f"lfp ~ {WORK}", two_step=True)
    values = [-0.5781031876, 0.1090655202, 0.0438873395, -0.0008591142, 0.0322618641]
    agrees(found, values, [0.3050062005, 0.0155229546, 0.0162610569, 0.0004389161, 0.1336246424])
    assert list(found.diagnostics.statistic[["sigma", "rho"]]) == pytest.approx([0.6636287484, 0.0486143257])

    found = evoind.estimate("heckman", data, WAGE, selection=f"lfp ~ {WORK}")
    values = [-0.5526962908, 0.1083501907, 0.0428368206, -0.0008374259, 0.6633975717, 0.0266069685]
    agrees(found, values, [0.2603785162, 0.0148607058, 0.014878541, 0.0004174677, 0.0227074983, 0.1470779399])
    assert height(found) == pytest.approx(-832.8851, abs=5e-5)


def test_nmes(shared_data):
    data = pd.read_csv(shared_data("nmes1988.csv"))
    found = evoind.estimate("poisson", data, VISITS)
    agrees(found, [1.028874, 0.1647974, -0.3619932, 0.248307, 0.1466393, -0.1123199, 0.02614299, 0.2016869], [])
    # R's errors use the weights of its last iteration but one.
    errors = [0.0237846, 0.005997367, 0.0303039, 0.01784453, 0.004579677, 0.01294515, 0.001843329, 0.01685983]
    agrees(found, [], errors, digits=3e-5)
    assert height(found) == pytest.approx(-17971.61, abs=5e-3)
    assert "too small" in found.warnings[0]

    found = evoind.estimate("negative-binomial", data, VISITS, information="expected")
    values = [0.9292566, 0.2177722, -0.3418066, 0.305013, 0.1749155, -0.1264881, 0.02681508, 0.2244019]
    errors = [0.05459127, 0.02017649, 0.06092362, 0.0485108, 0.01209175, 0.03121552, 0.004393971, 0.03946374]
    agrees(found, values, errors)
    assert found.derived.estimate["theta"] == pytest.approx(1.206604)

    found = evoind.estimate(
        "hurdle", data, VISITS, participation="1 + hospital + chronic + insurance + school + gender"
    )
    values = [1.197699, 0.2118982, -0.3318611, 0.3159576, 0.1264206, -0.06831702, 0.02069321, 0.1001716]
    errors = [0.05897349, 0.02139606, 0.06609306, 0.04805566, 0.01245231, 0.03241561, 0.00453483, 0.04261858]
    agrees(found, values, errors, digits=3e-5)  # pscl's search and Hessian are numerical
    values = [0.01594017, 0.3184345, 0.5478325, 0.74572, 0.05707282, -0.4191478]
    agrees(found, values, [0.1377578, 0.09107279, 0.04357884, 0.100309, 0.01192779, 0.08751241], 9, 3e-5)
    assert found.derived.estimate["theta"] == pytest.approx(1.395503, rel=3e-5)
    assert height(found) == pytest.approx(-12090.07, abs=5e-3)


def test_rand(shared_data):
    data = pd.read_csv(shared_data("randhie_year2.csv"))
    terms = " + ".join(["1", *data.columns[4:]])
    found = evoind.estimate("two-part", data, f"meddol ~ {terms}")
    agrees(found, [3.077182, -0.01640055, -0.07899979, 0.002705732], [0.2213448, 0.03124947, 0.06179603, 0.009713772])
    # R's glm stops early, and its errors are from the expected information.
    assert list(found.estimates[19:23]) == pytest.approx([-0.2716034, -0.1187083, -0.1279473, 0.02830905], abs=5e-6)
    assert height(found) == pytest.approx(-10184.08, abs=5e-3)
    assert "smearing" in found.warnings[0]

    asked = {"selection": "binexp", "functional_form": True}
    found = evoind.estimate("heckman", data, f"lnmeddol ~ {terms}", two_step=True, **asked)
    agrees(found, [2.88251373, -0.02792091, -0.09228979], [0.4698969, 0.039754, 0.0680191])
    agrees(found, [0.23580476], [0.5018117], 18)
    assert list(found.diagnostics.statistic[["sigma", "rho"]]) == pytest.approx([1.40082461, 0.16833282])
    assert "normality alone" in found.warnings[0]
    # Dropping the correlation gives the two-part model.
    found = evoind.estimate("heckman", data, f"lnmeddol ~ {terms}", **asked)
    assert np.isclose(height(found) - found.diagnostics.statistic["no_selection"] / 2, -10184.08, rtol=0, atol=5e-3)
