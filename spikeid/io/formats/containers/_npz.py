"""NumPy's files: spikeid's own ``.npz``, and any other ``.npz`` or ``.npy``."""

import json
import math
import zipfile
from collections.abc import Callable
from functools import partial
from io import FileIO
from pathlib import Path
from typing import IO, Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import Budget, zip_names
from spikeid._runtime.typing import Array
from spikeid.data import Recording
from spikeid.data.intervals import check_intervals
from spikeid.data.parts import epoch_rows, event_rows
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import PickledError, load_npz, parallel_vectors, read_header
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io._time_unit import are_whole
from spikeid.io.atomic import atomic_file
from spikeid.io.formats._folders import files_of
from spikeid.io.formats._own_details import (
    FORMAT_VERSION,
    apply_unit_records,
    check_version,
    unit_record,
)
from spikeid.io.formats.variables._names import says_trials
from spikeid.io.formats.variables._search import read_variables
from spikeid.io.formats.variables._tree import Unread, as_branch, is_bulky
from spikeid.io.json_text import to_json

# JSON with what the two plain arrays cannot say. Files from other programs lack it.
_HEADER = "spikeid_recording"
_PLAIN = ("times", "units")


def recognises(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in (".npz", ".npy")


def is_folder_of_arrays(path: Path) -> bool:
    return len(files_of(path, (".npy",))) > 1


def read(path: Path, request: Request) -> StoredSpikes:
    if files := files_of(path, (".npy",)):
        return read_variables(
            _tree({file.stem: partial(FileIO, file) for file in files}, path, request), request
        )
    names = zip_names(path)
    if "spikeid_model" in names:
        raise ReadError("this is a saved model, not a recording. Open it with spikeid.load.")
    is_plain = set(_PLAIN) <= set(names) and not request.variables
    if not is_plain or any(map(says_trials, names)):
        stored = read_variables(_tree_of_archive(path, names, request), request)
    else:
        arrays = load_npz(path, [name for name in (*_PLAIN, _HEADER) if name in names])
        stored = StoredSpikes(
            group_by_unit(*parallel_vectors(arrays["times"], arrays["units"], _PLAIN)), None
        )
        if _HEADER in arrays:
            _apply_header(stored, arrays[_HEADER])
    if is_plain and (_HEADER in names or not are_whole(stored.trains.values())):
        stored.time_unit = TimeUnit("s", "the format's convention")
    return stored


def _tree_of_archive(path: Path, names: list[str], request: Request) -> dict[str, Any]:
    with reporting_damage("an .npz file"), zipfile.ZipFile(path) as archive:
        return _tree({name: partial(archive.open, f"{name}.npy") for name in names}, path, request)


def _tree(
    openers: dict[str, Callable[[], IO[bytes]]], path: Path, request: Request
) -> dict[str, Any]:
    tree, refusal, budget = {}, None, Budget(path)
    for name, opener in openers.items():
        with opener() as stream:
            try:
                shape, dtype = read_header(stream, f"the array {name!r}")
            except PickledError as error:
                tree[name], refusal = Unread(why="pickled, and so never read"), error
                continue
            if is_bulky(name, shape, request.variable or ""):
                tree[name] = Unread(shape)
                continue
            budget.add_bytes(math.prod(shape) * dtype.itemsize)
            stream.seek(0)
            tree[name] = as_branch(np.lib.format.read_array(stream, allow_pickle=False))
    if refusal and not any(
        np.size(own) > 1 for own in tree.values() if isinstance(own, np.ndarray)
    ):
        raise refusal
    return tree


def write(recording: Recording, path: Path) -> None:
    """Write a recording whole: silent units, intervals, the unit table, events and epochs too."""
    times, units = recording.to_arrays()
    header = {
        "format_version": FORMAT_VERSION,
        "intervals": recording.intervals,
        "resolution": recording.resolution,
        "units": [unit_record(recording, unit) for unit in recording],
        "events": event_rows(recording),
        "epochs": epoch_rows(recording),
    }
    units = units.astype(str) if units.dtype.kind == "O" else units  # Objects would be pickled.
    with atomic_file(path) as draft, draft.open("wb") as stream:
        np.savez_compressed(stream, times=times, units=units, spikeid_recording=to_json(header))


def _apply_header(stored: StoredSpikes, text: Array) -> None:
    with reporting_damage("a spikeid recording"):
        header = json.loads(str(text))
        check_version(header["format_version"])
        # An array holds ids of one type, so the header restores those that are numbers.
        by_text = {str(unit): train for unit, train in stored.trains.items()}
        stored.trains = {
            unit["id"]: by_text.pop(str(unit["id"]), np.empty(0)) for unit in header["units"]
        } | by_text
        apply_unit_records(stored, header["units"], header["format_version"])
        stored.events, stored.epochs = header.get("events", []), header.get("epochs", [])
        stored.intervals = check_intervals(header["intervals"])
        stored.resolution_s = header["resolution"]
