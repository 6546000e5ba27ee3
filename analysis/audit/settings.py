"""An audit's own options, beside those of the method that it audits."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from analysis.estimation.core.options import Seed

ONE_GOOD = ("demand", "conduct")
PRODUCTS = ("logit", "nested-logit", "costs", "merger")


class AuditOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    twins: Annotated[int, Field(ge=50, le=100_000)] = Field(200, description="Twins to score on each rung")
    periods_per_year: Annotated[int, Field(ge=1, le=366)] | None = Field(
        None, description="12 for monthly data, and 52 for weekly [default: as the periods show, or 4]"
    )
    seed: Seed = Field(1, description="Of the twins' random draws")
