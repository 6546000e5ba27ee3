"""What the simulator remembers, as the layouts of numpy records.

An attribute with a description is public: it is a column of the results and can be read on a Mesa agent or model.
"""

from typing import Annotated, Any, TypeAlias, get_args, get_type_hints

import numpy as np

QUARTERS = 4  # in a year

STAYS, SMALL_SHARE, BANKRUPT, NO_CAPACITY = range(4)
EXITS = ("", "small_share", "bankrupt", "no_capacity")

OK, EXTINCT, FAILED = range(3)
STATUSES = ("ok", "extinct", "failed")

NO_PATH, GIVEN_PEACE, GIVEN_WAR, GIVEN_CARTEL = range(4)

NO_FAILURE, NO_EQUILIBRIUM, NO_CONVERGENCE, UNDERCUT, UPWARD_DEMAND, NO_PRICE = range(6)


class Vintage:
    """The machines that a firm received in one year. They are alike, and share their output evenly."""

    machines: float  # a whole number, but growth carries it past any integer type
    productivity: float  # learning included
    base_productivity: float
    unlearned: float  # exp(-τ × one machine's output so far)
    cost: float  # what one machine cost
    age: int  # years
    retiring: float  # machines that the order on its way will replace


class FirmState:
    firm: Annotated[int, "The firm's id, from 1 in the order of the groups; the same in every market"]
    group: Annotated[int, "The firm's group"]
    owner: Annotated[int, "Firms with the same number have one owner"]
    age: Annotated[int, "Quarters that the firm has traded, this one included"]
    in_cartel: Annotated[int, "1 if the firm is in the cartel of an event"]
    nest: Annotated[int, "The product's nest"]
    characteristic_1: Annotated[float, "The product's first characteristic"]
    characteristic_2: Annotated[float, "The product's second characteristic"]
    share: Annotated[float, "Share of the market's orders"]
    price: Annotated[float, "Price"]
    orders: Annotated[float, "Orders received"]
    output: Annotated[float, "Output"]
    sales: Annotated[float, "Quantity sold"]
    inventory: Annotated[float, "Goods in stock at the quarter's end"]
    delay: Annotated[float, "Orders over sales; 1 is no delay"]
    capacity: Annotated[float, "Capacity in this quarter"]
    labour: Annotated[float, "Labour used"]
    materials: Annotated[float, "Materials used"]
    wage: Annotated[float, "Wage that the firm pays"]
    materials_price: Annotated[float, "Price that the firm pays for materials"]
    productivity: Annotated[float, "Output over labour; an idle firm keeps its last value"]
    best_technology: Annotated[float, "Base productivity of the best machine that the firm knows"]
    unit_cost: Annotated[float, "Average variable cost"]
    marginal_cost: Annotated[float, "Cost of the last unit of output, any scarcity rent included"]
    markup: Annotated[float, "Price over unit cost"]
    desired_markup: Annotated[float, "The mark-up that the firm aimed at in this quarter"]
    revenue: Annotated[float, "Price times sales"]
    innovation_spending: Annotated[float, "R&D spent on innovation"]
    imitation_spending: Annotated[float, "R&D spent on imitation"]
    innovated: Annotated[int, "1 if the search for an innovation succeeded, whether or not it was better"]
    imitated: Annotated[int, "1 if the search for an imitation succeeded, whether or not it was better"]
    gross_profit: Annotated[float, "Revenue less the cost of output, R&D and overhead"]
    depreciation: Annotated[float, "Depreciation of the machines"]
    net_profit: Annotated[float, "Gross profit plus net interest, less depreciation; before tax"]
    tax: Annotated[float, "Tax paid, at a year's end"]
    dividends: Annotated[float, "Dividends paid, at a year's end"]
    investment: Annotated[float, "Money spent on machines, at a year's end"]
    write_off: Annotated[float, "Book value of machines scrapped early, at a year's end"]
    fixed_capital: Annotated[float, "Installed machines at depreciated historical cost"]
    capital_on_order: Annotated[float, "Machines paid for and not yet delivered"]
    inventory_value: Annotated[float, "Inventory at unit cost"]
    liquid_assets: Annotated[float, "Liquid assets, as of the last year's end"]
    cash_flow: Annotated[float, "Cash earned since the last year's end, when it was settled"]
    debt: Annotated[float, "Debt"]
    equity: Annotated[float, "Equity, accumulated from retained profit"]
    total_capital: Annotated[float, "Fixed capital, machines on order, liquid assets and inventory"]
    exit: Annotated[int, 'Why the firm leaves after this quarter: "small_share", "bankrupt", "no_capacity", or empty']

    scarcity_rent: Annotated[float, "The part of marginal cost that is the shadow price of full machines"]
    lerner: Annotated[float, "Price less marginal cost, over price"]
    own_elasticity: Annotated[float, "Elasticity of the firm's orders to its price, once customers have adjusted"]
    short_run_own_elasticity: Annotated[float, "The same within the quarter"]
    conduct_index: Annotated[float, "Minus the market's demand elasticity times the firm's Lerner index"]
    cost_shock: Annotated[float, "Unobserved shock to the log of the inputs that a unit takes"]
    quality_shock: Annotated[float, "Unobserved shock to the product's utility or log competitiveness"]

    run: int
    market: int
    period: int
    cartel: int  # its event's number, from 1
    cartel_markup: float
    agreed_markup: float  # the lowest mark-up while the path of the regime makes a cartel, and otherwise 0
    listing: int  # its row in the table of products, or the row that it was modelled on; 0 if none
    utility: float  # from that row, or NaN
    cost_factor: float  # what gives it that row's cost
    merger_cost: float  # what mergers' savings have left of variable cost
    input_use: float  # that, times `cost_factor`, the group's relative cost and the cost shock
    cost_slope: float
    last_productivity: float  # of the machines, before `input_use`
    unlimited: int  # whether it can produce past its capacity
    wage_factor: float  # from events
    materials_factor: float
    slope_factor: float
    wage_part: float  # each _part is an autoregression with variance 1, or NaN while it is not in use
    materials_part: float
    cost_part: float
    local_cost_part: float
    quality_part: float
    local_quality_part: float
    offer: float  # what the customers who choose order from the firm
    market_response: float  # the elasticity of that to all prices; kept only under habit in logs
    equilibrium_price: float
    equilibrium_cost: float
    equilibrium_output: float
    innovation_rd: float
    imitation_rd: float
    markup_weight: float
    innovation_stream: np.uint64
    imitation_stream: np.uint64
    discovery_stream: np.uint64
    previous_orders: float
    competitiveness: float
    year_sales: float
    last_year_sales: float
    year_markups: float
    year_profit: float
    next_markup: float  # next year's desired mark-up
    funds: float
    own_funds: float
    repayment: float
    vintages: int  # how many of the plant's slots are in use
    installed_capacity: float
    installed_depreciation: float  # a quarter's
    best_installed: float
    machine_size: float
    learning_speed: float
    full_use_decay: float  # what a quarter at full capacity leaves of a machine's `unlearned`
    ordered_machines: float
    ordered_productivity: float
    ordered_cost: float


