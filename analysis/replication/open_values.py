"""Where the two weak claims hold, if anywhere, among the values that the paper leaves open."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from analysis.presentation.page import Section
from analysis.replication import claims
from analysis.replication.experiments import Bench
from analysis.reports.sensitivity_page import indices_section, responses_section
from analysis.sensitivity.analyse import analyse
from analysis.sensitivity.observations import final_outcome, swept_values
from evoind_errors import InputError
from scenarios.designs import Design, design_of
from scenarios.storage.results import Results

SEARCH = "paper-open-values"
SEARCH_REPLICATES = 100


@dataclass(frozen=True)
class WeakClaim:
    name: str
    treatment: dict[str, float]
    outcome: str
    sign: int


WEAK_CLAIMS = (
    WeakClaim(
        "interest",
        {"finance.interest_rate": 0.045, "finance.liquid_return": 0.035},
        "share_imitator",
        claims.RISES,
    ),
    WeakClaim("learning", {"technology.learning_gain": 0.0}, "firms_imitator", claims.FALLS),
)


def search(bench: Bench, samples: int) -> tuple[list[Section], pd.DataFrame]:
    """A section for each claim, and the table of the places checked on fresh draws."""
    size = {"sweep.samples": samples, "run.replicates": min(bench.replicates, SEARCH_REPLICATES)}
    control = bench.store(bench.scenario(SEARCH, size), "open-values/control")
    design = design_of(control.scenario)
    points = swept_values(control, design)
    sections, checks = [], []
    for weak in WEAK_CLAIMS:
        treated = bench.store(bench.scenario(SEARCH, size | weak.treatment), f"open-values/{weak.name}")
        effects = _effects(weak, treated, control)
        best = points.to_dict("records")[int((weak.sign * effects["effect"]).argmax())]
        checks.append(_check_afresh(bench, weak, design, best))
        sections.append(_section(weak, treated, control, points.join(effects), checks[-1]))
    return sections, pd.concat(checks, ignore_index=True)


def _effects(weak: WeakClaim, treated: Results, control: Results) -> pd.DataFrame:
    pairs = zip(final_outcome(treated, weak.outcome), final_outcome(control, weak.outcome), strict=True)
    threshold = claims.THRESHOLDS[weak.outcome]
    return pd.DataFrame(claims.paired_effect(pd.Series(a), pd.Series(b), weak.sign, threshold) for a, b in pairs)


def _check_afresh(bench: Bench, weak: WeakClaim, design: Design, best: dict[str, Any]) -> pd.DataFrame:
    """The best of thousands of points owes something to luck, so it is tried on other draws.

    So is each end of each range, with every other value standard.
    """
    tree = bench.scenario("standard").as_tree()
    standard = {key: tree[key.split(".")[0]][key.split(".")[1]] for key in design.keys}
    places = {"standard": standard}
    for factor in design.factors:
        ends = [end for end in factor.values.tolist() if end != standard[factor.key]]
        places |= {f"{factor.key} = {end:g}": standard | {factor.key: end} for end in ends}
    best = {key: round(value, 2) for key, value in best.items()}
    places["strongest point: " + ", ".join(f"{key} = {value:g}" for key, value in best.items())] = best

    lists = {key: [place[key] for place in places.values()] for key in design.keys}
    changes = {"sweep.design": "points", "sweep.parameters": lists, "run.seed": bench.seed ^ 2**62}
    control = bench.store(bench.scenario("standard", changes), f"open-values/{weak.name}-fresh-control")
    treated = bench.store(bench.scenario("standard", changes | weak.treatment), f"open-values/{weak.name}-fresh")
    table = _effects(weak, treated, control)
    return pd.concat([pd.DataFrame({"id": weak.name, "outcome": weak.outcome, "place": list(places)}), table], axis=1)


def _section(
    weak: WeakClaim, treated: Results, control: Results, effects: pd.DataFrame, checks: pd.DataFrame
) -> Section:
    title = f"Open values: {claims.CLAIMS[weak.name]}"
    afresh = claims.readable(checks, {"Place": checks["place"]})
    try:
        sobol = analyse(treated, weak.outcome, baseline=control)
    except InputError:
        return Section(title, ["The effect varies too little for indices. Raise the samples or replicates."], [afresh])
    shares = effects["verdict"].value_counts(normalize=True)
    reaches = (weak.sign * effects["effect"] >= effects["threshold"] - 1e-12).mean()
    indices, responses = indices_section(sobol), responses_section(sobol)
    paragraphs = [
        f"The paired effect on {weak.outcome} at {len(effects):,} points of {SEARCH}, with {sobol.replicates:,} "
        "replicates each. Verdicts at those points: "
        + "; ".join(f"{name} {share:.0%}" for name, share in shares.items())
        + f". The estimate itself reaches the threshold at {reaches:.0%}. "
        "The first table gives the Sobol indices of the effect.",
        *indices.paragraphs,
        *sobol.warnings,
        f"With the change, {weak.outcome} runs from {effects['treated'].min():.3f} to {effects['treated'].max():.3f}. "
        "The second table gives the middle 80% of each key among the points where the claim holds. The third uses "
        "fresh draws, and each of its rows changes only what it names from the standard scenario.",
    ]
    region = effects.loc[effects["verdict"] == claims.HOLDS, sobol.indices.index].quantile([0.1, 0.5, 0.9]).T
    region = region.set_axis(["10%", "Median", "90%"], axis=1).rename_axis("Where it holds").reset_index()
    pictures = [*indices.pictures, *responses.pictures[:2]]
    pictures = [replace(picture, name=f"open-values-{weak.name}-{picture.name}") for picture in pictures]
    return Section(title, paragraphs, [*indices.tables, region, afresh], pictures)
