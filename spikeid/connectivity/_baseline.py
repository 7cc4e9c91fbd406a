"""What a correlogram looks like without a synapse: a mixture of Gaussian processes.

With mean count m, the stabilised counts are white noise plus a process of covariance m K. Each
K in the mixture is a sum of blocks, and needs one eigendecomposition for the whole recording.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from spikeid._typing import Array, Floats
from spikeid.connectivity._correlograms import LagBins

# Anscombe's constant, with which 2√(count + 3/8) has a variance near 1.
_ANSCOMBE = 3 / 8
# At low counts the noise is small but far from Gaussian. Scaling it up by more than this turns
# chance coincidences of independent Poisson units into calls.
_SMALLEST_NOISE = 0.8


@dataclass(frozen=True)
class Stabilised:
    """Correlograms with even noise: ``z = (2√(count + 3/8) - level) / noise``.

    A rate change of a small fraction f moves z by about ``f √mean``.
    """

    z: Floats
    mean: Floats
    level: Floats
    noise: Floats

    def __getitem__(self, pairs: Array | list[int]) -> "Stabilised":
        return Stabilised(self.z[pairs], self.mean[pairs], self.level[pairs], self.noise[pairs])

    def expected_counts(self, z: Floats) -> Floats:
        """The Poisson mean whose stabilised counts average to z, which has a row a pair."""
        roots = z * self.noise[:, None] + self.level[:, None]
        means, mean_roots, _ = _MOMENTS
        return np.where(
            roots < mean_roots[-1], np.interp(roots, mean_roots, means), roots**2 / 4 - 1 / 8
        )


def stabilise(counts: Array) -> Stabilised:
    """Even out the noise of correlograms of shape (n_pairs, n_bins)."""
    roots = 2 * np.sqrt(counts + _ANSCOMBE)
    mean, level = counts.mean(axis=1), roots.mean(axis=1)
    noise = np.interp(mean, _MOMENTS[0], _MOMENTS[2]).clip(min=_SMALLEST_NOISE)
    return Stabilised((roots - level[:, None]) / noise[:, None], mean, level, noise)


def _root_moments() -> tuple[Floats, Floats, Floats]:
    """Poisson means, with the exact mean and standard deviation of 2√(count + 3/8) at each."""
    means, counts = np.geomspace(1e-3, 50, 200), np.arange(200)
    log_factorials = np.r_[0, np.cumsum(np.log(counts[1:]))]
    chances = np.exp(np.outer(np.log(means), counts) - means[:, None] - log_factorials)
    roots = 2 * np.sqrt(counts + _ANSCOMBE)
    mean_roots = chances @ roots
    return means, mean_roots, np.sqrt(chances @ roots**2 - mean_roots**2)


_MOMENTS = _root_moments()


@dataclass(frozen=True)
class Baseline:
    """One covariance ``K = vectors @ diag(values) @ vectors.T``, cut to the rank that matters."""

    values: Floats
    vectors: Floats

    def shrinkage(self, mean: Floats) -> Floats:
        """For each pair, the share of each eigenvector that the baseline takes from the data."""
        power = mean[:, None] * self.values
        return power / (1 + power)

    def smooth(self, z: Floats, mean: Floats) -> Floats:
        """The posterior mean of the baseline."""
        return (z @ self.vectors * self.shrinkage(mean)) @ self.vectors.T

    def bridge(self, z: Floats, mean: float, covered: Array) -> Floats:
        """The posterior mean for one pair, from the bins that are not `covered`."""
        basis = self.vectors * np.sqrt(mean * self.values)
        seen = basis[~covered]
        return basis @ np.linalg.solve(
            seen.T @ seen + np.eye(len(self.values)), seen.T @ z[~covered]
        )


def baseline_mixture(bins: LagBins) -> list[Baseline]:
    """Every combination of the blocks' sizes."""
    blocks = _blocks(bins.centres * 1e3)
    mixture = []
    for sizes in product(*(sizes for _, sizes in blocks)):
        covariance = sum(size**2 * shape for (shape, _), size in zip(blocks, sizes, strict=True))
        values, vectors = np.linalg.eigh(covariance)
        # Smaller ones stay under the counting noise up to a million counts a bin.
        kept = values > 1e-7
        mixture.append(Baseline(values[kept], np.ascontiguousarray(vectors[:, kept])))
    return mixture


def _blocks(lags_ms: Floats) -> list[tuple[Floats, tuple[float, ...]]]:
    """Each block's correlation, and its possible sizes as fractions of the mean count."""

    def bell(width_ms: float) -> Floats:
        return np.exp(-0.5 * (lags_ms / width_ms) ** 2)

    def smooth(length_ms: float, envelope: Floats | None = None) -> Floats:
        shape = np.exp(-0.5 * (np.subtract.outer(lags_ms, lags_ms) / length_ms) ** 2)
        return shape if envelope is None else shape * np.outer(envelope, envelope)

    bumps = np.array([bell(width_ms) for width_ms in (1, 2, 4, 8)])
    return [
        (smooth(25), (0.3,)),  # slow shared drive
        (smooth(7), (0, 0.06, 0.25)),  # rhythms and bursts
        (smooth(2.5), (0, 0.1)),  # locking to a stimulus
        (smooth(4, bell(8)), (0, 0.25)),  # common input with a lag
        (bumps.T @ bumps, (0, 0.15, 0.8)),  # common input
        (smooth(0.7, bell(8) * (lags_ms < 0)), (0, 0.4, 3)),  # a synapse the other way
    ]
