"""Undoing what a unit's own bursts and pauses do to its correlograms.

A burst counts one coincidence several times, so neighbouring bins err together, and a peak gets
echoes. Each unit's autocorrelogram gives a filter that makes the noise white again.
"""

import numpy as np
from scipy.linalg import solve_toeplitz

from spikeid._runtime.compiling import vectorised
from spikeid._runtime.typing import Array, Ints
from spikeid.connectivity.correlograms import Correlograms

# Structure at longer lags is the baseline's.
_MEMORY = 25e-3
# No frequency is taken to have under this share of a Poisson train's power, or its noise would be blown up.
_LEAST_POWER = 0.5
# The spectrum is searched for its minimum at this many frequencies a tap.
_FREQUENCIES_FOR_TAP = 8
# The filters and their output are padded to multiples of these, for SIMD.
_TAPS_AT_ONCE = 4
_LANES = 32


def unit_filters(correlograms: Correlograms, n_spikes: Ints) -> Array:
    """A row for each unit: the taps that leave only what its recent spikes do not predict."""
    bins = correlograms.bins
    own = correlograms.autocorrelograms / n_spikes.clip(min=1)[:, None]
    n_taps = round(_MEMORY / bins.width)
    taper = np.cos(0.5 * np.pi * np.linspace(0, 1, n_taps) ** 2) ** 2
    excess = (own[:, :n_taps] - own[:, n_taps:].mean(axis=1, keepdims=True)) * taper
    filters = np.eye(1, n_taps + 1).repeat(len(own), axis=0)
    for taps, covariance in zip(filters, excess, strict=True):
        lowest = 2 * np.fft.rfft(np.r_[0, covariance], _FREQUENCIES_FOR_TAP * n_taps).real.min()
        variance = max(1.0, _LEAST_POWER - lowest)
        taps[1:] = -solve_toeplitz(np.r_[variance, covariance[:-1]], covariance)
        taps /= np.sqrt(variance + taps[1:] @ covariance)
    return np.pad(filters, ((0, 0), (0, -(n_taps + 1) % _TAPS_AT_ONCE))).astype(np.float32)


def whiten(z: Array, of_pre: Array, of_post: Array) -> Array:
    """The target's filter looks to earlier lags, and the source's to later ones."""
    n_taps, n_bins = of_pre.shape[1], z.shape[1]
    n_once = n_bins + n_taps - (n_bins + n_taps) % -_LANES
    padded = np.empty((len(z), n_taps + n_once), np.float32)
    evenly = np.full(n_taps, 1 / n_taps, np.float32)
    padded[:, :n_taps] = (z[:, :n_taps] @ evenly)[:, None]
    padded[:, n_taps : n_taps + n_bins] = z
    padded[:, n_taps + n_bins :] = (z[:, -n_taps:] @ evenly)[:, None]
    once, white = np.zeros((len(z), n_once), np.float32), np.zeros(z.shape, np.float32)
    _correlate(once, padded, np.ascontiguousarray(of_post[:, ::-1]), 1)
    _correlate(white, once, of_pre, 0)
    return white


@vectorised
def _correlate(totals: Array, values: Array, taps: Array, first: int) -> None:
    for pair in range(len(totals)):
        total, own = totals[pair], taps[pair]
        for tap in range(0, len(own), _TAPS_AT_ONCE):
            row = values[pair, first + tap :]
            t0, t1, t2, t3 = own[tap], own[tap + 1], own[tap + 2], own[tap + 3]
            for at in range(len(total)):
                total[at] += t0 * row[at] + t1 * row[at + 1] + t2 * row[at + 2] + t3 * row[at + 3]
