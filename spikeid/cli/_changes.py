"""``spikeid plasticity`` and ``spikeid compare``"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spikeid._runtime.wording import counted
from spikeid.cli._console import say, show_first_rows, tell
from spikeid.cli._models import Jobs, MaxDelay, max_delay_in_seconds
from spikeid.cli._output import NoReport, OutputFolder, Overwrite, check_folder
from spikeid.cli._reading import Reading, RecordingPath, with_reading_options
from spikeid.cli._running import (
    Resume,
    Scheduler,
    fit_resumably,
    offering_to_resume,
    running,
)
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    from spikeid.data import Recording
    from spikeid.estimators import NetworkSRM
    from spikeid.report.changes import Changes

ResultsFolder = Annotated[
    Path | None,
    typer.Option(
        "--results",
        metavar="DIR",
        help="Take the connections from this earlier fit of the same spikes.",
        show_default=False,
    ),
]
Fdr = Annotated[float, typer.Option(help="Share of the called changes that may be false.")]


@with_reading_options
def plasticity(
    context: typer.Context,
    path: RecordingPath,
    output: OutputFolder,
    reading: Reading,
    results: ResultsFolder = None,
    fdr: Fdr = 0.05,
    blocks: Annotated[
        int, typer.Option(min=2, max=100, metavar="N", help="Blocks of time in the time course.")
    ] = 24,
    max_delay: MaxDelay = None,
    no_report: NoReport = False,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Find which connections depress or facilitate, and follow their weights over time."""
    from spikeid.analysis.together import plasticity_and_course
    from spikeid.report.changes import PLASTICITY_FILES, Changes
    from spikeid.report.provenance import Provenance

    source = _Source(results, output, fdr, max_delay, jobs, resume, overwrite)
    source.check(PLASTICITY_FILES, [path, *reading.tables])
    with running(scheduler) as warnings, offering_to_resume(output):
        whole = reading.whole(path)
        recording = reading.cut(whole)
        network = source.network(recording, whole)
        found = plasticity_and_course(recording, network, blocks, fdr, jobs)
        provenance = Provenance(recording, context.obj, vars(reading), warnings)
        changes = Changes.of_plasticity(
            *found, network, provenance, {"fdr": fdr, "n_blocks": blocks}
        )
        _write_and_show(changes, output, PLASTICITY_FILES, no_report)


@with_reading_options
def compare(
    context: typer.Context,
    path: RecordingPath,
    output: OutputFolder,
    reading: Reading,
    results: ResultsFolder = None,
    fdr: Fdr = 0.05,
    max_delay: MaxDelay = None,
    no_report: NoReport = False,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Find which connections transmit differently in different epochs.

    The epochs are those of --epochs FILE, or else the recording's own. All their labels are compared,
    or those that --epoch names.
    """
    from spikeid.analysis import compare_epochs
    from spikeid.analysis.labels import epoch_table, labels_to_compare
    from spikeid.report.changes import COMPARISON_FILES, Changes
    from spikeid.report.provenance import Provenance

    source = _Source(results, output, fdr, max_delay, jobs, resume, overwrite)
    source.check(COMPARISON_FILES, [path, *reading.tables])
    with running(scheduler) as warnings, offering_to_resume(output):
        whole = reading.whole(path)
        recording, epochs = reading.cut(whole), epoch_table(whole, reading.epochs)
        labels = labels_to_compare(recording, epochs, reading.epoch or [])
        network = source.network(recording, whole)
        comparison = compare_epochs(
            recording, network, epochs=epochs, labels=labels, fdr=fdr, n_jobs=jobs, verbose=1
        )
        provenance = Provenance(recording, context.obj, vars(reading), warnings)
        changes = Changes.of_comparison(
            comparison, epochs, network, provenance, {"fdr": fdr, "labels": labels}
        )
        _write_and_show(changes, output, COMPARISON_FILES, no_report)


@dataclass(frozen=True)
class _Source:
    """Where the connections come from: the `results` of an earlier fit, or a fit of this run's own."""

    results: Path | None
    output: Path
    fdr: float
    max_delay: float | None
    jobs: int
    resume: bool
    overwrite: bool

    def check(self, files: Sequence[str], inputs: list[Path]) -> None:
        """Refuse, before any work, what cannot go well."""
        from spikeid._runtime.parameters import check_jobs, check_number

        check_number(self.fdr, "--fdr", 0, 1)
        check_jobs(self.jobs)
        if self.results is not None:
            if self.max_delay is not None or self.resume:
                raise SpikeIdError(
                    "--max-delay and --resume are for a new fit. Drop them, or --results."
                )
            needed = [self.results / name for name in ("model.npz", "summary.json")]
            if missing := [path.name for path in needed if not path.is_file()]:
                raise SpikeIdError(
                    f"{self.results} has no {missing[0]}. For --results, name the folder that "
                    "spikeid fit wrote."
                )
            inputs = [*inputs, *needed]
        check_folder(self.output, files, self.overwrite, inputs)

    def network(self, recording: "Recording", whole: "Recording") -> "NetworkSRM":
        """An earlier fit may be of the `whole` recording, before its time was cut."""
        from spikeid.estimators import NetworkSRM

        tell(f"Read {counted(len(recording), 'unit')} and {counted(recording.n_spikes, 'spike')}.")
        if self.results is not None:
            return _earlier_network(self.results, [recording, whole])
        settings = max_delay_in_seconds(self.max_delay, None)
        network = NetworkSRM(n_jobs=self.jobs, verbose=1, max_delay=settings.get("max_delay"))
        fit_resumably(network, recording, self.output, self.resume, self.overwrite)
        return network


def _earlier_network(folder: Path, recordings: list["Recording"]) -> "NetworkSRM":
    from spikeid.estimators import NetworkSRM
    from spikeid.estimators.persistence import load
    from spikeid.io.checkpoints import checksum

    network = load(folder / "model.npz")
    if not isinstance(network, NetworkSRM):
        raise SpikeIdError(
            f"{folder} holds a fit of one neuron. Fit without --target, or drop --results."
        )
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        fitted_on, command = summary["input"]["spikes_sha256"], summary["command"]
    except (OSError, ValueError, KeyError, TypeError):
        raise SpikeIdError(
            f"{folder / 'summary.json'} is damaged, so nothing shows which spikes were fitted. "
            "Fit again, or drop --results."
        ) from None
    if fitted_on not in map(checksum, recordings):
        raise SpikeIdError(
            f"The fit in {folder} is of other spikes. Read the same file with the same options, or drop "
            f"--results. It was made by: {command}"
        )
    return network


def _write_and_show(
    changes: "Changes", output: Path, files: Sequence[str], no_report: bool
) -> None:
    from spikeid.io.atomic import atomic_folder
    from spikeid.io.checkpoints import UNFINISHED, discard

    with atomic_folder(output, files) as drafts:
        written = changes.write(drafts, report=not no_report)
    discard(output / UNFINISHED)
    say(changes.finding)
    show_first_rows(changes.main_table, changes.main_file)
    say(f"Wrote {', '.join(written)} in {output}")
