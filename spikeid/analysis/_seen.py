"""The synapses that a set of pairs shows, and those that it would show if it were recorded less well."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from spikeid._runtime.typing import Floats
from spikeid.connectivity.visibility import SPREAD

# The column of a table that holds each row's `Seen`. No column of a user's may have its name.
SEEN = "spikeid seen"
# No synapse counts under about this z-score, a Bayes factor of 30, at which few pairs are false.
LEAST_Z_SCORE = 3.25
# The step there is softened by this much, so that the count is smooth in the sensitivity.
_SOFTNESS = 0.3
# How many of these higher thresholds a synapse passes is a measure of its size.
_THRESHOLDS = 1.2 ** np.arange(6)


@dataclass(frozen=True)
class Seen:
    """The `z_scores` and `sizes` of the synapses among `n_pairs`, with 1 the least efficacy that counts.

    The rest are means over the pairs: the z-score at which a synapse is seen, the log of the target's
    rate, and the log z-score that a synapse would have if its efficacy were fixed, and if its gain were.
    """

    z_scores: Floats
    sizes: Floats
    n_pairs: int
    z_needed: float
    log_rate: float
    log_z_at_efficacy: float
    log_z_at_gain: float

    @property
    def plain(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Seen":
        return replace(
            cls(**plain), z_scores=np.array(plain["z_scores"]), sizes=np.array(plain["sizes"])
        )

    def sensitivity(self, power: float) -> float:
        """The log z-score of a synapse whose efficacy goes with this power of its target's rate."""
        return (1 - power) * self.log_z_at_efficacy + power * self.log_z_at_gain

    def shares(self, losses: Floats, log_scale: float, threshold: float) -> Floats:
        """For each loss of sensitivity, the share of pairs whose synapse would pass this z-score.

        A part of a recording has z-scores that are smaller by the root of its share of the time, and
        noise of its own for the rest. Efficacies count as if they were exp(`log_scale`) times as large.
        The second column has the higher thresholds that are passed, for each pair.
        """
        kept = np.exp(-losses.clip(min=0))[:, None, None]
        noise = np.sqrt(_SOFTNESS**2 + 1 - kept**2)
        counts = ndtr((np.log(self.sizes) + log_scale) / SPREAD)
        passed = ndtr((kept * self.z_scores - threshold * _THRESHOLDS[:, None]) / noise) @ counts
        return np.c_[passed[:, 0], passed[:, 1:].sum(axis=1)] / self.n_pairs
