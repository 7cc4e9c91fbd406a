"""NeuroExplorer's ``.nex`` and ``.nex5``: a table of variables, and then their times."""

import json
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.limits import check, check_size
from spikeid._runtime.typing import Array
from spikeid._runtime.wording import counted
from spikeid.data.labels import label_of_number
from spikeid.data.unit_ids import distinct
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import load_head, load_records

_NEURON, _EVENT, _INTERVAL, _WAVEFORM, _MARKER = 0, 1, 2, 3, 6
_BOTH = {"type": ("<i4", 0), "name": ("S64", 8)}
# By signature: where the variables' headers start, their size, and their fields.
_VARIABLES = {
    b"NEX1": (544, 208, _BOTH | {
        "offset": ("<u4", 72), "count": ("<i4", 76), "wire": ("<i4", 80), "unit": ("<i4", 84),
        "x": ("<f8", 96), "y": ("<f8", 104), "n_markers": ("<i4", 132), "marker_length": ("<i4", 136),
    }),
    b"NEX5": (356, 244, _BOTH | {
        "offset": ("<u8", 72), "count": ("<u8", 80), "is_wide": ("<i4", 88),
        "has_numbers": ("<i4", 168), "n_markers": ("<i4", 172), "marker_length": ("<i4", 176),
    }),
}  # fmt: skip
_MARKER_NAME_BYTES = 64
# NeuroExplorer makes these variables for every file.
_WHOLE_FILE = ("AllFile", "StartStop", "Start", "Stop")
_Variable = dict[str, Any]


def recognises(path: Path) -> bool:
    return load_head(path, 4) in _VARIABLES


def read(path: Path, request: Request) -> StoredSpikes:
    head = load_head(path, 300)
    if head[:4] == b"NEX5":
        rate_hz, first, n_variables, metadata_at, last = struct.unpack_from("<dqiQq", head, 264)
    else:
        (rate_hz, first, last, n_variables), metadata_at = struct.unpack_from("<diii", head, 264), 0
    check("SPIKEID_MAX_UNITS", n_variables, "its number of variables")
    fields = load_records(path, *_VARIABLES[head[:4]], n_variables)
    variables = [{key: own[at].item() for key, own in fields.items()} for at in range(n_variables)]
    names = distinct(_text(variable["name"]) for variable in variables)
    stored = StoredSpikes({}, TimeUnit.of_samples(rate_hz, "the header"), span=(first, last))
    details, spikes = _metadata(path, metadata_at), {}
    for name, variable in zip(map(str, names), variables, strict=True):
        if variable["type"] in (_NEURON, _WAVEFORM):
            stored.trains[name] = _ticks(path, variable)
            spikes[name] = variable | details.get(name, {})
        elif variable["type"] == _INTERVAL and name not in _WHOLE_FILE:
            stored.add_epochs(_ticks(path, variable, 2).reshape(2, -1).T, name)
        elif variable["type"] in (_EVENT, _MARKER) and name not in _WHOLE_FILE:
            stored.add_events(name, _ticks(path, variable), _marker_values(path, variable))
    _drop_waveform_copies(stored, spikes)
    _add_electrodes(stored, spikes)
    return stored


def _text(cell: bytes) -> str:
    return cell.partition(b"\0")[0].decode(errors="replace").strip()


def _column(path: Path, start: int, kind: str, count: int) -> Array:
    return load_records(path, start, np.dtype(kind).itemsize, {"cell": (kind, 0)}, count)["cell"]


def _ticks(path: Path, variable: _Variable, each: int = 1) -> Array:
    kind = "<i8" if variable.get("is_wide") else "<i4"
    return _column(path, variable["offset"], kind, each * variable["count"]).astype(np.int64)


def _marker_values(path: Path, variable: _Variable) -> list[Any] | None:
    """Those of its first field, which follow the times and the field's name."""
    has_numbers, count = variable.get("has_numbers"), variable["count"]
    if variable["type"] != _MARKER or not variable["n_markers"]:
        return None
    start = variable["offset"] + count * (8 if variable.get("is_wide") else 4) + _MARKER_NAME_BYTES
    values = _column(path, start, "<u4" if has_numbers else f"S{variable['marker_length']}", count)
    return values.tolist() if has_numbers else [_text(value) for value in values]


def _metadata(path: Path, start: int) -> dict[str, _Variable]:
    """A ``.nex5`` file ends in JSON, with each neuron's wire and number."""
    if not 0 < start < path.stat().st_size:
        return {}
    check_size(path.stat().st_size - start, path)
    with path.open("rb") as stream:
        stream.seek(start)
        entries = json.loads(_text(stream.read()) or "{}").get("variables", ())
    return {
        entry["name"]: {
            "unit": entry.get("unitNumber"),
            "wire": entry.get("probe", {}).get("wireNumber"),
            **{axis: entry.get("probe", {}).get("position", {}).get(axis) for axis in "xy"},
        }
        for entry in entries
    }


def _drop_waveform_copies(stored: StoredSpikes, spikes: dict[str, _Variable]) -> None:
    """A unit's waveforms, and its template, are further variables with times."""
    neurons = {stored.trains[name].tobytes() for name in spikes if spikes[name]["type"] == _NEURON}
    for name in [name for name in spikes if spikes[name]["type"] == _WAVEFORM]:
        if name.endswith("_template") or stored.trains[name].tobytes() in neurons:
            stored.spare[name] = stored.trains.pop(name)
            del spikes[name]
    if stored.spare:
        stored.notes.append(
            f"Left out {counted(len(stored.spare), 'waveform variable')} that repeat a unit."
        )


def _add_electrodes(stored: StoredSpikes, spikes: dict[str, _Variable]) -> None:
    """Where the headers are blank, names such as sig003a say as much: U or a lone i unsorted."""
    has_wires = len({variable.get("wire") for variable in spikes.values()}) > 1
    has_numbers = any(variable.get("unit") for variable in spikes.values())
    has_places = len({(variable.get("x"), variable.get("y")) for variable in spikes.values()}) > 1
    for name, variable in spikes.items():
        parts = re.fullmatch(r"(.*[0-9])([a-zU])(_wf)?", name)
        channel = variable.get("wire") if has_wires else parts and parts[1]
        number = (
            variable.get("unit")
            if has_numbers
            else parts and int(parts[2] != "U" and (parts[2] != "i" or f"{parts[1]}h" in spikes))
        )
        facts = {"channel": channel, "label": None if number is None else label_of_number(number)}
        # These run from 0 to 100 across the array, and so give no distances.
        facts |= {f"{axis}_percent": variable.get(axis) for axis in "xy" if has_places}
        stored.metadata[name] = {key: fact for key, fact in facts.items() if fact is not None}
