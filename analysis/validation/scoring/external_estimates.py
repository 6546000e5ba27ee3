"""Estimates made in R or Stata, scored against a study's truths."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Table
from analysis.presentation.text_guard import unguarded_list
from analysis.reading.tables import read_table
from analysis.validation.definition.schema import MAX_NAMED, EstimatorSpec
from analysis.validation.definition.study import Study
from analysis.validation.scoring.answers import FIELDS, completed, usual_names
from analysis.validation.scoring.gaps import gaps
from evoind_errors import InputError, listing, log, nearest, prefixed, suggest
from scenarios.storage.results import Results

_NEEDED = ("rung", "replicate", "estimand", "estimate")
_READING = ("decimal", "separator", "encoding", "sheet", "header")
_KEYS = ["rung", "estimator", "estimand", "replicate"]


class ExternalEstimates(NamedTuple):
    name: str  # of the file
    fits: pd.DataFrame  # as in the table `estimates`
    study: Study  # with the file's estimators in place of its own


def read_estimates(results: Results, study: Study, source: Any, reading: dict[str, Any]) -> ExternalEstimates:
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise InputError(f"Estimates are a path or a DataFrame, not a {type(source).__name__}.")
    is_frame = isinstance(source, pd.DataFrame)
    name = "estimates" if is_frame else Path(source).stem
    if unknown := reading.keys() - set(_READING):
        raise InputError(f"score has no option {min(unknown)}. {suggest(min(unknown), _READING)}")
    frame = source if isinstance(source, pd.DataFrame) else read_table(source, **reading)
    with prefixed("The estimates: " if is_frame else f"{source}: "):
        given = _checked(Table.of(frame.rename(columns=usual_names(frame.columns))), study, name)

    runs, parts, estimators = results.table("runs"), [], {}
    for estimator, rows in given.groupby("estimator", sort=False):
        aims, rungs = list(rows["estimand"].unique()), set(rows["rung"])
        estimators[estimator] = EstimatorSpec(function=estimator, aims={aim: aim for aim in aims})
        if absent := [rung for rung in study.rungs if rung not in rungs]:
            log.warning(f"{estimator} has no estimates on {listing(absent)}, and is not scored there.")
        if estimator not in study.estimators and (windowed := _with_windows(study)):
            log.warning(
                f"{estimator} is scored against the truth of the study's window, and {listing(windowed)} may have "
                "another. For estimates from such a sample, put that name in a column estimator."
            )
        parts += [_expected(results, study, runs[runs["rung"].isin(rungs)], estimator, aim) for aim in aims]
    fits = _with_failures(pd.concat(parts).merge(given, how="left", on=_KEYS, indicator=True), study)
    for gap in gaps(fits, study):
        log.warning(gap)
    return ExternalEstimates(name, fits, replace(study, estimators=estimators))


def _checked(table: Table, study: Study, estimator: str) -> pd.DataFrame:
    for name in _NEEDED:
        if table.find(name) is None:
            raise InputError(f"there is no column {name}. The columns needed are {', '.join(_NEEDED)}.")
    if not len(table):
        raise InputError("there are no rows. Give one for each rung, replicate and estimand.")
    known = {table.find(name): name for name in (*_KEYS, *FIELDS)}
    for column in (column for column in table.columns if column not in known):
        match = nearest(column, [name for name in (*_KEYS, *FIELDS) if table.find(name) is None])
        log.warning(f"The column {column} is not used." + (f" Did you mean {match}?" if match else ""))

    def refuse(rows: Any, fault: str) -> None:
        if rows.any():
            raise InputError(f"{table.name_rows(np.flatnonzero(rows))}: {fault}")

    given = pd.DataFrame({"estimator": estimator, "replicate": table.numbers("replicate")})
    for name, allowed in (("rung", study.rungs), ("estimand", study.estimands), ("estimator", None)):
        if table.find(name) is not None:
            codes, labels = table.groups(name)
            refuse(codes < 0, f"the {name} is empty. Fill it in.")
            # R or Stata may have kept the apostrophes that guard the names in a CSV of samples.
            texts = [text.strip() for text in labels]
            pairs = zip(texts, unguarded_list(texts), strict=True)
            texts = [text if text in (allowed or study.estimators) else bare for text, bare in pairs]
            given[name] = np.array(texts, object)[codes]
            for label in given[name].unique() if allowed is not None else ():
                if label not in (allowed or ()):
                    mend = suggest(label, allowed or ())
                    refuse(given[name] == label, f"the study has no {name} {label[:100]}. {mend}")
    if given["estimator"].nunique() > MAX_NAMED:
        raise InputError(f"there are more than {MAX_NAMED} estimators. Split the file.")
    refuse(
        ~given["replicate"].isin(range(study.replicates)),
        f"the replicate must be a whole number from 0 to {study.replicates - 1:,}, as in the samples.",
    )
    refuse(given.duplicated(_KEYS), "that rung, estimator, estimand and replicate came before. Give each once.")
    for name in FIELDS:
        given[name] = np.nan if table.find(name) is None else table.numbers(name)
    refuse(given["std_error"] < 0, "std_error is negative. Mend or empty it.")
    refuse(given["low"] > given["high"], "low is above high. Swap them.")
    refuse((given["p_value"] < 0) | (given["p_value"] > 1), "p_value is outside 0 to 1. Mend or empty it.")
    return given.astype({"replicate": np.int64})


def _with_windows(study: Study) -> list[str]:
    """The estimators that have a window, and so a truth, of their own."""
    return [name for name, each in study.estimators.items() if each.observe.keys() & {"first", "last", "frequency"}]


def _expected(results: Results, study: Study, runs: pd.DataFrame, estimator: str, estimand: str) -> pd.DataFrame:
    """A row for every run, whether or not the file has one."""
    truth = runs[f"true_{estimand}"]
    if estimator in _with_windows(study):
        fits = results.table("estimates", ["run", "estimator", "estimand", "truth"])
        fits = fits[(fits["estimator"] == estimator) & (fits["estimand"] == estimand)]
        truth = runs["run"].map(fits.set_index("run")["truth"])
    about = runs[["run", "rung", "point", "replicate", "status", "reason"]]
    return about.assign(estimator=estimator, estimand=estimand, truth=truth)


def _with_failures(fits: pd.DataFrame, study: Study) -> pd.DataFrame:
    faults = [fits["status"] == "failed", fits["_merge"] == "left_only", ~np.isfinite(fits["estimate"])]
    failure = np.select(faults, ["simulation failed", "no estimate", "no estimate"], "")
    reasons = [fits["reason"], "The replicate has no row.", "The estimate is empty, or is not finite."]
    fits.loc[failure != "", list(FIELDS)] = np.nan
    numbers = completed(fits.assign(freedom=np.inf), study.nulls)
    words = {"selected": "", "warning": "", "failure": failure, "reason": np.select(faults, reasons, "")}
    fits = fits[["run", "rung", "point", "replicate", "estimator", "estimand", "truth"]].assign(**numbers, **words)
    return fits.sort_values("run", kind="stable").reset_index(drop=True)
