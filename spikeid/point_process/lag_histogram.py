"""A timeline's times, or counts at them, summed by their lag after one source's spikes."""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats
from spikeid.point_process.terms import Term
from spikeid.point_process.timeline import Timeline

# Half a bin, and a nudge that keeps a tick on a bin's edge from falling either way.
_OFFSET = 0.501
# A pulse is taken out in parts of a bin, each at its own mean lag. This many fit in its τ.
_PARTS_IN_TAU = 16
_MOST_PARTS = 64


class LagHistogram:
    def __init__(self, timeline: Timeline, train: Floats) -> None:
        self._times, self._train = timeline.times, train.copy()
        self._ranks = timeline.ranks(train, np.array([0, np.inf]))

    def __call__(
        self, width: float, n_bins: int, counts: Floats | None = None, without: Term | None = None
    ) -> Floats:
        """Bin k lies at the lag ``(k + 1) · width``. `without` is a pulse to divide the counts by."""
        n_parts = 1
        if without is not None:
            n_parts = min(math.ceil(_PARTS_IN_TAU * width / without.knots[1]), _MOST_PARTS)
        sums = np.zeros(((n_bins + 1) * n_parts, 2))
        counts = np.ones(len(self._times)) if counts is None else counts
        bins = n_parts / width, n_parts * _OFFSET
        _add_by_lag(sums, self._train, self._ranks, self._times, counts, *bins)
        totals, moments = sums[n_parts:].T
        if without is not None:
            totals = totals * np.exp(-without.kernel(moments / np.maximum(totals, 1e-300)))
        return totals.reshape(n_bins, n_parts).sum(axis=1)


@compiled
def _add_by_lag(
    sums: Floats,
    spikes: Floats,
    ranks: Array,
    times: Floats,
    counts: Floats,
    scale: float,
    offset: float,
) -> None:
    """The counts, and count times lag."""
    reach = (len(sums) - offset) / scale * (1 - 1e-12)
    for spike in range(len(spikes)):
        index, stop = np.uint64(ranks[spike, 0]), np.uint64(ranks[spike, 1])
        while index < stop and times[index] - spikes[spike] < reach:
            lag = times[index] - spikes[spike]
            place = np.uint32(lag * scale + offset)
            sums[place, 0] += counts[index]
            sums[place, 1] += counts[index] * lag
            index += np.uint64(1)
