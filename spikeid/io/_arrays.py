"""NumPy's own files, read without pickle."""

import zipfile
from pathlib import Path

import numpy as np

from spikeid._typing import Array
from spikeid.exceptions import ReadError
from spikeid.io._damage import reporting_damage


def load_npy(path: Path) -> Array:
    """Return the array in a ``.npy`` file."""
    with reporting_damage(f"a NumPy array in {path.name}"), path.open("rb") as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def npz_names(path: Path) -> list[str]:
    """Return the names of the arrays in an ``.npz`` file."""
    with reporting_damage("an .npz file"), zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def load_npz(path: Path, names: list[str]) -> dict[str, Array]:
    """Return these arrays of an ``.npz`` file."""
    arrays = {}
    with reporting_damage("an .npz file"), zipfile.ZipFile(path) as archive:
        for name in names:
            with archive.open(f"{name}.npy") as stream:
                if b"'|O'" in stream.read(128):
                    raise ReadError(
                        f"the array {name!r} holds pickled Python objects, which can run code "
                        "when loaded. Save it as numbers or text, for example with astype(str)."
                    )
                stream.seek(0)
                arrays[name] = np.lib.format.read_array(stream, allow_pickle=False)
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
