"""The forms in which a table is given: a path, a DataFrame, or a mapping of columns."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spikeid._runtime.damage import naming_file
from spikeid._runtime.typing import UnitId
from spikeid._tables.delimited import is_number
from spikeid._tables.headers import unit_column
from spikeid._tables.table import Layout, Table, read_table
from spikeid.data.unit_ids import as_unit_id
from spikeid.exceptions import SpikeIdError


def is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | dict) or hasattr(source, "itertuples")


def as_table(source: Any, layout: Layout) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source).expanduser(), layout)
    import pandas as pd

    try:
        frame = source
        if isinstance(source, Mapping):
            frame = pd.DataFrame(dict(_without_quantity(*column) for column in source.items()))
        columns = {name: frame[name] for name in frame.select_dtypes("timedelta")}
    except (ValueError, AttributeError):
        raise SpikeIdError(f"expected {layout.expected}, not {source!r:.60}.") from None
    frame = frame.drop(columns=list(columns)).assign(
        **{f"{name}_s": column.dt.total_seconds() for name, column in columns.items()}
    )
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    table = Table.of_frame(frame)
    if not layout.is_header(table.header):
        raise SpikeIdError(
            f"expected {layout.expected}, but its columns are {', '.join(table.header) or 'none'}."
        )
    return table


def has_no_number(header: list[str]) -> bool:
    """A row with a number in it is data, whatever its label says."""
    return not any(map(is_number, header))


def lower_case(header: list[str]) -> list[str]:
    return [name.strip().lower() for name in header]


def units_by_row(table: Table) -> tuple[int, list[UnitId]]:
    """The index of the column of units, which the table's layout must ask for, and its ids."""
    index = unit_column(table.header)
    assert index is not None
    names = table.names(index)
    for row, name in enumerate(names):
        if name is None:
            raise SpikeIdError(f"{table.place(row)} has no unit. Mend or remove it.")
    return index, [as_unit_id(name) for name in names]


def _without_quantity(name: Any, cells: Any) -> tuple[Any, Any]:
    """pandas would drop a quantity's unit, so it goes into the header."""
    if not hasattr(cells, "dimensionality"):
        return name, cells
    unit = {"s": "s", "m": "um"}.get(cells.simplified.dimensionality.string)
    if unit is None:
        return f"{name} ({cells.dimensionality.string})", cells.magnitude
    return f"{str(name).removesuffix(f'_{unit}')}_{unit}", cells.rescale(unit).magnitude


@contextmanager
def naming_source(source: Any, argument: str) -> Iterator[None]:
    """Begin any message with the file, or with the argument, that it concerns."""
    if isinstance(source, str | os.PathLike):
        with naming_file(source):
            yield
        return
    try:
        yield
    except SpikeIdError as error:
        raise SpikeIdError(f"{argument}: {error}") from error.__cause__
