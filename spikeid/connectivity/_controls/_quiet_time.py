"""The correlograms of the spikes that lie outside population events.

A spike lies in an event if the other units fired at the lags where they peak with its own, or if it
answers a known stimulus. Each pair is left out of its own judgement, or the choice of spikes would
make a trough.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._controls._event_marks import Filter, event_filters
from spikeid.connectivity._count import Counted
from spikeid.connectivity._packed_counts import PackedCounts
from spikeid.connectivity._tiles import Trains, count_correlograms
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


def quiet_correlograms(counted: Counted, responses: list[Bools], work: Work) -> Correlograms | None:
    """`responses` marks each unit's spikes that answer a stimulus. None if there is no event at all.

    Most pairs have no say in each other's events, and are counted together from the quiet spikes.
    """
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
    kept = [bits[unit][-1] if unit in bits else None for unit in range(len(filters))]
    quiet = count_correlograms(
        replace(trains, kept=kept), counted.wells, work, "Counting quiet time"
    )

    def without(unit: int, partner: int) -> tuple[int, Array | None]:
        (slots,) = np.nonzero(filters[unit].partners == partner)
        return unit, bits[unit][slots[0]] if slots.size else kept[unit]

    def arguments(pairs: Ints) -> tuple[list[tuple[tuple[int, Array | None], ...]]]:
        return ([(without(one, other), without(other, one)) for one, other in pairs.tolist()],)

    ends = np.array([(unit, other) for unit in marked for other in filters[unit].partners], int)
    ends = np.unique(np.sort(ends.reshape(-1, 2), axis=1), axis=0)
    blocks = [ends[own] for own in slices(len(ends), _PAIRS_IN_TASK)]
    tasks = {index: partial(arguments, block) for index, block in enumerate(blocks)}
    for index, counts in replace(work, verbose=0).each(_count_partners, trains, tasks, ""):
        quiet.forward.set(counted.wells.rows(blocks[index], blocks[index][:, ::-1]).ravel(), counts)
    return quiet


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


def _count_partners(
    trains: Trains, pairs: list[tuple[tuple[int, Array | None], ...]]
) -> PackedCounts:
    """Each pair's two directions, from the spikes that are quiet by the other units alone."""
    n_side, rows = trains.bins.n_side, []
    for pair in pairs:
        one, other = (trains.kept_by(*end) for end in pair)
        counts = count_with_zero(one, other, trains.intervals, trains.bins)
        rows += [counts[n_side:], np.r_[0, counts[n_side - 1 :: -1]]]
    return PackedCounts.of(np.array(rows))
