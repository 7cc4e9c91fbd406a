"""The paper's equations where they hold only nearly: their solution, with intervals that cover."""

from dataclasses import replace

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.estimators._deterministic._diagnosis import ThresholdFit
from spikeid.estimators._deterministic._jitter_correction import without_jitter_bias
from spikeid.estimators._deterministic._least_squares import FEWEST_ROWS, Solution, effective_rows
from spikeid.estimators._deterministic._misfit import EXACT, Misfit, may_be_jitter
from spikeid.estimators._deterministic._replicas import Solved
from spikeid.estimators._deterministic._threshold_equations import Timed

# On the three papers' witnesses, slight unseen drive biases the weights by 0.1 to 0.35 times the
# residual over `Equations.drive_sd`.
_BIAS_FOR_RESIDUAL = 0.15
# A weight that rests on few equations can meet them all, so their residuals hide its error. It gets
# the variance of this many more, with the other equations' noise.
_UNSEEN_ROWS = 4
# Under this p-value of jitter alone, the errors allow for unseen drive too. That costs little.
_P_VALUE_TO_WIDEN = 0.05
# Under these, the paper's equations are given up, and often the weights' scale with them.
_P_VALUES_TO_GIVE_UP = {Misfit.LIKELY_JITTER: 0.001, Misfit.POSSIBLE_JITTER: 0.01}


def allowing_for_misfit(plain: ThresholdFit, timed: Timed, robust: bool) -> ThresholdFit:
    """Remove the bias of jitter, and widen the errors by that of any other misfit."""
    if plain.residual < EXACT:
        return plain
    recorded = Solved(timed, plain.solution, robust)
    n_rows = effective_rows(timed.design)
    recorded = replace(recorded, solution=_allowing_for_few_rows(recorded, n_rows))
    solution = recorded.solution
    p_value: float | None = 0.0
    if may_be_jitter(recorded.error, plain.residual):
        p_value = None
        if correction := without_jitter_bias(recorded, n_rows >= FEWEST_ROWS):
            solution, p_value = correction.solution, correction.p_value
    if p_value is None or p_value < _P_VALUE_TO_WIDEN:
        drive_sd = timed.equations.drive_sd(timed.design, solution.weights)
        bias = _BIAS_FOR_RESIDUAL * recorded.spread / drive_sd * solution.weights
        solution = solution.widened(bias)
    return replace(plain, solution=solution, jitter_p_value=p_value)


def can_stay(best_fit: ThresholdFit, misfit: Misfit) -> bool:
    """Whether the paper's equations stand, after a first look that found this `misfit`."""
    if best_fit.jitter_p_value is None:
        return misfit is not Misfit.POSSIBLE_JITTER
    return best_fit.jitter_p_value >= _P_VALUES_TO_GIVE_UP.get(misfit, 0.0)


def _allowing_for_few_rows(solved: Solved, n_rows: Floats) -> Solution:
    solution = solved.solution
    lengths = np.linalg.norm(solved.timed.design, axis=0) * np.sqrt(n_rows / _UNSEEN_ROWS)
    unseen = np.divide(solved.spread, lengths, out=0 * lengths, where=lengths > 0)
    return solution.widened(unseen)
