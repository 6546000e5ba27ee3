"""The command that measures an event's true effect."""

from typing import Annotated

import typer

from evoind.cli import options
from evoind.cli.options import answer, parse_settings
from evoind_errors import InputError, log


def counterfactual(
    scenario: options.Scenario,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="An event to leave out. Repeatable. [default: the only one]"),
    ] = None,
    nudge: Annotated[
        str | None, typer.Option(metavar="wage|materials|all", help="Raise this input's price instead.")
    ] = None,
    firms: Annotated[
        list[str] | None, typer.Option(metavar="1,2", help="Nudge only these firms, for their residual demand.")
    ] = None,
    groups: Annotated[list[str] | None, typer.Option(metavar="A,B", help="Nudge only these groups.")] = None,
    period: Annotated[
        int | None, typer.Option(metavar="T", help="The nudge's first quarter. [default: just past halfway]")
    ] = None,
    rise: Annotated[float | None, typer.Option(metavar="X", help="The nudge's size. [default: 0.01, or 1%]")] = None,
    horizons: Annotated[
        list[str] | None,
        typer.Option(metavar="1,4,20", help="Quarters to show; 1 is the event's first. [default: 1, 4, 20, the last]"),
    ] = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Keep the runs, the effects and a page there.")] = None,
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
    from evoind.api import carry_out, resolve
    from evoind.counterfactuals import Counterfactual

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
        if report:
            log.info("Drawing the report.")
            document["report"] = Counterfactual(truth).write_report()
            text += f"\nReport: {document['report']}"
    answer(as_json, document, text)


def _split(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _numbers(texts: list[str] | None, option: str) -> list[int] | None:
    try:
        return None if texts is None else [int(word) for text in texts for word in _split(text)]
    except ValueError:
        raise InputError(f"{option} takes whole numbers with commas between them, as in {option} 1,4.") from None
