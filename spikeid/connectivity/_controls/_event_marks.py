"""What marks a spike as part of an event: other units' spikes at certain lags, or a known stimulus.

Whatever drives many units at once, be it a stimulus, a burst, an artefact or an unrecorded hub,
puts peaks in their correlograms. Those peaks say at which lags to look.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from spikeid._runtime.compiling import vectorised
from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity.correlograms import Correlograms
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
# The units of a task have about this many pairs.
_PAIRS_IN_TASK = 4096


class Filter(NamedTuple):
    """By lag, the evidence that each partner's spike gives of an event at the unit's own."""

    partners: Ints
    weights: Array


class _Peaks(NamedTuple):
    """A unit's peaks with `others`: the spikes in each, and how many of those come after its own."""

    others: Ints
    in_peaks: Floats
    after: Floats
    filter: Filter


def event_filters(correlograms: Correlograms, n_spikes: Ints, work: Work) -> list[Filter]:
    """Each unit's. It has no partner if it shows no event."""
    units = np.arange(len(n_spikes))
    size = max(_PAIRS_IN_TASK // correlograms.wells.sizes.max(), 1)
    blocks = work.here(
        partial(_of_units, correlograms), (units[at] for at in slices(len(units), size))
    )
    peaks = [own for block in blocks for own in block]
    others, in_peaks = (np.concatenate([own[field] for own in peaks]) for field in (0, 1))
    firsts = np.cumsum([0, *(len(own.others) for own in peaks)])
    shared = csr_array((in_peaks, others, firsts), shape=(len(units), len(units)))
    is_kept = [np.ones(len(own.filter.partners), dtype=bool) for own in peaks]
    for unit, own in enumerate(peaks):
        followers = _own_followers(own, shared, n_spikes[unit])
        # They fire together because of it, which says nothing against its synapses.
        for one in (unit, *followers) if followers.size else ():
            is_kept[one] &= ~np.isin(peaks[one].filter.partners, followers, kind="sort")
    return [
        Filter(own.filter.partners[kept], own.filter.weights[kept])
        for own, kept in zip(peaks, is_kept, strict=True)
    ]


def _of_units(correlograms: Correlograms, units: Ints) -> list[_Peaks]:
    bins, wells = correlograms.bins, correlograms.wells
    members = [wells.members[well] for well in wells.codes[units]]
    pre, post = np.repeat(units, [len(own) for own in members]), np.concatenate(members)
    pre, post = pre[pre != post], post[pre != post]
    sides = correlograms.of_pairs(pre, post)
    at_zero = correlograms.at_zero(pre, post)[:, None] / bins.zero_width
    counts = np.hstack([sides[:, : bins.n_side], at_zero, sides[:, bins.n_side :]], dtype=float)
    seen, heights, clarity = _peaks(counts)
    counts, pre, post = counts[seen], pre[seen], post[seen]
    excess = (counts - np.median(counts, axis=1, keepdims=True)) * (heights > 0)
    in_peaks, after = excess.sum(axis=1), excess[:, bins.n_side + 1 :].sum(axis=1)
    found = []
    for unit in units:
        own = np.flatnonzero(pre == unit)
        best = own[np.argsort(-clarity[own], kind="stable")[:_MOST_PARTNERS]]
        best = best if len(best) >= _FEWEST_PARTNERS else best[:0]
        weights = np.log1p(heights[best] / _SHARE_IN_EVENTS).astype(np.float32)
        found.append(_Peaks(post[own], in_peaks[own], after[own], Filter(post[best], weights)))
    return found


def _own_followers(peaks: _Peaks, shared: csr_array, n_spikes: int) -> Ints:
    """The units that follow this one, if its spikes account for their peaks with each other."""
    follows = peaks.after > _LEADING * peaks.in_peaks.clip(min=1)
    followers, caused = peaks.others[follows], peaks.after[follows]
    by_unit = (caused.sum() ** 2 - caused @ caused) / max(n_spikes, 1)
    is_follower = np.zeros(shared.shape[0], dtype=bool)
    is_follower[followers] = True
    rows = (slice(*shared.indptr[one : one + 2]) for one in followers)
    together = sum(shared.data[row] @ is_follower[shared.indices[row]] for row in rows)
    return followers if by_unit > _OWN_DOING * together else followers[:0]


def in_responses(times: Floats, by_label: list[Trials]) -> Bools:
    """Whether each spike lies in a sharp response of its unit to the events of some label.

    Unlike the shift predictor, this holds however the responses vary from trial to trial.
    """
    marked = np.zeros(len(times), dtype=bool)
    for onsets, _, _ in by_label:
        trials, spikes = spikes_within(onsets, times, *_RESPONSE_EDGES[[0, -1]])
        at = np.searchsorted(_RESPONSE_EDGES[1:-1], times[spikes] - onsets[trials])
        counts = np.bincount(at, minlength=len(_RESPONSE_EDGES) - 1).astype(float)
        for heights in _peaks(counts[None])[1]:
            marked[spikes[heights[at] > _LEAST_RESPONSE]] = True
    return marked


def _peaks(counts: Floats) -> tuple[Ints, Floats, Floats]:
    """The rows that stand above their surround beyond chance, and by how much of it they do.

    Each also gets the z-score of its clearest peak.
    """
    n_bins, edge = counts.shape[1], _RUNS[-1] // 2
    inner = np.arange(edge, n_bins - edge)
    widths = (inner + _SURROUND + 1).clip(max=n_bins) - (inner - _SURROUND).clip(min=0)
    sums, has_peak = np.zeros(n_bins + 2 * _SURROUND + 1), np.empty(len(counts), dtype=bool)
    _find_rows(has_peak, counts, sums, 1 / widths, np.array(_RUNS))
    rows = np.flatnonzero(has_peak)
    sums = np.zeros((len(rows), len(sums)))
    sums[:, _SURROUND + 1 : _SURROUND + 1 + n_bins] = counts[rows]
    sums = sums.cumsum(axis=1)

    def summed(run: int) -> Floats:
        first = _SURROUND + edge - run // 2
        return sums[:, first + run : first + run + len(inner)] - sums[:, first : first + len(inner)]

    level = (summed(2 * _SURROUND + 1) + 1) / widths
    heights, z_scores = np.zeros((2, len(rows), n_bins))
    for run in _RUNS[::-1]:  # The shortest run that has a peak gives its height.
        total, expected = summed(run), run * level
        row, at = np.nonzero(total - expected > _Z_SCORE * np.sqrt(expected) + _Z_SCORE**2 / 4)
        total, expected = total[row, at], expected[row, at]
        heights[row, at + edge] = total / expected - 1
        z_scores[row, at + edge] = 2 * (np.sqrt(total) - np.sqrt(expected))
    return rows, heights, z_scores.max(axis=1)


@vectorised
def _find_rows(has_peak: Bools, counts: Floats, sums: Floats, scales: Floats, runs: Ints) -> None:
    """The same test as `_peaks`, only for whether a row has any. `sums` are padded by the surround."""
    n_bins = counts.shape[1]
    first = _SURROUND + (n_bins - len(scales)) // 2
    lows, highs = sums[first - _SURROUND :], sums[first + _SURROUND + 1 :]
    for row in range(len(counts)):
        total, n_peaks = 0.0, 0
        for at in range(n_bins):
            total += counts[row, at]
            sums[np.uint64(_SURROUND + 1 + at)] = total
        for at in range(_SURROUND + 1 + n_bins, len(sums)):
            sums[at] = total
        for run in runs:
            starts, stops = sums[first - run // 2 :], sums[first + run // 2 + 1 :]
            for at in range(len(scales)):
                expected = run * (highs[at] - lows[at] + 1) * scales[at]
                excess = stops[at] - starts[at] - expected - _Z_SCORE**2 / 4
                n_peaks += excess * abs(excess) > _Z_SCORE**2 * expected
        has_peak[row] = n_peaks > 0
