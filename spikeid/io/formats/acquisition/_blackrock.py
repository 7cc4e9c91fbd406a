"""Blackrock and Ripple ``.nev`` files. Neo starts a segment at each packet that is out of order."""

import re
import struct
from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import listed
from spikeid.data.unit_ids import group_by_unit
from spikeid.io._marks import marks_of_words
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._folders import entries_of, load_head, load_records

_SIGNATURES = (b"NEURALEV", b"BREVENTS")
# Before version 3, and from it on. Higher ids are Ripple's stimulation, comments, video and tracking.
_LAST_ELECTRODES = (2048, 10_000)
_BASIC_HEADER_BYTES, _DIGITAL_CHANGED = 336, 1
# From version 3 on. Its other reasons are stop and pause.
_RUN_MARK, _START_OR_RESUME = 0xFFF9, (0, 3)
# Packets of different electrodes overtake each other by milliseconds. A clock that is reset falls
# back by far more, and stays back.
_LEAST_RESET_S = 1.0
_PACKETS_THAT_STAY_BACK = 10
_MOST_PAUSES = 10_000


def recognises(path: Path) -> bool:
    return load_head(path, 8) in _SIGNATURES


def is_signal_beside_spikes(path: Path) -> bool:
    return path.is_file() and recognises(_event_file(path))


def read(path: Path, request: Request) -> StoredSpikes:
    file = _event_file(path)
    version, start, size, clock_hz, rate_hz = struct.unpack("<8xB3xIIII", load_head(file, 28))
    width = 8 if version >= 3 else 4
    fields = {"time": (f"<u{width}", 0), "id": ("<u2", width)}
    fields |= {"unit": ("u1", width + 2), "value": ("<u2", width + 4)}
    # A recording that crashed stops inside its last packet, and the rest of it is sound.
    n_packets, rest = divmod(file.stat().st_size - start, size)
    packets = load_records(file, start, size, fields, n_packets if n_packets > 0 else None)
    stored = StoredSpikes({}, TimeUnit.of_samples(clock_hz, "the header"))
    stored.resolution_s = 1 / (min(rate_hz, clock_hz) or clock_hz)
    if rest:
        stored.warnings.append("Its last packet is cut short, so the copy may be truncated.")
    is_wanted = (packets["id"] <= _LAST_ELECTRODES[version >= 3]) | (
        (packets["id"] == _RUN_MARK) & (version >= 3)
    )
    packets = {name: own[is_wanted] for name, own in packets.items()}
    times = packets["time"].astype(np.int64)
    if len(runs := np.split(times, _resets(times, clock_hz))) > 1:
        bounds = np.array([(run.min(), run.max()) for run in runs])
        shifts = join_segments(stored, [{} for _ in runs], bounds)
        times = times + np.repeat(shifts, [len(run) for run in runs])
    labels = _electrode_labels(file, start)
    for electrode, own in group_by_unit(np.arange(len(times)), packets["id"]).items():
        if not electrode:
            # A digital input, whose packet has its reason where a spike's has its unit.
            own = own[packets["unit"][own] & _DIGITAL_CHANGED > 0]
            stored.marks += marks_of_words("digital", times[own], packets["value"][own])
        elif electrode != _RUN_MARK:
            facts = {"channel": electrode, "electrode_label": labels.get(electrode)}
            facts = {name: fact for name, fact in facts.items() if fact}
            stored.add_electrode(f"ch{electrode}#{{}}", times[own], packets["unit"][own], **facts)
    inputs = [
        unit
        for unit, facts in stored.metadata.items()
        if "ainp" in facts.get("electrode_label", "")
    ]
    if 0 < len(inputs) < len(stored.trains):
        stored.warnings.append(
            f"Unit {listed(inputs)} is on an analog input, which often carries a trigger. If it is no "
            "neuron, name the others with --units."
        )
    if len(runs) == 1:
        stored.add_runs(*_signal_blocks(file, clock_hz).T)
    if len(runs) == 1 and stored.runs is None and (is_mark := packets["id"] == _RUN_MARK).any():
        is_start = np.isin(packets["unit"][is_mark], _START_OR_RESUME)
        starts = times[is_mark][is_start]
        stored.add_runs(
            starts if is_start[0] else np.r_[times.min(), starts], times[is_mark][~is_start]
        )
    return stored


def _electrode_labels(file: Path, end: int) -> dict[UnitId, str]:
    """From the extended headers, which follow the basic one."""
    fields = {"kind": ("S8", 0), "id": ("<u2", 8), "label": ("S16", 10)}
    headers = load_records(
        file, _BASIC_HEADER_BYTES, 32, fields, max(end - _BASIC_HEADER_BYTES, 0) // 32
    )
    return {
        int(electrode): label.partition(b"\0")[0].decode("latin-1")
        for kind, electrode, label in zip(*headers.values(), strict=True)
        if kind == b"NEUEVLBL"
    }


def _event_file(path: Path) -> Path:
    """A file of signals stands for the file of spikes beside it."""
    return path.with_suffix(".nev") if re.fullmatch(r"\.ns[1-9]", path.suffix) else path


def _resets(times: Array, clock_hz: int) -> list[int]:
    n, fall = _PACKETS_THAT_STAY_BACK, _LEAST_RESET_S * clock_hz
    return [
        at
        for at in (np.flatnonzero(np.diff(times) < -fall) + 1).tolist()
        if np.median(times[at : at + n]) < np.median(times[max(at - n, 0) : at]) - fall
        and len(times) - at >= n
    ]


def _signal_blocks(file: Path, clock_hz: int) -> Array:
    """When the recording ran. A file of signals beside the spikes starts a block after each pause."""
    # Offline Sorter saves NAME.nev as NAME-01.nev.
    origins = (file, file.with_name(re.sub(r"(?<=.)-[0-9]{2}(?=\.nev$)", "", file.name)))
    beside = [own for own in entries_of(file.parent) if _event_file(own) != own]
    signals = (own for origin in origins for own in beside if _event_file(own) == origin)
    blocks: list[tuple[float, float]] = []
    if (signal := next(signals, None)) and len(head := load_head(signal, 314)) == 314:
        kind, at, period, n_channels = struct.unpack("<8s2xI272xI20xI", head)
        layout = {b"NEURALCD": "<xII", b"BRSMPGRP": "<xQI"}.get(kind)
        with signal.open("rb") as stream:
            while layout and len(blocks) < _MOST_PAUSES and stream.seek(at) is not None:
                if len(header := stream.read(struct.calcsize(layout))) < struct.calcsize(layout):
                    break
                first, n_samples = struct.unpack(layout, header)
                blocks.append((first, first + n_samples * period * clock_hz / 30_000))
                at += len(header) + 2 * n_channels * n_samples
    # On a network clock each sample is a block of its own.
    return np.array(blocks if len(blocks) < _MOST_PAUSES else []).reshape(-1, 2)
