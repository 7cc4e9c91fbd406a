"""The ``.kwik`` file of Klusta and KlustaViewa: for each shank, sample numbers and their clusters."""

from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid.data.labels import label_of_phy_code
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._folders import files_of
from spikeid.io.formats._hdf5 import Hdf5Group, open_hdf5

_CURATED = "main"


def recognises(path: Path) -> bool:
    return bool(files_of(path, (".kwik",)))


def read(path: Path, request: Request) -> StoredSpikes:
    files = {file.name: file for file in files_of(path, (".kwik",)) or [path]}
    with open_hdf5(
        files[request.choose(dict.fromkeys(files, ""), "files")], "a .kwik file"
    ) as file:
        settings = file.attributes("application_data/spikedetekt") | file.attributes("recordings/0")
        stored = StoredSpikes({}, TimeUnit.of_samples(settings.get("sample_rate"), "the file"))
        shanks = file.groups("channel_groups")
        found = (shank.group("spikes/clusters") for shank in shanks.values())
        clusterings = {name: "" for own in found if own for name in own.shapes()}
        if not clusterings:
            raise ReadError("it holds no clusters. Run the clustering, and open the file again.")
        clustering = request.choose(
            clusterings, "clusterings", _CURATED if _CURATED in clusterings else None
        )
        segments: dict[int, dict[UnitId, Array]] = {}
        starts = {
            name: own.attributes().get("start_sample")
            for name, own in file.groups("recordings").items()
        }
        for number, shank in shanks.items():
            prefix = f"{number}_" if len(shanks) > 1 else ""
            for recording, cluster, samples in _spikes(shank, clustering):
                unit = f"{prefix}{cluster}" if prefix else cluster
                start = starts.get(str(recording))
                own = segments.setdefault(recording, {})
                own[unit] = samples + (start if isinstance(start, int) else 0)
                label = _label(shank, clustering, cluster)
                stored.metadata[unit] = {"shank": int(number)} | ({"label": label} if label else {})
    join_segments(stored, [segments[recording] for recording in sorted(segments)])
    return stored


def _spikes(shank: Hdf5Group, clustering: str) -> list[tuple[int, UnitId, Array]]:
    """Each recording's samples count from its own start."""
    names = ("spikes/time_samples", f"spikes/clusters/{clustering}")
    samples, clusters = map(shank.values, names)
    if samples is None or clusters is None:
        return []
    samples, clusters = parallel_vectors(samples, clusters, names)
    recordings = shank.values("spikes/recording")
    if recordings is None or len(recordings) != len(samples):
        recordings = np.zeros(len(samples), dtype=int)
    return [
        (recording, cluster, own.astype(np.int64))
        for recording in np.unique(recordings).tolist()
        for is_own in [recordings == recording]
        for cluster, own in group_by_unit(samples[is_own], clusters[is_own]).items()
    ]


def _label(shank: Hdf5Group, clustering: str, cluster: UnitId) -> str | None:
    """The name of the cluster's group. A curator may add groups to the four usual ones."""
    code = shank.attributes(f"clusters/{clustering}/{cluster}").get("cluster_group")
    name = shank.attributes(f"cluster_groups/{clustering}/{code}").get("name")
    return name.lower() if isinstance(name, str) else label_of_phy_code(code)  # type: ignore[arg-type]