class IndustryState:
    period: Annotated[int, "Period, from 1; a quarter unless run.periods_per_year is set"]
    market: Annotated[int, "The market, from 1"]
    price: Annotated[float, "Market price: the mean of prices by shares, harmonic in the replicator market"]
    quantity: Annotated[float, "Quantity sold"]
    demand: Annotated[float, "Quantity ordered"]
    capacity: Annotated[float, "Total capacity"]
    inverse_hhi: Annotated[float, "Equivalent number of equal firms: 1 over the sum of owners' squared shares"]
    degree_of_monopoly: Annotated[float, "Desired mark-up, weighted by shares"]
    productivity: Annotated[float, "Productivity, weighted by shares"]
    profit_margin: Annotated[float, "Total net profit over total revenue"]
    debt_ratio: Annotated[float, "Total debt over total capital"]
    firms: Annotated[int, "Firms that traded in the quarter"]
    innovations: Annotated[int, "Successful searches for an innovation so far"]
    imitations: Annotated[int, "Successful searches for an imitation so far"]
    bankruptcies: Annotated[int, "Bankruptcies so far"]
    exits: Annotated[int, "Exits of either kind so far"]
    entries: Annotated[int, "Entries so far"]
    mergers: Annotated[int, "Mergers so far"]
    collusion: Annotated[int, '1 in a cartel, under "corts" or partial collusion, and between price wars']
    wage: Annotated[float, "Mean of the firms' wages"]
    materials_price: Annotated[float, "Mean of the firms' prices of materials"]
    shifter: Annotated[float, "Observed variable that shifts demand"]
    rotator: Annotated[float, "Observed variable that changes demand's response to price"]
    market_size: Annotated[float, "Potential buyers; in the differentiated market only"]

    marginal_cost: Annotated[float, "Firms' marginal cost, weighted by shares"]
    lerner: Annotated[float, "Market price less marginal cost, over market price"]
    demand_elasticity: Annotated[float, "Elasticity of market demand to the market price; negative"]
    conduct_index: Annotated[float, "Minus the demand elasticity times the Lerner index"]
    short_run_elasticity: Annotated[float, "Elasticity of market demand within the quarter"]
    scarcity_rent: Annotated[float, "The part of marginal cost that is the shadow price of full machines"]
    demand_shock: Annotated[float, "Unobserved shift of demand, noise included"]

    run: int
    failure: int  # why the run cannot go on
    founders: int
    has_owners: int  # whether any owner has had several firms
    varies: int  # whether anything varies from outside, besides demand's noise
    demand_surprise: float  # the random part of all that shifts demand, but for its noise
    log_wage_change: float  # what all the market's firms share
    log_materials_change: float
    shared_cost_shock: float
    war_left: int  # periods
    regime: int  # what paths.collusion asks of the pricing rule
    given_size: float  # from paths.size, or 0
    habit_factor: float  # under habit in logs, the orders for one good over what they would be in levels
    periods_per_year: int
    quarters: float  # in a period
    mean_competitiveness: float
    wage_part: float
    local_wage_part: float
    materials_part: float
    local_materials_part: float
    shifter_part: float
    local_shifter_part: float
    rotator_part: float
    local_rotator_part: float
    demand_part: float
    local_demand_part: float
    cost_part: float
    local_cost_part: float
    local_stream: np.uint64  # for draws that differ between markets
    leaving: int  # firms that have just traded for the last time
    stream: np.uint64
    demand_stream: np.uint64


