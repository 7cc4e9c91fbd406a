"""Units that fire together have a peak on zero lag. Cut by dead time, or ringing, it looks like two.

Either half then has a twin on the other side. Two units that excite each other have twins too, but
between those the counts return to their usual level.
"""

from functools import partial

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._by_pair import by_correlogram
from spikeid.connectivity._competition import log_normal, peak_chances, rival_odds
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen._estimates import peak_lags, pulse_shapes, pulse_widths
from spikeid.connectivity.correlograms import poisson_z_score

# Synchrony and its ringing peak within this lag.
_LATEST_PEAK = 4e-3
# The usual level is read just past the peak, so that a broad hump beneath a synapse is no twin. That
# is this long after its top at least, from the next lag at most, and for the last.
_PAST_PEAK = 1.5e-3
_LATEST_FLANK = 5e-3
_FLANK = 3e-3
# The twin's height as a share of the peak's, by mean and spread: under synchrony, beside a synapse
# that may stand on a hump, and for the share of synapses that are returned at the same lag.
_OF_SYNCHRONY = (0.85, 0.3)
_OF_SYNAPSE = (0.05, 0.22)
_OF_RETURNED = (1.0, 0.7)
_RETURNED = 0.1
_OF_LOWER_HALF = (1.6, 0.5)
_LOWER_HALF = 0.2
# At zero lag, units in synchrony have a dead time's hole, with one of these shares of the usual
# count, or stand higher by one of these shares of the peak. So do this share of other pairs, and
# the rest stand little higher than usual.
_LEFT_IN_HOLE = np.linspace(0, 0.6, 4)
_RAISED_BY_SYNCHRONY = np.linspace(0.5, 2, 4)
_DISTURBED = 0.35
_RAISED_OTHERWISE = np.linspace(0, 0.3, 3)
# Synchrony seldom raises the counts to this many times their level, as synapses in a sparse
# network do. Such a peak is this many times less likely to be synchrony.
_TALL = 6
_TALL_RATIO = 8
# The steps above blur a count by this share.
_BLUR = 0.08
_STARTING_ODDS = 0.1


def log_odds(screened: Controlled, flags: Flags) -> Floats:
    counted, pairs = screened.counted, screened.favour_synapse
    records = screened.records[pairs]
    applies = (records["weight"] > 0) & (peak_lags(records) < _LATEST_PEAK)
    # A twin that the controls have explained is no sign of synchrony.
    is_explained = (screened.event_log_odds > 0) | screened.is_locked
    applies &= ~is_explained[counted.reverse(pairs)]
    pairs, weights = pairs[applies], peak_chances(records[applies])
    ratios = by_correlogram(partial(_log_ratios, screened), pairs)
    found = np.full(len(counted.pre), -np.inf)
    found[pairs] = rival_odds(ratios, weights * flags.shows_excitation[pairs], _STARTING_ODDS)
    return found


def _log_ratios(screened: Controlled, pairs: Ints) -> Floats:
    """The log likelihood ratio of synchrony against a synapse."""
    counted, records = screened.counted, screened.records[pairs]
    bins, lags = counted.correlograms.bins, counted.correlograms.bins.centres
    counts = counted.correlograms.of_pairs(counted.pre[pairs], counted.post[pairs])
    ends = records["delay"] + 2 * pulse_widths(records)
    begin = np.maximum(ends, peak_lags(records) + _PAST_PEAK).clip(max=_LATEST_FLANK)[:, None]
    flank = (lags > begin) & (lags < begin + _FLANK)
    n_flank = flank.sum(axis=1)
    level = (
        np.minimum(*((side * flank).sum(axis=1) for side in (counts, counts[:, ::-1]))) / n_flank
    )
    shapes = pulse_shapes(bins, records)
    shapes = shapes**2 * (lags < begin)
    shapes /= shapes.sum(axis=1, keepdims=True)
    own, twin = ((shapes * side).sum(axis=1) for side in (counts, counts[:, ::-1]))
    height = np.maximum(own - level, 1e-6)
    variance = ((shapes**2).sum(axis=1) * (twin + 1) + level / n_flank) / height**2
    at_zero = counted.correlograms.at_zero(counted.pre[pairs], counted.post[pairs])
    at_zero = at_zero / bins.zero_width

    def of_twin(mean: float, spread: float) -> Floats:
        return log_normal((twin - level) / height, mean, variance + spread**2)

    def of_gap(count: Floats, means: Floats) -> Floats:
        each = log_normal(poisson_z_score(count, means), 0, 1 + _BLUR**2 * means)
        return np.logaddexp.reduce(each, axis=0) - np.log(len(means))

    # The peaks' own tails raise the level, so a hole must also lie under that of far lags.
    floor = np.minimum(level, np.median(counts, axis=1).clip(min=counts.mean(axis=1) / 2))
    holes = np.outer(_LEFT_IN_HOLE, floor)
    in_synchrony = np.r_[holes, level + np.outer(_RAISED_BY_SYNCHRONY, height)]
    otherwise = np.r_[[floor, (floor + level) / 2], level + np.outer(_RAISED_OTHERWISE, height)]
    disturbed, usual = of_gap(at_zero, in_synchrony), of_gap(at_zero, otherwise)
    # The first bin tells as much, if the peak has not begun in it.
    first, is_gap = counts[:, bins.n_side], records["delay"] > lags[bins.n_side] + bins.width / 2
    disturbed += is_gap * of_gap(first, in_synchrony)
    usual += is_gap * of_gap(first, otherwise)
    synapse = np.logaddexp(of_twin(*_OF_SYNAPSE), np.log(_RETURNED) + of_twin(*_OF_RETURNED))
    synapse += np.logaddexp(np.log(_DISTURBED) + disturbed, np.log1p(-_DISTURBED) + usual)
    # The lower of two unequal halves has a twin that is the taller.
    synchrony = np.logaddexp(
        of_twin(*_OF_SYNCHRONY), np.log(_LOWER_HALF) + of_twin(*_OF_LOWER_HALF)
    )
    synchrony += disturbed - np.log(_TALL_RATIO) * (own > _TALL * level)
    return synchrony - synapse
