"""An HDF5 file or zarr store of no known layout, searched like any other set of variables."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.limits import Budget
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
        tree = _tree(file, 0, request.variable or "", Budget(path))
    return read_variables(tree, request, separator="/")


def _tree(group: Group, depth: int, asked: str, budget: Budget) -> dict[str, Any]:
    budget.add_object(depth)
    tree = _attributes(group, "")
    for name, shape in group.shapes().items():
        budget.add_object(depth)
        values = None if is_bulky(name, shape, asked) else group.values(name)
        budget.add_bytes(0 if values is None else values.nbytes)
        tree[name] = Unread(shape) if values is None else as_branch(values)
        tree |= _attributes(group, name)
    return tree | {
        name: _tree(own, depth + 1, asked, budget) for name, own in group.groups().items()
    }


def _attributes(group: Group, name: str) -> dict[str, Any]:
    return {
        f"{name}@{key}": np.array(value)
        for key, value in group.attributes(name).items()
        if isinstance(value, int | float | str)
    }
