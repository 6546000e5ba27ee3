"""What `describe` is told besides its table."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from analysis.estimation.core.options import DrawCount, Names, Seed


class DescribeOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    unit: Names | None = Field(None, description="What tells firms apart [default: run + market + firm, if there]")
    time: str | None = Field(None, description="The column of periods [default: period, or else year]")
    market: Names | None = Field(None, description="Firms are compared within these [default: run + market, if there]")
    size: str | None = Field(None, description='In levels; a log is undone by "exp(y)" [default: size, sales, revenue]')
    productivity: str | None = Field(None, description='In levels, as in "sales / workers" [default: productivity]')
    investment: str | None = Field(None, description="In the units of capital [default: investment]")
    capital: str | None = Field(None, description="The stock at the period's end [default: capital, fixed_capital]")
    frequency: Literal["annual", "quarterly"] | None = Field(None, description="Of a result folder [default: annual]")
    draws: DrawCount = Field(200, description="Bootstrap draws for the standard errors")
    seed: Seed = Field(1, description="Of those draws")
