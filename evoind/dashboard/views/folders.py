"""Browsing a result folder."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import solara

from analysis.reports.subject import label
from evoind.dashboard.runs import Runs
from evoind.dashboard.scores import Scores
from evoind.dashboard.views.parts import Entry, as_png, box, card, choice, drawing, message, picture, table
from evoind_errors import InputError

_NO_KEY = ""


@solara.component
def RunsView(runs: Runs, watch: Callable[[int], None]) -> Any:
    outcome, run = solara.use_reactive(runs.outcomes[0]), solara.use_reactive(0)
    key, second = solara.use_reactive(next(iter(runs.keys), _NO_KEY)), solara.use_reactive(_NO_KEY)
    others = {_NO_KEY: "No second key"} | {name: name for name in runs.keys if name != key.value}
    second_key = second.value if second.value in others else _NO_KEY
    choices = [
        choice("Outcome", outcome.value, {name: label(runs.scenario, name) for name in runs.outcomes}, outcome.set)
    ]
    choices += [choice("Against", key.value, {name: name for name in runs.keys}, key.set)] if runs.keys else []
    choices += [choice("And against", second_key, others, second.set)] if len(runs.keys) > 1 else []

    def response() -> list[Any]:
        figure = runs.response(outcome.value, key.value, second_key or None)
        words = "The mean in each cell" if second_key else "Means, with the middle 80% of runs"
        rest = " The other keys vary as the design has them." if len(runs.keys) > (2 if second_key else 1) else ""
        return [picture("Response", f"{words}, {_basis(runs, outcome.value)}{rest}", as_png(figure))]

    def distribution() -> list[Any]:
        png = as_png(runs.distribution(outcome.value))
        return [picture("Distribution", f"The outcome {_basis(runs, outcome.value)}", png)]

    def one_run() -> list[Any]:
        row = runs.row(run.value)
        names = ["point", "replicate", "status", *(["reason"] if row["reason"] else []), *runs.keys]
        names = list(dict.fromkeys([*names, outcome.value, *runs.outcomes[:4]]))
        names += [why for why in [f"{outcome.value}_reason"] if row.get(why)]
        values = table(pd.DataFrame({"Column": names, "Value": pd.Series([row[n] for n in names], dtype=object)}))
        button = solara.Button("Watch this run", on_click=lambda: watch(run.value), color="primary", depressed=True)
        return [card(f"Run {run.value}", "Its values, and its final outcomes.", values, button)]

    def paths() -> list[Any]:
        runs.row(run.value)
        figure, count = runs.paths(outcome.value, run.value)
        caption = f"Run {run.value}, beside the mean and the middle 80% of {count:,} replicates of its point."
        return [picture("Over time", caption, as_png(figure))]

    if runs.points:
        replicates = runs.scenario.run.replicates
        point = run.value // replicates if type(run.value) is int else None
        choices.append(choice("Point", point, runs.points, lambda chosen: run.set(chosen * replicates)))
    choices.append(Entry("Run", run.value, run.set, f"Run, 0 to {runs.count - 1:,}"))
    cards = [Drawn("Response", response, (outcome.value, key.value, second_key))] if runs.keys else []
    cards += [
        Drawn("Distribution", distribution, (outcome.value,)),
        Drawn("Run", one_run, (outcome.value, run.value)),
        Drawn("Over time", paths, (outcome.value, run.value)),
    ]
    return box("folder", _heading(runs, runs.scenario.description), box("fields", *choices), box("figures", *cards))


@solara.component
def ScoresView(scores: Scores) -> Any:
    estimand, picked = solara.use_reactive(scores.estimands[0]), solara.use_reactive("")
    estimators = scores.estimators(estimand.value)
    pair = estimand.value, picked.value if picked.value in estimators else estimators[0]

    def findings() -> list[Any]:
        return [box("finding", text, tag="p") for text in scores.findings(*pair)]

    def figures() -> list[Any]:
        return [picture(title, caption, as_png(figure)) for title, caption, figure in scores.pictures(*pair)]

    def tables() -> list[Any]:
        caption = "A figure after ± is a Monte Carlo error."
        return [card(each.attrs["caption"], caption, table(each)) for each in scores.tables(*pair)]

    return box(
        "folder",
        _heading(scores, scores.study.description),
        box(
            "fields",
            choice("Estimand", pair[0], {name: name for name in scores.estimands}, estimand.set),
            choice("Estimator", pair[1], {name: name for name in estimators}, picked.set),
        ),
        Drawn("Findings", findings, pair),
        box("tables", Drawn("Figures", figures, pair)),
        box("tables", Drawn("Scores", tables, pair)),
    )


@solara.component
def Drawn(title: str, draw: Callable[[], list[Any]], depends_on: tuple[Any, ...]) -> Any:
    """Made again only when it has to be. A folder that cannot give it says why."""

    def attempt() -> list[Any]:
        try:
            with drawing():
                return draw()
        except InputError as error:
            return [card(title, "", message("note", str(error)))]

    drawn = solara.use_memo(attempt, [repr(depends_on)])
    return box("drawn", *drawn)


def _basis(runs: Runs, outcome: str) -> str:
    sample = runs.sample(outcome)[outcome]
    sampled = f", from a random sample of the {runs.count:,}" if len(sample) < runs.count else ""
    when = "in" if outcome in runs.scenario.statistics else "in the last period of"
    return f"{when} {sample.count():,} runs{sampled}."


def _heading(folder: Runs | Scores, description: str) -> Any:
    results = folder.results
    has_report = (results.path / "report.html").is_file()
    report = [box("", "Open the report", tag="a", href="/report.html", target="_blank")] if has_report else []
    lead = f"{description.rstrip('.')}. " if description else ""
    return box(
        "heading", box("", results.manifest["name"], tag="h2"), box("", f"{lead}{folder.summary} ", *report, tag="p")
    )
