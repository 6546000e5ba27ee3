"""Every parameter of the model: its standard value, its range, its meaning, and whether the paper gives it."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from simulator.events import Event
from simulator.fields import LARGE, MAX_FIRMS, MAX_MARKETS, MAX_PERIODS, MAX_RUNS, Section, Whole, ours, paper
from simulator.paths import Paths
from simulator.pricing_rules import PRICING_RULES
from simulator.product_table import ProductTable
from simulator.variation import CostShock, DemandDriver, DemandShock, InputPrice, QualityShock

MAX_NODES = 15

if TYPE_CHECKING:
    Rule = str
else:
    Rule = Literal[tuple(PRICING_RULES)]


class Run(Section):
    """How long and how often the industry is simulated. A period is a quarter, unless periods_per_year is set."""

    periods: Whole = ours(100, "Periods to simulate", ge=1, le=MAX_PERIODS)
    replicates: Whole = ours(50, "Runs that differ only in their random draws", ge=1, le=MAX_RUNS)
    seed: Whole = ours(1, "The same seed gives the same draws", ge=0, le=2**63 - 1)
    record_every: Whole = ours(1, "Keep every so-many periods, and always the last", ge=1, le=MAX_PERIODS)
    periods_per_year: Whole = ours(4, "Length of a period: 12 makes it a month, and 52 a week", ge=1, le=366)

    @property
    def period_name(self) -> str:
        return {1: "year", 4: "quarter", 12: "month", 52: "week", 365: "day"}.get(self.periods_per_year, "period")


class Demand(Section):
    """Market demand is size × exp(growth × t + noise) / (price / reference_price)^elasticity, or a straight line."""

    size: float = paper(60000.0, "Demand at the reference price, or potential buyers", "β", ge=1 / LARGE, le=LARGE)
    growth: float = paper(0.01, "Growth of demand a quarter; 0.01 is 1%", "λ", ge=-0.25, le=0.25)
    elasticity: float = paper(1.0, "Price elasticity of demand, without its minus sign", "η", ge=0, le=10)
    noise: float = ours(0.01, "Standard deviation of the transitory shock to log demand", "σ_u", ge=0, le=1)
    form: Literal["log_linear", "linear"] = paper("log_linear", "Shape of the demand curve")
    reference_price: float = ours(1.0, "Price at which size and elasticity apply", "P0", ge=1 / LARGE, le=LARGE)


class Market(Section):
    """In the replicator market, customers drift towards firms that charge less and deliver on time."""

    kind: Literal["replicator", "homogeneous", "differentiated"] = paper("replicator", "How customers choose")
    count: Whole = ours(1, "Number of markets, each with its own plant of every firm", ge=1, le=MAX_MARKETS)
    selection_speed: float = ours(1.0, "How fast shares follow competitiveness", "μ", ge=0, le=1)
    price_weight: float = paper(1.0, "Elasticity of competitiveness to price", "ε1", ge=0, le=20)
    delay_weight: float = ours(1.0, "Elasticity of competitiveness to delivery delay", "ε2", ge=0, le=20)
    exit_share: float = paper(0.01, "A firm with a smaller share leaves; 0.01 is 1%", ge=0, lt=1)
    inertia: float = ours(0.0, "Part of orders that repeat last period's; not in the replicator", "ι", ge=0, le=0.99)
    inertia_form: Literal["levels", "logs"] = ours("levels", "Whether inertia averages orders or their logs")


class Production(Section):
    """Firms produce for the orders that they expect, plus a stock of goods."""

    inventory_ratio: float = paper(0.1, "Desired inventory over expected orders", "σ", ge=0, le=10)
    extrapolation: float = paper(1.0, "Part of the last change that is expected to repeat", "γ", ge=0, le=5)
    materials_cost: float = paper(40.0, "Cost of materials for a unit of output", "m", ge=0, le=LARGE)
    wage: float = paper(40.0, "Wage of a unit of labour", "w", ge=1 / LARGE, le=LARGE)
    overhead: float = paper(2.5, "Fixed cost of a unit of capacity, a period", "φ", ge=0, le=LARGE)
    marginal_cost: Literal["merit_order", "constant", "linear"] = paper("merit_order", "How cost varies with output")
    cost_slope: float = ours(0.2, 'Rise of "linear" marginal cost for a unit of output', "c1", ge=0, le=LARGE)
    capacity: Literal["binding", "slack"] = paper("binding", "Whether capacity limits output")


class Pricing(Section):
    """Under "kalecki" a price weighs the firm's desired mark-up against the market price."""

    rule: Rule = paper("kalecki", "How firms set prices")
    initial_markup: float = paper(1.25, "Price over unit cost at the start", "k", ge=1, le=100)
    conduct: float = ours(1.0, 'Conduct under "conduct", and between wars under "porter"', ge=0, le=1)
    war_conduct: float = ours(0.0, 'Conduct in a price war, under "porter"', ge=0, le=1)
    war_trigger: float = ours(1.25, "Fall of demand that starts a war, in standard deviations", ge=-10, le=10)
    war_length: Whole = ours(4, "Periods that a price war lasts", ge=1, le=MAX_PERIODS)
    discount_factor: float = ours(0.9, 'Weight of the next period\'s profit, under "corts"', "δ", ge=0, lt=1)
    profit_weight: float = ours(0.5, 'Weight of rivals\' profit, under "partial_collusion"', "κ", ge=0, le=1)
    cartel_markup: float = ours(1.5, "Lowest rule-of-thumb mark-up while paths.collusion is 1", ge=1, le=100)


