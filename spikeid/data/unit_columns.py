"""The standard columns of the unit table, from the names that files and tools give them."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from spikeid._runtime.typing import UnitId
from spikeid._tables.headers import column_name, words_of
from spikeid.data.labels import choose_labels, verdict

Facts = dict[str, Any]
Columns = dict[str, list[Any]]

COORDINATES = ("x_um", "y_um", "z_um", "depth_um")
# The standard columns, and the headers that stand for each, the most telling first.
_SYNONYMS = {
    "channel": (
        "channel", "chan", "ch", "peakchannel", "bestchannel", "maxchannel", "mainchannel",
        "extremumchannel", "maxwaveformch1", "electrode", "tetrode",
    ),
    "shank": ("shank", "sh", "electrodegroup", "channelgroup", "group"),
    "probe": ("probe",),
    "well": ("well",),
    "treatment": ("treatment",),
    "position": ("position", "unitlocation", "location"),
    "region": (
        "region", "brainregion", "area", "brainarea", "structure", "acronym",
        "ecephysstructureacronym", "location",
    ),
    "cell_type": ("celltype", "putativecelltype", "neurontype"),
}  # fmt: skip
STANDARD_COLUMNS = ("name", "label", *_SYNONYMS)
_MICROMETRES = {"um": 1, "µm": 1, "μm": 1, "micron": 1, "microns": 1, "mm": 1e3}
_UNKNOWN = ("", "nan", "none", "unknown", "n/a")


def plain_name(header: str) -> str:
    """
    >>> plain_name("--sampling-rate"), plain_name("Animal ID")
    ('sampling_rate', 'animal_id')
    """
    return "_".join(words_of(header))


def with_standard_columns(columns: Columns) -> tuple[Columns, str]:
    """Add each standard column that another stands for. Also return whose the labels are."""
    columns = dict(columns)
    labels = choose_labels(columns)
    if labels.cells:
        given = columns.get("label", [])
        # A column of that name that is no verdict holds the units' names, or a score.
        if not any(map(verdict, given)) and labels.note and any(cell is not None for cell in given):
            columns["label_given"] = given
        columns["label"] = labels.cells
    for standard, synonyms in _SYNONYMS.items():
        found = [header for name in synonyms for header in columns if column_name(header) == name]
        found = [header for header in found if _may_stand_for(standard, header, columns[header])]
        if found and standard not in columns:
            rows = zip(*(columns[header] for header in found), strict=True)
            columns[standard] = [
                next((cell for cell in row if is_known(cell)), None) for row in rows
            ]
            if plain_name(found[0]) == standard:
                del columns[found[0]]
    return columns, labels.note


def facts_of_file(
    units: Sequence[UnitId], columns: Mapping[str, Any]
) -> tuple[dict[UnitId, Facts], str]:
    """Each unit's facts from a file's columns, and whose the labels are.

    A column is kept if it has a number, a text or a point for each unit.
    """
    plain = {name: [_cell(cell) for cell in cells] for name, cells in columns.items()}
    kept = {name: cells for name, cells in plain.items() if len(cells) == len(units)}
    kept, note = with_standard_columns(kept)
    axes = {axis: (name, scale) for name in kept for axis, scale in [coordinate(name) or ("", 1)]}
    table = {}
    for row, unit in enumerate(units):
        facts = {name: cells[row] for name, cells in kept.items() if cells[row] is not None}
        at = {
            axis: scale * facts[name]
            for axis, (name, scale) in axes.items()
            if axis and isinstance(facts.get(name), Real)
        }
        if "position" not in facts and (position := position_from(at)):
            facts["position"] = position
        # MATLAB stores whole numbers as floats.
        sites = {key: facts[key] for key in ("channel", "shank", "probe") if key in facts}
        table[unit] = facts | {
            key: int(own)
            for key, own in sites.items()
            if isinstance(own, float) and own.is_integer()
        }
    return table, note


def with_standard_facts(rows: Mapping[UnitId, Facts]) -> tuple[dict[UnitId, Facts], str]:
    """As `facts_of_file`, for an object's annotations, which all stay as they are."""
    standard, note = facts_of_file(list(rows), as_columns(list(rows.values())))
    return {unit: standard[unit] | rows[unit] for unit in rows}, note


def as_columns(rows: Sequence[Facts]) -> Columns:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def is_about_units(header: str) -> bool:
    """Whether a header stands for one of the standard columns, the label aside."""
    name = column_name(header)
    return any(name in synonyms for synonyms in _SYNONYMS.values()) or bool(coordinate(header))


def coordinate(header: str) -> tuple[str, float] | None:
    """``X (µm)``, ``depth`` and ``position_y`` as one of `COORDINATES`, with the µm in its unit."""
    words = words_of(re.sub(r"[?\ufffd](?=m\b)", "µ", header))
    scales = [_MICROMETRES[word] for word in words if word in _MICROMETRES]
    rest = [word for word in words if word not in (*_MICROMETRES, "position", "pos", "in")]
    if len(rest) == 1 and (axis := f"{rest[0].replace('depths', 'depth')}_um") in COORDINATES:
        return axis, scales[0] if scales else 1
    return None


def position_from(facts: Facts) -> tuple[float, ...] | None:
    """A position is (x, y) or (x, y, z). Depth is the first axis after x that is not given."""
    x, y, z, depth = (facts.get(name) for name in COORDINATES)
    axes = [value for value in (y, z, depth) if value is not None][:2]
    if not axes or (x is None and z is not None):
        return None
    # Along a linear probe only one coordinate varies.
    return tuple(map(float, (x or 0, *axes)))


def _may_stand_for(standard: str, header: str, cells: list[Any]) -> bool:
    if (
        column_name(header) == "group"
    ):  # Phy's labels, SpikeInterface's shanks, or a study's groups.
        return all(re.fullmatch(r"(?i)(shank|tetrode|tt|group)?[\W_]*\d+", str(c)) for c in cells)
    if column_name(header).endswith("location") and standard == "position":
        return any(isinstance(cell, tuple) for cell in cells)
    # An area can be a measurement.
    return standard != "region" or any(isinstance(cell, str) and is_known(cell) for cell in cells)


def is_known(cell: Any) -> bool:
    """Writers that must fill a cell put a word such as "unknown" in it."""
    return cell is not None and not (isinstance(cell, str) and cell.lower() in _UNKNOWN)


def _cell(value: Any) -> Any:
    """As plain Python. None for a blank, and for data such as a waveform."""
    if isinstance(value, np.ndarray | np.generic):
        value = (
            value.ravel().tolist() if value.size <= len("xyz") or value.dtype.kind in "OU" else None
        )
    if isinstance(value, list | tuple):
        cells = [_cell(item) for item in value]
        if cells and all(isinstance(cell, str) for cell in cells):
            return ", ".join(cells)
        is_point = 1 < len(cells) <= len("xyz") and all(isinstance(at, Real) for at in cells)
        return tuple(map(float, cells)) if is_point else cells[0] if len(cells) == 1 else None
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value.strip() or None
    return value if isinstance(value, Real) and value == value else None
