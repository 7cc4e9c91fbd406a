"""One connection's points: those of its target that lie near a spike of its source."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spikeid._runtime.typing import Floats, Ints, UnitId
from spikeid.analysis._blocks import sum_by
from spikeid.analysis._static import Kernel, StaticTarget
from spikeid.data import Recording
from spikeid.data.intervals import inside, interval_of
from spikeid.point_process.kernels import LAGS
from spikeid.point_process.plasticity import pauses_of, recent_features
from spikeid.point_process.steps import Steps

# Shared drive makes a hump around lag 0, which may change while the synapse does not. It is allowed
# for by two tents. The narrower reaches this many of the synapse's mean lags, so that the two differ,
_HUMP_IN_MEAN_LAGS = 6.0
# and at least this many seconds, a quarter of a gamma cycle. The other is so many times wider, within
# these limits.
_NARROWEST_HUMP = 8e-3
_WIDENING = 4.0
_WIDEST_HUMP = 0.12


@dataclass(frozen=True)
class Pair:
    """`train` holds the source's spikes while the target was observed, with their `pauses` and
    their `recent` features.

    The matrices have a row a point and a column a source spike, and give the height at that lag of
    the synapse's `shape` and of each of the `humps`. `expected` is by the static model, and
    `since_target` the time since the target last fired. The static model knows nothing of the time
    `before` a source spike, so that has columns of its own, or a hump would fit it.
    """

    kernel: Kernel
    bounds: Floats
    train: Floats
    pauses: Floats
    recent: Floats
    times: Floats
    counts: Floats
    durations: Floats
    expected: Floats
    since_target: Floats
    slow_rate: Steps
    shape: sparse.csr_array
    humps: list[sparse.csr_array]
    before: sparse.csr_array

    @classmethod
    def of(cls, recording: Recording, target: StaticTarget, pre: UnitId) -> "Pair":
        kernel, observation = target.kernels[pre], target.observation
        whole = recording.spike_times(pre)
        is_seen = inside(whole, observation.bounds)
        train = whole[is_seen]
        narrow = np.clip(_HUMP_IN_MEAN_LAGS * kernel.mean_lag, _NARROWEST_HUMP, _WIDEST_HUMP / 2)
        wide = min(_WIDENING * narrow, _WIDEST_HUMP)
        onset, end = kernel.span
        is_near = np.searchsorted(train, target.times + wide) > np.searchsorted(
            train, target.times - max(wide, end)
        )
        times = target.times[is_near]
        humps = [_lags(train, times, -width, width) for width in (narrow, wide)]
        before = _tents_before(
            humps[-1], np.array([wide, (wide + narrow) / 3, narrow, narrow / 3, 0]), observation.tie
        )
        for hump, width in zip(humps, (narrow, wide), strict=True):
            hump.data = 1 - np.abs(hump.data) / width
        shape = _lags(train, times, max(onset, observation.tie), end)
        stretch, own = (interval_of(each, recording.intervals) for each in (times, train))
        # No effect crosses from one observed interval into the next.
        is_joined = np.repeat(stretch, np.diff(shape.indptr)) == own[shape.indices]
        shape.data = np.interp(shape.data, LAGS, kernel.shape) * is_joined
        missing = kernel.sign * (kernel.weight - kernel.held) * shape.sum(axis=1)
        fired = np.r_[-np.inf, observation.target]
        return cls(
            kernel,
            observation.bounds,
            train,
            pauses_of(whole)[is_seen],
            recent_features(whole)[is_seen],
            times,
            target.counts[is_near],
            target.durations[is_near],
            target.expected[is_near] * np.exp(missing),
            times - fired[np.searchsorted(fired, times - observation.tie) - 1],
            target.slow_rate,
            shape,
            humps,
            before,
        )

    def coincidences(self, groups: Ints, n_groups: int) -> Floats:
        """By the group of each source spike, the target's spikes that tell of the weight.

        An excitatory weight shows in those that come. An inhibitory one shows in those that would
        have come, of which the static model knows.
        """
        relief = np.exp(self.kernel.weight * self.shape.sum(axis=1) * (self.kernel.sign < 0))
        by_spike = (self.expected * relief) @ self.shape
        return sum_by(groups, n_groups, by_spike)


def _lags(train: Floats, times: Floats, least: float, most: float) -> sparse.csr_array:
    """Each time's lag after each spike, where it is between `least` and `most`."""
    firsts = np.searchsorted(train, times - most, side="right")
    n_near = (np.searchsorted(train, times - least) - firsts).clip(min=0)
    starts = np.r_[0, np.cumsum(n_near)]
    spikes = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], n_near)
    lags = np.repeat(times, n_near) - train[spikes]
    return sparse.csr_array((lags, spikes, starts), shape=(len(times), len(train)))


def _tents_before(lags: sparse.csr_array, knots: Floats, tie: float) -> sparse.csr_array:
    """Tents of the time until each spike, summed over the spikes, at all but the first of the `knots`."""
    is_before = lags.data <= tie
    points = np.repeat(np.arange(lags.shape[0]), np.diff(lags.indptr))[is_before]
    places = np.interp(lags.data[is_before], -knots, np.arange(len(knots)))
    below = places.astype(np.int64).clip(max=len(knots) - 2)
    entries = (
        np.r_[below + 1 - places, places - below],
        (np.r_[points, points], np.r_[below, below + 1]),
    )
    return sparse.csr_array(entries, shape=(lags.shape[0], len(knots)))[:, 1:]
