"""A chain through an unrecorded cell takes about twice as long as the recording's synapses.

The peaks' latencies are taken to be a mixture of the synapses', which have one mode, and the sums
of two of those. Every such mixture on a grid is weighed by how well it fits the recording.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._competition import beyond_doubt
from spikeid.connectivity._flags import Flags
from spikeid.connectivity._refit import Refitted
from spikeid.connectivity._screen._estimates import pulse_widths
from spikeid.connectivity._sites import compare_sites

# Latencies in steps of a quarter of a millisecond, each known to about two steps.
_STEP = 0.25e-3
_LATENCIES = _STEP * (np.arange(104) + 0.5)
_BLUR = 1.6
# A relay fires about this many steps after its input peaks, and blurs a chain by this many.
_RELAY = 3
_CHAIN_BLUR = 3.4
# The synapses' latencies lie evenly around one of these, with one of these spreads as a share of it.
# Up to the last spread they may be log-normal too. A wider tail would hold the chains.
_MIDDLES = np.geomspace(1e-3, 14e-3, 24)
_SPREADS = (0.1, 0.17, 0.25, 0.35, 0.45, 0.57)
_WIDEST_TAIL = 0.25
# This share of synapses have any latency at all, as those from afar do; and this share of chains.
_FAR_SYNAPSES = 0.02
_LONG_CHAINS = 0.3
# The shares of the peaks that chains may make, and how likely each is to begin with.
_SHARES = np.array([0.01, 0.04, 0.1, 0.2, 0.35, 0.5])
_SHARE_PRIOR = np.array([0.4, 0.28, 0.17, 0.09, 0.04, 0.02])
# In most recordings the synapses begin within this time. A guess that has well over this share of
# them later is so many nats less likely.
_USUALLY_SOONER = 5.5e-3
_FEW_LATE = 0.2
_COST_OF_LATE = 3.0
# No chain peaks sooner than this.
_QUICKEST = 3.2e-3
# Few begin sooner than this, however slowly they rise: their odds fall e-fold with each such step.
_EARLY_ONSET = 3e-3
_ONSET_STEP = 0.4e-3
# A peak is late only beside others, so it takes this many at under this share of its latency.
_FEWEST_EARLIER = 3.0
_EARLIER = 0.7
# A chain passes on the product of two efficacies. So it is this many times less likely than a
# synapse to be among the strongest quarter of the peaks.
_STRONG_RATIO = 3.0
_STRONG = 0.75
# It is also wider. The odds go with this power of a peak's width over the usual one times a factor,
# for at most so many nats.
_WIDTH_POWER = 2.0
_EVEN_WIDTH = 1.2
_MOST_FOR_WIDTH = 1.5
# Each sign has its own latencies, to which those of the other add as much as this many peaks.
_PEAKS_OF_OTHER_SIGN = 4.0


def log_odds(refitted: Refitted, flags: Flags) -> Floats:
    """With a `max_delay` nothing is learned: a later onset loses, and an earlier one does not."""
    counted, pairs = refitted.screened.counted, refitted.screened.favour_synapse
    if counted.max_delay is not None:
        return beyond_doubt(refitted.records["delay"] > counted.max_delay)
    found = np.full(len(counted.pre), -np.inf)
    pairs = pairs[flags.shows_excitation[pairs]]
    records = refitted.records[pairs]
    weights, excites = expit(refitted.odds.log_odds[pairs]), records["weight"] > 0
    # A trough is shallow around its lowest point, and is timed half way down.
    rise = records["order"] * records["tau"] * np.where(excites, 1, 0.5)
    steps = ((records["delay"] + rise) / _STEP).astype(np.int64).clip(max=len(_LATENCIES) - 1)
    sizes = np.abs(records["excess"]) / counted.recording.spike_counts[counted.pre[pairs]]
    ends = counted.pre[pairs], counted.post[pairs]
    # Synapses between two areas have latencies of their own, and owe nothing to the local ones.
    is_far = compare_sites(counted.recording, "region", *ends)[1]
    is_far |= compare_sites(counted.recording, "probe", *ends)[1]
    for is_of_sign, is_of_reach in product((excites, ~excites), (is_far, ~is_far)):
        is_own, is_other = is_of_sign & is_of_reach, ~is_of_sign & is_of_reach
        if weights[is_own].sum() > 0:
            borrowed = _PEAKS_OF_OTHER_SIGN / max(weights[is_other].sum(), _PEAKS_OF_OTHER_SIGN)
            by_step = _log_odds_by_step(steps, rise, weights * (is_own + borrowed * is_other))
            own, sure = by_step[steps[is_own]], weights[is_own]
            found[pairs[is_own]] = own + _by_shape(
                records[is_own], sizes[is_own], sure, expit(-own)
            )
    return found


def _by_shape(records: Array, sizes: Floats, weights: Floats, are_early: Floats) -> Floats:
    """The log likelihood ratio of a chain, from a peak's onset, and its relative size and width."""
    widths = pulse_widths(records)
    usual = np.quantile(widths, 0.5, weights=weights * are_early, method="inverted_cdf")
    strong = np.quantile(sizes, _STRONG, weights=weights, method="inverted_cdf")
    by_width = _WIDTH_POWER * np.log(widths / usual / _EVEN_WIDTH)
    by_width = by_width.clip(-_MOST_FOR_WIDTH, _MOST_FOR_WIDTH)
    by_onset = (records["delay"] - _EARLY_ONSET).clip(max=0) / _ONSET_STEP
    return by_width + by_onset - np.log(_STRONG_RATIO) * (sizes > strong)


