"""Why a run could not go on, in words."""

from simulator.state import NO_CONVERGENCE, NO_EQUILIBRIUM, NO_PRICE, QUARTERS, UNDERCUT, UPWARD_DEMAND, IndustryState

OUT_OF_RANGE = "A number left the floating-point range. Lower the growth rates, the weights or run.periods."

_REASONS = {
    NO_EQUILIBRIUM: (
        "There is no equilibrium: demand is so inelastic that profit rises with the price for ever. "
        'Raise demand.elasticity, or set demand.form = "linear".'
    ),
    NO_CONVERGENCE: (
        "The search for equilibrium prices did not converge. Lower products.utility, products.nesting or the spreads."
    ),
    UNDERCUT: (
        "No equilibrium was found: at each candidate, some owner does better with very different prices. "
        "Lower products.price_spread or the spreads of taste."
    ),
    UPWARD_DEMAND: "The rotator made demand rise with the price. Lower rotator.effect or the rotator's variation.",
    NO_PRICE: "No positive, finite price clears the output that a custom rule chose.",
}


class NoEquilibrium(ArithmeticError):
    """The market cannot clear in this quarter."""


def reason_for(industry: IndustryState, markets: int) -> str:
    if not industry.failure:
        return OUT_OF_RANGE
    place = f" of market {industry.market}" if markets > 1 else ""
    period = "quarter" if industry.periods_per_year == QUARTERS else "period"
    return f"In {period} {industry.period}{place}: {_REASONS[industry.failure]}"
