"""``spikeid fit``"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikeid._runtime.wording import counted
from spikeid.cli._console import say, show_first_rows, tell
from spikeid.cli._export import warn_of_exports
from spikeid.cli._models import (
    By,
    Curation,
    Fdr,
    Jobs,
    MaxDelay,
    MinEfficacy,
    ModelName,
    NoRefit,
    Target,
    make_model,
    max_delay_in_seconds,
    pathway_settings,
)
from spikeid.cli._output import NoReport, OutputFolder, Overwrite, check_folder, earlier_files
from spikeid.cli._reading import Reading, RecordingPath, with_reading_options
from spikeid.cli._running import (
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
    fdr: Fdr = None,
    max_delay: MaxDelay = None,
    all_pairs: Annotated[
        bool, typer.Option("--all-pairs", help="Write every ordered pair, called or not.")
    ] = False,
    by: By = None,
    min_efficacy: MinEfficacy = None,
    curation: Curation = None,
    no_refit: NoRefit = False,
    no_report: NoReport = False,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Find the connections in a recording, or fit one neuron."""
    from spikeid.analysis import pathways
    from spikeid.analysis.settings import check_classes
    from spikeid.data.curation import read_marks
    from spikeid.data.wells import is_plate
    from spikeid.io.atomic import atomic_folder
    from spikeid.io.checkpoints import UNFINISHED, checksum, discard
    from spikeid.report.provenance import Provenance
    from spikeid.report.results import FILES, STUDY_FILES, Results, study_files

    inputs = [path, *reading.tables, *([curation] if curation else [])]
    # A wells.csv that no fit wrote is the user's own, and stays unless this fit has one.
    outdated = [*FILES, *(name for name in earlier_files(output, "n_pairs") if name in STUDY_FILES)]
    check_folder(output, outdated, overwrite, inputs)
    with_pathways = by is not None or min_efficacy is not None
    if target is not None and (fdr is not None or no_refit or resume):
        raise SpikeIdError(
            "--fdr, --no-refit and --resume are for a whole network. Drop them, or --target."
        )
    if target is not None and (with_pathways or curation):
        raise SpikeIdError(
            "--by, --min-efficacy and --curation are for a whole network. Drop them, or --target."
        )
    by, min_efficacy = pathway_settings(by, min_efficacy)
    with running(scheduler) as warnings, offering_to_resume(output):
        estimator = make_model(
            model, target, settings, fdr=0.05 if fdr is None else fdr, refit=not no_refit,
            n_jobs=jobs, random_state=seed, verbose=1, **max_delay_in_seconds(max_delay, target),
        )  # fmt: skip
        recording = reading.read(path)
        tell(f"Read {counted(len(recording), 'unit')} and {counted(recording.n_spikes, 'spike')}.")
        marks = read_marks(curation, recording.unit_ids, checksum(recording)) if curation else None
        found = None
        if target is not None:
            estimator.fit(*recording.to_xy(target))
        elif with_pathways or is_plate(recording):
            check_classes(recording, by)
            check_folder(output, study_files(recording, with_pathways), overwrite, inputs)
            fit_resumably(estimator, recording, output, resume, overwrite)
            found = pathways(recording, estimator, by=by, min_efficacy=min_efficacy)
        else:
            fit_resumably(estimator, recording, output, resume, overwrite)
        checks = None if no_report else quick_checks(estimator, recording)
        provenance = Provenance(recording, context.obj, vars(reading), warnings)
        results = Results(estimator, provenance, checks, found, with_pathways, marks)
        with atomic_folder(output, outdated) as drafts:
            written = results.write(drafts, all_pairs=all_pairs, report=not no_report)
        discard(output / UNFINISHED)
        warn_of_exports(output)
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
    from spikeid.report.study_tables import readable_probabilities
    from spikeid.report.table import readable

    say(results.finding)
    show_first_rows(readable(results.connections(all_pairs=False)), "connections.csv")
    for name, table in results.study_tables.items():
        show_first_rows(readable_probabilities(table[table["n_tested"] > 0]), name)
