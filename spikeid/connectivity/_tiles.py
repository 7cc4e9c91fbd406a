"""Counting every pair, in tiles of sources by targets, of which each is a task.

A tile needs only its own units' spikes and counts. Its time follows its near-coincidences.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.indexing import even_slices
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._packed_counts import PackedCounts
from spikeid.connectivity.correlograms import Correlograms, LagBins, apart
from spikeid.connectivity.wells import Wells
from spikeid.data import Recording

# A source's counts with this many targets stay in the processor's cache.
_MOST_TARGETS = 512
# Each tile sorts its targets' spikes, which more sources repay. Fewer leave more tasks to share out.
_MOST_SOURCES = 256
_FEWEST_SOURCES = 16
# Time is taken in chunks of about this many of the targets' spikes, which stay in the cache too.
_SPIKES_IN_CHUNK = 600_000
# A spike is one integer: its time in fractions of a bin, and then its unit's place in the tile. A
# lag's bin is then a shift of a difference.
_UNIT_BITS = 10
_BIN_BITS = 34
_STEPS_IN_BIN = 2 ** (_BIN_BITS - _UNIT_BITS)
_BINS_IN_CHUNK = 2 ** (61 - _BIN_BITS)


@dataclass(frozen=True)
class Trains:
    """What the workers get. `kept` has, for each unit, the bits of the spikes to count, or None."""

    times: list[Floats]
    intervals: Floats
    bins: LagBins
    kept: Sequence[Array | None] | None = None

    @classmethod
    def of(cls, recording: Recording, bins: LagBins) -> "Trains":
        return cls([recording.spike_times(unit) for unit in recording], recording.intervals, bins)

    def kept_by(self, unit: int, bits: Array | None) -> Floats:
        own = self.times[unit]
        return own if bits is None else own.compress(np.unpackbits(bits, count=len(own)).view(bool))

    def counted(self, unit: int) -> Floats:
        own = self.kept_by(unit, None if self.kept is None else self.kept[unit])
        return apart(own, self.intervals, self.bins)


def count_correlograms(trains: Trains, wells: Wells, work: Work, label: str) -> Correlograms:
    """Count each well's pairs."""
    forward = PackedCounts.zeros(wells.first_rows[-1], trains.bins.n_side)
    count_tiles(forward, trains, wells, work, label)
    return Correlograms(trains.bins, forward, wells)


def count_tiles(
    forward: PackedCounts, trains: Trains, wells: Wells, work: Work, label: str
) -> None:
    """Set every row. Counts are exact, so the tiles may depend on the number of workers."""
    n_sources = int(np.clip(-(-len(wells.codes) // work.n_workers), _FEWEST_SOURCES, _MOST_SOURCES))
    tiles = [
        (members[sources], members[targets])
        for members in wells.members
        for sources in even_slices(len(members), n_sources)
        for targets in even_slices(len(members), _MOST_TARGETS)
    ]
    tasks = {index: partial(tuple, tile) for index, tile in enumerate(tiles)}
    for index, counts in work.each(_count_tile, trains, tasks, label):
        sources, targets = tiles[index]
        forward.set(wells.rows(sources[:, None], targets).ravel(), counts)


def _count_tile(trains: Trains, sources: Ints, targets: Ints) -> PackedCounts:
    bins, of_unit = trains.bins, {unit: trains.counted(unit) for unit in {*sources, *targets}}
    counts = np.zeros((len(sources), len(targets) * (bins.n_side + 1)), np.int32)
    leaders, followers = ([of_unit[unit] for unit in units] for units in (sources, targets))
    # Of two spikes at one time, that of the earlier unit leads.
    ties = np.searchsorted(targets, sources, side="right") - 1
    offset = round((1 - bins.first_edge / bins.width) * _STEPS_IN_BIN) << _UNIT_BITS
    edges = _chunk_edges(leaders, followers, bins)
    starts, cuts = (
        np.array([own.searchsorted(edges) for own in each]) for each in (leaders, followers)
    )
    stops = np.array([own.searchsorted(edges + 2 * bins.reach) for own in followers])
    origin = trains.intervals[0, 0]
    for chunk, following in pairwise(range(len(edges))):
        first, last = starts[:, chunk], starts[:, following]
        if (first == last).all():
            continue
        since = origin, int((edges[chunk] - origin) / bins.width), bins.width
        lengths = stops[:, following] - cuts[:, chunk]
        keys = _steps(followers, cuts[:, chunk], stops[:, following], *since)
        keys |= np.repeat(np.arange(len(targets)), lengths)
        keys.sort()
        own = _steps(leaders, first, last, *since)
        keys = np.append(keys, np.iinfo(np.int64).max)
        shift = int(own.max() // len(keys)).bit_length()
        table = np.empty((own.max() >> shift) + 2, np.uint32)
        ends = np.cumsum(last - first)
        _count_followers(counts, own, ends, ties, keys, table, shift, offset, bins.n_side + 1)
    return PackedCounts.of(counts.reshape(-1, bins.n_side + 1))


def _chunk_edges(leaders: list[Floats], followers: list[Floats], bins: LagBins) -> Floats:
    if not (firing := [own for own in leaders if len(own)]):
        return np.empty(0)
    start, stop = min(own[0] for own in firing), max(own[-1] for own in firing) + bins.width
    by_spikes = sum(map(len, followers)) // _SPIKES_IN_CHUNK
    by_time = int((stop - start) / (bins.width * _BINS_IN_CHUNK))
    return np.linspace(start, stop, max(by_spikes, by_time) + 2)


def _steps(
    trains: list[Floats], first: Ints, last: Ints, origin: float, n_bins: int, width: float
) -> Ints:
    """These spikes' times since `n_bins` after the origin, with room for a unit. All tiles round alike."""
    each = zip(trains, first.tolist(), last.tolist(), strict=True)
    times = np.concatenate([own[begin:end] for own, begin, end in each])
    times -= origin
    times *= _STEPS_IN_BIN / width
    times -= (n_bins - 1) * float(_STEPS_IN_BIN)
    steps = times.astype(np.int64)
    steps <<= _UNIT_BITS
    return steps


@compiled
def _count_followers(
    counts: Array,
    leaders: Ints,
    ends: Ints,
    ties: Ints,
    keys: Ints,
    table: Array,
    shift: int,
    offset: int,
    n_bins: int,
) -> None:
    """`table` gets the first key of each cell of time, so that no leader needs a search."""
    one, last_cell = np.uint64(1), len(table) - 1
    for cell in range(len(table)):
        table[cell] = 0
    for index in range(len(keys) - 1):
        table[np.uint64(min((keys[index] >> shift) + 1, last_cell))] = index + 1
    for cell in range(1, len(table)):
        table[cell] = max(table[cell], table[cell - 1])
    spike = 0
    for source in range(len(ends)):
        own = counts[source]
        while spike < ends[source]:
            leader = leaders[spike]
            at = np.uint64(table[np.uint64(leader >> shift)])
            while keys[at] <= leader + ties[source]:
                at += one
            origin = leader - offset
            stop = origin + (n_bins << _BIN_BITS)
            while keys[at] < stop:
                lag = keys[at] - origin
                own[np.uint64((lag & ((1 << _UNIT_BITS) - 1)) * n_bins + (lag >> _BIN_BITS))] += 1
                at += one
            spike += 1