TRUTH = (
    "marginal_cost",
    "lerner",
    "demand_elasticity",
    "conduct_index",
    "short_run_elasticity",
    "scarcity_rent",
    "demand_shock",
)
FIRM_TRUTH = (
    "marginal_cost",
    "scarcity_rent",
    "lerner",
    "own_elasticity",
    "short_run_own_elasticity",
    "conduct_index",
    "cost_shock",
    "quality_shock",
)


class GroupState:
    share: Annotated[float, "The group's share of the market's orders"]
    firms: Annotated[int, "The group's firms that traded in the quarter"]


# Arrays of records. The rules use only what they have in common with lists.
Plant: TypeAlias = list[Vintage]
Plants: TypeAlias = list[Plant]  # a firm's plant is plants[firm.firm - 1]
Firms: TypeAlias = list[FirmState]


def described(layout: type) -> dict[str, str]:
    """The public attributes of a layout, with their meanings."""
    hints = get_type_hints(layout, include_extras=True)
    return {name: get_args(hint)[1] for name, hint in hints.items() if get_args(hint)}


def record_type(layout: type) -> np.dtype[Any]:
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in get_type_hints(layout).items()])


VINTAGE, FIRM, INDUSTRY, GROUP_STATE = map(record_type, (Vintage, FirmState, IndustryState, GroupState))


def zeros(shape: int | tuple[int, ...], layout: np.dtype[Any]) -> Any:
    """Records whose fields are attributes. Outside compiled code, NumPy's own `size` hides a field: use ["size"]."""
    return np.zeros(shape, layout).view(np.recarray)


def allocate(firms: int, machine_life_years: int) -> tuple[Any, Firms, Plants]:
    """Room for one industry: an array of one industry record, the firms, and their plants."""
    # A plant has a slot for each age, and a spare one for sorting.
    return zeros(1, INDUSTRY), zeros(firms, FIRM), zeros((firms, machine_life_years + 1), VINTAGE)
