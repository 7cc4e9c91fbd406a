"""The weights that a static synapse would show if it added to its target's rate."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spikeid._runtime.typing import Floats
from spikeid.analysis._pair import Pair
from spikeid.analysis._regression import gram, penalised_inverse, regress


@dataclass(frozen=True)
class Adding:
    """`changes` of the log rate's coefficients, with the `inverse` of their Hessian.

    At each point, the weights then add `excess` to the baseline, and miss the synapse by `residuals`.
    """

    changes: Floats
    inverse: Floats
    excess: Floats
    residuals: Floats


def summed_gains(pair: Pair, weight: float) -> Floats:
    """At each point, the sum of the shares by which each spike on its own would change the rate."""
    gains = pair.shape.copy()
    gains.data = np.expm1(weight * gains.data)
    return gains.sum(axis=1)


def adding_excitation(
    pair: Pair,
    synapse: sparse.csr_array,
    baseline: Floats,
    expected: Floats,
    size: float,
    precisions: Floats,
) -> Adding:
    """The changes are from the fit that gave `expected`, and the synapse adds as much in all as that."""
    added = _scaled(
        pair.durations * summed_gains(pair, size) * (baseline > 0),
        max((expected - baseline).sum(), 0.0),
    )
    fit = regress(synapse, baseline + added, expected, precisions)
    excess = fit.expected - baseline
    return Adding(fit.coefficients, fit.inverse, excess, added - excess)


def adding_inhibition(
    pair: Pair, synapse: sparse.csr_array, baseline: Floats, size: float, precisions: Floats
) -> Adding:
    """The changes are from a weight of this size for all spikes.

    No weight takes a fixed rate from a cell that has less. So inhibition is taken as it is when weak:
    its weight is then inverse to the rate, as that on a cell which fires regularly is at any size.
    """
    log_gains = -size * pair.heights
    multiplied = baseline * log_gains
    added = _scaled(pair.durations * log_gains * (baseline > 0), multiplied.sum())
    inverse = penalised_inverse(gram(synapse, baseline), precisions)
    changes = inverse @ ((added - multiplied) @ synapse)
    excess = multiplied + baseline * (synapse @ changes)
    return Adding(changes, inverse, excess, added - excess)


def _scaled(profile: Floats, total: float) -> Floats:
    return profile * total / (profile.sum() or 1.0)
