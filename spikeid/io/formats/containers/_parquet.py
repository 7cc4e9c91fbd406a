"""A Parquet table: with a row for each spike, a row for each unit, or a column for each unit."""

from pathlib import Path

import numpy as np

from spikeid._tables.headers import unit_column
from spikeid.data.unit_ids import as_unit_id, distinct
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import load_head, plain_stem
from spikeid.io.formats._parquet_files import parquet_columns
from spikeid.io.formats._spike_rows import Labels, from_rows
from spikeid.io.formats.text._headers import find_columns
from spikeid.io.formats.variables._search import read_variables


def recognises(path: Path) -> bool:
    return load_head(path, 4) == b"PAR1"


def read(path: Path, request: Request) -> StoredSpikes:
    table = parquet_columns(path)
    header, cells = list(table), list(table.values())
    has_lists = any(isinstance(column, list) for column in cells)
    roles = None if has_lists else find_columns(header, request.variable)
    if roles is not None:
        request.take_variables()
        labels = {index: Labels.of(cells[index]) for index in roles.of_labels}
        times = np.asarray(cells[roles.time])
        return from_rows(
            times if times.dtype.kind in "iuf" else times.astype(float),
            labels,
            roles,
            header,
            plain_stem(path),
            request,
        )
    texts = {
        name: np.array(own, dtype=str)
        for name, own in table.items()
        if isinstance(own, np.ndarray) and own.dtype.kind == "O"
    }
    stored = read_variables(table | texts, request)
    index = unit_column(header) if has_lists else None
    if index is not None and list(stored.trains) == list(range(1, len(cells[index]) + 1)):
        ids = dict(zip(stored.trains, distinct(map(as_unit_id, cells[index])), strict=True))
        stored.trains = {ids[row]: train for row, train in stored.trains.items()}
        stored.metadata = {ids[row]: facts for row, facts in stored.metadata.items()}
    return stored
