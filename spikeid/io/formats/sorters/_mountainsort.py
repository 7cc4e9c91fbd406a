"""MountainSort's ``firings.mda``: a matrix with a column for each spike."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._tables.text import load_text
from spikeid.data.labels import UNSORTED
from spikeid.data.unit_columns import as_columns
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import (
    beside_or_above,
    files_of,
    load_head,
    load_json,
    load_records,
)
from spikeid.io.formats.variables._likeness import are_whole_or_text, is_fractional

_TYPES = {-2: "u1", -3: "<f4", -4: "<i2", -5: "<i4", -6: "<u2", -7: "<f8", -8: "<u4"}
# The channel, the sample, the cluster, and perhaps an amplitude and a score.
_FEWEST_ROWS, _MOST_ROWS = 3, 6


def recognises(path: Path) -> bool:
    return bool(_firings(path))


def read(path: Path, request: Request) -> StoredSpikes:
    files = {file.name: file for file in _firings(path) or [path]}
    curated = [name for name in files if "curated" in name and "uncurated" not in name]
    default = next((name for name in (*curated[:1], "firings.mda") if name in files), None)
    file = files[request.choose(dict.fromkeys(files, ""), "sortings", default)]
    channels, samples, clusters = _rows(file)
    params = beside_or_above(file, "params.json")
    rate_hz = load_json(params).get("samplerate")
    stored = StoredSpikes(
        group_by_unit(samples, clusters), TimeUnit.of_samples(rate_hz, params.name)
    )
    rows: dict[Any, dict[str, Any]] = {cluster: {} for cluster in stored.trains}
    for metrics in files_of(file.parent, (".json",)):
        is_metrics = "metrics" in metrics.name and load_text(metrics).lstrip().startswith(b"{")
        for entry in load_json(metrics).get("clusters", ()) if is_metrics else ():
            rows.get(entry["label"], {}).update(entry.get("metrics", {}), tags=entry.get("tags"))
    geometry = beside_or_above(file, "geom.csv")
    places = load_text(geometry).strip().splitlines() if geometry.exists() else []
    for cluster, own in group_by_unit(channels, clusters).items():
        if (channel := int(np.sort(own)[len(own) // 2])) > 0:  # Counted from 1, and 0 if unknown.
            rows[cluster]["channel"] = channel
        if 0 < channel <= len(places):
            rows[cluster]["position"] = [
                float(at) for at in places[channel - 1].replace(b",", b" ").split()
            ]
    stored.add_columns(as_columns(list(rows.values())))
    # SpikeInterface writes its own unit 0 here too, but never writes a channel.
    if "channel" in rows.get(0, {}):
        stored.metadata[0].setdefault("label", UNSORTED)
    return stored


def _firings(path: Path) -> list[Path]:
    return [file for file in files_of(path, (".mda",)) if path.is_file() or "firings" in file.name]


def _rows(file: Path) -> tuple[Array, Array, Array]:
    head = load_head(file, 28)
    code, width, n_axes = struct.unpack_from("<3i", head)
    lengths = "<2q" if n_axes < 0 else "<2i"
    n_rows, n_spikes = struct.unpack_from(lengths, head, 12)
    kind = _TYPES[code]
    if abs(n_axes) == 2 and _FEWEST_ROWS <= n_rows <= _MOST_ROWS and width >= 4:
        fields = {str(row): (kind, row * width) for row in range(_FEWEST_ROWS)}
        start = 12 + struct.calcsize(lengths)
        channels, samples, clusters = load_records(
            file, start, n_rows * width, fields, n_spikes
        ).values()
        if (
            are_whole_or_text(clusters)
            and min(clusters.min(initial=0), samples.min(initial=0)) >= 0
        ):
            whole = samples if is_fractional(samples) else samples.astype(np.int64)
            return channels, whole, clusters.astype(np.int64)
    raise ReadError(
        f"{file.name} holds a signal or waveforms, and no spike times. Open the firings.mda that "
        "MountainSort wrote."
    )
