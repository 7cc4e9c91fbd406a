"""Two groups differ if their probabilities do, and so do their shares of synapses at matched sensitivity.

The largest p-value of the tests counts, so the level holds if any of them is right.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Floats, Ints
from spikeid.analysis._seen import SEEN
from spikeid.analysis.batch._matching import POWERS, Matched, matched_shares
from spikeid.analysis.batch._permutation import Difference, difference

# A power is ruled out if it leaves the groups' synapses unlike in size, with a lower p-value than this.
_UNLIKE_SIZES = 0.05


@dataclass(frozen=True)
class Contrast:
    """`matched` has each group's mean share, for the power that is least in favour of a difference.

    `low` and `high` span the intervals of all the tests, in units of the probability.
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
class _Shares:
    """One group's samples at matched sensitivity. Their mean is as sure as a count among `n_pairs`."""

    values: Floats
    sizes: Floats
    n_pairs: float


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

    def shares(self, points: Matched) -> _Shares:
        values = self.weights @ points.shares
        sizes = self.weights @ points.larger / np.where(values > 0, values, np.nan)
        return _Shares(values, sizes, 1 / np.sum(self.weights.mean(axis=0) ** 2 / points.n_pairs))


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
    groups = list(first[SEEN]), list(second[SEEN])
    by_power = [
        (one.shares(own), other.shares(others))
        for own, others in (matched_shares(groups, power) for power in POWERS)
    ]
    p_of_sizes = [_test(own.sizes, others.sizes, partners).p_value for own, others in by_power]
    # If no power makes the sizes alike, the best one stays.
    is_out = np.array(p_of_sizes) < np.minimum(_UNLIKE_SIZES, np.max(p_of_sizes))
    possible = [both for both, out in zip(by_power, is_out, strict=True) if not out]
    # As if one more synapse were seen, so that there is a scale where none is.
    level = np.r_[probabilities].mean() + 1 / (
        first["n_effective"].sum() + second["n_effective"].sum()
    )
    p_values, ends = [], [(plain.low, plain.high)]
    for own, others in possible:
        tests = _test(own.values, others.values, partners), _count_test(own, others)
        p_values.append(
            max(each.p_value if each.value * plain.value > 0 else 1.0 for each in tests)
        )
        scale = level / (
            np.r_[own.values, others.values].mean() + 1 / (own.n_pairs + others.n_pairs)
        )
        ends += [(scale * each.low, scale * each.high) for each in tests]
    means = [(own.values.mean(), others.values.mean()) for own, others in possible]
    worst = max(range(len(means)), key=lambda at: (p_values[at], -np.ptp(means[at])))
    return Contrast(plain, means[worst], p_values[worst], np.min(ends), np.max(ends))


def _count_test(first: _Shares, second: _Shares) -> Difference:
    """A difference must also pass the noise of counting, which the samples' spread can lack.

    Six recordings that each expect a tenth of a synapse all differ from six that show none.
    """
    one, other = first.values.mean(), second.values.mean()
    n_synapses = one * first.n_pairs + other * second.n_pairs
    error = np.sqrt((n_synapses + 1) / (first.n_pairs * second.n_pairs))
    value = other - one
    p_value = 2 * ndtr(-abs(value) / error)
    return Difference(value, value - Z_95 * error, value + Z_95 * error, p_value, 0.0)


def _test(first: Floats, second: Floats, partners: Ints) -> Difference:
    """`partners` has the place in `second` of each sample of `first`, or -1. Blanks are left out."""
    is_paired = partners >= 0
    parts = (
        first[~is_paired],
        np.delete(second, partners[is_paired]),
        second[partners[is_paired]] - first[is_paired],
    )
    return difference(*(own[~np.isnan(own)] for own in parts))
