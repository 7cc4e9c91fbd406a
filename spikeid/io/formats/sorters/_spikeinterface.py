"""A sorting or an analyzer that SpikeInterface saved: as NumPy files, in zarr, or as ``.npz``."""

from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.limits import zip_names
from spikeid._runtime.typing import Array, UnitId
from spikeid.data.foreign import ANALYZER_EXTENSIONS
from spikeid.data.unit_columns import as_columns
from spikeid.data.unit_ids import as_unit_id, group_by_code, group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import load_npy, load_npz, optional_npy
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._folders import files_of, load_json
from spikeid.io.formats._zarr import ZarrGroup
from spikeid.io.formats.sorters._cluster_tables import cluster_table

_INFO, _CACHED = "numpysorting_info.json", "sorting_cached.npz"
_Sorting = tuple[Any, list[UnitId], list[dict[UnitId, Array]]]


def recognises(path: Path) -> bool:
    if path.is_dir():
        return _sorting_folder(path) is not None
    return path.suffix.lower() == ".npz" and "spike_indexes_seg0" in zip_names(path)


def read(path: Path, request: Request) -> StoredSpikes:
    folder = _sorting_folder(path) if path.is_dir() else path
    if folder is None:
        raise ReadError(f"it has no {_INFO}. Save the sorting with sorting.save(folder=...).")
    if (folder / _INFO).exists():
        rate_hz, units, segments = _from_folder(folder)
    elif (folder / "unit_ids").is_dir():
        rate_hz, units, segments = _from_zarr(ZarrGroup(folder))
    else:
        rate_hz, units, segments = _from_npz(folder / _CACHED if folder.is_dir() else path)
    stored = StoredSpikes(
        dict.fromkeys(units, np.empty(0, int)), TimeUnit.of_samples(rate_hz, "the sorting")
    )
    lengths = _segment_lengths(path)
    if len(segments) == 1:
        stored.trains |= segments[0]
        stored.span = (0, lengths[0]) if lengths else None
    else:
        bounds = np.array([(0, n) for n in lengths]) if len(lengths) == len(segments) else None
        join_segments(stored, segments, bounds)
    if len(units) > 1 and not any(len(stored.trains[unit]) for unit in units[1:]):
        stored.warnings.append(
            "Only its first unit has spikes, as when a copy of a zarr store has lost a chunk."
        )
    columns: dict[str, Any] = {}
    for name in ANALYZER_EXTENSIONS:
        columns |= _columns(path / "extensions" / name, stored.notes)
    stored.add_columns(columns | _columns(folder / "properties", stored.notes), units)
    return stored


def _sorting_folder(path: Path) -> Path | None:
    signs = (_INFO, _CACHED, "spikes/sample_index")
    folders = (path, path / "sorting")
    return next((own for own in folders if any((own / sign).exists() for sign in signs)), None)


def _from_folder(folder: Path) -> _Sorting:
    info, spikes = load_json(folder / _INFO), load_npy(folder / "spikes.npy")
    units = [as_unit_id(unit) for unit in info["unit_ids"]]
    parts = (spikes[spikes["segment_index"] == at] for at in np.unique(spikes["segment_index"]))
    segments = [group_by_code(part["sample_index"], part["unit_index"], units) for part in parts]
    return info["sampling_frequency"], units, segments


def _from_zarr(store: ZarrGroup) -> _Sorting:
    names = ("unit_ids", "spikes/sample_index", "spikes/unit_index", "spikes/segment_slices")
    ids, samples, codes, slices = map(store.values, names)
    if ids is None or samples is None or codes is None or slices is None:
        raise ReadError(
            "its spikes are missing, or packed by a codec that could run code. Save the sorting "
            "with sorting.save(folder=...)."
        )
    units = [as_unit_id(unit) for unit in ids]
    segments = [group_by_code(samples[a:b], codes[a:b], units) for a, b in slices.tolist()]
    return store.attributes().get("sampling_frequency"), units, segments


def _from_npz(path: Path) -> _Sorting:
    arrays = load_npz(path, zip_names(path))
    segments = [
        group_by_unit(arrays[f"spike_indexes_seg{index}"], arrays[f"spike_labels_seg{index}"])
        for index in range(int(arrays["num_segment"][0]))
    ]
    return arrays["sampling_frequency"], [as_unit_id(u) for u in arrays["unit_ids"]], segments


def _segment_lengths(analyzer: Path) -> list[int]:
    """In samples. Only an analyzer knows its recording."""
    info = analyzer / "recording_info"
    in_zarr = ZarrGroup(info).attributes().get("recording_attributes", {})
    return list((load_json(info / "recording_attributes.json") or in_zarr).get("num_samples", ()))


def _columns(folder: Path, notes: list[str]) -> dict[str, Any]:
    """The arrays and tables in a folder of either kind. Their rows are in the order of the units."""
    columns: dict[str, Any] = {}
    for file in files_of(folder, (".npy",)):
        columns[file.stem] = optional_npy(file, notes, ndim=None)
    for file in files_of(folder, (".csv",)):
        columns |= as_columns(list(cluster_table(file, by_row=True).values()))
    for group in (store := ZarrGroup(folder), *store.groups().values()):
        columns |= {name: group.values(name) for name in group.shapes() if name != "index"}
    return {name: cells for name, cells in columns.items() if np.ndim(cells)}
