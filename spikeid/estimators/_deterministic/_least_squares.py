"""Solutions of the threshold equations: plain, ridge, non-negative and robust."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls
from scipy.stats import t as student

from spikeid._runtime.statistics import UPPER_95
from spikeid._runtime.typing import Floats

# The standard deviation of Gaussian noise, over its median absolute value.
MAD_TO_SD = 1.4826
# Tukey's biweight at this width is 95 % efficient for Gaussian noise, and ignores gross outliers.
TUKEY_WIDTH = 4.685
# A weight that rests on fewer equations may be far off.
FEWEST_ROWS = 5
# Each weight gets the variance of this many more equations, with the other equations' noise.
_UNSEEN_ROWS = 4
# Kernel tables and float64 times are good to about this, so no smaller singular value is real.
_RANK_TOLERANCE = 1e-9
# A matrix of moments has squared singular values, which float64 resolves to about this.
_MOMENT_TOLERANCE = 1e-13
# Added to a unit diagonal, so that inputs that are silent or alike leave a matrix solvable.
_TRACE_OF_RIDGE = 1e-12
# This bounds the time of a robust fit whose weights do not settle.
_MOST_REWEIGHTINGS = 50
# So many show how large the residuals are, and rid exact equations of their outliers.
_ROUGH_REWEIGHTINGS = 10
# The first reweightings use Huber's loss. It only has to come near the minimum, so a few do.
_HUBER_REWEIGHTINGS = 5
# Reweighting ends once no weight changes by this share, which is far under its standard error.
_WEIGHT_TOLERANCE = 1e-7
# A weight is undetermined if more than this share of it, which is rounding, is in the null space.
_NULL_SPACE_TOLERANCE = 1e-8
# On exact data the residuals are rounding. This floor, a share of the drive, keeps them all inliers.
_LEAST_RELATIVE_SCALE = 1e-9
# A generous limit for non-negative least squares, which raises an error on reaching it.
_NNLS_ITERATIONS_PER_WEIGHT = 100


@dataclass(frozen=True)
class Solution:
    """`errors` are standard errors: infinite where undetermined, NaN with no equation to spare.

    `null_projector` projects onto the changes of the weights that no equation would notice.
    """

    weights: Floats
    errors: Floats
    residuals: Floats
    rank: int
    null_projector: Floats

    @classmethod
    def of_inputs(
        cls, weights: Floats, errors: Floats, residuals: Floats, null_projector: Floats
    ) -> "Solution":
        """From equations whose further unknowns, after the inputs' weights, are of no interest."""
        own = null_projector[: len(weights), : len(weights)]
        errors = np.where(np.diag(own) > _NULL_SPACE_TOLERANCE, np.inf, errors)
        return cls(weights, errors, residuals, len(weights) - round(np.trace(own)), own)

    @property
    def z_scores(self) -> Floats:
        """Each weight over its standard error, for those that are determined."""
        known = np.isfinite(self.errors) & (self.errors > 0)
        return self.weights[known] / self.errors[known]

    def scaled(self, factor: float) -> "Solution":
        return replace(self, weights=factor * self.weights, errors=abs(factor) * self.errors)

    def widened(self, bias: Floats) -> "Solution":
        """With errors that also allow for a bias of this size."""
        return replace(self, errors=np.hypot(self.errors, bias))

    @property
    def intervals(self) -> Floats:
        """The 95 % confidence intervals, of shape (n_weights, 2)."""
        quantile = student.ppf(UPPER_95, max(len(self.residuals) - self.rank, 1))
        return self.weights[:, None] + np.outer(quantile * self.errors, [-1, 1])


def solve(
    design: Floats,
    needed: Floats,
    *,
    ridge: float = 0.0,
    nonnegative: bool = False,
    robust: bool = False,
) -> Solution:
    """Minimise the mean squared residual plus ``ridge · |w|²``; by pseudo-inverse if singular."""
    row_weights = np.ones(len(needed))
    weights, inverse, rank, null_projector = _solve_once(design, needed, ridge, nonnegative)
    for step in range(_MOST_REWEIGHTINGS if robust and len(needed) > rank else 0):
        row_weights = _row_weights(design @ weights - needed, needed, rank, step)
        root = np.sqrt(row_weights)
        previous = weights
        weights, inverse, *_ = _solve_once(
            design * root[:, None], needed * root, ridge, nonnegative
        )
        if step > _HUBER_REWEIGHTINGS and np.allclose(
            weights, previous, rtol=_WEIGHT_TOLERANCE, atol=0
        ):
            break
    residuals = design @ weights - needed
    errors = np.full(len(weights), np.nan)
    if len(needed) > rank:
        # The sandwich form: timing noise is larger where the potential rises faster.
        scores = design * (row_weights * residuals)[:, None]
        variances = np.diag(inverse @ (scores.T @ scores) @ inverse).clip(min=0)
        # Reweighting hides part of the estimate's sensitivity; this is Tukey's ψ′ against ψ/r.
        damping = np.mean(5 * row_weights - 4 * np.sqrt(row_weights)) / row_weights.mean()
        errors = np.sqrt(variances * len(needed) / (len(needed) - rank)) / damping
    errors[np.diag(null_projector) > _NULL_SPACE_TOLERANCE] = np.inf
    return Solution(weights, errors, residuals, rank, null_projector)


