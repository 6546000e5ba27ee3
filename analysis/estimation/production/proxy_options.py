"""The options of the estimators that let a firm's choice stand in for its productivity."""

from typing import Any

from pydantic import Field

from analysis.estimation.core.options import DrawCount, Names, Options, Seed, flag
from analysis.estimation.production.inputs import WithControls
from analysis.estimation.production.survival import LAST_ROW

_PROXY = "What reveals productivity, and then any prices that its demand depends on"


class ProxyOptions(WithControls, Options):
    state: Names = Field("fixed_capital", description="The terms that are fixed before the period's productivity")
    proxy: Names = Field("log(materials)", description=_PROXY)
    degree: int = Field(3, ge=1, le=5, description="Of the first stage's polynomial")
    exit: str | None = Field(
        None, description=f"Correct for exit: the column that marks a leaving firm's last period, or {LAST_ROW}"
    )
    start: str | None = Field(None, description='Search only from these second-stage elasticities, as in "0.6, 0.4"')
    draws: DrawCount = Field(200, description="Bootstrap draws of whole firms; 0 gives no standard errors")
    seed: Seed = Field(0, description="Of the bootstrap")
    small_sample: bool = Field(False, description="Not for bootstrap errors")

    def model_post_init(self, context: Any) -> None:
        for name in ("cov", "cluster", "bandwidth", "small_sample"):
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise ValueError(f"The errors come from a bootstrap of whole firms. Leave out {flag(name)}")


class InvestmentOptions(ProxyOptions):
    proxy: Names = Field("log(investment)", description=_PROXY)
