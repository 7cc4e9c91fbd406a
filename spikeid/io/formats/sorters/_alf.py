"""An ALF folder, as the International Brain Laboratory and ``phylib`` write it."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data.labels import IBL_SCORE
from spikeid.data.unit_columns import as_columns
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import load_npy, optional_npy, parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import TRIAL, StoredSpikes, TimeUnit
from spikeid.io.formats._folders import entries_of, folder_of
from spikeid.io.formats._parquet_files import parquet_columns
from spikeid.io.formats.sorters._cluster_tables import cluster_table, phy_tables

# _namespace_object.attribute.id.extension, of which the namespace and the id are optional.
_NAME = re.compile(r"(?:_[^\W_]+_)?([^\W_]+)\.(\w+)((?:\.[\w-]+)*)\.(npy|csv|tsv|pqt)")
_REVISION = re.compile(r"#.+#")
_ORIGINAL = "original"
# Sessions keep their trials above the probe and the sorter: alf/probe00/pykilosort.
_LEVELS_BELOW_ALF = 2


def recognises(path: Path) -> bool:
    if path.is_dir():
        return any("spikes.times" in _files(folder) for folder in _revisions(path).values())
    name = _NAME.fullmatch(path.name)
    return bool(name and name[1] == "spikes" and name[4] == "npy")


def read(path: Path, request: Request) -> StoredSpikes:
    own = folder_of(path)
    revisions = _revisions(own.parent if _REVISION.fullmatch(own.name) else own)
    sortings = [name for name, at in revisions.items() if "spikes.clusters" in _files(at)]
    if not sortings:
        raise ReadError("an ALF folder needs spikes.times.npy and spikes.clusters.npy. Copy both.")
    named = own.name if _REVISION.fullmatch(own.name) else _ORIGINAL if path.is_file() else None
    about = dict.fromkeys(sortings, "superseded") | {sortings[-1]: "the newest"}
    chosen = request.choose(about, "revisions", named if named in sortings else sortings[-1])
    files: dict[str, Path] = {}
    for name, folder in revisions.items():
        if name in sortings:  # A new sorting numbers its clusters anew.
            if sortings.index(name) > sortings.index(chosen):
                break
            files = {key: file for key, file in files.items() if not key.startswith("clusters.")}
        files |= _files(folder)
    if path.is_file() and own == revisions[chosen]:
        files |= _versions_like(path)
    if "spikes.times" not in files:
        raise ReadError(
            "an ALF folder needs spikes.times.npy beside spikes.clusters.npy. Copy both."
        )
    times, clusters = files["spikes.times"], files["spikes.clusters"]
    spikes = parallel_vectors(load_npy(times), load_npy(clusters), (times.name, clusters.name))
    stored = StoredSpikes(group_by_unit(*spikes), TimeUnit("s", "the ALF standard"))
    rows = phy_tables(revisions[chosen], stored.notes)
    columns = _cluster_columns(files, stored.notes)
    ids = columns.pop("cluster_id", None) or range(max(map(len, columns.values()), default=0))
    for row, cluster in enumerate(ids):
        facts = {name: cells[row] for name, cells in columns.items() if len(cells) == len(ids)}
        rows[cluster] = facts | rows.get(cluster, {})
    stored.add_columns(as_columns([rows.get(cluster, {}) for cluster in stored.trains]))
    _add_trials(stored, revisions[_ORIGINAL])
    return stored


def _revisions(folder: Path) -> dict[str, Path]:
    """The oldest first. Revisions are ordered by their names, which are usually dates."""
    later = sorted(own for own in entries_of(folder) if _REVISION.fullmatch(own.name))
    return {_ORIGINAL: folder} | {own.name: own for own in later}


def _files(folder: Path) -> dict[str, Path]:
    """By object and attribute. Of several versions, the one with the plainest name."""
    files = sorted(entries_of(folder), key=lambda file: -len(file.name))
    return {f"{name[1]}.{name[2]}": f for f in files if (name := _NAME.fullmatch(f.name))}


def _versions_like(file: Path) -> dict[str, Path]:
    """The file that was named, with its partner of the same namespace and id."""
    key = "spikes.clusters" if "spikes.clusters" in file.name else "spikes.times"
    partner = "spikes.times" if key == "spikes.clusters" else "spikes.clusters"
    found = {key: file, partner: file.with_name(file.name.replace(key, partner))}
    return {name: own for name, own in found.items() if key in file.name and own.exists()}


def _object(files: dict[str, Path], name: str, notes: list[str]) -> dict[str, Any]:
    """An object's attributes, with those of its tables as further columns."""
    columns: dict[str, Any] = {}
    for key, file in files.items():
        kind, attribute = key.split(".")
        if kind != name or re.search("aveform|uuids", attribute):
            continue
        if file.suffix == ".npy":
            if (values := optional_npy(file, notes, ndim=None)) is not None and values.ndim:
                columns[attribute] = values.ravel() if values.size == len(values) else values
        elif file.suffix == ".pqt":
            columns |= parquet_columns(file)
        else:
            table = cluster_table(file, by_row=True)
            columns |= as_columns(list(table.values())) | {"cluster_id": list(table)}
    return {name: list(cells) for name, cells in columns.items()}


def _cluster_columns(files: dict[str, Path], notes: list[str]) -> dict[str, Any]:
    columns = _object(files, "clusters", notes)
    if any(isinstance(cell, float) for cell in columns.get("label", ())):
        columns[IBL_SCORE] = columns.pop("label")
    if "channels" in columns or "peakChannel" in columns:
        # The first data sets in this format came from MATLAB, and count channels from 1.
        first = int("channels" not in columns)
        columns["channel"] = [
            int(row) for row in columns.pop("channels", None) or columns["peakChannel"]
        ]
        peaks = [row - first for row in columns["channel"]]
        sites = _object(files, "channels", notes)
        wanted = {"localCoordinates": "position", "sitePositions": "position", "probe": "probe"}
        wanted |= {
            "acronym": "region",
            "allen_ontology": "region",
            "brainLocationIds_ccf_2017": "atlas_id",
        }
        for name in wanted.keys() & sites.keys():
            cells = sites[name]
            columns[wanted[name]] = [cells[at] if 0 <= at < len(cells) else None for at in peaks]
    return columns


def _add_trials(stored: StoredSpikes, folder: Path) -> None:
    above = folder.absolute().parents[:_LEVELS_BELOW_ALF]
    files: dict[str, Path] = {}
    for place in (*(own for own in above if own.name == "alf"), folder):
        for revision in _revisions(place).values():
            files |= _files(revision)
    trials: dict[str, Array] = {
        k: np.array(v) for k, v in _object(files, "trials", stored.notes).items()
    }
    if "intervals_0" in trials and "intervals_1" in trials:
        trials["intervals"] = np.column_stack([trials["intervals_0"], trials["intervals_1"]])
    if "intervals" in trials:
        stored.add_epochs(trials["intervals"], TRIAL)
    for name in trials:
        if re.fullmatch("(stimOn|visualStim|feedback)_times", name):
            stored.add_events(name.removesuffix("_times"), trials[name].astype(float))
