"""Two groups differ if their probabilities do, and so do their shares of synapses at matched sensitivity.

Each is a permutation test, and the larger p-value counts. So the level holds if either is right.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Floats, Ints
from spikeid.analysis._seen import SEEN
from spikeid.analysis.batch._matching import POWERS, matched_shares
from spikeid.analysis.batch._permutation import Difference, difference

# A power is ruled out if it leaves the groups' synapses unlike in size, with a lower p-value than this.
_UNLIKE_SIZES = 0.05


@dataclass(frozen=True)
class Contrast:
    """`matched` has each group's mean share, for the power that is least in favour of a difference.

    `low` and `high` span the intervals of both tests, in units of the probability.
    """

    of_probability: Difference
    matched: tuple[float, float]
    p_matched: float
    low: float
    high: float

    @property
    def p_value(self) -> float:
        return float(np.maximum(self.of_probability.p_value, self.p_matched))


@dataclass(frozen=True)
class _Samples:
    """The `names` of one group's samples, and each one's `weights` on the group's points."""

    names: pd.Index
    weights: Floats

    @classmethod
    def of(cls, points: pd.DataFrame) -> "_Samples":
        codes, names = pd.factorize(points["sample"])
        weights = (codes == np.arange(len(names))[:, None]) * points["n_effective"].to_numpy(float)
        return cls(pd.Index(names), weights / weights.sum(axis=1, keepdims=True))


def contrast(first: pd.DataFrame, second: pd.DataFrame) -> Contrast:
    """From each group's points that have a probability."""
    one, other = _Samples.of(first), _Samples.of(second)
    partners = other.names.get_indexer(one.names)
    probabilities = (
        one.weights @ first["probability"].to_numpy(float),
        other.weights @ second["probability"].to_numpy(float),
    )
    plain = _test(*probabilities, partners)
    if np.isnan(plain.p_value):
        return Contrast(plain, (np.nan, np.nan), np.nan, np.nan, np.nan)
    shares, p_of_sizes = [], []
    for power in POWERS:
        by_point = matched_shares([list(first[SEEN]), list(second[SEEN])], power)
        both = one.weights @ by_point[0], other.weights @ by_point[1]
        sizes = [own[:, 1] / np.where(own[:, 0] > 0, own[:, 0], np.nan) for own in both]
        shares.append((both[0][:, 0], both[1][:, 0]))
        p_of_sizes.append(_test(sizes[0], sizes[1], partners).p_value)
    # If no power makes the sizes alike, the best one stays.
    is_out = np.array(p_of_sizes) < np.minimum(_UNLIKE_SIZES, np.max(p_of_sizes))
    possible = [own for own, out in zip(shares, is_out, strict=True) if not out]
    tests = [_test(*own, partners) for own in possible]
    p_values = [each.p_value if each.value * plain.value > 0 else 1.0 for each in tests]
    worst = max(range(len(tests)), key=lambda at: (p_values[at], -abs(tests[at].value)))
    ends = [(plain.low, plain.high)]
    for each, own in zip(tests, possible, strict=True):
        scale = np.r_[probabilities].sum() / max(np.r_[own].sum(), np.finfo(float).eps)
        ends.append((scale * each.low, scale * each.high))
    means = possible[worst][0].mean(), possible[worst][1].mean()
    return Contrast(plain, means, p_values[worst], np.min(ends), np.max(ends))


def _test(first: Floats, second: Floats, partners: Ints) -> Difference:
    """`partners` has the place in `second` of each sample of `first`, or -1. Blanks are left out."""
    is_paired = partners >= 0
    parts = (
        first[~is_paired],
        np.delete(second, partners[is_paired]),
        second[partners[is_paired]] - first[is_paired],
    )
    return difference(*(own[~np.isnan(own)] for own in parts))
