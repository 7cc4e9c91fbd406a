"""Blackrock and Ripple ``.nev`` files. Neo starts a segment at each packet that is out of order."""

import re
import struct
from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data.unit_ids import group_by_unit
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._folders import entries_of, load_head, load_records

_SIGNATURES = (b"NEURALEV", b"BREVENTS")
_LAST_ELECTRODE = 2048  # Higher ids are Ripple's stimulation, comments, video and tracking.
_DIGITAL_CHANGED = 1
# Packets of different electrodes overtake each other by milliseconds. A clock that is reset falls
# back by far more, and stays back.
_LEAST_RESET_S = 1.0
_PACKETS_THAT_STAY_BACK = 10
_MOST_PAUSES = 10_000


def recognises(path: Path) -> bool:
    return path.is_file() and load_head(_event_file(path), 8) in _SIGNATURES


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
    is_wanted = packets["id"] <= _LAST_ELECTRODE
    packets = {name: own[is_wanted] for name, own in packets.items()}
    times = packets["time"].astype(np.int64)
    if len(runs := np.split(times, _resets(times, clock_hz))) > 1:
        bounds = np.array([(run.min(), run.max()) for run in runs])
        shifts = join_segments(stored, [{} for _ in runs], bounds)
        times = times + np.repeat(shifts, [len(run) for run in runs])
    for electrode, own in group_by_unit(np.arange(len(times)), packets["id"]).items():
        if electrode:
            stored.add_electrode(
                f"ch{electrode}#{{}}", times[own], packets["unit"][own], channel=electrode
            )
        else:  # A digital input, whose packet has its reason where a spike's has its unit.
            own = own[packets["unit"][own] & _DIGITAL_CHANGED > 0]
            stored.add_events("digital", times[own], packets["value"][own])
    if len(runs) == 1:
        stored.add_runs(*_signal_blocks(file, clock_hz).T)
    return stored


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
    signals = (own for own in entries_of(file.parent) if own != file and _event_file(own) == file)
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
