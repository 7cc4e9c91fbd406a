"""What a recording's synapses and decoys look like, learned from its pairs by expectation-maximisation."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from spikeid._runtime.typing import Array, Floats
from spikeid.connectivity._screen._evidence import Evidence
from spikeid.connectivity._screen._templates import (
    N_SYNAPSES,
    ONSETS,
    SIZES,
    STARTING_PULSES,
    TAUS,
    Templates,
)

# The starting priors weigh as much as this many synapses, and pairs. A handful of calls then moves
# them, and a single one does not.
_PRIOR_SYNAPSES = 3.0
_PRIOR_PAIRS = 50.0
# The shares of all pairs that excite, inhibit, and have a decoy: a few per cent, as in cortex.
STARTING_SHARES = np.array([0.025, 0.01, 0.05])
# The priors have all but settled after this many steps.
N_ITERATIONS = 15
# Most synapses have short delays: their prior decays over this time, down to a floor.
_ONSET_SCALE = 4e-3
_ONSET_FLOOR = 0.05
# An onset of 0 stands for half as many delays as the others, and for ones that are hardly causal.
_ZERO_ONSET_WEIGHT = 0.3
# Middling peaks and troughs are the commonest. Troughs cannot be as deep as peaks are tall.
_STARTING_SIZES = np.array([[0.5, 1, 2, 2, 1.5, 1], [0.5, 1, 2, 2, 1.5, 0.5]])
# Neighbouring onsets are about equally common: within this time, and this share of the onset more.
_ONSET_BLUR = 0.3e-3
_RELATIVE_ONSET_BLUR = 0.15


@dataclass(frozen=True)
class ShapePriors:
    """Distributions with a row for excitation and one for inhibition; and those of the decoys."""

    onset: Floats
    pulse: Floats
    size: Floats
    decoy_kind: Floats
    decoy_size: Floats

    @classmethod
    def starting(cls, templates: Templates) -> "ShapePriors":
        onset = (np.exp(-ONSETS / _ONSET_SCALE) + _ONSET_FLOOR) * np.gradient(ONSETS)
        onset *= np.where(ONSETS > 0, 1, _ZERO_ONSET_WEIGHT)
        kinds = np.ones(len(templates.decoy_kinds))
        parts = (
            np.array([onset, onset]),
            STARTING_PULSES,
            _STARTING_SIZES,
            kinds,
            _STARTING_SIZES.ravel(),
        )
        return cls(*map(_normalised, parts))

    def joint(self, templates: Templates) -> Array:
        """For excitation, inhibition and decoys, the prior over (sign, size, template)."""
        joint = np.zeros((3, *SIZES.shape, templates.shapes.shape[1]), np.float32)
        for sign in range(2):
            parts = np.einsum("z,o,p->zop", self.size[sign], self.onset[sign], self.pulse[sign])
            joint[sign, sign, :, :N_SYNAPSES] = parts.reshape(-1, N_SYNAPSES)
        decoys = np.outer(self.decoy_size, self.decoy_kind @ templates.decoy_kinds)
        joint[2, :, :, N_SYNAPSES:] = decoys.reshape(*SIZES.shape, -1)
        return joint


def log_bayes_factors(evidence: Evidence, joint: Array) -> Floats:
    """Each pair's log Bayes factors for excitation, inhibition and a decoy."""
    sums = evidence.factors.reshape(len(evidence.factors), -1) @ joint.reshape(3, -1).T
    factors = np.log(sums.astype(float).clip(min=1e-35)) + evidence.log_scale[:, None]
    factors[:, 2] = np.minimum(factors[:, 2], evidence.log_best_decoy)
    return factors


def learn_shape_priors(evidence: Evidence, weights: Floats, templates: Templates) -> ShapePriors:
    """Learn from a sample of pairs, each of which stands for `weights` pairs of the recording."""
    start = shapes = ShapePriors.starting(templates)
    shares = STARTING_SHARES
    flat = evidence.factors.reshape(len(weights), -1)
    widths = _ONSET_BLUR + _RELATIVE_ONSET_BLUR * ONSETS[:, None]
    blur = _normalised(np.exp(-0.5 * (np.subtract.outer(ONSETS, ONSETS) / widths) ** 2))
    for _ in range(N_ITERATIONS):
        joint = shapes.joint(templates)
        factors = log_bayes_factors(evidence, joint)
        chances = softmax(
            np.c_[factors + np.log(shares), np.full(len(flat), np.log1p(-shares.sum()))], axis=1
        )[:, :3]
        shares = shrunk_share(weights @ chances, weights.sum(), STARTING_SHARES)
        responsibility = (
            weights[:, None]
            * chances
            * np.exp((evidence.log_scale[:, None] - factors).clip(max=80))
        )
        members = joint * (responsibility.T.clip(max=1e30).astype(np.float32) @ flat).reshape(
            joint.shape
        )
        synapses = members[[0, 1], [0, 1], :, :N_SYNAPSES].reshape(2, -1, len(ONSETS), len(TAUS))
        decoys = members[2, :, :, N_SYNAPSES:].reshape(SIZES.size, -1)
        by_kind = shapes.decoy_kind[:, None] * templates.decoy_kinds
        counts = (
            synapses.sum(axis=(1, 3)) @ blur,
            synapses.sum(axis=(1, 2)),
            synapses.sum(axis=(2, 3)),
            by_kind / by_kind.sum(axis=0) @ decoys.sum(axis=0),
            decoys.sum(axis=1),
        )
        priors = zip(counts, vars(start).values(), strict=True)
        shapes = ShapePriors(
            *(_normalised(count + _PRIOR_SYNAPSES * prior) for count, prior in priors)
        )
    return shapes


def shrunk_share(count: Floats, total: Floats | float, start: Floats) -> Floats:
    return (count + _PRIOR_PAIRS * start) / (total + _PRIOR_PAIRS)


def _normalised(rows: Floats) -> Floats:
    return rows / rows.sum(axis=-1, keepdims=True)
