"""Two units that follow one rhythm give a comb of peaks, of which any tooth looks like a synapse."""

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen import Screened

# Shorter lags of an autocorrelogram are the refractory period's dip.
_SHORTEST_PERIOD = 5e-3
# A period's peak is this many times as high as the dip before it, and this many counts more, so
# that a sparse autocorrelogram has none by chance.
_PERIOD_HEIGHT = 3
_PERIOD_COUNTS = 30
# A synapse peaks within this range of its onset, which the screen knows to about a millisecond.
_PEAK_AFTER_ONSET = (-1e-3, 4e-3)
# The tooth before lies within this of a period away, and has at least this share of the height.
_PERIOD_TOLERANCE = 1e-3
_TWIN_HEIGHT = 0.25


def log_odds(screened: Screened, flags: Flags) -> Floats:
    """Whether the peak has a twin, a period of both units' rhythm before it."""
    counted, pairs = screened.counted, screened.favour_synapse
    lags, n = counted.correlograms.bins.centres, counted.correlograms.bins.n_side
    is_period = _periods(counted.correlograms.autocorrelograms, lags[n:])
    shared = is_period[counted.pre[pairs]] & is_period[counted.post[pairs]]
    explained = np.zeros(len(counted.pre), dtype=bool)
    for pair, own in zip(pairs[shared.any(axis=1)], shared[shared.any(axis=1)], strict=True):
        counts = counted.correlograms.of_pairs(counted.pre[[pair]], counted.post[[pair]])[0]
        explained[pair] = _has_twin(counts, lags, screened.records["delay"][pair], lags[n:][own])
    return beyond_doubt(explained)


def _periods(autocorrelograms: Array, lags: Floats) -> Bools:
    """A period's peak rises from a dip before it, unlike the falling flank of a burst."""
    dips = np.minimum.accumulate(
        np.where(lags > _SHORTEST_PERIOD, autocorrelograms, np.inf), axis=1
    )
    floor = np.maximum(dips, np.median(autocorrelograms, axis=1, keepdims=True))
    return autocorrelograms > _PERIOD_HEIGHT * floor + _PERIOD_COUNTS


def _has_twin(counts: Array, lags: Floats, onset: float, periods: Floats) -> bool:
    excess = counts - np.median(counts)
    near = np.flatnonzero(
        (lags > onset + _PEAK_AFTER_ONSET[0]) & (lags < onset + _PEAK_AFTER_ONSET[1])
    )
    peak = near[excess[near].argmax()]
    is_twin = np.abs(np.abs(lags[peak] - lags[:, None]) - periods).min(axis=1) < _PERIOD_TOLERANCE
    return bool(excess[is_twin & (lags < lags[peak])].max(initial=0) > _TWIN_HEIGHT * excess[peak])
