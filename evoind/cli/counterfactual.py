"""The command that measures an event's true effect."""

from typing import Annotated

import typer

from evoind.cli import options
from evoind.cli.options import answer, drawn, option, parse_settings
from evoind_errors import InputError


def counterfactual(
    scenario: options.Scenario,
    without: Annotated[
        list[str] | None, option("NAME", "An event to leave out. Repeatable. [default: the only one]")
    ] = None,
    nudge: Annotated[str | None, option("wage|materials|all", "Raise this input's price instead.")] = None,
    firms: Annotated[list[str] | None, option("1,2", "Nudge only these firms, for their residual demand.")] = None,
    groups: Annotated[list[str] | None, option("A,B", "Nudge only these groups.")] = None,
    period: Annotated[int | None, option("T", "The nudge's first period. [default: just past halfway]")] = None,
    rise: Annotated[float | None, option("X", "The nudge's size. [default: 0.01, or 1%]")] = None,
    horizons: Annotated[
        list[str] | None, option("1,4,20", "Periods to show; 1 is the event's first. [default: 1, 4, 20, the last]")
    ] = None,
    out: Annotated[str | None, option("DIR", "Keep the runs, the effects and a page there.")] = None,
    settings: options.Settings = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    engine: options.Engine = None,
    plugins: options.Plugins = None,
    report: Annotated[bool, typer.Option(help="Write a page with the plots to DIR/counterfactual.")] = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure the true effect of an event or an input price, by running the same draws with and without it."""
    from analysis.counterfactuals import printing
    from analysis.counterfactuals.experiment import plan
    from evoind.api import resolve
    from evoind.counterfactuals import Counterfactual, carry_out

    resolved = resolve(scenario, parse_settings(settings), replicates, seed)
    experiment = plan(
        resolved,
        without=without or None,
        nudge=nudge,
        firms=_numbers(firms, "--firms"),
        groups=groups and [name for text in groups for name in ([text] if text in resolved.firms else _split(text))],
        period=period,
        rise=rise,
        horizons=_numbers(horizons, "--horizons"),
    )
    truth = carry_out(experiment, out, engine, plugins or (), None, workers, overwrite)  # type: ignore[arg-type]
    document, text = Counterfactual(truth).to_dict(), printing.text(truth)
    if out is not None:
        document |= {"out": truth.results.path, "csv": printing.write_effects(truth)}
        text += f"\nEvery horizon: {document['csv']}"
    answer(as_json, document, text, drawn(Counterfactual(truth).write_report) if report and out is not None else None)


def _split(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _numbers(texts: list[str] | None, flag: str) -> list[int] | None:
    try:
        return None if texts is None else [int(word) for text in texts for word in _split(text)]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers with commas between them, as in {flag} 1,4.") from None
