"""The correlogram that the events alone would give: the shift predictor, over all pairs of trials.

For M trials of one label, with C the correlogram within trials and C_all that of the two trains
pooled on trial time, it is (C_all - C) / (M - 1).
"""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._count import Counted
from spikeid.connectivity.correlograms import LagBins
from spikeid.data.trials import Trials, trials_by_label

# Trial time is binned at least this many times as finely as the lags, where the clock allows. That
# blurs a peak by under 0.1 ms.
_STEPS_IN_BIN = 3
# Ticks that lie on the edge of a step must not be parted by rounding, so the edges are off centre.
_OFF_CENTRE = 0.0137


class _Grid(NamedTuple):
    """Trial time in steps. The lags' bins hold `in_bin` of them, from `before` and from `after` on."""

    step: float
    in_bin: int
    n_side: int
    before: int
    after: int

    @classmethod
    def of(cls, bins: LagBins, resolution: float) -> "_Grid":
        in_bin = _STEPS_IN_BIN
        if 0 < (n_ticks := round(bins.width / resolution) if resolution else 0) < 10 * in_bin:
            in_bin = min(n for n in range(min(in_bin, n_ticks), n_ticks + 1) if not n_ticks % n)
        step = bins.width / in_bin
        edges = bins.centres[[0, bins.n_side]] - bins.width / 2
        return cls(
            step, in_bin, bins.n_side, *np.ceil(edges / step - _OFF_CENTRE).astype(int).tolist()
        )


def stimulus_correlograms(counted: Counted, pairs: Ints) -> Floats | None:
    """The counts that these pairs owe to the events, or None if no event repeats often enough."""
    recording, bins = counted.spread, counted.correlograms.bins
    if not (by_label := trials_by_label(recording)):
        return None
    trains, grid = (
        [recording.spike_times(unit) for unit in recording],
        _Grid.of(bins, recording.resolution),
    )
    predicted = np.zeros((len(pairs), 2 * bins.n_side))
    for trials in by_label:
        reach = 2 * grid.in_bin - grid.before
        first = int((trials.starts - trials.onsets).min() / grid.step) - reach
        last = int((trials.stops - trials.onsets).max() / grid.step) + reach
        for target in np.unique(counted.post[pairs]):
            pooled = _pooled(trains[target], trials.onsets, grid, first, last)
            for row in np.flatnonzero(counted.post[pairs] == target):
                source = trains[counted.pre[pairs[row]]]
                predicted[row] += _across_trials(
                    source, trains[target], pooled, trials, grid, first
                )
    return predicted


@compiled
def _step_of(since: float, grid: _Grid) -> int:
    return int(np.floor(since / grid.step + _OFF_CENTRE))


@compiled
def _pooled(train: Floats, onsets: Floats, grid: _Grid, first: int, last: int) -> Array:
    """The spikes of all trials in the bin that begins at each step, with a row for each phase."""
    n = grid.in_bin
    counts = np.zeros((n, (last - first) // n + 2), np.int32)
    for onset in onsets:
        for time in train[np.searchsorted(train, onset + first * grid.step) :]:
            at = _step_of(time - onset, grid)
            if at > last:
                break
            for begin in range(max(at - first - n + 1, 0), at - first + 1):
                counts[begin % n, begin // n] += 1
    return counts


@compiled
def _across_trials(
    source: Floats, target: Floats, pooled: Array, trials: Trials, grid: _Grid, first: int
) -> Floats:
    n, n_side = grid.in_bin, grid.n_side
    counts = np.zeros((2, n_side), np.int64)
    for trial, onset in enumerate(trials.onsets):
        start, stop = trials.starts[trial], trials.stops[trial]
        nearest = np.searchsorted(target, start + (grid.before - 1) * grid.step)
        for time in source[np.searchsorted(source, start) : np.searchsorted(source, stop)]:
            at = _step_of(time - onset, grid)
            for side, edge in enumerate((grid.before, grid.after)):
                begin = at + edge - first
                own, row = counts[side], pooled[begin % n, begin // n :]
                for lag in range(n_side):
                    own[lag] += row[lag]
            # The trial's own spikes are in the pool too.
            for other in range(nearest, len(target)):
                apart = _step_of(target[other] - onset, grid) - at
                if apart < grid.before:
                    nearest = other
                elif apart < grid.before + n * n_side:
                    counts[0, (apart - grid.before) // n] -= 1
                elif apart >= grid.after + n * n_side:
                    break
                elif apart >= grid.after:
                    counts[1, (apart - grid.after) // n] -= 1
    return counts.ravel() / (len(trials.onsets) - 1)
