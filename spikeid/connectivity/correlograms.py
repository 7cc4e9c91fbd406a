"""Cross-correlograms: their bins, those of all pairs, and counting one pair."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._packed_counts import PackedCounts
from spikeid.connectivity.wells import Wells

# A fast synapse's peak is about a millisecond wide, so it fills two bins of this width.
BIN_WIDTH = 0.5e-3
# Synapses are sought up to this onset. Lags reach twice as far, for a baseline on both sides.
LATEST_ONSET = 20e-3
MAX_LAG = 2 * LATEST_ONSET
# No synapse peaks earlier than this. A spike that is counted twice appears within it.
EARLIEST_SYNAPSE = 0.6e-3
# The z-score that an artefact must reach: chance does so once in ten million pairs.
BEYOND_CHANCE = 5.2
# With fewer, most bins are empty, and no baseline can be told from a peak.
FEWEST_COINCIDENCES = 20


@dataclass(frozen=True)
class LagBins:
    """`n_side` bins on either side of a zero bin that reaches to ±`first_edge`."""

    width: float
    first_edge: float
    n_side: int

    @classmethod
    def on_clock(
        cls, resolution: float, width: float = BIN_WIDTH, max_lag: float = MAX_LAG
    ) -> "LagBins":
        """Bins of about `width` that hold equally many clock ticks, with edges between ticks.

        Otherwise the counts alternate like a comb, and rounding decides on which side a tick falls.
        """
        if not resolution:
            return cls(width, width / 2, round(max_lag / width))
        n_ticks = max(int(width / resolution + 0.499), 1)
        width = n_ticks * resolution
        return cls(width, (n_ticks // 2 + 0.5) * resolution, round(max_lag / width))

    @property
    def zero_width(self) -> float:
        """The zero bin's width, in bins."""
        return 2 * self.first_edge / self.width

    @property
    def reach(self) -> float:
        """The outer edge of the last bin."""
        return self.first_edge + self.width * self.n_side

    @cached_property
    def centres(self) -> Floats:
        """The lags of all bins but the zero bin, rising."""
        positive = self.first_edge + self.width * (np.arange(self.n_side) + 0.5)
        return np.r_[-positive[::-1], positive]


# What depends on the bins alone serves every screen of a fit, and every fold. No caller may change it.
for_latest_bins = lru_cache(maxsize=1)


@dataclass(frozen=True)
class Correlograms:
    """Counts of every ordered pair of units in a well, a unit with itself included.

    Row ``wells.rows(i, j)`` of `forward` counts the spikes of j in each bin after a spike of i. Bin 0
    is the zero bin.
    """

    bins: LagBins
    forward: PackedCounts
    wells: Wells

    def prepare(self, pre: Ints, post: Ints) -> None:
        """Say which pairs will be read. Those that are counted on demand are then counted together."""

    def summed(self, pre: Ints, post: Ints, first: int, stop: int | None = None) -> Array:
        """These pairs' counts in the bins from `first` up to `stop`, by direction: there, and back."""
        return np.array([self.forward.summed(own, first, stop) for own in self._rows(pre, post)])

    def of_pairs(self, pre: Ints, post: Ints) -> Array:
        """Counts at ``bins.centres``, of shape (n_pairs, 2 n_side)."""
        there, back = self._rows(pre, post)
        return np.hstack([self.forward.at_lags(back)[:, ::-1], self.forward.at_lags(there)])

    @cached_property
    def autocorrelograms(self) -> Array:
        """Each unit's counts at the positive lags, of shape (n_units, n_side)."""
        units = np.arange(len(self.wells.codes))
        return self.forward.at_lags(self._rows(units, units)[0])

    def at_zero(self, pre: Ints, post: Ints) -> Array:
        """Counts in the zero bin."""
        there, back = self._rows(pre, post)
        return self.forward.at_zero[there] + self.forward.at_zero[back]

    def _rows(self, pre: Ints, post: Ints) -> tuple[Ints, Ints]:
        self.prepare(pre, post)
        return self.wells.rows(pre, post), self.wells.rows(post, pre)


def poisson_z_score(count: Array, other: Array) -> Floats:
    """By how many standard errors `count` is above `other`. A square root's is 1/2 at any rate."""
    return 2 * (np.sqrt(count) - np.sqrt(other))


def apart(times: Floats, intervals: Floats, bins: LagBins) -> Floats:
    """The times with each gap between intervals widened, so that no lag that is counted spans one."""
    if len(intervals) == 1:
        return times
    return times + 2 * bins.reach * np.searchsorted(intervals[1:, 0], times, side="right")


def count_pair(pre: Floats, post: Floats, intervals: Floats, bins: LagBins) -> Ints:
    """Count one pair at ``bins.centres``."""
    return np.delete(count_with_zero(pre, post, intervals, bins), bins.n_side)


def count_with_zero(pre: Floats, post: Floats, intervals: Floats, bins: LagBins) -> Ints:
    """As `count_pair`, with the zero bin in the middle."""
    trains = apart(pre, intervals, bins), apart(post, intervals, bins)
    return _near(*trains, np.ones(len(post)), None, bins)[0].astype(np.int64)


def weighted_correlogram(pre: Floats, times: Floats, weights: Floats, bins: LagBins) -> Floats:
    """The `weights` at sorted `times`, summed at each of ``bins.centres`` after the spikes of `pre`."""
    return np.delete(_near(pre, times, weights, None, bins)[0], bins.n_side)


def summed_by_lag(own: Floats, other: Floats, values: Array, bins: LagBins) -> Floats:
    """For each of its `own` spikes, the sum of `values` at the lags of the `other` train's.

    The values have the zero bin in their middle.
    """
    return _near(own, other, np.empty(len(other)), values, bins)[1]


def _near(
    own: Floats, other: Floats, weights: Floats, values: Array | None, bins: LagBins
) -> tuple[Floats, Floats]:
    # One more bin on either side takes a lag that rounding puts on the outer edge.
    by_lag, padded = np.zeros((2, 2 * bins.n_side + 3))
    padded[1:-1] = 0 if values is None else values
    by_spike = np.empty(len(own))
    arrays = [np.ascontiguousarray(each, dtype=float).view() for each in (own, other, weights)]
    for each in arrays:  # One type, which is compiled once.
        each.flags.writeable = False
    own, other, weights = arrays
    _sum_near(
        by_lag, by_spike, own, other, weights, padded, values is None, bins.first_edge, bins.width
    )
    return by_lag[1:-1], by_spike


@compiled
def _sum_near(
    by_lag: Floats,
    by_spike: Floats,
    own: Floats,
    other: Floats,
    weights: Floats,
    values: Floats,
    is_by_lag: bool,
    first_edge: float,
    width: float,
) -> None:
    middle, one = len(by_lag) // 2, np.uint64(1)
    reach, scale = first_edge + (middle - 1) * width, 1 / width
    first, stop = np.uint64(0), np.uint64(len(other))
    for spike in range(len(own)):
        time, total = own[spike], 0.0
        while first < stop and other[first] <= time - reach:
            first += one
        index = first
        while index < stop and other[index] < time + reach:
            lag = other[index] - time
            away = int((abs(lag) - first_edge + width) * scale)
            at = np.uint64(middle + (away if lag > 0 else -away))
            if is_by_lag:
                by_lag[at] += weights[index]
            total += values[at]
            index += one
        by_spike[spike] = total
