"""The correlograms of the spikes that lie outside population events.

A spike lies in an event if the other units fired at the lags where they peak with its own, or if it
answers a known stimulus. Each pair is left out of its own judgement, or the choice of spikes would
make a trough.
"""

import threading
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._controls._event_marks import Filter, event_filters
from spikeid.connectivity._count import Counted
from spikeid.connectivity._packed_counts import PackedCounts
from spikeid.connectivity._tiles import Trains, count_tiles
from spikeid.connectivity.correlograms import Correlograms, count_with_zero, summed_by_lag

# Spikes are also scored as if they came this much later, which shows the scores of chance.
_SHIFT = 0.045
# This share of the spikes is taken for events by chance, and this share at least is kept.
_LOST_BY_CHANCE = 0.2
_LEAST_KEPT = 0.25
# So many spikes fix a unit's threshold well enough.
_SPIKES_FOR_THRESHOLD = 2000
# A task takes some tens of milliseconds.
_UNITS_IN_TASK = 8
_PAIRS_IN_TASK = 64
# Counting one pair alone costs, for each of its source's spikes, as much as this many coincidences do in
# a tile. The call itself costs as much as this many spikes.
_COINCIDENCES_FOR_SPIKE = 6
_SPIKES_FOR_CALL = 4000
# About this many more pairs are asked for at the end, to be shown.
_PAIRS_SHOWN = 300
# All pairs are kept only if they take little memory, or are at most so many for each that is wanted.
_FEW_ROWS = 2**21
_ROWS_FOR_WANTED = 8
# A unit, and the bits of its spikes that are quiet.
_End = tuple[int, Array | None]


def quiet_correlograms(counted: Counted, responses: list[Bools], work: Work) -> Correlograms | None:
    """`responses` marks each unit's spikes that answer a stimulus. None if there is no event at all."""
    filters = event_filters(counted.correlograms, counted.spread.spike_counts, work)
    marked = [
        unit for unit, own in enumerate(filters) if own.partners.size or responses[unit].any()
    ]
    if not marked:
        return None
    trains = Trains.of(counted.spread, counted.correlograms.bins)
    units = [(unit, filters[unit], np.packbits(responses[unit])) for unit in marked]
    parts = work.spread(
        _mark_units, trains, (units[own] for own in slices(len(units), _UNITS_IN_TASK))
    )
    bits = dict(zip(marked, (own for part in parts for own in part), strict=True))
    forward = PackedCounts.zeros(0, trains.bins.n_side)
    return _Quiet(
        trains.bins, forward, counted.wells, _Counter(counted, trains, filters, bits, work)
    )


