"""The correlograms of the spikes that lie outside population events.

A spike lies in an event if the other units fired at the lags where they peak with its own, or if it
answers a known stimulus. Each pair is left out of its own judgement, or the choice of spikes would
make a trough.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._controls._event_marks import Filters, event_filters
from spikeid.connectivity._count import Counted
from spikeid.connectivity.correlograms import Correlograms, LagBins, WellSpikes

# Spikes are also scored as if they came this much later, which shows the scores of chance.
_SHIFT = 0.045
# This share of the spikes is taken for events by chance, and this share at least is kept.
_LOST_BY_CHANCE = 0.2
_LEAST_KEPT = 0.25
# So many spikes fix a unit's threshold well enough.
_SPIKES_FOR_THRESHOLD = 2000


class _Spikes(NamedTuple):
    """All spikes in order of time, each with its interval and the index of its unit's last and next."""

    times: Floats
    units: Ints
    interval: Ints
    previous: Ints
    following: Ints


def quiet_correlograms(
    counted: Counted, responses: list[Bools], n_jobs: int | None = None
) -> Correlograms | None:
    """`responses` marks each unit's spikes that answer a stimulus. None if there is no event at all."""
    correlograms, n_spikes = counted.correlograms, counted.spread.spike_counts
    bins, members = correlograms.bins, correlograms.wells.members
    with_events = {}
    for well, own in enumerate(members):
        filters = event_filters(correlograms.of_well(well), bins, n_spikes[own])
        if (filters.slots >= 0).any() or any(responses[unit].any() for unit in own):
            with_events[well] = filters
    if not with_events:
        return None
    quiet = replace(correlograms, forward=correlograms.forward.copy())
    for well, filters in with_events.items():
        spikes = WellSpikes.of(counted.spread, members[well])
        marked = [responses[unit] for unit in members[well]]
        _quieten(quiet.of_well(well), spikes, filters, marked, bins, n_jobs)
    quiet.forward.flags.writeable = False
    return quiet


def _quieten(
    forward: Array,
    stream: WellSpikes,
    filters: Filters,
    responses: list[Bools],
    bins: LagBins,
    n_jobs: int | None,
) -> None:
    """Take one well's events out of its counts, in place."""
    by_unit = stream.by_unit
    previous, following = np.full((2, len(stream.times)), -1)
    for own in by_unit:
        previous[own[1:]], following[own[:-1]] = own[:-1], own[1:]
    spikes = _Spikes(stream.times, stream.units, stream.interval, previous, following)
    fixed = spikes, filters.slots, filters.weights, bins.first_edge, bins.width
    margins = np.full(len(stream.times), -1.0)

    def mark(unit: int) -> None:
        """A spike's margin is by how much its evidence for an event passes the unit's threshold."""
        own = by_unit[unit]
        if (filters.slots[unit] >= 0).any():
            times = stream.times[own]
            scores = _scores(times, unit, *fixed)
            by_chance = _scores(
                times[:: len(own) // _SPIKES_FOR_THRESHOLD + 1] + _SHIFT, unit, *fixed
            )
            threshold = max(
                np.quantile(by_chance, 1 - _LOST_BY_CHANCE), np.quantile(scores, _LEAST_KEPT)
            )
            margins[own] = scores - threshold - 1e-6
        margins[own[responses[unit]]] = np.inf

    def remove(unit: int) -> None:
        _remove_events(by_unit[unit], forward[unit], margins, *fixed)

    for step in (mark, remove):
        Parallel(n_jobs, require="sharedmem")(delayed(step)(unit) for unit in range(len(by_unit)))


@compiled
def _bin_of(lag: float, first_edge: float, width: float) -> int:
    """Counted from the zero bin, with the lag's sign."""
    away = int((abs(lag) - first_edge + width) / width)
    return away if lag > 0 else -away


@compiled
def _scores(
    own: Floats,
    unit: int,
    spikes: _Spikes,
    slots: Array,
    weights: Array,
    first_edge: float,
    width: float,
) -> Floats:
    n_side = weights.shape[2] // 2
    times, units = spikes.times, spikes.units
    reach = first_edge + n_side * width
    scores = np.zeros(len(own))
    for spike, time in enumerate(own):
        for other in range(np.searchsorted(times, time - reach), len(times)):
            if times[other] > time + reach:
                break
            slot = slots[unit, units[other]]
            if slot >= 0:
                at = _bin_of(times[other] - time, first_edge, width)
                if abs(at) <= n_side:
                    scores[spike] += weights[unit, slot, n_side + at]
    return scores


@compiled
def _remove_events(
    own: Ints,
    counts: Array,
    margins: Floats,
    spikes: _Spikes,
    slots: Array,
    weights: Array,
    first_edge: float,
    width: float,
) -> None:
    """Take out the coincidences of which either spike lies in an event, by the other units alone."""
    times, units, interval, previous, following = spikes
    n_side, origin = weights.shape[2] // 2, first_edge - width

    def evidence(spike: int, other: int, links: Ints, slot: int) -> float:
        """What one unit's spikes add to this spike's score, from `other` on along the `links`."""
        total = 0.0
        while other >= 0:
            at = _bin_of(times[other] - times[spike], first_edge, width)
            if abs(at) > n_side:
                break
            total += weights[units[spike], slot, n_side + at]
            other = links[other]
        return total

    for leader in own:
        for follower in range(leader + 1, len(times)):
            position = (times[follower] - times[leader] - origin) / width
            if position >= n_side + 1 or interval[follower] != interval[leader]:
                break
            for spike, partner in ((leader, follower), (follower, leader)):
                left = margins[spike]
                if left <= 0:
                    continue
                slot = slots[units[spike], units[partner]]
                if slot >= 0:
                    left -= evidence(spike, partner, previous, slot)
                    left -= evidence(spike, following[partner], following, slot)
                if left > 0:
                    counts[units[follower], int(position)] -= 1
                    break
