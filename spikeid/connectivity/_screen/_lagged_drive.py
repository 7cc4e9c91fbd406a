"""One drive that each unit follows with its own gain and its own lag.

Pair (i, j) then shows the drive's autocorrelation, times both gains, centred on the difference of
the lags. So the other pairs say where a pair's hump lies and how it falls off. The curve and the
units are fitted in turn, by penalised least squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._screen._baseline import smooth_covariance
from spikeid.connectivity.correlograms import LagBins

# A unit's lag is a whole number of ms, up to this many from the usual one, and has this spread.
_LONGEST_LAG = 40
_LAG_SPREAD = 10.0
_LAGS = np.arange(-_LONGEST_LAG, _LONGEST_LAG + 1)
# Gains scatter around 1. Without the bounds, one unit's many synapses could pass for the drive.
_GAIN_SPREAD = 0.6
_GAINS = (0.0, 3.0)
# The curve has these parts: (size as a share of the mean count, length in ms). Each fades over
# this many of its lengths, so that only the top of the hump can be sharp.
_PARTS = ((0.3, 25), (0.15, 6), (0.03, 2.5))
_REACH = 4
_LEAST_VARIANCE = 1e-5
_N_ITERATIONS = 8


@dataclass(frozen=True)
class LaggedDrive:
    """`shifted` has the curve over the bins, in a row for each difference of two lags."""

    gains: Floats
    lags: Ints
    shifted: Floats

    @property
    def n_parameters(self) -> int:
        """Roughly: a searched lag counts as two, and the curve has about twenty."""
        return 3 * len(self.gains) + 20

    def expected(self, pre: Ints, post: Ints) -> Floats:
        rows = _row(self.lags[pre], self.lags[post])
        return (self.gains[pre] * self.gains[post])[:, None] * self.shifted[rows]


def learn_lagged_drive(
    shapes: Floats, weights: Floats, pre: Ints, post: Ints, n_units: int, bins: LagBins
) -> LaggedDrive:
    """`shapes` are correlograms as fractions of their mean, and `weights` their precisions."""
    gains, lags = np.ones(n_units), np.zeros(n_units, dtype=np.int64)
    basis = _shifted_basis(bins)
    squares = basis.transpose(0, 2, 1) @ basis
    ends, partners = np.r_[pre, post], np.r_[post, pre]
    by_unit = [np.flatnonzero(ends == unit) for unit in range(n_units)]

    def best_curve() -> Floats:
        rows, sizes = _row(lags[pre], lags[post]), gains[pre] * gains[post]
        by_row = coo_array((weights * sizes, (rows, np.arange(len(pre)))), (len(basis), len(pre)))
        precision = np.tensordot(np.bincount(rows, weights * sizes**2, len(basis)), squares, 1)
        precision += np.eye(len(precision))
        return basis @ np.linalg.solve(precision, np.tensordot(by_row @ shapes, basis, 2))

    for _ in range(_N_ITERATIONS):
        shifted = best_curve()
        matches, norms = shapes @ shifted.T, (shifted**2).sum(axis=1)
        for unit, own in enumerate(by_unit):
            pairs, others = own % len(pre), partners[own]
            theirs = lags[others, None]
            rows = np.where(own[:, None] < len(pre), _row(_LAGS, theirs), _row(theirs, _LAGS))
            scaled = weights[pairs] * gains[others]
            match = scaled @ matches[pairs[:, None], rows] + _GAIN_SPREAD**-2
            precision = (scaled * gains[others]) @ norms[rows] + _GAIN_SPREAD**-2
            each = (match / precision).clip(*_GAINS)
            best = (2 * match * each - precision * each**2 - (_LAGS / _LAG_SPREAD) ** 2).argmax()
            gains[unit], lags[unit] = each[best], _LAGS[best]
        gains /= max(gains.mean(), 1e-3)
        lags[:] = (lags - int(np.median(lags))).clip(-_LONGEST_LAG, _LONGEST_LAG)
    return LaggedDrive(gains, lags, best_curve())


def _row(of_pre: Ints, of_post: Ints) -> Ints:
    return of_post - of_pre + 2 * _LONGEST_LAG


def _shifted_basis(bins: LagBins) -> Floats:
    """Even curves whose coefficients have a variance of 1, by (difference of lags, bin, curve)."""
    differences = np.arange(-2 * _LONGEST_LAG, 2 * _LONGEST_LAG + 1)
    from_top = np.abs(1e3 * bins.centres - differences[:, None])
    grid = np.arange(from_top.max() + 1)
    both, n = np.r_[grid, -grid], len(grid)
    covariance = np.zeros((2 * n, 2 * n))
    for size, length in _PARTS:
        envelope = size * np.exp(-0.5 * (both / (_REACH * length)) ** 2)
        covariance += smooth_covariance(both, length, envelope)
    values, vectors = np.linalg.eigh(covariance[:n, :n] + covariance[:n, n:])
    kept = values > _LEAST_VARIANCE
    curves = vectors[:, kept] * np.sqrt(values[kept])
    basis = np.stack([np.interp(from_top, grid, curve) for curve in curves.T], axis=-1)
    return basis - basis.mean(axis=1, keepdims=True)
