"""A batch from its sheet to its result."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from spikeid._runtime.parameters import check_jobs
from spikeid._runtime.typing import Time
from spikeid._runtime.wording import counted, percent
from spikeid._runtime.work import Work
from spikeid.analysis._evidence import ESTIMATES
from spikeid.analysis._results import Result
from spikeid.analysis._seen import SEEN
from spikeid.analysis.batch.groups import group_table, sample_table
from spikeid.analysis.batch.one_row import Outcome, Plan
from spikeid.analysis.batch.rows import Row, batch_rows
from spikeid.analysis.batch.running import Run
from spikeid.analysis.batch.tables import Tables, check_sample
from spikeid.analysis.settings import MIN_EFFICACY, check_min_efficacy
from spikeid.estimators import NetworkSRM
from spikeid.estimators.base import CONNECTION_COLUMNS
from spikeid.estimators.inspection import checked_settings
from spikeid.exceptions import DataWarning

_MOST_SENTENCES = 6


@dataclass(frozen=True, repr=False)
class Batch(Result):
    """What `fit_batch` found. The manual's "Connection probability" explains the columns.

    Attributes
    ----------
    table : DataFrame
        A row for each recording: ``path``, the sheet's columns, ``n_units``, ``n_called``,
        ``probability`` and more, or the ``error`` that stopped it.
    connections : DataFrame
        The recordings' calls, one below the other, after each one's ``path`` and the sheet's columns.
    units : DataFrame
        The same for their units.
    pathways : DataFrame
        The same for their pathways.
    wells : DataFrame
        The same for the wells of those that are plates.
    groups : DataFrame
        A row for each two groups, with the difference of their probabilities and its test.
    groups_by_pathway : DataFrame
        The same for each pathway. It has no row unless the units have classes.
    samples : DataFrame
        The probability of each animal or plate in each group, on which the test is made.
    points : DataFrame
        The recordings or wells that the samples are the means of.
    points_by_pathway : DataFrame
        The same for each pathway. It has no row unless the units have classes.
    """

    table: pd.DataFrame
    connections: pd.DataFrame
    units: pd.DataFrame
    pathways: pd.DataFrame
    wells: pd.DataFrame
    groups: pd.DataFrame
    groups_by_pathway: pd.DataFrame
    samples: pd.DataFrame
    points: pd.DataFrame
    points_by_pathway: pd.DataFrame

    @property
    def finding(self) -> str:
        """The result in a few sentences."""
        n_failed = int((self.table["error"] != "").sum())
        fitted = (
            f"Fitted {len(self.table) - n_failed:,} of {counted(len(self.table), 'recording')}, with "
            f"{counted(self.table['n_called'].sum(), 'connection')}."
        )
        failed = [f"{n_failed:,} failed: the column error says why."] if n_failed else []
        compared = list(map(_sentence, self.groups.itertuples()))
        if len(compared) > _MOST_SENTENCES:
            compared = [
                f"Of {len(compared)} pairs of groups, {self.groups['differs'].sum()} differ."
            ]
        if n_made := self.groups_by_pathway["p_value"].count():
            compared.append(
                f"Within pathways, a difference is shown in {self.groups_by_pathway['differs'].sum()} of "
                f"{counted(n_made, 'comparison')}. See groups_by_pathway, with its notes."
            )
        if n_extrapolated := self.table["is_extrapolated"].eq(True).sum():
            compared.append(
                f"In {counted(n_extrapolated, 'recording')} the probability rests on a guess at the weaker "
                "synapses, and may be far too low."
            )
        return "\n".join([" ".join([fitted, *failed]), *compared])


def _sentence(row: Any) -> str:
    if pd.isna(row.p_value):
        return f"{row.first!r} and {row.second!r} cannot be compared. {row.note}"
    verdict = "They differ" if row.differs else "No difference is shown"
    corrected = (
        "" if row.p_holm == row.p_value else f", and {row.p_holm:.2g} after Holm's correction"
    )
    return (
        f"The connection probability is {percent(row.probability_first)} in {row.first!r} "
        f"({counted(row.n_first, row.sample)}) and {percent(row.probability_second)} in {row.second!r} "
        f"({counted(row.n_second, row.sample)}). {verdict}: p = {row.p_value:.2g}{corrected}. {row.note}"
    ).strip()


def fit_batch(
    sheet: Any,
    output: str | os.PathLike[str] | None = None,
    *,
    group: str | None = None,
    sample: str | None = None,
    by: str | None = None,
    min_efficacy: float = MIN_EFFICACY,
    fdr: float = 0.05,
    refit: bool = True,
    max_delay: Time | None = None,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Batch:
    """Fit many recordings, and compare the connection probability of their groups.

    Each recording is fitted on its own, as by `NetworkSRM`. One that fails gets its message in the
    column ``error``, and the rest go on. Groups are compared by a permutation test in which the animal
    or the plate is the sample, and never the pair. They differ only if their probabilities do, and
    so do the shares of their pairs that would show a synapse at equal rates and durations.

    Parameters
    ----------
    sheet : table, pattern or list of paths
        A DataFrame, or a CSV, TSV or xlsx file, with ``path`` and any of ``group``, ``animal``,
        ``plate``, ``curation``, the command line's reading options and other columns. Paths start from
        the sheet's folder. Or a pattern such as ``"sessions/*.nwb"``.
    output : path, optional
        A folder that keeps each recording's fit as it ends. A later call fits only the rows that are
        new or whose spikes have changed. By default nothing is kept.
    group : str, optional
        The column of the sheet, or of a plate's wells, that gives the groups. By default ``group``, or
        else the wells' ``treatment``.
    sample : str, optional
        The column of the sheet that gives the independent samples. By default ``animal`` or ``plate``.
    by : str, optional
        A column of the unit tables. The groups are then compared in each pathway too.
    min_efficacy : float
        The least efficacy of a synapse that counts, as in `pathways`.
    fdr : float
        The share of each recording's calls that may be false.
    refit : bool
        Whether to go on from the screen to the joint fit.
    max_delay : float or quantity, optional
        The latest onset that counts as one synapse, in seconds.
    reading : mapping, optional
        Reading options for the rows that give none, such as ``{"sampling_rate": 30_000}``.
    overwrite : bool
        Whether fits in `output` that were made with other settings may be replaced.
    n_jobs : int, optional
        Cores to use; -1 for all. An active Dask client is used instead. The result is the same.
    verbose : int
        Show progress, if above 0.

    Returns
    -------
    Batch
        The recordings, their stacked tables, and the comparison.

    Raises
    ------
    SpikeIdError
        If the sheet cannot be read, or `output` holds fits with other settings.

    Warns
    -----
    DataWarning
        With each recording's own warnings, and if a row lacks its group or its animal.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from spikeid.io import write
    >>> from spikeid.synthetic import noisy_network
    >>> with TemporaryDirectory() as folder:
    ...     write(noisy_network(4, 300.0, random_state=0).recording, f"{folder}/a.npz")
    ...     batch = fit_batch([f"{folder}/a.npz", f"{folder}/lost.npz"], refit=False)
    >>> batch.table["n_units"].tolist(), (batch.table["error"] != "").tolist()
    ([4, <NA>], [False, True])
    """
    plan = batch_plan(fdr, refit, max_delay, by, min_efficacy)
    folder = None if output is None else Path(output).expanduser()
    run = Run(plan, batch_work(n_jobs, verbose), folder)
    return run_batch(batch_rows(sheet, reading or {}), run, group, sample, overwrite)


def batch_plan(
    fdr: float, refit: bool, max_delay: Time | None, by: str | None, min_efficacy: float
) -> Plan:
    settings = checked_settings(NetworkSRM(fdr=fdr, refit=refit, max_delay=max_delay))
    return Plan(settings, by, check_min_efficacy(min_efficacy))


def batch_work(n_jobs: int | None, verbose: int) -> Work:
    check_jobs(n_jobs)
    return Work(n_jobs, verbose, threads=False)


def run_batch(
    rows: list[Row],
    run: Run,
    group: str | None,
    sample: str | None,
    overwrite: bool,
    on_row: Callable[[Row, Outcome, bool], None] | None = None,
) -> Batch:
    """`on_row` hears of each row as it ends, and whether it was kept from an earlier run."""
    check_sample(rows, sample)
    if not overwrite:
        run.check_settings(rows)
    done = {}
    for row, outcome, was_kept in run.outcomes(rows):
        done[row.name] = outcome
        if on_row:
            on_row(row, outcome, was_kept)
    outcomes = [Outcome.failed(row.error) if row.error else done[row.name] for row in rows]
    for row, outcome in zip(rows, outcomes, strict=True):
        for message in outcome.warnings:
            named = message if message.startswith(str(row.place)) else f"{row.path}: {message}"
            warnings.warn(named, DataWarning, stacklevel=3)
    tables = Tables(rows, outcomes, group, sample)
    tables.check_samples()
    points, by_pathway = tables.points(False), tables.points(True)
    if run.plan.by and points["well"].notna().any():
        warnings.warn(
            f"Groups of wells are compared only as a whole, and not in each pathway of {run.plan.by}. "
            "To compare those, list each group's units in a row of its own, with the column units.",
            DataWarning,
            stacklevel=3,
        )
    by_pathway = by_pathway if run.plan.by else by_pathway[:0]
    return Batch(
        tables.recordings,
        tables.stacked("connections", CONNECTION_COLUMNS),
        tables.stacked("units", ["unit", "sign", "n_spikes", "rate_hz", "flag"]),
        tables.stacked("pathways", ["source", "target", *ESTIMATES]),
        tables.stacked(
            "wells", ["well", "row", "column", "n_units", "n_spikes", "rate_hz", *ESTIMATES, "flag"]
        ),
        group_table(points, tables.sample_kind),
        group_table(by_pathway, tables.sample_kind, ("source", "target")),
        sample_table(points),
        points.drop(columns=SEEN),
        by_pathway.drop(columns=SEEN),
    )
