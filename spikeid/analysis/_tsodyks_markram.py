"""The Tsodyks-Markram model of one connection's weights."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit

from spikeid._runtime.typing import Bools, Floats
from spikeid.analysis._pair import Pair
from spikeid.analysis._weights import WeightFit
from spikeid.point_process.plasticity import SHORT_PAUSES, released

PARAMETER_COLUMNS = ["weight_rested", "depression_ms", "facilitation_ms", "release", "increment"]
# The parameters trade off, so they have a weak prior, on log D, log F, logit U and logit f. Within two
# standard deviations it spans 10 ms to 4 s, and 0.02 to 0.9.
_PRIOR_MEANS = np.r_[np.log([0.2, 0.2]), logit([0.3, 0.2])]
_PRIOR_SD = 1.5
# A depressing synapse, and a facilitating one.
_STARTS = _PRIOR_MEANS + np.array([[1, -1, 0.5, -1], [-1, 1, -1, 0]])
_WIDEST = 4 * _PRIOR_SD
# The likelihood is made quadratic this many times, each around the last fit.
_N_ROUNDS = 2
# The parameters are known to tens of percent at best.
_TOLERANCE = 1e-4


def fit_tsodyks_markram(pair: Pair, fit: WeightFit) -> dict[str, float]:
    """The most probable parameters. Spikes after a short pause use resources, but are not fitted."""
    sign, is_fitted = pair.kernel.sign, pair.pauses >= SHORT_PAUSES[-1]
    weights, starts = fit.by_spike, _STARTS
    squares = pair.shape.power(2)
    for _ in range(_N_ROUNDS):
        expected = fit.baseline * np.exp(sign * (pair.shape @ weights))
        # The nodes near one spike are too few to say how much it tells, so all count alike.
        information = (expected @ squares)[is_fitted].mean()
        scores = sign * ((pair.counts - expected) @ pair.shape)
        seen = (weights + scores / information)[is_fitted]
        point, scale = _closest(pair.pauses, is_fitted, seen, np.sqrt(information), starts)
        weights = np.where(is_fitted, scale * released(pair.pauses, *_natural(point)), weights)
        starts = point[None]
    depression, facilitation, release, increment = _natural(point)
    values = sign * scale, 1e3 * depression, 1e3 * facilitation, release, increment
    return dict(zip(PARAMETER_COLUMNS, values, strict=True))


def _natural(point: Floats) -> Floats:
    return np.r_[np.exp(point[:2]), expit(point[2:])]


def _closest(
    pauses: Floats, is_fitted: Bools, seen: Floats, root_information: float, starts: Floats
) -> tuple[Floats, float]:
    """The parameters, and the weight from rest, whose weights are nearest to those `seen`."""

    def scaled(point: Floats) -> tuple[Floats, float]:
        sizes = released(pauses, *_natural(point))[is_fitted]
        return sizes, float(sizes @ seen / (sizes @ sizes))

    def residuals(point: Floats) -> Floats:
        sizes, scale = scaled(point)
        return np.r_[root_information * (scale * sizes - seen), (point - _PRIOR_MEANS) / _PRIOR_SD]

    bounds = _PRIOR_MEANS - _WIDEST, _PRIOR_MEANS + _WIDEST
    # Nearly all of the cost is the spikes' noise, so the tolerance is on its scale.
    tolerance = 100 * _TOLERANCE / (1 + root_information**2 * seen.var() * len(seen))
    fits = [
        least_squares(residuals, start, bounds=bounds, ftol=tolerance, xtol=_TOLERANCE)
        for start in starts
    ]
    best = min(fits, key=lambda each: each.cost).x
    return best, scaled(best)[1]
