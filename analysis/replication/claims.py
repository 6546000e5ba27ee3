"""The paper's claims as paired comparisons, and the one rule that turns a comparison into a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from analysis.replication.experiments import STRATEGIES, quarterly
from scenarios.schema import Scenario

Finals = dict[str, dict[str, pd.DataFrame]]  # experiment, case, replicate

HOLDS, SMALL, NEGLIGIBLE = RIGHT_SIGN = ("holds", "right sign, may be negligible", "right sign, negligible")
ABSENT, UNCLEAR, CONTRADICTED = "no effect", "inconclusive", "contradicted"
RISES, FALLS = 1, -1
INNOVATORS = ("strong_innovator", "weak_innovator")

# An effect counts from 1% of the outcome's starting value; for a share or a probability, from one point.
THRESHOLDS = {
    "share_innovators": 0.01,
    "share_imitator": 0.01,
    "pioneer_behind": 0.01,
    "price": 1.0,
    "inverse_hhi": 0.08,
    "degree_of_monopoly": 0.0125,
    "firms_imitator": 0.04,
}
RULE = (
    "An effect is the mean difference over paired replicates, with a 95% t interval. The threshold is 1% of the "
    "outcome's starting value, or one point for a share or a probability. A claim holds if the whole interval passes "
    "that threshold in the claimed direction. An interval that passes only zero has the right sign, and one on the "
    "other side of zero contradicts the claim. One that covers zero shows no effect if it rules out the threshold, "
    "and is otherwise inconclusive."
)
INTEREST = "Interest of 4.5% with a return of 3.5% turns selection against innovators"
LEARNING = "Without learning, more imitators are eliminated"


@dataclass(frozen=True)
class Comparison:
    claim: str
    outcome: str
    comparison: str
    sign: int
    treated: pd.Series
    control: pd.Series | float


def paired_effect(treated: pd.Series, control: pd.Series | float, sign: int, threshold: float) -> dict[str, object]:
    differences = (treated - control).dropna()
    effect = float(differences.mean())
    reach = float(stats.t.ppf(0.975, len(differences) - 1) * differences.sem())
    return {
        "from": control if isinstance(control, float) else float(control[differences.index].mean()),
        "to": float(treated[differences.index].mean()),
        "effect": effect,
        "low": effect - reach,
        "high": effect + reach,
        "threshold": threshold,
        "pairs": len(differences),
        # Equal differences give an interval of no width, which a few pairs cannot justify.
        "verdict": verdict(sign * effect, reach, threshold) if reach > 0 or len(differences) >= 300 else UNCLEAR,
    }


def verdict(effect: float, reach: float, threshold: float) -> str:
    """`effect` is positive in the claimed direction, and `reach` is half its interval."""
    if effect - reach > 0:
        return HOLDS if effect - reach >= threshold else NEGLIGIBLE if effect + reach < threshold else SMALL
    if effect + reach < 0:
        return CONTRADICTED
    return ABSENT if effect + reach < threshold else UNCLEAR


def judge(finals: Finals, pioneer_behind: dict[str, pd.Series]) -> pd.DataFrame:
    """A row for each comparison, with its own verdict and its claim's."""
    rows = [
        {
            "claim": c.claim,
            "outcome": c.outcome,
            "comparison": c.comparison,
            "claimed": "rises" if c.sign > 0 else "falls",
        }
        | paired_effect(c.treated, c.control, c.sign, THRESHOLDS[c.outcome])
        for c in _comparisons(finals, pioneer_behind)
    ]
    table = pd.DataFrame(rows)
    return table.assign(claim_verdict=table.groupby("claim")["verdict"].transform(_overall))


def _overall(verdicts: pd.Series) -> str:
    counts = verdicts.value_counts(sort=False)
    if len(counts) == 1:
        return str(counts.index[0])
    if HOLDS in counts and verdicts.isin(RIGHT_SIGN).all():
        return f"holds in {counts[HOLDS]} of {len(verdicts)} comparisons, and the rest have the right sign"
    return "mixed: " + "; ".join(f"{name} ({count})" for name, count in counts.sort_index().items())


