"""A row for each well of a plate."""

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Ints
from spikeid.analysis._evidence import ESTIMATES, Evidence, SetOf
from spikeid.connectivity.rivals import TOO_FEW_SPIKES
from spikeid.data import Recording
from spikeid.data.flat_table import beside
from spikeid.data.parts import unit_classes
from spikeid.data.wells import is_plate, plate_layout, well_facts

EMPTY = "empty"
_COLUMNS = ["well", "row", "column", "n_units", "n_spikes", "rate_hz", *ESTIMATES, "flag"]


def well_table(recording: Recording, units: pd.DataFrame, evidence: Evidence) -> pd.DataFrame:
    """What is known of the wells follows our columns. One whose name is taken gets ``_given``."""
    if not is_plate(recording):
        return pd.DataFrame(columns=_COLUMNS)
    layout, wells = plate_layout(recording), _places(recording)
    is_active = units["n_spikes"].to_numpy() > 0
    by_well, rows = units[is_active].groupby(wells[is_active]), pd.RangeIndex(len(layout))
    table = evidence.estimates(well_of(recording), len(layout)).assign(
        well=list(layout),
        row=[row + 1 for row, _ in layout.values()],
        column=[column + 1 for _, column in layout.values()],
        n_units=by_well.size().reindex(rows, fill_value=0),
        n_spikes=by_well["n_spikes"].sum().reindex(rows, fill_value=0),
        rate_hz=by_well["rate_hz"].mean(),
    )
    is_unknown = table["probability"].isna()
    table["flag"] = np.select([table["n_units"] == 0, is_unknown], [EMPTY, TOO_FEW_SPIKES], "")
    known = well_facts(recording)
    return beside(table[_COLUMNS], pd.DataFrame([known.get(well, {}) for well in layout], rows))


def well_of(recording: Recording) -> SetOf:
    """A pair's set is the row of its well."""
    wells = _places(recording)
    return lambda pairs: np.where(
        wells[pairs["pre"]] == wells[pairs["post"]], wells[pairs["pre"]], -1
    )


def _places(recording: Recording) -> Ints:
    """Each unit's row in the table of wells, or -1."""
    codes, names = unit_classes(recording, "well")
    return np.array([*map(list(plate_layout(recording)).index, names), -1])[codes]
