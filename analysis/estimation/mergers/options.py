"""What a merger is told besides its table. The help reads this, so it imports no numerical library."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, field_validator

from analysis.estimation.core.options import DrawCount, Names, Options, Resampling, Seed, flag

_LOGIT = {"own_elasticity", "elasticity_of", "market_elasticity", "price_coefficient", "outside_share", "conduct"}
_MATRIX = {"elasticities", "market_elasticity", "outside_share", "conduct"}
_ENTRY = {"entrant_share", "entrant_price", "entrant_cost"}
_TEST = {"ssnip", "candidate"}
_FROM_CALIBRATION = {"conduct", "cost_saving", "entrant_nest"} | _ENTRY | _TEST
FEWEST_DRAWS = 39  # that have a 2.5th percentile
HONOURED = {  # besides cost_saving
    "pcaids": {"own_elasticity", "elasticity_of", "market_elasticity", "conduct"} | _ENTRY | _TEST,
    "alm": _LOGIT - {"outside_share"} | _ENTRY | _TEST,
    "logit": _LOGIT | _ENTRY | _TEST,
    "nested-logit": _LOGIT | {"rho", "entrant_nest"} | _ENTRY | _TEST,
    "linear": _MATRIX | _TEST,
    "log-linear": _MATRIX | _TEST,
    "aids": _MATRIX | _TEST,
    "frozen-shares": _MATRIX,
    "cournot": {"market_elasticity", "curve", "entrant_share", "entrant_cost", "ssnip"},
}


class MergerOptions(BaseModel):
    model_config = Options.model_config

    own_elasticity: float | None = Field(None, description="Of one product's demand, as in -3. Without it, margins")
    elasticity_of: str | None = Field(None, description="The product that --own-elasticity is of [default: the first]")
    market_elasticity: float | None = Field(None, description="Of total demand when all prices rise, as in -1")
    elasticities: Any = Field(None, description="A file: product names, then a column for each price's elasticities")
    price_coefficient: float | None = Field(None, description="Logit: the utility lost for each unit of price")
    outside_share: float | None = Field(None, description="The part of all potential sales that no product has")
    rho: float | None = Field(None, description="Nested logit: the correlation within nests. Without it, margins")
    conduct: Literal["bertrand", "cournot"] = Field("bertrand", description="Whether owners set prices or quantities")
    curve: Literal["linear", "log-linear"] = Field("linear", description="Cournot: the demand for the one good")
    cost_saving: float | None = Field(None, description="The fraction by which the parties' marginal costs fall")
    entrant_share: float | None = Field(None, description="An entrant: the share that it would win at the old prices")
    entrant_price: float | None = Field(None, gt=0, description="At which it would win that share [default: the mean]")
    entrant_cost: float | None = Field(None, ge=0, description="Its marginal cost [default: the products' mean]")
    entrant_nest: str | None = Field(None, description="Its nest")
    ssnip: float = Field(0.05, description="The hypothetical monopolist's price rise")
    candidate: Names | None = Field(None, description='Its products, as in "A + B" [default: those of the parties]')

    @field_validator("own_elasticity", "market_elasticity")
    @classmethod
    def _negative(cls, value: float | None, about: Any) -> float | None:
        if value is not None and value >= 0:
            raise ValueError("Demand falls with price, so it is negative" + f": write {-value:g}" * (value > 0))
        if value is not None and value >= -1 and about.field_name == "own_elasticity":
            raise ValueError(
                "It must be below -1: a firm that faced such a demand would raise its price, whatever its cost. "
                "If it is the elasticity of the whole market, give it as --market-elasticity"
            )
        return value

    @field_validator("price_coefficient")
    @classmethod
    def _size(cls, value: float | None) -> float | None:
        if value == 0:
            raise ValueError("Price must matter to buyers")
        return value and abs(value)  # texts print it with either sign

    @field_validator("outside_share", "rho", "cost_saving", "entrant_share", "ssnip")
    @classmethod
    def _fraction(cls, value: float | None, about: Any) -> float | None:
        if value is not None and not (0 <= value < 1 and (value or about.field_name not in ("entrant_share", "ssnip"))):
            raise ValueError("It is a fraction between 0 and 1, as in 0.05 for 5%")
        return value

    @property
    def given(self) -> list[str]:
        return [name for name in type(self).model_fields if name in self.model_fields_set]

    @property
    def enters(self) -> bool:
        return any(name.startswith("entrant") for name in self.given)

    @property
    def sets_quantity(self) -> bool:
        return self.conduct == "cournot"


class DealOptions(BaseModel):
    model_config = Options.model_config

    merging: Names | list[int] | None = Field(None, description='The owners who merge, as in "A + B"')
    owner: str | None = Field(None, description='The column of owners, or "product = owner, ..." [default: owner]')
    owner_after: str | None = Field(None, description="The column of owners after the merger, in place of --merging")
    divest: str | None = Field(None, description='Products that are sold, as in "product = buyer, ..."')


class EstimatedOptions(DealOptions, MergerOptions):
    in_market: str | None = Field(None, description="Only this market [default: all in which ownership changes]")
    compare: bool = Field(False, description="In one market, also the calibrated forms at the estimated elasticities")
    bootstrap: Resampling | None = Field(
        None, description="What is drawn [default: markets for linear equations with robust errors; else asymptotic]"
    )
    draws: DrawCount = Field(199, description="Of the bootstrap; 0 for no intervals")
    seed: Seed = Field(1, description="Of the bootstrap")
    block_length: Annotated[int, Field(ge=1)] | None = Field(None, description="In periods, for --bootstrap block")

    def model_post_init(self, context: object) -> None:
        given = self.model_fields_set
        if foreign := sorted(given & MergerOptions.model_fields.keys() - _FROM_CALIBRATION):
            raise ValueError(
                f"{flag(foreign[0])} is for a calibrated model, and this demand is estimated. Leave it out"
            )
        if self.block_length is not None and self.bootstrap != "block":
            raise ValueError("--block-length is for --bootstrap block. Give that too, or leave it out")
        if 0 < self.draws < FEWEST_DRAWS or (not self.draws and given & {"bootstrap", "seed"}):
            raise ValueError(f"An interval needs at least {FEWEST_DRAWS} draws. Raise --draws")
