"""The times of stimuli, among the vectors that were left out as no spikes."""

import re

import numpy as np

from spikeid.io._marks import Marks
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._padding import unpadded
from spikeid.io.formats.variables._likeness import could_be_train
from spikeid.io.formats.variables._names import Hint, hint, says_onsets, says_stimuli, stated_unit


def take_stimuli(stored: StoredSpikes) -> list[str]:
    """Add them as marks, and return their names. Trials that were laid end to end have a new clock."""
    for title, vector in stored.spare.items() if stored.intervals is None else ():
        name, times = str(title), unpadded(vector)
        is_named = says_onsets(name) or (says_stimuli(name) and re.fullmatch("[a-zA-Z]+", name))
        if not (
            is_named and hint([name]) < Hint.SPIKES and len(times) > 1 and could_be_train(times)
        ):
            continue
        ticks = unit.ticks_per_second if (unit := stated_unit(name)) else None
        if not np.isnan(ticks or 0):  # Frames or samples may be a camera's.
            stored.marks.append(Marks(name, times, ticks_per_second=ticks, is_inferred=True))
    return [marks.name for marks in stored.marks]
