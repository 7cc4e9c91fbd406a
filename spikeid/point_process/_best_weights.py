"""A pulse's best weight, and the evidence for it, at each delay and time constant of a grid."""

import math
from functools import cache

import numpy as np

from spikeid._runtime.compiling import vectorised
from spikeid._runtime.simd import exp32
from spikeid._runtime.typing import Array, Floats
from spikeid.point_process.kernels import pulse
from spikeid.point_process.terms import WEIGHT_SD

# A pulse is under 2 % of its peak after this many τ, and this many more for each order.
_PULSE_LENGTH = 7
_PULSE_LENGTH_FOR_ORDER = 2
# Newton's method on one weight stops when a step promises under half this many nats.
_TOLERANCE = 0.1
_MOST_STEPS = 30
# A trough's likelihood flattens out, so a longer step down would overshoot.
_LONGEST_STEP_DOWN = 2.0
# The pulse is tabulated at this many points in each τ.
_POINTS_IN_TAU = 512
# Sums are padded with zeros to a multiple of this, so that no scalar loop has to finish them.
_LANES = 8


def best_weights(
    counts: Floats,
    expected: Floats,
    width: float,
    order: float,
    delays: Floats,
    taus: Floats,
    pooling: float,
) -> Floats:
    """At each delay and τ: the log Bayes factor, the best weight and its variance.

    Bin k lies at the lag ``(k + 1) · width``. Bins are pooled up to the share `pooling` of τ.
    """
    found = np.empty((3, len(delays), len(taus)))
    running = np.zeros((2, len(counts) + 1))
    running[0, 1:], running[1, 1:] = counts.cumsum(), expected.cumsum()
    scratch = np.zeros((2, len(counts) + _LANES), np.float32)
    _fill_grid(found, running, _table(order), delays / width, taus / width, float(pooling), scratch)
    return found


@cache
def _table(order: float) -> Floats:
    length = _PULSE_LENGTH + _PULSE_LENGTH_FOR_ORDER * order
    scaled = np.arange(length * _POINTS_IN_TAU + 2) / _POINTS_IN_TAU
    return pulse(scaled.clip(min=1e-30), 1.0, order)


@vectorised
def _fill_grid(
    found: Floats,
    running: Floats,
    table: Floats,
    delays: Floats,
    taus: Floats,
    pooling: float,
    scratch: Array,
) -> None:
    """Newton's method on the likelihood of the lags' shares, so that the overall level is free.

    Times are in bins. Each cell starts from the weight of the one before.
    """
    n_bins, heights, pooled = running.shape[1] - 1, scratch[0], scratch[1]
    total, precision = running[0, n_bins], 1 / WEIGHT_SD**2
    for column in range(len(taus)):
        points_in_bin, weight = _POINTS_IN_TAU / taus[column], 0.0
        # For a first look, a wide kernel needs no fine bins.
        stride = max(int(pooling * taus[column]), 1)
        for row in range(len(delays)):
            begin = int(delays[row] + 1e-5)
            last = min(int(delays[row] + (len(table) - 2) / points_in_bin), n_bins)
            n, at_spikes = 0, 0.0
            while begin < last:
                end = min(begin + stride, last)
                place = (0.5 * (begin + end + 1) - delays[row]) * points_in_bin
                point = np.uint32(place)
                height = table[point] + (place - point) * (table[point + 1] - table[point])
                at_spikes += height * (running[0, end] - running[0, begin])
                heights[n], pooled[n] = height, running[1, end] - running[1, begin]
                n, begin = n + 1, end
            while n % _LANES:
                heights[n] = pooled[n] = 0
                n += 1
            gain, curvature = 0.0, 1.0
            for _ in range(_MOST_STEPS):
                added = first = second = np.float32(0)
                for at in range(n):
                    raised = pooled[at] * exp32(np.float32(weight) * heights[at])
                    added += raised - pooled[at]
                    first += heights[at] * raised
                    second += heights[at] * heights[at] * raised
                summed = max(total + added, 1e-9 * total)
                mean = first / summed
                slope = at_spikes - total * mean - weight * precision
                curvature = total * max(second / summed - mean * mean, 0.0) + precision
                gain = weight * (at_spikes - 0.5 * weight * precision)
                gain -= total * math.log(summed / total)
                step = slope / curvature
                weight += math.log1p(step) if step > 0 else max(step, -_LONGEST_STEP_DOWN)
                if slope * step < _TOLERANCE:
                    gain += slope * step / 2
                    break
            found[0, row, column] = gain - 0.5 * math.log(curvature / precision)
            found[1, row, column], found[2, row, column] = weight, 1 / curvature
