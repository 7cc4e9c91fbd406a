"""The ratio of two weights, with an interval that holds however the synapse depends on the rate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit
from scipy.stats import false_discovery_control

from spikeid._runtime.statistics import UPPER_95, Z_95
from spikeid._runtime.typing import Floats
from spikeid.analysis import flags
from spikeid.analysis._weights import Weights

Range = tuple[float, float]

# How far a synapse adds to its target's rate and does not multiply it, when nothing shows which. A busier
# target's own spikes also inhibit or excite it more, which takes either kind a little past 0 or 1.
ANY_ADDITIVITY = (-0.1, 1.1)
# Of two couplings, the smaller counts as at least this share of the larger.
_LEAST_COUPLING = 0.02
# The variances come from this many blocks of time: long ones, and enough for a steady estimate.
N_BLOCKS = 32
_LEVEL = 0.05
# A change "would have shown" if it is called with this chance.
_POWER = 0.8
# The rate counts as a possible cause once its bias may be this share of a standard error.
_NOTABLE_LEEWAY = 0.5
# Blocks with few spikes can agree by chance. Their variance is no less than this share of the model's.
_LEAST_OF_MODEL = 0.7
# The synapse's shape is held, although it was estimated. That adds this many times the variance of the
# mean weight, and a shape that is not quite right adds an error of this share.
_SHAPE_IN_MEANS = 3.0
_SHAPE_ERROR = 0.02
# Ratios are tried as angles, from 0 to infinity: these at first, and so many more between the two at
# which a test's verdict turns.
_ANGLES = np.linspace(0, np.pi / 2, 61)
_N_FINER_ANGLES = 60
_EQUAL = np.array([np.pi / 4])
# A ratio beyond this says only that the first weight is about 0.
LARGEST_RATIO = 100.0


@dataclass(frozen=True)
class Ratio:
    """The second of two weights over the first, at one rate of the target.

    The `corrected` weights are those at the middle of a range of additivity, and `jacobian` is theirs
    by the `weights` and their coupling. The range's ends would move the ratio's log by `bias`.
    """

    weights: Weights
    corrected: Floats
    jacobian: Floats
    bias: float

    @classmethod
    def of(cls, weights: Weights, additivity: Range = ANY_ADDITIVITY) -> "Ratio":
        couplings = weights.coupling.clip(min=_LEAST_COUPLING * max(weights.coupling.max(), 1e-6))
        # The log of the ratio that the rate alone gives an adding synapse.
        by_rate = float(np.diff(np.log(couplings))[0])
        gradient = np.r_[0, 0, [-1, 1] / couplings]
        powers = np.mean(additivity) * np.array([0.5, -0.5])
        factors = np.exp(powers * by_rate)
        corrected = factors * weights.values
        jacobian = factors[:, None] * np.eye(2, 4) + np.outer(corrected * powers, gradient)
        # A part of it is noise, which the standard error counts already.
        lasting = np.sqrt(max(by_rate**2 - variances(weights, gradient[None])[0], 0))
        return cls(weights, corrected, jacobian, lasting * np.ptp(additivity) / 2)

    @property
    def value(self) -> float:
        return min(float(np.tan(self._angle)), LARGEST_RATIO)

    @property
    def change(self) -> float:
        return float(np.diff(self.corrected)[0])

    @property
    def p_value(self) -> float:
        return float(self._p_values(_EQUAL)[0])

    @property
    def interval(self) -> Range:
        """Each ratio that the test does not reject, as in Fieller's interval."""
        angles = np.union1d(_ANGLES, self._angle)
        is_kept = (self._p_values(angles) > _LEVEL) | (angles == self._angle)
        first, last = np.flatnonzero(is_kept)[[0, -1]]
        ends = []
        for inner, outer in ((first, max(first - 1, 0)), (last, min(last + 1, len(angles) - 1))):
            finer = np.linspace(angles[inner], angles[outer], _N_FINER_ANGLES)
            ends.append(finer[np.flatnonzero(self._p_values(finer) > _LEVEL).max(initial=0)])
        low, high = np.tan(ends).tolist()
        return min(low, LARGEST_RATIO), high if high <= LARGEST_RATIO else np.inf

    @property
    def detectable(self) -> float:
        """The smallest difference that would have shown, as a share of the mean weight."""
        _, sd, leeway = self._contrasts(_EQUAL)[:, 0] * np.sqrt(2)
        margin = leeway + sd * stdtrit(self._n_free, [UPPER_95, _POWER]).sum()
        return margin / self.corrected.mean() if self.corrected.mean() > 0 else np.inf

    @property
    def may_be_rate(self) -> bool:
        """Whether the two would differ at one end of what the rate may have done."""
        difference, sd, leeway = self._contrasts(_EQUAL)[:, 0]
        return bool(leeway > _NOTABLE_LEEWAY * sd and abs(difference) + leeway > Z_95 * sd)

    @property
    def _n_free(self) -> int:
        return len(self.weights.influences) - 1

    @property
    def _angle(self) -> float:
        first, second = self.corrected.clip(min=0)
        return float(np.arctan2(second, first) if first or second else _EQUAL[0])

    def _contrasts(self, angles: Floats) -> Floats:
        """Three rows: what is 0 if the ratio is each angle's tangent, its error, and its largest bias."""
        contrasts = np.c_[-np.sin(angles), np.cos(angles)]
        sds = np.sqrt(variances(self.weights, contrasts @ self.jacobian))
        leeways = np.tanh(self.bias / 2) * np.abs(contrasts) @ np.abs(self.corrected)
        return np.array([contrasts @ self.corrected, sds, leeways])

    def _p_values(self, angles: Floats) -> Floats:
        """With the bias as large as it may be: the level is 5 % at the range's ends, and less between."""
        estimates, sds, leeways = self._contrasts(angles)
        return stdtr(self._n_free, (np.outer([1, -1], leeways) - np.abs(estimates)) / sds).sum(
            axis=0
        )


def variances(weights: Weights, contrasts: Floats) -> Floats:
    """Of each row's sum of the weights and the coupling, from how the blocks of time differ."""
    by_block = contrasts @ weights.influences.T
    of_blocks = by_block.shape[1] * by_block.var(axis=1, ddof=1)
    of_model = np.sum(contrasts @ weights.covariance * contrasts, axis=1)
    return np.maximum(of_blocks, _LEAST_OF_MODEL * of_model)


def variance_of_shape(own_variances: Floats, mean_weight: float) -> float:
    """What all weights of a fit with these variances have in addition, since it held their shape."""
    return _SHAPE_IN_MEANS / np.sum(1 / own_variances) + (_SHAPE_ERROR * mean_weight) ** 2


def margins_95(weights: Weights, mean_weight: float) -> Floats:
    """Half the width of each weight's own interval."""
    n = len(weights.values)
    own = variances(weights, np.eye(n, 2 * n))
    return stdtrit(len(weights.influences) - 1, UPPER_95) * np.sqrt(
        own + variance_of_shape(own, mean_weight)
    )


def q_values_of(table: pd.DataFrame) -> Floats:
    """Benjamini and Hochberg's, among the rows that were tested. The others get 1."""
    q_values, is_tested = np.ones(len(table)), ~table["flag"].isin(flags.NOT_TESTED).to_numpy()
    if is_tested.any():
        q_values[is_tested] = false_discovery_control(table["p_value"].to_numpy(float)[is_tested])
    return q_values
