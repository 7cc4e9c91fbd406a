"""The share of a set of pairs that have a synapse above a stated efficacy.

A pair's Bayes factor depends on how large synapses are, so the likelihood is taken under each of a grid
of distributions of the efficacy, and the pairs weigh those too. The pairs that show little may have
other synapses than those that show much, so a set is also tried as several strata.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from spikeid._runtime.statistics import LOWER_95, UPPER_95, Z_95
from spikeid._runtime.typing import Floats, Ints
from spikeid.analysis._pairs import LOG_ODDS, SHARES, Pairs
from spikeid.analysis._sizes import Sizes

# The prior of the share of connected pairs: Jeffreys's near 0, and little near 1.
_SHARE_PRIOR = softmax(0.5 * np.log(SHARES) + 2 * np.log1p(-SHARES))
# The posterior median is as if this many more synapses had been seen. That is taken out again, or
# quiet recordings would seem better connected.
_SYNAPSES_OF_PRIOR = 0.2
# A set has up to so many strata, of at least so many pairs, whose limits differ by so many steps.
_MOST_STRATA = 3
_FEWEST_IN_STRATUM = 120
_STEPS_BETWEEN_STRATA = 1.5
# With this chance they are unlike each other, and their shares' log odds then have this spread.
_UNLIKE = 0.3
_BETWEEN_STRATA = softmax(-0.5 * (np.subtract.outer(LOG_ODDS, LOG_ODDS) / 0.6) ** 2, axis=1)
_N_DRAWS = 3000
_NEGLIGIBLE = 1e-7
# The fit's efficacies are off by about this share, and the correction for what it could not have seen
# by this share of itself, as measured on neurons unlike the model. Both are in the interval.
_ERROR_OF_SIZES = 0.05
_ERROR_OF_CORRECTION = 0.15
# Where synapses show less than they should, the faint ones may be the tip of many more. The upper end
# allows for this many times the shortfall, as between parts of a recording of cortex, if all are faint.
_ERROR_FOR_SHORTFALL = 3.0
_FAINT = 10.0
# The same holds where they lie nearer their limits than they should, beyond this much that chance gives.
_CHANCE_MARGINALITY = 0.04
# With no synapse seen, the sizes are all prior, so the upper end allows for the weakest that count.
# That has faded e-fold at so many synapses, and is gone at twice as many.
_SEEN_FOR_SIZES = 3.0
# No synapse at all stays in the interval unless it is this many nats less likely: χ² at 95 %, halved.
_EXCLUDED = 1.92


@dataclass(frozen=True)
class Probability:
    """The estimate with its 95 % interval, and how many pairs could have shown a synapse.

    `sizes` is the mean distribution of the efficacy, with the synapses that do not count. `raised` is the
    factor by which the upper end allows for more unseen synapses than that distribution has.
    """

    value: float
    low: float
    high: float
    n_effective: float
    sizes: Floats
    raised: float


def probabilities(
    pairs: Pairs, sets: Sequence[Ints], sizes: Sizes, shortfall: float = 0.0
) -> list[Probability]:
    """For each of these sets of rows, which do not overlap. They teach each other the sizes."""
    if len(sets) == 1:
        return [_probability(pairs[sets[0]], sizes, sizes.prior @ sizes.to_set, shortfall)]
    each = (softmax(pairs[rows].log_likelihood(sizes.shares)) @ _SHARE_PRIOR for rows in sets)
    by_set = [np.log(sizes.to_set @ own) for own in each]
    of_all = np.log(sizes.prior) + sum(by_set)
    return [
        _probability(pairs[rows], sizes, softmax(of_all - own) @ sizes.to_set, shortfall)
        for rows, own in zip(sets, by_set, strict=True)
    ]


def posterior_quantiles(values: Floats, weights: Floats) -> Floats:
    """The median, and the ends of the 95 % interval."""
    return np.quantile(values, [0.5, LOWER_95, UPPER_95], weights=weights, method="inverted_cdf")


@dataclass(frozen=True)
class _Alike:
    """Pairs that have one share and one distribution, whose `prior` this is."""

    pairs: Pairs
    log_likelihood: Floats
    sizes: Sizes
    prior: Floats

    def joint(self, design_effect: float) -> tuple[Floats, float]:
        """The likelihood times the distributions' prior, over its top; and the log of that top."""
        log_joint = self.log_likelihood / design_effect + np.log(self.prior)[:, None]
        return np.exp((log_joint - log_joint.max()).clip(min=-300)), float(log_joint.max())

    @cached_property
    def _means(self) -> tuple[Floats, float]:
        posterior = self.joint(1)[0] * _SHARE_PRIOR
        posterior /= posterior.sum()
        return posterior.sum(axis=1) @ self.sizes.shares, posterior.sum(axis=0) @ SHARES

    @property
    def usual(self) -> Floats:
        return self._means[0]

    @cached_property
    def chances(self) -> Floats:
        return self.pairs.chances(self.usual, self.sizes.counts, self._means[1])

    @property
    def n_effective(self) -> float:
        counted = self.usual * self.sizes.counts
        return float(self.pairs.power.sum(axis=0, dtype=float) @ counted / counted.sum())

    @property
    def above(self) -> Floats:
        """The part of each distribution that counts. Well measured efficacies count as they are."""
        n_synapses, n_above = self.chances.sum(axis=1)
        misfit = (n_above / (self.usual @ self.sizes.counts) + 1) / (n_synapses + 1)
        return misfit * self.sizes.shares @ self.sizes.counts


