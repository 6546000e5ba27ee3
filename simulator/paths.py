"""The user's own series: for all markets alike, by market, or by market and product."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, WrapValidator

from simulator.fields import LARGE, MAX_PERIODS, Section, Whole


def _nested(values: Any, check: Callable[[Any], Any], depth: int = 2) -> Any:
    """Checks each series in a list of them for the markets, or in a list of such lists for the markets' products."""
    if depth and isinstance(values, list) and values and all(isinstance(inner, list) for inner in values):
        return [_nested(inner, check, depth - 1) for inner in values]
    return check(values)


def _series(value: Any) -> Any:
    return Annotated[
        list[value], Field(max_length=MAX_PERIODS), WrapValidator(_nested), PlainSerializer(lambda values: values)
    ]


def _path(meaning: str) -> Any:
    return Field([], description=meaning)


_Positive = _series(Annotated[float, Field(ge=1 / LARGE, le=LARGE)])
_Price = _series(Annotated[float, Field(ge=0, le=LARGE)])
_Change = _series(Annotated[float, Field(ge=-LARGE, le=LARGE)])
_Regime = _series(Annotated[Whole, Field(ge=0, le=1)])


class Paths(Section):
    """The user's own series, a value for each period from the first. Random variation comes on top."""

    wage: _Positive = _path("Takes the place of production.wage")  # type: ignore[valid-type]
    materials: _Price = _path("Takes the place of production.materials_cost")  # type: ignore[valid-type]
    shifter: _Change = _path("Adds to the shifter")  # type: ignore[valid-type]
    rotator: _Change = _path("Adds to the rotator")  # type: ignore[valid-type]
    demand_shock: _Change = _path("Adds to the demand shock")  # type: ignore[valid-type]
    cost_shock: _Change = _path("Adds to the cost shock")  # type: ignore[valid-type]
    quality_shock: _Change = _path("Adds to the quality shock")  # type: ignore[valid-type]
    size: _Positive = _path("Takes the place of demand.size")  # type: ignore[valid-type]
    collusion: _Regime = _path("The regime: 1 where all firms collude, and 0 where not")  # type: ignore[valid-type]


PATHS = tuple(Paths.model_fields)
WAGE, MATERIALS, SHIFTER, ROTATOR, DEMAND_SHOCK, COST_SHOCK, QUALITY_SHOCK, SIZE, COLLUSION = range(len(PATHS))
BY_PRODUCT = ("wage", "materials", "cost_shock", "quality_shock")  # the others belong to a market
REPLACED_BY_PATH = {"production.wage": "wage", "production.materials_cost": "materials", "demand.size": "size"}


def by_market(path: list[Any]) -> list[list[list[float]]]:
    """Any path as markets, products and periods. A single market or product stands for all."""
    markets = path if isinstance(path[0], list) else [path]
    return [market if market and isinstance(market[0], list) else [market] for market in markets]


def each_series(path: list[Any]) -> Iterator[list[float]]:
    return (series for market in (by_market(path) if path else []) for series in market if series)


def first_value(path: list[Any]) -> float:
    """The mean over its markets and products."""
    return float(np.mean([series[0] for series in each_series(path)]))


class PackedPaths(NamedTuple):
    values: NDArray[np.float64]  # a row for each series. A market's begin with their mean, if they are by product
    layout: NDArray[np.int64]  # for each of PATHS: its first row, its markets (0 if it is not given), its products


def pack_paths(paths: Paths) -> PackedPaths:
    longest = max((len(series) for _, path in paths for series in each_series(path)), default=0)
    blocks, layout = [np.zeros((0, longest))], np.zeros((len(PATHS), 3), np.int64)
    for place, (_, path) in enumerate(paths):
        if not path:
            continue
        markets = by_market(path)
        products = max(map(len, markets))
        block = np.full((len(markets), products, longest), np.nan)
        for rows, market in zip(block, markets, strict=True):
            for row, series in zip(rows, market * products if len(market) == 1 else market, strict=False):
                if series:
                    row[:] = series[-1]
                    row[: len(series)] = series
        if products > 1:
            mean = np.nanmean(block, axis=1, keepdims=True)
            block = np.concatenate([mean, np.where(np.isnan(block), mean, block)], axis=1)
        layout[place] = sum(map(len, blocks)), len(markets), block.shape[1] - 1
        blocks.append(block.reshape(-1, longest))
    return PackedPaths(np.vstack(blocks), layout)
