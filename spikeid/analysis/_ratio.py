"""The ratio of two weights, with an interval that holds however the synapse depends on the rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit
from scipy.stats import false_discovery_control

from spikeid._runtime.statistics import UPPER_95
from spikeid._runtime.typing import Bools, Floats
from spikeid.analysis import flags
from spikeid.analysis._weights import Weights

Range = tuple[float, float]

# How far a synapse adds to its target's rate and does not multiply it, when nothing shows which. A busier
# target is also refractory for more of the time, which takes an adding synapse a little past 1.
ANY_ADDITIVITY = (0.0, 1.1)
# Of two couplings, the smaller counts as at least this share of the larger.
_LEAST_COUPLING = 0.02
# The variances come from this many blocks of time: long ones, and enough for a steady estimate.
N_BLOCKS = 32
# The columns of a row that has no ratio.
UNTESTED = {"ratio": np.nan, "ratio_low": 0.0, "ratio_high": np.inf, "p_value": 1.0}
_LEVEL = 0.05
# A change "would have shown" if it is called with this chance.
_POWER = 0.8
# Blocks with few spikes can agree by chance. Their variance is no less than this share of the model's.
_LEAST_OF_MODEL = 0.85
# The ratios that are tried, as angles: from 0 to infinity, a thousandth apart near 1.
_ANGLES = np.linspace(0, np.pi / 2, 3001)
# A ratio beyond this, or under its inverse, says only that one weight is about 0.
_LARGEST_RATIO = 100.0


@dataclass(frozen=True)
class Ratio:
    """The second weight over the first, at one rate of the target.

    `change` is their difference, `sd` its standard error, and `leeway` the most by which the rate
    may have biased it. `detectable` is the smallest share of the mean weight that would have shown.
    """

    value: float
    low: float
    high: float
    p_value: float
    change: float
    sd: float
    leeway: float
    detectable: float


def ratio_of(weights: Weights, additivity: Range = ANY_ADDITIVITY) -> Ratio:
    """Of two `weights`. The interval holds each ratio that a test does not reject, as Fieller's does.

    The weights are corrected for the middle of the range of `additivity`. The test allows for the bias
    that its ends would leave, so its level is 5 % there and less between.
    """
    centre, half_range = np.mean(additivity), np.ptp(additivity) / 2
    n_blocks = len(weights.influences)
    couplings = weights.coupling.clip(min=_LEAST_COUPLING * max(weights.coupling.max(), 1e-6))
    # The log of the ratio that the rate alone gives an adding synapse, and its gradient.
    by_rate, gradient = float(np.diff(np.log(couplings))[0]), np.r_[0, 0, [-1, 1] / couplings]
    # A part of that is noise, which the standard error counts already.
    bias = half_range * np.sqrt(max(by_rate**2 - variances(weights, gradient[None])[0], 0))
    powers = centre / 2 * np.array([1, -1])
    factors = np.exp(powers * by_rate)
    first, second = corrected = factors * weights.values
    jacobian = factors[:, None] * np.eye(2, 4) + np.outer(corrected * powers, gradient)

    contrasts = np.c_[-np.sin(_ANGLES), np.cos(_ANGLES)]
    sds = np.sqrt(variances(weights, contrasts @ jacobian))
    leeways = np.tanh(bias / 2) * np.abs(contrasts) @ np.abs(corrected)
    p_values = p_value_with_bias(contrasts @ corrected, sds, leeways, n_blocks - 1)
    angle = np.arctan2(max(second, 0), max(first, 0)) if max(first, second) > 0 else np.pi / 4
    kept = np.r_[_ANGLES[p_values > _LEVEL], angle]
    value, low, high = np.tan([angle, kept.min(), kept.max()])
    equal = len(_ANGLES) // 2
    sd, leeway = sds[equal] * np.sqrt(2), leeways[equal] * np.sqrt(2)
    mean = (first + second) / 2
    margin = leeway + sd * (stdtrit(n_blocks - 1, UPPER_95) + stdtrit(n_blocks - 1, _POWER))
    return Ratio(
        min(value, _LARGEST_RATIO),
        min(low, _LARGEST_RATIO),
        high if high <= _LARGEST_RATIO else np.inf,
        float(p_values[equal]),
        second - first,
        sd,
        leeway,
        margin / mean if mean > 0 else np.inf,
    )


def ratio_columns(ratio: Ratio) -> dict[str, Any]:
    is_unbounded = ratio.low == 0 and ratio.high == np.inf
    values = np.nan if is_unbounded else ratio.value, ratio.low, ratio.high, ratio.p_value
    return dict(zip(UNTESTED, values, strict=True)) | {
        "flag": flags.TOO_WEAK if is_unbounded else ""
    }


def variances(weights: Weights, contrasts: Floats) -> Floats:
    """Of each row's sum of the weights and the coupling, from how the blocks of time differ."""
    by_block = contrasts @ weights.influences.T
    of_blocks = by_block.shape[1] * by_block.var(axis=1, ddof=1)
    of_model = np.sum(contrasts @ weights.covariance * contrasts, axis=1)
    return np.maximum(of_blocks, _LEAST_OF_MODEL * of_model)


def margins_95(weights: Weights) -> Floats:
    """Half the width of each weight's own interval."""
    n = len(weights.values)
    return stdtrit(len(weights.influences) - 1, UPPER_95) * np.sqrt(
        variances(weights, np.eye(n, 2 * n))
    )


def p_value_with_bias(estimates: Floats, sds: Floats, biases: Floats, n_free: float) -> Floats:
    """The chance of an estimate this far from 0, if the truth is 0 and the bias as large as it may be."""
    sizes = np.abs(estimates)
    return stdtr(n_free, (biases - sizes) / sds) + stdtr(n_free, (-biases - sizes) / sds)


def q_values_of(p_values: Floats, is_tested: Bools) -> Floats:
    """Benjamini and Hochberg's, among those that were tested. The others get 1."""
    q_values = np.ones(len(p_values))
    if is_tested.any():
        q_values[is_tested] = false_discovery_control(p_values[is_tested])
    return q_values
