"""What jitter of the spike times does to the threshold equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from spikeid._runtime.typing import Floats
from spikeid.estimators._deterministic._least_squares import MAD_TO_SD
from spikeid.estimators._deterministic._threshold_equations import Equations, Timed

# The finite difference of a delay, in seconds: far under any τ, and far over the times' rounding.
_DELAY_DIFFERENCE = 1e-7
# Over `_DELAY_DIFFERENCE`, a smooth entry changes by far less than this share of the largest.
_LEAST_JUMP = 0.01
# Noise that is not jitter, as a share of the typical residual. It keeps any one equation from ruling.
_OTHER_NOISE = 0.2
# In seconds. No recording is as imprecise as this, which is more than the width of a spike.
LARGEST_JITTER = 2.5e-3
# A little jitter on the other side shows at once, so the shares that are tried crowd at both ends.
_TARGET_SHARES = np.sin(np.linspace(0, np.pi / 2, 17)) ** 2
# The spread of a prior around equal shares, for a neuron whose residuals hardly tell them apart.
_SHARE_SD = 0.35


@dataclass(frozen=True)
class TimingError:
    """The sizes of some weights' residuals, read as errors of the spike times.

    Each second of jitter on the inputs gives a residual the variance `of_inputs`, and on the target
    `of_target`.
    """

    sizes: Floats
    of_inputs: Floats
    of_target: Floats

    @classmethod
    def of(cls, timed: Timed, weights: Floats) -> "TimingError":
        equations = timed.equations
        slopes = delay_slopes(equations, timed.design, timed.delays, timed.taus) * weights
        rises = slopes.sum(axis=1) - equations.recovery_rates(timed.taus)
        return cls(np.abs(timed.residuals(weights)), (slopes**2).sum(axis=1), rises**2)

    @cached_property
    def jitter(self) -> float:
        """The jitter of all spikes, in seconds, that would leave residuals of this size."""
        return MAD_TO_SD * float(np.median(self._lags(0.5)))

    @cached_property
    def correlation(self) -> float:
        """Jitter misses the threshold by more where the potential is steep, and drive does not."""
        return rank_correlation(self.sizes, self.of_inputs + self.of_target)

    @cached_property
    def target_share(self) -> float:
        """The target's share of the jitter's variance: the one that explains all residuals alike."""
        leaning = self.of_target / (self.of_inputs + self.of_target).clip(min=np.finfo(float).tiny)
        left = [rank_correlation(self._lags(share), leaning) for share in _TARGET_SHARES]
        costs = len(leaning) * np.square(left) + ((_TARGET_SHARES - 0.5) / _SHARE_SD) ** 2
        return float(_TARGET_SHARES[np.argmin(costs)])

    def _lags(self, target_share: float) -> Floats:
        noise = np.sqrt(2 * ((1 - target_share) * self.of_inputs + target_share * self.of_target))
        return np.divide(self.sizes, noise, out=np.full(len(noise), np.inf), where=noise > 0)


def delay_slopes(equations: Equations, design: Floats, delays: Floats, taus: Floats) -> Floats:
    """The derivative of each entry of the design in its input's delay."""
    # On a clock that counts from 1970, the usual difference would be lost in rounding.
    shift = max(_DELAY_DIFFERENCE, 4 * float(np.spacing(np.abs(equations.times).max(initial=0))))
    later = equations.design(delays + shift, taus) - design
    # A difference that takes a spike across a reset is a jump, and no slope.
    later[np.abs(later) > _LEAST_JUMP * np.abs(design).max()] = 0
    return later / shift


def relative_timing_noise(slopes: Floats) -> Floats:
    """How much jitter moves each residual, relative to the others."""
    noise = np.sqrt((slopes**2).sum(axis=1) + slopes.sum(axis=1) ** 2)
    return np.hypot(noise / (np.median(noise) or 1), _OTHER_NOISE)


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, which is 0 here if either is constant."""
    ranks = rankdata([first, second], axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    return float(ranks[0] @ ranks[1] / (np.linalg.norm(ranks, axis=1).prod() or 1.0))
