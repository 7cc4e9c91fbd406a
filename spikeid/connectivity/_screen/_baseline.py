"""What a correlogram looks like without a synapse: a mixture of Gaussian processes.

With mean count m, the stabilised counts are white noise plus a process of covariance m K. Each
K in the mixture is a sum of blocks, and needs one eigendecomposition for the whole recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid.connectivity.correlograms import LagBins

# Anscombe's constant, with which 2√(count + 3/8) has a variance near 1.
_ANSCOMBE = 3 / 8
# At low counts the noise is small but far from Gaussian. Scaling it up by more than this turns
# chance coincidences of independent Poisson units into calls.
_SMALLEST_NOISE = 0.8
# An eigenvalue under this stays below the counting noise up to 100,000 counts a bin.
_SMALLEST_EIGENVALUE = 1e-6
# The moments of the transform are tabulated over these means. Above them it is Gaussian.
_TABULATED_MEANS = np.geomspace(1e-3, 50, 200)
_HIGHEST_COUNT = 200

# The baseline's components. Lengths and widths are in ms. Sizes are standard deviations, as shares
# of the mean count, and run from absent to the largest that recorded correlograms show.
# Slow shared drive is in every pair, unless the recording has none and its baselines are flat.
_DRIVE_LENGTH_MS = 25
_DRIVE_SIZE = 0.3
# Rhythms and bursts vary over a fraction of a gamma cycle.
_RHYTHM_LENGTH_MS = 7
_RHYTHM_SIZES = (0, 0.06, 0.25)
# Pairs differ in how much of the recording's own slow shape they have: factors on its variance.
_LEARNED_SCALES = (0.15, 1, 4)
# Locking to a stimulus is the finest structure at any lag, and still wider than a synapse.
_LOCKING_LENGTH_MS = 2.5
_LOCKING_SIZES = (0, 0.1)
# Common input and reverse synapses act within about a membrane time constant of zero lag.
_NEAR_ZERO_MS = 8
_LAGGED_INPUT_LENGTH_MS = 4
_LAGGED_INPUT_SIZES = (0, 0.25)
# Common input without a lag is a sum of humps on zero, as wide as synaptic potentials are.
_COMMON_INPUT_WIDTHS_MS = (1, 2, 4, 8)
_COMMON_INPUT_SIZES = (0, 0.15, 0.8)
# A synapse the other way is as sharp and as tall as any.
_REVERSE_SYNAPSE_LENGTH_MS = 0.7
_REVERSE_SYNAPSE_SIZES = (0, 0.4, 3)
# It may also jump at its onset, and then decay as a membrane does. This has a share of the variance.
_REVERSE_ONSETS_MS = np.arange(6.0)
_REVERSE_TAIL_MS = 15
_REVERSE_TAIL_LENGTH_MS = 6
_REVERSE_TAIL_SHARE = 0.5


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


def anscombe_transform(counts: Array, expected: Floats | None = None) -> Stabilised:
    """Even out the noise of correlograms of shape (n_pairs, n_bins), less any `expected` shape."""
    means, mean_roots, deviations = _MOMENTS
    roots = 2 * np.sqrt(counts + _ANSCOMBE)
    mean = counts.mean(axis=1)
    level = roots.mean(axis=1)
    if expected is not None:
        expected = expected * (mean / expected.mean(axis=1).clip(min=1e-9))[:, None]
        expected_roots = np.where(
            expected < means[-1],
            np.interp(expected, means, mean_roots),
            2 * np.sqrt(expected + 1 / 8),
        )
        roots = roots - expected_roots + expected_roots.mean(axis=1, keepdims=True)
    noise = np.interp(mean, means, deviations).clip(min=_SMALLEST_NOISE)
    # At low counts z answers less to a change of rate than √mean says.
    response = np.interp(mean, means, np.gradient(mean_roots, means) ** 2 * means) / noise**2
    return Stabilised((roots - level[:, None]) / noise[:, None], mean * response, level, noise)


def _root_moments() -> tuple[Floats, Floats, Floats]:
    """Poisson means, with the exact mean and standard deviation of 2√(count + 3/8) at each."""
    means = _TABULATED_MEANS
    counts = np.arange(_HIGHEST_COUNT)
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

    @classmethod
    def of(cls, covariance: Floats) -> "Baseline":
        values, vectors = np.linalg.eigh(covariance)
        kept = values > _SMALLEST_EIGENVALUE
        return cls(values[kept], np.ascontiguousarray(vectors[:, kept]))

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


def baseline_mixture(bins: LagBins, learned: Floats, rhythms: list[Floats]) -> list[Baseline]:
    """Every combination of the blocks' choices. `learned` and `rhythms` are the recording's own."""
    blocks = _blocks(bins.centres * 1e3, learned)
    blocks[1] += rhythms
    # All lie in one space of about half the size, where each decomposes several times faster.
    space = Baseline.of(np.sum([choice for block in blocks for choice in block], axis=0)).vectors
    choices = product(*([space.T @ choice @ space for choice in block] for block in blocks))
    within = (Baseline.of(np.sum(chosen, axis=0)) for chosen in choices)
    return [Baseline(each.values, space @ each.vectors) for each in within]


def loose_baseline(bins: LagBins, rhythms: Sequence[Floats] = ()) -> Baseline:
    """One that follows any slow curve, any hump around zero, and these rhythms."""
    slow, _, lagged, common, _ = _blocks(bins.centres * 1e3, None)
    return Baseline.of(slow[-1] + lagged[-1] + common[1] + sum(rhythms))


def stiff_baseline(bins: LagBins) -> Baseline:
    """One that follows slow drive alone."""
    return Baseline.of(_DRIVE_SIZE**2 * smooth_covariance(bins.centres * 1e3, _DRIVE_LENGTH_MS))


def smooth_covariance(lags_ms: Floats, length_ms: float, envelope: Floats | None = None) -> Floats:
    shape = np.exp(-0.5 * (np.subtract.outer(lags_ms, lags_ms) / length_ms) ** 2)
    return shape if envelope is None else shape * np.outer(envelope, envelope)


def _blocks(lags_ms: Floats, learned: Floats | None) -> list[list[Floats]]:
    """Each block's possible covariances."""

    def bell(width_ms: float) -> Floats:
        return np.exp(-0.5 * (lags_ms / width_ms) ** 2)

    def sized(shape: Floats, sizes: tuple[float, ...]) -> list[Floats]:
        return [size**2 * shape for size in sizes]

    drive = _DRIVE_SIZE**2 * smooth_covariance(lags_ms, _DRIVE_LENGTH_MS)
    flat = np.full(drive.shape, _DRIVE_SIZE**2)
    rhythms = sized(smooth_covariance(lags_ms, _RHYTHM_LENGTH_MS), _RHYTHM_SIZES)
    of_recording = [] if learned is None else [scale * learned for scale in _LEARNED_SCALES]
    near_zero = bell(_NEAR_ZERO_MS)
    humps = np.array([bell(width_ms) for width_ms in _COMMON_INPUT_WIDTHS_MS])
    reverse = smooth_covariance(lags_ms, _REVERSE_SYNAPSE_LENGTH_MS, near_zero * (lags_ms < 0))
    for onset_ms in _REVERSE_ONSETS_MS:
        since = -lags_ms - onset_ms
        tail = np.exp(-since.clip(min=0) / _REVERSE_TAIL_MS) * (since > 0)
        slow = smooth_covariance(lags_ms, _REVERSE_TAIL_LENGTH_MS, tail)
        reverse += _REVERSE_TAIL_SHARE / len(_REVERSE_ONSETS_MS) * slow
    return [
        [flat, *(drive + rhythm for rhythm in rhythms), *of_recording],
        sized(smooth_covariance(lags_ms, _LOCKING_LENGTH_MS), _LOCKING_SIZES),
        sized(smooth_covariance(lags_ms, _LAGGED_INPUT_LENGTH_MS, near_zero), _LAGGED_INPUT_SIZES),
        sized(humps.T @ humps, _COMMON_INPUT_SIZES),
        sized(reverse, _REVERSE_SYNAPSE_SIZES),
    ]
