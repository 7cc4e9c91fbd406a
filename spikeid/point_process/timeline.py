"""Sorted times, such as a fit's nodes, and which of them lie at given lags after a source's spikes."""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints

# With this many cells for each time, the table mostly points at the very time that is sought.
_CELLS_FOR_TIME = 2


class Runs(NamedTuple):
    """The `spikes` that have any time within the lags, and their `indices` in their train.

    ``ranks[s, k]`` is the index of the first time that is later than lag k after spike s.
    """

    indices: Ints
    spikes: Floats
    ranks: Array


class Lags(NamedTuple):
    """An entry for each spike and each time that follows it: their indices, and the lag."""

    spikes: Ints
    times: Ints
    lags: Floats


class Timeline:
    """No spike reaches a time beyond the end of its own interval, where the next one starts."""

    def __init__(self, times: Floats, interval_starts: Floats) -> None:
        n_cells = _CELLS_FOR_TIME * len(times) + 1
        self._origin, span = (times[0], np.ptp(times[[0, -1]])) if len(times) else (0.0, 0.0)
        self._scale = (n_cells - 1) / (span or 1.0)
        # No search passes the ends, so none needs a check.
        self.padded = np.r_[times, np.inf, np.inf]
        self.times = self.padded[:-2]
        self._table = np.zeros(n_cells + 1, np.uint32)
        _fill_table(self._table, self.times, self._origin, self._scale)
        self._ends = np.r_[interval_starts, np.inf]
        self._stops = np.searchsorted(self.times, self._ends).astype(np.uint32)

    def __len__(self) -> int:
        return len(self.times)

    def runs(self, train: Floats, lags: Floats) -> Runs:
        """For a sorted train, and rising lags."""
        indices, ranks = (
            np.empty(len(train), np.int64),
            np.empty((len(train), len(lags)), np.uint32),
        )
        spikes = train.copy()
        lookup = self.padded, self._table, self._origin, self._scale, self._ends, self._stops
        n = _find_ranks(indices, ranks, spikes, np.array(lags, dtype=float), *lookup)
        return Runs(indices[:n], spikes[:n], ranks[:n])

    def lags_after(self, train: Floats, earliest: float, latest: float) -> Lags:
        """Every lag over `earliest` and up to `latest`."""
        runs = self.runs(train, np.array([earliest, max(latest, earliest)]))
        n = int(runs.ranks[:, 1].sum(dtype=np.int64) - runs.ranks[:, 0].sum(dtype=np.int64))
        found = Lags(np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n))
        _list_lags(*found, *runs, self.times)
        return found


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
    indices: Ints,
    ranks: Array,
    spikes: Floats,
    lags: Floats,
    padded: Floats,
    table: Array,
    origin: float,
    scale: float,
    ends: Floats,
    stops: Array,
) -> int:
    """Unsigned indices spare the check for a negative one, and the two sure steps spare a branch."""
    n_kept = interval = 0
    one, last_cell = np.uint64(1), len(table) - 1.0
    for index in range(len(spikes)):
        spike = spikes[index]
        while ends[interval] <= spike:
            interval += 1
        stop, own = np.uint64(stops[interval]), ranks[n_kept]
        for knot in range(len(lags)):
            time = spike + lags[knot]
            cell = np.uint32(min(max((time - origin) * scale + 1.0, 1.0), last_cell))
            rank = np.uint64(table[cell - one])
            rank += np.uint64(padded[rank] <= time)
            rank += np.uint64(padded[rank] <= time)
            if padded[rank] <= time:
                beyond = np.uint64(table[cell])
                while rank < beyond:
                    middle = (rank + beyond) >> one
                    if padded[middle] <= time:
                        rank = middle + one
                    else:
                        beyond = middle
            own[knot] = min(rank, stop)
        indices[n_kept], spikes[n_kept] = index, spike
        n_kept += own[len(lags) - 1] > own[0]
    return n_kept


@compiled
def _list_lags(
    of_spike: Ints,
    of_time: Ints,
    lags: Floats,
    indices: Ints,
    spikes: Floats,
    ranks: Array,
    times: Floats,
) -> None:
    entry = 0
    for row in range(len(spikes)):
        for index in range(ranks[row, 0], ranks[row, 1]):
            of_spike[entry], of_time[entry] = indices[row], index
            lags[entry] = times[index] - spikes[row]
            entry += 1
