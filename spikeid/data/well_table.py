"""A plate's layout: what a table says of each well."""

import re
import warnings
from typing import Any

from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import listed
from spikeid._tables.headers import column_name
from spikeid._tables.table import Layout, Table
from spikeid.data._recording import Recording
from spikeid.data._table_sources import as_table, has_no_number, naming_source
from spikeid.data.parts import unit_classes
from spikeid.data.unit_columns import Facts, plain_name
from spikeid.data.unit_ids import as_unit_id, id_as_text
from spikeid.data.wells import DESCRIBE_WELL, with_plate
from spikeid.exceptions import DataWarning, SpikeIdError

_WELLS = Layout(
    "well",
    lambda header: len(header) > 1 and "well" in map(column_name, header) and has_no_number(header),
    lambda _: None,
    "a table with the column well, and at least one more",
)


def with_well_table(recording: Recording, source: Any) -> Recording:
    """Add a table's columns to the units of each of its wells."""
    codes, names = unit_classes(recording, "well")
    with naming_source(source, "well_table"):
        if not names:
            raise SpikeIdError("the recording has no wells. Give its unit table the column well.")
        given = _by_well(as_table(source, _WELLS), [*recording._wells, *names])
        if not given.keys() & set(names):
            raise SpikeIdError(
                f"none of its wells has a unit. The recording's are {listed(names)}."
            )
    if missing := [name for name in names if name not in given]:
        warnings.warn(
            f"The table of wells has no row for {listed(missing)}.", DataWarning, stacklevel=2
        )
    units = {
        unit: given.get(names[code], {})
        for unit, code in zip(recording, codes, strict=True)
        if code >= 0
    }
    wells = {well: dict(facts) for well, facts in recording._wells.items()}
    wells |= {well: wells.get(well, {}) | facts for well, facts in given.items()}
    return with_plate(recording.annotate(units), wells, recording._n_wells)


def _by_well(table: Table, known: list[UnitId]) -> dict[UnitId, Facts]:
    """Under the recording's spelling. Another well is an empty one, if its name is of the same form."""
    index = list(map(column_name, table.header)).index("well")
    columns = {
        plain if (plain := plain_name(header)) in DESCRIBE_WELL else header: table.values(at)
        for at, header in enumerate(table.header)
        if header and at != index
    }
    names, forms = {_spelling(name): name for name in known}, set(map(_form, known))
    given: dict[UnitId, Facts] = {}
    for row, well in enumerate(table.names(index)):
        facts = {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
        if well is None or _form(well) not in forms:
            raise SpikeIdError(
                f"{table.place(row)} has no well such as {known[0]}. Mend or remove it."
            )
        if given.setdefault(names.setdefault(_spelling(well), as_unit_id(well)), facts) != facts:
            raise SpikeIdError(
                f"well {well} has two rows that differ, the second in {table.place(row)}. Keep one."
            )
    return given


def _spelling(well: Any) -> str:
    """A1, a1 and A01 are one well."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", id_as_text(well).upper())


def _form(well: Any) -> str:
    return re.sub(r"[0-9]+", "1", re.sub(r"[A-Z]+", "A", _spelling(well)))
