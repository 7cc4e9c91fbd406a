"""A penalised Poisson regression on a sparse design, and each block of time's share in its errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints

# A Newton step that promises less than this many nats is the last. What it leaves is of second order.
_TOLERANCE = 0.25
_MOST_STEPS = 40
_MOST_HALVINGS = 12
# The priors are tuned in the first steps only, so that the steps can converge. A learned one gains
# one of these standard deviations.
_STEPS_THAT_TUNE = 2
_ADDED_SDS = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.8])
# A change of a log rate is cut off here, so that a trial step cannot overflow.
_LARGEST_CHANGE = 30.0


@dataclass(frozen=True)
class Regression:
    """`expected` are the fitted counts, and `inverse` is that of the penalised Hessian."""

    coefficients: Floats
    expected: Floats
    inverse: Floats
    precisions: Floats


def regress(
    design: sparse.csr_array,
    counts: Floats,
    expected: Floats,
    precisions: Floats,
    learned: Sequence[slice] = (),
) -> Regression:
    """Fit ``expected · exp(design @ coefficients)`` to `counts`, with Gaussian priors around 0.

    The priors of each `learned` part are widened together, as far as the evidence asks.
    """
    at_counts = counts @ design

    def fitted(point: Floats) -> tuple[Floats, float]:
        rates = expected * np.exp((design @ point).clip(max=_LARGEST_CHANGE))
        return rates, at_counts @ point - rates.sum() - precisions @ point**2 / 2

    point, rates, objective = np.zeros(design.shape[1]), expected, -expected.sum()
    narrowest = precisions
    for iteration in range(_MOST_STEPS):
        hessian, score = gram(design, rates), at_counts - rates @ design
        if iteration < _STEPS_THAT_TUNE:
            tuned = _widened(narrowest, learned, hessian, score + hessian @ point)
            objective -= (tuned - precisions) @ point**2 / 2
            precisions = tuned
        inverse = penalised_inverse(hessian, precisions)
        gradient = score - precisions * point
        step = inverse @ gradient
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            at_trial, trial_objective = fitted(point + length * step)
            if trial_objective >= objective:
                point, rates, objective = point + length * step, at_trial, trial_objective
                break
        if gradient @ step < 2 * _TOLERANCE:
            break
    return Regression(point, rates, inverse, precisions)


def _widened(
    narrowest: Floats, learned: Sequence[slice], hessian: Floats, linear_part: Floats
) -> Floats:
    """The precisions with the most evidence, on the likelihood's quadratic approximation."""

    def log_evidence(precisions: Floats) -> float:
        factor = np.linalg.cholesky(hessian + np.diag(precisions))
        whitened = solve_triangular(factor, linear_part, lower=True, check_finite=False)
        return (whitened @ whitened + np.log(precisions).sum()) / 2 - np.log(np.diag(factor)).sum()

    best = narrowest
    for part in learned:
        trials = np.tile(best, (len(_ADDED_SDS), 1))
        trials[:, part] = 1 / (1 / best[part] + _ADDED_SDS[:, None] ** 2)
        best = max(trials, key=log_evidence)
    return best


def penalised_inverse(hessian: Floats, precisions: Floats) -> Floats:
    return np.asarray(np.linalg.inv(hessian + np.diag(precisions)), dtype=float)


def gram(design: sparse.csr_array, weights: Floats) -> Floats:
    """``design.T @ diag(weights) @ design``"""
    half = _half_gram(design.data, design.indices, design.indptr, weights, design.shape[1])
    return half + half.T - np.diag(np.diag(half))


def block_scores(
    design: sparse.csr_array, residuals: Floats, blocks: Ints, n_blocks: int
) -> Floats:
    """Of shape (n_blocks, n_columns): each block's sum of the residuals times the design."""
    rows = np.arange(len(blocks) + 1)
    return (
        sparse.csc_array((residuals, blocks, rows), shape=(n_blocks, len(blocks))).tocsr() @ design
    ).toarray()


@compiled
def _half_gram(values: Floats, columns: Array, starts: Array, weights: Floats, size: int) -> Floats:
    half = np.zeros((size, size))
    for row, weight in enumerate(weights):
        if weight == 0:
            continue
        # Unsigned indices spare the check for negative ones.
        stop = np.uint64(starts[row + 1])
        for first in range(np.uint64(starts[row]), stop):
            scaled, own = weight * values[first], np.uint64(columns[first])
            for second in range(first, stop):
                half[own, np.uint64(columns[second])] += scaled * values[second]
    return half
