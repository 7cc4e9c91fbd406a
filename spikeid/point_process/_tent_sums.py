"""Sums of a piecewise linear kernel over a source's spikes, at a cost that follows knots, not times.

Such a sum is itself piecewise linear, and bends only a knot's lag after a spike. So the log rate is
a running sum of those bends, and the gradient comes from running sums of the counts.

Floats would lose their digits in such sums over a day, so they are taken in integers. Those overflow
on the way, which does no harm: each result is small, and exact modulo 2⁶⁴.
"""

from collections.abc import Sequence

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.point_process.timeline import TICKS_IN_SECOND, Timeline

# No source fires so many spikes within a kernel's span. That bounds a log gain.
_MOST_OVERLAPPING = 2**12
# The counts add up to this. Times a lag in ticks, a block of spikes' sums then stays under 2⁶³.
_TOTAL_COUNT = 2.0**34
_SPIKES_IN_BLOCK = 64


class Tents:
    """A term's tents, summed over a train, at a timeline's times. Lags up to `tie` have no effect."""

    def __init__(self, timeline: Timeline, train: Floats, knots: Floats, tie: float) -> None:
        self._all_knots = knots
        # No time lies between two knots that are both within the tie.
        self._first = min(max(int(np.sum(knots <= tie)) - 1, 0), max(len(knots) - 2, 0))
        self._knots = knots[self._first :].copy()
        ranks = timeline.ranks(train, self._knots.clip(min=tie))
        reaches = np.flatnonzero(ranks[:, -1] > ranks[:, 0])
        self._spikes = train[reaches]
        self._ticks = timeline.in_ticks(self._spikes)
        self._ranks = ranks if len(reaches) == len(train) else ranks.take(reaches, axis=0)

    def add_bends(self, changes: Ints, coefficients: Floats, scale: float) -> None:
        """Of the kernel times `scale`, which is 0 at the outer knots."""
        knots = np.rint(self._knots * TICKS_IN_SECOND).astype(np.int64)
        values = scale * np.concatenate([[0], coefficients, [0]])[self._first :]
        lines = np.zeros((len(knots) + 1, 2), np.int64)
        lines[1:-1, 1] = np.rint((values[1:] - values[:-1]) / np.maximum(knots[1:] - knots[:-1], 1))
        lines[1:-1, 0] = values[:-1].astype(np.int64) - lines[1:-1, 1] * knots[:-1]
        _add_bends(changes, self._ticks, self._ranks, lines[1:] - lines[:-1])

    def sums(self, moments: Ints) -> Floats:
        """The counts under each tent, on the scale of their running `moments`."""
        knots = self._all_knots * TICKS_IN_SECOND
        sums = np.zeros((len(knots) - 1, 2))
        _segment_sums(sums[self._first :], self._ticks, self._ranks, moments)
        rising = (sums[:, 1] - knots[:-1] * sums[:, 0]) / (knots[1:] - knots[:-1])
        return rising[:-1] + (sums[:, 0] - rising)[1:]

    def add_rows(self, rows: Array, places: Array, times: Floats) -> None:
        """A row for each tent, at some of the times. `places` counts those before each rank."""
        reaches = np.flatnonzero(places.take(self._ranks[:, -1]) > places.take(self._ranks[:, 0]))
        _add_rows(
            rows, self._first - 1, reaches, self._spikes, self._ranks, self._knots, places, times
        )


def add_kernels(
    totals: Floats, timeline: Timeline, kernels: Sequence[tuple[Tents, Floats]]
) -> None:
    """Add these tents, times their coefficients, to the `totals` at the timeline's times."""
    if kernels:
        height = sum((np.abs(coefficients).max() for _, coefficients in kernels), 1e-30)
        scale, changes = 2.0**62 / _MOST_OVERLAPPING / height, timeline.scratch
        changes.fill(0)
        for tents, coefficients in kernels:
            tents.add_bends(changes, coefficients, scale)
        _sum_bends(totals, changes, timeline.ticks, 1 / scale)


def counts_under(each: Sequence[Tents], timeline: Timeline, counts: Floats) -> list[Floats]:
    """For each of these, its tents times the `counts` at the timeline's times, which are not negative."""
    if not each:
        return []
    scale = _TOTAL_COUNT / (counts.sum() or 1.0)
    _running_moments(timeline.scratch, counts, timeline.ticks, scale)
    return [tents.sums(timeline.scratch) / scale for tents in each]


@compiled
def _add_bends(changes: Ints, spikes: Ints, ranks: Array, bends: Ints) -> None:
    """`changes` gets the steps of a line's intercept and slope at each time, and one after."""
    for first in range(0, len(spikes), _SPIKES_IN_BLOCK):
        block = range(np.uint64(first), np.uint64(min(first + _SPIKES_IN_BLOCK, len(spikes))))
        for knot in range(len(bends)):
            step, slope = bends[knot, 0], bends[knot, 1]
            for row in block:
                rank = ranks[row, knot]
                changes[rank, 0] += step - slope * spikes[row]
                changes[rank, 1] += slope


@compiled
def _sum_bends(totals: Floats, changes: Ints, times: Ints, unit: float) -> None:
    intercept = slope = 0
    for index in range(len(times)):
        intercept += changes[index, 0]
        slope += changes[index, 1]
        totals[index] += unit * (intercept + slope * times[index])


@compiled
def _running_moments(moments: Ints, counts: Floats, times: Ints, scale: float) -> None:
    """The sums of the counts before each time, and of count times time."""
    exact, total, moment = 0.0, np.int64(0), np.int64(0)
    moments[0, 0] = moments[0, 1] = 0
    for index in range(len(times)):
        # The sum is rounded, and not each count, so that many small ones are not all lost.
        exact += counts[index]
        moment += (np.int64(scale * exact) - total) * times[index]
        total = np.int64(scale * exact)
        moments[index + 1, 0], moments[index + 1, 1] = total, moment


@compiled
def _segment_sums(sums: Floats, spikes: Ints, ranks: Array, moments: Ints) -> None:
    """Between each two knots: the sum of the counts, and of count times lag."""
    for first in range(0, len(spikes), _SPIKES_IN_BLOCK):
        block = range(np.uint64(first), np.uint64(min(first + _SPIKES_IN_BLOCK, len(spikes))))
        total_before = moment_before = 0
        for knot in range(len(sums) + 1):
            total = moment = 0
            for row in block:
                rank = ranks[row, knot]
                total += moments[rank, 0]
                moment += moments[rank, 1] - spikes[row] * moments[rank, 0]
            if knot:
                sums[knot - 1, 0] += total - total_before
                sums[knot - 1, 1] += moment - moment_before
            total_before, moment_before = total, moment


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
