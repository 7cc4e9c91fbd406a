"""One axon on two electrodes: nearly every spike arrives, at a lag that hardly varies.

The most precise synapses, from the retina to the thalamus, spread their spikes over about 0.1 ms.
But their lags have a tail, since a target that is far from its threshold fires later.
"""

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._competition import log_normal, peak_chances
from spikeid.connectivity._count import Counted
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._screen import Screened
from spikeid.data.lags import lags_within

# Only a peak that holds this share of either unit's spikes by the screen's count is looked at.
_LEAST_SHARE = 0.1
# The peak is looked for this far around its onset, and measured this far around its middle.
_AROUND_ONSET = (-1e-3, 2.5e-3)
_AROUND_PEAK = 0.6e-3
# An axon and a synapse are equally likely at this spread, for a peak that holds this share of one
# unit's spikes. The odds grow with these powers of the two, up to the share that strong synapses have.
_EVEN_SPREAD = 7e-5
_EVEN_SHARE = 0.5
_SPREAD_POWER = -8.0
_SHARE_POWER = 7.0
_STRONG_SHARE = 0.65
# The skewness of the lags, by mean and spread.
_SKEWNESS_OF_AXON = (0.0, 0.1)
_SKEWNESS_OF_SYNAPSE = (0.4, 0.2)
# No spread is taken to be under this, or under this share of the clock's step.
_LEAST_SPREAD = 5e-5
_LEAST_SHARE_OF_STEP = 0.3
_STEPS_FOR_SKEWNESS = 10
_FEWEST_SPIKES = 30


def log_odds(screened: Screened, flags: Flags) -> Floats:
    """An axon also repeats its cell's other peaks, so the pairs that it shares with it lose too."""
    counted, pairs = screened.counted, screened.favour_synapse
    found = np.full(len(counted.pre), -np.inf)
    found[pairs] = axon_log_odds(screened, pairs)
    has_peak = (peak_chances(screened.records) > 0.5) | screened.has_hole
    direct = found.copy()
    for pair in np.flatnonzero(direct > 0):
        cell, axon = counted.pre[pair], counted.post[pair]
        others = counted.wells.others(cell, axon)
        of_cell = np.r_[counted.pairs_of(cell, others), counted.pairs_of(others, cell)]
        of_axon = np.r_[counted.pairs_of(axon, others), counted.pairs_of(others, axon)]
        repeated = np.r_[of_axon[has_peak[of_cell]], counted.pairs_of(axon, cell)]
        found[repeated] = np.maximum(found[repeated], direct[pair])
    return found


def axon_log_odds(screened: Screened, pairs: Ints) -> Floats:
    """The log odds that the target of each pair is its source's axon."""
    counted, records = screened.counted, screened.records[pairs]
    n_spikes = counted.recording.spike_counts
    fewer = np.minimum(n_spikes[counted.pre[pairs]], n_spikes[counted.post[pairs]])
    found = np.full(len(pairs), -np.inf)
    for row in np.flatnonzero(records["excess"] > _LEAST_SHARE * fewer):
        found[row] = _of_pair(counted, pairs[row], records["delay"][row])
    return found


def _of_pair(counted: Counted, pair: int, onset: float) -> float:
    recording, ends = counted.recording, [counted.pre[pair], counted.post[pair]]
    source, target = (recording.spike_times(recording.unit_ids[end]) for end in ends)
    lags = lags_within(source, target, onset + _AROUND_ONSET[0], onset + _AROUND_ONSET[1])
    if len(lags) < _FEWEST_SPIKES:
        return -np.inf
    lags = lags[np.abs(lags - np.median(lags)) <= _AROUND_PEAK]
    if len(lags) < _FEWEST_SPIKES:
        return -np.inf
    # Trimmed, so that the few chance coincidences do not widen it.
    apart = np.abs(lags - np.median(lags))
    core = lags[apart <= 3 * np.quantile(apart, 0.68) + counted.clocks[ends].max()]
    # Rounding to each unit's clock adds a twelfth of its squared step.
    variance = core.var() - (counted.clocks[ends] ** 2).sum() / 12
    least = max(_LEAST_SPREAD, _LEAST_SHARE_OF_STEP * counted.clocks[ends].max())
    spread = np.sqrt(max(variance, least**2))
    share = min(len(core) / min(len(source), len(target)), _STRONG_SHARE)
    # Skewness shows only if the spread is not all rounding.
    skewness = np.mean((core - core.mean()) ** 3) / max(core.std(), least) ** 3
    noise = 6 / len(core) + (counted.clocks[ends].max() / spread / _STEPS_FOR_SKEWNESS) ** 2
    axon, synapse = (
        log_normal(skewness, mean, noise + scatter**2)
        for mean, scatter in (_SKEWNESS_OF_AXON, _SKEWNESS_OF_SYNAPSE)
    )
    by_spread = _SPREAD_POWER * np.log(spread / _EVEN_SPREAD)
    return float(by_spread + _SHARE_POWER * np.log(share / _EVEN_SHARE) + axon - synapse)
