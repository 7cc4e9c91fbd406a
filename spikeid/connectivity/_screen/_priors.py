"""What a recording's synapses and decoys look like, learned from its pairs by expectation-maximisation."""

from dataclasses import dataclass
from operator import methodcaller

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid._runtime.work import Work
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

    def joint(self, templates: Templates, n_columns: int) -> Array:
        """By size of both signs and template: the priors of the synapses, and then of the decoys."""
        joint = np.zeros((*SIZES.shape, n_columns), np.float32)
        timings = (self.onset[:, :, None] * self.pulse[:, None]).reshape(2, 1, N_SYNAPSES)
        joint[:, :, :N_SYNAPSES] = self.size[:, :, None] * timings
        decoys = np.outer(self.decoy_size, self.decoy_kind @ templates.decoy_kinds)
        joint[:, :, N_SYNAPSES : N_SYNAPSES + decoys.shape[1]] = decoys.reshape(*SIZES.shape, -1)
        return joint.reshape(SIZES.size, n_columns)


def log_bayes_factors(evidence: Evidence) -> Floats:
    """For excitation, inhibition and a decoy, from factors that are weighed and summed by sign."""
    factors = evidence.factors
    is_synapse = np.arange(factors.shape[2]) < N_SYNAPSES
    synapses, decoys = (
        (factors.reshape(-1, len(is_synapse)) @ own.astype(np.float32)).reshape(-1, 2)
        for own in (is_synapse, ~is_synapse)
    )
    return _logs(np.column_stack([synapses, decoys.sum(axis=1)]), evidence)


def _logs(sums: Array, evidence: Evidence) -> Floats:
    factors = np.log(sums.astype(float).clip(min=1e-35)) + evidence.log_scale[:, None]
    factors[:, 2] = np.minimum(factors[:, 2], evidence.log_best_decoy)
    return factors


class _Sample:
    """A block of pairs' factors. Each product with them is one pass over memory, which takes the time."""

    def __init__(self, evidence: Evidence, weights: Floats, decoy_columns: slice) -> None:
        self._evidence, self._weights = evidence, weights
        self._by_sign = evidence.factors.reshape(len(weights), 2, -1).transpose(1, 0, 2)
        self._of_decoys = evidence.factors[:, :, decoy_columns].reshape(len(weights), -1)

    def expect(self, synapses: Array, decoys: Array, shares: Floats) -> tuple[Floats, Array, Array]:
        """The pairs of each kind, and the synapses and decoys of each shape over their prior."""
        sums = [
            *map(np.matmul, self._by_sign, synapses.reshape(2, -1)),
            self._of_decoys @ decoys.ravel(),
        ]
        factors = _logs(np.column_stack(sums), self._evidence)
        odds = factors + np.log(shares / (1 - shares.sum()))
        top = odds.max(axis=1, keepdims=True).clip(min=0)
        odds = np.exp(odds - top)
        chances = odds * (self._weights[:, None] / (odds.sum(axis=1, keepdims=True) + np.exp(-top)))
        parts = chances * np.exp((self._evidence.log_scale[:, None] - factors).clip(max=80))
        # Neither too large for float32, nor so small that products with them are slow denormals.
        parts = (parts.clip(max=1e30) * (parts > 1e-12)).T.astype(np.float32, order="C")
        of_synapses = np.reshape(list(map(np.matmul, parts, self._by_sign)), synapses.shape)
        return chances.sum(axis=0), of_synapses, (parts[2] @ self._of_decoys).reshape(decoys.shape)


def learn_shape_priors(
    blocks: list[Evidence], weights: Floats, templates: Templates, work: Work
) -> ShapePriors:
    """Learn from a sample of pairs, each of which stands for `weights` pairs of the recording."""
    start = shapes = ShapePriors.starting(templates)
    shares, decoy_columns = STARTING_SHARES, slice(N_SYNAPSES, templates.shapes.shape[1])
    parts = np.split(weights, np.cumsum([len(block.factors) for block in blocks])[:-1])
    samples = [_Sample(*each, decoy_columns) for each in zip(blocks, parts, strict=True)]
    widths = _ONSET_BLUR + _RELATIVE_ONSET_BLUR * ONSETS[:, None]
    blur = _normalised(np.exp(-0.5 * (np.subtract.outer(ONSETS, ONSETS) / widths) ** 2))
    for _ in range(N_ITERATIONS):
        joint = shapes.joint(templates, blocks[0].factors.shape[2])
        decoys = joint[:, decoy_columns].copy()
        joint[:, decoy_columns] = 0
        expected = work.here(methodcaller("expect", joint, decoys, shares), samples)
        by_type, of_synapses, of_decoys = (
            np.sum(each, axis=0) for each in zip(*expected, strict=True)
        )
        shares = shrunk_share(by_type, weights.sum(), STARTING_SHARES)
        synapses = (joint * of_synapses)[:, :N_SYNAPSES].reshape(2, -1, len(ONSETS), len(TAUS))
        decoys *= of_decoys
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
