"""The wells of a multiwell plate: which unit lies in which, and where each lies on the plate."""

import re
from string import ascii_uppercase
from typing import Any

import numpy as np

from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import listed
from spikeid._tables.headers import column_name, words_of
from spikeid._tables.table import Layout
from spikeid.data._recording import Recording
from spikeid.data._table_sources import as_table, has_no_number, naming_source
from spikeid.data.parts import unit_classes, unit_facts
from spikeid.data.unit_ids import as_unit_id, id_as_text, natural_order
from spikeid.exceptions import SpikeIdError

# The rows and columns of the standard plates, by their number of wells.
_SHAPES = {6: (2, 3), 12: (3, 4), 24: (4, 6), 48: (6, 8), 96: (8, 12), 384: (16, 24)}
_ROW_AND_COLUMN = re.compile(r"([A-Pa-p])(0?[1-9]|1[0-9]|2[0-4])")
_NUMBERED = re.compile(r"(\D*)([0-9]{1,3})")
TREATMENTS, DOSES = ("treatment", "compound"), ("concentration", "dose")
DESCRIBE_WELL = ("group", *TREATMENTS, *DOSES)
_WELLS = Layout(
    "well",
    lambda header: len(header) > 1 and "well" in map(column_name, header) and has_no_number(header),
    lambda _: None,
    "a table with the column well, and at least one more",
)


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
    is_shared = len(np.unique(codes)) < len(codes)
    for column in dict.fromkeys(key for unit in recording for key in unit_facts(recording, unit)):
        own, values = unit_classes(recording, column)
        found = np.unique(np.c_[codes, own][codes >= 0], axis=0)
        if column in DESCRIBE_WELL or (is_shared and column != "well" and len(found) == len(names)):
            for well, value in found[np.bincount(found[:, 0])[found[:, 0]] == 1]:
                if value >= 0:
                    facts.setdefault(names[well], {})[column] = values[value]
    return facts


def with_well_table(recording: Recording, source: Any) -> Recording:
    """Add a table's columns to the units of each of its wells."""
    codes, names = unit_classes(recording, "well")
    with naming_source(source, "well_table"):
        table, known = (
            as_table(source, _WELLS),
            {_spelling(name): name for name in [*recording._wells, *names]},
        )
        headers = [
            name if (name := "_".join(words_of(cell))) in DESCRIBE_WELL else cell
            for cell in table.header
        ]
        index = list(map(column_name, table.header)).index("well")
        columns = {
            name: table.values(at) for at, name in enumerate(headers) if name and at != index
        }
        given: dict[UnitId, dict[str, Any]] = {}
        for row, well in enumerate(table.names(index)):
            facts = {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
            if well is None:
                raise SpikeIdError(f"{table.place(row)} has no well. Mend or remove it.")
            if (
                given.setdefault(known.setdefault(_spelling(well), as_unit_id(well)), facts)
                != facts
            ):
                raise SpikeIdError(
                    f"well {well} has two rows that differ, the second in {table.place(row)}. Keep one."
                )
        if not given.keys() & set(names):
            found = f"The recording's are {listed(names)}." if names else "The recording has none."
            raise SpikeIdError(f"none of its wells has a unit. {found}")
    units = {
        unit: given.get(names[code], {})
        for unit, code in zip(recording, codes, strict=True)
        if code >= 0
    }
    wells = {
        well: {**recording._wells.get(well, {}), **given.get(well, {})}
        for well in [*recording._wells, *given]
    }
    return with_plate(recording.annotate(units), wells, recording._n_wells)


def with_plate(
    recording: Recording, wells: dict[UnitId, dict[str, Any]], n_wells: int
) -> Recording:
    """Note the `wells` that a file lists, and the size of its plate, or 0."""
    return recording._replace(_wells=wells, _n_wells=n_wells)


def _spelling(well: Any) -> str:
    """A1, a1 and A01 are one well."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", id_as_text(well).upper())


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
