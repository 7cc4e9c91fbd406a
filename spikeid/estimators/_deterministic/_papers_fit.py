"""The paper's equations where they hold only nearly: their solution, with intervals that cover."""

from dataclasses import replace

from spikeid.estimators._deterministic._diagnosis import ThresholdFit
from spikeid.estimators._deterministic._jitter_correction import without_jitter_bias
from spikeid.estimators._deterministic._least_squares import errors_of_few_rows
from spikeid.estimators._deterministic._misfit import EXACT, Misfit, may_be_jitter
from spikeid.estimators._deterministic._replicas import Solved
from spikeid.estimators._deterministic._threshold_equations import Timed

# On the three papers' witnesses, slight unseen drive biases the weights by 0.1 to 0.35 times the
# residual over `Equations.drive_sd`.
_BIAS_FOR_RESIDUAL = 0.15
# Under this p-value of jitter alone, the errors allow for unseen drive too. That costs little.
_P_VALUE_TO_WIDEN = 0.05
# Under these, the paper's equations are given up, and often the weights' scale with them.
_P_VALUES_TO_GIVE_UP = {Misfit.LIKELY_JITTER: 0.001, Misfit.POSSIBLE_JITTER: 0.01}


def allowing_for_misfit(plain: ThresholdFit, timed: Timed, robust: bool) -> ThresholdFit:
    """Remove the bias of jitter, and widen the errors by that of any other misfit."""
    if plain.residual < EXACT:
        return plain
    recorded = Solved(timed, plain.solution, robust)
    solution = plain.solution.widened(errors_of_few_rows(recorded.sensitivity.T, recorded.spread))
    recorded = replace(recorded, solution=solution)
    p_value: float | None = 0.0
    if may_be_jitter(recorded.error, plain.residual):
        p_value = None
        if correction := without_jitter_bias(recorded):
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
