"""The peak that a pair's partners predict, if one unrecorded input reaches them all.

Such an input gives each two of its targets a peak at the difference of their lags, of a height that
is the product of a factor for each. So for partners k and l, h(i, j) h(k, l) = h(i, k) h(j, l):
Spearman's tetrad.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.connectivity._screen._dead_time import fill_dead_time
from spikeid.connectivity.correlograms import Correlograms

# A height is the count smoothed over one of these times, less that smoothed so many times as widely.
_SCALES = (0.5e-3, 1e-3, 2e-3)
_SURROUND = 2.5
# A partner has a peak of this z-score with each unit of the pair, and the partners have with each other.
_Z_SCORE = 3.0
# Those peaks must agree with the tetrads by this cosine, or they come from many inputs.
_LEAST_AGREEMENT = 0.73
# Each unit keeps this many partners, and each pair this many, those with the clearest peaks.
_PARTNERS_OF_UNIT = 48
_PARTNERS_OF_PAIR = 10
# The pair's own peak is sought at these bins from its pulse's top.
_AROUND_PEAK = np.arange(-1, 3)


class Prediction(NamedTuple):
    """A peak's height over the predicted one, and how unevenly the partners peak with its two units.

    `lead` is the time from the source's spike to the earliest partner's. All are NaN where the pair
    has no such partners.
    """

    ratio: float
    unevenness: float
    lead: float


class _Peaks(NamedTuple):
    """By correlogram or by scale, and then by lag."""

    heights: Array
    variances: Array

    @property
    def z_scores(self) -> Array:
        return self.heights / np.sqrt(self.variances)


class Partners:
    """Each unit's partners are found when a pair first needs them."""

    def __init__(self, correlograms: Correlograms) -> None:
        self._correlograms, bins = correlograms, correlograms.bins
        self._zero, self._reach = bins.n_side, bins.n_side // 2
        impulses = np.eye(2 * bins.n_side + 1, dtype=np.float32)
        narrow, self._wide = (
            np.stack([gaussian_filter1d(impulses, factor * each / bins.width) for each in _SCALES])
            for factor in (1, _SURROUND)
        )
        self._sharp = narrow - self._wide
        self._norms = (self._sharp**2).sum(axis=1)
        # Partners are found at lags that are as far apart as the smoothing is wide.
        strides = [max(int(each / bins.width + 0.1), 1) for each in _SCALES]
        self._coarse = [
            np.hstack([own[..., ::stride] for own, stride in zip(each, strides, strict=True)])
            for each in (self._sharp / np.sqrt(self._norms)[:, None], self._wide)
        ]
        self._found: dict[int, Ints] = {}

    def predict(self, pre: int, post: int, peak_lag: float, baseline: Floats) -> Prediction:
        none = Prediction(np.nan, np.nan, np.nan)
        shared = np.intersect1d(self._of_unit(pre), self._of_unit(post), assume_unique=True)
        if len(shared) < 2:
            return none
        ends = (
            np.repeat([pre, pre, post], [1, len(shared), len(shared)]),
            np.r_[post, shared, shared],
        )
        counts = self._counts(*ends)
        own = self._peaks(counts[0], slice(None))
        near = min(round(peak_lag / self._correlograms.bins.width), self._reach - 3) + _AROUND_PEAK
        middle = baseline[self._zero - 1 : self._zero + 1].mean()
        known = np.r_[baseline[: self._zero], middle, baseline[self._zero :]] @ self._sharp
        beyond = _Peaks(own.heights - known, own.variances)
        scale, at = divmod(int(beyond.z_scores[:, self._zero + near].argmax()), len(near))
        # A partner that follows the source by some lag follows the target by the pair's lag less.
        columns = self._zero + np.arange(-self._reach, self._reach + 1)
        sides = [
            _Peaks(*(part[:, columns - shift] for part in self._peaks(side, scale)))
            for side, shift in zip(np.split(counts[1:], 2), (0, near[at]), strict=True)
        ]
        clarity = np.minimum(*(side.z_scores for side in sides))
        kept = np.argsort(-clarity.max(axis=1), kind="stable")[:_PARTNERS_OF_PAIR]
        if len(kept := kept[clarity[kept].max(axis=1) > _Z_SCORE]) < 2:
            return none
        lags = clarity[kept].argmax(axis=1)
        first, second = (side.heights[kept, lags] for side in sides)
        height = self._by_tetrads(shared[kept], lags, np.sqrt(first * second), scale)
        top = scale, self._zero + near[at]
        return Prediction(
            beyond.heights[top] / np.maximum(height - known[top], 1e-3),
            np.median(first / second),
            (lags.min() - self._reach) * self._correlograms.bins.width,
        )

    def _by_tetrads(self, partners: Ints, lags: Ints, factors: Floats, scale: int) -> float:
        """By least squares over every two partners; NaN unless they peak with each other as they should."""
        one, other = np.triu_indices(len(partners), 1)
        at = np.arange(len(one)), self._zero + lags[other] - lags[one]
        peaks = self._peaks(self._counts(partners[one], partners[other]), scale)
        heights, variances = (part[at] for part in peaks)
        seen, due = heights / np.sqrt(variances), factors[one] * factors[other] / np.sqrt(variances)
        z_score = seen @ due / np.linalg.norm(due)
        is_one_input = z_score > max(_Z_SCORE, _LEAST_AGREEMENT * np.linalg.norm(seen))
        return due @ due / (seen @ due) if is_one_input else np.nan

    def _of_unit(self, unit: int) -> Ints:
        if unit not in self._found:
            self._found[unit] = self._find(unit)
        return self._found[unit]

    def _find(self, unit: int) -> Ints:
        others = self._correlograms.wells.others(unit)
        counts = self._counts(np.full(len(others), unit), others)
        heights, variances = (counts @ each for each in self._coarse)
        variances += 0.5
        heights /= np.sqrt(variances, out=variances)
        clarity = heights.max(axis=1, initial=0)
        kept = np.argsort(-clarity, kind="stable")[:_PARTNERS_OF_UNIT]
        return others[kept[clarity[kept] > _Z_SCORE]]

    def _counts(self, pre: Ints, post: Ints) -> Array:
        """With the zero bin in the middle, and any hole there filled."""
        correlograms, bins, n = self._correlograms, self._correlograms.bins, self._zero
        at_zero = correlograms.at_zero(pre, post)
        counts, has_hole = fill_dead_time(correlograms.of_pairs(pre, post), at_zero, bins)
        middle = np.where(has_hole, counts[:, n], at_zero / bins.zero_width)
        return np.hstack([counts[:, :n], middle[:, None], counts[:, n:]], dtype=np.float32)

    def _peaks(self, counts: Array, scales: int | slice) -> _Peaks:
        variances = (counts @ self._wide[scales] + 0.5) * self._norms[scales]
        return _Peaks(counts @ self._sharp[scales], variances)
