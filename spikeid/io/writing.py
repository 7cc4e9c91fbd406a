"""Recordings to files that `read` opens."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spikeid.data import Recording
from spikeid.data.parts import (
    epoch_rows,
    event_rows,
    partly_observed,
    pooled_times,
)
from spikeid.exceptions import DataWarning, SpikeIdError
from spikeid.io.csv_file import write_csv
from spikeid.io.formats.containers import _npz
from spikeid.io.formats.nwb import _writer


def write(recording: Recording, path: str | os.PathLike[str]) -> None:
    """Write a recording as ``.npz``, ``.nwb``, ``.csv`` or ``.tsv``; the last two also with ``.gz``.

    NPZ and NWB keep all of it. A table keeps only the spikes, labels and wells. The file appears
    whole or not at all.

    Parameters
    ----------
    recording : Recording
        What to write.
    path : path
        The file, whose ending chooses the format.

    Warns
    -----
    DataWarning
        If a table loses gaps, silent units, each unit's intervals, events or epochs.
    """
    writer_for(Path(path))(recording, Path(path).expanduser())


def _write_table(recording: Recording, path: Path) -> None:
    import pandas as pd

    held = {
        "gaps or silent units": len(recording.intervals) > 1 or not recording.spike_counts.all(),
        "each unit's intervals": partly_observed(recording),
        "events or epochs": event_rows(recording) or epoch_rows(recording),
    }
    if lost := [name for name, is_there in held.items() if is_there]:
        warnings.warn(
            f"{path}: a table has no place for {', nor for '.join(lost)}. "
            "Write .npz or .nwb to keep them.",
            DataWarning,
            stacklevel=3,
        )
    times, facts = pooled_times(recording), recording.metadata
    order = np.argsort(times, kind="stable")
    rows = np.repeat(np.arange(len(recording)), recording.spike_counts)[order]
    columns = {"unit": facts.index.to_numpy()[rows], "time_s": times[order]}
    columns |= {key: facts[key].to_numpy()[rows] for key in ("label", "well") if key in facts}
    write_csv(pd.DataFrame(columns), path)


_WRITERS: dict[str, Callable[[Recording, Path], None]] = {
    ".csv": _write_table,
    ".csv.gz": _write_table,
    ".tsv": _write_table,
    ".tsv.gz": _write_table,
    ".npz": _npz.write,
    ".nwb": _writer.write,
}


def writer_for(path: Path) -> Callable[[Recording, Path], None]:
    """Return the writer of the format that the name's ending stands for."""
    for ending, writer in _WRITERS.items():
        if path.name.lower().endswith(ending):
            return writer
    raise SpikeIdError(f"{path}: the name must end in one of {', '.join(_WRITERS)}.")