def _log_odds_by_step(steps: Ints, rises: Floats, weights: Floats) -> Floats:
    synapses, chains = _distributions()
    of_chains = _SHARES[:, None, None] * chains
    mixtures = (1 - _SHARES[:, None, None]) * synapses + of_chains
    seen = np.bincount(steps, weights, len(_LATENCIES))
    rise = np.quantile(rises, 0.5, weights=weights, method="inverted_cdf")
    late_shares = synapses[:, _LATENCIES - rise > _USUALLY_SOONER].sum(axis=1)
    log_prior = np.log(_SHARE_PRIOR)[:, None] - _COST_OF_LATE * np.tanh(late_shares / _FEW_LATE)
    posterior = softmax(np.log(mixtures) @ seen + log_prior)
    chance = np.einsum("sm,sml->l", posterior, of_chains / mixtures)
    earlier = np.interp(_EARLIER * _LATENCIES, _LATENCIES, seen.cumsum())
    chance *= (earlier / _FEWEST_EARLIER).clip(max=1) ** 2
    return np.where(_LATENCIES > _QUICKEST, np.log(chance + 1e-12) - np.log1p(-chance), -np.inf)


@cache
def _distributions() -> tuple[Floats, Floats]:
    """Over the latencies, a row for each guess at the synapses'; and the chains' that go with it."""
    shapes = []
    for middle, spread in product(_MIDDLES, _SPREADS):
        shapes.append(np.abs(_LATENCIES - middle) < np.sqrt(3) * spread * middle + _STEP / 2)
        if spread <= _WIDEST_TAIL:
            shapes.append(np.exp(-0.5 * (np.log(_LATENCIES / middle) / spread) ** 2) / _LATENCIES)
    single = np.array(shapes) / np.sum(shapes, axis=1, keepdims=True)
    double = np.array(
        [np.r_[np.zeros(_RELAY), np.convolve(own, own)][: len(own)] for own in single]
    )

    def seen(shares: Floats, blur: float, floor: float) -> Floats:
        blurred = (1 - floor) * gaussian_filter1d(shares, blur, axis=1) + floor / len(_LATENCIES)
        return blurred / blurred.sum(axis=1, keepdims=True)

    chains = seen(double, _CHAIN_BLUR, _LONG_CHAINS) * (_LATENCIES > _QUICKEST)
    return seen(single, _BLUR, _FAR_SYNAPSES), chains
