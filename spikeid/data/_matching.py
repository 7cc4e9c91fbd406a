"""Pairing the spikes of two trains."""

import numpy as np

from spikeid._compile import compiled
from spikeid._typing import Floats


@compiled
def matched_lags(true: Floats, predicted: Floats, tolerance: float) -> Floats:
    """Pair as many spikes as can be, one to one within `tolerance`. Return predicted - true."""
    lags = np.empty(min(len(true), len(predicted)))
    i = j = n_matched = 0
    while i < len(true) and j < len(predicted):
        lag = predicted[j] - true[i]
        if abs(lag) <= tolerance:
            lags[n_matched] = lag
            i, j, n_matched = i + 1, j + 1, n_matched + 1
        elif lag > 0:
            i += 1
        else:
            j += 1
    return lags[:n_matched]


def coincidence_above_chance(
    true: Floats, predicted: Floats, duration: float, tolerance: float
) -> float:
    """Kistler's coincidence factor Γ: 1 for the same spikes, and 0 on average for random ones.

    Chance is that of a Poisson train at the predicted rate. Taking it as 1 - exp(-2 rate Δ), where
    Kistler has 2 rate Δ, keeps Γ defined for a prediction that fires very fast.
    """
    if not len(true) and not len(predicted):
        return 1.0
    chance = min(-np.expm1(-2 * tolerance * len(predicted) / duration), 0.99) if duration else 0.0
    surplus = len(matched_lags(true, predicted, tolerance)) - chance * len(true)
    return float(surplus / ((1 - chance) * (len(true) + len(predicted)) / 2))
