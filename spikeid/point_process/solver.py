"""The coefficients that maximise the penalised likelihood, by Newton's method. It is concave."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from spikeid._runtime.typing import Floats
from spikeid.point_process._hessian import SampledHessian
from spikeid.point_process._line_search import Position
from spikeid.point_process.design import Design
from spikeid.point_process.likelihood import Nodes
from spikeid.point_process.observation import Observation
from spikeid.point_process.terms import PLASTIC, Term, columns_of, with_coefficients

# A Newton step that promises less than this many nats is the last. It leaves about a twentieth of them.
_TOLERANCE = 0.5
# A fit that only starts the next, or decides which terms that has, can stop at this many.
_ROUGH_TOLERANCE = 3.0
# A step that promises less than this changes no expected count that matters.
_NO_CHANGE = 0.1
# The priors are tuned in the first few steps only, and then held, so that the steps can converge.
_STEPS_THAT_TUNE = 3
_TUNING_ROUNDS = 5
# From a prior that is nearly flat to one that holds a term at 0.
_PRECISION_RANGE = (0.05, 1e7)
# Added to a unit diagonal, in turn, until the float32 Hessian is positive definite.
_RIDGES = (3e-6, 1e-4, 1e-2)


@dataclass(frozen=True)
class Problem:
    """The design at the target's spikes and at the `nodes`, which one fit hands on to the next."""

    at_spikes: Design
    nodes: Nodes
    at_nodes: Design

    @classmethod
    def of(cls, at_spikes: Design, nodes: Nodes) -> "Problem":
        design = Design(at_spikes.observation, nodes.times)
        return cls(at_spikes, Nodes(design.timeline.times, nodes.durations), design)

    @property
    def observation(self) -> Observation:
        return self.at_spikes.observation


@dataclass(frozen=True)
class Fit:
    """`expected_counts` are the spikes expected at each of the nodes.

    `dispersion` is the factor on all variances: 1, plus the share that sampling the nodes adds.
    `gain` is roughly by how many nats the fit is better than its start.
    """

    terms: list[Term]
    covariance: Floats
    problem: Problem
    expected_counts: Floats
    dispersion: float
    converged: bool
    gain: float

    @property
    def nodes(self) -> Nodes:
        return self.problem.nodes


def maximise(problem: Problem, terms: list[Term], max_iter: int, roughly: bool = False) -> Fit:
    """Newton's method, which also moves each learnable prior towards the evidence's maximum."""
    design, prior, parts = problem.at_nodes, _Prior(terms), columns_of(terms)
    design.keep_only(terms)
    at_spikes = np.concatenate(problem.at_spikes.totals(terms))

    def log_gains(point: Floats) -> Floats:
        return design.log_gains(terms, [np.r_[0, point[1:]][part] for part in parts])

    point = np.concatenate([term.coefficients for term in terms])
    here = Position.near(point, log_gains(point), problem.nodes.durations, at_spikes[0])
    sums = design.sums(terms, here.counts)
    sample = SampledHessian(
        design, terms, here.counts, _unsigned(design, terms, here.counts, sums), roughly
    )
    converged, gain = False, 0.0
    for iteration in range(max_iter):
        at_nodes = np.concatenate(design.sums(terms, here.counts) if iteration else sums)
        score, hessian = at_spikes - at_nodes, sample.near(here.counts, at_nodes)
        if iteration < _STEPS_THAT_TUNE:
            prior.tune(hessian, score + hessian @ here.point)
        gradient = score - prior.penalty @ here.point
        covariance = _inverse(hessian + prior.penalty)
        step = covariance @ gradient
        promise = float(gradient @ step) / 2
        gain += promise
        converged = bool(promise < (_ROUGH_TOLERANCE if roughly else _TOLERANCE))
        if promise < _NO_CHANGE:
            here = replace(here, point=here.point + step)
            break
        there = here.best_along(step, log_gains(step), at_spikes, prior.penalty)
        here = there or here
        if converged or not there:
            break
    counts = here.counts
    if not roughly:
        covariance = _inverse(sample.at(counts) + prior.penalty)
    dispersion = 1 + float(counts @ counts / counts.sum())
    covariance = dispersion * covariance
    terms = with_coefficients(prior.terms, here.point, covariance)
    return Fit(terms, covariance, problem, counts, dispersion, converged, gain)


def log_bayes_factor(term: Term) -> float:
    """For a fitted term against none, by the Savage-Dickey ratio of its densities at 0."""
    prior = np.linalg.slogdet(term.prior_precision * term.structure)[1]
    distance = term.coefficients @ np.linalg.solve(term.covariance, term.coefficients)
    return float(distance + prior + np.linalg.slogdet(term.covariance)[1]) / 2


def _unsigned(
    design: Design, terms: list[Term], counts: Floats, sums: list[Floats]
) -> list[Floats]:
    """The columns' sums, without the signs that only the features have."""
    signed = [at for at, term in enumerate(terms) if term.source < 0 or term.kind == PLASTIC]
    again = design.sums([terms[at] for at in signed], counts, absolute=True)
    unsigned = dict(zip(signed, again, strict=True))
    return [unsigned.get(at, own) for at, own in enumerate(sums)]


class _Prior:
    """The terms' Gaussian priors as one matrix, with a precision for each term."""

    def __init__(self, terms: list[Term]) -> None:
        self._terms, parts = terms, columns_of(terms)
        self._sizes = np.array([len(term.coefficients) for term in terms])
        self._owners = np.repeat(np.arange(len(terms)), self._sizes)
        self._precisions = np.array([term.prior_precision for term in terms])
        self._learns = np.array([term.learns_precision for term in terms])
        self._structure = np.zeros((parts[-1].stop, parts[-1].stop))
        for term, part in zip(terms, parts, strict=True):
            self._structure[part, part] = term.structure

    @property
    def penalty(self) -> Floats:
        return self._structure * self._precisions[self._owners]

    @property
    def terms(self) -> list[Term]:
        each = zip(self._terms, self._precisions.tolist(), strict=True)
        return [replace(term, prior_precision=precision) for term, precision in each]

    def tune(self, hessian: Floats, linear_part: Floats) -> None:
        """MacKay's fixed-point rule, on the likelihood's quadratic approximation."""
        for _ in range(_TUNING_ROUNDS if self._learns.any() else 0):
            covariance = _inverse(hessian + self.penalty)
            mean = covariance @ linear_part
            traces, roughness = (
                np.bincount(self._owners, each, len(self._sizes))
                for each in ((covariance * self._structure).sum(1), mean * (self._structure @ mean))
            )
            n_determined = self._sizes - self._precisions * traces
            # Where both are 0, the two small numbers hold the term at 0.
            tuned = ((n_determined + 1e-3) / (roughness + 1e-9)).clip(*_PRECISION_RANGE)
            self._precisions = np.where(self._learns, tuned, self._precisions)


def _inverse(matrix: Floats) -> Floats:
    roots = matrix.diagonal() ** -0.5
    scale = roots[:, None] * roots
    for ridge in _RIDGES:
        scaled = matrix * scale
        scaled.flat[:: len(matrix) + 1] += ridge
        factor, failed = dpotrf(scaled.T, lower=True, overwrite_a=True)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError("The likelihood's Hessian is not positive definite.")
    half = dpotri(factor, lower=True, overwrite_c=True)[0]
    whole = half + half.T
    whole.flat[:: len(matrix) + 1] /= 2
    return whole * scale
