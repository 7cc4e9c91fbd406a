"""Correlograms with even noise, by Anscombe's transform. They are held in float32, for speed."""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Array, Floats

# Anscombe's constant, with which 2√(count + 3/8) has a variance near 1.
_ANSCOMBE = 3 / 8
# At low counts the noise is small but far from Gaussian. Scaling it up by more than this turns
# chance coincidences of independent Poisson units into calls.
_SMALLEST_NOISE = 0.8
# The moments of the transform are tabulated over these means. Above them it is Gaussian.
_TABULATED_MEANS = np.geomspace(1e-3, 50, 200)
_HIGHEST_COUNT = 200
# The way back is tabulated at this many roots, as what it adds to the Gaussian one.
_N_ROOTS = 2**14


@dataclass(frozen=True)
class Stabilised:
    """Correlograms with even noise: ``z = (2√(count + 3/8) - level) / noise``.

    A rate change of a small fraction f moves z by about ``f √mean``.
    """

    z: Array
    mean: Array
    level: Array
    noise: Array

    def __getitem__(self, pairs: Array | list[int] | slice) -> "Stabilised":
        return Stabilised(self.z[pairs], self.mean[pairs], self.level[pairs], self.noise[pairs])

    def expected_counts(self, z: Floats) -> Floats:
        """The Poisson mean whose stabilised counts average to z, which has a row a pair."""
        lowest, highest = _ROOTS[[0, -1]].tolist()
        roots = z * self.noise[:, None]
        roots += self.level[:, None]
        np.maximum(roots, lowest, out=roots)
        places = (np.minimum(roots, highest) - lowest) * ((_N_ROOTS - 1) / (highest - lowest))
        roots *= roots
        roots /= 4
        roots += _CORRECTIONS.take(np.rint(places, out=places).astype(np.intp), mode="clip")
        return roots


def anscombe_transform(counts: Array, expected: Floats | None = None) -> Stabilised:
    """Even out the noise of correlograms of shape (n_pairs, n_bins), less any `expected` shape."""
    means, mean_roots, deviations = _MOMENTS
    roots = counts.astype(np.float32)
    evenly = np.full(roots.shape[1], 1 / roots.shape[1], np.float32)
    mean = roots @ evenly
    roots += _ANSCOMBE
    np.sqrt(roots, out=roots)
    roots *= 2
    level = roots @ evenly
    if expected is not None:
        expected = expected * (mean / expected.mean(axis=1).clip(min=1e-9))[:, None]
        expected_roots = np.where(
            expected < means[-1],
            np.interp(expected, means, mean_roots),
            2 * np.sqrt(expected + 1 / 8),
        )
        roots -= expected_roots - expected_roots.mean(axis=1, keepdims=True)
    noise = np.interp(mean, means, deviations).clip(min=_SMALLEST_NOISE).astype(np.float32)
    # At low counts z answers less to a change of rate than √mean says.
    response = np.interp(mean, means, _RESPONSES).astype(np.float32) / noise**2
    roots -= level[:, None]
    roots /= noise[:, None]
    return Stabilised(roots, mean * response, level, noise)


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
_RESPONSES = np.gradient(_MOMENTS[1], _MOMENTS[0]) ** 2 * _MOMENTS[0]
_ROOTS = np.linspace(_MOMENTS[1][0], _MOMENTS[1][-1], _N_ROOTS)
_CORRECTIONS = (np.interp(_ROOTS, _MOMENTS[1], _MOMENTS[0]) - _ROOTS**2 / 4).astype(np.float32)
