"""``spikeid validate``"""

from typing import Annotated

import typer

from spikeid.cli._console import say
from spikeid.cli._models import Jobs, MaxDelay, ModelName, Target, make_model, max_delay_in_seconds
from spikeid.cli._output import OutputFolder, Overwrite, check_folder
from spikeid.cli._reading import Reading, RecordingPath, with_reading_options
from spikeid.cli._running import Scheduler, running
from spikeid.cli._settings import SeedOption, Settings

_TABLES = (
    "recovery",
    "planted",
    "surrogates",
    "halves",
    "held_out",
    "folds",
    "chance",
    "weights",
    "robustness",
)


@with_reading_options
def validate(
    context: typer.Context,
    path: RecordingPath,
    output: OutputFolder,
    reading: Reading,
    model: ModelName = None,
    target: Target = None,
    settings: Settings = None,
    max_delay: MaxDelay = None,
    folds: Annotated[
        int, typer.Option(help="With --target: the folds of the cross-validation.")
    ] = 5,
    window: Annotated[
        float, typer.Option(metavar="SECONDS", help="With --target: the length of a sample.")
    ] = 10.0,
    surrogates: Annotated[
        int | None,
        typer.Option(min=1, help="By default 3, or 19 with --target.", show_default=False),
    ] = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
    seed: SeedOption = 0,
    overwrite: Overwrite = False,
) -> None:
    """Say how far a fit to this recording can be trusted.

    For a network: plant synapses, fit surrogates, and compare the halves. With --target:
    cross-validate, compare with chance, bootstrap, and spoil the data in several ways.
    """
    from spikeid.io.atomic import atomic_folder
    from spikeid.io.csv_file import write_csv
    from spikeid.report import network_checks, neuron_checks
    from spikeid.report.provenance import Provenance
    from spikeid.report.results import FILES, Results
    from spikeid.validation import BlockedKFold

    names = [*FILES, *(f"{table}.csv" for table in _TABLES)]
    check_folder(output, names, overwrite, [path, *reading.tables])
    parallel = {"n_jobs": jobs, "random_state": seed, "verbose": 1}
    with running(scheduler) as warnings:
        limit = max_delay_in_seconds(max_delay, target)
        estimator = make_model(model, target, settings, **parallel, **limit)
        recording = reading.read(path)
        if target is None:
            checks = network_checks.full_checks(
                estimator.fit(recording), recording, surrogates or 3, **parallel
            )
        else:
            estimator.fit(*recording.to_xy(target))
            checks = neuron_checks.full_checks(
                estimator, recording, window, BlockedKFold(folds), surrogates or 19, **parallel
            )
        results = Results(
            estimator, Provenance(recording, context.obj, vars(reading), warnings), checks
        )
        with atomic_folder(output, names) as drafts:
            results.write(drafts, all_pairs=False, report=True)
            for name, table in checks.tables.items():
                write_csv(table, drafts / f"{name}.csv")
            for name, panel in checks.panels.items():
                (drafts / f"{name}.png").write_bytes(panel.png())
    say("\n".join([results.finding, *checks.verdict]))
    say(f"Wrote report.html, the tables and the figures in {output}")
