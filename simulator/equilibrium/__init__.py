"""The quarter's equilibrium, for the pricing rules under which firms optimise.

A solver gives each firm its `offer`, its price, and the shadow cost that satisfies its first-order condition. A *unit*
is a set of firms that decide together: an owner, a cartel, or the whole market.
"""
