"""The scenarios that come with evoind."""

from pathlib import Path


def shipped_files() -> dict[str, Path]:
    files = sorted(Path(__file__).parent.glob("*.toml"), key=lambda path: (path.stem != "standard", path.stem))
    return {path.stem: path for path in files}
