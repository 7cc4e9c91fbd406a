"""The share of a set of pairs that have a synapse above a stated efficacy.

With B a pair's Bayes factor, the likelihood of a share p is Π (1 - p + p B). A pair that could show
nothing has B near 1, and drops out. B depends on how large synapses are, so the likelihood is taken
under each of a grid of log-normal distributions of the efficacy, and the pairs weigh those too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, logsumexp, ndtr, softmax

from spikeid._runtime.statistics import LOWER_95, UPPER_95, Z_95
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity.visibility import EFFICACIES, SPREAD

# The distributions have these medians, spreads of the log, and shares of inhibitory synapses.
_MEDIANS = EFFICACIES[2:-2]
_SPREADS = np.array([0.1, 0.35, 0.6, 0.9, 1.3])
_INHIBITORY = np.array([0.005, 0.1, 0.3, 0.6, 0.95])
# Before any data the median is about this, within this spread of its log, as in cortex and hippocampus.
_USUAL_MEDIAN = (0.015, 1.2)
_SPREAD_PRIOR = np.array([0.1, 0.2, 0.3, 0.25, 0.15])
_INHIBITORY_PRIOR = np.array([0.4, 0.2, 0.2, 0.1, 0.1])
# This share of the synapses may have any size, so that one outlier does not set the distribution.
_OUTLIERS = 0.002
# A set of pairs differs from the recording as a whole by this spread in the log of its median,
_BETWEEN_SETS = 0.5
# and with this chance it has a spread, a share of inhibition, or a median quite of its own.
_OWN = (0.2, 0.3, 0.1)
# The shares of connected pairs that are tried, and their prior: Jeffreys's near 0, and little near 1.
_SHARES = expit(np.arange(-13, 5, 0.025))
_LOG_SHARE_PRIOR = 0.5 * np.log(_SHARES) + 2 * np.log1p(-_SHARES)
_LOG_SHARE_PRIOR -= logsumexp(_LOG_SHARE_PRIOR)
# The posterior median is as if this many more synapses had been seen. That is taken out again, or
# quiet recordings would seem better connected.
_SYNAPSES_OF_PRIOR = 0.2
# The pairs are tallied by their log Bayes factor. Beyond its ends, the likelihood keeps its shape in p.
_STEP = 0.1
_LOG_FACTORS = np.arange(-8, 18 + _STEP / 2, _STEP)
_LOG_LIKELIHOODS = np.log1p(np.outer(np.expm1(_LOG_FACTORS), _SHARES))
_PAIRS_IN_BATCH = 4096
_NEGLIGIBLE = 1e-7
# No synapse at all stays in the interval unless it is this many nats less likely: χ² at 95 %, halved.
_EXCLUDED = 1.92
# The fit's efficacies are off by about this share, and the correction for what it could not have seen
# by this share of itself, as measured on neurons unlike the model. Both are in the interval.
_ERROR_OF_SIZES = 0.05
_ERROR_OF_CORRECTION = 0.15


def _distributions() -> tuple[Floats, Floats, Floats]:
    """A row for each, over the signs and efficacies; their prior; and a set's, given the recording's."""
    rows, log_sizes = [], np.log(EFFICACIES)
    for median, spread, inhibitory in product(_MEDIANS, _SPREADS, _INHIBITORY):
        sizes = softmax(-0.5 * ((log_sizes - np.log(median)) / spread) ** 2)
        sizes = (1 - _OUTLIERS) * sizes + _OUTLIERS / len(sizes)
        rows.append(np.outer([1 - inhibitory, inhibitory], sizes).ravel())
    of_median = softmax(-0.5 * (np.log(_MEDIANS / _USUAL_MEDIAN[0]) / _USUAL_MEDIAN[1]) ** 2)
    apart = np.subtract.outer(np.log(_MEDIANS), np.log(_MEDIANS))
    near = softmax(-0.5 * (apart / _BETWEEN_SETS) ** 2, axis=1)
    kernels = [
        (1 - _OWN[2]) * near + _OWN[2] * of_median,
        (1 - _OWN[0]) * np.eye(len(_SPREADS)) + _OWN[0] * _SPREAD_PRIOR,
        (1 - _OWN[1]) * np.eye(len(_INHIBITORY)) + _OWN[1] * _INHIBITORY_PRIOR,
    ]
    prior = np.kron(of_median, np.kron(_SPREAD_PRIOR, _INHIBITORY_PRIOR))
    return np.array(rows), prior, np.kron(kernels[0], np.kron(*kernels[1:]))


_SIZES, _PRIOR, _TO_SET = _distributions()


@dataclass(frozen=True)
class Pairs:
    """Log Bayes factors and the power by (pair, sign and efficacy), and each pair's units and well."""

    log_factors: Array
    power: Array
    pre: Ints
    post: Ints
    wells: Ints

    def __getitem__(self, rows: Array | slice) -> "Pairs":
        return Pairs(*(values[rows] for values in vars(self).values()))

    def under(self, sizes: Floats) -> Floats:
        """The log Bayes factors by (pair, distribution), for `sizes` with a row for each distribution."""
        top = self.log_factors.max(axis=1, keepdims=True).astype(float)
        return np.log(np.exp(self.log_factors - top) @ sizes.T + 1e-300) + top