def _comparisons(finals: Finals, pioneer_behind: dict[str, pd.Series]) -> Iterator[Comparison]:
    def versus(claim: str, experiment: str, outcome: str, sign: int, treated: str, control: str) -> Comparison:
        cases = finals[experiment]
        return Comparison(
            claim, outcome, f"{treated} against {control}", sign, cases[treated][outcome], cases[control][outcome]
        )

    claim, standard = "Innovators gain share, and prices fall", finals["standard"]["standard"]
    innovators = standard[[f"share_{group}" for group in INNOVATORS]].sum(axis=1)
    yield Comparison(claim, "share_innovators", "end against start", RISES, innovators, 0.5)
    yield Comparison(claim, "price", "end against start", FALLS, standard["price"], 100.0)

    for faster, slower in (("1%", "0.5%"), ("2%", "1%")):
        yield versus(
            "A faster frontier concentrates the market", "paper-frontier", "inverse_hhi", FALLS, faster, slower
        )

    claim = "θ = 0.3 for all gives the highest degree of monopoly and the least concentration"
    for outcome in ("degree_of_monopoly", "inverse_hhi"):
        for other in (STRATEGIES[0], *STRATEGIES[2:]):
            yield versus(claim, "paper-price-strategy", outcome, RISES, STRATEGIES[1], other)

    claim = "The standard price strategy concentrates more than a uniform or an inverted one"
    for other in STRATEGIES[1:]:
        yield versus(claim, "paper-price-strategy", "inverse_hhi", FALLS, "standard", other)

    # "Those differences" are the two claims above: how far above the others θ = 0.3 lies, and how far below, standard.
    for reference, sign in ((STRATEGIES[1], RISES), ("standard", FALLS)):
        claim = f"No growth and no learning widen those differences, measured from {reference}"
        for other in (strategy for strategy in STRATEGIES if strategy != reference):
            stagnant, growing = (
                finals[name][reference]["inverse_hhi"] - finals[name][other]["inverse_hhi"]
                for name in ("paper-price-strategy-stagnant", "paper-price-strategy")
            )
            words = f"{reference} less {other}: stagnant against growing"
            yield Comparison(claim, "inverse_hhi", words, sign, stagnant, growing)

    claim = "A fixed mark-up eliminates imitators; the adaptive one saves them"
    yield versus(claim, "paper-markup", "firms_imitator", FALLS, "fixed", "adaptive")
    yield versus(LEARNING, "paper-learning", "firms_imitator", FALLS, "no learning", "learning")
    claim, words = "Learning can lock a pioneer in", "learning against no learning"
    yield Comparison(claim, "pioneer_behind", words, RISES, pioneer_behind["learning"], pioneer_behind["no learning"])
    yield versus(INTEREST, "paper-interest", "share_imitator", RISES, "high", "low")


def pioneers_behind(scenario: Scenario, point: int) -> pd.Series:
    columns = {"firms": ["run", "period", "firm", "group", "share", "innovated", "best_technology"]}
    batches = quarterly(scenario, point, scenario.run.replicates, columns)
    behind = pd.concat(pioneer_is_behind(batch["firms"], scenario.technology.initial_productivity) for batch in batches)
    return behind.set_axis(behind.index - point * scenario.run.replicates)


def pioneer_is_behind(firms: pd.DataFrame, initial_productivity: float) -> pd.Series:
    """For each run, 1 if the first firm to find a better machine ends with less than the innovators' mean share."""
    innovators = firms[firms["group"].isin(INNOVATORS)]
    found = innovators[(innovators["innovated"] == 1) & (innovators["best_technology"] > initial_productivity)]
    pioneer = found.sort_values(["period", "best_technology"], ascending=[True, False]).groupby("run")["firm"].first()
    last = innovators["period"] == firms.groupby("run")["period"].transform("max")[innovators.index]
    shares = innovators[last].pivot(index="run", columns="firm", values="share")
    shares = shares.reindex(index=pioneer.index, columns=innovators["firm"].unique()).fillna(0.0)
    own = shares.to_numpy()[np.arange(len(shares)), shares.columns.get_indexer(pioneer)]
    return (shares.mean(axis=1) > own).astype(float)


def interval_text(row: pd.Series) -> str:
    """To the digits that the interval supports."""
    digits = int(np.clip(1 - np.floor(np.log10(max(row["high"] - row["effect"], 1e-4))), 1, 4))
    return f"{row['effect']:+z.{digits}f} [{row['low']:z.{digits}f}, {row['high']:z.{digits}f}]"


def readable(effects: pd.DataFrame, labels: dict[str, pd.Series]) -> pd.DataFrame:
    interval = effects.apply(interval_text, axis=1).str.replace(" ", "\xa0")
    columns = {"From": effects["from"], "To": effects["to"], "Effect [95%]": interval, "Verdict": effects["verdict"]}
    return pd.DataFrame(labels | columns)


def claims_text(claims: pd.DataFrame) -> str:
    lines = []
    for claim, rows in claims.groupby("claim", sort=False):
        lines.append(f"{claim}: {rows['claim_verdict'].iloc[0]}")
        lines += [
            f"    {r['outcome']}, {r['comparison']}: {interval_text(r)} {r['verdict']}" for _, r in rows.iterrows()
        ]
    return "\n".join(lines)
