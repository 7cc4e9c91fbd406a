"""NumPy's own files, read without pickle."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import check_size
from spikeid._runtime.typing import Array
from spikeid.exceptions import ReadError


class PickledError(ReadError):
    """An array of Python objects."""


def load_npy(path: Path) -> Array:
    """Return the array in a ``.npy`` file."""
    check_size(path.stat().st_size, path)
    with reporting_damage(f"a NumPy array in {path.name}"), path.open("rb") as stream:
        return _read_array(stream, path.stat().st_size, path.name)


def optional_npy(path: Path, notes: list[str], ndim: int | None = 1) -> Array | None:
    """An array that a sorting can do without: None if it is absent, unreadable or of another shape."""
    if not path.is_file():
        return None
    try:
        array = load_npy(path)
    except ReadError:
        notes.append(f"Left out {path.name}, which is no plain array. Pickles are never read.")
        return None
    return array.ravel() if ndim == 1 else array if ndim in (None, array.ndim) else None


def load_npz(path: Path, names: list[str]) -> dict[str, Array]:
    """Return these arrays of an ``.npz`` file."""
    arrays = {}
    with reporting_damage("an .npz file"), zipfile.ZipFile(path) as archive:
        for name in names:
            with archive.open(member := archive.getinfo(f"{name}.npy")) as stream:
                arrays[name] = _read_array(stream, member.file_size, f"the array {name!r}")
                stream.read()  # The checksum is tested at the end of a member.
    return arrays


def as_vector(array: Array, name: str, kinds: str = "iuf") -> Array:
    """Flatten a row or a column, as MATLAB writes vectors, and check the type of its values."""
    if sum(length > 1 for length in array.shape) > 1 or array.dtype.kind not in kinds:
        raise ReadError(
            f"{name} should have one number a spike, but it is {array.dtype} of shape "
            f"{array.shape}. Export it again as a vector."
        )
    return array.ravel()


def parallel_vectors(times: Array, units: Array, names: tuple[str, str]) -> tuple[Array, Array]:
    """Return the times and their labels, flat and of one length."""
    times, units = as_vector(times, names[0]), as_vector(units, names[1], "iufUS")
    if len(times) != len(units):
        raise ReadError(
            f"{names[0]} has {len(times):,} entries and {names[1]} has {len(units):,}. Each spike "
            "needs one label; they may come from different runs of the sorter."
        )
    # Kilosort can place a first spike before sample 0, and then store it unsigned.
    return times.view(np.int64) if times.dtype == np.uint64 else times, units


def read_header(stream: IO[bytes], name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """An array's shape and type, unless it is pickled."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (
        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    )(stream)
    if dtype.hasobject:
        raise PickledError(
            f"{name} holds pickled Python objects, which can run code when loaded. If you trust it, "
            "load it yourself and pass the trains to spikeid.Recording, or save one flat array of "
            "times and one of units."
        )
    return shape, dtype


def _read_array(stream: IO[bytes], n_bytes: int, name: str) -> Array:
    shape, dtype = read_header(stream, name)
    if math.prod(shape) * max(dtype.itemsize, 1) > n_bytes:
        raise ValueError(f"its header promises the shape {shape}, which is more than is there")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
