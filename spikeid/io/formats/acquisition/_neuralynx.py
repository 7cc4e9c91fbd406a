"""Neuralynx spike files, on the acquisition clock. Neo moves the first spike to 0 s."""

import re
from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data.intervals import any_overlap
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._marks import marks_of_words
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import files_of, folder_of, load_head, load_records

_HEADER_BYTES = 16384
_RECORD_BYTES = {".nse": 112, ".nst": 176, ".ntt": 304}
_SPIKE = {"time": ("<i8", 0), "cell": ("<u4", 12)}
_EVENT_BYTES, _EVENT = 184, {"time": ("<i8", 6), "ttl": ("<u2", 16), "text": ("S128", 56)}
_STARTS, _STOPS = "Starting Recording", "Stopping Recording"
# Each time that Cheetah is started again, it goes on in TT1_0001.ntt and Events_0001.nev.
_PART, _FIRST_PART = re.compile(r"_(0[0-9]{3})(?![0-9])"), "0000"


def recognises(path: Path) -> bool:
    return bool(files_of(path, tuple(_RECORD_BYTES)))


def read(path: Path, request: Request) -> StoredSpikes:
    stored = StoredSpikes({}, TimeUnit("us", "the Neuralynx format"))
    found = {}
    for file in files_of(path, tuple(_RECORD_BYTES)):
        if load_head(file, 1) != b"#":
            raise ReadError(f"{file.name} is no Neuralynx spike file. Name its --format.")
        found[file] = load_records(file, _HEADER_BYTES, _RECORD_BYTES[file.suffix.lower()], _SPIKE)
    places = _places({file: found[file] for file in _without_copies(found, stored.notes)}, request)
    electrodes: dict[str, list[Path]] = {}
    for file, (electrode, _) in places.items():
        electrodes.setdefault(electrode, []).append(file)
    for electrode, parts in electrodes.items():
        name = electrode if len(parts) > 1 else parts[0].stem
        times, cells = (np.concatenate([found[part][field] for part in parts]) for field in _SPIKE)
        stored.add_electrode(name + "#{}" * bool(cells.any()), times, cells, channel=name)
    if any(len(parts) > 1 for parts in electrodes.values()):
        stored.notes.append(
            "Joined each electrode's files by cell number. If they were sorted apart, pass one."
        )
    add_events(stored, folder_of(path), {part for _, part in places.values()})
    return stored


def add_events(stored: StoredSpikes, folder: Path, parts: set[str] | None = None) -> None:
    """From the files of events of these parts, or of all, if they are on the spikes' clock."""
    found = [
        load_records(file, _HEADER_BYTES, _EVENT_BYTES, _EVENT)
        for file in files_of(folder, (".nev",))
        # Blackrock's files have the same ending.
        if load_head(file, 1) == b"#"
        and not (file.stat().st_size - _HEADER_BYTES) % _EVENT_BYTES
        and (parts is None or _name_and_part(file)[1] in parts)
    ]
    ends = [end for own in stored.trains.values() if len(own) for end in (own.min(), own.max())]
    if not (found and ends and stored.time_unit):
        return
    times, words, texts = (np.concatenate([own[field] for own in found]) for field in _EVENT)
    times = times * (stored.time_unit.ticks_per_second / 1e6)
    if not (np.any(times <= max(ends)) and np.any(times >= min(ends))):
        return
    texts = np.array(
        [text.partition(b"\0")[0].decode("latin-1").strip() for text in texts], dtype=str
    )
    stored.add_runs(times[texts == _STARTS], times[texts == _STOPS])
    is_ttl = np.strings.find(texts, "TTL") >= 0
    ports = np.array(
        ["".join(re.findall(r" board \d+ port \d+", text)) for text in texts[is_ttl]], dtype=str
    )
    for port, own in (each := group_by_unit(np.flatnonzero(is_ttl), ports)).items():
        stored.marks += marks_of_words(
            f"TTL{port if len(each) > 1 else ''}", times[own], words[own]
        )
    is_text = ~is_ttl & ~np.isin(texts, (_STARTS, _STOPS))
    stored.add_events("", times[is_text], texts[is_text])


def _name_and_part(file: Path) -> tuple[str, str]:
    part = _PART.search(file.stem)
    return _PART.sub("", file.stem, count=1), part[1] if part else _FIRST_PART


def _places(found: dict[Path, dict[str, Array]], request: Request) -> dict[Path, tuple[str, str]]:
    """The electrode and the part of each file to read. Parts are joined only if they follow each other."""
    places = {file: _name_and_part(file) for file in found}
    ends: dict[str, list[int]] = {}
    for file, (_, part) in places.items():
        if len(times := found[file]["time"]):
            ends.setdefault(part, []).extend((times.min(), times.max()))
    if not any_overlap([(min(own), max(own)) for own in ends.values()]):
        return places
    if _FIRST_PART not in ends:  # The numbers are the electrodes'.
        return {file: (file.stem, _FIRST_PART) for file in found}
    chosen = request.choose(dict.fromkeys(sorted(ends), ""), "parts on clocks of their own")
    return {file: place for file, place in places.items() if place[1] == chosen}


def _without_copies(found: dict[Path, dict[str, Array]], notes: list[str]) -> list[Path]:
    """Sorters save TT1 again under a longer name. Of such twins, keep the one with the most cells."""

    def is_copy(first: Path, second: Path) -> bool:
        short, long = sorted((first.stem, second.stem), key=len)
        if not re.search(rf"{re.escape(short)}(?![0-9])", long):
            return False
        fewer, more = sorted((found[first]["time"], found[second]["time"]), key=len)
        return len(fewer) > 0 and np.isin(fewer, more).mean() > 0.9

    kept: list[Path] = []
    ranks = {file: (len(np.unique(own["cell"])), len(file.name)) for file, own in found.items()}
    for file in sorted(found, key=ranks.__getitem__, reverse=True):
        if twin := next((own for own in kept if is_copy(file, own)), None):
            notes.append(f"Read {twin.name}, and not {file.name}, which has the same spikes.")
        else:
            kept.append(file)
    return [file for file in found if file in kept]
