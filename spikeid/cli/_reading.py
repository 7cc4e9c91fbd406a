"""The options that every command which reads a recording takes."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spikeid.cli._console import tell

if TYPE_CHECKING:
    from spikeid.data import Recording

RecordingPath = Annotated[Path, typer.Argument(help="A spike file, or a sorter's folder.")]


def _option(metavar: str, help: str, name: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


@dataclass(frozen=True)
class Reading:
    """How to read. Its fields become the flags."""

    format: Annotated[
        str | None, _option("NAME", "The file's format, if not recognised.", "--format")
    ] = None
    time_unit: Annotated[
        str | None,
        _option("UNIT", "Unit of the stored times: s, ms, us, ns or samples.", "--time-unit"),
    ] = None
    sampling_rate: Annotated[
        float | None, _option("HZ", "For times that are sample numbers.", "--sampling-rate")
    ] = None
    variable: Annotated[
        str | None, _option("NAME", "Which variable, table or sorting to read.", "--variable")
    ] = None
    trials: Annotated[
        str | None, _option("rows|columns|none", "Which axis of an array is trials.", "--trials")
    ] = None
    units: Annotated[str | None, _option("A,B,...", "Keep only these units.", "--units")] = None
    quality: Annotated[
        str | None, _option("good|all", "By default, all but units labelled noise.", "--quality")
    ] = None
    start: Annotated[float | None, _option("SECONDS", "Leave out the time before.", "--start")] = (
        None
    )
    stop: Annotated[float | None, _option("SECONDS", "Leave out the time after.", "--stop")] = None

    unit_table: Annotated[
        Path | None, _option("FILE", "A row for each unit: unit, and any facts.", "--unit-table")
    ] = None
    well_table: Annotated[
        Path | None,
        _option("FILE", "A row for each well of a plate: well, and any facts.", "--well-table"),
    ] = None
    unit_intervals: Annotated[
        Path | None,
        _option("FILE", "When units were observed: unit, start_s, stop_s.", "--unit-intervals"),
    ] = None
    events: Annotated[
        Path | None, _option("FILE", "Stimuli and the like: time_s, label.", "--events")
    ] = None
    epochs: Annotated[
        Path | None, _option("FILE", "Trials or states: start_s, stop_s, label.", "--epochs")
    ] = None
    epoch: Annotated[
        list[str] | None, _option("LABEL", "Keep only these epochs' time. Repeatable.", "--epoch")
    ] = None
    exclude: Annotated[
        list[str] | None, _option("LABEL", "Leave out these epochs' time. Repeatable.", "--exclude")
    ] = None

    @property
    def tables(self) -> list[Path]:
        """The further files that are read, and that no output may replace."""
        paths = (self.unit_table, self.well_table, self.unit_intervals, self.events, self.epochs)
        return [path for path in paths if path is not None]

    def read(self, path: Path) -> "Recording":
        return self.cut(self.whole(path))

    def whole(self, path: Path) -> "Recording":
        """With its tables, and all of its time."""
        from spikeid.io.reading_options import read_whole

        recording = read_whole(path, vars(self))
        if recording.source and recording.source.time_unit_origin.startswith("inferred"):
            source = recording.source
            tell(f"The times are taken as {source.time_unit} ({source.time_unit_origin}).")
        return recording

    def cut(self, recording: "Recording") -> "Recording":
        from spikeid.io.reading_options import cut_time

        return cut_time(recording, vars(self))


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `Reading` as flags, in place of its parameter ``reading``."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        reading = Reading(**{field.name: options.pop(field.name) for field in fields(Reading)})
        command(**options, reading=reading)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    flags = inspect.signature(Reading).parameters.values()
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *flags)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
