"""Units that are there for only a part of the time, as when an electrode drifts.

A source's spikes cannot show while its target is away, so that time must not dilute an efficacy.
"""

import numpy as np

from spikeid._runtime.typing import Floats, UnitId
from spikeid.data import Recording
from spikeid.data.intervals import complement, inside, intersection

# Presence is judged in steps of this many seconds, longer than bursts and up states.
_STEP = 2.0
# An absence lasts this many steps at least, and this share of the time when any unit fired.
_FEWEST_STEPS = 30
_LEAST_SHARE = 0.05
# It is also this many times as long as the silence that a random moment of the rest falls in. A
# Poisson unit is silent for so long with a chance of e^-30.
_TIMES_USUAL_SILENCE = 15
# A unit that fires in fewer steps has no usual silence.
_FEWEST_ACTIVE_STEPS = 20
# A unit that has drifted away is still given a few spikes. Around those, its rate is under this
# share of that around a typical spike.
_STRAY_RATE = 0.07


def time_present(recording: Recording) -> dict[UnitId, Floats]:
    """For each unit that falls silent for far longer than it otherwise does, the rest of its time.

    Time when all units are silent, as between trials or in a pause, is nobody's absence.
    """
    origin, present = recording.intervals[0, 0], {}
    active = _active_steps(recording)
    for unit in recording:
        times, observed = recording.spike_times(unit), recording.unit_intervals(unit)
        steps = active[inside(origin + (active + 0.5) * _STEP, observed)]
        if not len(times) or _is_never_away(times, origin + (steps + 0.5) * _STEP):
            continue
        times = _without_strays(times)
        places = np.searchsorted(steps, np.floor((times - origin) / _STEP))
        silences = np.diff(np.r_[-1, places, len(steps)])
        is_long = silences > max(_FEWEST_STEPS, _LEAST_SHARE * len(steps))
        usual = silences[~is_long]
        if not is_long.any() or np.count_nonzero(usual) < _FEWEST_ACTIVE_STEPS:
            continue
        is_long &= silences > _TIMES_USUAL_SILENCE * (usual @ usual) / usual.sum()
        if is_long.any():
            edges = np.r_[-np.inf, times, np.inf]
            away = np.c_[edges[:-1] + _STEP / 2, edges[1:] - _STEP / 2][is_long]
            present[unit] = intersection(observed, complement(away))
    return present


def _active_steps(recording: Recording) -> Floats:
    """The steps in which any unit fired."""
    origin, end = recording.intervals.flat[[0, -1]]
    active = np.empty(0)
    for unit in recording:
        steps = np.floor((recording.spike_times(unit) - origin) / _STEP)
        active = np.union1d(active, steps[np.diff(steps, prepend=-np.inf) > 0])
        if len(active) >= (end - origin) / _STEP:
            break
    return active


def _is_never_away(times: Floats, steps: Floats) -> bool:
    """A quick look that settles most units: no run of sparse stretches is as long as an absence."""
    if len(steps) <= _FEWEST_STEPS:
        return False
    # A stretch's spikes are all near each other, so those of a full one are no strays.
    reach = _FEWEST_STEPS * _STEP / 2
    sample = times[:: len(times) // 500 + 1]
    n_near = np.searchsorted(times, sample + reach) - np.searchsorted(times, sample - reach)
    starts = steps[:: _FEWEST_STEPS // 3]
    counts = np.searchsorted(times, starts + reach) - np.searchsorted(times, starts)
    is_sparse = counts <= _STRAY_RATE * np.quantile(n_near, 0.75)
    longest = np.diff(np.flatnonzero(np.r_[True, ~is_sparse, True])).max()
    return bool(
        (longest + 2) * (_FEWEST_STEPS // 3) <= max(_FEWEST_STEPS, _LEAST_SHARE * len(steps))
    )


def _without_strays(times: Floats) -> Floats:
    reach = _FEWEST_STEPS * _STEP / 2
    n_near = np.searchsorted(times, times + reach) - np.searchsorted(times, times - reach)
    return times[n_near > _STRAY_RATE * np.median(n_near)] if len(times) else times
