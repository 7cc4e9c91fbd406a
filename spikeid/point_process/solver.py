"""The coefficients that maximise the penalised likelihood, by Newton's method. It is concave."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dpotri

from spikeid._runtime.typing import Floats
from spikeid.point_process._design import design_blocks
from spikeid.point_process.likelihood import Nodes
from spikeid.point_process.observation import Observation
from spikeid.point_process.terms import Term, columns_of, with_coefficients

# A Newton step that promises less than this many nats is the last: far under a standard error.
_TOLERANCE = 0.1
# A start that expects over this many times the spikes is shrunk by a factor, until it is tiny.
_MOST_EXPECTED = 3
_START_SHRINKAGE = 0.7
_TINY_START = 0.1
# The quadratic approximation is not trusted for a change of a log rate beyond this.
_LONGEST_STEP = 4
# The shares of a Newton step that the line search tries.
_STEP_LENGTHS = 0.3 ** np.arange(8)
# A log rate is cut off here, so that a trial step cannot overflow float32.
_HIGHEST_LOG_RATE = 25.0
# The priors are tuned in the first few steps only, and then held, so that the steps can converge.
_STEPS_THAT_TUNE = 3
_TUNING_ROUNDS = 5
# From a prior that is nearly flat to one that holds a term at 0.
_PRECISION_RANGE = (0.05, 1e7)
# Added to a unit diagonal, in turn, until the float32 Hessian is positive definite.
_RIDGES = (3e-6, 1e-4, 1e-2)


@dataclass(frozen=True)
class Fit:
    """`expected_counts` are the spikes expected at each of the nodes.

    `dispersion` is the factor on all variances: 1, plus the share that sampling the nodes adds.
    """

    terms: list[Term]
    covariance: Floats
    nodes: Nodes
    expected_counts: Floats
    dispersion: float
    converged: bool


@dataclass(frozen=True)
class _Integral:
    """The spikes expected at each node, and the gradient and the Hessian of their sum."""

    expected_counts: Floats
    gradient: Floats
    hessian: Floats


def maximise(observation: Observation, terms: list[Term], nodes: Nodes, max_iter: int) -> Fit:
    """Newton's method, which also moves each learnable prior towards the evidence's maximum."""
    point = np.concatenate([term.coefficients for term in terms])
    blocks = design_blocks(observation, terms, observation.target)
    at_spikes = np.sum([design.sum(axis=1, dtype=float) for _, design in blocks], axis=0)

    def objective(point: Floats, integral: _Integral) -> float:
        return at_spikes @ point - integral.expected_counts.sum() - point @ penalty @ point / 2

    integral = _integrate(observation, terms, nodes, point)
    # Pulses measured one by one multiply in a burst, and can make a start absurdly high.
    while (
        integral.expected_counts.sum() > _MOST_EXPECTED * len(observation.target)
        and np.abs(point[1:]).max() > _TINY_START
    ):
        point[1:] *= _START_SHRINKAGE
        integral = _integrate(observation, terms, nodes, point)
    converged = False
    for iteration in range(max_iter):
        score = at_spikes - integral.gradient
        if iteration < _STEPS_THAT_TUNE:
            terms = _tune_priors(terms, integral.hessian, score + integral.hessian @ point)
        penalty = block_diag(*(term.prior_precision * term.structure for term in terms))
        gradient = score - penalty @ point
        covariance = _inverse(integral.hessian + penalty)
        step = covariance @ gradient
        if converged := bool(gradient @ step < 2 * _TOLERANCE):
            point = point + step
            break
        least = objective(point, integral) - _TOLERANCE
        for length in _STEP_LENGTHS / max(np.abs(step).max() / _LONGEST_STEP, 1):
            trial = point + length * step
            at_trial = _integrate(observation, terms, nodes, trial)
            if objective(trial, at_trial) > least:
                point, integral = trial, at_trial
                break
        else:
            break
    counts = integral.expected_counts
    dispersion = 1 + float(counts @ counts / counts.sum())
    covariance = dispersion * covariance
    terms = with_coefficients(terms, point, covariance)
    return Fit(terms, covariance, nodes, counts, dispersion, converged)


def log_bayes_factor(term: Term) -> float:
    """For a fitted term against none, by the Savage-Dickey ratio of its densities at 0."""
    prior = np.linalg.slogdet(term.prior_precision * term.structure)[1]
    distance = term.coefficients @ np.linalg.solve(term.covariance, term.coefficients)
    return float(distance + prior + np.linalg.slogdet(term.covariance)[1]) / 2


def _integrate(
    observation: Observation, terms: list[Term], nodes: Nodes, point: Floats
) -> _Integral:
    counts = np.empty(len(nodes.times))
    gradient = np.zeros(len(point))
    hessian = np.zeros((len(point), len(point)))
    # The constant needs more digits than float32 has.
    others = np.r_[0, point[1:]].astype(np.float32)
    for block, design in design_blocks(observation, terms, nodes.times):
        log_rates = np.minimum(point[0] + others @ design, _HIGHEST_LOG_RATE)
        counts[block] = nodes.durations[block] * np.exp(log_rates)
        roots = np.sqrt(counts[block]).astype(np.float32)
        design *= roots
        gradient += design @ roots
        hessian += design @ design.T
    return _Integral(counts, gradient, hessian)


def _tune_priors(terms: list[Term], hessian: Floats, linear_part: Floats) -> list[Term]:
    """MacKay's fixed-point rule, on the likelihood's quadratic approximation."""
    structures = [term.structure for term in terms]
    precisions = [term.prior_precision for term in terms]
    learned = [
        (index, part)
        for index, part in enumerate(columns_of(terms))
        if terms[index].learns_precision
    ]
    for _ in range(_TUNING_ROUNDS if learned else 0):
        covariance = _inverse(hessian + block_diag(*map(np.multiply, precisions, structures)))
        mean = covariance @ linear_part
        for index, part in learned:
            structure = structures[index]
            left_to_prior = precisions[index] * np.sum(covariance[part, part] * structure)
            n_determined = len(structure) - left_to_prior
            roughness = mean[part] @ structure @ mean[part]
            # Where both are 0, the two small numbers hold the term at 0.
            tuned = (n_determined + 1e-3) / (roughness + 1e-9)
            precisions[index] = float(np.clip(tuned, *_PRECISION_RANGE))
    return [replace(term, prior_precision=own) for term, own in zip(terms, precisions, strict=True)]


def _inverse(matrix: Floats) -> Floats:
    scale = np.outer(*[np.diag(matrix) ** -0.5] * 2)
    for ridge in _RIDGES:
        factor, failed = dpotrf(matrix * scale + ridge * np.eye(len(matrix)))
        if not failed:
            break
    upper = np.triu(dpotri(factor)[0])
    return (upper + np.triu(upper, 1).T) * scale
