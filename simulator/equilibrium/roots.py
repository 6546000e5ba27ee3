"""The root of a rising function, by secants or Illinois false position. The caller evaluates the function."""

from typing import NamedTuple

from simulator.compilation import kernel

TOLERANCE = 4e-15


class Bracket(NamedTuple):
    low: float
    high: float
    at_low: float  # below 0
    at_high: float  # 0 or above
    streak: float  # how many times in a row the same end has moved; negative for the low end


@kernel
def is_open(b: Bracket) -> bool:
    return b.high - b.low > TOLERANCE * abs(b.high) and b.at_high > 0.0


@kernel
def guess(b: Bracket) -> float:
    """The middle when progress is slow, which is how a jump in the function is found."""
    point = b.low + (b.high - b.low) * b.at_low / (b.at_low - b.at_high)
    return point if b.low < point < b.high and abs(b.streak) < 3.0 else (b.low + b.high) / 2.0


@kernel
def secant(earlier: float, at_earlier: float, latest: float, at_latest: float) -> float:
    """Where the line through two points crosses 0. From beside the root it steps across, which closes the bracket."""
    move = at_latest * (earlier - latest) / (at_latest - at_earlier)
    least = TOLERANCE / 4.0 * abs(latest)
    if abs(move) < least:
        move = least if at_latest < 0.0 else -least
    return latest + move


@kernel
def narrow(b: Bracket, point: float, value: float) -> Bracket:
    if value < 0.0:
        at_high = b.at_high / 2.0 if b.streak < 0.0 else b.at_high
        return Bracket(point, b.high, value, at_high, min(b.streak, 0.0) - 1.0)
    at_low = b.at_low / 2.0 if b.streak > 0.0 else b.at_low
    return Bracket(b.low, point, at_low, value, max(b.streak, 0.0) + 1.0)
