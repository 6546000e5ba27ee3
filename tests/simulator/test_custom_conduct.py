"""Custom firms among firms that play an equilibrium."""

import numpy as np
import pytest
from pytest import approx
from sim_accounts import assert_accounts_hold
from sim_scenarios import BERTRAND, COURNOT, TEXTBOOK, group, run, scenario

from simulator.agents import Firm
from simulator.model import IndustryModel


def with_maverick(changes, cls):
    groups = {"maverick": group(1) | {"firm_class": cls.__name__}, "others": group(3)}
    return run(scenario(TEXTBOOK | {"run.periods": 8} | changes, groups), engine="mesa", classes={cls.__name__: cls})


class Flooder(Firm):
    extra = 18

    def decide_output(self):
        return super().decide_output() + self.extra


class Discounter(Firm):
    def decide_output(self):
        return 2 * super().decide_output()

    def decide_price(self):
        return super().decide_price() - 5


def test_the_price_clears_what_a_custom_firm_makes():
    # Four Cournot firms make 156 each at 292/3, and nine more units take 1 off the price.
    result = with_maverick(COURNOT, Flooder)
    assert result.firms.price == approx(292 / 3 - 2)
    assert result.firms.sales[:4] == approx([174, 156, 156, 156])
    assert result.firms.desired_markup == approx((292 / 3 - 2) / 80)
    assert_accounts_hold(result, capacity_binds=False)


def test_an_output_that_no_price_clears_fails_the_run():
    class Deluge(Flooder):
        extra = 10_000

    assert "No positive, finite price" in with_maverick(COURNOT, Deluge).reasons[0]


def test_buyers_answer_a_custom_price():
    cut, plain = (with_maverick(BERTRAND, cls).firms[:4] for cls in (Discounter, type("Plain", (Firm,), {})))
    assert cut.price == approx(plain.price - [5, 0, 0, 0])
    assert cut.orders[0] / cut.orders[1] == approx(plain.orders[0] / plain.orders[1] * np.exp(0.05 * 5))


def test_a_homogeneous_good_takes_no_custom_price():
    with pytest.raises(ValueError, match="Override decide_output instead"):
        IndustryModel(scenario(COURNOT), firm_classes={"imitator": Discounter})


def test_a_market_that_the_scenario_lacks_is_refused():
    with pytest.raises(ValueError, match=r"from 1 to market\.count = 1"):
        IndustryModel(scenario(), market=2)
