"""The options that all estimators share. One declaration serves Python, the command line and study files."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from evoind_errors import InputError, suggest

Names = str | list[str]  # columns, as "run + market" or as a list
DrawCount = Annotated[int, Field(ge=0, le=100_000)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Resampling = Literal["asymptotic", "markets", "residual", "autoregressive", "block", "iv"]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    cov: Literal["classical", "robust", "cluster", "hac"] | None = Field(
        None, description="Standard errors: robust unless --cluster or --bandwidth is given"
    )
    cluster: Names | None = Field(None, description='Clusters: "firm"; two ways as "firm + year"; cells as "run:firm"')
    bandwidth: Annotated[int, Field(ge=0, le=10_000)] | None = Field(None, description="Lags in Newey-West errors")
    small_sample: bool = Field(True, description="Correct for degrees of freedom, and use Student's t")
    time: str | None = Field(
        None, description='The column of periods, or how to read it, as "weekly(code)" [default: period]'
    )
    unit: Names | None = Field(None, description="What tells series apart [default: run + market + firm, if there]")
    where: str | None = Field(None, description='Keep only the rows that meet a condition, as in "year >= 2010"')
    subset: str | None = Field(None, description="As --where, but lags may reach the other rows, as with Stata's if")

    @property
    def covariance(self) -> str:
        return self.cov or ("cluster" if self.cluster else "robust" if self.bandwidth is None else "hac")

    def clustered_by(self, cells: str) -> Self:
        """Unless the user chose the errors."""
        chosen = self.cov or self.cluster or self.bandwidth is not None
        return self if chosen else self.model_copy(update={"cluster": [cells]})

    def model_post_init(self, context: Any) -> None:
        if (self.covariance == "cluster") != bool(self.cluster):
            raise ValueError("--cov cluster and --cluster COLUMN go together. Give both or neither")
        if self.bandwidth is not None and self.covariance != "hac":
            raise ValueError("--bandwidth is for --cov hac. Leave one of them out")


class Absorbing(Options):
    absorb: Names | None = Field(None, description='Fixed effects to absorb, as in "product + market:period"')


class Adjusting(Options):
    inertia: bool = Field(False, description="Estimate how slowly customers adjust, and give long-run results")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def checked(kind: type[BaseModel], given: dict[str, Any], method: str) -> Any:
    try:
        return kind(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0]) if first["loc"] else ""
        if first["type"] == "extra_forbidden":
            why = f"{method} has no option {flag(name)}. {suggest(flag(name), map(flag, kind.model_fields))}"
        elif first["type"] == "missing":
            why = f"{method} needs {flag(name)}: {kind.model_fields[name].description}."
        else:
            why = first["msg"].removeprefix("Value error, ") + "."
            why = f"{flag(name)} cannot be {str(given.get(name))[:60]!r}. {why}" if name else why
        raise InputError(why) from None
