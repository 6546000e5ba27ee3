"""The command that opens the live page."""

from pathlib import Path
from typing import Annotated

import typer

from evoind.cli import options
from evoind.cli.options import parse_settings


def dashboard(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A result folder to browse: a run, a sweep or a study.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option("--scenario", metavar="SCENARIO", help="The file or shipped name to open. [default: standard]"),
    ] = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    plugins: options.Plugins = None,
    port: Annotated[
        int | None, typer.Option(metavar="N", help="The port on 127.0.0.1. [default: 8765, or any that is free]")
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
) -> None:
    """Watch an industry evolve in your browser, or browse a result folder there."""
    from evoind.dashboard.launch import launch

    launch(folder, scenario, parse_settings(settings), seed, plugins or (), port, browser)
