"""Whether a deterministic fit can be believed."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning

from spikeid._runtime.typing import Bools, Floats
from spikeid._runtime.wording import counted, listed
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._least_squares import (
    FEWEST_ROWS,
    Solution,
    effective_rows,
    robust_scale,
)
from spikeid.exceptions import IdentifiabilityWarning, ModelMismatchWarning

# The usual precision in the spike-prediction literature, and about the width of a spike.
COINCIDENCE_TOLERANCE = 0.002
# The best of some thirty neurons that predict nothing rarely gets this many standard errors ahead.
_STANDARD_ERRORS_OF_SKILL = 4
# The level at which the weights of a fit with background, taken together, must differ from 0.
_P_VALUE_OF_WEIGHTS = 1e-3
# A model is rejected where its residual is over the first of a pair, and the coincidence factor of
# its prediction under the second. Witnesses with 0.5 ms of jitter pass, and recorded cells do not.
_MISMATCHES = ((0.3, np.inf), (0.1, 0.7), (0.025, 0.1))
# Jitter that replicas confirm, with so many equations to spare, spoils a prediction but not the weights.
_P_VALUE_OF_JITTER = 0.01
_ENOUGH_TO_SPARE = 200
# With fewer equations to spare the residual says little, and the prediction has to reach the second.
_FEW_TO_SPARE = 10
_LEAST_COINCIDENCE_OF_FEW = 0.3
# Inputs whose potentials share more than this much of their variance are hard to tell apart.
_COLLINEAR_R_SQUARED = 0.995
# Collinearity matters only where it leaves a standard error of over this share of the weight.
_LARGEST_RELATIVE_ERROR = 0.1
# With no more equations than this, a high correlation of two inputs may be chance.
_TOO_FEW_FOR_CORRELATION = 10
# This many equations show a correlation near 1 well, and bound the cost of measuring it.
_EQUATIONS_FOR_CORRELATION = 5000
# An entry of the projector onto the null space that is under this is rounding.
_NULL_SPACE_TOLERANCE = 1e-6
# A learner's steps leave noise, so it may have this many times the least-squares residual.
_CONVERGED_RESIDUAL_RATIO = 2
# It may have this much on top, since the least-squares residual of exact data is 0.
_CONVERGED_RESIDUAL_MARGIN = 0.05
# Its weights may be this share further from the closed form's than noise explains.
_CONVERGED_RATIO_MARGIN = 0.1


@dataclass(frozen=True)
class Skill:
    """The coincidence factor of a prediction of `n_spikes`, at the target's rate in Hz."""

    coincidence: float
    n_spikes: int
    rate_hz: float

    @property
    def beats_chance(self) -> bool:
        by_chance = max(2 * COINCIDENCE_TOLERANCE * self.rate_hz * self.n_spikes, 1.0)
        return self.coincidence * self.n_spikes > _STANDARD_ERRORS_OF_SKILL * by_chance**0.5


@dataclass(frozen=True)
class ThresholdFit:
    """The threshold equations of a fit, and their best solution.

    If the units `share_drive`, the solution's errors allow for that as well as for chance.
    `jitter_p_value` is that of jitter as the only cause of the residuals, if it was tested. It is
    0 where a glance at them rules that out.
    """

    samples: Samples
    design: Floats
    needed: Floats
    solution: Solution
    share_drive: bool = False
    jitter_p_value: float | None = None

    @property
    def residual(self) -> float:
        """How far the potential misses the threshold at the spikes, as a share of what is needed."""
        return _relative_residual(self.solution, self.needed)


def warn_of_undetermined_weights(best_fit: ThresholdFit) -> None:
    """Name the inputs that are silent or rare, or that cannot be told apart."""
    design = best_fit.design
    solution = best_fit.solution
    units = np.array(best_fit.samples.inputs.unit_ids, dtype=object)
    silent = ~design.any(axis=0)
    problems = []
    if silent.any():
        problems.append(
            f"Input {listed(units[silent])} is silent before every target spike, so its weight is "
            "unknown. Leave it out of the inputs."
        )
    largest_sure = np.nanmax(np.r_[0, np.abs(solution.weights) - 2 * solution.errors])
    vague = np.flatnonzero(np.isfinite(solution.errors) & (solution.errors > largest_sure))
    if largest_sure and len(rare := vague[effective_rows(design[:, vague]) < FEWEST_ROWS]):
        problems.append(
            f"Input {listed(units[rare])} fires before too few target spikes, so its weight may be "
            "far off. Leave it out of the inputs."
        )
    if len(design) < np.count_nonzero(~silent):
        problems.append(
            f"Too few spikes: {best_fit.samples.target_name} gives {counted(len(design), 'equation')} "
            f"for {counted(len(units), 'weight')}, which are not determined. Use more data."
        )
    else:
        dependent = np.abs(solution.null_projector) > _NULL_SPACE_TOLERANCE
        linked = dependent | _collinear_pairs(design, solution)
        n_groups, group = connected_components(linked)
        problems += [
            f"Inputs {listed(members)} cannot be told apart: only their joint effect is determined. "
            "Keep one of them, or give each its own delay."
            for members in (units[(group == index) & ~silent] for index in range(n_groups))
            if len(members) > 1
        ]
    for problem in problems:
        warnings.warn(problem, IdentifiabilityWarning, stacklevel=4)


