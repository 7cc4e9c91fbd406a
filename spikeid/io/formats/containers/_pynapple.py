"""A ``TsGroup`` that pynapple saved as ``.npz``."""

from pathlib import Path

import numpy as np

from spikeid._runtime.limits import zip_names
from spikeid.data.intervals import union
from spikeid.data.unit_ids import as_unit_id, group_by_unit
from spikeid.io._numpy_files import load_npz, parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit

_ARRAYS = ["t", "index", "keys", "start", "end"]


def recognises(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() == ".npz" and set(_ARRAYS) <= set(zip_names(path))


def read(path: Path, request: Request) -> StoredSpikes:
    arrays = load_npz(path, _ARRAYS)
    trains = group_by_unit(*parallel_vectors(arrays["t"], arrays["index"], ("t", "index")))
    return StoredSpikes(
        {as_unit_id(key): np.empty(0) for key in arrays["keys"]} | trains,
        TimeUnit("s", "pynapple's convention"),
        union(np.column_stack([arrays["start"], arrays["end"]]).astype(float)),
        notes=[
            "pynapple pickles its metadata, so they were not read. Recording.from_pynapple keeps them."
        ],
    )
