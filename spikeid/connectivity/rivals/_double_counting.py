"""One spike that is counted in two units gives a needle, earlier than any synapse acts."""

from functools import partial

import numpy as np

from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.connectivity._by_pair import by_correlogram, by_pair
from spikeid.connectivity._competition import beyond_doubt, peak_chances
from spikeid.connectivity._controls import Controlled
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity.correlograms import (
    BEYOND_CHANCE,
    EARLIEST_SYNAPSE,
    poisson_z_score,
)

# A needle is compared with this much of the correlogram on either side of it.
_BESIDE = 1e-3
# Common input gives a broad hump. A needle at zero lag is this many times as high as its sides,
_NEEDLE_HEIGHT = 3
# and one in the first bin this many. There the screen has found a peak, so less evidence will do.
_EARLY_NEEDLE_HEIGHT = 2
_EARLY_NEEDLE_Z_SCORE = BEYOND_CHANCE / 2
# A needle in the first bin accounts for a synapse whose onset is under this.
_LATEST_ONSET = 1e-3
# A needle that events made keeps under this much of its share in quiet time.
_LEFT_BY_EVENTS = 0.7


def log_odds(screened: Controlled, flags: Flags) -> Floats:
    counted = screened.counted
    explained = screened.tested & by_pair(partial(_has_needle_at_zero, counted), len(counted.pre))
    explained &= ~_is_beside_synapse(screened, np.flatnonzero(explained))
    early = screened.favour_synapse
    early = early[screened.records["delay"][early] < _LATEST_ONSET]
    explained[early] |= by_correlogram(partial(_has_needle_in_first_bin, counted), early)
    return beyond_doubt(explained)


def _is_beside_synapse(controlled: Controlled, needles: Ints) -> Bools:
    """A needle that population events made says nothing against a later peak."""
    counted, quiet = controlled.counted, controlled.quiet
    found = np.zeros(len(counted.pre), dtype=bool)
    if quiet is not None:
        pairs = needles[controlled.records["delay"][needles] >= _LATEST_ONSET]
        pairs = pairs[peak_chances(controlled.records[pairs]) > 0.5]
        pre, post = counted.pre[pairs], counted.post[pairs]
        kept = quiet.of_pairs(pre, post).sum(axis=1) / counted.totals[pairs]
        in_all, in_quiet = (
            each.summed(pre, post, 0, 2).sum(axis=0) for each in (counted.correlograms, quiet)
        )
        found[pairs] = in_quiet < _LEFT_BY_EVENTS * kept * in_all
    return found


def _has_needle_at_zero(counted: Counted, pairs: slice) -> Bools:
    """It may lie a little off centre, so the central bins of either side are tried."""
    bins, ends = counted.correlograms.bins, (counted.pre[pairs], counted.post[pairs])
    n_central = int(np.sum(bins.centres[bins.n_side :] < EARLIEST_SYNAPSE))
    n_beside = max(round(_BESIDE / bins.width), 1)
    edge = 1 + n_central
    central = counted.correlograms.summed(*ends, 1, edge).max(axis=0)
    beside = counted.correlograms.summed(*ends, edge, edge + n_beside).max(axis=0) / n_beside
    needle = counted.correlograms.at_zero(*ends) + central
    level = np.maximum(beside, counted.totals[pairs] / (2 * bins.n_side))
    expected = (bins.zero_width + n_central) * level
    return (needle > _NEEDLE_HEIGHT * expected) & (
        poisson_z_score(needle, expected) > BEYOND_CHANCE
    )


def _has_needle_in_first_bin(counted: Counted, pairs: Ints) -> Bools:
    bins = counted.correlograms.bins
    counts, n = counted.correlograms.of_pairs(counted.pre[pairs], counted.post[pairs]), bins.n_side
    beside = np.maximum(counts[:, n + 1 : n + 3].mean(axis=1), counts.mean(axis=1))
    is_needle = counts[:, n] > _EARLY_NEEDLE_HEIGHT * beside
    is_needle &= poisson_z_score(counts[:, n], beside) > _EARLY_NEEDLE_Z_SCORE
    return is_needle & (bins.centres[n] < EARLIEST_SYNAPSE)
