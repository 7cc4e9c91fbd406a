"""One bursting cell, sorted into two units: the later spikes of a burst are smaller.

Their correlogram is then a part of the cell's autocorrelogram: empty on both sides for the
refractory period, and then a jump and a slow fall. A synapse between units of one electrode starts
sooner, is over sooner, and has only the sorter's dead time beside it.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import xlogy

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._by_pair import by_correlogram
from spikeid.connectivity._competition import beyond_doubt, peak_chances, rival_odds
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen._estimates import peak_lags, pulse_widths
from spikeid.connectivity._sites import compare_sites, distances_um
from spikeid.connectivity.correlograms import Correlograms

# No cell fires twice within the first lag, and few bursts are slower than the second.
_ONSETS = (1.9e-3, 12e-3)
# The counts are compared up to the onset or this lag, with those at the next lags on the other side.
_REFRACTORY = 2.6e-3
_SHOULDER = (3e-3, 15e-3)
# The peak's own foot may reach this far before its rise.
_FOOT = 0.7e-3
# In the refractory period, other cells' spikes leave one of these shares of the shoulder.
_CONTAMINATION = np.array([0.03, 0.15, 0.4])
# Beside a synapse there may be a dead time of one of these lengths, with these chances.
_DEAD_TIMES = 1e-3 * np.array([0, 0.8, 1.3, 1.8])
_DEAD_TIME_CHANCES = np.array([0.4, 0.35, 0.2, 0.05])
# A source that causes most of its target's spikes leaves a hole too, for as long before the peak as
# it is refractory. That hole is not centred on zero.
_SOURCE_REFRACTORY = 1e-3 * np.array([2.5, 3.5])
_SOURCE_REFRACTORY_CHANCES = np.array([0.02, 0.02])
# And its baseline near zero is one of these multiples of the shoulder.
_LEVELS = np.array([0.7, 1.0, 1.5])
# In this share of pairs the shoulder is a synapse the other way, and the baseline that of far lags.
_RETURNED = 0.05
# A peak that lasts this long on average is five times as likely from a burst, and a briefer one
# from a synapse.
_SLOW = 1.5e-3
_SHAPE_RATIO = 5.0
# No burst is as regular as a pulse of this τ. Beside a hole of so many nats, it is only a burst's edge.
_NEEDLE = 0.4e-3
_PLAIN_HOLE = 5.0
# Either unit may get a burst's first spike. So on one electrode, a peak on the other side, within this
# of the same lag, is so many times as likely from one cell.
_SAME_LAG = 0.7e-3
_TWIN_RATIO = 30.0
# Where they may share an electrode, a peak that holds this share of the target's spikes is so many
# times as likely to be a cell's later spikes.
_MOSTLY = 0.3
_MOSTLY_RATIO = 50.0
# Where some spikes went to both units, they fill zero lag, and the rest of the hole looks like
# inhibition. Between these lags it is as deep as the units' own, within this share of the usual count.
_TROUGH_LAGS = (1.2e-3, 2.6e-3, 4.6e-3, 8.2e-3)
_AS_DEEP = 0.2
# An electrode hears a cell from this far, in µm.
_NEAR_UM = 75.0
# The likelihood ratios of units whose sites are unknown, and of those on different channels, which
# may be neighbours.
_UNKNOWN_SITE = 0.2
_OTHER_CHANNEL = 0.02
_STARTING_ODDS = 0.5


def log_odds(screened: Controlled, flags: Flags) -> Floats:
    counted, pairs = screened.counted, screened.favour_synapse
    records = screened.records[pairs]
    rise = records["delay"] + records["order"] * records["tau"] / 2
    sites = _site_ratios(counted, pairs)
    applies = (records["weight"] > 0) & (rise > _ONSETS[0]) & (rise < _ONSETS[1]) & (sites > 0)
    pairs, records, sites, rise = pairs[applies], records[applies], sites[applies], rise[applies]
    by_hole = by_correlogram(partial(_hole_ratios, counted, counted.correlograms), pairs, rise)
    if screened.quiet is not None:  # On one electrode an artefact may fill the hole, but not then.
        in_quiet = by_correlogram(partial(_hole_ratios, counted, screened.quiet), pairs, rise)
        by_hole = np.where(sites == 1, np.maximum(by_hole, in_quiet), by_hole)
    is_slow = pulse_widths(records) > _SLOW
    has_twin = (sites == 1) & _has_twin(screened, pairs)
    applies = (
        is_slow | has_twin | (sites == 1) & ((records["tau"] > _NEEDLE) | (by_hole > _PLAIN_HOLE))
    )
    pairs, records, sites, by_hole = (each[applies] for each in (pairs, records, sites, by_hole))
    ratios = by_hole + np.where(is_slow[applies], 1, -1) * np.log(_SHAPE_RATIO) + np.log(sites)
    ratios += np.log(_TWIN_RATIO) * has_twin[applies]
    is_mostly = records["excess"] > _MOSTLY * counted.recording.spike_counts[counted.post[pairs]]
    # The main input of a quiet cell gives as many, so without sites it takes a hole as well.
    may_share = (sites == 1) | (sites == _UNKNOWN_SITE) & (by_hole > 0)
    ratios += np.log(_MOSTLY_RATIO) * (is_mostly & may_share)
    found = np.full(len(counted.pre), -np.inf)
    found[pairs] = rival_odds(ratios, peak_chances(records) * sites, _STARTING_ODDS)
    troughs = screened.favour_synapse[screened.records["weight"][screened.favour_synapse] < 0]
    troughs = troughs[_site_ratios(counted, troughs) > _OTHER_CHANNEL]
    found[troughs] = beyond_doubt(by_correlogram(partial(_is_refractory, counted), troughs))
    # One cell is one cell in both directions.
    split = np.flatnonzero(found > 0)
    np.maximum.at(found, counted.reverse(split), found[split])
    return found


def _is_refractory(counted: Counted, pairs: Ints) -> Bools:
    """Whether each pair's troughs, on both sides, are those of its units' autocorrelograms."""
    correlograms, pre, post = counted.correlograms, counted.pre[pairs], counted.post[pairs]
    lags = correlograms.bins.centres
    spans = np.array([(lags > start) & (lags <= stop) for start, stop in pairwise(_TROUGH_LAGS)]).T

    def depths(*ends: Ints) -> Floats:
        counts = correlograms.of_pairs(*ends)
        usual = counts[:, np.abs(lags) > _SHOULDER[1]].mean(axis=1, keepdims=True).clip(min=1e-9)
        return (1 - counts @ spans / spans.sum(axis=0).clip(min=1) / usual).clip(min=0)

    of_one_cell = np.sqrt(depths(pre, pre) * depths(post, post))
    sides = np.array([depths(pre, post), depths(post, pre)])
    is_deep = sides[:, :, 0].min(axis=0) > _AS_DEEP
    return is_deep & (np.abs(sides - of_one_cell).max(axis=(0, 2)) < _AS_DEEP)


def _has_twin(screened: Controlled, pairs: Ints) -> Bools:
    own, reverse = screened.records[pairs], screened.records[screened.counted.reverse(pairs)]
    is_peak = (peak_chances(reverse) > 0.5) & (reverse["weight"] > 0)
    return is_peak & (np.abs(peak_lags(own) - peak_lags(reverse)) < _SAME_LAG)


def _site_ratios(counted: Counted, pairs: Ints) -> Floats:
    recording, ends = counted.recording, (counted.pre[pairs], counted.post[pairs])
    same, different = compare_sites(recording, "channel", *ends)
    distances = distances_um(recording, *ends)
    is_far = distances > _NEAR_UM
    for column in ("shank", "probe"):
        is_far |= compare_sites(recording, column, *ends)[1]
    return np.select(
        [is_far, same | (distances <= _NEAR_UM), different], [0, 1, _OTHER_CHANNEL], _UNKNOWN_SITE
    )


def _hole_ratios(
    counted: Counted, correlograms: Correlograms, pairs: Ints, onsets: Floats
) -> Floats:
    """The log likelihood ratio of the counts near zero lag: one cell's, against two cells'."""
    lags = counted.correlograms.bins.centres
    counts = correlograms.of_pairs(counted.pre[pairs], counted.post[pairs])
    shoulder = (-lags > _SHOULDER[0]) & (-lags < _SHOULDER[1])
    level = (counts[:, shoulder].sum(axis=1) + 0.5) / shoulder.sum()
    far = (counts[:, np.abs(lags) > _SHOULDER[1]].mean(axis=1) + 0.5 / shoulder.sum()) / level
    is_near = np.abs(lags) < _REFRACTORY
    lags, counts = lags[is_near], counts[:, is_near]
    blur = np.maximum(*(counted.clocks[end[pairs]] for end in (counted.pre, counted.post)))
    is_judged = np.abs(lags) < (np.minimum(onsets, _REFRACTORY) - blur / 2)[:, None]
    is_judged &= lags < (onsets - _FOOT - blur)[:, None]

    def log_likelihood(shares: Array | float) -> Floats:
        means = level[:, None] * shares
        return ((xlogy(counts, means) - means) * is_judged).sum(axis=1)

    def averaged(shares: Floats, holes: list[Bools], chances: Floats) -> Floats:
        each = [
            log_likelihood(np.where(hole, _CONTAMINATION[0], share)) + np.log(chance / len(shares))
            for share in shares
            for hole, chance in zip(holes, chances, strict=True)
        ]
        return np.logaddexp.reduce(each, axis=0)

    dead = [np.abs(lags) < length for length in _DEAD_TIMES]
    before_peak = [lags > onsets[:, None] - length for length in _SOURCE_REFRACTORY]
    chances = np.r_[_DEAD_TIME_CHANCES, _SOURCE_REFRACTORY_CHANCES]
    one_cell = averaged(_CONTAMINATION, dead, _DEAD_TIME_CHANCES)
    returned = np.log(_RETURNED) + averaged(far[None, :, None], dead, _DEAD_TIME_CHANCES)
    return one_cell - np.logaddexp(averaged(_LEVELS, dead + before_peak, chances), returned)
