"""What a firm takes from the parameters in force, when it is founded and whenever an event changes them."""

import math

from simulator import draws
from simulator.codes import AUTO, FIXED_MARKUP, LINEAR_COST, SLACK, Settings
from simulator.compilation import kernel
from simulator.product_table import Listing, Listings
from simulator.rules.demand import quarters
from simulator.rules.production import learning_decay
from simulator.state import FirmState, IndustryState


@kernel
def paper_machine_size(p: Settings) -> float:
    """Ten units a quarter."""
    return 10.0 * quarters(p)


@kernel
def adopt(firm: FirmState, p: Settings) -> None:
    firm.innovation_rd = p.group.innovation_rd
    firm.imitation_rd = p.group.imitation_rd
    firm.markup_weight = p.group.markup_weight
    firm.unlimited = p.production.capacity == SLACK
    if p.pricing.rule == FIXED_MARKUP:
        firm.desired_markup = firm.next_markup = p.pricing.initial_markup
    # A machine that "auto" has shrunk learns as fast as the paper's, or more firms would mean slower learning.
    shrunk = paper_machine_size(p) / firm.machine_size if p.investment.machine_size == AUTO else 1.0
    firm.learning_speed = p.technology.learning_speed * shrunk
    firm.full_use_decay = learning_decay(firm.machine_size, firm)


@kernel
def listings_of_market(products: Listings, market: int) -> tuple[int, int]:
    """The first of its rows in the table of products, and the end of them."""
    block = min(market, len(products.starts) - 1)
    return products.starts[block - 1], products.starts[block]


@kernel
def design_product(firm: FirmState, industry: IndustryState, p: Settings, row: Listing) -> None:
    stream = draws.purpose_stream(industry.stream, draws.PRODUCT, firm.firm)
    firm.characteristic_1 = p.group.characteristic_1 + p.products.variety * draws.normal(stream, 1)
    firm.characteristic_2 = p.group.characteristic_2 + p.products.variety * draws.normal(stream, 2)
    if not math.isnan(row.characteristic_1):
        firm.characteristic_1 = row.characteristic_1
    if not math.isnan(row.characteristic_2):
        firm.characteristic_2 = row.characteristic_2
    firm.nest = row.nest or p.group.nest


@kernel
def set_input_use(firm: FirmState, p: Settings) -> None:
    relative_cost = p.group.relative_cost * firm.merger_cost
    firm.input_use = relative_cost * firm.cost_factor * math.exp(firm.cost_shock)
    slope = p.production.cost_slope if p.production.marginal_cost == LINEAR_COST else 0.0
    firm.cost_slope = relative_cost * firm.slope_factor * slope
