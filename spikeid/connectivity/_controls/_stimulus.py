"""The correlogram that the events alone would give: the shift predictor, over all pairs of trials.

For M trials of one label, with C the correlogram within trials and C_all that of the two trains
pooled on trial time, it is (C_all - C) / (M - 1).
"""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._contrasts import heights, peak_contrasts
from spikeid.connectivity._count import Counted
from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._estimates import LOWEST_WEIGHT, echo, peak_lags, pulse_shapes
from spikeid.connectivity.correlograms import LagBins
from spikeid.data.trials import Trials, trials_by_label

# Trial time is binned at least this many times as finely as the lags, where the clock allows. That
# blurs a peak by under 0.1 ms.
_STEPS_IN_BIN = 3
# Ticks that lie on the edge of a step must not be parted by rounding, so the edges are off centre.
_OFF_CENTRE = 0.0137
# At least this share of a synapse is taken to be missing from the predictor, or noise would be blown up.
_LEAST_UNPREDICTED = 0.3
# The screen's pulses lie on a grid, and one that is too wide claims too many spikes. So these
# factors on its width are tried.
_WIDTHS = (0.5, 0.65, 0.8, 1.0)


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


def stimulus_correlograms(counted: Counted, pre: Ints, post: Ints) -> Floats | None:
    """The counts that these pairs owe to the events, or None if no event repeats often enough."""
    recording, bins = counted.spread, counted.correlograms.bins
    if not (by_label := trials_by_label(recording)):
        return None
    trains, grid = (
        [recording.spike_times(unit) for unit in recording],
        _Grid.of(bins, recording.resolution),
    )
    predicted = np.zeros((len(pre), 2 * bins.n_side))
    for trials in by_label:
        reach = 2 * grid.in_bin - grid.before
        first = int((trials.starts - trials.onsets).min() / grid.step) - reach
        last = int((trials.stops - trials.onsets).max() / grid.step) + reach
        for target in np.unique(post):
            pooled = _pooled(trains[target], trials.onsets, grid, first, last)
            for row in np.flatnonzero(post == target):
                predicted[row] += _across_trials(
                    trains[pre[row]], trains[target], pooled, trials, grid, first
                )
    return predicted


def sizes_beside_stimulus(
    screened: Screened, pairs: Ints, records: Array, peaks: Floats, baselines: Floats
) -> Array:
    """The `records`, with sizes that are read off the counts less the stimulus's `peaks`.

    The screen's square root would shrink whatever stands on a peak. And where the source is locked
    to the stimulus, so are the spikes that it causes: the predictor holds a part of the synapse.
    """
    counted, counts = screened.counted, screened.counts(pairs)
    bins, sources = counted.correlograms.bins, counted.pre[pairs]
    records = _with_best_widths(
        bins, records, counts - peaks - np.median(counts - peaks, axis=1, keepdims=True)
    )
    shapes, contrasts = pulse_shapes(bins, records), peak_contrasts(screened, records)
    of_sources = stimulus_correlograms(counted, sources, sources)
    assert of_sources is not None  # The peaks come from the same events.
    echoes = np.reshape(
        [echo(bins.centres, *each) for each in zip(of_sources, shapes, strict=True)], shapes.shape
    )
    unpredicted = 1 - heights(contrasts, echoes) / counted.recording.spike_counts[sources]
    errors = np.outer([0, -Z_95, Z_95], np.sqrt(heights(contrasts**2, counts)))
    sizes = (heights(contrasts, counts - peaks) + errors) / unpredicted.clip(_LEAST_UNPREDICTED, 1)
    levels = baselines[np.arange(len(pairs)), shapes.argmax(axis=1)]
    weights = np.log((1 + sizes / levels).clip(min=np.exp(LOWEST_WEIGHT)))
    records["weight"], records["weight_low"], records["weight_high"] = weights
    records["excess"] = sizes[0] * shapes.sum(axis=1)
    return records


def _with_best_widths(bins: LagBins, records: Array, effects: Floats) -> Array:
    """New records, whose pulses peak at the same lags and fit the `effects` best."""
    tried = np.array([records] * len(_WIDTHS))
    tried["tau"] *= np.array(_WIDTHS)[:, None]
    tried["delay"] = (peak_lags(records) - tried["order"] * tried["tau"]).clip(min=0)
    shapes = [pulse_shapes(bins, own) for own in tried]
    fits = [heights(own, effects) ** 2 / heights(own, own) for own in shapes]
    return tried[np.argmax(fits, axis=0), np.arange(len(records))]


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
