"""The spikes that Open Ephys detects: in its binary format, or in ``.spikes`` files."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import load_npy, optional_npy, parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import files_of, folder_of, load_head, load_json, load_records

_STRUCTURE = "structure.oebin"
# The sample numbers, electrodes and clusters of a group of spikes: from version 0.6 on, and before.
_GROUP_FILES = (
    ("sample_numbers.npy", "electrode_indices.npy", "clusters.npy"),
    ("spike_times.npy", "spike_electrode_indices.npy", "spike_clusters.npy"),
)
# And the sample numbers and states of a TTL port. A state is its line's number, negative for a fall.
_TTL_FILES = (("sample_numbers.npy", "states.npy"), ("timestamps.npy", "channel_states.npy"))
_HEADER_BYTES = 1024
_LEGACY_SPIKE = {"time": ("<i8", 1), "unit": ("<u2", 23)}
_LEGACY_EVENT = {"time": ("<i8", 0), "type": ("u1", 10), "is_rise": ("u1", 12), "line": ("u1", 13)}
_LEGACY_TTL = 3


def recognises(path: Path) -> bool:
    return bool(_legacy_files(path) or _groups(path))


def read(path: Path, request: Request) -> StoredSpikes:
    if files := _legacy_files(path):
        return _read_legacy(files, request)
    if not (groups := _groups(path)):
        raise ReadError(
            "it has no detected spikes. Sort the recording, and open the sorter's output."
        )
    recording = next(
        (own for own in groups[0].parents[:4] if (own / _STRUCTURE).exists()), groups[0]
    )
    structure = load_json(recording / _STRUCTURE)
    # Each stream has its own clock, and each detector its own version of the spikes.
    sources = {group: group.parent.name for group in groups}
    source = request.choose(dict.fromkeys(sources.values(), ""), "spike detectors")
    groups = [group for group in groups if sources[group] == source]
    entry = _entry(structure.get("spikes", ()), groups[0])
    stored = StoredSpikes({}, TimeUnit.of_samples(entry.get("sample_rate"), _STRUCTURE))
    for group in groups:
        names = _names(group, _GROUP_FILES)
        times, electrodes, clusters = (load_npy(group / name) for name in names)
        times, clusters = parallel_vectors(times, clusters, (names[0], names[2]))
        electrodes = parallel_vectors(times, electrodes, (names[0], names[1]))[1]
        rows = group_by_unit(np.arange(len(times)), electrodes)
        for electrode, own in rows.items():
            parts = [group.name] * (len(groups) > 1) + [str(electrode)] * (
                len(rows) > 1 or len(groups) == 1
            )
            site = electrode if len(groups) == 1 else "_".join(parts)
            stored.add_electrode(f"{site}_{{}}", times[own], clusters[own], channel=site)
    for port in recording.glob("events/*/TTL*"):
        own_entry = _entry(structure.get("events", ()), port)
        is_same_clock = all(
            own_entry.get(key) == entry.get(key) for key in ("sample_rate", "stream_name")
        )
        arrays = [optional_npy(port / name, stored.notes) for name in _names(port, _TTL_FILES)]
        if is_same_clock and arrays and arrays[0] is not None and arrays[1] is not None:
            _add_rises(stored, arrays[0], arrays[1])
    return stored


def _names(folder: Path, versions: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    return next((names for names in versions if (folder / names[1]).exists()), ())


def _groups(path: Path) -> list[Path]:
    """The folders of spikes: the one at this path, or those of a recording."""
    folder = folder_of(path).absolute()
    if path.is_file() and path.name not in (_STRUCTURE, *_GROUP_FILES[0], *_GROUP_FILES[1]):
        return []
    below = sorted(folder.glob("spikes/*/*")) if (folder / _STRUCTURE).exists() else []
    return [group for group in (folder, *below) if _names(group, _GROUP_FILES)]


def _entry(entries: Any, folder: Path) -> dict[str, Any]:
    """What the recording's structure says of one of its folders."""
    for entry in entries:
        name = entry.get("folder", entry.get("folder_name", "")).replace("\\", "/").strip("/")
        if folder.as_posix().endswith(f"/{name}"):
            return dict(entry)
    return {}


def _add_rises(stored: StoredSpikes, times: Array, states: Array) -> None:
    for line, own in group_by_unit(times[states > 0], states[states > 0]).items():
        stored.add_events(f"TTL {line}", own)


def _legacy_files(path: Path) -> list[Path]:
    return [file for file in files_of(path, (".spikes",)) if load_head(file, 6) == b"header"]


def _read_legacy(files: list[Path], request: Request) -> StoredSpikes:
    """Each further experiment in a folder has a number after its names, and a clock of its own."""
    endings = {file: re.search(r"(_[0-9]+)?$", file.stem)[0] for file in files}  # type: ignore[index]
    has_first = "" in endings.values()
    numbers = {file: (endings[file][1:] if has_first else "") or "1" for file in files}
    chosen = request.choose(dict.fromkeys(sorted(numbers.values()), ""), "experiments")
    stored = StoredSpikes({}, None)
    for file in (file for file in files if numbers[file] == chosen):
        head = load_head(file, _HEADER_BYTES + 23)
        rate = re.search(rb"sampleRate *= *([0-9.]+)", head)
        stored.time_unit = TimeUnit.of_samples(rate and rate[1].decode(), "the header")
        if len(head) > _HEADER_BYTES:
            n_channels, n_samples = struct.unpack_from("<HH", head, _HEADER_BYTES + 19)
            size = 44 + n_channels * (2 * n_samples + 6)
            spikes = load_records(file, _HEADER_BYTES, size, _LEGACY_SPIKE)
            stored.add_electrode(
                f"{file.stem}#{{}}", spikes["time"], spikes["unit"], channel=file.stem
            )
    marks = files[0].with_name("all_channels" + f"_{chosen}" * (chosen != "1") + ".events")
    if marks.exists() and not (marks.stat().st_size - _HEADER_BYTES) % 16:
        events = load_records(marks, _HEADER_BYTES, 16, _LEGACY_EVENT)
        is_rise = (events["type"] == _LEGACY_TTL) & (events["is_rise"] > 0)
        _add_rises(stored, events["time"], is_rise * (events["line"].astype(int) + 1))
    return stored
