"""The evidence for a pulse on a grid of delays and time constants, under one prior or another."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from spikeid._runtime.typing import Floats
from spikeid.point_process.terms import WEIGHT_SD


@dataclass(frozen=True)
class Kind:
    """Synapses with Gaussian delays and log τ, within these ranges, and Gaussian weights around 0."""

    delay: float
    delay_sd: float
    log_tau: float
    log_tau_sd: float
    weight_sd: float
    delay_range: tuple[float, float]
    log_tau_range: tuple[float, float]

    def log_density(self, delays: Floats, log_taus: Floats) -> Floats:
        """By delay and τ, over that of an even spread."""
        by_delay = _log_gaussian(delays, self.delay, self.delay_sd, self.delay_range)
        by_tau = _log_gaussian(log_taus, self.log_tau, self.log_tau_sd, self.log_tau_range)
        return by_delay[:, None] + by_tau


@dataclass(frozen=True)
class Grid:
    """By delay and τ: the log Bayes factor, the best weight and its variance.

    `log_prior` is the timing's density over that of an even spread, and `precisions` are those of
    the weight's prior.
    """

    delays: Floats
    log_taus: Floats
    log_prior: Floats
    log_factors: Floats
    weights: Floats
    variances: Floats
    precisions: Floats | float = WEIGHT_SD**-2

    @property
    def log_posterior(self) -> Floats:
        """Up to a constant."""
        return self.log_factors + self.log_prior

    def for_size(self, weight_sd: float) -> "Grid":
        """Under another prior on the weight, taking the likelihood as Gaussian."""
        pull = self.weights / self.variances
        variances = 1 / (1 / self.variances - self.precisions + weight_sd**-2)
        widening = variances / self.variances / (self.precisions * weight_sd**2)
        factors = self.log_factors + (pull**2 * (variances - self.variances) + np.log(widening)) / 2
        return replace(
            self,
            log_factors=factors,
            weights=pull * variances,
            variances=variances,
            precisions=weight_sd**-2,
        )

    def mixed_with(self, kind: Kind, share: float) -> "Grid":
        """Under a prior by which this share of the synapses are of `kind`."""
        like = self.for_size(kind.weight_sd)
        of_like = np.log(share) + like.log_factors + kind.log_density(self.delays, self.log_taus)
        total = np.logaddexp(np.log1p(-share) + self.log_posterior, of_like)
        chance = np.exp(of_like - total)
        names = ("weights", "variances", "precisions")
        mixed = {n: chance * getattr(like, n) + (1 - chance) * getattr(self, n) for n in names}
        return replace(self, log_prior=0 * total, log_factors=total, **mixed)


def _log_gaussian(values: Floats, mean: float, sd: float, span: tuple[float, float]) -> Floats:
    """The log density of a Gaussian that is cut to `span`, over that of an even spread."""
    if span[1] <= span[0]:
        return np.zeros(len(values))
    inside = ndtr((span[1] - mean) / sd) - ndtr((span[0] - mean) / sd)
    height = (span[1] - span[0]) / (sd * math.sqrt(2 * math.pi) * inside)
    return math.log(height) - ((values - mean) / sd) ** 2 / 2
