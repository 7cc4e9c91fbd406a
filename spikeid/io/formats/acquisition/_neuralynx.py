"""Neuralynx spike files, on the acquisition clock. Neo moves the first spike to 0 s."""

from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import files_of, folder_of, load_head, load_records

_HEADER_BYTES = 16384
_RECORD_BYTES = {".nse": 112, ".nst": 176, ".ntt": 304}
_SPIKE = {"time": ("<i8", 0), "cell": ("<u4", 12)}
_EVENT_BYTES, _EVENT = 184, {"time": ("<i8", 6), "ttl": ("<u2", 16), "text": ("S128", 56)}
_STARTS, _STOPS = "Starting Recording", "Stopping Recording"


def recognises(path: Path) -> bool:
    return bool(files_of(path, tuple(_RECORD_BYTES)))


def read(path: Path, request: Request) -> StoredSpikes:
    stored = StoredSpikes({}, TimeUnit("us", "the Neuralynx format"))
    for file in files_of(path, tuple(_RECORD_BYTES)):
        if load_head(file, 1) != b"#":
            raise ReadError(f"{file.name} is no Neuralynx spike file. Name its --format.")
        spikes = load_records(file, _HEADER_BYTES, _RECORD_BYTES[file.suffix.lower()], _SPIKE)
        name = file.stem + "#{}" * bool(spikes["cell"].any())
        stored.add_electrode(name, spikes["time"], spikes["cell"], channel=file.stem)
    for file in files_of(folder_of(path), (".nev",)):
        # Blackrock's files have the same ending.
        if load_head(file, 1) == b"#" and not (file.stat().st_size - _HEADER_BYTES) % _EVENT_BYTES:
            _add_events(stored, load_records(file, _HEADER_BYTES, _EVENT_BYTES, _EVENT))
    return stored


def _add_events(stored: StoredSpikes, events: dict[str, Array]) -> None:
    times = events["time"]
    texts = np.array(
        [text.partition(b"\0")[0].decode("latin-1").strip() for text in events["text"]], dtype=str
    )
    stored.add_runs(times[texts == _STARTS], times[texts == _STOPS])
    is_ttl = np.strings.find(texts, "TTL") >= 0
    for value in np.unique(events["ttl"][is_ttl & (events["ttl"] > 0)]):
        stored.add_events(f"TTL {value}", times[is_ttl & (events["ttl"] == value)])
    is_text = ~is_ttl & ~np.isin(texts, (_STARTS, _STOPS))
    stored.add_events("", times[is_text], texts[is_text])
