"""What a network's table says of a synapse of each efficacy, in each of its pairs.

A pair that the fit holds likelier than not to have a synapse gives its Bayes factor and its size. Of
any other, only that is used: a synapse would have been seen with some chance, and was not. The weaker
evidence is left aside, since a baseline that is a little off gives the same to every pair.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln, log_ndtr, xlogy

from spikeid._runtime.typing import Array, Bools, Floats
from spikeid.connectivity._screen._estimates import DETECTABLE, detection_factor, log_odds_against

# From what no recording shows to a spike for each spike, for excitation and for inhibition.
EFFICACIES = 5e-4 * 1.4 ** np.arange(24)
# An efficacy varies by this share around its step, which fills the gaps between the steps.
SPREAD = 0.17
# A pulse's width is its area over its height. Limits of detection are stated for the first of these.
# Excitation and inhibition have the others, until the recording shows more than so many of its own.
_TYPICAL_WIDTH = 1.5e-3
_USUAL_WIDTHS = (2e-3, 6e-3)
_PRIOR_SYNAPSES = 2
# The widths are taken from pairs of these log odds, 95 %.
_SURE = 3.0
# A baseline takes half of what a pulse of this width would show.
_WIDTH_OF_BASELINE = 11e-3
# The screen fits the square root of the counts, where a pulse counts as if at this share of its height.
_SHARE_OF_HEIGHT = 0.75
# Measured on planted and simulated synapses: free timing and size cost a synapse this many nats,
# of which its size costs these, and the z-score at which one is seen varies by this much.
_COST = 1.8
_COST_OF_SIZE = 1.0
_BLUR = 1.15
# One synapse in several hundred is missed however large it is, as when its delay is unusual.
_LOG_MISSED = -6.0
_LOG_IMPOSSIBLE = -50.0


@dataclass(frozen=True)
class Visibility:
    """By pair, for each of the `EFFICACIES` that excites and then for each that inhibits.

    `log_factors` are against no synapse, and `power` is the chance that such a synapse is seen.
    """

    log_factors: Array
    power: Array


def visibility(tested: pd.DataFrame, target_rates: Floats, hides_troughs: Bools) -> Visibility:
    """`tested` has the rows of the pairs that could have been called, and each has its target's rate."""
    is_seen = ((tested["score"] > 0) & ((tested["flag"] == "") | hides_troughs)).to_numpy()
    inhibits, widths = (tested["weight"] < 0).to_numpy(), _widths(tested)
    factor = detection_factor(int(np.count_nonzero(tested["sign"])), len(tested))
    limits = tested["detectable_efficacy"].to_numpy() / factor
    scales = (DETECTABLE / _z_scores(limits, _TYPICAL_WIDTH, target_rates))[:, None]
    against = log_odds_against(int(is_seen.sum()), len(tested))
    factors = np.empty((len(tested), 2, len(EFFICACIES)), np.float32)
    for side, sign in enumerate((1, -1)):
        is_own = is_seen & (inhibits == side)
        # A rare sign needs more evidence, though less from the units that are known to have it.
        own_odds = log_odds_against(int(is_own.sum()), len(tested))
        threshold = np.sqrt(against + own_odds + 2 * _COST)
        known = np.log(widths[is_own & (tested["score"] > _SURE)])
        width = np.exp(np.r_[known, np.log([_USUAL_WIDTHS[side]] * _PRIOR_SYNAPSES)].mean())
        z_scores = scales * _z_scores(sign * EFFICACIES, width, target_rates[:, None])
        factors[:, side] = log_ndtr((threshold - z_scores) / _BLUR) - log_ndtr(threshold / _BLUR)
    factors = np.nan_to_num(factors).clip(min=_LOG_MISSED)
    factors[hides_troughs, 1] = 0
    power = -np.expm1(factors).reshape(len(tested), 2 * len(EFFICACIES))
    rows = np.flatnonzero(is_seen & np.isfinite(scales[:, 0]))
    own = tested.iloc[rows]
    factors[rows] = _LOG_IMPOSSIBLE
    factors[rows, inhibits[rows].astype(int)] = _of_seen(
        own["efficacy"].to_numpy()[:, None],
        own["score"].to_numpy()[:, None] + against,
        *(each[rows].reshape(-1, 1) for each in (scales, widths, target_rates)),
    )
    return Visibility(factors.reshape(power.shape), power)


def _of_seen(
    efficacies: Floats, log_factors: Floats, scales: Floats, widths: Floats, rates: Floats
) -> Floats:
    """Each pair's Bayes factor, spread over the efficacies around its own."""
    # A trough's fit can be wider than its pulse, and then removes more than the pulse could.
    widths = np.maximum(widths, -efficacies * _SHARE_OF_HEIGHT / rates)
    own = _z_scores(efficacies, widths, rates).clip(min=1e-9)
    scales = np.maximum(scales, np.sqrt(2 * (log_factors + _COST)) / own)
    each = scales * _z_scores(np.sign(efficacies) * EFFICACIES, widths, rates)
    variances = 1 + (SPREAD * each) ** 2
    fits = -0.5 * ((each - scales * own) ** 2 / variances + np.log(variances))
    # Beyond a trough that empties the correlogram, the counts cannot say how much deeper it would go.
    fits -= (
        0.5
        * (np.log(EFFICACIES / np.abs(efficacies).clip(min=EFFICACIES[0])).clip(min=0)) ** 2
        * (efficacies < 0)
    )
    return fits - fits.max(axis=1, keepdims=True) + log_factors + _COST_OF_SIZE


def _z_scores(efficacies: Floats, widths: Floats | float, rates: Floats) -> Floats:
    """Up to a factor for each pair. A peak that is tall against its baseline brings noise of its own."""
    heights = efficacies * _SHARE_OF_HEIGHT / (rates * widths)
    rises = np.abs(np.sqrt((1 + heights).clip(min=0)) - 1)
    return rises * np.sqrt(widths / (widths + _WIDTH_OF_BASELINE))


def _widths(table: pd.DataFrame) -> Floats:
    """The area of (u / n)ⁿ exp(n - u), for the order n and u in units of τ."""
    taus = table["tau_ms"].to_numpy()
    orders = ((table["peak_ms"] - table["delay_ms"]).to_numpy() / taus).clip(min=0)
    return 1e-3 * taus * np.exp(gammaln(orders + 1) + orders - xlogy(orders, orders))
