"""The paper's claims as paired comparisons, and the one rule that turns a comparison into a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from analysis.replication.experiments import STRATEGIES, quarterly
from scenarios.definition.schema import Scenario

Finals = dict[str, dict[str, pd.DataFrame]]  # experiment, case, replicate

HOLDS = "holds"
RIGHT_SIGN = (HOLDS, "right sign, may be negligible", "right sign, negligible")
WRONG_SIGN = ("contradicted", "wrong sign, may be negligible", "wrong sign, negligible")
ABSENT, UNCLEAR = "no effect", "inconclusive"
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
    "that threshold in the claimed direction, and is contradicted if it does so in the other. An interval that passes "
    "only zero has the right or the wrong sign. One that covers zero shows no effect if it rules out the claimed "
    "threshold, and is otherwise inconclusive."
)
# Scripts may rely on the ids, though the wording can change.
CLAIMS = {
    "innovators": "Innovators gain share, and prices fall",
    "frontier": "A faster frontier concentrates the market",
    "low_weight": "θ = 0.3 for all gives the highest degree of monopoly and the least concentration",
    "standard_strategy": "The standard price strategy concentrates more than a uniform or an inverted one",
    "stagnation_low_weight": "No growth and no learning widen those differences, measured from θ = 0.3 for all",
    "stagnation_standard": "No growth and no learning widen those differences, measured from standard",
    "fixed_markup": "A fixed mark-up eliminates imitators; the adaptive one saves them",
    "learning": "Without learning, more imitators are eliminated",
    "lock_in": "Learning can lock a pioneer in",
    "interest": "Interest of 4.5% with a return of 3.5% turns selection against innovators",
}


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
        "control": control if isinstance(control, float) else float(control[differences.index].mean()),
        "treated": float(treated[differences.index].mean()),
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
    if abs(effect) > reach:
        clear, small, negligible = RIGHT_SIGN if effect > 0 else WRONG_SIGN
        return clear if abs(effect) - reach >= threshold else negligible if abs(effect) + reach < threshold else small
    return ABSENT if effect + reach < threshold else UNCLEAR


def judge(finals: Finals, pioneer_behind: dict[str, pd.Series]) -> pd.DataFrame:
    """A row for each comparison, with its own verdict and its claim's."""
    rows = [
        {
            "id": c.claim,
            "claim": CLAIMS[c.claim],
            "outcome": c.outcome,
            "comparison": c.comparison,
            "claimed": "rises" if c.sign > 0 else "falls",
        }
        | paired_effect(c.treated, c.control, c.sign, THRESHOLDS[c.outcome])
        for c in _comparisons(finals, pioneer_behind)
    ]
    table = pd.DataFrame(rows)
    return table.assign(claim_verdict=table.groupby("id")["verdict"].transform(_overall))


def _overall(verdicts: pd.Series) -> str:
    if verdicts.nunique() == 1:
        return str(verdicts.iloc[0])
    return (
        "right sign throughout, holds in part"
        if verdicts.isin(RIGHT_SIGN).all() and HOLDS in set(verdicts)
        else "mixed"
    )


def _comparisons(finals: Finals, pioneer_behind: dict[str, pd.Series]) -> Iterator[Comparison]:
    def versus(claim: str, experiment: str, outcome: str, sign: int, treated: str, control: str) -> Comparison:
        cases = finals[experiment]
        return Comparison(
            claim, outcome, f"{treated} against {control}", sign, cases[treated][outcome], cases[control][outcome]
        )

    claim, standard = "innovators", finals["standard"]["standard"]
    innovators = standard[[f"share_{group}" for group in INNOVATORS]].sum(axis=1)
    yield Comparison(claim, "share_innovators", "end against start", RISES, innovators, 0.5)
    yield Comparison(claim, "price", "end against start", FALLS, standard["price"], 100.0)

    for faster, slower in (("1%", "0.5%"), ("2%", "1%")):
        yield versus("frontier", "paper-frontier", "inverse_hhi", FALLS, faster, slower)

    claim = "low_weight"
    for outcome in ("degree_of_monopoly", "inverse_hhi"):
        for other in (STRATEGIES[0], *STRATEGIES[2:]):
            yield versus(claim, "paper-price-strategy", outcome, RISES, STRATEGIES[1], other)

    claim = "standard_strategy"
    for other in STRATEGIES[1:]:
        yield versus(claim, "paper-price-strategy", "inverse_hhi", FALLS, "standard", other)

    # "Those differences" are the two claims above: how far above the others θ = 0.3 lies, and how far below, standard.
    for claim, reference, sign in (
        ("stagnation_low_weight", STRATEGIES[1], RISES),
        ("stagnation_standard", "standard", FALLS),
    ):
        for other in (strategy for strategy in STRATEGIES if strategy != reference):
            stagnant, growing = (
                finals[name][reference]["inverse_hhi"] - finals[name][other]["inverse_hhi"]
                for name in ("paper-price-strategy-stagnant", "paper-price-strategy")
            )
            words = f"{reference} less {other}: stagnant against growing"
            yield Comparison(claim, "inverse_hhi", words, sign, stagnant, growing)

    claim = "fixed_markup"
    yield versus(claim, "paper-markup", "firms_imitator", FALLS, "fixed", "adaptive")
    yield versus("learning", "paper-learning", "firms_imitator", FALLS, "no learning", "learning")
    claim, words = "lock_in", "learning against no learning"
    yield Comparison(claim, "pioneer_behind", words, RISES, pioneer_behind["learning"], pioneer_behind["no learning"])
    yield versus("interest", "paper-interest", "share_imitator", RISES, "high", "low")


def pioneers_behind(scenario: Scenario, point: int) -> pd.Series:
    columns = {"firms": ["run", "period", "firm", "group", "share", "innovated", "best_technology"]}
    batches = quarterly(scenario, point, scenario.run.replicates, columns)
    behind = pd.concat(pioneer_is_behind(batch["firms"], scenario.technology.initial_productivity) for batch in batches)
    return behind.set_axis(behind.index - point * scenario.run.replicates)


def pioneer_is_behind(firms: pd.DataFrame, initial_productivity: float) -> pd.Series:
    """For each run, 1 if the first firm to find a better machine ends with less than the innovators' mean share."""
    innovators = firms[firms["group"].isin(INNOVATORS)]
    advances = innovators[(innovators["innovated"] == 1) & (innovators["best_technology"] > initial_productivity)]
    pioneer = (
        advances.sort_values(["period", "best_technology"], ascending=[True, False]).groupby("run")["firm"].first()
    )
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
    columns = {
        "From": effects["control"],
        "To": effects["treated"],
        "Effect [95%]": interval,
        "Verdict": effects["verdict"],
    }
    return pd.DataFrame(labels | columns)


def claims_text(claims: pd.DataFrame) -> str:
    lines = []
    for claim, rows in claims.groupby("claim", sort=False):
        lines.append(f"{claim}: {rows['claim_verdict'].iloc[0]}")
        lines += [
            f"    {r['outcome']}, {r['comparison']}: {interval_text(r)} {r['verdict']}" for _, r in rows.iterrows()
        ]
    return "\n".join(lines)
