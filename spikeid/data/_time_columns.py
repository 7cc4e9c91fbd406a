"""Which columns of a table hold its times, and in which unit."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid._tables.headers import FILLER_WORDS, TIME_WORDS, words_of
from spikeid._tables.table import Table
from spikeid._tables.time_units import SAMPLES, SECONDS_IN, TICKS_PER_SECOND, time_unit_name
from spikeid.exceptions import DataWarning, SpikeIdError

_ROLE_WORDS = {
    "start": {
        "start", "starts", "onset", "onsets", "on", "begin", "from", "tstart", "starttime", "t0",
    },
    "stop": {
        "stop", "stops", "end", "ends", "offset", "offsets", "off", "to", "tstop", "stoptime",
        "endtime", "t1",
    },
    "duration": {"duration", "durations", "dur", "length"},
}  # fmt: skip
# Times in the spike file's unit reach at least this far into the recording. Seconds that were taken
# for milliseconds would not, unless they ran a hundred times as long as it does.
_LEAST_SHARE_REACHED = 0.1


@dataclass(frozen=True)
class Clock:
    """What a table's times are judged by: the recording's span, and how its own file counted time."""

    start: float
    stop: float
    ticks_per_second: float
    sampling_rate: float | None

    def mostly_holds(self, times: Floats) -> bool:
        """A table may reach past the spikes, but times in a smaller unit mostly lie far beyond."""
        span = self.stop - self.start
        is_near = (times >= self.start - span) & (times <= self.stop + span)
        return 2 * int(is_near.sum()) >= times.size


@dataclass(frozen=True)
class TimeColumn:
    """`role` is "time", "start", "stop", "duration", or "unit" for a header that is only a unit.

    `unit` is None where the header states none. `subject` is its other words, as "trial" is in
    ``trial_start``.
    """

    index: int
    role: str
    unit: str | None
    subject: frozenset[str]

    @property
    def unit_rank(self) -> int:
        """A stated unit beats none, and that beats samples, which need a rate."""
        return {None: 1, SAMPLES: 2}.get(self.unit, 0)


def time_columns(header: list[str]) -> list[TimeColumn]:
    columns = []
    for index, cell in enumerate(header):
        words = words_of(re.sub(r"[?\ufffd](?=s\b)", "µ", cell))
        units = {word for word in words if time_unit_name(word, coarse_too=True)}
        roles = [role for role, own in _ROLE_WORDS.items() if own.intersection(words)]
        subject = frozenset(words).difference(
            units, TIME_WORDS, FILLER_WORDS, *_ROLE_WORDS.values()
        )
        if not roles and (
            TIME_WORDS.intersection(words) or (subject and time_unit_name(words[-1]))
        ):
            roles = ["time"]
        elif not roles and units and not subject:
            roles = ["unit"]
        # Several roles or units in one cell are a whole header, split at the wrong separator.
        if len(roles) == 1 and len(units) < 2 and not re.search(r"[,;|\t]", cell):
            unit = next((time_unit_name(word, coarse_too=True) for word in units), None)
            columns.append(TimeColumn(index, roles[0], unit, subject))
    return columns


def instant_columns(header: list[str]) -> list[TimeColumn]:
    """Those that could be an event's time."""
    return [column for column in time_columns(header) if column.role in ("time", "start", "unit")]


def span_columns(header: list[str]) -> list[tuple[TimeColumn, TimeColumn]]:
    """The pairs that could be an epoch's start, and its stop or duration."""
    ends = [column for column in time_columns(header) if column.role in ("stop", "duration")]
    return list(product(instant_columns(header), ends))


def event_times(table: Table, clock: Clock) -> Floats:
    """Of shape (n_events, 1). The plainest header wins."""
    ranked = [
        (
            (len(column.subject), column.role == "unit"),
            (column.unit_rank, column.role != "time"),
            (column,),
        )
        for column in instant_columns(table.header)
    ]
    return _seconds(table, _plainest(table, ranked, "time_s"), clock)


