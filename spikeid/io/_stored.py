"""What a format's reader hands back: the spikes as stored, before any conversion."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._tables.time_units import SAMPLES, SECONDS_IN, TICKS_PER_SECOND
from spikeid.data.intervals import any_overlap, shifts_end_to_end
from spikeid.data.labels import label_of_number
from spikeid.data.unit_columns import facts_of_file
from spikeid.data.unit_ids import group_by_unit
from spikeid.io._marks import Marks

TRIAL = "trial"


@dataclass(frozen=True)
class TimeUnit:
    """The unit of stored times, and how it is known.

    `name` is a key of `TICKS_PER_SECOND` or `SECONDS_IN`, or `SAMPLES` with the rate if that is known.
    """

    name: str
    origin: str
    sampling_rate: float | None = None

    @classmethod
    def of_samples(cls, rate_hz: Any, origin: str) -> "TimeUnit":
        """Sample numbers, at a rate as a file gives it: as text, in an array, or not at all."""
        try:
            rate_hz = float(np.ravel(rate_hz)[0])
        except (TypeError, ValueError, IndexError):
            rate_hz = 0.0
        if 0 < rate_hz < np.inf:
            return cls(SAMPLES, origin, rate_hz)
        return cls(SAMPLES, f"no rate was found in {origin}")

    def __str__(self) -> str:
        return f"samples at {self.sampling_rate:.10g} Hz" if self.name == SAMPLES else self.name

    @property
    def ticks_per_second(self) -> float:
        """NaN for samples at an unknown rate."""
        if self.name in SECONDS_IN:
            return 1 / SECONDS_IN[self.name]
        return self.sampling_rate or TICKS_PER_SECOND.get(self.name, np.nan)


@dataclass
class StoredSpikes:
    """Trains and all other times in the file's own unit and order. `time_unit` is None if unstated.

    `span` is the start and stop that a header gives, which count only if the spikes bear them out.
    `runs` are when the rig was recording, as rows of start and stop. The spikes must bear them out too.
    `invalid` is time to leave out, each with the units that it concerns, or None for all.
    `events` and `epochs` are rows of one or two times and a label. `marks` may become further events.
    `spare` are vectors that were left out as no spikes, and that ``units=`` can still ask for.
    `rate_hints` are numbers in the file that could be its sampling rate, by name.
    `wells` has what the file says of each well of its plate, and `n_wells` is that plate's size or 0.
    """

    trains: dict[UnitId, Array]
    time_unit: TimeUnit | None
    intervals: Array | None = None
    resolution_s: float | None = None
    metadata: dict[UnitId, dict[str, Any]] = field(default_factory=dict)
    unit_intervals: dict[UnitId, Array] = field(default_factory=dict)
    span: tuple[float, float] | None = None
    runs: Array | None = None
    invalid: list[tuple[Array, Collection[UnitId] | None]] = field(default_factory=list)
    events: list[list[Any]] = field(default_factory=list)
    epochs: list[list[Any]] = field(default_factory=list)
    marks: list[Marks] = field(default_factory=list)
    n_duplicates: dict[UnitId, int] = field(default_factory=dict)
    spare: dict[UnitId, Array] = field(default_factory=dict)
    rate_hints: dict[str, float] = field(default_factory=dict)
    wells: dict[UnitId, dict[str, Any]] = field(default_factory=dict)
    n_wells: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add_columns(
        self, columns: Mapping[str, Any], units: Sequence[UnitId] | None = None
    ) -> None:
        """Add a file's columns to the unit table, with the standard ones that they stand for."""
        table, note = facts_of_file(list(self.trains) if units is None else units, columns)
        for unit in table.keys() & self.trains.keys():
            self.metadata[unit] = self.metadata.get(unit, {}) | table[unit]
        if note and note not in self.notes:
            self.notes.append(note)

    def add_electrode(self, name: str, times: Array, numbers: Array, **facts: Any) -> None:
        """Add the units of one electrode, where number 0 is its unsorted spikes.

        `name` has a ``{}`` for the number.
        """
        for number, train in group_by_unit(times, numbers).items():
            unit = name.replace("{}", str(number))
            self.trains[unit] = train
            self.metadata[unit] = {"label": label_of_number(int(number))} | facts

    def add_events(
        self, name: str, times: Array, codes: Any = None, ticks_per_second: float | None = None
    ) -> None:
        self.marks.append(Marks(name, times, codes, ticks_per_second))

    def add_runs(self, starts: Array, stops: Array) -> None:
        """Take the marks of each start and stop as the observed time. A crash leaves no last stop."""
        if len(starts) == len(stops) + 1 > 1:
            ends = (own.max() for own in self.trains.values() if len(own))
            stops = np.r_[stops, max([starts[-1], *ends])]
        edges = np.column_stack([starts, stops]) if len(starts) == len(stops) else np.empty((0, 2))
        if len(edges) and np.all(np.diff(edges.ravel()) >= 0):
            self.runs = edges.astype(float)

    def add_epochs(self, spans: Array, labels: str | Sequence[str]) -> None:
        spans = np.asarray(spans, dtype=float).reshape(-1, 2)
        labels = [labels] * len(spans) if isinstance(labels, str) else labels
        rows = zip(spans.tolist(), labels, strict=True)
        self.epochs += [
            [*span, label] for span, label in rows if -np.inf < span[0] <= span[1] < np.inf
        ]


def join_segments(
    stored: StoredSpikes, segments: list[dict[UnitId, Array]], bounds: Array | None = None
) -> Array:
    """Fill in the trains and intervals. Segments that overlap in time are laid end to end.

    With `bounds`, return how far each segment was moved.
    """
    if bounds is None:
        segments = [trains for trains in segments if any(map(len, trains.values()))]
        pooled = (np.concatenate(list(trains.values())) for trains in segments)
        bounds = np.array([(times.min(), times.max()) for times in pooled]).reshape(-1, 2)
    shifts = np.zeros(len(segments), dtype=np.int64)
    if any_overlap(bounds):
        ticks = np.nan_to_num(stored.time_unit.ticks_per_second if stored.time_unit else 1, nan=1)
        shifts = np.round(ticks * shifts_end_to_end(bounds / ticks)).astype(np.int64)
        stored.notes.append(
            f"Its {len(segments)} segments overlap in time, so they are laid end to end."
        )
    for unit in dict.fromkeys(unit for trains in segments for unit in trains):
        parts = [
            trains[unit] + shift
            for trains, shift in zip(segments, shifts, strict=True)
            if unit in trains
        ]
        stored.trains[unit] = np.concatenate(parts)
    if segments:
        stored.intervals = (bounds + shifts[:, None])[np.argsort(bounds[:, 0] + shifts)]
    return shifts
