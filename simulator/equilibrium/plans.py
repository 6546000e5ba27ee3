"""From the quarter's equilibrium to what each firm plans to make."""

from simulator.codes import HOMOGENEOUS
from simulator.compilation import subroutine
from simulator.equilibrium import bertrand, costs, homogeneous
from simulator.equilibrium.workspace import Workspace
from simulator.rules import demand
from simulator.rules.production import within_capacity
from simulator.script import InForce
from simulator.state import Firms, IndustryState, Plants


@subroutine
def make_plans(industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, workspace: Workspace) -> None:
    p, curves = in_force[0], costs.Curves(workspace.firm_steps, workspace.firm_spans[: len(firms)])
    costs.of_firms(curves, industry, firms, plants, in_force)
    if p.market.kind == HOMOGENEOUS:
        homogeneous.solve(industry, firms, curves, workspace, p)
    else:
        bertrand.solve(industry, firms, curves, workspace.unit[: len(firms)], p)

    demand.note_offers(industry, firms, p)
    for j in range(len(firms)):
        firm = firms[j]
        rent = firm.equilibrium_cost - costs.marginal(curves, j, firm.offer)
        firm.scarcity_rent = rent if firm.offer > 0.0 and rent > 1e-11 * firm.equilibrium_price else 0.0
        orders = demand.orders(firm, industry, p)
        firm.equilibrium_output = within_capacity(firm, max(orders - firm.inventory, 0.0))
        firm.equilibrium_cost = costs.marginal(curves, j, orders) + firm.scarcity_rent
