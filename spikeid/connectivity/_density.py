"""Whether most pairs have a weak synapse, which the screen would learn as its null.

Shared input raises a pair's two directions alike, or with lags, and is then strongest at zero lag.
Synapses raise one direction and leave zero lag alone.
"""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import median_abs_deviation

from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._baseline import anscombe_transform

# A sample of this many pairs is enough.
_MOST_PAIRS = 3000
# The counts are smoothed over a synapse's width, less their mean over a wider span.
_NARROW = 0.8e-3
_WIDE = 6e-3
# Synapses peak between these lags, and the noise is measured between the next.
_SYNAPTIC_LAGS = (1e-3, 6e-3)
_FAR_LAGS = (15e-3, 35e-3)
# Where the pairs peak, they stand above zero lag by this many standard errors. No pair counts for
# more than so many of its own, since a few strong synapses are no dense network.
_ABOVE_ZERO_LAG = 2.5
_MOST_OF_PAIR = 3.0
# A pair's two directions differ by this many times the noise, and by this many times more than
# they vary together or at zero lag.
_OVER_NOISE = 1.3
_OVER_SHARED = 1.2

_spread = partial(median_abs_deviation, scale="normal")


def is_dense(screened: Screened) -> bool:
    bins, tested = screened.counted.correlograms.bins, np.flatnonzero(screened.tested)
    pairs = np.random.default_rng(0).permutation(tested)[:_MOST_PAIRS]
    roots, lags = anscombe_transform(screened.counts(pairs)).z, bins.centres
    narrow, wide = (gaussian_filter1d(roots, each / bins.width) for each in (_NARROW, _WIDE))
    sharp = narrow - wide
    noise = _spread(sharp[:, (lags > _FAR_LAGS[0]) & (lags < _FAR_LAGS[1])], None)
    synaptic = np.flatnonzero((lags > _SYNAPTIC_LAGS[0]) & (lags < _SYNAPTIC_LAGS[1]))
    peak = synaptic[np.median(sharp[:, synaptic], axis=0).argmax()]
    own, reverse, at_zero = sharp[:, peak], sharp[:, -1 - peak], sharp[:, bins.n_side]
    one_way, both_ways = _spread([own - reverse, own + reverse], axis=1) / np.sqrt(2)
    shared = max(both_ways, _spread(at_zero))
    if one_way <= max(_OVER_NOISE * noise, _OVER_SHARED * shared):
        return False
    limit = _MOST_OF_PAIR * noise
    rises = own.clip(-limit, limit) - at_zero.clip(-limit, limit)
    return bool(rises.sum() > _ABOVE_ZERO_LAG * rises.std() * np.sqrt(len(rises)))
