"""What a format's reader hands back: the spikes as stored, before any conversion."""

from dataclasses import dataclass, field
from typing import Any

from spikeid._typing import Array, UnitId

SAMPLES = "samples"
TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class TimeUnit:
    """The unit of stored times, and how it is known.

    `name` is a key of `TICKS_PER_SECOND`, or `SAMPLES` with the rate if that is known.
    """

    name: str
    origin: str
    sampling_rate: float | None = None

    def __str__(self) -> str:
        return f"samples at {self.sampling_rate:.10g} Hz" if self.name == SAMPLES else self.name

    @property
    def ticks_per_second(self) -> float:
        return self.sampling_rate or TICKS_PER_SECOND[self.name]


@dataclass
class StoredSpikes:
    """Trains and intervals in the file's own unit and order. `time_unit` is None if unstated."""

    trains: dict[UnitId, Array]
    time_unit: TimeUnit | None
    intervals: Array | None = None
    resolution_s: float | None = None
    metadata: dict[UnitId, dict[str, Any]] = field(default_factory=dict)
    n_duplicates: dict[UnitId, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