@dataclass(frozen=True)
class Synapses:
    """One distribution of `sizes`, weak ones too, and the share of each size that counts."""

    sizes: Floats
    counts: Floats

    @property
    def above(self) -> float:
        return float(self.sizes @ self.counts)

    def log_likelihood(self, pairs: Pairs, shares: Floats) -> Floats:
        """Of each of these shares of pairs with a synapse of any size."""
        return np.interp(shares, _SHARES, _log_likelihood(pairs, self.sizes[None])[0])

    def chances(self, pairs: Pairs, share: Floats | float) -> Floats:
        """Each pair's chance of any synapse, and of one that counts."""
        factors = pairs.under(np.array([self.sizes, self.sizes * self.counts])).T
        log_share = np.log(np.clip(share, _SHARES[0], None))
        return np.exp(log_share + factors - np.logaddexp(np.log1p(-share), log_share + factors[0]))

    def design_effect(self, pairs: Pairs, share: Floats | float) -> float:
        return design_effect(self.chances(pairs, share)[1] - share * self.above, pairs)


@dataclass(frozen=True)
class Probability(Synapses):
    """The estimate with its 95 % interval, and how many pairs could have shown a synapse."""

    value: float
    low: float
    high: float
    n_effective: float


def probabilities(pairs: Pairs, sets: Sequence[Ints], min_efficacy: float) -> list[Probability]:
    """For each of these sets of rows, which do not overlap. They teach each other the sizes."""
    by_set = [_TO_SET @ _by_distribution(_log_likelihood(pairs[rows])) for rows in sets]
    of_all = np.log(_PRIOR) + sum(map(np.log, by_set))
    priors = (softmax(of_all - np.log(own)) @ _TO_SET for own in by_set)
    return [
        _probability(pairs[rows], prior, is_above(min_efficacy))
        for rows, prior in zip(sets, priors, strict=True)
    ]


def is_above(min_efficacy: float) -> Floats:
    """The share of each step of the efficacies that lies above this one, for both signs."""
    return np.tile(ndtr(np.log(EFFICACIES / min_efficacy) / SPREAD), 2)


def posterior_quantiles(values: Floats, weights: Floats) -> Floats:
    """The median, and the ends of the 95 % interval."""
    return np.quantile(values, [0.5, LOWER_95, UPPER_95], weights=weights, method="inverted_cdf")


