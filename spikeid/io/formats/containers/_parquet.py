"""A Parquet table: with a row for each spike, a row for each unit, or a column for each unit."""

from pathlib import Path

import numpy as np

from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import load_head, plain_stem
from spikeid.io.formats._parquet_files import parquet_columns, parts_of
from spikeid.io.formats._spike_rows import Labels, from_rows
from spikeid.io.formats.text._headers import find_columns, with_periods
from spikeid.io.formats.variables._likeness import is_train_and_no_labels
from spikeid.io.formats.variables._search import read_variables

_FIRST_ROWS = 1000


def recognises(path: Path) -> bool:
    return load_head(path, 4) == b"PAR1" or bool(parts_of(path))


def read(path: Path, request: Request) -> StoredSpikes:
    table = parquet_columns(path)
    header, cells = list(table), list(table.values())
    roles = find_columns(header, request.variables)
    if (
        roles is None
        or any(isinstance(cells[at], list) for at in roles.of_labels)
        or (len(request.variables) > 1 and is_train_and_no_labels(cells[roles.owner]))
    ):
        texts = {
            name: np.array(own, dtype=str)
            for name, own in table.items()
            if isinstance(own, np.ndarray) and own.dtype.kind == "O"
        }
        return read_variables(table | texts, request)
    if set(request.variables) <= set(header):
        request.take_variables()
    # A list in each row has a value for each spike.
    flat = ["" if isinstance(own, list) else name for name, own in table.items()]
    roles = with_periods(roles, flat, lambda at: map(str, cells[at][:_FIRST_ROWS]))
    times, rows = cells[roles.time], np.arange(len(cells[roles.time]))
    if is_listed := isinstance(times, list):
        # A row without a spike still names its unit or its trial.
        trains = [own if len(own) else np.array([np.nan]) for own in times]
        times, rows = np.concatenate(trains), np.repeat(rows, [len(own) for own in trains])
    labels = {at: Labels.of(cells[at][rows]) for at in roles.of_labels}
    times = times if times.dtype.kind in "iuf" else times.astype(float)
    stored = from_rows(times, labels, roles, header, plain_stem(path), request)
    ids = Labels.of(cells[roles.owner]).names
    if is_listed and len(ids) == len(cells[roles.time]) and stored.trains.keys() == set(ids):
        stored.add_columns(
            {
                name: own
                for name, own in table.items()
                if header.index(name) not in (roles.time, roles.unit)
            },
            ids,
        )
    return stored
