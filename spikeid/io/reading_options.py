"""Reading a recording as the command line's flags, or a batch's columns, say."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spikeid.data import Recording
from spikeid.data.well_table import with_well_table
from spikeid.io.reading import read_with_unit_table

# Each option, with the type of its value. A list holds labels.
OPTIONS: dict[str, type] = {
    "format": str, "time_unit": str, "sampling_rate": float, "variable": str, "trials": str,
    "units": str, "quality": str, "start": float, "stop": float, "unit_table": Path,
    "well_table": Path, "unit_intervals": Path, "events": Path, "epochs": Path, "epoch": list,
    "exclude": list,
}  # fmt: skip


def read_whole(path: Path, options: Mapping[str, Any]) -> Recording:
    """With its tables, and all of its time."""
    given = {name: options.get(name) for name in OPTIONS}
    units = given["units"]
    recording = read_with_unit_table(
        path,
        given["format"],
        given["time_unit"],
        given["sampling_rate"],
        None if units is None else [unit.strip() for unit in units.split(",") if unit.strip()],
        given["quality"],
        given["unit_table"],
        given["variable"],
        given["trials"],
    )
    if given["well_table"] is not None:
        recording = with_well_table(recording, given["well_table"])
    return recording.annotate(None, given["events"], given["epochs"], given["unit_intervals"])


def cut_time(recording: Recording, options: Mapping[str, Any]) -> Recording:
    epoch, exclude, start, stop = map(options.get, ("epoch", "exclude", "start", "stop"))
    if epoch or exclude:
        recording = recording.restrict(epoch=epoch or None, exclude=exclude or None)
    return recording if start is None and stop is None else recording.between(start, stop)
