"""From a weight in each block of time to its course, and to a test for any change."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtrc, ndtr, softmax

from spikeid._runtime.statistics import LOWER_95, UPPER_95
from spikeid._runtime.typing import Floats
from spikeid.analysis._ratio import ANY_ADDITIVITY, variance_of_shape
from spikeid.analysis._weights import Weights

# So many are tried, from a synapse that multiplies its target's rate to one that adds to it.
_N_ADDITIVITIES = 8
# No one additivity holds exactly over a wide range of rates. A block's correction is off by this share.
_ERROR_OF_CORRECTION = 0.05
# How far a weight may wander, as its standard deviation over time: a share of the mean weight.
_SPREADS = np.array([0.05, 0.1, 0.2, 0.4, 0.8])
# The prior on the mean weight is flat, for all that matters.
_LEVEL_VARIANCE = 100.0
# The prior chance of no change at all.
_CHANCE_OF_FLAT = 0.5
# The test looks mostly for slow changes. This share of its level goes to those of any kind.
_SHARE_OF_ANY = 0.3
# The band's ends are then within a thousandth of its width.
_HALVINGS = 13


@dataclass(frozen=True)
class Course:
    """The size of the weight in each block, with its 95 % band; and each block's own, at one rate.

    `least_p_value` is that of the additivity which leaves most to explain.
    """

    weights: Floats
    lows: Floats
    highs: Floats
    measured: Floats
    p_value: float
    least_p_value: float


def smoothed(blocks: Weights, mean_weight: float) -> Course:
    """Average over a flat line, a ramp, any step, a random walk and brief swings, by their evidence.

    The additivity is averaged over too, so a course that the target's rate explains comes out flat.
    It may as well have changed along with the rate. So the band also holds those of the extreme
    additivities, and the test takes the one that leaves least to explain.

    The influences of `blocks` are those of equally many parts of each block.
    """
    n = len(blocks.values)
    shapes, chances = _shapes(n)
    priors = np.concatenate(
        [np.zeros((1, n, n)), *(shapes * (mean_weight * each) ** 2 for each in _SPREADS)]
    )
    log_chances = np.log(
        np.r_[
            _CHANCE_OF_FLAT, np.tile(chances, len(_SPREADS)) * (1 - _CHANCE_OF_FLAT) / len(_SPREADS)
        ]
    )
    priors += _LEVEL_VARIANCE
    of_shape = variance_of_shape(np.diag(_at_one_rate(blocks, 0)[1]), mean_weight)
    means, spreads, evidence, measured, p_values = [], [], [], [], []
    for additivity in _additivities(blocks):
        values, noise = _at_one_rate(blocks, additivity)
        inverses = np.linalg.inv(priors + noise)
        gains = priors @ inverses
        means.append(gains @ values)
        spreads.append(np.sqrt(np.einsum("kij,ji->ki", gains, noise) + of_shape))
        # The noise differs with the additivity only since the coupling's noise is the weight's too.
        volumes = np.linalg.slogdet(inverses)[1] + np.linalg.slogdet(noise)[1]
        evidence.append(log_chances + (volumes - inverses @ values @ values) / 2)
        measured.append(values)
        p_values.append(_p_value_of_change(values, noise, inverses[0], shapes[0]))
    posterior = softmax(np.array(evidence))
    course = posterior.ravel() @ np.concatenate(means)
    ends = [
        _quantiles(softmax(evidence[at]), means[at], spreads[at], level)
        for at in {0, int(posterior.sum(axis=1).argmax()), len(means) - 1}
        for level in (LOWER_95, UPPER_95)
    ]
    band = np.min(ends, axis=0), np.max(ends, axis=0)
    return Course(course, *band, posterior.sum(axis=1) @ measured, max(p_values), min(p_values))


def _at_one_rate(blocks: Weights, additivity: float) -> tuple[Floats, Floats]:
    """The weights and their covariance: the model's, times what the parts of each block show, if more."""
    n = len(blocks.values)
    precisions = 1 / np.diag(blocks.covariance)[:n]
    corrected = np.c_[np.eye(n), -additivity * (np.eye(n) - precisions / precisions.sum())]
    noise, influences = corrected @ blocks.covariance @ corrected.T, blocks.influences @ corrected.T
    own = influences.reshape(n, -1, n)[np.arange(n), :, np.arange(n)]
    seen = own.shape[1] * own.var(axis=1, ddof=1)
    rest = np.sum(influences**2, axis=0) - np.sum(own**2, axis=1)
    dispersion = max(np.mean((seen + rest) / np.diag(noise)), 1.0)
    values = corrected @ np.r_[blocks.values, blocks.coupling]
    of_correction = (_ERROR_OF_CORRECTION * (values - blocks.values)) ** 2
    return values, dispersion * noise + np.diag(of_correction)