def _log_likelihood(pairs: Pairs, sizes: Floats = _SIZES) -> Floats:
    """By (distribution, share), against that of no synapse."""
    tally, beyond = np.zeros(len(sizes) * len(_LOG_FACTORS)), np.zeros(len(sizes))
    for start in range(0, len(pairs.pre), _PAIRS_IN_BATCH):
        factors = pairs[start : start + _PAIRS_IN_BATCH].under(sizes)
        inside = factors.clip(_LOG_FACTORS[0], _LOG_FACTORS[-1] - 1e-6)
        beyond += (factors - inside).clip(min=0).sum(axis=0)
        lower = ((inside - _LOG_FACTORS[0]) / _STEP).astype(np.int64)
        # Shared between two steps so that the mean factor is kept, which many weak pairs rest on.
        upper_share = (np.expm1(inside - _LOG_FACTORS[lower]) / np.expm1(_STEP)).ravel()
        cells = (lower + len(_LOG_FACTORS) * np.arange(len(sizes))).ravel()
        tally += np.bincount(cells, 1 - upper_share, len(tally))
        tally += np.bincount(cells + 1, upper_share, len(tally))
    return tally.reshape(len(sizes), -1) @ _LOG_LIKELIHOODS + beyond[:, None]


def _by_distribution(log_likelihood: Floats) -> Floats:
    return softmax(log_likelihood + _LOG_SHARE_PRIOR).sum(axis=1)


def _probability(pairs: Pairs, prior: Floats, counts: Floats) -> Probability:
    log_likelihood, log_prior = _log_likelihood(pairs), np.log(prior)[:, None]
    posterior = softmax(log_likelihood + log_prior + _LOG_SHARE_PRIOR)
    usual, share = Synapses(posterior.sum(axis=1) @ _SIZES, counts), posterior.sum(axis=0) @ _SHARES
    chances = usual.chances(pairs, share)
    # Where efficacies are measured well, they count as they are, and not as the log-normal has them.
    misfit = (chances[1].sum() / usual.above + 1) / (chances[0].sum() + 1)
    may_be_none = logsumexp(log_likelihood + log_prior, axis=0).max() < _EXCLUDED
    posterior = softmax(
        log_likelihood / usual.design_effect(pairs, share) + log_prior + _LOG_SHARE_PRIOR
    )
    is_likely = posterior > _NEGLIGIBLE * posterior.max()
    values = np.outer(misfit * _SIZES @ counts, _SHARES)[is_likely].clip(max=1)
    median, low, high = posterior_quantiles(values, posterior[is_likely])
    n_effective = pairs.power.sum(axis=0, dtype=float) @ (usual.sizes * counts) / usual.above
    correction = np.log((len(pairs.pre) + 1) / (n_effective + 1))
    error = Z_95 * np.hypot(_ERROR_OF_SIZES, _ERROR_OF_CORRECTION * correction)
    low, high = median * np.exp([-1, 1] * np.hypot(np.log([low, high] / median), error))
    n_seen = chances[0, pairs.log_factors.max(axis=1) > 0].sum()
    value = median * n_seen / (n_seen + _SYNAPSES_OF_PRIOR)
    low = 0.0 if may_be_none else min(low, value)
    return Probability(usual.sizes, counts, value, low, min(high, 1), n_effective)


def design_effect(residuals: Floats, pairs: Pairs) -> float:
    """How many times the variance grows because pairs share units, and units share wells."""
    if not residuals.any():
        return 1.0
    residuals = residuals - residuals.mean()
    n_units = max(pairs.pre.max(), pairs.post.max()) + 1
    _, dyads = np.unique(
        np.minimum(pairs.pre, pairs.post) * n_units + np.maximum(pairs.pre, pairs.post),
        return_inverse=True,
    )

    def linked(values: Floats) -> Floats:
        by_unit = np.bincount(np.r_[pairs.pre, pairs.post], np.r_[values, values])
        by_dyad, by_well = np.bincount(dyads, values), np.bincount(pairs.wells, values)
        return np.array([by_unit @ by_unit - by_dyad @ by_dyad, by_well @ by_well])

    # The mean was taken from the same pairs, which hides the variance that they all have in common.
    kept = 1 - linked(np.ones(len(residuals))) / len(residuals) ** 2
    variances = linked(residuals)[kept > 0.3] / kept[kept > 0.3]
    return float(np.max(variances / max(residuals @ residuals, 1e-12), initial=1.0))
