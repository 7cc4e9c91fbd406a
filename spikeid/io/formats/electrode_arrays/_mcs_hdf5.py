"""The HDF5 export of Multi Channel Systems."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._electrodes import add_grid_positions
from spikeid.io.formats._hdf5 import Hdf5Group, has_members, open_hdf5
from spikeid.io.formats.variables._stimulus_names import says_end

# Each kind of stream's table, its id column, and its datasets. Cut-outs repeat the time stamps.
_STREAMS = {
    "TimeStampStream": ("InfoTimeStamp", "TimeStampEntityID", "TimeStampEntity_{}"),
    "SegmentStream": ("InfoSegment", "SegmentID", "SegmentData_ts_{}"),
}


def recognises(path: Path) -> bool:
    return has_members(path, "Data/Recording_0")


def read(path: Path, request: Request) -> StoredSpikes:
    stored = StoredSpikes({}, TimeUnit("us", "the Multi Channel Systems format"))
    with open_hdf5(path, "a Multi Channel Systems file") as file:
        recordings = list(file.groups("Data").values())
        streams = {name: about for own in recordings for name, about in _streams(own).items()}
        if not streams:
            raise ReadError(
                "it has no stream of spikes. Run the spike detector, and export its output."
            )
        name = request.choose(streams, "spike streams", list(streams)[-1])
        found = {own: _trains(own, name, stored) for own in recordings}
        pooled = {own: np.concatenate([[], *trains.values()]) for own, trains in found.items()}
        recordings = [own for own in recordings if len(pooled[own])]
        bounds = np.array([(pooled[own].min(), pooled[own].max()) for own in recordings]).reshape(
            -1, 2
        )
        shifts = join_segments(stored, [found[own] for own in recordings], bounds)
        for recording, shift in zip(recordings, shifts, strict=True):
            _add_events(stored, recording, shift)
        stated = recordings[0].attributes() if len(recordings) == 1 else {}
        if "Duration" in stated:
            start = stated.get("TimeStamp", 0)
            stored.intervals, stored.span = None, (start, start + stated["Duration"])
    add_grid_positions(stored)
    return stored


def _streams(recording: Hdf5Group) -> dict[str, str]:
    """The streams of spikes by path, with their labels."""
    for kind in _STREAMS:
        described = {name: own.attributes() for name, own in recording.groups(kind).items()}
        streams = {
            f"{kind}/{name}": str(about.get("Label", "")).strip()
            for name, about in described.items()
            if "spike" in about.get("DataSubType", "Spike").lower()
        }
        if streams:
            return streams
    return {}


def _trains(recording: Hdf5Group, path: str, stored: StoredSpikes) -> dict[UnitId, Array]:
    if (stream := recording.group(path)) is None:
        return {}
    table, id_column, pattern = _STREAMS[path.partition("/")[0]]
    rows = [_fields(row) for row in np.sort(np.asarray(stream.values(table)), order=id_column)]
    sources = stream.values("SourceInfoChannel")
    channels = {own["ChannelID"]: own for own in map(_fields, () if sources is None else sources)}
    sites = []
    for row in rows:
        source = channels.get(row.get("SourceChannelIDs", ""), {})
        electrode = row.get("SourceChannelLabels") or source.get("Label") or row.get("Label")
        sites.append(
            (int(source.get("GroupID", row.get("GroupID", 0))), electrode or row[id_column])
        )
    # On a multiwell plate a group is a well, and each has the same electrodes.
    is_plate = len({electrode for _, electrode in sites}) < len(set(sites))
    units = distinct(f"{well}_{electrode}" if is_plate else electrode for well, electrode in sites)
    trains = {}
    for unit, row, (well, electrode) in zip(units, rows, sites, strict=True):
        ticks = stream.values(pattern.format(row[id_column]))
        scale = 10 ** (int(row.get("Exponent", -6)) + 6)
        trains[unit] = np.empty(0, np.int64) if ticks is None else ticks.ravel() * scale
        stored.metadata[unit] = {"channel": electrode} | ({"well": well} if is_plate else {})
    return trains


def _add_events(stored: StoredSpikes, recording: Hdf5Group, shift: float) -> None:
    """An entity's first row is its times, and its second their durations."""
    for stream in recording.groups("EventStream").values():
        table = stream.values("InfoEvent")
        for row in map(_fields, () if table is None else table):
            entity = stream.values(f"EventEntity_{row['EventID']}")
            source = row.get("SourceChannelLabels") or row["EventID"]
            if entity is not None and entity.size and not says_end(row.get("Label", "")):
                stored.add_events(
                    row.get("Label") or f"event {source}", np.atleast_2d(entity)[0] + shift
                )


def _fields(row: Any) -> dict[str, str]:
    cells = {name: row[name] for name in row.dtype.names}
    return {
        name: (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip()
        for name, cell in cells.items()
    }
