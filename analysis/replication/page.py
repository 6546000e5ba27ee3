"""`replicate`: run the experiments, test the claims, and write the page."""

from os import PathLike

import pandas as pd

from analysis.presentation.formats import csv_bytes
from analysis.presentation.page import Page, Section, captioned
from analysis.presentation.plots.style import house_style
from analysis.presentation.saving import named_folder
from analysis.replication import claims
from analysis.replication.experiments import CASES, Bench, by_case
from analysis.replication.figures import figures_section
from analysis.replication.open_values import search
from evoind_errors import InputError, log
from scenarios.storage.files import write_whole
from scenarios.storage.manifest import MANIFEST

MOST_REPLICATES = 100_000


def replicate(
    out: str | PathLike[str],
    *,
    replicates: int = 1000,
    seed: int = 1,
    workers: int | None = None,
    open_values: int = 0,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run the experiments of Possas et al. (2001), and test their claims.

    Parameters
    ----------
    out : path
        The folder for report.html, claims.csv, figures/ and each experiment's results.
    replicates : int
        Paired runs of each experiment.
    seed : int
        The same seed gives the same draws.
    workers : int, optional
        Cores to use. By default, all.
    open_values : int
        The number of Sobol samples for a search of the values that the paper leaves open; 0 skips it.
    overwrite : bool
        Replace what evoind wrote there before.

    Returns
    -------
    DataFrame
        A row for each comparison that the claims imply, with its effect, interval and verdict.
    """
    bench = Bench(named_folder(out), replicates, seed, workers, overwrite)
    _check(bench, open_values)
    finals = {}
    for name, cases in CASES.items():
        log.info(f"Running {name}.")
        finals[name] = by_case(bench.store(bench.scenario(name), name), cases)
    learning = bench.scenario("paper-learning")
    behind = {case: claims.pioneers_behind(learning, point) for point, case in enumerate(CASES["paper-learning"])}
    table = claims.judge(finals, behind)

    lead = f"Each experiment of the paper's section 5, on {replicates:,} paired replicates from seed {seed}."
    page = Page("Possas et al. (2001), replicated", [lead], sections=_claim_sections(table))
    if overwrite:
        for stale in [*bench.out.glob("figures/open-values-*"), *bench.out.glob("open-values/checks.csv")]:
            stale.unlink()
    with house_style():
        page.sections.append(figures_section(bench))
        if open_values:
            sections, checks = search(bench, open_values)
            page.sections += sections
            write_whole(bench.out / "open-values" / "checks.csv", csv_bytes(checks, bom=True))
    write_whole(bench.out / "claims.csv", csv_bytes(table, bom=True))
    page.write(lambda name, content: write_whole(bench.out / name, content))
    return table


def _check(bench: Bench, open_values: int) -> None:
    if not 2 <= bench.replicates <= MOST_REPLICATES:
        raise InputError(f"--replicates must be from 2, for an interval, to {MOST_REPLICATES:,}.")
    if open_values != 0 and not 2 <= open_values <= 65_536:
        raise InputError("--open-values must be a number of samples from 2 to 65,536, such as 256.")
    if (bench.out / MANIFEST).exists():
        raise InputError(f"{bench.out} holds other results. Choose another --out.")
    is_ours = (bench.out / "paper-markup" / MANIFEST).exists()
    for name in ("report.html", "claims.csv", "figures"):
        if (bench.out / name).exists() and not (is_ours or bench.overwrite):
            raise InputError(f"{bench.out} already has {name}. Choose another --out, or add --overwrite.")


def _claim_sections(table: pd.DataFrame) -> list[Section]:
    verdicts = table.drop_duplicates("claim")[["claim", "claim_verdict"]].set_axis(["Claim", "Verdict"], axis=1)
    details = []
    for claim, rows in table.groupby("claim", sort=False):
        labels = {"Claimed": rows["outcome"] + " " + rows["claimed"], "Comparison": rows["comparison"]}
        details.append(captioned(claims.readable(rows, labels), claim))
    terms = (
        "Outcomes are those of the last quarter. inverse_hhi falls as the market concentrates. firms_imitator counts "
        "the imitators left, of four. pioneer_behind is how often the first firm to find a better machine ends with "
        "less than the four innovators' mean share."
    )
    return [Section("Verdicts", [claims.RULE], [verdicts]), Section("Paired effects", [terms], details)]
