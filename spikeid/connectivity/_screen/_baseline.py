"""What a correlogram looks like without a synapse: a mixture of Gaussian processes.

With mean count m, the stabilised counts are white noise plus a process of covariance m K. Each
K in the mixture is a sum of blocks, and needs one eigendecomposition for the whole recording.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from spikeid._runtime.typing import Array, Floats
from spikeid.connectivity.correlograms import LagBins, for_latest_bins

# An eigenvalue under this stays below the counting noise up to 100,000 counts a bin.
_SMALLEST_EIGENVALUE = 1e-6
# A part of the baseline with under this share of the noise's variance changes no evidence.
_LEAST_OF_NOISE = 0.05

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
class Baseline:
    """One covariance ``K = vectors @ diag(values) @ vectors.T``, cut to the rank that matters."""

    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, covariance: Floats, smallest: float = _SMALLEST_EIGENVALUE) -> "Baseline":
        values, vectors = np.linalg.eigh(covariance)
        kept = values > smallest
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


def baseline_choices(bins: LagBins, learned: Floats, rhythms: list[Floats]) -> list[list[Floats]]:
    """Each block's possible covariances. `learned` and `rhythms` are the recording's own."""
    slow, locking, *others = _blocks(bins)
    return [[*slow, *(scale * learned for scale in _LEARNED_SCALES)], locking + rhythms, *others]


def smallest_eigenvalue(highest_mean: float) -> float:
    """What still shows in a correlogram of this mean count."""
    return max(_LEAST_OF_NOISE / highest_mean, _SMALLEST_EIGENVALUE)


def loose_covariance(bins: LagBins, rhythms: Sequence[Floats] = ()) -> Floats:
    """Of a baseline that follows any slow curve, any hump around zero, and these rhythms."""
    slow, _, lagged, common, _ = _blocks(bins)
    return slow[-1] + lagged[-1] + common[1] + sum(rhythms)


@for_latest_bins
def loose_baseline(bins: LagBins) -> Baseline:
    """Without any rhythm."""
    return Baseline.of(loose_covariance(bins))


def stiff_covariance(bins: LagBins) -> Floats:
    """Of a baseline that follows slow drive alone."""
    return _DRIVE_SIZE**2 * smooth_covariance(bins.centres * 1e3, _DRIVE_LENGTH_MS)


def smooth_covariance(lags_ms: Floats, length_ms: float, envelope: Floats | None = None) -> Floats:
    # Far apart it is cut off, since denormal numbers would slow every product with it.
    shape = np.exp(-0.5 * (np.subtract.outer(lags_ms, lags_ms) / length_ms).clip(-9, 9) ** 2)
    return shape if envelope is None else shape * np.outer(envelope, envelope)


def by_distance(function: Callable[[Floats], Floats], lags: Floats) -> Floats:
    """An even function of every two bins' difference of lags, of which there are only a few hundred."""
    n = len(lags) // 2
    within = function(lags[n:] - lags[n])
    across = function(np.r_[lags[n] - lags[n - 1 :: -1], lags[n + 1 :] - lags[0]])
    same, opposite = toeplitz(within), toeplitz(across[n - 1 :], across[n - 1 :: -1])
    return np.block([[same, opposite.T], [opposite, same]])


@for_latest_bins
def _blocks(bins: LagBins) -> list[list[Floats]]:
    """Those of each block's covariances that every recording has."""
    lags_ms = 1e3 * bins.centres

    def bell(width_ms: float) -> Floats:
        return np.exp(-0.5 * (lags_ms / width_ms) ** 2)

    def sized(shape: Floats, sizes: tuple[float, ...]) -> list[Floats]:
        return [size**2 * shape for size in sizes]

    drive = _DRIVE_SIZE**2 * smooth_covariance(lags_ms, _DRIVE_LENGTH_MS)
    flat = np.full(drive.shape, _DRIVE_SIZE**2)
    rhythms = sized(smooth_covariance(lags_ms, _RHYTHM_LENGTH_MS), _RHYTHM_SIZES)
    near_zero = bell(_NEAR_ZERO_MS)
    humps = np.array([bell(width_ms) for width_ms in _COMMON_INPUT_WIDTHS_MS])
    reverse = smooth_covariance(lags_ms, _REVERSE_SYNAPSE_LENGTH_MS, near_zero * (lags_ms < 0))
    for onset_ms in _REVERSE_ONSETS_MS:
        since = -lags_ms - onset_ms
        tail = np.exp(-since.clip(min=0) / _REVERSE_TAIL_MS) * (since > 0)
        slow = smooth_covariance(lags_ms, _REVERSE_TAIL_LENGTH_MS, tail)
        reverse += _REVERSE_TAIL_SHARE / len(_REVERSE_ONSETS_MS) * slow
    return [
        [flat, *(drive + rhythm for rhythm in rhythms)],
        sized(smooth_covariance(lags_ms, _LOCKING_LENGTH_MS), _LOCKING_SIZES),
        sized(smooth_covariance(lags_ms, _LAGGED_INPUT_LENGTH_MS, near_zero), _LAGGED_INPUT_SIZES),
        sized(humps.T @ humps, _COMMON_INPUT_SIZES),
        sized(reverse, _REVERSE_SYNAPSE_SIZES),
    ]
