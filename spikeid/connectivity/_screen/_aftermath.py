"""The earliest feature of a correlogram decides its sign.

A target that a synapse made fire then pauses, and one that it held back then rebounds. Either
aftermath can be the more striking of the two, but it cannot be much larger than its cause.
"""

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats
from spikeid.connectivity.correlograms import EARLIEST_SYNAPSE, LagBins, poisson_z_score

# An aftermath is over within about a membrane time constant.
_LONGEST_AFTERMATH = 12e-3
# Few pairs have a feature to look before, and few places to look. Chance reaches this once in 1,000.
_Z_SCORE = 3.9
# A cause holds at least this share of its aftermath's spikes. The dip that a source's
# refractoriness leaves before a strong synapse holds less.
_LEAST_SHARE = 0.4
# It also changes the counts by at least this factor, which a misfit of the baseline does not.
_LEAST_FACTOR = 1.4
# A cause is looked for in runs of this many bins.
_RUNS = (1, 2, 3, 4, 6, 8, 12, 16, 24)


def without_aftermath(counts: Array, records: Array, bins: LagBins) -> tuple[Floats, Bools]:
    """Where a feature of the other sign comes before the `records`' own, level the later one.

    Returns the counts, and which of them were levelled.
    """
    lags, signs = bins.centres, np.sign(records["weight"])[:, None]
    onsets = records["delay"][:, None]
    # A cause stands out from the usual count, and from the same lags on the other side.
    usual = np.median(counts, axis=1, keepdims=True)
    sides = counts, counts[:, ::-1], np.broadcast_to(usual, counts.shape)
    sums = [np.pad(side.cumsum(axis=1), ((0, 0), (1, 0))) for side in sides]
    is_before = (lags > EARLIEST_SYNAPSE) & (lags < onsets + bins.width)
    later = (lags > onsets) & (lags < onsets + _LONGEST_AFTERMATH)
    aftermath = (signs * (counts - usual) * later).sum(axis=1, keepdims=True)
    found = np.zeros(len(counts), dtype=bool)
    for run in _RUNS:
        own, mirrored, flat = (each[:, run:] - each[:, :-run] for each in sums)
        expected = signs * np.minimum(signs * mirrored, signs * flat)
        high, low = np.where(signs > 0, [expected, own], [own, expected])
        is_cause = is_before[:, run - 1 :] & is_before[:, : len(lags) - run + 1]
        is_cause &= (poisson_z_score(high, low) > _Z_SCORE) & (high > _LEAST_FACTOR * low)
        found |= (is_cause & (high - low > _LEAST_SHARE * aftermath)).any(axis=1)
    has_begun = np.logical_or.accumulate(later & (signs * (counts - usual) > 0), axis=1)
    return np.where(later & has_begun & found[:, None], (usual + sides[1]) / 2, counts), found
