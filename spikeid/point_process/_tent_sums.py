"""Sums of a piecewise linear kernel over a source's spikes, at a cost that follows knots, not times.

Such a sum is itself piecewise linear, and bends only a knot's lag after a spike. So the log rate is
a running sum of those bends, and the gradient comes from running sums of the counts.
"""

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.point_process.timeline import Timeline

# Slopes are rounded to multiples of this. Their sums are then exact, and no error of slope can add
# up over a day.
_SLOPE_STEP = 2.0**-24
# Running sums of the counts start again every 2 to this power of times, so that they keep their digits.
_BLOCK_BITS = np.uint32(12)


class Tents:
    """A term's tents, summed over a train, at a timeline's times. Lags up to `tie` have no effect."""

    def __init__(self, timeline: Timeline, train: Floats, knots: Floats, tie: float) -> None:
        self._all_knots, self._times = knots, timeline.times
        # No time lies between two knots that are both within the tie.
        self._first = min(max(int(np.sum(knots <= tie)) - 1, 0), max(len(knots) - 2, 0))
        self._knots = knots[self._first :].copy()
        ranks = timeline.ranks(train, self._knots.clip(min=tie))
        reaches = np.flatnonzero(ranks[:, -1] > ranks[:, 0])
        self._spikes = train[reaches]
        self._ranks = ranks if len(reaches) == len(train) else ranks.take(reaches, axis=0)

    def add_bends(self, changes: Floats, coefficients: Floats) -> None:
        """For `sum_bends`. The kernel is 0 at the outer knots."""
        knots, values = self._knots, np.concatenate([[0], coefficients, [0]])[self._first :]
        lines = np.zeros((len(knots) + 1, 2))
        slopes = (values[1:] - values[:-1]) / (knots[1:] - knots[:-1])
        lines[1:-1, 1] = np.rint(slopes / _SLOPE_STEP) * _SLOPE_STEP
        lines[1:-1, 0] = values[:-1] - lines[1:-1, 1] * knots[:-1]
        _add_bends(changes, self._spikes, self._ranks, lines[1:] - lines[:-1], self._times)

    def sums(self, counts: Floats, moments: Floats) -> Floats:
        """The counts under each tent, given their `running_moments`."""
        knots = self._all_knots
        sums = np.zeros((len(knots) - 1, 2))
        _segment_sums(sums[self._first :], self._spikes, self._ranks, moments, counts, self._times)
        rising = (sums[:, 1] - knots[:-1] * sums[:, 0]) / (knots[1:] - knots[:-1])
        return rising[:-1] + (sums[:, 0] - rising)[1:]

    def add_rows(self, rows: Array, places: Array, times: Floats) -> None:
        """A row for each tent, at some of the times. `places` counts those before each rank."""
        reaches = np.flatnonzero(places.take(self._ranks[:, -1]) > places.take(self._ranks[:, 0]))
        _add_rows(
            rows, self._first - 1, reaches, self._spikes, self._ranks, self._knots, places, times
        )


@compiled
def _add_bends(changes: Floats, spikes: Floats, ranks: Array, bends: Floats, times: Floats) -> None:
    """`changes` gets the step of the value and of the slope at each of the `times`, and one after."""
    last = np.uint32(len(times) - 1)
    for row in range(len(spikes)):
        spike = spikes[row]
        for knot in range(len(bends)):
            rank, slope = ranks[row, knot], bends[knot, 1]
            changes[rank, 0] += bends[knot, 0] + slope * (times[min(rank, last)] - spike)
            changes[rank, 1] += slope


@compiled
def sum_bends(totals: Floats, changes: Floats, times: Floats) -> None:
    """Add what the `changes` come to at each time, and clear them."""
    value = slope = 0.0
    before = times[0]
    for index in range(len(times)):
        value += slope * (times[index] - before) + changes[index, 0]
        slope += changes[index, 1]
        before = times[index]
        changes[index, 0] = changes[index, 1] = 0.0
        totals[index] += value


@compiled
def running_moments(moments: Floats, counts: Floats, times: Floats) -> None:
    """Within each block, the sums of the counts before each time, and of count times time."""
    size = 1 << int(_BLOCK_BITS)
    for first in range(0, len(times) + 1, size):
        total = moment = 0.0
        origin, stop = times[min(first, len(times) - 1)], min(first + size, len(times))
        for index in range(first, stop):
            moments[index, 0], moments[index, 1] = total, moment
            total += counts[index]
            moment += counts[index] * (times[index] - origin)
        if stop < first + size:
            moments[stop, 0], moments[stop, 1] = total, moment


@compiled
def _segment_sums(
    sums: Floats, spikes: Floats, ranks: Array, moments: Floats, counts: Floats, times: Floats
) -> None:
    """Between each two knots: the sum of the counts, and of count times lag."""
    one = np.uint64(1)
    for row in range(len(spikes)):
        first, spike = ranks[row, 0], spikes[row]
        block = first >> _BLOCK_BITS
        if block == ranks[row, len(sums)] >> _BLOCK_BITS:
            since = spike - times[block << _BLOCK_BITS]
            total, moment = moments[first, 0], moments[first, 1]
            for knot in range(len(sums)):
                rank = ranks[row, knot + 1]
                count = moments[rank, 0] - total
                sums[knot, 0] += count
                sums[knot, 1] += moments[rank, 1] - moment - since * count
                total, moment = moments[rank, 0], moments[rank, 1]
            continue
        for knot in range(len(sums)):
            start, stop = np.uint64(ranks[row, knot]), np.uint64(ranks[row, knot + 1])
            while start < stop:  # A block at a time, whose last count its moments do not hold.
                origin = start >> _BLOCK_BITS << _BLOCK_BITS
                last = min(stop, origin + (one << _BLOCK_BITS)) - one
                count = moments[last, 0] - moments[start, 0]
                moment = moments[last, 1] - moments[start, 1] - (spike - times[origin]) * count
                sums[knot, 0] += count + counts[last]
                sums[knot, 1] += moment + counts[last] * (times[last] - spike)
                start = last + one


@compiled
def _add_rows(
    rows: Array,
    first_row: int,
    reaches: Ints,
    spikes: Floats,
    ranks: Array,
    knots: Floats,
    places: Array,
    times: Floats,
) -> None:
    """`first_row` is that of the first knot. The outer two have none."""
    last, one = np.uint64(len(knots) - 1), np.uint64(1)
    for spike in reaches:
        above = one
        for index in range(places[ranks[spike, 0]], places[ranks[spike, last]]):
            lag = times[index] - spikes[spike]
            while above < last and knots[above] < lag:
                above += one
            share = (knots[above] - lag) / (knots[above] - knots[above - one])
            row = first_row + np.int64(above)
            if row > 0:
                rows[np.uint64(row - 1), index] += share
            if above < last:
                rows[np.uint64(row), index] += 1 - share
