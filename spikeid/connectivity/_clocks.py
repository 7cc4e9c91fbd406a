"""Units whose clocks do not suit the correlograms' bins."""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data import Recording
from spikeid.data.clock import infer_resolution
from spikeid.data.intervals import inside
from spikeid.data.parts import with_trains
from spikeid.point_process.observation import COARSEST_USABLE_STEP

# So many spikes leave no doubt whether a train lies on a clock.
_SPIKES_CHECKED = 500
# A bin that is this near a whole number of ticks holds that number.
_WHOLE = 0.01
# With more ticks in a bin than this, one more or less changes a count by under 2 %.
_MANY_TICKS = 50


def unit_clocks(recording: Recording) -> Floats:
    """The step of each unit's own clock, which is the recording's unless it shows a coarser one."""
    steps = np.array(
        [infer_resolution([recording.spike_times(unit)[:_SPIKES_CHECKED]]) for unit in recording]
    )
    # A longer step is more likely a rhythm that the unit is locked to.
    return np.where(steps <= COARSEST_USABLE_STEP, steps, 0).clip(min=recording.resolution)


def spread_over_ticks(recording: Recording, steps: Floats, bin_width: float) -> Recording:
    """Spread each spike over its tick, for the units whose ticks do not fill the bins evenly.

    Two such units have lags at their ticks alone, and their correlogram would be a comb. The seed is
    fixed, so that a fit is the same every time.
    """
    rng, trains = np.random.default_rng(0), {}
    for unit, step in zip(recording, steps, strict=True):
        n_ticks = bin_width / step if step else np.inf
        if n_ticks < _MANY_TICKS and abs(n_ticks - round(n_ticks)) > _WHOLE:
            times = recording.spike_times(unit)
            moved = times + step * rng.uniform(-0.5, 0.5, len(times))
            trains[unit] = np.sort(
                np.where(inside(moved, recording.unit_intervals(unit)), moved, times)
            )
    return with_trains(recording, trains) if trains else recording
