"""A units table of an NWB file, with what the rest of the file says about it."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid._runtime.wording import counted
from spikeid.data.intervals import union
from spikeid.data.unit_columns import facts_of_file
from spikeid.data.unit_ids import as_unit_id, distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._hdf5 import is_hdf5
from spikeid.io.formats._own_details import apply_unit_records, check_version
from spikeid.io.formats._zarr import Group, is_zarr, open_store
from spikeid.io.formats.nwb._electrodes import site_columns
from spikeid.io.formats.nwb._tables import find_tables, plain_columns, ragged
from spikeid.io.formats.nwb._times import add_times, tidy

# In the files that spikeid writes: JSON with each unit's own id and metadata.
OWN_COLUMN = "spikeid_unit"
_NO_FACTS = ("id", "spike_times", "obs_intervals", "electrodes", "electrode_group", "max_electrode")


def recognises(path: Path) -> bool:
    if path.suffix.lower() == ".nwb" and path.is_file():
        return True
    if not (is_hdf5(path) or is_zarr(path)):
        return False
    with open_store(path, "an HDF5 file") as file:
        return "nwb_version" in file.attributes()


def read(path: Path, request: Request) -> StoredSpikes:
    with open_store(path, "an NWB file") as file:
        tables = find_tables(file)
        table = tables[_units_path(tables, request)]
        # A table of one unit needs no index.
        trains = ragged(table, "spike_times") or [np.ravel(table.values("spike_times"))]  # type: ignore[arg-type]
        ids = table.values("id")
        given = [as_unit_id(label) for label in (range(len(trains)) if ids is None else ids)]
        units = distinct(given)
        stored = StoredSpikes(
            dict(zip(units, trains, strict=True)), TimeUnit("s", "the NWB standard")
        )
        if units != given:
            stored.warnings.append("Unit ids repeat. The units are kept apart, as 7 and 7#2.")
        _add_observed_time(stored, table)
        columns = plain_columns(table, len(units))
        facts = {name: cells for name, cells in columns.items() if name not in _NO_FACTS}
        if is_own := OWN_COLUMN in facts:
            _add_own_details(stored, facts)
            stored.resolution_s = float(table.attributes("spike_times").get("resolution", 0.0))
        else:
            _add_facts(stored, facts, site_columns(file, table, columns, len(units)))
        add_times(stored, file, tables, is_own)
    return stored


def units_path(path: Path, request: Request) -> str:
    """Where in the file the table lies that `read` reads."""
    with open_store(path, "an NWB file") as file:
        return _units_path(find_tables(file), request)


def _units_path(tables: dict[str, Group], request: Request) -> str:
    shapes = {path: table.shapes() for path, table in tables.items()}
    found = {
        path: f"{counted(own.get('id', (1,))[0], 'unit')}, {counted(own['spike_times'][0], 'spike')}"
        for path, own in shapes.items()
        if own.get("spike_times", (0,))[0]
    }
    if not found:
        if "units" in tables:
            tables["units"].values("spike_times")  # This names a link to another file.
        raise ReadError(
            "it has no units table with spike times. Sort the spikes first, or open the file that "
            "holds the sorting."
        )
    return request.choose(found, "units tables", "units" if "units" in found else None)


def _add_facts(stored: StoredSpikes, columns: dict[str, Any], sites: dict[str, Any]) -> None:
    """The table's own columns go before what its electrodes say."""
    names = [str(name) for name in columns.pop("unit_name", ())]
    if names and names != [str(unit) for unit in stored.trains]:
        columns["name"] = names
        stored.notes.append(
            "The units go by NWB's ids. The sorter's own, which differ, are in the column name."
        )
    stored.add_columns(sites)
    stored.add_columns(columns)


def _add_own_details(stored: StoredSpikes, columns: dict[str, list[Any]]) -> None:
    """The JSON is whole, but other programs edit the standard columns, and add to them."""
    records = [json.loads(cell) for cell in columns.pop(OWN_COLUMN)]
    version = max(record["format_version"] for record in records)
    check_version(version)
    apply_unit_records(stored, records, version)
    stored.trains = dict(zip(stored.metadata, stored.trains.values(), strict=True))
    columns.pop("unit_name", None)
    known = {name for facts in stored.metadata.values() for name in facts}
    labels = columns.pop("quality", [""] * len(records))
    added = {name: cells for name, cells in columns.items() if name not in known}
    added_facts = facts_of_file(list(stored.trains), added)[0]
    for row, (unit, facts) in enumerate(stored.metadata.items()):
        for name in known & columns.keys() & facts.keys():
            if _was_edited(columns[name][row], facts[name]):
                facts[name] = np.asarray(columns[name][row]).item()
        facts |= added_facts[unit] | facts
        if labels[row] and labels[row] != str(facts.get("label")):
            facts["label"] = labels[row]


def _was_edited(cell: Any, fact: Any) -> bool:
    """A column of mixed types is written as text."""
    return isinstance(fact, str | float) and cell == cell and cell not in (fact, str(fact))


def _add_observed_time(stored: StoredSpikes, table: Group) -> None:
    """A unit that states no interval counts as observed whenever any other was."""
    rows = zip(stored.trains, ragged(table, "obs_intervals") or [], strict=False)
    own = {unit: spans for unit, row in rows if (spans := _in_order(row)) is not None}
    if own:
        stored.intervals = union(np.concatenate([*own.values()]), touching=False)
        stored.unit_intervals = own


def _in_order(row: Array) -> Floats | None:
    if len(row) and np.isfinite(row).all() and np.all(np.diff(row.ravel()) >= 0):
        return row.astype(float)  # Trials that touch stay apart.
    return tidy(row) if len(row) else None