def solve_roughly(design: Floats, needed: Floats) -> Floats:
    """Nearly the robust weights, for a first look: by the normal equations, and in few rounds."""
    row_weights = np.ones(len(needed))
    for step in range(_ROUGH_REWEIGHTINGS):
        weighted = design.T * row_weights
        weights = solve_scaled(weighted @ design, weighted @ needed)
        row_weights = _row_weights(design @ weights - needed, needed, design.shape[1], step)
    return weights


def solve_scaled(matrix: Floats, goal: Floats) -> Floats:
    """Solve with a square matrix of moments in any units, which may be singular."""
    scales = diagonal_scales(matrix)
    scaled = matrix / np.outer(scales, scales) + _TRACE_OF_RIDGE * np.eye(len(goal))
    return np.linalg.solve(scaled, goal / scales) / scales


def pseudo_inverse(matrix: Floats) -> tuple[Floats, Floats]:
    """Of a square matrix of moments in any units; and the projector onto its null space."""
    scales = diagonal_scales(matrix)
    products = np.outer(scales, scales)
    left, singular, right = np.linalg.svd(matrix / products)
    kept = singular > _MOMENT_TOLERANCE * singular[0]
    inverse = right[kept].T / singular[kept] @ left[:, kept].T
    return inverse / products, right[~kept].T @ right[~kept]


def robust_scale(residuals: Floats, needed: Floats, n_fitted: int = 0) -> float:
    """The residuals' standard deviation, unmoved by outliers, and never lost in rounding."""
    # As many residuals as there are parameters can be made 0 whatever the noise.
    sizes = np.sort(np.abs(residuals))[min(n_fitted, len(residuals) - 1) :]
    return float(max(MAD_TO_SD * np.median(sizes), _LEAST_RELATIVE_SCALE * needed.mean()))


def effective_rows(design: Floats) -> Floats:
    """How many equations of equal say each input's weight rests on, by Kish's formula."""
    squares = design**2
    fourths = np.einsum("ij,ij->j", squares, squares)
    return np.divide(squares.sum(axis=0) ** 2, fourths, out=0 * fourths, where=fourths > 0)


def errors_of_few_rows(sensitivity: Floats, spread: float) -> Floats:
    """A weight that rests on few equations can meet them all, so their residuals hide this error.

    `sensitivity` has a row for each equation: how each weight moves with its residual.
    """
    n_rows = effective_rows(sensitivity).clip(min=1)
    return spread * np.linalg.norm(sensitivity, axis=0) * np.sqrt(_UNSEEN_ROWS / n_rows)


def tukey_weights(residuals: Floats, scale: float) -> Floats:
    return (1 - (residuals / (TUKEY_WIDTH * scale)) ** 2).clip(min=0) ** 2


def diagonal_scales(matrix: Floats) -> Floats:
    """What to divide the rows and columns by, for a unit diagonal wherever it is not 0."""
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    return np.where(sizes > 0, sizes, 1.0)


def _row_weights(residuals: Floats, needed: Floats, n_fitted: int, step: int) -> Floats:
    """Huber's loss is convex, and brings Tukey's, which is not, near the right minimum."""
    scale = robust_scale(residuals, needed, n_fitted)
    if step < _HUBER_REWEIGHTINGS:
        return scale / np.maximum(np.abs(residuals), scale)
    return tukey_weights(residuals, scale)


def _solve_once(
    design: Floats, needed: Floats, ridge: float, nonnegative: bool
) -> tuple[Floats, Floats, int, Floats]:
    """Return the weights, the inverse of the normal matrix, the rank and the null projector."""
    n_rows, n_weights = design.shape
    # One QR of the design itself: forming the normal matrix would square its condition number.
    joined = np.empty((n_rows, n_weights + 1), order="F")
    joined[:, :-1] = design
    joined[:, -1] = needed
    triangle = qr(joined, mode="raw", overwrite_a=True, check_finite=False)[1]
    left, singular, right = np.linalg.svd(triangle[:, :-1], full_matrices=False)
    rank = int(np.sum(singular > _RANK_TOLERANCE * singular[0]))
    left = left[:, :rank]
    singular = singular[:rank]
    right = right[:rank]
    curvature = singular**2 + ridge * n_rows
    weights = right.T @ (singular / curvature * (left.T @ triangle[:, -1]))
    if nonnegative and weights.min() < 0:
        penalty = np.sqrt(ridge * n_rows) * np.eye(n_weights)
        goal = np.r_[triangle[:, -1], np.zeros(n_weights)]
        most_iterations = _NNLS_ITERATIONS_PER_WEIGHT * n_weights
        weights = nnls(np.vstack([triangle[:, :-1], penalty]), goal, maxiter=most_iterations)[0]
    return weights, right.T / curvature @ right, rank, np.eye(n_weights) - right.T @ right
