"""What a table says of each unit."""

import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

from spikeid._runtime.typing import UnitId
from spikeid._tables.delimited import is_number
from spikeid._tables.headers import SITE_NAMES, column_name, unit_column
from spikeid._tables.table import Layout, Table
from spikeid.data._table_sources import as_table, has_no_number, units_by_row
from spikeid.data.unit_columns import (
    COORDINATES,
    Facts,
    coordinate,
    position_from,
    with_standard_columns,
)
from spikeid.data.unit_ids import as_unit_id
from spikeid.exceptions import DataWarning, SpikeIdError

_UNITS = Layout(
    "unit",
    lambda header: (
        sum(map(bool, header)) > 1 and unit_column(header) is not None and has_no_number(header)
    ),
    lambda _: None,
    "a table with the column unit, and at least one more",
)


def read_unit_table(source: Any) -> dict[UnitId, Facts]:
    """Each unit's facts, from a table or from a mapping of unit id to facts. Blanks are left out."""
    if isinstance(source, Mapping) and all(isinstance(own, Mapping) for own in source.values()):
        return {as_unit_id(unit): _with_position(dict(own)) for unit, own in source.items()}
    table = as_table(source, _UNITS)
    index, ids = units_by_row(table)
    columns = _columns(table, but=index)
    units: dict[UnitId, Facts] = {}
    for row, unit in enumerate(ids):
        given = {key: cells[row] for key, cells in columns.items() if cells[row] is not None}
        # A blank in a table that has x leaves the position unknown, and not on the axis.
        facts = given if "x_um" in columns.keys() - given.keys() else _with_position(given)
        if str(units.setdefault(unit, facts)) != str(facts):
            raise SpikeIdError(
                f"unit {unit} has two rows that differ, the second in {table.place(row)}. Keep one."
            )
    is_by_site = column_name(table.header[index]) in SITE_NAMES
    if is_by_site and all(isinstance(unit, int) for unit in units):
        warnings.warn(
            f"The unit table has no column unit, so its {table.header[index]!r} is taken as the units' "
            "ids. If that is right, head it unit; if the units were sorted, give each its own row.",
            DataWarning,
            stacklevel=4,
        )
    return units


def merged_facts(old: Facts, new: Facts) -> Facts:
    """A new position also outdates the coordinates that the old one was made from."""
    outdated = COORDINATES if "position" in new else ()
    return {key: fact for key, fact in old.items() if key not in outdated} | new


def _columns(table: Table, but: int) -> dict[str, list[Any]]:
    """Every column under its own name, and the standard ones under ours too."""
    headers = {index: cell for index, cell in enumerate(table.header) if cell and index != but}
    if len(set(headers.values())) < len(headers):
        twice = next(cell for cell in headers.values() if table.header.count(cell) > 1)
        raise SpikeIdError(f"two columns are headed {twice!r}. Rename or remove one.")
    columns: dict[str, list[Any]] = {}
    for index, cell in headers.items():
        if axis := coordinate(cell):
            name, scale = axis
            columns.setdefault(name, _micrometres(table, index, scale))
        else:
            columns[cell] = table.values(index)
    return with_standard_columns(columns)[0]


def _micrometres(table: Table, index: int, scale: float) -> list[float | None]:
    cells = table.values(index)
    if text := next((c for c in cells if isinstance(c, str) and not is_number(c)), None):
        raise SpikeIdError(
            f"{table.place(cells.index(text))} has {text[:40]!r} where a coordinate should be, in "
            f"the column {table.header[index]!r}. Mend it, or rename the column."
        )
    return [None if cell is None else scale * float(cell) for cell in cells]


def _with_position(facts: Facts) -> Facts:
    given = facts.get("position")
    if isinstance(given, str):  # As pandas writes a tuple or an array.
        numbers = re.split(r"[\s,;]+", given.strip("()[] "))
        if len(numbers) in (2, 3) and all(map(is_number, numbers)):
            return facts | {"position": tuple(map(float, numbers))}
    axes = [facts[name] for name in COORDINATES if facts.get(name) is not None]
    if given is None and not all(isinstance(value, Real) for value in axes):
        raise SpikeIdError(f"coordinates must be numbers of µm, not {axes!r:.60}.")
    position = position_from(facts) if given is None else None
    return facts | {"position": position} if position else facts
