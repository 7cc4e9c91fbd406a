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
# Rounding spreads an interval of a coarser clock over up to three ticks, and then comes a gap.
_TICKS_IN_A_ROW = 4
_SPIKES_FOR_QUICK_LOOK = 2000
# A bin that is this near a whole number of ticks holds that number.
_WHOLE = 0.01
# With more ticks in a bin than this, one more or less changes a count by under 2 %.
_MANY_TICKS = 50


def unit_clocks(recording: Recording) -> Floats:
    """The step of each unit's own clock, which is the recording's unless it shows a coarser one."""
    trains = (recording.spike_times(unit) for unit in recording)
    steps = np.array(
        [
            0.0
            if _fills_ticks(own, recording.resolution)
            else infer_resolution([own[:_SPIKES_CHECKED]])
            for own in trains
        ]
    )
    # A longer step is more likely a rhythm that the unit is locked to.
    return np.where(steps <= COARSEST_USABLE_STEP, steps, 0).clip(min=recording.resolution)


def _fills_ticks(times: Floats, step: float) -> bool:
    """A quick look that settles most units: no coarser clock has intervals on so many ticks in a row."""
    if not step:
        return False
    ticks = np.unique(np.rint(np.diff(times[:_SPIKES_FOR_QUICK_LOOK]) / step))
    n = _TICKS_IN_A_ROW - 1
    return bool(np.any(ticks[n:] - ticks[:-n] == n))


def spread_over_ticks(recording: Recording, steps: Floats, bin_width: float) -> Recording:
    """The recording with `spread_train` applied. The seed is fixed, so that a fit is always the same."""
    rng, trains = np.random.default_rng(0), {}
    for unit, step in zip(recording, steps, strict=True):
        times = recording.spike_times(unit)
        if (moved := spread_train(times, step, bin_width, rng)) is not times:
            is_inside = inside(moved, recording.unit_intervals(unit))
            trains[unit] = np.sort(np.where(is_inside, moved, times))
    return with_trains(recording, trains) if trains else recording


def spread_train(times: Floats, step: float, bin_width: float, rng: np.random.Generator) -> Floats:
    """Spread each spike over its tick, if the ticks do not fill the bins evenly.

    Two such units have lags at their ticks alone, and their correlogram would be a comb.
    """
    n_ticks = bin_width / step if step else np.inf
    if n_ticks >= _MANY_TICKS or abs(n_ticks - round(n_ticks)) <= _WHOLE:
        return times
    return np.sort(times + step * rng.uniform(-0.5, 0.5, len(times)))
