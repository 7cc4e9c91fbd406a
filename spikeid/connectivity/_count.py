"""The first stage: the cross-correlogram of every ordered pair."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np

from spikeid._runtime.memory import check_memory
from spikeid._runtime.typing import Bools, Floats, Ints, UnitId
from spikeid._runtime.work import Work
from spikeid.connectivity._by_pair import by_pair
from spikeid.connectivity._clocks import spread_over_ticks, unit_clocks
from spikeid.connectivity._frozen import Frozen
from spikeid.connectivity._tiles import Trains, count_correlograms
from spikeid.connectivity.correlograms import Correlograms, LagBins
from spikeid.connectivity.wells import Wells
from spikeid.data import Recording
from spikeid.data.presence import time_present

# Peak memory of the whole method, as measured by ``benchmarks/scale.py``.
_BYTES_FOR_PAIR = 300
_BYTES_FOR_SPIKE = 16


@dataclass(frozen=True)
class Counted(Frozen):
    """`pre` and `post` list the ordered pairs within wells. Every later array by pair follows them.

    `totals` are each pair's coincidences at all lags but zero. `clocks` are the steps of the units'
    own clocks, and `spread` is the recording as it was counted, with any combs smoothed out.
    `present` has the time of the units that come and go. `max_delay` is the latest onset of a
    synapse, if the user knows it.
    """

    recording: Recording
    spread: Recording
    clocks: Floats
    correlograms: Correlograms
    pre: Ints
    post: Ints
    totals: Ints
    present: Mapping[UnitId, Floats]
    max_delay: float | None

    @property
    def wells(self) -> Wells:
        return self.correlograms.wells

    def pairs_of(self, pre: Ints | int, post: Ints | int) -> Ints:
        """Where these pairs stand among all."""
        return self.wells.pairs_of(pre, post)

    def reverse(self, pairs: Ints | slice = slice(None)) -> Ints:
        """Where these pairs' other directions stand."""
        pre, post = self.pre[pairs], self.post[pairs]
        return by_pair(lambda own: self.pairs_of(post[own], pre[own]), len(pre))

    def among(self, units: Ints) -> Bools:
        """Whether both ends of each pair are among these units."""
        is_among = np.isin(np.arange(len(self.recording)), units)
        return is_among[self.pre] & is_among[self.post]


def count(recording: Recording, work: Work, max_delay: float | None = None) -> Counted:
    n_units, wells = len(recording), Wells.of(recording)
    check_memory(
        _BYTES_FOR_PAIR * int(wells.first_rows[-1]) + _BYTES_FOR_SPIKE * recording.n_spikes,
        f"Fitting {n_units:,} units with {recording.n_spikes:,} spikes",
        "Choose fewer units or a shorter time, with --units, --quality good or --stop.",
    )
    bins = LagBins.on_clock(recording.resolution)
    clocks = unit_clocks(recording)
    spread = spread_over_ticks(recording, clocks, bins.width)
    correlograms = count_correlograms(Trains.of(spread, bins), wells, work, "Counting correlograms")
    pre, post = wells.pairs()
    totals, present = _totals(correlograms, pre, post), MappingProxyType(time_present(recording))
    return Counted(recording, spread, clocks, correlograms, pre, post, totals, present, max_delay)


def with_correlograms(counted: Counted, correlograms: Correlograms, chosen: Bools) -> Counted:
    """Only the `chosen` pairs get their totals."""
    pre, post, totals = counted.pre[chosen], counted.post[chosen], np.zeros_like(counted.totals)
    correlograms.prepare(pre, post)
    totals[chosen] = _totals(correlograms, pre, post)
    return replace(counted, correlograms=correlograms, totals=totals)


def _totals(correlograms: Correlograms, pre: Ints, post: Ints) -> Ints:
    return by_pair(
        lambda own: correlograms.summed(pre[own], post[own], 1).sum(0, np.int32), len(pre)
    )