def epoch_times(table: Table, clock: Clock) -> Floats:
    """Of shape (n_epochs, 2). A start goes with its own subject's end. A stop beats a duration."""
    ranked = [
        (
            (start.subject != end.subject, len(start.subject | end.subject)),
            (end.role != "stop", start.role != "start", start.unit_rank + end.unit_rank),
            (start, end),
        )
        for start, end in span_columns(table.header)
    ]
    columns = _plainest(table, ranked, "start_s and stop_s")
    spans = _seconds(table, columns, clock)
    if columns[1].role == "duration":
        spans[:, 1] += spans[:, 0]
    return spans


_Ranked = tuple[tuple[int, ...], tuple[int, ...], tuple[TimeColumn, ...]]


def _plainest(table: Table, ranked: Sequence[_Ranked], standard: str) -> tuple[TimeColumn, ...]:
    """The first rank says how plain a choice is. The second decides only within one subject."""
    (plainness, rank, best), *others = sorted(ranked, key=lambda choice: choice[:2])
    for other_plainness, other_rank, other in others:
        is_same_subject = [c.subject for c in other] == [c.subject for c in best]
        if other_plainness == plainness and (other_rank == rank or not is_same_subject):
            first, second = next(
                pair for pair in zip(best, other, strict=True) if pair[0] != pair[1]
            )
            raise SpikeIdError(
                f"both {table.header[first.index]!r} and {table.header[second.index]!r} could be "
                f"meant. Head the right times {standard}, with their own unit, or remove the others."
            )
    return best


def _seconds(table: Table, columns: tuple[TimeColumn, ...], clock: Clock) -> Floats:
    """A start and a stop share their unit. A duration takes the start's, and lends it none."""
    stored = np.column_stack([table.numbers(column.index, "a time") for column in columns])
    for column in columns:
        stated = re.search(r"[(\[](.+)[)\]]", table.header[column.index])
        if stated and not column.unit:
            raise SpikeIdError(
                f"{stated[1]!r} in the header {table.header[column.index]!r} is no unit of time that "
                "is known. Use s, ms, us, samples, min or h."
            )
    instants = [at for at, column in enumerate(columns) if column.role != "duration"]
    shared = next((columns[at].unit for at in instants if columns[at].unit), None)
    ticks = 1.0 if shared else _unstated_ticks_per_second(table, stored[:, instants], clock)
    return np.column_stack(
        [
            _converted(times, unit, clock) if (unit := column.unit or shared) else times / ticks
            for times, column in zip(stored.T, columns, strict=True)
        ]
    )


def _unstated_ticks_per_second(table: Table, stored: Floats, clock: Clock) -> float:
    """Seconds, unless only the unit of the recording's own file makes sense of a file's times."""
    if clock.mostly_holds(stored):
        return 1.0
    as_spikes = stored / clock.ticks_per_second
    reach = clock.start + _LEAST_SHARE_REACHED * (clock.stop - clock.start)
    if table.is_of_file and clock.mostly_holds(as_spikes) and as_spikes.max() > reach:
        return clock.ticks_per_second
    # Where none lies inside, the caller refuses the table.
    if np.any((stored[:, -1] >= clock.start) & (stored[:, 0] <= clock.stop)):
        warnings.warn(
            f"A table's times have no stated unit, and were taken as seconds. They run to "
            f"{stored.max():g}, mostly far outside the recording ({clock.start:g} to {clock.stop:g} s). "
            "Name their unit in the header, as in time_s or start_ms.",
            DataWarning,
            stacklevel=7,
        )
    return 1.0


def _converted(times: Floats, unit: str, clock: Clock) -> Floats:
    if unit in SECONDS_IN:
        return times * SECONDS_IN[unit]
    if unit != SAMPLES:
        return times / TICKS_PER_SECOND[unit]
    if clock.sampling_rate is None:
        raise SpikeIdError(
            "the times are sample numbers, and the recording states no sampling rate. "
            "Pass --sampling-rate HZ, or convert them to seconds."
        )
    return times / clock.sampling_rate