def _probability(pairs: Pairs, sizes: Sizes, prior: Floats, shortfall: float) -> Probability:
    rows = _strata(pairs)
    strata = [
        _Alike(pairs[own], pairs[own].log_likelihood(sizes.shares), sizes, prior) for own in rows
    ]
    summed = np.sum([each.log_likelihood for each in strata], axis=0)
    whole = strata[0] if len(strata) == 1 else _Alike(pairs, summed, sizes, prior)
    residuals = np.empty(len(pairs))
    for own, stratum in zip(rows, strata, strict=True):
        residuals[own] = stratum.chances[1] - stratum.chances[1].mean()
    design_effect = pairs.design_effect(residuals)
    joint, log_scale = whole.joint(design_effect)
    joint = joint * _SHARE_PRIOR
    is_likely = joint > _NEGLIGIBLE * joint.max()
    values, weights = np.outer(whole.above, SHARES)[is_likely], joint[is_likely] / joint.sum()
    n_effective = whole.n_effective
    if len(strata) > 1:
        draws, log_evidence = _unlike(strata, design_effect)
        unlike = expit(logit(_UNLIKE) + log_evidence - log_scale - np.log(joint.sum()))
        values, weights = (
            np.r_[values, draws],
            np.r_[(1 - unlike) * weights, np.full(_N_DRAWS, unlike / _N_DRAWS)],
        )
        n_effective += unlike * (sum(each.n_effective for each in strata) - n_effective)
    median, low, high = posterior_quantiles(values.clip(max=1), weights)
    correction = np.log((len(pairs) + 1) / (n_effective + 1))
    error = np.hypot(_ERROR_OF_SIZES, _ERROR_OF_CORRECTION * correction)
    below, above = np.hypot(np.log([low, high] / median), Z_95 * error)
    n_seen = whole.chances[0, pairs.is_seen].sum()
    raised = np.exp(np.hypot(above, Z_95 * _error_of_unseen(pairs, whole.usual, shortfall)) - above)
    raised *= _if_all_were_weak(whole) ** np.exp(-((n_seen / _SEEN_FOR_SIZES) ** 2))
    low, high = median * np.exp(-below), min(median * np.exp(above) * raised, 1)
    value = median * n_seen / (n_seen + _SYNAPSES_OF_PRIOR)
    may_be_none = logsumexp(whole.log_likelihood + np.log(prior)[:, None], axis=0).max() < _EXCLUDED
    low = 0.0 if may_be_none else min(low, value)
    return Probability(value, low, high, n_effective, whole.usual, raised)


def _if_all_were_weak(whole: _Alike) -> float:
    """How many times as many synapses could hide, if they barely counted."""
    n_weak = whole.pairs.power.sum(axis=0, dtype=float) @ whole.sizes.weak
    return max((whole.n_effective + 1) / (n_weak + 1), 1)


def _error_of_unseen(pairs: Pairs, sizes: Floats, shortfall: float) -> float:
    """The spread of the log of how many more synapses there may be, where the model of them fails."""
    is_faint = pairs.log_factors[pairs.is_seen].max(axis=1) < _FAINT
    of_faint = shortfall * (is_faint.sum() + 1) / (len(is_faint) + 1)
    return _ERROR_FOR_SHORTFALL * max(of_faint, pairs.marginality(sizes) - _CHANCE_MARGINALITY)


def _strata(pairs: Pairs) -> list[Ints]:
    """Equal parts, by how weak a synapse would show."""
    reach = pairs.reach
    n_apart = 1 + int(np.ptp(np.quantile(reach, [0.1, 0.9])) / _STEPS_BETWEEN_STRATA)
    n_strata = max(min(_MOST_STRATA, n_apart, len(pairs) // _FEWEST_IN_STRATUM), 1)
    if n_strata == 1:
        return [np.arange(len(pairs))]
    return np.array_split(np.argsort(reach, kind="stable"), n_strata)


def _unlike(strata: list[_Alike], design_effect: float) -> tuple[Floats, float]:
    """Draws of the share over all strata, if each has its own sizes and share; and the log evidence."""
    joints, log_scales = zip(*(stratum.joint(design_effect) for stratum in strata), strict=True)
    by_share = [joint.sum(axis=0) for joint in joints]
    log_common = np.log(_SHARE_PRIOR) + sum(np.log(_BETWEEN_STRATA @ own) for own in by_share)
    # The seed is fixed, so that the result is always the same.
    rng, total = np.random.default_rng(0), np.zeros(_N_DRAWS)
    common = _draw(softmax(log_common)[None], np.zeros(_N_DRAWS, dtype=np.int64), rng)
    for stratum, joint, own in zip(strata, joints, by_share, strict=True):
        shares = _draw(_BETWEEN_STRATA * own, common, rng)
        total += len(stratum.pairs) * SHARES[shares] * stratum.above[_draw(joint.T, shares, rng)]
    n_pairs = sum(len(stratum.pairs) for stratum in strata)
    return total / n_pairs, float(logsumexp(log_common) + sum(log_scales))


def _draw(weights: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """A column for each of these rows, with a chance in proportion to its weight."""
    sums = weights.cumsum(axis=1)
    ends = (sums / sums[:, -1:] + np.arange(len(sums))[:, None]).ravel()
    evenly = (rng.permutation(len(rows)) + 0.5) / len(rows)
    return np.searchsorted(ends, rows + evenly) - rows * weights.shape[1]
