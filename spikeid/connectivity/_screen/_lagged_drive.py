"""One drive that each unit follows with its own gain and its own lag.

Pair (i, j) then shows the drive's autocorrelation, times both gains, centred on the difference of
the lags. So the other pairs say where a pair's hump lies and how it falls off. The curve and the
units are fitted in turn, by penalised least squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._screen._baseline import smooth_covariance
from spikeid.connectivity.correlograms import LagBins, for_latest_bins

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

    gains: Array
    lags: Ints
    shifted: Array

    @property
    def n_parameters(self) -> int:
        """Roughly: a searched lag counts as two, and the curve has about twenty."""
        return 3 * len(self.gains) + 20

    def expected(self, pre: Ints, post: Ints) -> Array:
        rows = _row(self.lags[pre], self.lags[post])
        return (self.gains[pre] * self.gains[post])[:, None] * self.shifted[rows]


def learn_lagged_drive(
    shapes: Array, weights: Floats, pre: Ints, post: Ints, n_units: int, bins: LagBins
) -> LaggedDrive:
    """`shapes` are correlograms as fractions of their mean, and `weights` their precisions."""
    gains, lags = np.ones(n_units), np.zeros(n_units, dtype=np.int64)
    basis = _shifted_basis(bins)
    squares = basis.transpose(0, 2, 1) @ basis
    # The curves are smooth, so the shapes matter only in a space of about a third as many dimensions.
    flat = basis.transpose(1, 0, 2).reshape(basis.shape[1], -1)
    values, space = np.linalg.eigh(flat @ flat.T)
    space = space[:, values > _LEAST_VARIANCE * len(basis)]
    basis_in_space, shapes = space.T @ basis, shapes @ space.astype(np.float32)
    ends = np.r_[pre, post]
    order = np.argsort(ends, kind="stable")
    firsts = np.searchsorted(ends[order], np.arange(n_units + 1))
    links = np.column_stack([order % len(pre), np.r_[post, pre][order], order < len(pre)])

    def best_curve() -> Floats:
        rows, sizes = _row(lags[pre], lags[post]), gains[pre] * gains[post]
        by_row = coo_array((weights * sizes, (rows, np.arange(len(pre)))), (len(basis), len(pre)))
        precision = np.tensordot(np.bincount(rows, weights * sizes**2, len(basis)), squares, 1)
        precision += np.eye(len(precision))
        return np.linalg.solve(precision, np.tensordot(by_row @ shapes, basis_in_space, 2))

    for _ in range(_N_ITERATIONS):
        shifted = basis_in_space @ best_curve()
        matches, norms = shapes @ shifted.T.astype(np.float32), (shifted**2).sum(axis=1)
        _move_units(gains, lags, firsts, links, weights, matches, norms, np.empty((2, len(_LAGS))))
        gains /= max(gains.mean(), 1e-3)
        lags[:] = (lags - int(np.median(lags))).clip(-_LONGEST_LAG, _LONGEST_LAG)
    return LaggedDrive(gains.astype(np.float32), lags, (basis @ best_curve()).astype(np.float32))


@compiled
def _move_units(
    gains: Floats,
    lags: Ints,
    firsts: Ints,
    links: Ints,
    weights: Floats,
    matches: Array,
    norms: Floats,
    sums: Floats,
) -> None:
    """Give each unit in turn its best lag and gain. Its `links` are (pair, partner, is source)."""
    n_lags = sums.shape[1]
    for unit in range(len(gains)):
        for at in range(n_lags):
            sums[0, at] = sums[1, at] = _GAIN_SPREAD**-2
        for link in range(firsts[unit], firsts[unit + 1]):
            pair, other, direction = links[link, 0], links[link, 1], 1 - 2 * links[link, 2]
            first = 2 * _LONGEST_LAG - direction * (_LONGEST_LAG + lags[other])
            scaled = weights[pair] * gains[other]
            squared = scaled * gains[other]
            for at in range(n_lags):
                row = np.uint64(first + direction * at)
                sums[0, at] += scaled * matches[pair, row]
                sums[1, at] += squared * norms[row]
        best = -np.inf
        for at in range(n_lags):
            gain = min(max(sums[0, at] / sums[1, at], _GAINS[0]), _GAINS[1])
            away = (at - _LONGEST_LAG) / _LAG_SPREAD
            score = (2 * sums[0, at] - sums[1, at] * gain) * gain - away * away
            if score > best:
                best, gains[unit], lags[unit] = score, gain, at - _LONGEST_LAG


def _row(of_pre: Ints, of_post: Ints) -> Ints:
    return of_post - of_pre + 2 * _LONGEST_LAG


@for_latest_bins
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
    below = from_top.astype(int).clip(max=n - 2)
    basis = curves[below] + (from_top - below)[:, :, None] * np.diff(curves, axis=0)[below]
    return basis - basis.mean(axis=1, keepdims=True)
