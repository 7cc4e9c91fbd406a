"""A peak with an edge that is steeper than any baseline leaves a trough beside it, and a trough a peak.

A synapse's effect ends, and the counts then come back. Beside an edge they are back already.
"""

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._competition import log_normal, peak_chances, rival_odds
from spikeid.connectivity._contrasts import heights
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._estimates import peak_lags, pulse_shapes, pulse_widths

# The counts at the bottom are compared with those of twice as long after it, for these lengths.
_LENGTHS = (1.5e-3, 3e-3, 6e-3, 10e-3)
# There is a peak to fall from if the counts for so long before the trough pass those of these
# later lags, by so many standard errors.
_BEFORE = 5e-3
_LATER = (10e-3, 25e-3)
_FALL = 3.0
# The z-score of the steepest rise, by mean and spread: after an edge, and after inhibition.
_OF_EDGE = (0.0, 1.0)
_OF_SYNAPSE = (2.5, 2.0)
# With this z-score, a trough is plainly inhibition.
_PLAIN_RISE = 3.0
# Beside a reverse synapse, the usual level is that beyond this lag, or of at least so long after the pulse.
_FAR = 20e-3
_AFTER = 3e-3
# The share of a pulse that passes that level, by mean and spread: for an edge, and for a synapse.
_PASSED_BY_EDGE = (0.05, 0.2)
_PASSED_BY_SYNAPSE = (0.9, 0.35)
_STARTING_ODDS = 0.15


def log_odds(screened: Screened, flags: Flags) -> Floats:
    found = np.full(len(screened.records), -np.inf)
    for pairs, odds in (_falling_edges(screened, flags), _reverse_edges(screened, flags)):
        found[pairs] = np.maximum(found[pairs], odds)
    return found


def _reverse_edges(screened: Screened, flags: Flags) -> tuple[Ints, Floats]:
    """A baseline can take a reverse synapse for half of a hump, whose other half a pulse then cancels."""
    counted, pairs = screened.counted, screened.favour_synapse
    reverse = screened.records[counted.pairs_of(counted.post[pairs], counted.pre[pairs])]
    is_opposed = reverse["weight"] * screened.records["weight"][pairs] < 0
    pairs = pairs[is_opposed & (peak_chances(reverse) > 0.5)]
    records, counts = screened.records[pairs], screened.counts(pairs)
    lags, signs = counted.correlograms.bins.centres, np.sign(records["weight"])
    widths = pulse_widths(records)[:, None]
    past = lags - records["delay"][:, None] - widths
    after = (past > 0) & (past < widths.clip(min=_AFTER))
    levels = counts[:, np.abs(lags) > _FAR].mean(axis=1), heights(after, counts) / after.sum(axis=1)
    usual = signs * np.min(signs * np.array(levels), axis=0)
    shapes = pulse_shapes(counted.correlograms.bins, records)
    claimed = np.abs(heights(shapes, counts - screened.baselines(pairs))).clip(min=1e-6)
    passed = (signs * heights(shapes, counts - usual[:, None]) / claimed).clip(0, 1)
    variance = (shapes**2).sum(axis=1) * usual / claimed**2
    edge, synapse = (
        log_normal(passed, mean, variance + spread**2)
        for mean, spread in (_PASSED_BY_EDGE, _PASSED_BY_SYNAPSE)
    )
    weights = peak_chances(records) * flags.shows_excitation[pairs]
    return pairs, rival_odds(edge - synapse, weights, _STARTING_ODDS)


def _falling_edges(screened: Screened, flags: Flags) -> tuple[Ints, Floats]:
    """The troughs that follow a peak, and after which the counts do not rise."""
    counted, pairs = screened.counted, screened.favour_synapse
    pairs = pairs[screened.records["weight"][pairs] < 0]
    records, counts = screened.records[pairs], screened.counts(pairs)
    since = counted.correlograms.bins.centres - records["delay"][:, None]

    def z_score(high: tuple[Floats | float, ...], low: tuple[Floats | float, ...]) -> Floats:
        """Of the mean count in one span of lags since the onset, over that in another."""
        spans = [(since > start) & (since <= stop) for start, stop in (high, low)]
        (n_high, n_low), sums = np.sum(spans, axis=2).clip(min=1), (counts * spans).sum(axis=2)
        error = np.sqrt((sums.sum(axis=0) + 1) / (n_high * n_low))
        return (sums[0] / n_high - sums[1] / n_low) / error

    rises = []
    for length in _LENGTHS:
        start = (peak_lags(records) - records["delay"] - length / 2).clip(min=0)[:, None]
        rises.append(z_score((start + length, start + 3 * length), (start, start + length)))
    rise, weights = np.max(rises, axis=0), peak_chances(records) * flags.is_clear[pairs]
    n_plain = np.bincount(
        counted.pre[pairs], weights * (rise > _PLAIN_RISE), len(counted.recording)
    )
    in_doubt = z_score((-_BEFORE, 0), _LATER) > _FALL
    pairs, rise, weights = pairs[in_doubt], rise[in_doubt], weights[in_doubt]
    ratios = log_normal(rise.clip(min=0), _OF_EDGE[0], _OF_EDGE[1] ** 2)
    ratios -= log_normal(rise, _OF_SYNAPSE[0], _OF_SYNAPSE[1] ** 2)
    # A source that plainly inhibits others is the likelier to inhibit this target too.
    ratios -= np.log1p(n_plain[counted.pre[pairs]])
    return pairs, rival_odds(ratios, weights, _STARTING_ODDS)
