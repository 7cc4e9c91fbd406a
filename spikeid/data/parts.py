"""The parts of a recording that the other packages read, and recordings with a part replaced."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats, Ints, UnitId
from spikeid.data._labelled_times import LabelledTimes
from spikeid.data._recording import Recording
from spikeid.data._source import Source
from spikeid.data.intervals import inside
from spikeid.data.unit_ids import as_unit_id, id_as_text
from spikeid.exceptions import SpikeIdError

# Positions that were read from the names of an array's electrodes count spacings, and not µm.
_GRID_PLACES = np.arange(9)


def find_unit(recording: Recording, unit: Any) -> UnitId:
    """The id as the recording has it: the text "7" and the float 7.0 both find the unit 7."""
    return recording._find(unit)


def unit_facts(recording: Recording, unit: UnitId) -> dict[str, Any]:
    """A copy of the unit's row of the unit table, without its blanks."""
    return recording._facts(unit)


def unit_classes(recording: Recording, column: str) -> tuple[Ints, list[UnitId]]:
    """A code for each unit's entry in a column of the unit table, or -1 for none; and those entries."""
    codes, names = np.full(len(recording), -1), dict[str, tuple[int, UnitId]]()
    for row, unit in enumerate(recording):
        fact = recording._metadata.get(unit, {}).get(column)
        if fact is not None and not (isinstance(fact, Real) and not math.isfinite(fact)):
            codes[row] = names.setdefault(id_as_text(fact), (len(names), as_unit_id(fact)))[0]
    return codes, [name for _, name in names.values()]


def positions_um(recording: Recording) -> Floats:
    """Of shape (n_units, 3), with 0 for an axis that is not given, and NaN for no position in µm."""
    places = np.full((len(recording), 3), np.nan)
    for row, unit in enumerate(recording):
        given = np.ravel(
            np.asarray(recording._metadata.get(unit, {}).get("position", ()), dtype=object)
        )
        if 0 < len(given) <= 3 and all(isinstance(at, Real) for at in given):
            places[row] = np.pad(given.astype(float), (0, 3 - len(given)))
    return places * (np.nan if np.isin(places[np.isfinite(places)], _GRID_PLACES).all() else 1)


def firing_rates(recording: Recording) -> Floats:
    """Each unit's spikes over its own observed time, in Hz; NaN if it has no such time."""
    return recording._rates()


def partly_observed(recording: Recording) -> Mapping[UnitId, Floats]:
    """The intervals of the units that were observed for less than the recording's time."""
    return recording._unit_intervals


def pooled_times(recording: Recording) -> Floats:
    """The spikes of all units, unit after unit."""
    return np.concatenate([[], *recording._trains.values()])


def event_rows(recording: Recording) -> list[list[Any]]:
    """The events as plain rows: the time, and the label."""
    return _rows(recording._events)


def epoch_rows(recording: Recording) -> list[list[Any]]:
    """The epochs as plain rows: the start, the stop, and the label."""
    return _rows(recording._epochs)


def duplicates_dropped(recording: Recording) -> dict[UnitId, int]:
    return dict(recording._repeats)


def was_laid_end_to_end(recording: Recording) -> bool:
    """Whether it came from Neo segments that overlap in time."""
    return bool(recording._neo_details and recording._neo_details.shifts.any())


def with_trains(
    recording: Recording, trains: Mapping[UnitId, Floats], resolution: float | None = None
) -> Recording:
    """Replace or add these sorted trains. A spike outside its unit's observed time is lost."""
    own, intervals = recording._unit_intervals, recording._intervals
    seen = {unit: times[inside(times, own.get(unit, intervals))] for unit, times in trains.items()}
    return recording._replace(
        _trains=recording._trains | seen,
        _resolution=recording.resolution if resolution is None else resolution,
        _source=recording._source if seen.keys() <= recording._trains.keys() else None,
        _neo_details=None,
    )


def with_stored_marks(
    recording: Recording, events: list[list[Any]], epochs: list[list[Any]]
) -> Recording:
    """Set the events and epochs to these rows, unchecked, since they were saved with the spikes."""
    return recording._replace(_events=_of_rows(events, 1), _epochs=_of_rows(epochs, 2))


def with_file_details(
    recording: Recording,
    duplicates: Mapping[UnitId, int],
    ticks_per_second: float,
    sampling_rate: float | None,
) -> Recording:
    """Note the repeats that a reader dropped, and how its file counts time."""
    repeats = {unit: n + duplicates.get(unit, 0) for unit, n in recording._repeats.items()}
    return recording._replace(
        _repeats=repeats, _ticks_per_second=ticks_per_second, _sampling_rate=sampling_rate
    )


def with_source(recording: Recording, source: Source) -> Recording:
    return recording._replace(_source=source)


def _rows(found: LabelledTimes) -> list[list[Any]]:
    return [
        [*times, label] for times, label in zip(found.times.tolist(), found.labels, strict=True)
    ]


def _of_rows(rows: list[list[Any]], width: int) -> LabelledTimes:
    return LabelledTimes.of([row[:width] for row in rows], [row[width] for row in rows], width)


def check_recording(recording: Any) -> Recording:
    if not isinstance(recording, Recording):
        raise SpikeIdError(
            f"recording must be a Recording, not {recording!r:.60}. Make one with spikeid.read(path), "
            "Recording.from_neo or the like."
        )
    return recording
