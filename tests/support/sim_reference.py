"""A second, slow implementation of docs/model.md, to compare the simulator with. It shares only the random draws.

It is built differently on purpose: one object for each machine, dates in place of ages, lists of past quarters in
place of running totals, the paper's own case analysis of finance, and equity as assets less debt.
Numbers in brackets are equations of Possas et al. (2001).
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from simulator import draws


@dataclass
class Machine:
    base: float
    paid: float
    delivered: int  # the quarter at whose end it arrives
    made: float = 0.0
    replaced: bool = False


class Company:
    def __init__(self, number, strategy, p, firms):
        self.firm, self.strategy, self.p = number, strategy, p
        self.life = 4 * p.investment.machine_life_years
        self.productivity = self.best_technology = p.technology.initial_productivity
        self.unit_cost = self.cost_at(self.productivity)
        self.desired_markup = p.pricing.initial_markup
        self.price = self.desired_markup * self.unit_cost
        self.share, self.delay, self.exit = 1 / firms, 1.0, ""
        orders = p.demand.size / self.price**p.demand.elasticity / firms
        self.past_orders, self.past_sales = [orders] * 2, [orders] * 4
        self.past_markups, self.past_profits = [], []
        self.inventory = p.production.inventory_ratio * orders

        capacity = orders / p.investment.target_utilisation
        self.size = min(10, capacity / 5) if p.investment.machine_size == "auto" else p.investment.machine_size
        count = nearest(capacity / self.size)
        if count * self.size < orders * (1 - 1e-9):
            count += 1
        ages = max(nearest(p.start.age_spread * p.investment.machine_life_years), 1)
        paid = self.price * self.size
        self.machines = [Machine(self.productivity, paid, -4 * (k * ages // count)) for k in range(count)]
        self.on_order = [Machine(self.productivity, paid, 4) for m in self.machines if self.is_worn(m, 4)]
        self.liquid_assets = p.start.liquid_ratio * count * paid
        self.cash_flow = 0.0
        self.value_assets(0)
        self.debt = p.start.debt_ratio * self.total_capital

    def cost_at(self, productivity):
        return self.p.production.materials_cost + self.p.production.wage / productivity  # [12]

    def learned(self, machine):
        z, tau = self.p.technology.learning_gain, self.p.technology.learning_speed
        tau *= 10 / self.size if self.p.investment.machine_size == "auto" else 1
        return machine.base * (1 + z * (1 - math.exp(-tau * machine.made)))  # [13, 14]

    def is_worn(self, machine, t):
        return t - machine.delivered >= self.life

    def book_value(self, machine, t):
        return machine.paid * (1 - (t - machine.delivered) / self.life)

    def best_first(self):
        return sorted(self.machines, key=lambda m: (self.learned(m), m.delivered), reverse=True)

    def value_assets(self, t):
        self.fixed_capital = sum(self.book_value(m, t) for m in self.machines)
        self.capital_on_order = sum(m.paid for m in self.on_order)
        self.inventory_value = self.inventory * self.unit_cost
        self.total_capital = self.fixed_capital + self.capital_on_order + self.liquid_assets + self.inventory_value

    @property
    def equity(self):
        return self.total_capital + self.cash_flow - self.debt

    def produce(self):
        before, last = self.past_orders[-2:]
        expected = last + self.p.production.extrapolation * (last - before)  # [2]
        self.capacity = self.size * len(self.machines)
        self.output = min(self.capacity, max(0, expected * (1 + self.p.production.inventory_ratio) - self.inventory))

        ranked = self.best_first()
        alike = defaultdict(list)
        for machine in ranked:
            alike[machine.delivered].append(machine)
        marginal = self.learned(ranked[0]) if ranked else self.productivity
        self.labour, left = 0.0, self.output
        for machines in alike.values():
            if left > 1e-11 * self.output:
                each = min(self.size, left / len(machines))
                for machine in machines:
                    marginal = self.learned(machine)
                    self.labour += each / marginal
                    machine.made += each
                    left -= each
        if self.labour:
            self.productivity = self.output / self.labour
        self.unit_cost, self.marginal_cost = self.cost_at(self.productivity), self.cost_at(marginal)

    def set_price(self, market_price):
        theta = self.strategy.markup_weight if self.p.pricing.rule == "kalecki" else 1
        self.markup = theta * self.desired_markup + (1 - theta) * market_price / self.unit_cost  # [11a]
        self.price = self.markup * self.unit_cost
        self.past_markups.append(self.markup)

    def sell(self, demand):
        self.orders = self.share * demand  # [4]
        self.sales = min(self.orders, self.output + self.inventory)
        self.inventory = self.output + self.inventory - self.sales  # [3]
        self.delay = min(self.orders / self.sales, 1000) if self.sales else 1000  # [9]
        self.past_orders.append(self.orders)
        self.past_sales.append(self.sales)

    def account(self):
        self.revenue = self.price * self.sales
        self.innovation_spending = self.strategy.innovation_rd * self.revenue
        self.imitation_spending = self.strategy.imitation_rd * self.revenue
        self.depreciation = sum(m.paid for m in self.machines) / self.life
        research = self.innovation_spending + self.imitation_spending
        fixed = research + self.p.production.overhead * self.capacity + self.depreciation
        self.gross_profit = self.revenue - self.unit_cost * self.output - fixed + self.depreciation  # [22]
        earned, owed = self.p.finance.liquid_return * self.liquid_assets, self.p.finance.interest_rate * self.debt
        self.net_profit = self.gross_profit + earned - owed - self.depreciation  # [23]
        self.past_profits.append(self.net_profit)
        self.cash_flow += self.gross_profit + earned - owed
        self.tax = self.dividends = self.investment = self.write_off = 0.0

    def search(self, t, stream, best_installed):
        tech = self.p.technology
        chance = 1 - math.exp(-tech.innovation_opportunity * self.innovation_spending)  # [33]
        self.innovated = draws.uniform(stream(draws.INNOVATION, self.firm), t) <= chance
        chance = 1 - math.exp(-tech.imitation_opportunity * self.imitation_spending)  # [32]
        self.imitated = draws.uniform(stream(draws.IMITATION, self.firm), t) <= chance
        mean = math.log(tech.initial_productivity) + tech.frontier_growth * t
        new = math.exp(mean + tech.innovation_spread * draws.normal(stream(draws.DISCOVERY, self.firm), t))  # [34]
        self.best_technology = max(self.best_technology, self.innovated * new, self.imitated * best_installed)  # [35]

    def end_year(self, t, market_price, events):
        p, f = self.p, self.p.finance
        self.write_off = sum(self.book_value(m, t) for m in self.machines if m.replaced)
        self.machines = [m for m in self.machines if not (m.replaced or self.is_worn(m, t))] + self.on_order
        self.on_order = []
        self.value_assets(t)

        profit = sum(self.past_profits[-4:])
        if profit > 0:
            self.tax, self.dividends = f.tax_rate * profit, f.payout_ratio * profit
        internal = profit - self.tax - self.dividends + 4 * self.depreciation  # [24]
        external = f.debt_limit * self.total_capital - self.debt  # [25]
        if external < 0:
            external *= f.adjustment_speed
            events["excess debt"] += 1
        liquidity = f.liquidity_ratio * self.fixed_capital - self.liquid_assets  # [26]
        if liquidity > 0:
            liquidity *= f.adjustment_speed
            events["missing liquidity"] += 1
        funds = internal + external - liquidity  # [27]

        if funds < 0:
            events["deficit"] += 1
            repaid = max(-external, 0)
            self.debt -= repaid
            self.liquid_assets += internal - repaid
            if self.liquid_assets < 0:
                events["overdraft"] += 1
                self.debt, self.liquid_assets = self.debt - self.liquid_assets, 0.0
        else:
            self.investment = self.invest(t, funds, market_price, events)
            spare = funds - self.investment
            unused_credit = min(spare, max(external, 0))
            events["borrowing"] += external > unused_credit
            self.debt += external - unused_credit
            self.liquid_assets += liquidity + spare - unused_credit
        self.cash_flow = 0.0

        self.value_assets(t)
        if self.debt > f.bankruptcy_debt_ratio * self.total_capital:
            self.exit = "bankrupt"
        if p.pricing.rule == "kalecki":
            self.desired_markup = fmean(self.past_markups[-4:])

    def invest(self, t, funds, market_price, events):
        p = self.p
        now, before = fmean(self.past_sales[-4:]), fmean(self.past_sales[-8:-4])
        expected = now + 2 * p.production.extrapolation * (now - before)  # [16]
        planned = (1 + p.production.inventory_ratio) * expected / p.investment.target_utilisation  # [18]
        lasting = [m for m in self.best_first() if not self.is_worn(m, t + 4)]
        wanted = max(nearest(planned / self.size - len(lasting)), 0)  # [20, 21]

        paid = market_price * self.size
        bought = 0
        while bought < wanted and (bought + 1) * paid <= funds:
            bought += 1
        events["rationed"] += bought < wanted
        for machine in reversed(lasting):
            saving = p.production.wage * (1 / self.learned(machine) - 1 / self.best_technology)
            if saving > 0 and market_price / saving <= p.investment.payback_periods and (bought + 1) * paid <= funds:
                machine.replaced = True  # [28]
                bought += 1
                events["modernisation"] += 1
        self.on_order = [Machine(self.best_technology, paid, t + 4) for _ in range(bought)]
        return bought * paid


def nearest(number):
    return math.floor(number + 0.5)


FIRM_COLUMNS = (
    *("firm", "share", "price", "orders", "output", "sales", "inventory", "delay", "capacity", "labour"),
    *("productivity", "best_technology", "unit_cost", "marginal_cost", "markup", "revenue", "innovation_spending"),
    *("imitation_spending", "innovated", "imitated", "gross_profit", "depreciation", "net_profit", "tax", "dividends"),
    *("investment", "write_off", "fixed_capital", "capital_on_order", "inventory_value", "liquid_assets", "cash_flow"),
    *("debt", "equity", "total_capital", "exit"),
)


def simulate(p, replicate):
    """The industry's rows, the firms' rows, and a count of the events that the run went through."""
    root = np.uint64(draws.replicate_stream(p.run.seed, replicate))

    def stream(purpose, firm):
        return np.uint64(draws.purpose_stream(root, purpose, firm))

    members = [(index, g) for index, g in enumerate(p.firms.values()) for _ in range(g.count)]
    firms = [Company(number, g, p, len(members)) for number, (_, g) in enumerate(members, 1)]
    price = firms[0].price
    industry_rows, firm_rows, events = [], [], Counter()

    for t in range(1, p.run.periods + 1):
        for f in firms:
            f.produce()
            f.set_price(price)
        fitness = [f.price**-p.market.price_weight * f.delay**-p.market.delay_weight for f in firms]  # [6]
        mean = sum(f.share * e for f, e in zip(firms, fitness, strict=True))
        for f, e in zip(firms, fitness, strict=True):
            f.share *= 1 + p.market.selection_speed * (e / mean - 1)  # [5]
        price = 1 / sum(f.share / f.price for f in firms)  # [7]
        noise = p.demand.noise * draws.normal(stream(draws.DEMAND, 0), t)
        demand = p.demand.size * math.exp(p.demand.growth * t + noise) / price**p.demand.elasticity  # [8]

        best_installed = max((m.base for f in firms for m in f.machines), default=0)  # [31]
        rows, aims = [], [f.desired_markup for f in firms]
        for f in firms:
            f.sell(demand)
            f.account()
            f.search(t, stream, best_installed)
            if t % 4 == 0:
                f.end_year(t, price, events)
            f.value_assets(t)
        bare = not any(f.machines or f.on_order or f.inventory for f in firms)
        for f, aim in zip(firms, aims, strict=True):
            if not f.exit and f.share < p.market.exit_share:
                f.exit = "small_share"
            if not f.exit and bare:
                f.exit = "no_capacity"
            events.update(innovations=int(f.innovated), imitations=int(f.imitated), exits=int(f.exit != ""))
            events.update(bankruptcies=int(f.exit == "bankrupt"), small_share=int(f.exit == "small_share"))
            events.update(delay=int(f.delay > 1), idle=int(f.output == 0))
            row = {name: getattr(f, name) for name in FIRM_COLUMNS}
            rows.append(row | {"period": t, "group": members[f.firm - 1][0], "desired_markup": aim})
        firm_rows += rows
        counts = {name: events[name] for name in ("innovations", "imitations", "bankruptcies", "exits")}
        industry_rows.append({"period": t, "price": price, "demand": demand} | counts | _measures(rows, price, p))

        firms = [f for f in firms if not f.exit]
        if not firms:
            events["extinction"] += 1
            break
        remaining = sum(f.share for f in firms)
        for f in firms:
            f.share /= remaining
    return industry_rows, firm_rows, events


def _measures(rows, price, p):
    def total(name):
        return sum(row[name] for row in rows)

    def weighted(name):
        return sum(row["share"] * row[name] for row in rows)

    lerner = (price - weighted("marginal_cost")) / price
    return {
        "quantity": total("sales"),
        "capacity": total("capacity"),
        "inverse_hhi": 1 / weighted("share"),
        "degree_of_monopoly": weighted("desired_markup"),
        "productivity": weighted("productivity"),
        "profit_margin": total("net_profit") / total("revenue") if total("revenue") else math.nan,
        "debt_ratio": total("debt") / total("total_capital") if total("total_capital") else math.nan,
        "firms": len(rows),
        "marginal_cost": weighted("marginal_cost"),
        "lerner": lerner,
        "demand_elasticity": -p.demand.elasticity,
        "conduct_index": p.demand.elasticity * lerner,
    }