def _additivities(blocks: Weights) -> Floats:
    """Those to try, in order. A large change of rate leaves so few that even steps would miss them all."""

    def misfit(additivity: float) -> float:
        values, noise = _at_one_rate(blocks, additivity)
        return float(values @ np.linalg.solve(noise + _LEVEL_VARIANCE, values))

    even = np.linspace(*ANY_ADDITIVITY, _N_ADDITIVITIES)
    step, nearest = even[1] - even[0], min(even, key=misfit)
    bounds = np.clip([nearest - step, nearest + step], *ANY_ADDITIVITY)
    best = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-3}).x
    return np.sort(np.r_[even, best])


def _shapes(n: int) -> tuple[Floats, Floats]:
    """Covariances of unit size for a random walk, brief swings, a ramp and each step; and their odds."""
    times = np.arange(n)
    steps = (times >= times[1:, None]).astype(float)
    steps, ramp = steps - steps.mean(axis=1, keepdims=True), times - times.mean()
    shapes = np.array(
        [steps.T @ steps, np.eye(n) - 1 / n, *(np.outer(each, each) for each in (ramp, *steps))]
    )
    shapes /= np.trace(shapes, axis1=1, axis2=2)[:, None, None] / n
    return shapes, np.r_[0.4, 0.1, 0.2, np.full(n - 1, 0.3 / (n - 1))]


def _p_value_of_change(values: Floats, noise: Floats, whitening: Floats, walk: Floats) -> float:
    """The score test against a random walk, and χ². `whitening` inverts the noise, less the mean."""
    form = whitening @ walk @ whitening
    root = np.linalg.cholesky(noise)
    of_slow = tail_of_squares(
        float(values @ form @ values), np.linalg.eigvalsh(root.T @ form @ root)
    )
    of_any = chdtrc(len(values) - 1, values @ whitening @ values)
    return float(min(of_slow / (1 - _SHARE_OF_ANY), of_any / _SHARE_OF_ANY, 1.0))


def tail_of_squares(total: float, scales: Floats) -> float:
    """The chance that Σ scales · z² exceeds `total`, for normal z, by the saddlepoint approximation."""
    total, scales = total / scales.max(), scales.clip(min=0) / scales.max()
    if total < 1e-6:
        return 1.0
    # The approximation is 0 over 0 at the mean itself.
    total *= 1.002 if abs(total / scales.sum() - 1) < 1e-3 else 1.0

    def slope(at: float) -> float:
        return float(np.sum(scales / (1 - 2 * at * scales)) - total)

    saddle = brentq(slope, -len(scales) / total, 0.5 - 0.25 / max(total, 1), xtol=1e-14)
    shrunk = 1 - 2 * saddle * scales
    distance = np.sign(saddle) * np.sqrt(2 * saddle * total + np.log(shrunk).sum())
    standardised = saddle * np.sqrt(2 * np.sum((scales / shrunk) ** 2))
    return float(ndtr(-distance - np.log(standardised / distance) / distance))


def _quantiles(shares: Floats, centres: Floats, sds: Floats, level: float) -> Floats:
    """For each column, of the mixture of normals that its rows are."""
    matters = shares > shares.max() * 1e-3
    shares, centres, sds = shares[matters] / shares[matters].sum(), centres[matters], sds[matters]
    low, high = (centres - 3 * sds).min(axis=0), (centres + 3 * sds).max(axis=0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_above = shares @ ndtr((middle - centres) / sds) > level
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return low
