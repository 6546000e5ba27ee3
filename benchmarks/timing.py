import time
from collections.abc import Callable
from statistics import median


def alternate(rounds: int, *works: Callable[[], object]) -> list[list[float]]:
    """Each work's seconds in each round. They take turns, so that a busy spell slows them all alike."""
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for times, work in zip(seconds, works, strict=True):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
    return seconds


def ratio(above: list[float], below: list[float], scale: float = 1.0) -> str:
    """The median over rounds, with the lowest and the highest."""
    ratios = [scale * a / b for a, b in zip(above, below, strict=True)]
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def lhs(samples: int) -> dict[str, object]:
    """Distinct points, near enough to the standard values to cost the same to simulate."""
    parameters = {
        "technology.frontier_growth": {"low": 0.009, "high": 0.011},
        "demand.growth": {"low": 0.009, "high": 0.011},
        "firms.imitator.markup_weight": {"low": 0.25, "high": 0.35},
        "finance.tax_rate": {"low": 0.2, "high": 0.3},
    }
    sweep = {"design": "lhs", "samples": samples, "parameters": parameters}
    return {"extends": "standard", "run": {"replicates": 1}, "sweep": sweep}
