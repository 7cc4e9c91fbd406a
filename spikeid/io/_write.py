"""Recordings to files that `read` opens."""

from collections.abc import Callable
from pathlib import Path

from spikeid.data import Recording
from spikeid.exceptions import SpikeIdError
from spikeid.io import _npz
from spikeid.io._csv import write_csv


def _write_table(recording: Recording, path: Path) -> None:
    import pandas as pd

    times, units = recording.to_arrays()
    stored_ids = {str(unit): unit for unit in recording}
    names = pd.Series(units).map(lambda unit: stored_ids[str(unit)])
    write_csv(pd.DataFrame({"unit": names, "time_s": times}), path)


_WRITERS: dict[str, Callable[[Recording, Path], None]] = {
    ".csv": _write_table,
    ".csv.gz": _write_table,
    ".tsv": _write_table,
    ".tsv.gz": _write_table,
    ".npz": _npz.write,
}


def writer_for(path: Path) -> Callable[[Recording, Path], None]:
    """Return the writer of the format that the name's ending stands for."""
    for ending, writer in _WRITERS.items():
        if path.name.lower().endswith(ending):
            return writer
    raise SpikeIdError(f"{path}: the name must end in one of {', '.join(_WRITERS)}.")
