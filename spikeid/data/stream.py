"""The spikes of many units as one stream in order of time, for event-driven loops."""

from dataclasses import dataclass, replace

import numpy as np

from spikeid._runtime.typing import Floats, Ints
from spikeid.data._recording import Recording


@dataclass(frozen=True)
class SpikeStream:
    """Sorted `times`, and for each the index of its unit, and perhaps a factor on its effect."""

    times: Floats
    units: Ints
    n_units: int
    sizes: Floats | None = None

    @classmethod
    def of(cls, recording: Recording) -> "SpikeStream":
        return cls.of_trains([recording.spike_times(unit) for unit in recording])

    @classmethod
    def of_trains(cls, trains: list[Floats], sizes: list[Floats] | None = None) -> "SpikeStream":
        units = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        joined = None if sizes is None else np.concatenate([[], *sizes])
        return cls(np.concatenate([[], *trains]), units, len(trains), joined)._sorted()

    @property
    def factors(self) -> Floats:
        """The `sizes`, which are 1 unless given."""
        return np.ones(len(self.times)) if self.sizes is None else self.sizes

    def within(self, start: float, stop: float) -> "SpikeStream":
        """The events from `start` to `stop`, both included."""
        return self._taken(
            slice(np.searchsorted(self.times, start), np.searchsorted(self.times, stop, "right"))
        )

    def delayed(self, delays: Floats) -> "SpikeStream":
        """The events as they arrive, each unit's after its own delay."""
        if not delays.any():
            return self
        return replace(self, times=self.times + delays[self.units])._sorted()

    def _sorted(self) -> "SpikeStream":
        return self._taken(np.argsort(self.times, kind="stable"))

    def _taken(self, which: slice | Ints) -> "SpikeStream":
        sizes = None if self.sizes is None else self.sizes[which]
        return SpikeStream(self.times[which], self.units[which], self.n_units, sizes)
