"""The one fit behind every analysis: a weight that is linear in features of each source spike.

    log λ(t) = static model + Σ_k (θ · z_k) shape(t - s_k) + Σ_k (β · z_k) hump(t - s_k) + baseline

The features z are each spike's group, such as its epoch, and the source's recent spikes. The humps, and
each group's own baseline and history, take whatever else goes with those.

A weight is a log gain, so this model's synapse multiplies its target's rate. A synapse that adds to the
rate would seem weaker wherever the target is busier. Real ones lie between the two. So the same fit is
made to the counts that a static, adding synapse would give. What that shows is the `coupling`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spikeid._runtime.typing import Floats
from spikeid.analysis._adding import adding_excitation, adding_inhibition
from spikeid.analysis._blocks import Groups, blocks_of
from spikeid.analysis._design import design_of
from spikeid.analysis._pair import Pair
from spikeid.analysis._regression import block_scores, gram, regress
from spikeid.point_process.plasticity import N_RECENT_FEATURES

# A synapse that does not show in the groups' time is still taken to have this share of its weight.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Weights:
    """Sizes of weights, and the `coupling`: those that a static, adding synapse would show.

    `covariance` is the model's, of the two end to end. `influences` has a row for each block of
    time, with its share in the errors of the two.
    """

    values: Floats
    coupling: Floats
    covariance: Floats
    influences: Floats

    def at(self, features: Floats) -> "Weights":
        """The weights of spikes with these rows of features."""
        both = np.kron(np.eye(2), features)
        return Weights(
            features @ self.values,
            features @ self.coupling,
            both @ self.covariance @ both.T,
            self.influences @ both.T,
        )


@dataclass(frozen=True)
class WeightFit:
    """A source spike's `features` are its group, its source's recent spikes, and perhaps the target's rate.

    At the pair's points, `expected` are the fitted counts, and `baseline` those without the synapse.
    """

    weights: Weights
    features: sparse.csr_array
    n_groups: int
    expected: Floats
    baseline: Floats

    @property
    def by_spike(self) -> Floats:
        return self.features @ self.weights.values

    @property
    def by_group(self) -> Weights:
        """Each group's weight, for the same mix of intervals in all, and the target's usual rate there."""
        means = self.features.sum(axis=0) / max(self.features[:, : self.n_groups].sum(), 1)
        rows = np.tile(means, (self.n_groups, 1))
        rows[:, : self.n_groups] = np.eye(self.n_groups)
        rows[:, self.n_groups + N_RECENT_FEATURES :] = 0
        return self.weights.at(rows)

    @property
    def by_rate(self) -> Weights:
        """The weight's slope against the target's slow rate, if that was fitted."""
        return self.weights.at(np.eye(self.features.shape[1])[-1:])


def fit_weights(
    pair: Pair, groups: Groups, n_blocks: int, *, by_rate: bool = False, apart: bool = False
) -> WeightFit:
    """Time outside the `groups` is left out. Each is cut into `n_blocks` for the influences.

    The groups' nth blocks count as one, so that what neighbouring epochs share cancels, unless they
    are kept `apart`, as the many blocks of a time course are.
    """
    design = design_of(pair, groups, by_rate, plain_humps=apart)
    of_spike, of_point = design.of_spike, design.of_point
    matrix, features, kernel = design.matrix, design.features, pair.kernel
    n_features = features.shape[1]
    counts, expected = (each * (of_point >= 0) for each in (pair.counts, pair.expected))
    fit = regress(matrix, counts, expected, design.precisions, design.humps)
    values = kernel.sign * fit.coefficients[:n_features]
    by_spike = kernel.weight + features @ values
    values[: groups.n_groups] += kernel.weight
    baseline = fit.expected * np.exp(-kernel.sign * (pair.shape @ by_spike))
    synapse = pair.shape @ features
    size = max(float(by_spike[of_spike >= 0].mean()), _LEAST_SHARE * kernel.weight)
    of_weights = fit.precisions[:n_features]
    if kernel.sign > 0:
        adding = adding_excitation(pair, synapse, baseline, fit.expected, size, of_weights)
        coupling = values + adding.changes
    else:
        adding = adding_inhibition(pair, synapse, baseline, size, of_weights)
        coupling = size * (np.arange(n_features) < groups.n_groups) - adding.changes

    # How the weights and the coupling move with the fit's coefficients. The coupling follows the baseline.
    response = np.zeros((2 * n_features, len(fit.coefficients)))
    response[:n_features, :n_features] = np.eye(n_features)
    with_baseline = gram(matrix, -adding.excess)[:n_features, n_features:]
    response[n_features:, n_features:] = adding.inverse @ with_baseline
    blocks = blocks_of(pair.times, of_point, pair.train, of_spike, n_blocks)
    if apart:
        blocks, n_blocks = blocks + n_blocks * of_point.clip(min=0), n_blocks * groups.n_groups
    scores = block_scores(matrix, counts - fit.expected, blocks, n_blocks)
    influences = scores @ fit.inverse @ response.T
    influences[:, n_features:] += (
        block_scores(synapse, adding.residuals, blocks, n_blocks) @ adding.inverse
    )
    covariance = response @ fit.inverse @ response.T
    weights = Weights(values, coupling, covariance, kernel.sign * influences)
    return WeightFit(weights, features, groups.n_groups, fit.expected, baseline)
