"""Commands about scenario and study files: list, init, check, template."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from analysis.validation.shipped import shipped_studies
from evoind.cli import options
from evoind.cli.calibrate import check_calibration
from evoind.cli.options import answer, option
from evoind.cli.studies import check_study
from evoind_errors import InputError, suggest
from scenarios.definition.toml_files import read_toml
from scenarios.shipped import shipped_files
from scenarios.storage.files import write_whole

EXAMPLE = "simulated-sales.csv"


def list_scenarios(as_json: options.Json = False) -> None:
    """List the shipped scenarios and studies."""
    scenarios, studies = (
        {name: read_toml(path)["description"] for name, path in files.items()}
        for files in (shipped_files(), shipped_studies())
    )
    width = max(map(len, scenarios))
    tables = ["\n".join(f"{name:<{width}}  {text}" for name, text in each.items()) for each in (scenarios, studies)]
    answer(as_json, {"scenarios": scenarios, "studies": studies}, "\n\nStudies, for evoind validate:\n".join(tables))


def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"The file is NAME.toml; {EXAMPLE} writes example data.")],
    source: Annotated[
        str | None, option("SCENARIO|STUDY", "Copy this. [default: NAME if shipped, or else standard]", "--from")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write a commented scenario or study file to edit, or example data."""
    from analysis.validation.definition.loading import is_study
    from analysis.validation.definition.template import commented_study
    from scenarios.definition.template import commented_toml
    from scenarios.loading import load_scenario

    is_example = Path(name).name == EXAMPLE and source is None
    path = Path(name if is_example or name.lower().endswith(".toml") else f"{name}.toml")
    if not path.name.lower().removesuffix(".toml").strip():
        raise InputError("The file needs a name, as in: evoind init mine")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    if is_example:
        write_whole(path, (resources.files("analysis.audit") / EXAMPLE).read_bytes())
        answer(
            as_json, {"path": path}, f"Wrote {path}. evoind's simulator made these data: they are of no real market."
        )
        return
    if is_study(source) if source else path.stem in shipped_studies():
        write_whole(path, commented_study(source or path.stem, path))
        answer(as_json, {"path": path}, f"Wrote {path}. Edit it, then: evoind validate {path} --out results")
        return
    scenario = load_scenario(source or (path.stem if path.stem in shipped_files() else "standard"))
    if source is None and path.stem not in shipped_files():
        scenario = scenario.model_copy(update={"description": ""})  # it would soon be untrue
    write_whole(path, commented_toml(scenario, str(path)))
    command = "sweep" if scenario.sweep else "run"
    answer(as_json, {"path": path}, f"Wrote {path}. Edit it, then: evoind {command} {path} --out results")


def check(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO|STUDY", help="A TOML file, or a shipped name.")],
    settings: options.Settings = None,
    plugins: options.Plugins = None,
    as_json: options.Json = False,
) -> None:
    """Check a scenario or a calibration file without a run, or a study with a few trial fits.

    --json has every value filled in.
    """
    from analysis.calibration.settings import read_settings
    from analysis.validation.definition.loading import is_study
    from evoind.api import refuse_swept_changes, scenario_job
    from scenarios.definition import tables
    from scenarios.definition.events import in_words
    from scenarios.loading import load_scenario

    changes = options.parse_settings(settings)
    if is_study(scenario):
        answer(as_json, *check_study(scenario, changes, plugins or []))
        return
    if read_settings(scenario):
        answer(as_json, *check_calibration(scenario, changes, plugins or []))
        return
    resolved = load_scenario(scenario, changes)
    refuse_swept_changes(resolved, changes)
    (simulation,) = scenario_job(resolved, "summary", plugins=plugins or ()).simulations
    run, groups = resolved.run, resolved.firms
    lines = [
        f"{scenario} is valid.",
        "Firms: " + ", ".join(f"{group.count:,} {name}" for name, group in groups.items()),
        f"Runs: {simulation.runs:,}, of {run.periods:,} {run.period_name}s, from seed {run.seed}",
    ]
    market = resolved.market
    markets = f"{market.count:,} {market.kind}" + (", with entry" if resolved.entry.candidates else "")
    lines.append(f"Markets: {markets}; pricing rule: {resolved.pricing.rule}")
    lines += [f"Event {in_words(name, event, run)}" for name, event in resolved.events.items()]
    lines += tables.in_words(resolved)
    lines += [f"Statistic {name}: {statistic.in_words()}" for name, statistic in resolved.statistics.items()]
    if resolved.sweep:
        keys = ", ".join(simulation.design.keys)
        lines.append(f"Sweep: {simulation.design.points:,} points ({resolved.sweep.design}) over {keys}")
    document = {
        "valid": True,
        "runs": simulation.runs,
        "points": simulation.design.points,
        "scenario": resolved.as_tree(complete=True),
    }
    answer(as_json, document, "\n".join(lines))


def template(
    kind: Annotated[str, typer.Argument(metavar="job-array|cluster", help="What to print.")],
    as_json: options.Json = False,
) -> None:
    """Print a job array script or a cluster file to edit."""
    names = {"job-array": "job-array.sbatch", "cluster": "cluster.toml"}
    if kind not in names:
        raise InputError(f"There is no template {kind}. {suggest(kind, names)}")
    text = (resources.files("scenarios") / "templates" / names[kind]).read_text(encoding="utf-8")
    answer(as_json, {"text": text}, text.rstrip())
