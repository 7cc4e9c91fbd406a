"""Reasons to distrust a pair whose correlogram looks like a synapse."""

import numpy as np

from spikeid._typing import Array, Ints
from spikeid.connectivity._correlograms import Correlograms
from spikeid.connectivity._screen import Screen

TOO_FEW_SPIKES, ECHO = "too_few_spikes", "echo"
# A peak that holds this share of a unit's spikes prints that unit's refractoriness and bursts
# onto the lags beside it.
_DOMINANT_SHARE = 0.05
# An echo is much smaller than the peak that casts it.
_ECHO_RATIO = 1 / 3
_ZERO_LAG_REACH = 1e-3


def flag_pairs(screened: Screen, correlograms: Correlograms, spike_counts: Ints) -> Array:
    """Return each pair's flag, or an empty string."""
    flags = np.where(screened.testable, "", TOO_FEW_SPIKES).astype(object)
    suspects = np.flatnonzero(screened.testable & (screened.log_odds > 0))
    pre, post = screened.pre[suspects], screened.post[suspects]
    excess = np.zeros((len(spike_counts),) * 2)
    excess[pre, post] = screened.estimates["excess"][suspects]
    rival = np.maximum(excess[post, pre], _excess_at_zero(correlograms, pre, post))
    dominant = rival > _DOMINANT_SHARE * np.minimum(spike_counts[pre], spike_counts[post])
    flags[suspects[dominant & (np.abs(excess[pre, post]) < _ECHO_RATIO * rival)]] = ECHO
    return flags


def _excess_at_zero(correlograms: Correlograms, pre: Ints, post: Ints) -> Array:
    bins, counts = correlograms.bins, correlograms.of_pairs(pre, post)
    central = np.abs(bins.centres) < _ZERO_LAG_REACH
    beside = ~central & (np.abs(bins.centres) < 5 * _ZERO_LAG_REACH + 2 * bins.width)
    n_bins = central.sum() + 2 * bins.first_edge / bins.width
    observed = counts[:, central].sum(axis=1) + correlograms.at_zero(pre, post)
    return observed - n_bins * np.median(counts[:, beside], axis=1)
