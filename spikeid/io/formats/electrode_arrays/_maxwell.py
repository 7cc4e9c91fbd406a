"""The spikes that MaxLab Live detects, in the HDF5 files of MaxOne and MaxTwo."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import counted
from spikeid.data.intervals import union
from spikeid.data.labels import NOISE
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._hdf5 import Hdf5Group, has_members, open_hdf5

# The first version of the format does not state its rate, since MaxOne has only this one.
_MAXONE_HZ = 20_000.0


def recognises(path: Path) -> bool:
    layouts = (
        ("mapping", "sig"),
        ("mapping", "proc0"),
        ("wells", "version"),
        ("data_store/data0000",),
    )
    return any(has_members(path, *names) for names in layouts)


def read(path: Path, request: Request) -> StoredSpikes:
    stored = StoredSpikes({}, TimeUnit.of_samples(_MAXONE_HZ, "the MaxOne format"))
    with open_hdf5(path, "a MaxWell file") as file:
        if not (recordings := _recordings(file)):
            _add_well(stored, file.values("proc0/spikeTimes"), file.values("mapping"), None, False)
        else:
            # Each recording of a scan routes other electrodes to the same channels.
            about = {name: counted(len(wells), "well") for name, wells in recordings.items()}
            wells = recordings[request.choose(about, "recordings")]
            stored.wells = {well: {} for well in wells}
            for well, group in wells.items():
                stored.time_unit = TimeUnit.of_samples(
                    group.values("settings/sampling"), "the settings"
                )
                tables = group.values("spikes"), group.values("settings/mapping")
                _add_well(stored, *tables, well, len(wells) > 1)
    if not any(map(len, stored.trains.values())):
        raise ReadError(
            "it holds signals and no detected spikes. Sort it, for example with SpikeInterface, and "
            "open the sorter's output."
        )
    # A MaxTwo may record its rows of wells one after another.
    stored.intervals = union(np.concatenate([*stored.unit_intervals.values()]))
    for unit, own in stored.unit_intervals.items():
        stored.unit_intervals[unit] = stored.intervals[stored.intervals[:, 0] <= own[0, 0]][-1:]
    return stored


def _recordings(file: Hdf5Group) -> dict[str, dict[str, Hdf5Group]]:
    """By recording, and then by well."""
    found: dict[str, dict[str, Hdf5Group]] = {}
    for well, group in file.groups("wells").items():
        for name, recording in group.groups().items():
            found.setdefault(name, {})[well] = recording
    for group in () if found else file.groups("data_store").values():
        ids = [int(np.sum(group.values(key) or 0)) for key in ("recording_id", "well_id")]
        found.setdefault(f"rec{ids[0]:04}", {})[f"well{ids[1]:03}"] = group
    return found


def _add_well(
    stored: StoredSpikes,
    spikes: Array | None,
    mapping: Array | None,
    well: str | None,
    is_plate: bool,
) -> None:
    if spikes is None or not len(spikes):
        return
    frames = spikes["frameno"].astype(np.int64)
    span = frames.min(), frames.max()
    sites = {} if mapping is None else {int(row["channel"]): row for row in mapping}
    for channel, train in group_by_unit(frames, spikes["channel"]).items():
        unit = f"{well}_{channel}" if is_plate else channel
        stored.trains[unit] = train
        stored.unit_intervals[unit] = np.array([span], dtype=float)
        facts: dict[str, Any] = {"channel": channel, **({"well": well} if well else {})}
        stored.metadata[unit] = facts
        if (site := sites.get(int(channel))) is not None:
            facts |= {
                "electrode": int(site["electrode"]),
                "position": (float(site["x"]), float(site["y"])),
            }
        elif sites:  # The detector also fires on amplifiers that no electrode is routed to.
            facts["label"] = NOISE
