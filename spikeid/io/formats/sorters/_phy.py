"""A Phy or Kilosort folder, complete or not."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._tables.text import load_text
from spikeid.data.unit_columns import as_columns
from spikeid.data.unit_ids import group_by_unit, natural_order
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import load_npy, optional_npy, parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io._time_unit import doubt_about
from spikeid.io.formats._folders import folder_of
from spikeid.io.formats.sorters._cluster_tables import phy_tables
from spikeid.io.formats.variables._likeness import is_fractional

_TIMES = "spike_times.npy"
# Phy writes the first after curation; before that, Kilosort's templates are the clusters.
_CLUSTERS, _TEMPLATES = "spike_clusters.npy", "spike_templates.npy"
# Pipelines keep further versions, such as spike_times_sec_adj.npy or spike_clusters_original.npy.
_OTHER_TIMES = re.compile(r"spike_?(times|seconds|secs).*\.npy")
_OTHER_CLUSTERS = re.compile(r"spike_(clusters|templates).*\.npy")
_SAMPLE_RATE = re.compile(r"^\s*sample_rate\s*=([^#;\n]*)", re.MULTILINE)
_NUMBER = re.compile(r"(?:[\w.]*float\d*\()?\s*['\"]?([0-9][0-9_.eE+]*)['\"]?\s*\)?")
_MOST_SAMPLED_SPIKES = 200_000


def recognises(path: Path) -> bool:
    # Open Ephys has these names too.
    if (folder_of(path) / "spike_electrode_indices.npy").exists():
        return False
    has_clusters = any((folder_of(path) / name).exists() for name in (_CLUSTERS, _TEMPLATES))
    if path.is_dir():
        return has_clusters or ((path / _TIMES).exists() and (path / "params.py").exists())
    is_part = _OTHER_TIMES.fullmatch(path.name) or re.fullmatch(r"cluster_.*\.tsv", path.name)
    return path.name == "params.py" or bool(
        (has_clusters and is_part) or _OTHER_CLUSTERS.fullmatch(path.name)
    )


def read(path: Path, request: Request) -> StoredSpikes:
    folder = folder_of(path)
    is_curated = (folder / _CLUSTERS).exists() or not (folder / _TEMPLATES).exists()
    current = _CLUSTERS if is_curated else _TEMPLATES
    names = (
        path.name if _OTHER_TIMES.fullmatch(path.name) else _TIMES,
        path.name if _OTHER_CLUSTERS.fullmatch(path.name) else current,
    )
    for name in names:
        if not (folder / name).exists():
            raise ReadError(f"{name} is missing. Copy the sorter's whole output folder.")
    times, clusters = parallel_vectors(
        load_npy(folder / names[0]), load_npy(folder / names[1]), names
    )
    stored = StoredSpikes(group_by_unit(times, clusters), _time_unit(folder / "params.py"))
    if is_fractional(times):
        if "sec" in names[0]:
            stored.time_unit = TimeUnit("s", f"the name {names[0]}")
        elif _are_no_samples(stored):
            stored.time_unit = None
    if names[1] == current or np.array_equal(clusters, load_npy(folder / current).ravel()):
        rows = phy_tables(folder, stored.notes)
    else:
        rows = {}
        stored.notes.append(
            f"Read {names[1]}. For the curated clusters and labels, pass the folder."
        )
    listed = sorted(rows.keys() | stored.trains.keys(), key=natural_order)
    stored.trains = {cluster: stored.trains.get(cluster, np.empty(0, int)) for cluster in listed}
    stored.add_columns(as_columns([rows.get(cluster, {}) for cluster in listed]))
    if not any("label" in facts for facts in stored.metadata.values()):
        stored.notes.append("The clusters have no labels.")
    _add_sites(folder, stored, clusters)
    return stored


def _are_no_samples(stored: StoredSpikes) -> bool:
    """Some pipelines convert the times in place."""
    unit = stored.time_unit
    return (
        unit is None or not unit.sampling_rate or bool(doubt_about([*stored.trains.values()], unit))
    )


def _time_unit(params: Path) -> TimeUnit:
    """`params.py` is Python, so it is searched as text and never run."""
    values = _SAMPLE_RATE.findall(load_text(params).decode()) if params.exists() else []
    number = _NUMBER.fullmatch(values[-1].strip()) if values else None
    return TimeUnit.of_samples(number and number[1], "params.py")


def _add_sites(folder: Path, stored: StoredSpikes, clusters: Array) -> None:
    """Channels are numbered as Phy shows them, which is as in the raw file."""
    positions = optional_npy(folder / "channel_positions.npy", stored.notes, ndim=2)
    numbers = optional_npy(folder / "channel_map.npy", stored.notes)
    sites: dict[str, list[Any]] = {
        "position": [] if positions is None else [*map(tuple, positions.tolist())]
    }
    for key, name in (("shank", "channel_shanks.npy"), ("probe", "channel_probe.npy")):
        if (column := optional_npy(folder / name, stored.notes)) is not None:
            sites[key] = column.astype(int).tolist()
    rows = {} if numbers is None else {number: row for row, number in enumerate(numbers.tolist())}
    every = max(len(clusters) // _MOST_SAMPLED_SPIKES, 1)
    is_known = all("channel" in facts for facts in stored.metadata.values())
    peaks = {} if is_known else _peak_rows(folder, clusters, stored.notes)
    for cluster, facts in stored.metadata.items():
        if "channel" in facts:
            row = facts["channel"] if numbers is None else rows.get(facts["channel"])
        elif (row := peaks.get(cluster)) is not None:
            facts["channel"] = row if numbers is None or row >= len(numbers) else int(numbers[row])
        for key, cells in sites.items():
            if (
                isinstance(row, int)
                and 0 <= row < len(cells)
                and (key == "position" or key not in facts)
            ):
                facts[key] = cells[row]
    # Kilosort 4 gives each spike a position. A unit's is the median over a sample of its spikes.
    places = optional_npy(folder / "spike_positions.npy", stored.notes, ndim=2)
    if places is not None and places.shape == (len(clusters), 2):
        for cluster, own in group_by_unit(places[::every], clusters[::every]).items():
            stored.metadata[cluster]["position"] = tuple(np.median(own, axis=0).tolist())


def _peak_rows(folder: Path, clusters: Array, notes: list[str]) -> dict[UnitId, int]:
    """For each cluster, the row of the channel on which its commonest template is largest."""
    templates = optional_npy(folder / "templates.npy", notes, ndim=3)
    if templates is None or not templates.size:
        return {}
    unwhitening = optional_npy(folder / "whitening_mat_inv.npy", notes, ndim=2)
    # SpikeInterface and SpyKING CIRCUS store each template on its nearest channels alone.
    sparse = optional_npy(folder / "template_ind.npy", notes, ndim=2)
    if sparse is None and unwhitening is not None and len(unwhitening) == templates.shape[2]:
        templates = np.tensordot(templates, unwhitening.astype(templates.dtype), 1)
    peaks = np.nan_to_num(np.ptp(templates, axis=1)).argmax(axis=1)
    if sparse is not None and sparse.shape == templates.shape[::2]:
        peaks = sparse[np.arange(len(peaks)), peaks]
    used = optional_npy(folder / _TEMPLATES, notes)
    used = used if used is not None and len(used) == len(clusters) else clusters
    commonest: dict[UnitId, int] = {at: at for at in range(len(peaks))}
    # Before any curation, each cluster is a template.
    if not np.array_equal(used, clusters):
        for cluster, own in group_by_unit(used, clusters).items():
            values, counts = np.unique(own[:: len(own) // 100 + 1], return_counts=True)
            commonest[cluster] = int(values[counts.argmax()])
    return {unit: int(peaks[at]) for unit, at in commonest.items() if 0 <= at < len(peaks)}
