"""SpyKING CIRCUS: ``NAME.result.hdf5``, with the sample numbers of each template."""

import re
from pathlib import Path

import numpy as np

from spikeid._tables.text import load_text
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._folders import beside_or_above, files_of
from spikeid.io.formats._hdf5 import has_members, open_hdf5

_NAME = re.compile(r"(.+)\.result(-.+)?\.hdf5")
_SAMPLING_RATE = re.compile(r"^\s*sampling_rate\s*=\s*([0-9.eE+]+)", re.MULTILINE)


def recognises(path: Path) -> bool:
    return bool(_results(path)) or has_members(path, "spiketimes/temp_0")


def read(path: Path, request: Request) -> StoredSpikes:
    files = {file.name: file for file in _results(path) or [path]}
    merged = [name for name in files if name.endswith(".result-merged.hdf5")]
    default = merged[0] if len(merged) == 1 else None
    file = files[request.choose(dict.fromkeys(files, ""), "sortings", default)]
    name = _NAME.fullmatch(file.name)
    stem, version = (name[1], name[2] or "") if name else (file.stem, "")
    if (
        path.is_file()
        and not version
        and (newer := file.with_name(f"{stem}.result-merged.hdf5")).exists()
    ):
        request.notes.append(f"The merged sorting is {newer.name}. To read that, pass it.")
    params = beside_or_above(file, f"{stem}.params")
    rate = _SAMPLING_RATE.search(load_text(params).decode()) if params.exists() else None
    stored = StoredSpikes({}, TimeUnit.of_samples(rate and rate[1], params.name))
    with open_hdf5(file, "a SpyKING CIRCUS result") as result:
        for template in result.group("spiketimes").shapes():  # type: ignore[union-attr]
            samples = np.ravel(result.values(f"spiketimes/{template}"))  # type: ignore[arg-type]
            stored.trains[int(template.rpartition("_")[2])] = samples.astype(np.int64)
        if (duration := result.values("info/duration")) is not None:
            # It is in samples or in whole seconds, by the version.
            last = max(own.max(initial=0) for own in stored.trains.values())
            ticks = 1 if duration.max() >= last else stored.time_unit.ticks_per_second  # type: ignore[union-attr]
            stored.span = (0, float(duration.max()) * ticks)
    if (clusters := file.with_name(f"{stem}.clusters{version}.hdf5")).exists():
        with open_hdf5(clusters, f"the clusters in {clusters.name}") as found:
            if (electrodes := found.values("electrodes")) is not None:
                stored.add_columns({"channel": electrodes.ravel()}, range(electrodes.size))
    return stored


def _results(path: Path) -> list[Path]:
    return [file for file in files_of(path, (".hdf5",)) if _NAME.fullmatch(file.name)]
