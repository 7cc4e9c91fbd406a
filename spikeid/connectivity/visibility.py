"""What a network's table says of a synapse of each efficacy, in each of its pairs.

A pair that the fit holds likelier than not to have a synapse gives its Bayes factor and its size. Of
any other, only that is used: a synapse would have been seen with some chance, and was not. The weaker
evidence is left aside, since a baseline that is a little off gives the same to every pair.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaln, log_ndtr, log_softmax, logsumexp, xlogy

from spikeid._runtime.typing import Array, Bools, Floats
from spikeid.connectivity._screen._estimates import DETECTABLE, detection_factor, log_odds_against

# From what no recording shows to a spike for each spike.
EFFICACIES = 5e-4 * 1.4 ** np.arange(24)
# An efficacy varies by this share around its step, which fills the gaps between the steps.
SPREAD = 0.17
# A pulse's width is its area over its height. Limits of detection are stated for the first of these.
# Excitation and inhibition have the others, until the recording shows more than so many of its own.
_TYPICAL_WIDTH = 1.5e-3
_USUAL_WIDTHS = (2e-3, 6e-3)
_PRIOR_SYNAPSES = 2
# A usual synapse in cortex and hippocampus has about this efficacy.
USUAL_EFFICACY = 0.015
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
# The rarer sign needs about this many nats more than a synapse of any sign.
_COST_OF_SIGN = 1.0
# The pairs that are seen with log odds under this show how much evidence a synapse of their size gets.
# Planted ones fall short by the first of these, from being chosen. Chance alone can add the second, so
# only the rest lowers the power.
_NEAR_THRESHOLD = 15.0
_USUAL_SHORTFALL = 0.05
_CHANCE_SHORTFALL = 0.08
# No shortfall at all weighs as much as so many pairs. No pair is given back more than so many nats.
_PRIOR_FOR_SHORTFALL = 5
_MOST_GIVEN_BACK = 1.5
# One synapse in several hundred is missed however large it is, as when its delay is unusual.
_LOG_MISSED = -6.0
_LOG_IMPOSSIBLE = -50.0


@dataclass(frozen=True)
class Visibility:
    """By pair, for a synapse of each of the `EFFICACIES`, whose sign is as likely as the fit has learned.

    `log_factors` are against no synapse, and `power` is the chance that such a synapse is seen.
    `shortfall` is the log of how many times less clearly synapses show here than their sizes promise.
    `z_scores` are the pairs' own, which mean something only where a synapse is seen, and that takes about
    `z_needed`. `sensitivity` has the log z-score of a usual synapse if that has the same efficacy in every
    pair, and if it has the same gain.
    """

    log_factors: Array
    power: Array
    shortfall: float
    z_scores: Floats
    z_needed: Floats
    sensitivity: Floats


def visibility(
    tested: pd.DataFrame, log_priors: Floats, target_rates: Floats, hides_troughs: Bools
) -> Visibility:
    """`tested` has the rows of the pairs that could have been called. The other arguments follow them."""
    scores, efficacies = tested["score"].to_numpy(), tested["efficacy"].to_numpy()
    is_seen, sides, widths = scores > 0, (efficacies < 0).astype(int), _widths(tested)
    factor = detection_factor(int(np.count_nonzero(tested["sign"])), len(tested))
    limits = tested["detectable_efficacy"].to_numpy() / factor
    scales = DETECTABLE / _z_scores(limits, _TYPICAL_WIDTH, target_rates)
    # A pair needs less evidence where its units have other synapses, or lie near.
    usual = [
        log_odds_against(int(np.sum(is_seen & (sides == side))), len(tested)) for side in (0, 1)
    ]
    against = np.where(np.isnan(log_priors), usual, -log_priors)
    log_factors = scores + against[np.arange(len(sides)), sides]
    reached = _z_score_of(log_factors)
    factors, shortfall = np.empty((len(tested), 2, len(EFFICACIES)), np.float32), np.zeros(2)
    for side, sign in enumerate((1, -1)):
        is_own = is_seen & (sides == side)
        known = np.log(widths[is_own & (scores > _SURE)])
        width = np.exp(np.r_[known, np.log([_USUAL_WIDTHS[side]] * _PRIOR_SYNAPSES)].mean())
        near = is_own & (scores < _NEAR_THRESHOLD)
        due = scales[near] * _z_scores(efficacies[near], width, target_rates[near])
        shortfall[side] = _shortfall(due, reached[near])
        z_scores = _z_scores(sign * EFFICACIES, width, target_rates[:, None])
        z_scores *= np.exp(-max(shortfall[side] - _CHANCE_SHORTFALL, 0)) * scales[:, None]
        needed = _z_score_of(against[:, [side]])
        factors[:, side] = log_ndtr((needed - z_scores) / _BLUR) - log_ndtr(needed / _BLUR)
    factors = np.nan_to_num(factors).clip(_LOG_MISSED, 0)
    factors[hides_troughs, 1] = 0
    # By Dale's law, a unit that is seen to excite hides no inhibition.
    log_signs = log_softmax(-against, axis=1)[:, :, None].astype(np.float32)
    unseen = logsumexp(factors + log_signs, axis=1).clip(max=0)
    rows = np.flatnonzero(is_seen & np.isfinite(scales))
    # Beside strong synapses, the fit's prior of sizes takes evidence from the weak. It is given back.
    log_factors += (shortfall[sides] * reached**2).clip(max=_MOST_GIVEN_BACK)
    own = (each[rows, None] for each in (efficacies, log_factors, scales, widths, target_rates))
    found = unseen.copy()
    found[rows] = (_of_seen(*own) + log_signs[rows, sides[rows]]).clip(min=_LOG_IMPOSSIBLE)
    of_seen = float(shortfall[sides[rows]].sum() / max(len(rows), 1))
    of_efficacy = scales * _z_scores(np.array(USUAL_EFFICACY), _USUAL_WIDTHS[0], target_rates)
    sensitivity = np.log(np.c_[of_efficacy, scales])
    sensitivity[~np.isfinite(sensitivity)] = np.nan
    needed = _z_score_of(_COST_OF_SIGN - logsumexp(-against, axis=1))
    return Visibility(found, -np.expm1(unseen), of_seen, reached, needed, sensitivity)


def _z_score_of(log_factors: Floats) -> Floats:
    return np.sqrt(2 * (log_factors.clip(min=0) + _COST))


def _shortfall(due: Floats, reached: Floats) -> float:
    """Common input beside a peak, and the doubt of rivals, take evidence that no limit allows for."""
    if not (ratios := np.log(due[due > 0] / reached[due > 0])).size:
        return 0.0
    trust = len(ratios) / (len(ratios) + _PRIOR_FOR_SHORTFALL)
    return max(trust * float(np.median(ratios)) - _USUAL_SHORTFALL, 0.0)


def _of_seen(
    efficacies: Floats, log_factors: Floats, scales: Floats, widths: Floats, rates: Floats
) -> Floats:
    """Each pair's Bayes factor, spread over the efficacies around its own."""
    # A trough's fit can be wider than its pulse, and then removes more than the pulse could.
    widths = np.maximum(widths, -efficacies * _SHARE_OF_HEIGHT / rates)
    own = _z_scores(efficacies, widths, rates).clip(min=1e-9)
    scales = np.maximum(scales, _z_score_of(log_factors) / own)
    each = scales * _z_scores(np.sign(efficacies) * EFFICACIES, widths, rates)
    variances = 1 + (SPREAD * each) ** 2
    fits = -0.5 * ((each - scales * own) ** 2 / variances + np.log(variances))
    # Beyond a trough that empties the correlogram, the counts cannot say how much deeper it would go.
    # So a deeper one is taken to be less likely, by a spread of 1 in the log.
    deeper = np.log(EFFICACIES / np.abs(efficacies).clip(min=EFFICACIES[0])).clip(min=0)
    fits -= 0.5 * deeper**2 * (efficacies < 0)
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
