"""The unit table with only numbers and text in it, as CSV files, graphs and model files take it."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data._recording import Recording
from spikeid.data.unit_columns import COORDINATES

if TYPE_CHECKING:
    import pandas as pd

# A longer list is data, such as a waveform, and no cell of a table.
_LONGEST_LIST = 16


def flat_unit_table(recording: Recording) -> dict[str, Array]:
    """A column for each fact, with None or NaN for a blank. A position gets a column for each axis."""
    rows = [_flat_row(recording._metadata.get(unit, {})) for unit in recording]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: _column([row.get(name) for row in rows]) for name in names}


def beside(ours: "pd.DataFrame", given: "pd.DataFrame | Mapping[str, Array]") -> "pd.DataFrame":
    """Our columns and then the user's, which get ``_given`` after a name that is taken."""
    columns = dict(ours.items())
    for name, cells in given.items():
        while name in columns:
            name += "_given"
        columns[name] = cells
    return type(ours)(columns, ours.index)


def _flat_row(facts: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, fact in facts.items():
        if name == "position" and _is_point(fact):
            if not facts.keys() & COORDINATES:
                row |= {
                    f"position_{axis}": float(at) for axis, at in zip("xyz", fact, strict=False)
                }
        elif (cell := _cell(fact)) is not None:
            row[str(name)] = cell
    return row


def _is_point(fact: Any) -> bool:
    is_list = isinstance(fact, list | tuple) or (isinstance(fact, np.ndarray) and fact.ndim == 1)
    return is_list and len(fact) <= len("xyz") and all(isinstance(at, Real) for at in fact)


def _cell(fact: Any) -> Any:
    if hasattr(fact, "dimensionality"):  # A quantity keeps its unit, as text.
        return str(fact) if fact.size <= _LONGEST_LIST else None
    if isinstance(fact, np.ndarray | np.generic):
        fact = fact.tolist() if fact.size <= _LONGEST_LIST else None
    if isinstance(fact, list | tuple):
        is_short = len(fact) <= _LONGEST_LIST and not any(isinstance(at, list) for at in fact)
        return " ".join(map(str, fact)) if is_short else None
    if fact is None or (isinstance(fact, float) and np.isnan(fact)):
        return None
    return fact if isinstance(fact, bool | int | float | str) else str(fact)


def _column(cells: list[Any]) -> Array:
    """One type for all its cells, as GraphML needs."""
    kinds = {type(cell) for cell in cells if cell is not None}
    if float in kinds and kinds <= {int, float}:
        return np.array(cells, dtype=float)
    if len(kinds) > 1:
        cells = [None if cell is None else str(cell) for cell in cells]
    return np.array(cells, dtype=None if kinds in ({int}, {bool}) and None not in cells else object)
