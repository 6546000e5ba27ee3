"""The result of a merger simulation, as users meet it."""

import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from analysis.estimation.mergers import printing
from analysis.estimation.result import plain, records


@dataclass(repr=False, eq=False)
class Merger:
    """What `evoind.merger` returns. It prints as tables. Changes, margins and pressures are fractions.

    `products`: a row for each, with price_change, cmcr, guppi, upp, and prices, shares, costs and margins before and
    after. `market`: mean price changes, the HHI, and changes in surplus, in the units of `revenue`. `parameters`: of
    demand. `elasticities`: of the row's quantity to the column's price. `diversion`: from the row to the column; the
    diagonal goes to no product. `monopolist_test`: a row for each candidate market. `equilibrium`: "maximum", "local"
    or "approximation". Where demand was estimated, `by_market` has a row for each product in each market, and
    `intervals` has estimate, std_error, low, high and the draws that succeeded, for each product, or "(market)", and
    measure.

    For several forms, `forms` has each form's own result and `skipped` the reason for each other. `products` then
    has a column for each measure and form, so that `products["price_change"]` sets the forms side by side, and
    `market` has a column for each form.
    """

    model: str
    title: str
    products: pd.DataFrame
    market: Any
    equilibrium: str | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    elasticities: pd.DataFrame | None = None
    diversion: pd.DataFrame | None = None
    monopolist_test: pd.DataFrame | None = None
    intervals: pd.DataFrame | None = None
    by_market: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    forms: dict[str, "Merger"] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        document: dict[str, Any] = {"model": self.model, "title": self.title}
        if self.forms:
            measures = self.products.columns.unique(0)
            tables = {measure: self.products[measure].to_dict("index") for measure in measures}
            document |= {
                "products": {name: {m: tables[m][name] for m in measures} for name in self.products.index},
                "market": self.market.to_dict("index"),
                "forms": {name: form.to_dict() for name, form in self.forms.items()},
                "skipped": self.skipped,
            }
        else:
            document |= {"products": self.products.to_dict("index"), "market": self.market.to_dict()}
            document |= {"equilibrium": self.equilibrium, "parameters": self.parameters}
            for name in ("elasticities", "diversion", "monopolist_test"):
                document[name] = None if (table := getattr(self, name)) is None else table.to_dict("index")
            for name in ("intervals", "by_market"):
                document[name] = None if (table := getattr(self, name)) is None else records(table)
        return plain(document | {"warnings": self.warnings, "notes": self.notes})  # type: ignore[no-any-return]

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    def __repr__(self) -> str:
        return printing.text(self)