class Technology(Section):
    """Research may find a better machine, or copy a rival's. Machines also improve with use."""

    initial_productivity: float = paper(1.0, "Output of a unit of labour at the start", "π0", ge=1e-6, le=1e6)
    frontier_growth: float = paper(0.01, "Growth a quarter of the productivity that innovation finds", ge=0, le=0.25)
    innovation_spread: float = paper(0.05, "Standard deviation of an innovation's log productivity", ge=0, le=2)
    innovation_opportunity: float = paper(0.0004, "Innovations for a unit of money spent", "a_n", ge=0, le=LARGE)
    imitation_opportunity: float = paper(0.00016, "Imitations for a unit of money spent", "a_m", ge=0, le=LARGE)
    learning_gain: float = paper(0.15, "Most that learning adds to a machine's productivity", "z", ge=0, le=10)
    learning_speed: float = paper(0.04, "Speed of learning, for a unit of a machine's output", "τ", ge=0, le=LARGE)
    owner_spillover: float = ours(1.0, "Part of the gap to its owner's best that a firm closes a quarter", ge=0, le=1)


class Investment(Section):
    """Machines are ordered at a year's end and delivered a year later."""

    target_utilisation: float = paper(0.75, "Planned use of capacity", "α", ge=0.01, le=1)
    machine_size: Annotated[float, Field(ge=1 / LARGE, le=LARGE)] | Literal["auto"] = ours(
        "auto", "Capacity of a machine; \"auto\" is the paper's 10, or a fifth of a firm's first capacity if less"
    )
    payback_periods: float = paper(20.0, "Quarters within which a replacement must pay for itself", "b", ge=0, le=1e4)
    machine_life_years: Whole = ours(10, "Years until a machine wears out", ge=1, le=100)


class Finance(Section):
    """Investment is limited by retained profit, spare liquidity and a ceiling on debt."""

    interest_rate: float = ours(0.012, "Interest on debt, a quarter", "j", ge=0, le=0.5)
    liquid_return: float = ours(0.01, "Return on liquid assets, a quarter", "r", ge=0, le=0.5)
    debt_limit: float = paper(0.33, "Debt over total capital up to which a firm borrows to invest", "g", ge=0, le=1)
    bankruptcy_debt_ratio: float = paper(0.9, "Debt over total capital above which a firm fails", gt=0, le=100)
    liquidity_ratio: float = paper(0.1, "Desired liquid assets over fixed capital", "ϕ", ge=0, le=10)
    adjustment_speed: float = paper(0.25, "Part of excess debt, or of missing liquidity, mended a year", ge=0, le=1)
    tax_rate: float = ours(0.25, "Tax, as a part of a year's positive net profit", ge=0, le=1)
    payout_ratio: float = ours(0.25, "Dividends, as a part of a year's positive net profit before tax", ge=0, le=1)


class Start(Section):
    """Firms start alike and at rest. Their size follows from demand and the number of firms."""

    debt_ratio: float = ours(0.0, "Debt over total capital at the start", ge=0, le=1)
    liquid_ratio: float = ours(0.1, "Liquid assets at the start, over the machines' purchase cost", ge=0, le=10)
    age_spread: float = ours(
        1.0, "Part of their life over which the first machines' ages run; 0 is all new", ge=0, le=1
    )


