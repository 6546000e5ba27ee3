"""The identities that every run must keep, checked on its recorded rows alone."""

import numpy as np

from simulator.state import STAYS, FirmState, described


def assert_identity(left, right, scale, name):
    """Equal up to the rounding of numbers as large as `scale`."""
    assert np.all(np.abs(left - right) <= 1e-9 * scale), name


def assert_accounts_hold(result, capacity_binds=True):
    """`result` is one run, recorded in every quarter."""
    assert result.status[0] in ("ok", "extinct"), result.reasons
    for market in np.unique(result.industry.market):
        here = result.industry.market == market
        firms = result.firms[result.firms.market == market]
        _assert_market_adds_up(firms, result.industry[here], result.groups[here])
        assert not capacity_binds or (firms.output <= firms.capacity).all()


def _assert_market_adds_up(firms, industry, groups):
    for name in described(FirmState).keys() - {"own_elasticity", "short_run_own_elasticity", "conduct_index"}:
        assert np.isfinite(firms[name]).all(), name

    def by_period(values):
        return np.bincount(firms.period, values)[1:]

    assert_identity(by_period(firms.share), 1, 1, "shares sum to one")
    assert_identity(groups.share.sum(axis=1), 1, 1, "groups' shares sum to one")
    assert_identity(by_period(firms.orders), industry.demand, industry.demand, "orders sum to demand")
    assert_identity(by_period(firms.sales), industry.quantity, industry.demand, "sales sum to the quantity")
    assert (by_period(None) == industry.firms).all()
    gone = np.r_[0, industry.exits[:-1]]
    assert (industry.firms == industry.firms[0] + industry.entries - gone).all()
    assert (firms.sales <= firms.orders).all()
    for name in ("share", "output", "sales", "inventory", "liquid_assets", "debt", "investment"):
        assert (firms[name] >= 0).all(), name

    for firm in np.unique(firms.firm):
        _assert_firms_books_hold(firms[firms.firm == firm], last_period=industry.period[-1])


def _assert_firms_books_hold(f, last_period):
    assert f.age.tolist() == (f.period - f.period[0] + 1).tolist() == list(range(1, len(f) + 1))
    assert (f.exit[:-1] == STAYS).all()
    assert f.exit[-1] != STAYS or f.period[-1] == last_period
    assert (np.diff(f.best_technology) >= 0).all()

    goods = np.maximum.accumulate(f.capacity + f.output + f.inventory)[1:]
    assert_identity(np.diff(f.inventory), (f.output - f.sales)[1:], goods, "goods are conserved")

    money = np.maximum.accumulate(f.total_capital + f.debt + f.revenue + np.abs(f.cash_flow))
    assets = f.fixed_capital + f.capital_on_order + f.liquid_assets + f.inventory_value
    assert_identity(f.total_capital, assets, money, "total capital")
    assert_identity(assets + f.cash_flow, f.debt + f.equity, money, "assets equal debt plus equity")

    retained = (f.net_profit - f.tax - f.dividends)[1:]
    gain = retained - f.write_off[1:] + np.diff(f.inventory_value)
    assert_identity(np.diff(f.equity), gain, money[1:], "equity is accumulated")
    cash = retained + (f.depreciation - f.investment)[1:] + np.diff(f.debt)
    assert_identity(np.diff(f.liquid_assets + f.cash_flow), cash, money[1:], "money is conserved")
    machines = (f.investment - f.depreciation - f.write_off)[1:]
    assert_identity(np.diff(f.fixed_capital + f.capital_on_order), machines, money[1:], "machines are accounted for")
