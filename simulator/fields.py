"""What parameters are declared with, and the limits on a scenario's size."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MAX_FIRMS = 100_000
MAX_PERIODS = 100_000
MAX_RUNS = 1_000_000_000
MAX_MARKETS = 10_000
MAX_ROWS = 1_000_000  # of a table of products, or of paths
LARGE = 1e15


def _whole(value: Any) -> Any:
    """People write 1e4 for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_whole)]


def paper(default: Any, meaning: str, symbol: str = "", **limits: Any) -> Any:
    """A value that Possas et al. (2001) give for their standard run."""
    return Field(default, description=meaning, json_schema_extra={"symbol": symbol, "source": "paper"}, **limits)


def ours(default: Any, meaning: str, symbol: str = "", **limits: Any) -> Any:
    """A value that the paper leaves open, or has no place for."""
    return Field(default, description=meaning, json_schema_extra={"symbol": symbol, "source": "ours"}, **limits)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