class _Counter:
    """Counts quiet time as it is asked for: pair by pair, or all at once where that is quicker.

    `places` has the row in which each pair's counts are kept, or -1.
    """

    def __init__(
        self,
        counted: Counted,
        trains: Trains,
        filters: list[Filter],
        bits: dict[int, Array],
        work: Work,
    ) -> None:
        self._trains, self._wells, self._work = trains, counted.wells, work
        self._partners, self._bits = [own.partners.tolist() for own in filters], bits
        self._n_spikes = counted.spread.spike_counts
        n_merged = self._n_spikes[np.concatenate([own.partners for own in filters])].sum()
        self._cost_of_all = counted.totals.sum() / 2 / _COINCIDENCES_FOR_SPIKE + n_merged
        self._cost_of_all -= _PAIRS_SHOWN * (self._n_spikes.mean() + _SPIKES_FOR_CALL)
        self.places = np.full(len(counted.correlograms.forward), -1)
        self._lock = threading.Lock()

    def count(self, forward: PackedCounts, pre: Ints, post: Ints) -> None:
        with self._lock:
            if not (is_new := self.places[self._wells.rows(pre, post)] < 0).any():
                return
            ends, n_rows = np.column_stack([pre[is_new], post[is_new]]), len(self.places)
            self._cost_of_all -= self._n_spikes[ends[:, 0]].sum() + _SPIKES_FOR_CALL * len(ends)
            if self._cost_of_all < 0 and n_rows < max(_FEW_ROWS, _ROWS_FOR_WANTED * len(ends)):
                ends = self._count_all(forward)
            self._count_pairs(forward, np.unique(np.sort(ends, axis=1), axis=0))

    def _count_all(self, forward: PackedCounts) -> Ints:
        """From the quiet spikes. Returns the few pairs that have a say in each other's events."""
        kept = [self._without(unit, -1)[1] for unit in range(len(self._partners))]
        forward.grow(len(self.places))
        trains = replace(self._trains, kept=kept)
        count_tiles(forward, trains, self._wells, self._work, "Counting quiet time")
        self.places = np.arange(len(self.places))
        ends = [(unit, other) for unit, own in enumerate(self._partners) for other in own]
        return np.array(ends, dtype=int).reshape(-1, 2)

    def _count_pairs(self, forward: PackedCounts, ends: Ints) -> None:
        """Both directions of each."""
        rows, parts = self._wells.rows(ends, ends[:, ::-1]), slices(len(ends), _PAIRS_IN_TASK)
        new = np.unique(rows[self.places[rows] < 0])
        self.places[new] = len(forward) + np.arange(len(new))
        forward.grow(len(forward) + len(new))

        def arguments(part: slice) -> tuple[list[tuple[_End, _End]]]:
            return ([(self._without(i, j), self._without(j, i)) for i, j in ends[part].tolist()],)

        tasks = {index: partial(arguments, part) for index, part in enumerate(parts)}
        for index, counts in self._work.unseen.each(_count_pairs, self._trains, tasks, ""):
            forward.set(self.places[rows[parts[index]].ravel()], counts)

    def _without(self, unit: int, partner: int) -> _End:
        if unit not in self._bits:
            return unit, None
        own = self._partners[unit]
        return unit, self._bits[unit][own.index(partner) if partner in own else -1]


@dataclass(frozen=True)
class _Quiet(Correlograms):
    counter: _Counter

    def prepare(self, pre: Ints, post: Ints) -> None:
        self.counter.count(self.forward, pre, post)

    def _rows(self, pre: Ints, post: Ints) -> tuple[Ints, Ints]:
        there, back = super()._rows(pre, post)
        return self.counter.places[there], self.counter.places[back]


def _mark_units(trains: Trains, units: list[tuple[int, Filter, Array]]) -> list[Array]:
    return [_quiet_spikes(trains, *each) for each in units]


def _quiet_spikes(trains: Trains, unit: int, filter_: Filter, responses: Array) -> Array:
    """As bits, the spikes that lie in no event: without each partner in turn, and then by all."""
    times = trains.times[unit]
    is_free = ~np.unpackbits(responses, count=len(times)).view(bool)
    if not filter_.partners.size:
        return np.packbits(is_free)[None]
    shifted = times[:: len(times) // _SPIKES_FOR_THRESHOLD + 1] + _SHIFT
    each, by_chance = np.zeros((len(filter_.partners) + 1, len(times)), np.float32), 0 * shifted
    for row, partner, weights in zip(each, *filter_, strict=False):
        row[:] = summed_by_lag(times, trains.times[partner], weights, trains.bins)
        by_chance += summed_by_lag(shifted, trains.times[partner], weights, trains.bins)
    scores = each.sum(axis=0, dtype=float)
    threshold = max(np.quantile(by_chance, 1 - _LOST_BY_CHANCE), np.quantile(scores, _LEAST_KEPT))
    margins = (scores - threshold - 1e-5).astype(np.float32)
    return np.packbits((margins <= each) & is_free, axis=1)


def _count_pairs(trains: Trains, pairs: list[tuple[_End, _End]]) -> PackedCounts:
    """Each pair's two directions, from the spikes that are quiet by the other units alone."""
    n_side, rows = trains.bins.n_side, []
    for pair in pairs:
        one, other = (trains.kept_by(*end) for end in pair)
        counts = count_with_zero(one, other, trains.intervals, trains.bins)
        rows += [counts[n_side:], np.r_[0, counts[n_side - 1 :: -1]]]
    return PackedCounts.of(np.array(rows))
