"""The firm as a Mesa agent. Subclass it to change a decision."""

import math
from collections.abc import Callable
from numbers import Real
from operator import attrgetter
from typing import Any

import mesa
import numpy as np

from simulator import draws
from simulator.codes import Settings
from simulator.rules import finance, investment, pricing, production, search
from simulator.state import EXITS, FirmState, Plant, described

DECISIONS = ("decide_output", "decide_price", "decide_search", "decide_investment")


class DecisionError(ValueError):
    """A custom rule returned something that a firm cannot do."""


class Firm(mesa.Agent):
    """A firm that follows the paper's rules. Override a `decide_` method; `super()` gives the standard answer.

    Every column of `firms` and `firm_truth` is a read-only attribute, as are `innovation_rd`, `imitation_rd`,
    `markup_weight` and `machine_size`. The model carries decisions out, so the accounts hold under any rule.

    Args:
        model: The `IndustryModel`, which creates its firms itself. A subclass's `__init__` passes it on to `super()`.
    """

    model: mesa.Model

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # After either mistake the standard rule would run, and be taken for the custom one.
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

    def __init__(self, model: mesa.Model) -> None:
        super().__init__(model)
        self._state: FirmState = model._firms[len(model._trading)]
        self.unique_id = int(self._state.firm)  # candidates that stay out leave gaps
        self._plant: Plant = model._plants[self.unique_id - 1]
        self._p: Settings = model._in_force[self._state.group]

    def decide_output(self) -> float:
        """Choose this quarter's output, first in the quarter.

        Returns:
            A quantity of 0 or more. More than `capacity` gives `capacity`, unless capacity is slack.
        """
        return production.planned_output(self._state, self._p)

    def decide_price(self) -> float:
        """Choose this quarter's price. `unit_cost` is this quarter's, and `model.price` is still last quarter's.

        Returns:
            A price above 0.
        """
        return pricing.quoted_price(self._state, self.model._industry, self._p)

    def decide_search(self) -> tuple[float, float]:
        """Choose the spending on R&D, once this quarter's `revenue` is known.

        Returns:
            The money for (innovation, imitation), each 0 or more.
        """
        return search.research_budget(self._state)

    def decide_investment(self) -> tuple[float, float]:
        """Choose the machines to order, at a year's end.

        Returns:
            The numbers to (buy for growth and wear, replace early), which are rounded to whole machines. `funds`
            limits both, in that order.
        """
        firm, plant, p = self._state, self._plant, self._p
        return (
            investment.desired_machines(firm, plant, p),
            investment.obsolete_machines(firm, plant, self.model._industry, p),
        )

    @property
    def group(self) -> str:
        """The name of the firm's group."""
        return self.model._group_names[self._state.group]

    @property
    def exit(self) -> str:
        """Why the firm leaves after this quarter: "small_share", "bankrupt", "no_capacity", or empty."""
        return EXITS[self._state.exit]

    @property
    def total_capital(self) -> float:
        """Fixed capital, machines on order, liquid assets and inventory."""
        return finance.total_capital(self._state)

    @property
    def vintages(self) -> list[dict[str, float]]:
        """The plant, most productive first: each vintage's machines, age and productivity with and without learning."""
        names = ("machines", "age", "productivity", "base_productivity")
        return [{name: getattr(v, name).item() for name in names} for v in self._plant[: self._state.vintages]]

    def uniform(self, index: int = 0) -> float:
        """Draw a uniform number for this firm and quarter. Paired runs get the same one (common random numbers).

        Args:
            index: Which of the quarter's draws. The same index gives the same number.

        Returns:
            A number strictly between 0 and 1.
        """
        return draws.uniform(self._stream(draws.CUSTOM_UNIFORM, index), self.model.period)

    def normal(self, index: int = 0) -> float:
        """Draw a normal number for this firm and quarter, independent of those of `uniform`.

        Args:
            index: Which of the quarter's draws. The same index gives the same number.

        Returns:
            A number with mean 0 and standard deviation 1.
        """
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
