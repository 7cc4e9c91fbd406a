"""The correlograms of the spikes that lie outside population events.

Whatever drives many units at once, be it a stimulus, a burst, an artefact or an unrecorded hub,
puts peaks in their correlograms. Those peaks say at which lags to look: a spike lies in an event if
the other units fired at the lags where they peak with its own. Each pair is left out of its own
judgement, or the choice of spikes would make a trough.
"""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._count import Counted
from spikeid.connectivity.correlograms import Correlograms
from spikeid.data.intervals import interval_of
from spikeid.data.stream import SpikeStream

# A unit's events are read from this many others, those with the clearest peaks.
_MOST_PARTNERS = 48
# With fewer, there is no population to ask.
_FEWEST_PARTNERS = 3
# Peaks are looked for in runs of this many bins,
_RUNS = (1, 3, 7)
# against the mean of this many on either side. What is wider, the screen's baselines take.
_SURROUND = 30
# Among a pair's runs, chance reaches this z-score once in a hundred pairs.
_Z_SCORE = 4.0
# An event holds about this share of a unit's spikes, so in it a peak is that much taller.
_SHARE_IN_EVENTS = 0.25
# Spikes are also scored as if they came this much later, which shows the scores of chance.
_SHIFT = 0.045
# This share of the spikes is taken for events by chance, and this share at least is kept.
_LOST_BY_CHANCE = 0.2
_LEAST_KEPT = 0.25
# So many spikes fix a unit's threshold well enough.
_SPIKES_FOR_THRESHOLD = 2000


@dataclass(frozen=True)
class _Filters:
    """``weights[i, slots[i, k]]`` is, by lag, the evidence that k's spike gives of an event at i's."""

    slots: Array
    weights: Array


def quiet_correlograms(counted: Counted) -> Correlograms | None:
    """None if no unit has peaks with enough others."""
    correlograms, recording = counted.correlograms, counted.spread
    bins = correlograms.bins
    filters = _filters(correlograms)
    if not (filters.slots >= 0).any():
        return None
    stream = SpikeStream.of(recording)
    fixed = stream.times, stream.units, filters.slots, filters.weights, bins.first_edge, bins.width
    order = np.argsort(stream.units, kind="stable")
    margins = np.full(len(order), -1.0)
    previous, following = np.full((2, len(order)), -1)
    for unit, own in enumerate(np.split(order, np.cumsum(recording.spike_counts))[:-1]):
        previous[own[1:]], following[own[:-1]] = own[:-1], own[1:]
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
    forward = correlograms.forward.copy()
    interval = interval_of(stream.times, recording.intervals)
    _remove_events(forward, margins, previous, following, interval, *fixed)
    forward.flags.writeable = False
    return Correlograms(bins, forward)


def _filters(correlograms: Correlograms) -> _Filters:
    bins, forward = correlograms.bins, correlograms.forward
    n_units = len(forward)
    slots = np.full((n_units, n_units), -1, np.int8)
    weights = np.zeros((n_units, min(_MOST_PARTNERS, n_units), 2 * bins.n_side + 1), np.float32)
    for unit in range(n_units):
        at_zero = (forward[unit, :, 0] + forward[:, unit, 0]) * bins.width / (2 * bins.first_edge)
        counts = np.c_[forward[:, unit, :0:-1], at_zero, forward[unit, :, 1:]]
        counts[unit] = 0
        heights, clarity = _peaks(counts)
        partners = np.argsort(-clarity, kind="stable")[
            : min(np.count_nonzero(clarity), _MOST_PARTNERS)
        ]
        if len(partners) >= _FEWEST_PARTNERS:
            slots[unit, partners] = np.arange(len(partners))
            weights[unit, : len(partners)] = np.log1p(heights[partners] / _SHARE_IN_EVENTS)
    return _Filters(slots, weights)


@compiled
def _peaks(counts: Floats) -> tuple[Floats, Floats]:
    """By how much of their surround the counts stand above it, where that is beyond chance.

    Each row also gets the z-score of its clearest peak, or 0.
    """
    n_bins = counts.shape[1]
    heights, clarity = np.zeros(counts.shape), np.zeros(len(counts))
    sums = np.zeros(n_bins + 1)
    for row in range(len(counts)):
        for at in range(n_bins):
            sums[at + 1] = sums[at] + counts[row, at]
        for at in range(_RUNS[-1] // 2, n_bins - _RUNS[-1] // 2):
            low, high = max(at - _SURROUND, 0), min(at + _SURROUND + 1, n_bins)
            level = (sums[high] - sums[low] + 1) / (high - low)
            for run in _RUNS:
                total, expected = sums[at + run // 2 + 1] - sums[at - run // 2], run * level
                if total - expected > _Z_SCORE * np.sqrt(expected) + _Z_SCORE**2 / 4:
                    clarity[row] = max(clarity[row], 2 * (np.sqrt(total) - np.sqrt(expected)))
                    heights[row, at] = total / expected - 1
                    break
    return heights, clarity


@compiled
def _bin_of(lag: float, first_edge: float, width: float) -> int:
    """Counted from the zero bin, with the lag's sign."""
    away = int((abs(lag) - first_edge + width) / width)
    return away if lag > 0 else -away


@compiled
def _scores(
    own: Floats,
    unit: int,
    times: Floats,
    units: Ints,
    slots: Array,
    weights: Array,
    first_edge: float,
    width: float,
) -> Floats:
    n_side = weights.shape[2] // 2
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
    forward: Array,
    margins: Floats,
    previous: Ints,
    following: Ints,
    interval: Ints,
    times: Floats,
    units: Ints,
    slots: Array,
    weights: Array,
    first_edge: float,
    width: float,
) -> None:
    """Take out the coincidences of which either spike lies in an event, by the other units alone."""
    n_side = weights.shape[2] // 2

    def is_in_event(spike: int, partner: int) -> bool:
        left, unit = margins[spike], units[spike]
        slot = slots[unit, units[partner]]
        if left <= 0 or slot < 0:
            return bool(left > 0)
        for links, other in ((previous, partner), (following, following[partner])):
            while other >= 0:
                at = _bin_of(times[other] - times[spike], first_edge, width)
                if abs(at) > n_side:
                    break
                left -= weights[unit, slot, n_side + at]
                other = links[other]
        return bool(left > 0)

    origin = first_edge - width
    for leader in range(len(times)):
        for follower in range(leader + 1, len(times)):
            position = (times[follower] - times[leader] - origin) / width
            if position >= n_side + 1 or interval[follower] != interval[leader]:
                break
            if is_in_event(leader, follower) or is_in_event(follower, leader):
                forward[units[leader], units[follower], int(position)] -= 1
