"""The paper's equations where they hold only nearly: their solution, with intervals that cover."""

from dataclasses import replace

import numpy as np

from spikeid.estimators._deterministic._jitter import TimingError
from spikeid.estimators._deterministic._least_squares import Solution, robust_scale
from spikeid.estimators._deterministic._misfit import EXACT, may_be_jitter
from spikeid.estimators._deterministic._replicas import without_jitter_bias
from spikeid.estimators._deterministic._threshold_equations import Timed

# On the three papers' witnesses, slight unseen drive biases the weights by 0.1 to 0.35 times the
# residual over `Equations.drive_sd`.
_BIAS_FOR_RESIDUAL = 0.15


def allowing_for_misfit(
    timed: Timed, solution: Solution, robust: bool
) -> tuple[Solution, bool | None]:
    """Remove the bias of jitter, and widen the errors by that of any other misfit.

    Also return whether jitter alone explains the residuals, or None where replicas cannot tell.
    """
    spread = robust_scale(solution.residuals, timed.needed, solution.rank)
    residual = spread / np.median(timed.needed)
    if residual < EXACT:
        return solution, None
    error = TimingError.of(timed, solution.weights)
    is_jitter: bool | None = False
    if may_be_jitter(error, residual):
        is_jitter = None
        if correction := without_jitter_bias(timed, solution, robust, error.jitter):
            solution, is_jitter = correction.solution, correction.is_faithful
    if is_jitter:
        return solution, True
    bias = _BIAS_FOR_RESIDUAL * spread / timed.equations.drive_sd(timed.design, solution.weights)
    return replace(solution, errors=np.hypot(solution.errors, bias * solution.weights)), is_jitter
