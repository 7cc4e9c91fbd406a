"""What jitter of the spike times does to the threshold equations."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class TimingError:
    """The residuals of some weights, read as errors of the spike times.

    `jitter` is that of all spikes, in seconds, that would leave them. A timing error misses the
    threshold by more where the potential is steep, which unseen drive does not: `correlation` is
    the rank correlation of the two.
    """

    jitter: float
    correlation: float

    @classmethod
    def of(cls, timed: Timed, weights: Floats) -> "TimingError":
        equations = timed.equations
        slopes = delay_slopes(equations, timed.design, timed.delays, timed.taus) * weights
        noise = timing_noise(slopes, equations.recovery_rates(timed.taus))
        sizes = np.abs(timed.residuals(weights))
        lags = np.divide(sizes, noise, out=np.full(len(noise), np.inf), where=noise > 0)
        return cls(MAD_TO_SD * float(np.median(lags)), rank_correlation(sizes, noise))


def delay_slopes(equations: Equations, design: Floats, delays: Floats, taus: Floats) -> Floats:
    """The derivative of each entry of the design in its input's delay."""
    later = equations.design(delays + _DELAY_DIFFERENCE, taus) - design
    # A difference that takes a spike across a reset is a jump, and no slope.
    later[np.abs(later) > _LEAST_JUMP * np.abs(design).max()] = 0
    return later / _DELAY_DIFFERENCE


def timing_noise(slopes: Floats, recovery_rates: Floats | float = 0.0) -> Floats:
    """Each residual's standard deviation, for each second of jitter on the inputs and the output."""
    return np.sqrt((slopes**2).sum(axis=1) + (slopes.sum(axis=1) - recovery_rates) ** 2)


def relative_timing_noise(slopes: Floats) -> Floats:
    """How much jitter moves each residual, relative to the others."""
    noise = timing_noise(slopes)
    return np.hypot(noise / (np.median(noise) or 1), _OTHER_NOISE)


def rank_correlation(first: Floats, second: Floats) -> float:
    """Spearman's, which is 0 here if either is constant."""
    ranks = rankdata([first, second], axis=1)
    ranks -= ranks.mean(axis=1, keepdims=True)
    return float(ranks[0] @ ranks[1] / (np.linalg.norm(ranks, axis=1).prod() or 1.0))
