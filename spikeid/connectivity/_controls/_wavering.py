"""Responses that waver together from trial to trial, in size or in timing, beat the shift predictor.

They make its peak taller or narrower, where it is. A synapse adds a pulse of its own.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._contrasts import heights

# Shared timing narrows the peak by what blurs of these widths, in bins, would widen it.
_BLURS = (1.0, 3.0)
# The predictor has a peak if it is this far from flat, and misses it if it is this far from the
# counts, both in squared standard errors.
_HAS_PEAK = 40.0
_MISSES = 14.0
# One account is plainly the worse if it takes under this share of what the other does.
_AS_GOOD = 0.8
# Responses are steady if under this share of the recording's other peaks may be wavering.
_RARE = 0.02
# Otherwise a pulse, whose timing is free, must take this many times as much.
_FAR_BETTER = 2.5


def is_steady(counts: Array, expected: Floats, pulses: Floats, reverse: Ints) -> Bools:
    """Whether each pair's pulse, and not wavering, accounts for what the counts have beyond `expected`.

    `reverse` has the row of each pair's other direction, or its own.
    """
    noise = np.sqrt(expected.clip(min=0.5))
    left = 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(expected + 1 / 8))
    peaks = expected - np.median(expected, axis=1, keepdims=True)
    narrowed = [peaks - gaussian_filter1d(peaks, blur) for blur in _BLURS]
    by_wavering = _taken(left, [each / noise for each in (peaks, *narrowed)])
    # A synapse adds spikes, or multiplies the rate.
    by_pulse = np.maximum(_taken(left, [pulses / noise]), _taken(left, [pulses * noise]))
    has_peak = heights(peaks / noise, peaks / noise) > _HAS_PEAK
    wavers = has_peak & (by_wavering > _MISSES)
    wavers &= by_wavering > _AS_GOOD * np.maximum(by_pulse, by_pulse[reverse])
    is_rare = wavers.sum() - 2 * wavers < _RARE * has_peak.sum()
    return by_pulse > by_wavering * np.where(is_rare, _AS_GOOD, _FAR_BETTER)


def _taken(rows: Floats, shapes: list[Floats]) -> Floats:
    """The sum of squares that least squares on these shapes takes from each row, beyond its mean."""
    design = np.stack(shapes, axis=2)
    bases = np.linalg.qr(design - design.mean(axis=1, keepdims=True))[0]
    return (np.einsum("pbk,pb->pk", bases, rows) ** 2).sum(axis=1)