class Entry(Section):
    """As each year opens, candidates enter if they find the finance and the market price covers their cost."""

    candidates: Whole = ours(0, "Firms that consider entering, a year", ge=0, le=MAX_FIRMS)
    chance: float = ours(0.5, "Probability that a candidate finds the finance", ge=0, le=1)
    required_margin: float = ours(0.0, "Margin over full cost that a candidate needs at the market price", ge=-10, le=1)
    size: float = ours(0.5, "An entrant's orders over those of the mean firm", ge=0.001, le=10)
    technology: float = ours(0.95, "A candidate's median productivity over the best installed", ge=0.01, le=10)
    technology_spread: float = ours(0.05, "Standard deviation of a candidate's log productivity", ge=0, le=2)


class Products(Section):
    """What buyers value in the differentiated market. Without nesting and spreads of taste, it is the plain logit."""

    utility: float = ours(4.0, "Mean utility of a free product over buying none", "β0", ge=-100, le=100)
    price_coefficient: float = ours(0.05, "Utility lost for a unit of money", "a", ge=1 / LARGE, le=LARGE)
    taste_1: float = ours(1.0, "Utility of a unit of characteristic 1", "β1", ge=-100, le=100)
    taste_2: float = ours(0.5, "Utility of a unit of characteristic 2", "β2", ge=-100, le=100)
    variety: float = ours(0.5, "Standard deviation of each characteristic within a group", ge=0, le=100)
    nesting: float = ours(0.0, "Correlation of tastes within a nest", "ρ", ge=0, le=0.95)
    price_spread: float = ours(0.0, "Standard deviation of buyers' log price coefficient", "σ_p", ge=0, le=2)
    taste_1_spread: float = ours(0.0, "Standard deviation of buyers' taste for characteristic 1", "σ_1", ge=0, le=20)
    taste_2_spread: float = ours(0.0, "Standard deviation of buyers' taste for characteristic 2", "σ_2", ge=0, le=20)
    nodes: Whole = ours(5, "Types of buyer for each coefficient with a spread", ge=2, le=MAX_NODES)


class Group(Section):
    """Firms that share a strategy."""

    count: Whole = paper(..., "Number of firms; 0 drops the group", ge=0, le=MAX_FIRMS)
    innovation_rd: float = paper(..., "Part of revenue spent on innovation", "ρ_n", ge=0, le=1)
    imitation_rd: float = paper(..., "Part of revenue spent on imitation", "ρ_m", ge=0, le=1)
    markup_weight: float = paper(..., "Weight of the desired price against the market's", "θ", ge=0, le=1)
    products: Whole = ours(1, "Firms in a row that have one owner; each makes one product", ge=1, le=MAX_FIRMS)
    nest: Whole = ours(1, "Nest of the group's products", ge=1, le=1000)
    characteristic_1: float = ours(0.0, "Mean of characteristic 1 in the group", "x1", ge=-100, le=100)
    characteristic_2: float = ours(0.0, "Mean of characteristic 2 in the group", "x2", ge=-100, le=100)
    relative_cost: float = ours(1.0, "Factor on the group's use of variable inputs", ge=1e-3, le=1e3)
    entry_weight: Annotated[float, Field(ge=0, le=LARGE)] | Literal["auto"] = ours(
        "auto", 'Weight of the group among candidates for entry; "auto" is its count'
    )
    firm_class: str = ours("Firm", "Name of a Firm subclass that a plugin provides", min_length=1, max_length=200)


class Parameters(Section):
    run: Run = Run()
    demand: Demand = Demand()
    market: Market = Market()
    production: Production = Production()
    pricing: Pricing = Pricing()
    technology: Technology = Technology()
    investment: Investment = Investment()
    finance: Finance = Finance()
    start: Start = Start()
    entry: Entry = Entry()
    products: Products = Products()
    wage: InputPrice = InputPrice()
    materials: InputPrice = InputPrice()
    shifter: DemandDriver = DemandDriver()
    rotator: DemandDriver = DemandDriver()
    demand_shock: DemandShock = DemandShock()
    cost_shock: CostShock = CostShock()
    quality_shock: QualityShock = QualityShock()
    firms: dict[str, Group]
    events: dict[str, Event] = {}  # noqa: RUF012 (pydantic copies it)
    paths: Paths = Paths()
    product_table: ProductTable = ProductTable()


SECTIONS: dict[str, type[Section]] = {
    name: type(field.default)
    for name, field in Parameters.model_fields.items()
    if name not in ("firms", "events", "paths", "product_table")
}
