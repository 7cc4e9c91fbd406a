"""A spike report in SONATA, the format of BMTK and the Blue Brain Project's simulators."""

from pathlib import Path

from spikeid._tables.time_units import time_unit_name
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import ReadError
from spikeid.io._numpy_files import parallel_vectors
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._hdf5 import Hdf5Group, is_hdf5, open_hdf5

_IDS = ("node_ids", "gids")  # The second is from before there were populations.


def recognises(path: Path) -> bool:
    if not is_hdf5(path):
        return False
    with open_hdf5(path, "an HDF5 file") as file:
        return bool(_populations(file))


def read(path: Path, request: Request) -> StoredSpikes:
    stored = StoredSpikes({}, None)
    with open_hdf5(path, "a SONATA file") as file:
        if not (populations := _populations(file)):
            raise ReadError(
                "it has no /spikes/POPULATION/timestamps. Open the simulation's spike report."
            )
        if request.variable:
            name = request.choose(dict.fromkeys(populations, ""), "populations")
            populations = {name: populations[name]}
        for name, group in populations.items():
            names = ("timestamps", next(ids for ids in _IDS if ids in group.shapes()))
            stated = time_unit_name(str(group.attributes("timestamps").get("units")))
            unit = (
                TimeUnit(stated, "the attribute units")
                if stated
                else TimeUnit("ms", "the SONATA standard")
            )
            stored.time_unit = stored.time_unit or unit
            times, ids = parallel_vectors(*map(group.values, names), names)  # type: ignore[arg-type, call-arg]
            times = times * (stored.time_unit.ticks_per_second / unit.ticks_per_second)
            for node, train in group_by_unit(times, ids).items():
                stored.trains[own := f"{name}_{node}" if len(populations) > 1 else node] = train
                stored.metadata[own] = {"population": name} if name else {}
    return stored


def _populations(file: Hdf5Group) -> dict[str, Hdf5Group]:
    spikes = file.group("spikes")
    groups = {} if spikes is None else {"": spikes} | spikes.groups()
    return {
        name: group
        for name, group in groups.items()
        if "timestamps" in (arrays := group.shapes()) and arrays.keys() & _IDS
    }
