"""What jitter of the spike times does to the threshold equations."""

from dataclasses import replace

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.estimators._deterministic._least_squares import MAD_TO_SD, Solution, robust_scale
from spikeid.estimators._deterministic._threshold_equations import Equations

# The finite difference of a delay, in seconds: far under any τ, and far over the times' rounding.
_DELAY_DIFFERENCE = 1e-7
# Over `_DELAY_DIFFERENCE`, a smooth entry changes by far less than this share of the largest.
_LEAST_JUMP = 0.01
# Noise that is not jitter, as a share of the typical residual. It keeps any one equation from ruling.
_OTHER_NOISE = 0.2
# Jitter is noise in the design itself, which biases the weights by its variance. On the three papers'
# witnesses, the bias is 0.1 to 0.25 times the square of the residual over `Equations.drive_sd`.
_BIAS_FOR_VARIANCE = 0.2
# Unseen drive has a mean, so its bias is 0.1 to 0.35 times that ratio itself.
_BIAS_FOR_RESIDUAL = 0.15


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


def implied_jitter(residuals: Floats, noise: Floats) -> float:
    """The jitter of all spikes, in seconds, that would leave residuals of this size."""
    lags = np.divide(np.abs(residuals), noise, out=np.full(len(noise), np.inf), where=noise > 0)
    return MAD_TO_SD * float(np.median(lags))


def allowing_for_bias(
    solution: Solution, equations: Equations, design: Floats, needed: Floats, is_jitter: bool
) -> Solution:
    """Widen the standard errors by the bias of the misfit, which no amount of data removes."""
    residual = robust_scale(solution.residuals, needed, solution.rank)
    residual /= equations.drive_sd(design, solution.weights)
    bias = _BIAS_FOR_VARIANCE * residual**2 if is_jitter else _BIAS_FOR_RESIDUAL * residual
    return replace(solution, errors=np.hypot(solution.errors, bias * solution.weights))
