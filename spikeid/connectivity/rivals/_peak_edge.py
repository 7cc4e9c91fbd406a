"""A peak that falls more steeply than any baseline leaves a trough on its edge.

Inhibition ends, and the counts then rise again. After the edge of a peak they never do.
"""

from functools import partial

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._by_pair import by_correlogram
from spikeid.connectivity._competition import log_normal, peak_chances, rival_odds
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen._estimates import peak_lags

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
_STARTING_ODDS = 0.15


def log_odds(screened: Controlled, flags: Flags) -> Floats:
    counted, pairs = screened.counted, screened.favour_synapse
    pairs = pairs[screened.records["weight"][pairs] < 0]
    rise, fall = by_correlogram(partial(_rises_and_falls, screened), pairs).T
    weights = peak_chances(screened.records[pairs]) * flags.is_clear[pairs]
    n_plain = np.bincount(
        counted.pre[pairs], weights * (rise > _PLAIN_RISE), len(counted.recording)
    )
    in_doubt = fall > _FALL
    pairs, rise, weights = pairs[in_doubt], rise[in_doubt], weights[in_doubt]
    ratios = log_normal(rise.clip(min=0), _OF_EDGE[0], _OF_EDGE[1] ** 2)
    ratios -= log_normal(rise, _OF_SYNAPSE[0], _OF_SYNAPSE[1] ** 2)
    # A source that plainly inhibits others is the likelier to inhibit this target too.
    ratios -= np.log1p(n_plain[counted.pre[pairs]])
    found = np.full(len(counted.pre), -np.inf)
    found[pairs] = rival_odds(ratios, weights, _STARTING_ODDS)
    return found


def _rises_and_falls(screened: Controlled, pairs: Ints) -> Floats:
    """Z-scores of each trough's steepest rise, and of the fall from before it to well after."""
    records, counts = screened.records[pairs], screened.counts(pairs)
    left = counts - screened.from_stimulus(pairs)
    since = screened.counted.correlograms.bins.centres - records["delay"][:, None]

    def z_score(high: tuple[Floats | float, ...], low: tuple[Floats | float, ...]) -> Floats:
        """Of the mean count in one span of lags since the onset, over that in another."""
        spans = [(since > start) & (since <= stop) for start, stop in (high, low)]
        (n_high, n_low), sums = np.sum(spans, axis=2).clip(min=1), (left * spans).sum(axis=2)
        error = np.sqrt(((counts * spans).sum(axis=(0, 2)) + 1) / (n_high * n_low))
        return (sums[0] / n_high - sums[1] / n_low) / error

    rises = []
    for length in _LENGTHS:
        start = (peak_lags(records) - records["delay"] - length / 2).clip(min=0)[:, None]
        rises.append(z_score((start + length, start + 3 * length), (start, start + length)))
    return np.column_stack([np.max(rises, axis=0), z_score((-_BEFORE, 0), _LATER)])
