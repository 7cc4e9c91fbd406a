"""A recording's own priors, learned from all its pairs by expectation-maximisation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, logsumexp

from spikeid._typing import Array, Floats, Ints
from spikeid.connectivity._templates import N_SYNAPSES, ONSETS, PEAK_TIMES, SIZES

# How often a synapse has the sign opposite to its unit's, by error or against Dale's law.
_DALE_EXCEPTIONS = 0.01
# The starting priors weigh as much as this many synapses, pairs and units.
_PRIOR_SYNAPSES, _PRIOR_PAIRS, _PRIOR_UNITS = 8.0, 50.0, 5.0
_N_ITERATIONS = 25


@dataclass(frozen=True)
class Priors:
    """Distributions with a row for excitation and one for inhibition, and shares of all pairs."""

    onset: Floats
    shape: Floats
    size: Floats
    synapse_share: Floats
    decoy_share: float
    excitatory_unit_share: float

    @classmethod
    def starting(cls) -> "Priors":
        """Most synapses have short delays, and inhibition is slower and at most total."""
        onset = np.exp(-ONSETS / 4e-3) + 0.05
        shape = np.array([[1, 1, 1, 1, 1, 1, 1], [0.3, 0.5, 1, 2, 3, 1, 2]])
        size = np.array([[1, 2, 2, 1], [2, 4, 2, 0.1]])
        return cls(
            onset=_normalised(np.array([onset, onset])),
            shape=_normalised(shape),
            size=_normalised(size),
            synapse_share=np.array([0.03, 0.03]),
            decoy_share=0.05,
            excitatory_unit_share=0.75,
        )

    @property
    def joint(self) -> Floats:
        """Of shape (2, n_synapse_templates, n_sizes)."""
        joint = np.einsum("so,sh,sz->sohz", self.onset, self.shape, self.size)
        return joint.reshape(2, N_SYNAPSES, len(SIZES))


@dataclass(frozen=True)
class PairFactors:
    """Log Bayes factors under the starting priors, and in full for the `notable` pairs.

    Pairs that are plainly flat teach nothing about synapses' shapes, so only their sums are kept.
    """

    synapse: Floats  # (n_pairs, 2)
    decoy: Floats  # (n_pairs,)
    notable: Array  # (n_pairs,) of bool
    detail: Array  # (n_notable, 2, n_synapse_templates, n_sizes)


def summarise(log_factors: Array) -> PairFactors:
    """Reduce the output of `weigh_templates` to what learning the priors needs."""
    detail, decoys = log_factors[:, :, :N_SYNAPSES], log_factors[:, :, N_SYNAPSES:]
    synapse = logsumexp(detail + np.log(Priors.starting().joint), axis=(2, 3))
    decoy = logsumexp(decoys.astype(float), axis=(1, 2, 3)) - np.log(decoys[0].size)
    notable = synapse.max(axis=1) > 0
    return PairFactors(synapse, decoy, notable, detail[notable])


def posterior_log_odds(factors: PairFactors, pre: Ints, n_units: int) -> Floats:
    """Log odds of an excitatory and of an inhibitory synapse against none: (n_pairs, 2)."""
    start = priors = Priors.starting()
    peak = factors.detail.max(axis=(2, 3), initial=-np.inf)
    relative = np.exp(factors.detail - peak[:, :, None, None])
    synapse = factors.synapse.copy()
    for _ in range(_N_ITERATIONS):
        joint = priors.joint.astype(np.float32)
        total = np.einsum("pskz,skz->ps", relative, joint)
        synapse[factors.notable] = peak + np.log(total)
        log_odds, decoy_odds, excitatory = _expect(synapse, factors.decoy, pre, n_units, priors)
        log_none = -np.logaddexp(0, logsumexp(log_odds, axis=1))
        chance = np.exp(log_odds + log_none[:, None])
        members = joint * np.einsum(
            "pskz,ps->skz", relative, (chance[factors.notable] / total).astype(np.float32)
        )
        pairs_by_type = np.array([excitatory[pre].sum(), (1 - excitatory[pre]).sum()])
        priors = replace(
            _learn_shapes(members, start),
            synapse_share=_shrunk(chance.sum(axis=0), pairs_by_type, start.synapse_share),
            decoy_share=float(
                _shrunk(np.exp(log_none) @ expit(decoy_odds), len(pre), start.decoy_share)
            ),
            excitatory_unit_share=(excitatory.sum() + _PRIOR_UNITS * start.excitatory_unit_share)
            / (n_units + _PRIOR_UNITS),
        )
    return log_odds


def _expect(
    synapse: Floats, decoy: Floats, pre: Ints, n_units: int, priors: Priors
) -> tuple[Floats, Floats, Floats]:
    """Return the synapses' log odds, the decoys' log odds, and each unit's chance to excite."""
    decoy_odds = decoy + logit(priors.decoy_share)
    against_none = synapse - np.logaddexp(0, decoy_odds)[:, None] - np.log1p(-priors.decoy_share)
    dale = np.array([[1, 0], [0, 1]]) * (1 - 2 * _DALE_EXCEPTIONS) + _DALE_EXCEPTIONS
    sign_given_type = priors.synapse_share[:, None] * dale
    by_type = np.logaddexp(
        np.log1p(-priors.synapse_share),
        logsumexp(against_none[:, None, :] + np.log(sign_given_type), axis=2),
    )
    votes = by_type[:, 0] - by_type[:, 1]
    type_odds = logit(priors.excitatory_unit_share) + np.bincount(pre, votes, n_units)
    # A pair's own vote is left out of its prior, or it would count twice.
    excites = expit(type_odds[pre] - votes)
    prior = np.column_stack([excites, 1 - excites]) @ sign_given_type
    log_prior_odds = np.log(prior) - np.log1p(-prior.sum(axis=1, keepdims=True))
    return against_none + log_prior_odds, decoy_odds, expit(type_odds)


def _learn_shapes(members: Array, start: Priors) -> Priors:
    counts = members.reshape(2, len(ONSETS), len(PEAK_TIMES), len(SIZES))
    # Neighbouring onsets are about equally common.
    blur = _normalised(np.exp(-0.5 * (np.subtract.outer(ONSETS, ONSETS) / 0.75e-3) ** 2))
    return replace(
        start,
        onset=_normalised(counts.sum(axis=(2, 3)) @ blur + _PRIOR_SYNAPSES * start.onset),
        shape=_normalised(counts.sum(axis=(1, 3)) + _PRIOR_SYNAPSES * start.shape),
        size=_normalised(counts.sum(axis=(1, 2)) + _PRIOR_SYNAPSES * start.size),
    )


def _shrunk(count: Floats, total: Floats | int, start: Floats | float) -> Floats:
    return (count + _PRIOR_PAIRS * start) / (total + _PRIOR_PAIRS)


def _normalised(rows: Floats) -> Floats:
    return rows / rows.sum(axis=1, keepdims=True)