def warn_of_mismatch(
    best_fit: ThresholdFit, name: str, measure_coincidence: Callable[[], float]
) -> bool:
    """Warn, and return True, if no weights make this model fit the target."""
    n_spare = len(best_fit.needed) - best_fit.solution.rank
    is_hidden = len(best_fit.needed) >= len(best_fit.solution.weights) and n_spare < _FEW_TO_SPARE
    if is_hidden and (coincidence := measure_coincidence()) < _LEAST_COINCIDENCE_OF_FEW:
        warnings.warn(
            f"Too few spikes: {best_fit.samples.target_name} gives hardly more equations than "
            f"weights, so {name} can meet them whatever the truth, and its coincidence factor is "
            f"{coincidence:.2f}. Do not interpret these weights. Use more data, or fewer inputs.",
            ModelMismatchWarning,
            stacklevel=4,
        )
        return True
    if n_spare >= _ENOUGH_TO_SPARE and (best_fit.jitter_p_value or 0.0) >= _P_VALUE_OF_JITTER:
        return False
    bounds = [coincidence for residual, coincidence in _MISMATCHES if best_fit.residual > residual]
    if not bounds or (coincidence := measure_coincidence()) >= max(bounds):
        return False
    warnings.warn(
        f"{name} does not describe {best_fit.samples.target_name}: at its spikes the potential "
        f"misses the threshold by {best_fit.residual:.0%}, and the coincidence factor of the "
        f"prediction is {coincidence:.2f}. Do not interpret these weights. For a recorded neuron "
        "use background=True or StochasticSRM; for a precise one, check tau and delay.",
        ModelMismatchWarning,
        stacklevel=4,
    )
    return True


def warn_of_no_skill(best_fit: ThresholdFit, name: str, skill: Skill | None) -> bool:
    """Warn, and return True, if a fit with background has found nothing in the inputs.

    Many weights can fit noise, so they are tested as well as the prediction.
    """
    scores = best_fit.solution.z_scores
    is_chance = not len(scores) or chi2.sf(scores @ scores, len(scores)) > _P_VALUE_OF_WEIGHTS
    if is_chance and not best_fit.share_drive:
        finding = "its weights are no larger than chance makes them. Do not interpret them."
    elif skill and not skill.beats_chance:
        finding = (
            f"its coincidence factor of {skill.coincidence:.2f} is no better than chance. Its "
            "weights differ from 0, but the inputs decide too little of when the cell fires."
        )
    else:
        return False
    warnings.warn(
        f"{name} does not predict {best_fit.samples.target_name}, even with background: {finding} "
        "Check tau and delay, or use StochasticSRM, which finds each input's own.",
        ModelMismatchWarning,
        stacklevel=4,
    )
    return True


def warn_if_unconverged(best_fit: ThresholdFit, weights: Floats, name: str, advice: str) -> bool:
    """Warn, and return True, if learned weights meet the equations far worse than the best do."""
    learned = replace(best_fit.solution, residuals=best_fit.design @ weights - best_fit.needed)
    residual = _relative_residual(learned, best_fit.needed)
    is_poor = residual > _CONVERGED_RESIDUAL_RATIO * best_fit.residual + _CONVERGED_RESIDUAL_MARGIN
    if is_poor:
        warnings.warn(
            f"{name} has not converged: its potential misses the threshold by {residual:.0%}, "
            f"where {best_fit.residual:.0%} is possible. {advice}",
            ConvergenceWarning,
            stacklevel=4,
        )
    return is_poor


def warn_if_weights_differ(best_fit: ThresholdFit, weights: Floats, name: str, advice: str) -> None:
    """Warn if learned weights lie far from the closed form's, which are on the same scale."""
    best = best_fit.solution
    known = np.isfinite(best.errors)
    # By its effect on the potential, a rare input's wild weight counts for little.
    effects = best_fit.design.std(axis=0)[known]
    gap, size, noise = (
        np.linalg.norm(effects * values[known])
        for values in (weights - best.weights, best.weights, best.errors)
    )
    allowed = _CONVERGED_RESIDUAL_RATIO * noise
    if gap > allowed + _CONVERGED_RATIO_MARGIN * size:
        warnings.warn(
            f"{name} has not converged: its weights are {gap / size:.0%} away from those of the "
            f"closed form. {advice}",
            ConvergenceWarning,
            stacklevel=4,
        )


def _relative_residual(solution: Solution, needed: Floats) -> float:
    return robust_scale(solution.residuals, needed, solution.rank) / float(np.median(needed))


def _collinear_pairs(design: Floats, solution: Solution) -> Bools:
    """Pairs of inputs so alike that the noise leaves at least one of their weights uncertain."""
    uncertain = solution.errors > _LARGEST_RELATIVE_ERROR * np.abs(solution.weights)
    if not uncertain.any():
        return np.zeros((len(uncertain),) * 2, dtype=bool)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.corrcoef(design[:_EQUATIONS_FOR_CORRELATION], rowvar=False)
        alike = correlations**2 > _COLLINEAR_R_SQUARED
    return alike & (uncertain[:, None] | uncertain) & (len(design) > _TOO_FEW_FOR_CORRELATION)
