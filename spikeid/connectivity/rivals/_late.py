"""A chain through an unrecorded cell takes about twice as long as the recording's synapses."""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.connectivity._competition import beyond_doubt, log_normal, peak_chances, rival_odds
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._refit import Refitted
from spikeid.connectivity.correlograms import LATEST_ONSET

# Before any peak is seen, latencies have this spread. That weighs as much as so many peaks.
_STARTING_SPREAD = 3e-3
_PRIOR_PEAKS = 2.0
# Latencies are known no better than this.
_LEAST_SPREAD = 0.6e-3
# A relay takes about this long to fire, and no chain is quicker than this.
_RELAY = 0.5e-3
_QUICKEST = 3e-3
# This share of synapses have any latency at all, as those from afar do; and this share of chains.
_FAR_SYNAPSES = 0.02
_LONG_CHAINS = 0.3
# A chain passes on the product of two efficacies. So it is this many times less likely than a
# synapse to be among the strongest quarter of the peaks.
_STRONG_RATIO = 5.0
_STARTING_ODDS = 0.04
# Each sign has its own latencies, to which those of the other add as much as this many peaks.
_PEAKS_OF_OTHER_SIGN = 5.0


def log_odds(refitted: Refitted, flags: Flags) -> Floats:
    """With a `max_delay` nothing is learned: a later onset loses, and an earlier one does not."""
    counted, records = refitted.screened.counted, refitted.records
    if counted.max_delay is not None:
        return beyond_doubt(records["delay"] > counted.max_delay)
    found = np.full(len(records), -np.inf)
    pairs = refitted.screened.favour_synapse
    pairs = pairs[flags.shows_excitation[pairs]]
    own = records[pairs]
    weights = peak_chances(own)
    latencies = own["delay"] + own["order"] * own["tau"] / 2
    sizes = np.abs(own["excess"]) / counted.recording.spike_counts[counted.pre[pairs]]
    for is_own in (own["weight"] > 0, own["weight"] < 0):
        if weights[is_own].sum() > 0 and weights.sum() > 1:
            borrowed = _PEAKS_OF_OTHER_SIGN / max(weights[~is_own].sum(), _PEAKS_OF_OTHER_SIGN)
            ratios = _log_ratios(latencies, sizes, weights * np.where(is_own, 1, borrowed))
            found[pairs[is_own]] = rival_odds(ratios[is_own], weights[is_own], _STARTING_ODDS)
    return found


def _log_ratios(latencies: Floats, sizes: Floats, weights: Floats) -> Floats:
    def quantile(values: Floats, share: float) -> float:
        return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))

    middle = quantile(latencies, 0.5)
    # The median distance from the middle is 0.67 of a normal distribution's spread.
    spread = max(quantile(np.abs(latencies - middle), 0.5) / 0.67, _LEAST_SPREAD)
    spread += (_STARTING_SPREAD - spread) * _PRIOR_PEAKS / (weights.sum() + _PRIOR_PEAKS)

    def with_floor(mean: float, variance: float, share: float) -> Floats:
        near = np.log1p(-share) + log_normal(latencies, mean, variance)
        return np.logaddexp(near, np.log(share / LATEST_ONSET))

    ratios = with_floor(2 * middle + _RELAY, 2 * spread**2, _LONG_CHAINS)
    ratios -= with_floor(middle, spread**2, _FAR_SYNAPSES)
    ratios -= np.log(_STRONG_RATIO) * (sizes >= quantile(sizes, 0.75))
    return np.where(latencies > max(middle + spread, _QUICKEST), ratios, -np.inf)
