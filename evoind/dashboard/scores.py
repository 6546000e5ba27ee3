"""A study's folder, read from its scores and from a sample of its estimates."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from analysis.presentation.text_guard import unguarded_list
from analysis.validation.definition.study import CHOICE
from analysis.validation.report import figures, page_tables
from analysis.validation.report.verdicts import paragraphs
from analysis.validation.result import study_of
from analysis.validation.scoring.scores import KEYS
from evoind_errors import InputError
from scenarios.storage.results import Results, stream

SAMPLED_REPLICATES = 2_000
_TEXT = (*KEYS, "verdict", "test", "commonest_failure", "commonest_warning", "true_conduct", "model")


class Scores:
    def __init__(self, results: Results) -> None:
        self.results, self.study = results, study_of(results)
        self.scores = self._read("scores.csv")
        if self.scores.empty:
            raise InputError(
                f"{results.path} has no scores, since its study has no estimators. See evoind samples and evoind score."
            )
        has_menu = (self.scores["estimand"] == CHOICE).any()
        self.choices = self._read("choices.csv") if has_menu else pd.DataFrame(columns=["estimator"])
        self.estimands = list(self.scores["estimand"].unique())
        self.summary = f"{self.study.replicates:,} replicates of each rung, from seed {self.study.seed}."

    def estimators(self, estimand: str) -> list[str]:
        return list(self.scores.loc[self.scores["estimand"] == estimand, "estimator"].unique())

    def findings(self, estimand: str, estimator: str) -> list[str]:
        return [" ".join(each) for each in paragraphs(self._rows(estimand, estimator), self.choices, self.study)]

    def tables(self, estimand: str, estimator: str) -> list[pd.DataFrame]:
        return page_tables.score_tables(self._rows(estimand, estimator), self.choices).tables

    def pictures(self, estimand: str, estimator: str) -> list[tuple[str, str, Figure]]:
        """Each with its title and caption."""
        rows, pictures = self._rows(estimand, estimator), []
        if estimand == CHOICE:
            menu = self.choices[self.choices["estimator"] == estimator]
            return [("Choice of conduct", "Failed fits are left out.", figures.choice_rates(menu))] if len(menu) else []
        if rows["truth"].notna().any():
            figure, outside, count = figures.against_truth(rows, self.fits(estimand, estimator))
            caption = f"{count:,} estimates, of which {outside:,} lie off the axis."
            if self.study.replicates > SAMPLED_REPLICATES:
                caption += " They are a random sample; the scores use all."
            pictures.append(("Estimates against the truth", caption, figure))
        for column, title in (("coverage", "Coverage of 95% intervals"), ("rejection_rate", "Rejections at 5%")):
            if rows[column].notna().any():
                return [*pictures, (title, "With a 95% Monte Carlo interval.", figures.rates(rows, column))]
        return pictures

    def fits(self, estimand: str, estimator: str) -> figures.FitsByAim:
        chance, random, parts = SAMPLED_REPLICATES / self.study.replicates, np.random.default_rng(0), []
        wanted = (pc.field("estimand") == estimand) & (pc.field("estimator") == estimator) & (pc.field("failure") == "")
        for part in stream(self.results, "estimates", [*KEYS, "failure", "estimate"]):
            own = part.filter(wanted)
            parts.append(own.filter(random.random(own.num_rows) < chance))
        return dict(iter(pa.concat_tables(parts).to_pandas().groupby(KEYS, sort=False)))

    def _rows(self, estimand: str, estimator: str) -> pd.DataFrame:
        return self.scores[(self.scores["estimand"] == estimand) & (self.scores["estimator"] == estimator)]

    def _read(self, name: str) -> pd.DataFrame:
        """The scores as they were written, since working them out again would take every estimate."""
        path = self.results.path / name
        try:
            table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=["", "nan"])
            table.loc[:, ["rung", "estimator"]]
        except (OSError, ValueError, KeyError):
            raise InputError(f"{path} is missing or damaged. To write it: evoind report {path.parent}") from None
        for column in table.columns.intersection(_TEXT):
            table[column] = unguarded_list(table[column].fillna(""))
        return table
