"""How the industry's columns join the firms'."""

from collections.abc import Iterable

PLACE = ("run", "period", "market")


def industry_names(firms: Iterable[str], industry: Iterable[str]) -> dict[str, str]:
    """The name that each of the industry's columns takes beside the firms' columns. The shared keys are left out."""
    taken = set(firms)
    return {name: f"industry_{name}" if name in taken else name for name in industry if name not in PLACE}
