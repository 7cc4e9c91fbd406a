"""What surrounds a long run: its cluster, its first compilation, and its unfinished blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikeid.cli._console import reported_warnings, tell

if TYPE_CHECKING:
    from spikeid.data import Recording

Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.", show_default=False
    ),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on with the run that was stopped in this folder.")
]


@contextmanager
def running(scheduler: str | None = None) -> Iterator[list[str]]:
    """Yield the warnings so far."""
    from spikeid._runtime.cluster import on_scheduler
    from spikeid._runtime.compiling import announced

    with reported_warnings() as warnings, announced(tell), on_scheduler(scheduler, tell):
        yield warnings


def fit_resumably(
    model: Any, recording: "Recording", output: Path, resume: bool, overwrite: bool
) -> None:
    """Fit a network. The blocks of a stopped run are used if they are this run's, and else protected."""
    from spikeid.io.checkpoints import UNFINISHED, discard, holds_a_run

    folder = output / UNFINISHED
    if overwrite and not resume:
        discard(folder)
    if holds_a_run(folder):
        tell(f"Going on with the unfinished run in {output}.")
    elif resume:
        tell(f"{output} holds no unfinished run, so this one starts from the beginning.")
    model.fit(recording, checkpoint=folder)


@contextmanager
def offering_to_resume(output: Path) -> Iterator[None]:
    """If the run is stopped, in its fit or after it, say what is kept."""
    from spikeid.io.checkpoints import UNFINISHED, holds_a_run

    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if holds_a_run(output / UNFINISHED):
            tell("Stopped. The finished blocks are kept: add --resume to go on.")
        raise
