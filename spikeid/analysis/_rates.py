"""Both units' rates, beside the rows of an analysis."""

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Floats, UnitId
from spikeid.analysis._blocks import Groups, sum_by
from spikeid.data import Recording


def with_rates(
    table: pd.DataFrame, group_of_row: pd.Series, groups: Groups, recording: Recording
) -> pd.DataFrame:
    """With the columns ``pre_rate_hz`` and ``post_rate_hz``."""
    rates = {unit: _rates(recording, unit, groups) for unit in {*table["pre"], *table["post"]}}
    columns = {
        f"{end}_rate_hz": np.array(
            [rates[unit][at] for unit, at in zip(table[end], group_of_row, strict=True)],
            dtype=float,
        )
        for end in ("pre", "post")
    }
    return table.assign(**columns)


def _rates(recording: Recording, unit: UnitId, groups: Groups) -> Floats:
    """In Hz, over the time when the unit was observed; 0 in a group where it never was."""
    counts = sum_by(groups.at(recording.spike_times(unit)), groups.n_groups)
    durations = groups.within(recording.unit_intervals(unit)).durations
    return np.divide(counts, durations, out=np.zeros(len(counts)), where=durations > 0)
