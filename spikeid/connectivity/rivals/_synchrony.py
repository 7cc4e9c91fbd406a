"""Units that fire together have a peak on zero lag. Cut by dead time, or ringing, it looks like two.

Either half then has a twin on the other side. Two units that excite each other have twins too, but
seldom at the same lag, and between them the counts return to their usual level.
"""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import log_normal, peak_chances, rival_odds
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen import Screened
from spikeid.connectivity._screen._templates import pulse_in_bins

# Synchrony and its ringing peak within this lag. The usual level is that of the next lags.
_LATEST_PEAK = 4e-3
_FLANK = (4.5e-3, 9e-3)
# The twin's height as a share of the peak's, by mean and spread: under synchrony, beside a synapse
# that may stand on a hump, and for the share of synapses that are returned at the same lag.
_OF_SYNCHRONY = (0.85, 0.3)
_OF_SYNAPSE = (0.05, 0.22)
_OF_RETURNED = (1.0, 0.7)
_RETURNED = 0.04
# Between twins, the counts depart from their level by about these shares of the peak's height.
_GAP_OF_SYNCHRONY = 1.0
_GAP_OF_RETURNED = 0.15
_STARTING_ODDS = 0.15


def log_odds(screened: Screened, flags: Flags) -> Floats:
    counted, pairs = screened.counted, screened.favour_synapse
    bins, records = counted.correlograms.bins, screened.records[pairs]
    peaks = records["delay"] + records["order"] * records["tau"]
    applies = (records["weight"] > 0) & (peaks < _LATEST_PEAK)
    pairs, records, lags = pairs[applies], records[applies], bins.centres
    counts = counted.correlograms.of_pairs(counted.pre[pairs], counted.post[pairs])
    flank = (-lags > _FLANK[0]) & (-lags < _FLANK[1])
    level = np.minimum(counts[:, flank].mean(axis=1), counts[:, flank[::-1]].mean(axis=1))
    shapes = pulse_in_bins(bins, records["delay"], records["tau"], records["order"])
    shapes = shapes**2 * (lags < _FLANK[0])
    shapes /= shapes.sum(axis=1, keepdims=True)
    own, twin = ((shapes * side).sum(axis=1) for side in (counts, counts[:, ::-1]))
    height = np.maximum(own - level, 1e-6)
    variance = ((shapes**2).sum(axis=1) * (twin + 1) + level / flank.sum()) / height**2
    at_zero = counted.correlograms.at_zero(counted.pre[pairs], counted.post[pairs])
    at_zero = at_zero * bins.width / (2 * bins.first_edge)

    def of_twin(mean: float, spread: float) -> Floats:
        return log_normal((twin - level) / height, mean, variance + spread**2)

    def of_gap(spread: float) -> Floats:
        return log_normal((at_zero - level) / height, 0, (level + 1) / height**2 + spread**2)

    returned = of_twin(*_OF_RETURNED) + of_gap(_GAP_OF_RETURNED) - of_gap(_GAP_OF_SYNCHRONY)
    synapse = np.logaddexp(of_twin(*_OF_SYNAPSE), np.log(_RETURNED) + returned)
    # A twin that is the taller of the two is no less a twin.
    synchrony = log_normal(
        ((twin - level) / height).clip(max=_OF_SYNCHRONY[0]),
        _OF_SYNCHRONY[0],
        variance + _OF_SYNCHRONY[1] ** 2,
    )
    found = np.full(len(counted.pre), -np.inf)
    weights = peak_chances(records) * flags.shows_excitation[pairs]
    found[pairs] = rival_odds(synchrony - synapse, weights, _STARTING_ODDS)
    return found
