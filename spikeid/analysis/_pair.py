"""One connection's points: those of its target that lie near a spike of its source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spikeid._runtime.indexing import expand_runs
from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Bools, Floats, Ints, UnitId
from spikeid.analysis._blocks import sum_by
from spikeid.analysis._static import Kernel, StaticTarget
from spikeid.data import Recording
from spikeid.data.intervals import inside, interval_of
from spikeid.data.lags import lags_within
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
# Where the synapse does not act, one node in this many is kept. Those say only what the baseline is, and
# are most of the cost.
_THINNING = 4
# Another input is a partner if it acts along with this share of the source's spikes, beyond what it does
# at these many times the window's width to either side. The closest few are enough.
_SHARE_ALONG = 0.01
_CHANCE_OFFSETS = (3, 5)
_MOST_PARTNERS = 4
# So many of the source's spikes show such a share.
_SPIKES_SAMPLED = 3000


@dataclass(frozen=True)
class Input:
    """An input's spikes, their features, and the synapse's height after each of them, at some points."""

    train: Floats
    recent: Floats
    shape: sparse.csr_array

    @cached_property
    def heights(self) -> Floats:
        """At each point, the synapse's height after all spikes together."""
        return self.shape.sum(axis=1)


@dataclass(frozen=True)
class Pair(Input):
    """One connection's source spikes and points.

    Attributes
    ----------
    train, pauses, recent : array
        The source's spikes in the `bounds` when the target was observed, with their features.
    times, counts, durations, expected : array
        The points, as `StaticTarget` has them.
    since_target : array
        At each point, the time since the target last fired.
    lags, shape : sparse array of shape (n_points, n_spikes)
        Each point's lag after the spikes that are near it, and the synapse's height at that lag.
    partners : list of Input
        The target's other inputs that tend to act at the same time. A change of theirs would else be
        taken for one of this synapse.
    """

    kernel: Kernel
    hump_widths: tuple[float, float]
    tie: float
    slow_rate: Steps
    bounds: Floats
    pauses: Floats
    times: Floats
    counts: Floats
    durations: Floats
    expected: Floats
    since_target: Floats
    lags: sparse.csr_array
    partners: list[Input]

    @classmethod
    def of(cls, recording: Recording, target: StaticTarget, pre: UnitId) -> "Pair":
        kernel, observation = target.kernels[pre], target.observation
        whole = recording.spike_times(pre)
        is_seen = inside(whole, observation.bounds)
        train = whole[is_seen]
        narrow = np.clip(_HUMP_IN_MEAN_LAGS * kernel.mean_lag, _NARROWEST_HUMP, _WIDEST_HUMP / 2)
        wide = min(_WIDENING * narrow, _WIDEST_HUMP)
        shares = _node_shares(target, train, kernel.span, wide)
        kept = np.flatnonzero(shares)
        times, shares = target.times[kept], shares[kept]
        shape = _shape(recording, kernel, train, times, observation.tie)
        missing = kernel.sign * (kernel.weight - kernel.held) * shape.sum(axis=1)
        return cls(
            kernel=kernel,
            hump_widths=(narrow, wide),
            tie=observation.tie,
            slow_rate=target.slow_rate,
            bounds=observation.bounds,
            train=train,
            pauses=pauses_of(whole)[is_seen],
            recent=recent_features(whole)[is_seen],
            times=times,
            counts=target.counts[kept],
            durations=target.durations[kept] * shares,
            expected=target.expected[kept] * shares * np.exp(missing),
            since_target=target.since_target[kept],
            lags=_lags(train, times, -wide, wide),
            shape=shape,
            partners=[
                Input(
                    own,
                    recent_features(own),
                    _shape(recording, target.kernels[unit], own, times, observation.tie),
                )
                for unit in _firing_along(recording, target, pre)
                for own in [recording.spike_times(unit)]
            ],
        )

    def coincidences(self, groups: Ints, n_groups: int) -> Floats:
        """By the group of each source spike, the target's spikes that tell of the weight.

        An excitatory weight shows in those that come. An inhibitory one shows in those that would
        have come, of which the static model knows.
        """
        relief = np.exp(self.kernel.weight * self.heights * (self.kernel.sign < 0))
        by_spike = (self.expected * relief) @ self.shape
        return sum_by(groups, n_groups, by_spike)


def _shape(
    recording: Recording, kernel: Kernel, train: Floats, times: Floats, tie: float
) -> sparse.csr_array:
    shape = _lags(train, times, max(kernel.span[0], tie), kernel.span[1])
    stretch, own = (interval_of(each, recording.intervals) for each in (times, train))
    # No effect crosses from one observed interval into the next.
    is_joined = np.repeat(stretch, np.diff(shape.indptr)) == own[shape.indices]
    shape.data = np.interp(shape.data, LAGS, kernel.shape) * is_joined
    return shape


def _firing_along(recording: Recording, target: StaticTarget, pre: UnitId) -> list[UnitId]:
    own, shares = target.kernels[pre], {}
    centres = recording.spike_times(pre) + own.span[0] + own.mean_lag
    centres = centres[:: len(centres) // _SPIKES_SAMPLED + 1]
    for unit, other in target.kernels.items():
        if unit != pre and len(centres):
            others = recording.spike_times(unit) + other.span[0] + other.mean_lag
            width = 2 * max(own.mean_lag, other.mean_lag)
            reach = (max(_CHANCE_OFFSETS) + 0.5) * width
            offsets = np.abs(np.round(lags_within(centres, others, -reach, reach) / width))
            along = np.sum(offsets == 0) / len(centres)
            by_chance = [np.sum(offsets == each) / (2 * len(centres)) for each in _CHANCE_OFFSETS]
            noise = np.sqrt(along / len(centres))
            shares[unit] = along - np.mean(by_chance) - Z_95 * noise
    closest = sorted(shares, key=lambda unit: -shares[unit])[:_MOST_PARTNERS]
    return [unit for unit in closest if shares[unit] > _SHARE_ALONG]


def _node_shares(
    target: StaticTarget, train: Floats, acts: tuple[float, float], reach: float
) -> Floats:
    """How many points each one stands for; 0 for those that are left out."""

    def follows(least: float, most: float) -> Bools:
        firsts, lasts = (np.searchsorted(target.times, train + lag) for lag in (least, most))
        n_points = len(target.times) + 1
        return (
            np.cumsum(
                np.bincount(firsts, minlength=n_points) - np.bincount(lasts, minlength=n_points)
            )[:-1]
            > 0
        )

    is_acted_on, is_near = follows(*acts), follows(-reach, reach)
    shares = (is_acted_on | is_near).astype(float)
    beside = np.flatnonzero(is_near & ~is_acted_on & (target.counts == 0))
    shares[beside] = _THINNING * (np.arange(len(beside)) % _THINNING == 0)
    return shares


def _lags(train: Floats, times: Floats, least: float, most: float) -> sparse.csr_array:
    """Each time's lag after each spike, where it is between `least` and `most`."""
    firsts = np.searchsorted(train, times - most, side="right")
    n_near = (np.searchsorted(train, times - least) - firsts).clip(min=0)
    points, spikes = expand_runs(firsts, n_near)
    starts = np.r_[0, np.cumsum(n_near)]
    return sparse.csr_array(
        (times[points] - train[spikes], spikes, starts), shape=(len(times), len(train))
    )
