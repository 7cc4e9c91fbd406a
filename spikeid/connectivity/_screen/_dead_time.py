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
    n, n_beside = bins.n_side, max(round(_SHOULDER_WIDTH / bins.width), 2)
    # By bin and then pair, since only a few bins are looked at.
    n_widths = int(np.sum(bins.centres[n:] < _LONGEST_DEAD_TIME))
    near = np.array(
        counts[:, n - n_widths - n_beside : n + n_widths + n_beside].T, float, order="C"
    )
    left, right = near[: len(near) // 2][::-1], near[len(near) // 2 :]
    filled = counts
    found = np.zeros(len(counts), dtype=bool)
    hole = at_zero.astype(float)
    for width in range(1, n_widths + 1):
        shoulder = np.minimum(
            *(side[width : width + n_beside].mean(axis=0) for side in (left, right))
        )
        rim = left[width - 1] + right[width - 1]
        hole += rim
        expected = shoulder * (2 * width + bins.zero_width)
        is_low = (rim < 2 * _RIM_DEPTH * shoulder) & (hole < _HOLE_DEPTH * expected)
        # Between the two peaks of units that excite each other, the counts only return to their level.
        rows = np.flatnonzero(is_low & (at_zero < _HOLE_DEPTH * shoulder))
        deviance = 2 * (
            xlogy(hole[rows], hole[rows] / expected[rows]) - hole[rows] + expected[rows]
        )
        if not (rows := rows[deviance > BEYOND_CHANCE**2]).size:
            continue
        usual = np.median(counts[rows][:, np.abs(bins.centres) < _NEAR_ZERO], axis=1)
        limits = _HOLE_DEPTH * expected[rows] * usual.clip(min=_LEAST_USUAL_COUNT)
        if (rows := rows[hole[rows] * shoulder[rows] < limits]).size:
            filled = filled if found.any() else counts.astype(float)
            filled[rows, n - width : n + width] = shoulder[rows, None]
            found[rows] = True
    return filled, found
