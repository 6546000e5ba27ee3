"""Every parameter of the model: its standard value, its range, its meaning, and whether the paper gives it."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MAX_FIRMS = 100_000
MAX_PERIODS = 100_000
MAX_RUNS = 1_000_000_000
LARGE = 1e15


def _whole(value: Any) -> Any:
    """People write 1e4 for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]


def paper(default: Any, meaning: str, symbol: str = "", **limits: Any) -> Any:
    """A value that Possas et al. (2001) give for their standard run."""
    return Field(default, description=meaning, json_schema_extra={"symbol": symbol, "source": "paper"}, **limits)


def ours(default: Any, meaning: str, symbol: str = "", **limits: Any) -> Any:
    """A value that the paper leaves open."""
    return Field(default, description=meaning, json_schema_extra={"symbol": symbol, "source": "ours"}, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Run(Section):
    """How long and how often the industry is simulated. A period is a quarter."""

    periods: Whole = ours(100, "Quarters to simulate", ge=1, le=MAX_PERIODS)
    replicates: Whole = ours(50, "Runs that differ only in their random draws", ge=1, le=MAX_RUNS)
    seed: Whole = ours(1, "The same seed gives the same draws", ge=0, le=2**63 - 1)
    record_every: Whole = ours(1, "Keep every so-many quarters, and always the last", ge=1, le=MAX_PERIODS)


class Demand(Section):
    """Market demand is size × exp(growth × t + noise) / price^elasticity."""

    size: float = paper(60000.0, "Market size; with elasticity 1, the first revenue", "β", ge=1 / LARGE, le=LARGE)
    growth: float = paper(0.01, "Growth of demand a quarter; 0.01 is 1%", "λ", ge=-0.25, le=0.25)
    elasticity: float = paper(1.0, "Price elasticity of demand, without its minus sign", "η", ge=0, le=10)
    noise: float = ours(0.01, "Standard deviation of the transitory shock to log demand", "σ_u", ge=0, le=1)


class Market(Section):
    """Customers drift towards firms that charge less and deliver on time."""

    selection_speed: float = ours(1.0, "How fast shares follow competitiveness", "μ", ge=0, le=1)
    price_weight: float = paper(1.0, "Elasticity of competitiveness to price", "ε1", ge=0, le=20)
    delay_weight: float = ours(1.0, "Elasticity of competitiveness to delivery delay", "ε2", ge=0, le=20)
    exit_share: float = paper(0.01, "A firm with a smaller share leaves; 0.01 is 1%", ge=0, lt=1)


class Production(Section):
    """Firms produce for the orders that they expect, plus a stock of goods."""

    inventory_ratio: float = paper(0.1, "Desired inventory over expected orders", "σ", ge=0, le=10)
    extrapolation: float = paper(1.0, "Part of the last change that is expected to repeat", "γ", ge=0, le=5)
    materials_cost: float = paper(40.0, "Cost of materials for a unit of output", "m", ge=0, le=LARGE)
    wage: float = paper(40.0, "Wage of a unit of labour", "w", ge=1 / LARGE, le=LARGE)
    overhead: float = paper(2.5, "Fixed cost of a unit of capacity, a quarter", "φ", ge=0, le=LARGE)


class Pricing(Section):
    """Under "kalecki" a price weighs the firm's desired mark-up against the market price."""

    rule: Literal["kalecki", "fixed_markup"] = paper("kalecki", "How firms set prices")
    initial_markup: float = paper(1.25, "Price over unit cost at the start", "k", ge=1, le=100)


class Technology(Section):
    """Research may find a better machine, or copy a rival's. Machines also improve with use."""

    initial_productivity: float = paper(1.0, "Output of a unit of labour at the start", "π0", ge=1e-6, le=1e6)
    frontier_growth: float = paper(0.01, "Growth a quarter of the productivity that innovation finds", ge=0, le=0.25)
    innovation_spread: float = paper(0.05, "Standard deviation of an innovation's log productivity", ge=0, le=2)
    innovation_opportunity: float = paper(0.0004, "Innovations for a unit of money spent", "a_n", ge=0, le=LARGE)
    imitation_opportunity: float = paper(0.00016, "Imitations for a unit of money spent", "a_m", ge=0, le=LARGE)
    learning_gain: float = paper(0.15, "Most that learning adds to a machine's productivity", "z", ge=0, le=10)
    learning_speed: float = paper(0.04, "Speed of learning, for a unit of a machine's output", "τ", ge=0, le=LARGE)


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


class Group(Section):
    """Firms that share a strategy."""

    count: Whole = paper(..., "Number of firms; 0 drops the group", ge=0, le=MAX_FIRMS)
    innovation_rd: float = paper(..., "Part of revenue spent on innovation", "ρ_n", ge=0, le=1)
    imitation_rd: float = paper(..., "Part of revenue spent on imitation", "ρ_m", ge=0, le=1)
    markup_weight: float = paper(..., "Weight of the desired price against the market's", "θ", ge=0, le=1)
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
    firms: dict[str, Group]


SECTIONS: dict[str, type[Section]] = {
    name: type(field.default) for name, field in Parameters.model_fields.items() if name != "firms"
}
