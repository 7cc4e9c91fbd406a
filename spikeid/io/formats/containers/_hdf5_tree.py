"""An HDF5 file or zarr store of no known layout, searched like any other set of variables."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.limits import check, check_size
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._hdf5 import is_hdf5
from spikeid.io.formats._zarr import Group, is_zarr, open_store
from spikeid.io.formats.variables._search import read_variables
from spikeid.io.formats.variables._tree import Unread, as_branch, is_bulky


def recognises(path: Path) -> bool:
    return is_hdf5(path) or is_zarr(path)


def read(path: Path, request: Request) -> StoredSpikes:
    with open_store(path, "an HDF5 file") as file:
        tree = _Walk(path, request.variable or "").tree(file, 0)
    return read_variables(tree, request, separator="/")


class _Walk:
    def __init__(self, path: Path, asked: str) -> None:
        self._path, self._asked = path, asked
        self._n_objects = self._n_bytes = 0

    def tree(self, group: Group, depth: int) -> dict[str, Any]:
        # Links can form a cycle, or point many times at one large tree.
        check("SPIKEID_MAX_NESTING", depth, "its depth of nesting")
        tree = self._attributes(group, "")
        for name, shape in group.shapes().items():
            values = None if is_bulky(name, shape, self._asked) else group.values(name)
            self._n_bytes += 0 if values is None else values.nbytes
            check_size(self._n_bytes, self._path)
            tree[name] = Unread(shape) if values is None else as_branch(values)
            tree |= self._attributes(group, name)
        return tree | {name: self.tree(inner, depth + 1) for name, inner in group.groups().items()}

    def _attributes(self, group: Group, name: str) -> dict[str, Any]:
        self._n_objects += 1
        check("SPIKEID_MAX_UNITS", self._n_objects, "its number of variables")
        found = group.attributes(name).items()
        return {
            f"{name}@{key}": np.array(value)
            for key, value in found
            if isinstance(value, int | float | str)
        }
