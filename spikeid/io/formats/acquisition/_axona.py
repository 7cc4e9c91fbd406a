"""Axona's dacqUSB: a file of spikes for each tetrode, and Tint's ``.cut`` files with their clusters."""

import re
from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import listed
from spikeid._tables.text import load_text
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import entries_of, folder_of, load_head, load_records

_TETRODE = re.compile(r"(.+)\.([0-9]{1,2})")
_CUT = re.compile(r"(.+)_([0-9]{1,2})\D*\.cut")
_DATA_START = b"data_start"
_LONGEST_HEADER = 4096


def recognises(path: Path) -> bool:
    return bool(_tetrode_files(path))


def read(path: Path, request: Request) -> StoredSpikes:
    files = _tetrode_files(path)
    if not files:
        raise ReadError("it has no tetrode files, such as NAME.1. Pass the folder that holds them.")
    trial = request.choose({trial: "" for trial, _ in files}, "trials")
    stored, uncut = StoredSpikes({}, None), []
    for (name, tetrode), file in files.items():
        if name != trial:
            continue
        header, ticks = _time_stamps(file, "num_spikes")
        stored.time_unit = TimeUnit.of_samples(header["timebase"], "the header")
        if "duration" in header:
            stored.span = (0, float(header["duration"]) * float(header["timebase"]))
        named = (
            own
            for own in entries_of(file.parent)
            if (m := _CUT.fullmatch(own.name)) and (m[1], int(m[2])) == (trial, tetrode)
        )
        cuts = sorted(named, key=lambda own: (own != path, len(own.name)))
        if len(cuts) > 1:
            stored.notes.append(
                f"Read {cuts[0].name}, and not {listed(own.name for own in cuts[1:])}. Pass one to read it."
            )
        uncut += [tetrode] * (not cuts and len(ticks) > 0)
        clusters = _clusters(cuts[0], file, len(ticks)) if cuts else np.zeros(len(ticks), int)
        stored.add_electrode(f"{tetrode}_{{}}", ticks, clusters, channel=tetrode)
    if uncut:
        stored.notes.append(f"Tetrode {listed(uncut)} has no .cut file, so is unsorted.")
    if (stimuli := folder_of(path) / f"{trial}.stm").exists():
        header, ticks = _time_stamps(stimuli, "num_stm_samples")
        stored.add_events("stimulus", ticks, ticks_per_second=float(header["timebase"]))
    return stored


def _tetrode_files(path: Path) -> dict[tuple[str, int], Path]:
    """By trial and tetrode: all in a folder, a trial's for its .set, or one tetrode's."""
    own = _TETRODE.fullmatch(path.name) or _CUT.fullmatch(path.name)
    if not (path.is_dir() or own or path.suffix == ".set"):
        return {}
    found = {}
    for file in entries_of(folder_of(path)):
        name = _TETRODE.fullmatch(file.name)
        is_meant = name and (
            path.is_dir() or (own.groups() == name.groups() if own else name[1] == path.stem)
        )
        if name and is_meant and load_head(file, 10) == b"trial_date":
            found[name[1], int(name[2])] = file
    return found


def _time_stamps(file: Path, count: str) -> tuple[dict[str, str], Array]:
    """The header's first word for each key, and the big-endian time that begins each record."""
    head = load_head(file, _LONGEST_HEADER)
    start = head.index(_DATA_START)
    header = dict(re.findall(r"(?m)^(\w+) +(\S+)", head[:start].decode("latin-1")))
    size = 4
    if "samples_per_spike" in header:  # Each channel repeats the time before its waveform.
        waveform = int(header["samples_per_spike"]) * int(header.get("bytes_per_sample", 1))
        size = int(header.get("num_chans", 4)) * (4 + waveform)
    fields = {"time": (">u4", 0)}
    records = load_records(file, start + len(_DATA_START), size, fields, int(header[count]))
    return header, records["time"].astype(np.int64)


def _clusters(cut: Path, file: Path, n_spikes: int) -> Array:
    body = re.search(rb"(?s)Exact_cut_for[^\n]*\n(.*)", load_text(cut))
    clusters = np.array(body[1].split() if body else [], dtype=np.int64)
    if len(clusters) != n_spikes:
        raise ReadError(
            f"{cut.name} has clusters for {len(clusters):,} spikes, and {file.name} has {n_spikes:,}. "
            "If it is a cut of several trials together, split it in Tint; or move it away to read "
            "that tetrode unsorted."
        )
    return clusters
