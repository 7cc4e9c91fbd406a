"""``spikeid fit``"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikeid._runtime.wording import counted
from spikeid.cli._console import say, show_first_rows, tell
from spikeid.cli._models import Jobs, MaxDelay, ModelName, Target, make_model, max_delay_in_seconds
from spikeid.cli._output import NoReport, OutputFolder, Overwrite, check_folder
from spikeid.cli._reading import Reading, RecordingPath, with_reading_options
from spikeid.cli._running import (
    UNFINISHED,
    Resume,
    Scheduler,
    fit_resumably,
    offering_to_resume,
    running,
)
from spikeid.cli._settings import SeedOption, Settings
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    from spikeid.data import Recording
    from spikeid.report.checks import Checks
    from spikeid.report.results import Results


@with_reading_options
def fit(
    context: typer.Context,
    path: RecordingPath,
    output: OutputFolder,
    reading: Reading,
    model: ModelName = None,
    target: Target = None,
    settings: Settings = None,
    fdr: Annotated[
        float | None,
        typer.Option(
            help="Share of the calls that may be false; 0.05 by default.", show_default=False
        ),
    ] = None,
    max_delay: MaxDelay = None,
    all_pairs: Annotated[
        bool, typer.Option("--all-pairs", help="Write every ordered pair, called or not.")
    ] = False,
    no_refit: Annotated[bool, typer.Option("--no-refit", help="Stop after the screen.")] = False,
    no_report: NoReport = False,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Find the connections in a recording, or fit one neuron."""
    from spikeid.io.atomic import atomic_folder
    from spikeid.io.checkpoints import discard
    from spikeid.report.provenance import Provenance
    from spikeid.report.results import FILES, Results

    check_folder(output, FILES, overwrite, [path, *reading.tables])
    if target is not None and (fdr is not None or no_refit or resume):
        raise SpikeIdError(
            "--fdr, --no-refit and --resume are for a whole network. Drop them, or --target."
        )
    with running(scheduler) as warnings, offering_to_resume(output):
        estimator = make_model(
            model, target, settings, fdr=0.05 if fdr is None else fdr, refit=not no_refit,
            n_jobs=jobs, random_state=seed, verbose=1, **max_delay_in_seconds(max_delay, target),
        )  # fmt: skip
        recording = reading.read(path)
        tell(f"Read {counted(len(recording), 'unit')} and {counted(recording.n_spikes, 'spike')}.")
        if target is None:
            fit_resumably(estimator, recording, output, resume, overwrite)
        else:
            estimator.fit(*recording.to_xy(target))
        checks = None if no_report else quick_checks(estimator, recording)
        results = Results(
            estimator, Provenance(recording, context.obj, vars(reading), warnings), checks
        )
        with atomic_folder(output, FILES) as drafts:
            written = results.write(drafts, all_pairs=all_pairs, report=not no_report)
        discard(output / UNFINISHED)
    show_results(results)
    say(f"Wrote {', '.join(written)} in {output}")


def quick_checks(model: Any, recording: "Recording") -> "Checks":
    from spikeid.estimators import NetworkSRM
    from spikeid.report import network_checks, neuron_checks

    tell("Scoring on held-out spikes, for the report.")
    return (network_checks if isinstance(model, NetworkSRM) else neuron_checks).quick_checks(
        model, recording
    )


def show_results(results: "Results") -> None:
    """Print the finding, and the first rows of the table."""
    from spikeid.report.table import readable

    say(results.finding)
    show_first_rows(readable(results.connections(all_pairs=False)), "connections.csv")
