"""Cross-correlograms, counted from the spike times."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from spikeid._runtime.compiling import compiled
from spikeid._runtime.progress import track
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity.wells import Wells
from spikeid.data import Recording
from spikeid.data.intervals import interval_of
from spikeid.data.stream import SpikeStream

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
    def centres(self) -> Floats:
        """The lags of all bins but the zero bin, rising."""
        positive = self.first_edge + self.width * (np.arange(self.n_side) + 0.5)
        return np.r_[-positive[::-1], positive]


@dataclass(frozen=True)
class Correlograms:
    """Counts of every ordered pair of units in a well, a unit with itself included.

    ``forward[wells.rows(i, j), k]`` counts the spikes of j in bin k after a spike of i. Bin 0 is the
    zero bin.
    """

    bins: LagBins
    forward: Array
    wells: Wells

    def of_well(self, well: int) -> Array:
        """A view of one well's counts, by (source, target, bin)."""
        size, rows = self.wells.sizes[well], slice(*self.wells.first_rows[well : well + 2])
        return self.forward[rows].reshape(size, size, -1)

    def summed(self, pre: Ints, post: Ints, first: int, stop: int | None = None) -> Array:
        """These pairs' counts in the bins from `first` up to `stop`, by direction: there, and back."""
        sums = self.forward[:, first:stop].sum(axis=1)
        return sums[np.array([self.wells.rows(pre, post), self.wells.rows(post, pre)])]

    def of_pairs(self, pre: Ints, post: Ints) -> Array:
        """Counts at ``bins.centres``, of shape (n_pairs, 2 n_side)."""
        there, back = self.wells.rows(pre, post), self.wells.rows(post, pre)
        return np.hstack([self.forward[back, :0:-1], self.forward[there, 1:]])

    @property
    def autocorrelograms(self) -> Array:
        """Each unit's counts at the positive lags, of shape (n_units, n_side)."""
        units = np.arange(len(self.wells.codes))
        return self.forward[self.wells.rows(units, units), 1:]

    def at_zero(self, pre: Ints, post: Ints) -> Array:
        """Counts in the zero bin."""
        there, back = self.wells.rows(pre, post), self.wells.rows(post, pre)
        return self.forward[there, 0] + self.forward[back, 0]


class WellSpikes(NamedTuple):
    """One well's spikes in order of time, each with its unit's place in the well and its interval.

    `by_unit` has the indices of each unit's own.
    """

    times: Floats
    units: Ints
    interval: Ints
    by_unit: list[Ints]

    @classmethod
    def of(cls, recording: Recording, members: Ints) -> "WellSpikes":
        ids = recording.unit_ids
        trains = [recording.spike_times(ids[unit]) for unit in members]
        stream = SpikeStream.of_trains(trains)
        ends = np.cumsum([len(train) for train in trains])
        by_unit = np.split(np.argsort(stream.units, kind="stable"), ends)[:-1]
        interval = interval_of(stream.times, recording.intervals)
        return cls(stream.times, stream.units, interval, by_unit)


def poisson_z_score(count: Array, other: Array) -> Floats:
    """By how many standard errors `count` is above `other`. A square root's is 1/2 at any rate."""
    return 2 * (np.sqrt(count) - np.sqrt(other))


def count_correlograms(
    recording: Recording, bins: LagBins, n_jobs: int | None = None, verbose: int = 0
) -> Correlograms:
    """Count each well's pairs, in time proportional to their near-coincidences. No lag spans a gap."""
    wells = Wells.of(recording)
    found = Correlograms(bins, np.zeros((wells.first_rows[-1], bins.n_side + 1), np.int32), wells)
    by_well = (WellSpikes.of(recording, members) for members in wells.members)
    jobs = Parallel(n_jobs=n_jobs, require="sharedmem", return_as="generator")(
        delayed(_count_followers)(own, times, units, interval, bins.first_edge, bins.width, counts)
        for well, (times, units, interval, by_unit) in enumerate(by_well)
        for own, counts in zip(by_unit, found.of_well(well), strict=True)
    )
    for _ in track(jobs, "Counting correlograms", len(recording), verbose):
        pass
    found.forward.flags.writeable = False
    return found


def count_pair(pre: Floats, post: Floats, intervals: Floats, bins: LagBins) -> Ints:
    """Count one pair at ``bins.centres``."""
    times = np.r_[pre, post]
    order = np.argsort(times, kind="stable")
    times, units = times[order], (order >= len(pre)).astype(np.int64)
    interval = interval_of(times, intervals)
    forward = np.zeros((2, 2, bins.n_side + 1), dtype=np.int32)
    for unit in range(2):
        own = np.flatnonzero(units == unit)
        _count_followers(own, times, units, interval, bins.first_edge, bins.width, forward[unit])
    return np.r_[forward[1, 0, :0:-1], forward[0, 1, 1:]]


@compiled
def _count_followers(
    own: Ints,
    times: Floats,
    units: Ints,
    interval: Ints,
    first_edge: float,
    width: float,
    counts: Array,
) -> None:
    origin, n_bins = first_edge - width, counts.shape[1]
    for leader in own:
        for follower in range(leader + 1, len(times)):
            position = (times[follower] - times[leader] - origin) / width
            if position >= n_bins or interval[follower] != interval[leader]:
                break
            counts[units[follower], int(position)] += 1


@compiled
def _weighted_lags(
    pre: Floats, times: Floats, weights: Floats, first_edge: float, width: float, n_side: int
) -> Floats:
    sums = np.zeros(2 * n_side)
    max_lag = first_edge + width * n_side
    first = 0
    for spike in pre:
        while first < len(times) and times[first] < spike - max_lag:
            first += 1
        for index in range(first, len(times)):
            lag = times[index] - spike
            if lag > max_lag:
                break
            at = int((abs(lag) - first_edge) / width)
            if abs(lag) > first_edge and at < n_side:
                sums[n_side + at if lag > 0 else n_side - 1 - at] += weights[index]
    return sums


def weighted_correlogram(pre: Floats, times: Floats, weights: Floats, bins: LagBins) -> Floats:
    """The `weights` at sorted `times`, summed at each of ``bins.centres`` after the spikes of `pre`."""
    return _weighted_lags(pre, times, weights, bins.first_edge, bins.width, bins.n_side)
