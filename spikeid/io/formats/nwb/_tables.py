"""NWB's dynamic tables: a group with an array for each column."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.exceptions import ReadError
from spikeid.io.formats._zarr import Group

# Where tables may lie, and how many groups deep.
_PLACES = {"units": 0, "intervals": 1, "events": 1, "processing": 3, "analysis": 2}
# A point has three coordinates. A list, of tags or electrodes, may be longer.
_MOST_CELLS_A_ROW, _LONGEST_LIST = 3, 32


def find_tables(file: Group) -> dict[str, Group]:
    """All tables that can hold spikes or times, by their paths."""

    def walk(path: str, group: Group, depth: int) -> Iterator[tuple[str, Group]]:
        if {"id", "spike_times", "start_time"} & group.shapes().keys():
            yield path, group
        for name, inner in group.groups().items() if depth else ():
            yield from walk(f"{path}/{name}", inner, depth - 1)

    tops = ((name, file.group(name)) for name in _PLACES)
    return {
        path: table for name, top in tops if top for path, table in walk(name, top, _PLACES[name])
    }


def ragged(table: Group, column: str) -> list[Array] | None:
    """Cut a column into rows, at the end offsets in its index."""
    flat, ends = table.values(column), table.values(f"{column}_index")
    if flat is None or ends is None:
        return None
    ends = ends.astype(np.int64)
    if np.any(np.diff(ends, prepend=0) < 0) or ends.max(initial=0) != len(flat):
        raise ReadError(f"{column}_index does not fit {column}. Export the file again.")
    return np.split(flat, ends)[:-1]


def plain_columns(table: Group, n_rows: int) -> dict[str, list[Any]]:
    """The columns with a value or a few in each row. Waveforms and the like stay unread."""
    shapes, columns = table.shapes(), {}
    for name, shape in shapes.items():
        is_index = name.endswith("_index") and name.removesuffix("_index") in shapes
        is_ragged = f"{name}_index" in shapes
        most = _LONGEST_LIST if is_ragged and len(shape) == 1 else _MOST_CELLS_A_ROW
        if is_index or not shape or np.prod(shape) > most * n_rows:
            continue
        cells = ragged(table, name) if is_ragged else table.values(name)
        if cells is not None and len(cells) == n_rows:
            columns[name] = list(cells)
    return columns
