"""Two groups differ if their probabilities do, and so do their shares of synapses at matched sensitivity.

The largest p-value of the tests counts, so the level holds if any of them is right. The matching needs
the power of the rate that efficacies go with. That is profiled out: a wrong one leaves the synapses' sizes
with a slope on the rate, between the groups and within them.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Floats, Ints
from spikeid.analysis.batch._matching import POWERS, matched_shares
from spikeid.analysis.batch._permutation import LEVEL, Difference, difference
from spikeid.analysis.batch._samples import Samples, Shares, compared

# Rates or sizes that vary by less than this differ only by rounding.
_NO_VARIANCE = 1e-9


@dataclass(frozen=True)
class Contrast:
    """`matched` has each group's mean share, at the possible power that least favours a difference.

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
class _AtPower:
    """Two groups' shares. `misfit` is the χ² of their sizes' slope on the rate, less the best power's."""

    first: Shares
    second: Shares
    partners: Ints
    misfit: float

    @property
    def is_possible(self) -> bool:
        return self.misfit < Z_95**2

    @property
    def means(self) -> tuple[float, float]:
        return self.first.values.mean(), self.second.values.mean()

    @cached_property
    def tests(self) -> tuple[Difference, Difference]:
        """Their intervals have what the misfit leaves of the χ² at 95 %."""
        level = chdtrc(1, max(Z_95**2 - self.misfit, 0))
        by_samples = _test(self.first.values, self.second.values, self.partners, level)
        return by_samples, _count_test(self.first, self.second, level)

    def p_value(self, direction: float) -> float:
        """That of this power and equal wiring together. Only a difference in this direction counts."""
        of_shares = max(each.p_value if each.value * direction > 0 else 1.0 for each in self.tests)
        # Rounding must not lift a p-value that is just at the level.
        return min(chdtrc(1, chdtri(1, of_shares) + self.misfit), of_shares)

    def ends(self, probability: float) -> Floats:
        """Those of both intervals, on a scale where the samples' mean share is this probability."""
        shares = np.r_[self.first.values, self.second.values]
        scale = probability / (shares.mean() + 1 / (self.first.n_pairs + self.second.n_pairs))
        return scale * np.array([(each.low, each.high) for each in self.tests])


def contrast(first: pd.DataFrame, second: pd.DataFrame) -> Contrast:
    """From each group's points that have a probability."""
    first, second = compared(first, second)
    one, other = Samples.of(first), Samples.of(second)
    partners = other.names.get_indexer(one.names)
    plain = _test(one.probabilities, other.probabilities, partners)
    if np.isnan(plain.p_value):
        return Contrast(plain, (np.nan, np.nan), np.nan, np.nan, np.nan)
    powers = _profile(one, other, partners)
    possible = [each for each in powers if each.is_possible]
    worst = max(possible, key=lambda each: (each.p_value(plain.value), -np.ptp(each.means)))
    # As if one more synapse were seen, so that there is a scale where none is.
    n_effective = first["n_effective"].sum() + second["n_effective"].sum()
    probability = np.r_[one.probabilities, other.probabilities].mean() + 1 / n_effective
    ends = np.vstack([(plain.low, plain.high), *(each.ends(probability) for each in possible)])
    p_value = max(each.p_value(plain.value) for each in powers)
    return Contrast(plain, worst.means, p_value, ends.min(), ends.max())


def _profile(one: Samples, other: Samples, partners: Ints) -> list[_AtPower]:
    """The `POWERS`, and more near the possible ones. A large study could rule out both sides of a step."""
    log_rates = np.r_[one.log_rates, other.log_rates]

    @cache
    def shares(power: float) -> tuple[Shares, Shares]:
        own, others = matched_shares((one.seen, other.seen), power)
        return one.shares(own), other.shares(others)

    def at(powers: Floats) -> list[_AtPower]:
        misfits = np.array([_of_slope(log_rates, *shares(power)) for power in powers])
        return [
            _AtPower(*shares(power), partners, misfit)
            for power, misfit in zip(powers, misfits - misfits.min(), strict=True)
        ]

    near = np.flatnonzero([each.is_possible for each in at(POWERS)])
    low, high = POWERS.take([near[0] - 1, near[-1] + 1], mode="clip")
    return at(np.union1d(POWERS, np.linspace(low, high, len(POWERS))))


def _of_slope(log_rates: Floats, first: Shares, second: Shares) -> float:
    """Bartlett's χ² of the sizes' correlation with the rates. Each sample is weighted by its synapses."""
    counts = np.r_[first.values * first.n_counted, second.values * second.n_counted]
    # A sample with a fraction of a synapse is only that much of a sample.
    shows, n_samples = counts > 0, counts.clip(max=1).sum()
    if n_samples < 3:
        return 0.0
    sizes = np.r_[first.sizes, second.sizes]
    both = np.cov(log_rates[shows], sizes[shows], aweights=counts[shows], ddof=0)
    explained = both[0, 1] ** 2 / np.prod(np.diag(both) + _NO_VARIANCE)
    return -(n_samples - 2.5) * np.log1p(-explained)


def _count_test(first: Shares, second: Shares, level: float) -> Difference:
    """A difference must also pass the noise of counting, which the samples' spread can lack.

    Six recordings that each expect a tenth of a synapse all differ from six that show none.
    """
    one, other = first.values.mean(), second.values.mean()
    n_synapses = one * first.n_pairs + other * second.n_pairs
    error = np.sqrt((n_synapses + 1) / (first.n_pairs * second.n_pairs))
    value, reach = other - one, -ndtri(level / 2) * error
    p_value = 2 * ndtr(-abs(value) / error)
    return Difference(value, value - reach, value + reach, p_value, 0.0)


def _test(first: Floats, second: Floats, partners: Ints, level: float = LEVEL) -> Difference:
    """`partners` has the place in `second` of each sample of `first`, or -1."""
    is_paired = partners >= 0
    paired = second[partners[is_paired]] - first[is_paired]
    return difference(
        first[~is_paired], np.delete(second, partners[is_paired]), paired, level=level
    )
