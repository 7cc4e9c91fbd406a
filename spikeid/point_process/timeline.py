"""Sorted times, such as a fit's nodes, and which of them lie at given lags after a source's spikes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints

# With this many cells for each time, the table mostly points at the very time that is sought.
_CELLS_FOR_TIME = 2
# Times as integers are exact to 60 ns, a hundredth of the least gap between two knots.
TICKS_IN_SECOND = 2.0**24


class Lags(NamedTuple):
    """An entry for each spike and each time that follows it: their indices, and the lag."""

    spikes: Ints
    times: Array
    lags: Floats


class Timeline:
    """No spike reaches a time beyond the end of its own interval, where the next one starts."""

    def __init__(self, times: Floats, interval_starts: Floats) -> None:
        n_cells = _CELLS_FOR_TIME * len(times) + 1
        self._origin: float = times[0] if len(times) else 0.0
        span = times[-1] - times[0] if len(times) else 0.0
        self._scale = (n_cells - 1) / (span or 1.0)
        # No search passes the ends, so none needs a check.
        self.padded = np.r_[times, np.full(3, np.inf)]
        self.times = self.padded[:-3]
        self._table = np.zeros(n_cells + 1, np.uint32)
        _fill_table(self._table, self.times, self._origin, self._scale)
        self._ends = np.r_[interval_starts, np.inf]
        self._stops = np.array(np.searchsorted(self.times, self._ends), np.uint32)

    def __len__(self) -> int:
        return len(self.times)

    def in_ticks(self, times: Floats) -> Ints:
        return np.rint((times - self._origin) * TICKS_IN_SECOND).astype(np.int64)

    @cached_property
    def ticks(self) -> Ints:
        return self.in_ticks(self.times)

    @cached_property
    def scratch(self) -> Ints:
        """Two integers for each time, and for one after."""
        return np.empty((len(self) + 1, 2), np.int64)

    def ranks(self, train: Floats, lags: Floats) -> Array:
        """For each spike of a sorted train and each rising lag, the index of the first later time."""
        ranks = np.empty((len(train), len(lags)), np.uint32)
        lookup = self.padded, self._table, self._origin, self._scale, self._ends, self._stops
        _find_ranks(ranks, train.copy(), np.array(lags, dtype=float), *lookup)
        return ranks

    def lags_after(self, train: Floats, earliest: float, latest: float) -> Lags:
        """Every lag over `earliest` and up to `latest`."""
        ranks = self.ranks(train, np.array([earliest, max(latest, earliest)]))
        n = int((ranks[:, 1] - ranks[:, 0]).sum(dtype=np.int64))
        spikes, times, lags = np.zeros(n + 1, np.int64), np.empty(n, np.uint32), np.empty(n)
        _list_lags(spikes, times, lags, train.copy(), ranks, self.times)
        return Lags(spikes[:n], times, lags)


@compiled
def _fill_table(table: Array, times: Floats, origin: float, scale: float) -> None:
    """Each cell gets the number of times in the cells before it."""
    for index in range(len(times)):
        table[np.uint64((times[index] - origin) * scale + 1.0)] = index + 1
    before = table[0]
    for cell in range(len(table)):
        before = max(before, table[cell])
        table[cell] = before


@compiled
def _find_ranks(
    ranks: Array,
    spikes: Floats,
    lags: Floats,
    padded: Floats,
    table: Array,
    origin: float,
    scale: float,
    ends: Floats,
    stops: Array,
) -> None:
    """Unsigned indices spare the check for a negative one, and the three sure steps spare a branch."""
    interval = 0
    one, last_cell = np.uint64(1), len(table) - 1.0
    for index in range(len(spikes)):
        spike = spikes[index]
        while ends[interval] <= spike:
            interval += 1
        stop, own = np.uint64(stops[interval]), ranks[index]
        for knot in range(len(lags)):
            time = spike + lags[knot]
            cell = np.uint32(min(max((time - origin) * scale + 1.0, 1.0), last_cell))
            rank = np.uint64(table[cell - one])
            passed = np.uint64(padded[rank] <= time) + np.uint64(padded[rank + one] <= time)
            rank += passed + np.uint64(padded[rank + one + one] <= time)
            if padded[rank] <= time:
                beyond = np.uint64(table[cell])
                while rank < beyond:
                    middle = (rank + beyond) >> one
                    if padded[middle] <= time:
                        rank = middle + one
                    else:
                        beyond = middle
            own[knot] = min(rank, stop)


@compiled
def _list_lags(
    of_spike: Ints, of_time: Array, lags: Floats, spikes: Floats, ranks: Array, times: Floats
) -> None:
    """Each spike marks its first entry, so that no loop has a length that must be guessed."""
    entry = np.uint64(0)
    for spike in range(len(spikes)):
        of_spike[entry] = spike
        entry += np.uint64(ranks[spike, 1] - ranks[spike, 0])
    latest = first = 0
    for at in range(len(lags)):
        first = at if of_spike[at] > latest else first
        latest = max(latest, of_spike[at])
        index = np.uint64(ranks[np.uint64(latest), 0] + at - first)
        of_spike[at], of_time[at], lags[at] = (
            latest,
            index,
            times[index] - spikes[np.uint64(latest)],
        )
