"""The wells of a multiwell plate: which unit lies in which, and where each lies on the plate."""

import re
from string import ascii_uppercase
from typing import Any

import numpy as np

from spikeid._runtime.typing import UnitId
from spikeid.data._recording import Recording
from spikeid.data.parts import unit_classes, unit_facts
from spikeid.data.unit_ids import natural_order

# The rows and columns of the standard plates, by their number of wells.
_SHAPES = {6: (2, 3), 12: (3, 4), 24: (4, 6), 48: (6, 8), 96: (8, 12), 384: (16, 24)}
_ROW_AND_COLUMN = re.compile(r"([A-Pa-p])(0?[1-9]|1[0-9]|2[0-4])")
_NUMBERED = re.compile(r"(\D*)([0-9]{1,3})")
TREATMENTS, DOSES = ("treatment", "compound"), ("concentration", "dose")
DESCRIBE_WELL = ("group", *TREATMENTS, *DOSES)


def is_plate(recording: Recording) -> bool:
    """Whether its units lie in several wells, or in one of a file that lists several."""
    n_used = len(unit_classes(recording, "well")[1])
    return n_used > 0 and max(n_used, len(recording._wells), recording._n_wells) > 1


def plate_layout(recording: Recording) -> dict[UnitId, tuple[int, int]]:
    """Every well's row and column, counted from 0, for the wells without a unit too.

    Wells such as B3 lie on the plate that the file names, or on the smallest that holds them. Numbered
    wells follow each other row by row, up to the last that is known. Others are only put in order.
    """
    names = sorted({*unit_classes(recording, "well")[1], *recording._wells}, key=natural_order)
    if all(_ROW_AND_COLUMN.fullmatch(str(name)) for name in names):
        return _by_row_and_column(names, recording._n_wells)
    names = _with_numbers_between(names)
    width = next((w for n, (_, w) in _SHAPES.items() if n >= len(names)), _SHAPES[384][1])
    return {name: divmod(at, width) for at, name in enumerate(names)}


def well_facts(recording: Recording) -> dict[UnitId, dict[str, Any]]:
    """What the file or a table says of each well, and the columns that never vary within a well."""
    codes, names = unit_classes(recording, "well")
    facts = {well: dict(own) for well, own in recording._wells.items()}
    rows = [unit_facts(recording, unit) for unit in recording]
    is_shared = len(np.unique(codes)) < len(codes)
    for column in dict.fromkeys(key for row in rows for key in row if key != "well"):
        values = np.c_[codes, unit_classes(recording, column)[0]]
        found, first = np.unique(values, axis=0, return_index=True)
        is_even = np.bincount(found[:, 0] + 1)[found[:, 0] + 1] == 1
        if column in DESCRIBE_WELL or (is_shared and is_even[found[:, 0] >= 0].all()):
            for unit in first[is_even & (found >= 0).all(axis=1)]:
                if np.isscalar(fact := rows[unit][column]):
                    facts.setdefault(names[codes[unit]], {})[column] = fact
    return facts


def with_plate(
    recording: Recording, wells: dict[UnitId, dict[str, Any]], n_wells: int
) -> Recording:
    """Note the `wells` that a file lists, and the size of its plate, or 0."""
    return recording._replace(_wells=wells, _n_wells=n_wells)


def _by_row_and_column(names: list[UnitId], n_wells: int) -> dict[UnitId, tuple[int, int]]:
    places = {
        name: (ascii_uppercase.index(str(name)[0].upper()), int(str(name)[1:]) - 1)
        for name in names
    }
    needed = np.max([*places.values()], axis=0) + 1
    shape = next(
        own
        for n, own in _SHAPES.items()
        if n >= min(n_wells, max(_SHAPES)) and np.all(needed <= own)
    )
    digits = 2 if any(str(name)[1] == "0" for name in names) else 1
    taken = set(places.values())
    places |= {
        f"{ascii_uppercase[row]}{column + 1:0{digits}}": (row, column)
        for row, column in np.ndindex(shape)
        if (row, column) not in taken
    }
    if len(places) > shape[0] * shape[1]:  # Two spellings of one well, such as A1 and a01.
        return {name: divmod(at, shape[1]) for at, name in enumerate(names)}
    return dict(sorted(places.items(), key=lambda item: item[1]))


def _with_numbers_between(names: list[UnitId]) -> list[UnitId]:
    """From well000 and well003, the two between them as well."""
    found = [match for name in names if (match := _NUMBERED.fullmatch(str(name)))]
    stems, numbers = {match[1] for match in found}, [int(match[2]) for match in found]
    if len(stems) > 1 or len(set(numbers)) < len(names) or max(numbers) >= max(_SHAPES):
        return names
    digits, known = min(len(match[2]) for match in found), dict(zip(numbers, names, strict=True))
    are_numbers = all(isinstance(name, int) for name in names)
    return [
        known.get(number, number if are_numbers else f"{found[0][1]}{number:0{digits}}")
        for number in range(min(numbers), max(numbers) + 1)
    ]
