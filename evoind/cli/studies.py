"""Commands about studies: validate, samples, score."""

from typing import Annotated

import typer

from evoind.cli import options
from evoind.cli.options import answer


def validate(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A TOML file, or a name from `evoind list`.")],
    out: options.Out,
    settings: options.Settings = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    rungs: Annotated[
        list[str] | None, typer.Option("--rung", metavar="NAME", help="Only this rung. Repeatable.")
    ] = None,
    estimators: Annotated[
        list[str] | None, typer.Option("--estimator", metavar="NAME", help="Only this estimator. Repeatable.")
    ] = None,
    feedback: Annotated[
        bool, typer.Option("--feedback", help="Also find what drives the error; see [feedback].")
    ] = False,
    plugins: options.Plugins = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    shard: options.Shard = None,
    wait: options.Wait = None,
    batch_size: options.BatchSize = None,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score estimators against simulated industries. After an interruption, the same command does the rest."""
    from evoind.studies import carry_out, plan_study
    from scenarios.runner import Placement

    placement = Placement(workers, scheduler, cluster, shard, batch_size, wait)
    job = plan_study(study, options.parse_settings(settings), replicates, seed, rungs, estimators, None, plugins or ())
    found = carry_out(job, out, placement, feedback, overwrite)
    answer(as_json, found.to_dict(), str(found))
