"""``spikeid batch``"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikeid._runtime.wording import counted, listed
from spikeid.cli._console import say, show_first_rows, tell
from spikeid.cli._export import warn_of_exports
from spikeid.cli._models import (
    By,
    Fdr,
    Jobs,
    MaxDelay,
    MinEfficacy,
    NoRefit,
    max_delay_in_seconds,
    pathway_settings,
)
from spikeid.cli._output import NoReport, OutputFolder, Overwrite, check_folder, earlier_files
from spikeid.cli._reading import Reading, with_reading_options
from spikeid.cli._running import Scheduler, running

if TYPE_CHECKING:
    from spikeid.analysis.batch.one_row import Outcome
    from spikeid.analysis.batch.rows import Row

_SOME_FAILED = 1


@with_reading_options
def batch(
    context: typer.Context,
    sheet: Annotated[
        list[str],
        typer.Argument(
            help="A table with the column path; or files, or a pattern such as '*.nwb'."
        ),
    ],
    output: OutputFolder,
    reading: Reading,
    group: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The column of the sheet or the wells that gives the groups; group by default.",
            show_default=False,
        ),
    ] = None,
    sample: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The column of the sheet that gives the samples; animal or plate by default.",
            show_default=False,
        ),
    ] = None,
    by: By = None,
    min_efficacy: MinEfficacy = None,
    fdr: Fdr = None,
    max_delay: MaxDelay = None,
    no_refit: NoRefit = False,
    no_report: NoReport = False,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Go on with the batch in this folder, as it does anyway."),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit many recordings, and compare the connection probability of their groups.

    The sheet has path, and any of group, animal, plate, curation, the reading options and columns of
    your own. Run it again to go on after a stop, or after adding rows. It exits with 1 if a row failed.
    """
    from spikeid.analysis.batch.rows import batch_rows
    from spikeid.analysis.batch.running import ROWS_FOLDER, Run
    from spikeid.analysis.batch.whole import batch_plan, batch_work, run_batch
    from spikeid.io.atomic import atomic_folder
    from spikeid.report import results
    from spikeid.report.batch import FILES, BatchResults, write_row
    from spikeid.report.study_tables import readable_recordings

    delay = max_delay_in_seconds(max_delay, None).get("max_delay")
    plan = batch_plan(
        0.05 if fdr is None else fdr, not no_refit, delay, *pathway_settings(by, min_efficacy)
    )
    needed = tuple(name for name in results.FILES if not (no_report and name == "report.html"))
    plan = replace(plan, write=partial(write_row, plan=plan, report=not no_report), files=needed)
    rows = batch_rows(sheet, vars(reading))
    # A batch's own tables are made again from its rows. Any other file of those names is protected.
    ours = [name for name in earlier_files(output, "n_recordings") if name in FILES]
    inputs = [*map(Path, sheet), *(path for row in rows for path in row.inputs)]
    check_folder(output, ours, True, inputs)
    check_folder(output, [name for name in FILES if name not in ours], overwrite, inputs)
    _tell_of_options(rows)
    run = Run(plan, batch_work(jobs, 1), output, (*results.FILES, *results.STUDY_FILES))
    kept: list[Row] = []

    def on_row(row: "Row", outcome: "Outcome", was_kept: bool) -> None:
        if was_kept:
            kept.append(row)
        elif not outcome.error:
            tell(f"Finished {row.path}: {counted(outcome.figures['n_called'], 'connection')}.")
            warn_of_exports(output / ROWS_FOLDER / row.name)

    try:
        with running(scheduler) as warnings:
            found = run_batch(rows, run, group, sample, overwrite, on_row)
            with atomic_folder(output, ours) as drafts:
                files = BatchResults(found, plan, context.obj, rows, warnings).write(
                    drafts, report=not no_report
                )
    except (KeyboardInterrupt, SystemExit):
        tell("Stopped. The finished recordings are kept: run the same command to go on.")
        raise
    if kept:
        tell(f"Kept {counted(len(kept), 'recording')} from the earlier run.")
    failed = found.table[found.table["error"] != ""]
    for path, error in zip(failed["path"], failed["error"], strict=True):
        tell(f"Failed: {error}" if path in error else f"Failed: {path}: {error}")
    say(found.finding)
    shown = readable_recordings(found.table.drop(index=failed.index), with_shares=False)
    show_first_rows(shown, "recordings.csv")
    say(f"Wrote {', '.join(files)} in {output}, and each recording's own in {output / ROWS_FOLDER}")
    if len(failed):
        raise typer.Exit(_SOME_FAILED)


def _tell_of_options(rows: list["Row"]) -> None:
    """A column such as ``start`` may have been meant otherwise."""
    if options := [name for name in rows[0].cells if name not in rows[0].facts]:
        tell(f"These columns are taken as options: {listed(options, len(options))}.")
