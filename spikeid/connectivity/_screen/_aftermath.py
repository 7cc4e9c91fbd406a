"""The earliest feature of a correlogram decides its sign.

A target that a synapse made fire then pauses, and one that it held back then rebounds. Either
aftermath can be the more striking of the two, but it cannot be much larger than its cause.
"""

import numpy as np

from spikeid._runtime.indexing import expand_runs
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
_RUNS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24])


def without_aftermath(counts: Array, records: Array, bins: LagBins) -> tuple[Floats, Bools]:
    """Where a feature of the other sign comes before the `records`' own, level the later one.

    Returns the counts, and which of them were levelled.
    """
    lags, signs = bins.centres, np.sign(records["weight"])[:, None]
    onsets = records["delay"][:, None]
    # A cause stands out from the usual count, and from the same lags on the other side.
    ordered = np.sort(counts, axis=1)
    usual = ordered[:, bins.n_side - 1 : bins.n_side + 1].mean(axis=1, keepdims=True)
    later = (lags > onsets) & (lags < onsets + _LONGEST_AFTERMATH)
    least = _LEAST_SHARE * (signs * (counts - usual) * later).sum(axis=1)
    # Every run of bins before each onset, of which most pairs have few.
    first = np.searchsorted(lags, EARLIEST_SYNAPSE, side="right")
    n_before = (np.searchsorted(lags, onsets[:, 0] + bins.width) - first).clip(min=0)
    early = slice(first - 1, first + n_before.max(initial=0))
    sums = [side[:, early].cumsum(axis=1) for side in (counts, counts[:, ::-1])]
    lengths = (n_before[:, None] - _RUNS + 1).clip(min=0).ravel()
    kinds, starts = expand_runs(0 * lengths, lengths)
    rows, runs = kinds // len(_RUNS), _RUNS[kinds % len(_RUNS)]
    own, mirrored = (each[rows, starts + runs] - each[rows, starts] for each in sums)
    sign = signs[rows, 0]
    expected = sign * np.minimum(sign * mirrored, sign * runs * usual[rows, 0])
    high, low = np.where(sign > 0, expected, own), np.where(sign > 0, own, expected)
    is_cause = (poisson_z_score(high, low) > _Z_SCORE) & (high > _LEAST_FACTOR * low)
    found = np.zeros(len(counts), dtype=bool)
    found[rows[is_cause & (high - low > least[rows])]] = True
    if not found.any():
        return counts, found
    has_begun = np.logical_or.accumulate(later & (signs * (counts - usual) > 0), axis=1)
    return np.where(
        later & has_begun & found[:, None], (usual + counts[:, ::-1]) / 2, counts
    ), found
