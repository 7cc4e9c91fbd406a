"""Events and epochs: times with labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats
from spikeid.data.intervals import inside, overlaps, union

# In seconds. A response that starts later is not locked to its event within milliseconds.
_LONGEST_RESPONSE = 1.0


@dataclass(frozen=True, eq=False)
class LabelledTimes:
    """`times` has a row each, in order: one time for an event, or the start and stop of an epoch."""

    times: Floats
    labels: Array

    @classmethod
    def of(cls, times: Any, labels: Any, width: int) -> "LabelledTimes":
        """Sort by time, and drop exact repeats."""
        times = np.asarray(times, dtype=float).reshape(-1, width)
        labels = np.array([str(label) for label in labels], dtype=object)
        first_seen: dict[tuple[Any, ...], int] = {}
        for index, row in enumerate(zip(*times.T.tolist(), labels, strict=True)):
            first_seen.setdefault(row, index)
        kept = np.array(list(first_seen.values()), dtype=np.int64)
        kept = kept[np.argsort(times[kept, 0], kind="stable")]
        return cls(times[kept], labels[kept])

    def __len__(self) -> int:
        return len(self.labels)

    def joined(self, other: "LabelledTimes") -> "LabelledTimes":
        times, labels = np.r_[self.times, other.times], np.r_[self.labels, other.labels]
        return LabelledTimes.of(times, labels, self.times.shape[1])

    def just_before(self, intervals: Floats) -> "LabelledTimes":
        """The events that lie outside `intervals`, and within a response's length before one."""
        whole, times = union(intervals), self.times[:, 0]
        kept = ~inside(times, whole) & inside(times, union(whole - [_LONGEST_RESPONSE, 0]))
        return LabelledTimes(self.times[kept], self.labels[kept])

    def within(self, intervals: Floats) -> "LabelledTimes":
        """The events inside `intervals`, or the parts of the epochs that are."""
        if not len(self):
            return self
        whole, is_instant = union(intervals), self.times[:, 0] == self.times[:, -1]
        instants = np.flatnonzero(is_instant & inside(self.times[:, 0], whole))
        if self.times.shape[1] == 1:
            return LabelledTimes(self.times[instants], self.labels[instants])
        epochs, parts = overlaps(self.times, whole)
        labels = self.labels[np.r_[epochs, instants]]
        return LabelledTimes.of(np.r_[parts, self.times[instants]], labels, 2)


NO_EVENTS = LabelledTimes.of([], [], 1)
NO_EPOCHS = LabelledTimes.of([], [], 2)
