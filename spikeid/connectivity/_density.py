"""Whether most pairs have a weak synapse, which the screen would learn as its null.

Shared input raises a pair's two directions alike, or with lags, and is then strongest at zero lag.
Synapses raise one direction and leave zero lag alone.
"""

from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import median_abs_deviation

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._by_pair import by_correlogram
from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._stabilised import anscombe_transform

# A sample of this many pairs is enough.
_MOST_PAIRS = 3000
# A sorter's dead time lowers zero lag too. So most pairs must have no hole, and together have this
# share of their mean count there.
_LEAST_AT_ZERO = 0.85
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
# Where they stand above zero lag by this many standard errors, any more will do.
_PLAINLY_ABOVE = 5.0

_spread = partial(median_abs_deviation, scale="normal")


def is_dense(screened: Screened) -> bool:
    counted, pairs = screened.counted, _sample(screened)
    if screened.has_hole.sum() >= screened.tested.sum() / 2:
        return False
    bins, lags = counted.correlograms.bins, counted.correlograms.bins.centres
    in_zero_bin = counted.correlograms.at_zero(counted.pre[pairs], counted.post[pairs]).mean()
    if in_zero_bin / bins.zero_width < _LEAST_AT_ZERO * screened.counts(pairs).mean():
        return False
    sharp = _sharpened(screened, pairs)
    noise = _spread(sharp[:, (lags > _FAR_LAGS[0]) & (lags < _FAR_LAGS[1])], None)
    peak = _usual_peak(sharp, lags)
    own, reverse, at_zero = sharp[:, peak], sharp[:, -1 - peak], sharp[:, bins.n_side]
    one_way, both_ways = _spread([own - reverse, own + reverse], axis=1) / np.sqrt(2)
    shared, limit = max(both_ways, _spread(at_zero)), _MOST_OF_PAIR * noise
    rises = own.clip(-limit, limit) - at_zero.clip(-limit, limit)
    error = rises.std() * np.sqrt(len(rises))
    is_plain = rises.sum() > _PLAINLY_ABOVE * error
    is_one_way = one_way > max(_OVER_NOISE * noise, (1 if is_plain else _OVER_SHARED) * shared)
    return bool(is_one_way and rises.sum() > _ABOVE_ZERO_LAG * error)


def heights_at_usual_peak(screened: Screened) -> Floats:
    """For each tested pair, at the lag where the recording's pairs peak."""
    lags = screened.counted.correlograms.bins.centres
    peak = _usual_peak(_sharpened(screened, _sample(screened)), lags)
    tested = np.flatnonzero(screened.tested)
    return by_correlogram(lambda own: _sharpened(screened, own)[:, peak], tested)


def _sample(screened: Screened) -> Ints:
    pairs = np.flatnonzero(screened.tested & ~screened.has_hole)
    return np.random.default_rng(0).permutation(pairs)[:_MOST_PAIRS]


def _sharpened(screened: Screened, pairs: Ints) -> Floats:
    roots, bins = anscombe_transform(screened.counts(pairs)).z, screened.counted.correlograms.bins
    impulses = np.eye(roots.shape[1], dtype=roots.dtype)
    narrow, wide = (gaussian_filter1d(impulses, each / bins.width) for each in (_NARROW, _WIDE))
    return roots @ (narrow - wide)


def _usual_peak(sharp: Floats, lags: Floats) -> int:
    synaptic = np.flatnonzero((lags > _SYNAPTIC_LAGS[0]) & (lags < _SYNAPTIC_LAGS[1]))
    return int(synaptic[np.median(sharp[:, synaptic], axis=0).argmax()])
