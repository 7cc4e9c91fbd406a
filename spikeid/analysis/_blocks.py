"""Observed time cut into groups, such as epochs, and each group into blocks for the variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.data.intervals import inside, interval_of, overlaps


@dataclass(frozen=True)
class Groups:
    """Sorted `spans` that do not overlap, and the index of each one's group."""

    spans: Floats
    indices: Ints
    n_groups: int

    @classmethod
    def one(cls, spans: Floats) -> "Groups":
        return cls(spans, np.zeros(len(spans), dtype=np.int64), 1)

    def at(self, times: Floats) -> Ints:
        """The group of each time, or -1."""
        return np.r_[self.indices, -1][interval_of(times, self.spans)]

    def within(self, intervals: Floats) -> "Groups":
        spans, parts = overlaps(self.spans, intervals)
        return Groups(parts, self.indices[spans], self.n_groups)

    def only(self, is_kept: Bools) -> "Groups":
        """The time of these groups, under the same numbers."""
        kept = is_kept[self.indices]
        return Groups(self.spans[kept], self.indices[kept], self.n_groups)

    @property
    def durations(self) -> Floats:
        return sum_by(self.indices, self.n_groups, np.diff(self.spans)[:, 0])

    def cut(self, n_parts: int) -> "Groups":
        """Each group in parts of equal observed time, which are numbered group after group."""
        return self._cut(
            n_parts, lambda own: times_at_shares(own, np.arange(n_parts + 1) / n_parts)
        )

    def halved(self, train: Floats) -> "Groups":
        """The same in two parts with equally many of these spikes, of which each group must have some."""
        return self._cut(
            2, lambda own: np.r_[own[0, 0], np.median(train[inside(train, own)]), own[-1, 1]]
        )

    def _cut(self, n_parts: int, edges_of: Callable[[Floats], Floats]) -> "Groups":
        spans, indices = [np.empty((0, 2))], [np.empty(0, dtype=np.int64)]
        for group in np.unique(self.indices):
            own = self.spans[self.indices == group]
            edges = edges_of(own)
            part, pieces = overlaps(np.c_[edges[:-1], edges[1:]], own)
            spans.append(pieces)
            indices.append(group * n_parts + part)
        joined = np.concatenate(spans)
        order = np.argsort(joined[:, 0], kind="stable")
        return Groups(joined[order], np.concatenate(indices)[order], self.n_groups * n_parts)


def times_at_shares(spans: Floats, shares: Floats) -> Floats:
    """The times by which these shares of the spans' length have passed."""
    passed = np.r_[0, np.cumsum(np.diff(spans))]
    return np.interp(shares * passed[-1], np.repeat(passed, 2)[1:-1], spans.ravel())


def blocks_of(times: Floats, groups: Ints, spike_times: Floats, spike_groups: Ints, n: int) -> Ints:
    """For each time, which of `n` blocks of its group it is in. They hold equally many of the spikes."""
    blocks = np.zeros(len(times), dtype=np.int64)
    for group in np.unique(spike_groups[spike_groups >= 0]):
        edges = np.quantile(spike_times[spike_groups == group], np.arange(1, n) / n)
        blocks[groups == group] = np.searchsorted(edges, times[groups == group])
    return blocks


def sum_by(groups: Ints, n_groups: int, values: Floats | None = None) -> Floats:
    """Each group's sum of the `values`, or its count. Those of the group -1 are left out."""
    return np.bincount(groups + 1, values, minlength=n_groups + 1)[1:].astype(float)
