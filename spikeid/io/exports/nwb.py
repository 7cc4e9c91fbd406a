"""The pairs as a table in an NWB file, whose ``pre`` and ``post`` are rows of its units table."""

import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.typing import Array, UnitId
from spikeid.data import Recording
from spikeid.data.curation import COLUMN as CURATION
from spikeid.exceptions import DataWarning, ReadError
from spikeid.io.atomic import atomic_file
from spikeid.io.exports.origin import Origin
from spikeid.io.formats._hdf5 import is_hdf5, refuse_outside_links
from spikeid.io.formats.nwb import _writer

_MODULE, _NAME = "ecephys", "spikeid_connections"
TABLE = f"processing/{_MODULE}/{_NAME}"
_ENDS = {"pre": "source", "post": "target"}
_DESCRIPTIONS = {
    "sign": "1 if the source excites the target, -1 if it inhibits it, 0 if the pair is not called",
    "score": "Log odds of a synapse, against chance and the rival explanations",
    "q_value": "The expected share of false calls among the pairs this sure",
    "weight": "Log of the factor on the target's rate at the kernel's peak",
    "weight_low": "The lower end of the weight's 95 % interval",
    "weight_high": "The upper end of the weight's 95 % interval",
    "efficacy": "Spike transmission probability: target spikes added by each source spike",
    "delay_ms": "The kernel's onset, in milliseconds",
    "tau_ms": "The kernel's time constant, in milliseconds",
    "peak_ms": "The lag of the kernel's peak, in milliseconds",
    "flag": "The rival explanation that beat the synapse, if any",
    "detectable_efficacy": "The efficacy at which a synapse would be found about four times in five",
    "distance_um": "The distance between the units, in micrometres; NaN if it is unknown",
    CURATION: "A person's verdict: accepted, rejected, unsure, or blank for none",
}


def write(
    pairs: pd.DataFrame, recording: Recording, origin: Origin, description: str, path: Path
) -> bool:
    """Write a copy of an NWB `origin`, or else the `recording`, with the table. True for a copy."""
    with atomic_file(path) as draft:
        if origin.table is not None and is_hdf5(origin.place):
            shutil.copyfile(origin.place, draft)
            try:
                with reporting_damage("NWB by PyNWB"):
                    # PyNWB would open the linked files for writing, and they may not be beside a copy.
                    refuse_outside_links(draft)
                    _add_table(draft, origin.table, origin.units, pairs, description)
                return True
            except ReadError as error:
                cause = error.__cause__ or "it has links to other files"
                warnings.warn(
                    f"No table can be added to a copy of {origin.place} ({str(cause)[-160:]}), so the "
                    "export holds only its spikes, unit table, events and epochs.",
                    DataWarning,
                    stacklevel=2,
                )
        _writer.write(recording, draft)
        _add_table(draft, "units", recording, pairs, description)
    return False


def _add_table(
    path: Path, units_path: str, units: Iterable[UnitId], pairs: pd.DataFrame, description: str
) -> None:
    """`units` are the ids of the rows of the table at `units_path`, in order."""
    import h5py
    from pynwb import NWBHDF5IO

    with h5py.File(path, "r+") as stored, warnings.catch_warnings():
        # They concern what the file already held.
        warnings.simplefilter("ignore")
        if TABLE in stored:
            del stored[TABLE]
        with NWBHDF5IO(file=stored, mode="r+") as io:
            file = io.read()
            if _MODULE not in file.processing:
                file.create_processing_module(_MODULE, "Results of extracellular recordings")
            target = io.get_container(stored[units_path])
            file.processing[_MODULE].add(_table(pairs, units, target, description))
            # The file stays of its own version of NWB, whose schema it carries.
            io.write(file, cache_spec=False)


def _table(pairs: pd.DataFrame, units: Iterable[UnitId], target: Any, description: str) -> Any:
    from pynwb.core import DynamicTable, DynamicTableRegion, VectorData

    rows = {unit: row for row, unit in enumerate(units)}
    columns = [
        DynamicTableRegion(
            name=end,
            data=np.array([rows[unit] for unit in pairs[end]], dtype=np.int64),
            description=f"The {role}, as a row of the units table, counted from 0. It is not an id",
            table=target,
        )
        for end, role in _ENDS.items()
    ]
    columns += [
        VectorData(
            name=f"{end}_unit",
            description=f"The {role}'s id, as spikeid's other results give it",
            data=_text(pairs[end]),
        )
        for end, role in _ENDS.items()
    ]
    columns += [
        VectorData(
            name=name,
            description=_DESCRIPTIONS.get(name, "As in spikeid's connections.csv"),
            data=cells.to_numpy() if cells.dtype.kind in "iufb" else _text(cells),
        )
        for name, cells in pairs.drop(columns=list(_ENDS)).items()
    ]
    return DynamicTable(
        name=_NAME, description=description, columns=columns, id=np.arange(len(pairs))
    )


def _text(cells: Iterable[Any]) -> Array | list[str]:
    """PyNWB cannot tell the type of an empty list."""
    return [str(cell) for cell in cells] or np.empty(0, dtype="S1")
