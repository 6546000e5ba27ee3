"""A plugin: firms that price just under the market, as long as that covers their cost.

evoind run standard --out results/undercutter --replicates 10 \\
    --plugin examples/undercutter.py --set firms.imitator.firm_class=Undercutter
"""

from evoind import Firm


class Undercutter(Firm):
    def decide_price(self) -> float:
        """2% under last quarter's market price, but never less than 15% over unit cost."""
        return max(0.98 * self.model.price, 1.15 * self.unit_cost)
