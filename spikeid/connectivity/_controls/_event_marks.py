"""What marks a spike as part of an event: other units' spikes at certain lags, or a known stimulus.

Whatever drives many units at once, be it a stimulus, a burst, an artefact or an unrecorded hub,
puts peaks in their correlograms. Those peaks say at which lags to look.
"""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity.correlograms import LagBins
from spikeid.data.lags import spikes_within
from spikeid.data.trials import Trials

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
# A unit is itself the cause of its followers' synchrony if it accounts for this share of it, and
# this share of its peaks' spikes come after its own. A unit that only answers an event first
# accounts for the share of the events that it answers, times the share of its spikes that they hold.
_OWN_DOING = 0.7
_LEADING = 0.8
# Sharp responses to known events are looked for in these bins of trial time, and raise the rate by
# at least this share.
_RESPONSE_EDGES = np.arange(-0.1, 1.1, 2.5e-3)
_LEAST_RESPONSE = 0.5


@dataclass(frozen=True)
class Filters:
    """``weights[i, slots[i, k]]`` is, by lag, the evidence that k's spike gives of an event at i's."""

    slots: Array
    weights: Array


def event_filters(forward: Array, bins: LagBins, n_spikes: Ints) -> Filters:
    """From one well's counts, by (source, target, bin)."""
    n_units = len(n_spikes)
    slots = np.full((n_units, n_units), -1, np.int8)
    weights = np.zeros((n_units, min(_MOST_PARTNERS, n_units), 2 * bins.n_side + 1), np.float32)
    in_peaks, after = np.zeros((2, n_units, n_units), np.float32)
    for unit in range(n_units):
        at_zero = (forward[unit, :, 0] + forward[:, unit, 0]) / bins.zero_width
        counts = np.c_[forward[:, unit, :0:-1], at_zero, forward[unit, :, 1:]]
        counts[unit] = 0
        heights, clarity = _peaks(counts)
        seen = np.flatnonzero(clarity)
        excess = (counts[seen] - np.median(counts[seen], axis=1, keepdims=True)) * (
            heights[seen] > 0
        )
        in_peaks[unit, seen] = excess.sum(axis=1)
        after[unit, seen] = excess[:, bins.n_side + 1 :].sum(axis=1)
        partners = seen[np.argsort(-clarity[seen], kind="stable")[:_MOST_PARTNERS]]
        if len(partners) >= _FEWEST_PARTNERS:
            slots[unit, partners] = np.arange(len(partners))
            weights[unit, : len(partners)] = np.log1p(heights[partners] / _SHARE_IN_EVENTS)
    for unit in range(n_units):
        followers = _own_followers(unit, in_peaks, after, n_spikes[unit])
        # They fire together because of it, which says nothing against its synapses.
        slots[np.ix_(np.r_[unit, followers], followers)] = -1
    return Filters(slots, weights)


def _own_followers(unit: int, in_peaks: Array, after: Array, n_spikes: int) -> Ints:
    """The units that follow this one, if its spikes account for their peaks with each other."""
    followers = np.flatnonzero(after[unit] > _LEADING * in_peaks[unit].clip(min=1))
    caused = after[unit, followers].astype(float)
    by_unit = (caused.sum() ** 2 - caused @ caused) / max(n_spikes, 1)
    is_cause = by_unit > _OWN_DOING * in_peaks[np.ix_(followers, followers)].sum()
    return followers if is_cause else followers[:0]


def in_responses(times: Floats, by_label: list[Trials]) -> Bools:
    """Whether each spike lies in a sharp response of its unit to the events of some label.

    Unlike the shift predictor, this holds however the responses vary from trial to trial.
    """
    marked = np.zeros(len(times), dtype=bool)
    for onsets, _, _ in by_label:
        trials, spikes = spikes_within(onsets, times, *_RESPONSE_EDGES[[0, -1]])
        at = np.searchsorted(_RESPONSE_EDGES[1:-1], times[spikes] - onsets[trials])
        counts = np.bincount(at, minlength=len(_RESPONSE_EDGES) - 1).astype(float)
        marked[spikes[_peaks(counts[None])[0][0, at] > _LEAST_RESPONSE]] = True
    return marked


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
