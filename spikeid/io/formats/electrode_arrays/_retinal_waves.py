"""The HDF5 layout of the retinal wave repository (Eglen and others)."""

import re
from pathlib import Path

import numpy as np

from spikeid.data.unit_ids import as_unit_id, distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._hdf5 import has_members, open_hdf5


def recognises(path: Path) -> bool:
    return has_members(path, "spikes", "sCount")


def read(path: Path, request: Request) -> StoredSpikes:
    with open_hdf5(path, "a retinal wave file") as file:
        spikes, counts, names, places = (
            file.values(key) for key in ("spikes", "sCount", "names", "epos")
        )
        if spikes is None or counts is None or counts.sum() != spikes.size or counts.min() < 0:
            raise ReadError(
                "sCount does not add up to the number of spikes. Export the file again."
            )
        units = distinct(map(as_unit_id, range(counts.size) if names is None else names.ravel()))
        trains = np.split(spikes.ravel(), np.cumsum(counts.ravel().astype(int)))[:-1]
        stored = StoredSpikes(dict(zip(units, trains, strict=True)), TimeUnit("s", "the format"))
        if places is not None and places.size == 2 * len(units):
            positions = (
                places.T if places.shape == (2, len(units)) else places.reshape(-1, 2)
            ).tolist()
            stored.metadata = {
                unit: {"position": tuple(at)} for unit, at in zip(units, positions, strict=True)
            }
        if (span := file.values("recordingtime")) is not None and span.size == 2:
            stored.span = (span.flat[0], span.flat[1])
    # As in ch_23a and ch_23b, which are two units of one electrode.
    sites = (re.fullmatch(r"ch_([0-9]+)[a-z]?", str(unit)) for unit in units)
    stored.add_columns({"channel": [site and int(site[1]) for site in sites]})
    return stored
