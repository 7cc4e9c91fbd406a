"""How far a synapse adds to its target's rate (1) and does not multiply it (0), where the spikes show that.

A noisy integrate-and-fire cell whose drive changes is at about 0.3, and one that fires regularly near 1.
"""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.analysis._ratio import ANY_ADDITIVITY, Range, variances
from spikeid.analysis._weights import Weights

# A coupling tells of the additivity if it is this many of the weight's standard errors.
_CLEAR_COUPLING = 3.0
# Of these additivities, those within a 99 % interval are kept.
_TRIED = np.linspace(-0.5, 1.5, 201)
_Z_SCORE = 2.6
# Cells differ, and epochs may move the rate by other means, so each range is widened by this.
_SLACK = 0.1
# An additivity is typical if this share of the targets have it, and they are at least so many.
_TYPICAL_SHARE = 0.75
_FEWEST_TARGETS = 6


def own_additivity(slope: Weights) -> Range | None:
    """From a weight's `slope` against its target's slow changes of rate, within the epochs."""
    if not _is_clear(slope):
        return None
    contrasts = np.c_[np.ones(len(_TRIED)), -_TRIED]
    misfits = (contrasts @ np.r_[slope.values, slope.coupling]) ** 2 / variances(slope, contrasts)
    fitting = _TRIED[misfits < _Z_SCORE**2]
    if not np.any(fitting == fitting.clip(*ANY_ADDITIVITY)):
        # The weight follows the rate more steeply than either kind, so nothing is ruled out.
        return _hull(np.r_[fitting, ANY_ADDITIVITY])
    return _widened(fitting[[0, -1]])


def typical_additivity(by_target: list[list[Weights]]) -> Range:
    """From how each target's weights, in two epochs, go with its change of rate between them.

    It is the narrowest range that holds most targets. That takes most synapses to be fixed.
    """
    estimates = []
    for own in by_target:
        changes = [each.at(np.array([[-1.0, 1]])) for each in own]
        if clear := [each.values[0] / each.coupling[0] for each in changes if _is_clear(each)]:
            estimates.append(np.median(clear))
    ordered = np.sort(estimates)
    # No rate explains the others, so their synapses have changed.
    ordered = ordered[(ordered > _TRIED[0]) & (ordered < _TRIED[-1])]
    n_typical = int(np.ceil(_TYPICAL_SHARE * len(ordered)))
    if n_typical < max(_FEWEST_TARGETS, len(estimates) / 2):
        return ANY_ADDITIVITY
    ranges = np.c_[ordered[: len(ordered) - n_typical + 1], ordered[n_typical - 1 :]]
    return _widened(ranges[np.diff(ranges).argmin()])


def _is_clear(slope: Weights) -> bool:
    return bool(slope.coupling[0] ** 2 > _CLEAR_COUPLING**2 * variances(slope, np.eye(2)).max())


def _widened(ends: Floats) -> Range:
    return _hull((ends.clip(*ANY_ADDITIVITY) + _SLACK * np.array([-1, 1])).clip(*ANY_ADDITIVITY))


def _hull(values: Floats) -> Range:
    return float(values.min()), float(values.max())
