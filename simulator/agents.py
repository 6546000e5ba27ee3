"""The firm as a Mesa agent. Subclass it to change a decision."""

import math
from collections.abc import Callable
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

from simulator import draws
from simulator.codes import Settings
from simulator.rules import finance, investment, pricing, production, search
from simulator.state import EXITS, FirmState, Plant, described

if TYPE_CHECKING:
    from simulator.model import IndustryModel

DECISIONS = ("decide_output", "decide_price", "decide_search", "decide_investment")


class DecisionError(ValueError):
    """A custom rule returned something that a firm cannot do."""


class Firm(mesa.Agent):
    """A firm that follows the paper's rules. Override a `decide_` method; `super()` gives the standard answer.

    Every column of `firms` and `firm_truth` is a read-only attribute, as are `innovation_rd`, `imitation_rd`,
    `markup_weight` and `machine_size`. The model carries decisions out, so the accounts hold under any rule.
    """

    model: "IndustryModel"

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Either slip would let the standard rule pass for the custom one.
        for name in (name for own in cls.__mro__ if own not in Firm.__mro__ for name in vars(own)):
            if (name.startswith("decide_") and name not in DECISIONS) or name == "step":
                raise TypeError(
                    f"{cls.__name__}.{name} would never be called. A Firm's decisions are {', '.join(DECISIONS)}."
                )
            if isinstance(vars(Firm).get(name), property):
                raise TypeError(
                    f"{cls.__name__}.{name} would hide the firm's own {name}, which the rules go on using. "
                    "Set it in the scenario, override a decision, or choose another name."
                )

    def __init__(self, model: "IndustryModel") -> None:
        super().__init__(model)
        self._state: FirmState = model._firms[len(model._trading)]
        self.unique_id = int(self._state.firm)  # candidates that stay out leave gaps
        self._plant: Plant = model._plants[self.unique_id - 1]
        self._p: Settings = model._in_force[self._state.group]

    def decide_output(self) -> float:
        """This quarter's output. More than `capacity` gives `capacity`, unless capacity is slack."""
        return production.planned_output(self._state, self._p)

    def decide_price(self) -> float:
        """This quarter's price. `unit_cost` is this quarter's, and `model.price` is still last quarter's."""
        return pricing.quoted_price(self._state, self.model._industry, self._p)

    def decide_search(self) -> tuple[float, float]:
        """Money to spend on innovation and on imitation, once this quarter's `revenue` is known."""
        return search.research_budget(self._state)

    def decide_investment(self) -> tuple[float, float]:
        """Machines to buy for growth and wear, and machines to replace early. `funds` limits both, in that order."""
        firm, plant, p = self._state, self._plant, self._p
        return (
            investment.desired_machines(firm, plant, p),
            investment.obsolete_machines(firm, plant, self.model._industry, p),
        )

    @property
    def group(self) -> str:
        return self.model._group_names[self._state.group]

    @property
    def exit(self) -> str:
        return EXITS[self._state.exit]

    @property
    def total_capital(self) -> float:
        return finance.total_capital(self._state)

    @property
    def vintages(self) -> list[dict[str, float]]:
        """The plant, most productive first: each vintage's machines, age and productivity with and without learning."""
        names = ("machines", "age", "productivity", "base_productivity")
        return [{name: getattr(v, name).item() for name in names} for v in self._plant[: self._state.vintages]]

    def uniform(self, index: int = 0) -> float:
        """A uniform draw of this firm and quarter. The same `index` gives the same draw, so pairing holds."""
        return draws.uniform(self._stream(draws.CUSTOM_UNIFORM, index), self.model.period)

    def normal(self, index: int = 0) -> float:
        """A standard normal draw, keyed as `uniform` is."""
        return draws.normal(self._stream(draws.CUSTOM_NORMAL, index), self.model.period)

    def _stream(self, purpose: int, index: int) -> np.uint64:
        own = draws.purpose_stream(self.model._industry.local_stream, purpose, self._state.firm)
        return np.uint64(draws.branch(np.uint64(own), index))

    def _output(self) -> float:
        (output,) = self._ask("decide_output", "a quantity of 0 or more")
        return output if output <= self._state.capacity else production.within_capacity(self._state, output)

    def _price(self) -> float:
        return self._ask("decide_price", "a price above 0", positive=True)[0]

    def _research(self) -> list[float]:
        return self._ask("decide_search", "two sums of money of 0 or more: (innovation, imitation)", count=2)

    def _machines(self) -> list[float]:
        machines = self._ask("decide_investment", "two numbers of machines of 0 or more: (buy, replace)", count=2)
        return [count // 1 + (count % 1 >= 0.5) for count in machines]

    def _ask(self, decision: str, wanted: str, count: int = 1, positive: bool = False) -> list[float]:
        method = getattr(self, decision)
        answer = method()
        values = list(answer) if count > 1 and isinstance(answer, tuple | list | np.ndarray) else [answer]
        if getattr(method, "__func__", None) is getattr(Firm, decision):
            return values
        numbers = [float(value) for value in values if isinstance(value, Real) and not isinstance(value, bool)]
        if len(numbers) == len(values) == count and all(0 <= n < math.inf and (n > 0 or not positive) for n in numbers):
            return numbers
        raise DecisionError(
            f"{type(self).__name__}.{decision} returned {answer!r} for firm {self.unique_id} in period "
            f"{self.model.period}. It must return {wanted}."
        )


def expose(cls: type, record: str, meanings: dict[str, str]) -> None:
    """Make a record's fields read-only attributes of the class that holds it."""

    def reader(name: str) -> Callable[[Any], float]:
        read = attrgetter(f"{record}.{name}")
        return lambda self: read(self).item()

    for name, meaning in meanings.items():
        if name not in vars(cls):
            setattr(cls, name, property(reader(name), doc=meaning))


expose(
    Firm,
    "_state",
    described(FirmState)
    | {
        "innovation_rd": "Part of revenue that the group spends on innovation",
        "imitation_rd": "Part of revenue that the group spends on imitation",
        "markup_weight": "The group's weight on its desired price",
        "machine_size": "Capacity of one machine",
        "funds": "What the firm could invest at the latest year's end",
    },
)
