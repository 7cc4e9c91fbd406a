"""The hole that a sorter leaves at zero lag, filled before a correlogram is weighed."""

import numpy as np
from scipy.special import xlogy

from spikeid._runtime.typing import Array, Bools, Ints
from spikeid.connectivity.correlograms import (
    BEYOND_CHANCE,
    Correlograms,
    LagBins,
)

# A sorter loses overlapping spikes for up to the length of its waveforms.
_LONGEST_DEAD_TIME = 2.1e-3
# A hole's shoulder is averaged over this long, and the usual count is the median within this lag.
_SHOULDER_WIDTH = 1.5e-3
_NEAR_ZERO = 12e-3
# In a sparse correlogram the median is 0, and this stands for it.
_LEAST_USUAL_COUNT = 0.5
# A hole holds under this share of the counts around it, and its outermost bins under this one.
_HOLE_DEPTH = 0.5
_RIM_DEPTH = 0.7


def filled_counts(correlograms: Correlograms, pre: Ints, post: Ints) -> Array:
    """These pairs' correlograms, with any dead time filled."""
    counts, at_zero = correlograms.of_pairs(pre, post), correlograms.at_zero(pre, post)
    return fill_dead_time(counts, at_zero, correlograms.bins)[0]


def fill_dead_time(counts: Array, at_zero: Array, bins: LagBins) -> tuple[Array, Bools]:
    """Return the counts with any hole around zero filled, and where there was one.

    Two units of one electrode lose their spikes that overlap. The hole would read as inhibition, and
    its shoulders as excitation. Filled to the lower shoulder, a real peak on one side still stands out.
    """
    n = bins.n_side
    n_beside = max(round(_SHOULDER_WIDTH / bins.width), 2)
    left, right = counts[:, :n][:, ::-1], counts[:, n:]
    usual = np.median(counts[:, np.abs(bins.centres) < _NEAR_ZERO], axis=1).clip(
        min=_LEAST_USUAL_COUNT
    )
    filled = counts
    found = np.zeros(len(counts), dtype=bool)
    for width in range(1, int(np.sum(bins.centres[n:] < _LONGEST_DEAD_TIME)) + 1):
        shoulder = np.minimum(
            *(side[:, width : width + n_beside].mean(axis=1) for side in (left, right))
        )
        hole = counts[:, n - width : n + width].sum(axis=1) + at_zero
        expected = shoulder * (2 * width + bins.zero_width)
        is_rim_low = left[:, width - 1] + right[:, width - 1] < 2 * _RIM_DEPTH * shoulder
        deviance = 2 * (xlogy(hole, hole / expected.clip(min=1e-9)) - hole + expected)
        is_hole = is_rim_low & (hole < _HOLE_DEPTH * expected) & (deviance > BEYOND_CHANCE**2)
        # Between the two peaks of units that excite each other, the counts only return to their level.
        is_hole &= at_zero < _HOLE_DEPTH * shoulder
        is_hole &= hole * shoulder < _HOLE_DEPTH * expected * usual
        if is_hole.any():
            filled = filled if found.any() else counts.astype(float)
            filled[is_hole, n - width : n + width] = shoulder[is_hole, None]
            found |= is_hole
    return filled, found
