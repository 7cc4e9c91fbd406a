"""From the spikes as they are stored to a `Recording`: in seconds, and in the observed time."""

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid._runtime.wording import counted, listed
from spikeid.data import Recording
from spikeid.data.intervals import FOREVER_S, complement, inside, intersection, total_length, union
from spikeid.data.parts import with_file_details, with_stored_marks
from spikeid.data.wells import with_plate
from spikeid.exceptions import ReadError
from spikeid.io._marks import events_among
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io._time_unit import doubt_about, settle_time_unit

# The screen's bins are 0.5 ms wide, so rounding by a fifth of that begins to show.
_COARSE_ROUNDING_S = 1e-4
# A stated start or stop is doubted if all units are silent next to it for this many times as long as
# they ever are in between, and for this share of the time in between.
_LONGEST_SILENCE = 5.0
_LEAST_SHARE_TO_DOUBT = 0.05
# Spikes and the marks of a pause go through different buffers.
_LAG_OF_RUN_MARKS_S = 0.1
# A run without a spike was not sorted, if at the rate of the others it would have had this many.
_FEWEST_SPIKES_MISSED = 20


def to_recording(stored: StoredSpikes, asked_unit: str | None, rate_hz: float | None) -> Recording:
    """This uses up `stored.trains`, and leaves the unit that was used in `stored.time_unit`."""
    _drop_nan(stored)
    stored.time_unit = unit = settle_time_unit(stored, asked_unit, rate_hz)
    _note_oddities(stored, unit, rate_hz)
    n_given = sum(map(len, stored.trains.values()))
    recording = with_plate(_in_seconds(stored, unit, rate_hz), stored.wells, stored.n_wells)
    if (n_repeats := n_given - recording.n_spikes) > 2 * recording.n_spikes:
        stored.warnings.append(
            f"{n_repeats:,} of its {n_given:,} times repeat within a unit, and were dropped. They may "
            "be bins or trials' starts: choose the spikes' own times with --variable."
        )
    return _without_invalid_time(recording, stored, unit.ticks_per_second)


def _drop_nan(stored: StoredSpikes) -> None:
    n_padding = 0
    for unit, train in stored.trains.items():
        if train.dtype.kind == "f" and not np.isfinite(train).all():
            if np.isinf(train).any():
                raise ReadError(
                    f"unit {unit} has an infinite spike time. Export it without that value."
                )
            stored.trains[unit] = train[~np.isnan(train)]
            n_padding += len(train) - len(stored.trains[unit])
    if n_padding:
        stored.notes.append(f"Dropped {counted(n_padding, 'NaN time')} as padding.")
    if not any(map(len, stored.trains.values())):
        raise ReadError(
            " ".join(
                [
                    "it holds no spike. Detect or sort the spikes, and open that output.",
                    *stored.notes,
                ]
            )
        )


def _note_oddities(stored: StoredSpikes, unit: TimeUnit, sampling_rate: float | None) -> None:
    trains = [train for train in stored.trains.values() if len(train)]
    if doubt := doubt_about(trains, unit):
        stored.warnings.append(doubt)
    if sampling_rate is not None and unit.sampling_rate is None:
        stored.notes.append(f"The times are in {unit}, so the sampling rate was not applied.")
    if n_negative := sum(int(np.count_nonzero(train < 0)) for train in trains):
        stored.notes.append(f"Kept {counted(n_negative, 'spike')} at negative times.")
    if restarting := [name for name, train in stored.trains.items() if _restarts(train)]:
        stored.warnings.append(
            f"The times of unit {listed(restarting)} rise, fall back and rise again, so sorting "
            "them overlays stretches of time. If these are trials or sessions, put them on one "
            "clock."
        )
    if narrow := [train for train in trains if train.dtype.kind == "f" and train.itemsize < 8]:
        step_s = float(max(np.spacing(np.abs(t).max()) for t in narrow)) / unit.ticks_per_second
        if step_s > _COARSE_ROUNDING_S:
            stored.warnings.append(
                f"The times are {narrow[0].dtype}, too coarse for a recording this long: the last "
                f"are rounded to {1e3 * step_s:.2g} ms. Export them as float64 or sample numbers."
            )


def _restarts(train: Array) -> bool:
    """Long rising runs that cover the same time. Shuffled times fall back at every other step."""
    falls = np.flatnonzero(train[1:] < train[:-1])
    if not 0 < len(falls) <= len(train) / 5:
        return False
    starts, ends = train[np.r_[0, falls + 1]], train[np.r_[falls, -1]]
    shared = np.minimum(ends[1:], ends[:-1]).astype(float) - np.maximum(starts[1:], starts[:-1])
    lengths = ends.astype(float) - starts
    return bool(np.any(shared > 0.5 * np.minimum(lengths[1:], lengths[:-1]).clip(min=0)))


def _in_seconds(stored: StoredSpikes, unit: TimeUnit, rate_hz: float | None) -> Recording:
    scale = unit.ticks_per_second
    on_samples = unit.sampling_rate and all(t.dtype.kind in "iu" for t in stored.trains.values())
    trains = {
        name: np.divide(train, scale, dtype=np.float64) for name, train in stored.trains.items()
    }
    stored.trains.clear()  # Frees them before the recording makes its own copies.
    intervals = None
    if stored.intervals is not None:
        intervals = _covering(stored.intervals / scale, list(trains.values()), stored.warnings)
    elif stored.runs is not None:
        intervals = _sorted_runs(stored.runs / scale, list(trains.values()), stored)
    elif stored.span is not None:
        intervals = _borne_out(np.divide(stored.span, scale), list(trains.values()), stored.notes)
    own = {} if intervals is None else _own_intervals(stored, trains, scale)
    recording = Recording(
        trains,
        intervals=intervals,
        resolution=stored.resolution_s or (1 / scale if on_samples else stored.resolution_s),
        metadata=stored.metadata,
        unit_intervals=own,
    )
    with reporting_damage("events and epochs"):
        events, epochs = (
            [[*(time / scale for time in row[:-1]), row[-1]] for row in rows]
            for rows in (stored.events, stored.epochs)
        )
        # Where a name is all that speaks for stimuli, intervals are trials that were put on a new clock.
        marks = [own for own in stored.marks if not own.is_inferred or stored.intervals is None]
        events += events_among(marks, scale, recording.intervals, stored.notes)
        recording = with_stored_marks(recording, events, epochs)
    return with_file_details(recording, stored.n_duplicates, scale, rate_hz or unit.sampling_rate)


def _own_intervals(
    stored: StoredSpikes, trains: dict[UnitId, Floats], scale: float
) -> dict[UnitId, Floats]:
    """Those of the units' stated intervals that their spikes do not contradict."""
    own, contradicted = {}, []
    for unit, stated in stored.unit_intervals.items():
        if unit not in trains or np.array_equal(stated, stored.intervals):  # type: ignore[arg-type]
            continue
        spans = (
            _covering(stated / scale, [trains[unit]], []) if len(trains[unit]) else stated / scale
        )
        if spans is None:
            contradicted.append(unit)
        else:
            own[unit] = spans
    if contradicted:
        stored.warnings.append(
            f"Unit {listed(contradicted)} has spikes outside the intervals that the file states for "
            "it, so it is taken as observed throughout. To choose its time, pass --unit-intervals."
        )
    return own


def _covering(
    intervals: Floats, trains: list[Floats], doubts: list[str], slack_s: float = 0.0
) -> Floats | None:
    """The stated intervals, stretched over rounding errors; None if the spikes contradict them."""
    strays = np.concatenate([train[~inside(train, intervals)] for train in trains])
    if not len(intervals):
        return None
    edges = intervals.flatten()
    after = np.searchsorted(edges, strays).clip(1, len(edges) - 1)
    nearest = after - (strays - edges[after - 1] < edges[after] - strays)
    slack = max(slack_s, _COARSE_ROUNDING_S) + np.finfo(np.float32).eps * np.abs(strays)
    if n_far := int(np.count_nonzero(np.abs(strays - edges[nearest]) > slack)):
        doubts.append(
            f"The intervals that the file states leave out {counted(n_far, 'spike')}, so all time "
            "from the first spike to the last is taken as observed. To use a part, pass --start "
            "and --stop, or call restrict(intervals)."
        )
        return None
    is_start = nearest % 2 == 0
    np.minimum.at(edges, nearest[is_start], strays[is_start])
    np.maximum.at(edges, nearest[~is_start], strays[~is_start])
    return edges.reshape(-1, 2)


def _sorted_runs(runs: Floats, trains: list[Floats], stored: StoredSpikes) -> Floats | None:
    """A rig marks every run, and a laboratory may sort only some, such as the task between two sleeps."""
    counts = sum(np.histogram(train, runs.ravel())[0][::2] for train in trains)
    lengths, is_empty = runs[:, 1] - runs[:, 0], np.equal(counts, 0)
    expected = lengths * sum(map(len, trains)) / (lengths[~is_empty].sum() or np.inf)
    if (is_unsorted := is_empty & (expected > _FEWEST_SPIKES_MISSED)).any():
        stored.notes.append(
            f"Left out {counted(int(is_unsorted.sum()), 'run')} of the recording with no spike, "
            f"{lengths[is_unsorted].sum():g} s in all."
        )
        runs = runs[~is_unsorted]
    if len(runs) == 1:
        return _borne_out(runs[0], trains, stored.notes)
    covered = _covering(runs, trains, stored.warnings, _LAG_OF_RUN_MARKS_S)
    if covered is None:
        return None
    return intersection(covered, _borne_out(covered.ravel()[[0, -1]], trains, stored.notes))


def _borne_out(span: Floats, trains: list[Floats], notes: list[str]) -> Floats:
    """A header's start and stop. An export of a part of the recording keeps the header of the whole."""
    filled = sorted((train for train in trains if len(train)), key=len)
    first, last = min(train.min() for train in filled), max(train.max() for train in filled)
    # The busiest unit's longest pause bounds that of all units together.
    pause = np.diff(np.sort(np.r_[first, filled[-1], last])).max()
    longest = max(_LONGEST_SILENCE * pause, _LEAST_SHARE_TO_DOUBT * (last - first))
    silences = np.array([first - span[0], span[1] - last])
    is_credible = silences <= longest
    if not is_credible.all() and np.isfinite(span).all():
        notes.append(
            f"The file states {span[0]:g} to {span[1]:g} s, but its spikes run only from {first:g} "
            f"to {last:g} s. The long silence is not taken as observed."
        )
    return np.where(is_credible & (silences > 0), span, [first, last])[None]


def _without_invalid_time(recording: Recording, stored: StoredSpikes, scale: float) -> Recording:
    before = recording
    for spans, units in stored.invalid:
        valid = complement(union(spans / scale))
        if not len(intersection(recording.intervals, valid)):
            raise ReadError("it marks all of its time as invalid. Open another recording.")
        if units is None:
            # Time outside the observed keeps its events, such as a stimulus before the first spike.
            recording = recording.restrict(valid.clip(-FOREVER_S, FOREVER_S))
        else:
            own = {unit: intersection(recording.unit_intervals(unit), valid) for unit in units}
            recording = recording.annotate(unit_intervals=own)
    if stored.invalid:
        spans = union(np.concatenate([spans for spans, _ in stored.invalid]) / scale)
        stored.notes.append(
            f"Left out {total_length(intersection(before.intervals, spans)):g} s that the file marks "
            f"as invalid, with {counted(before.n_spikes - recording.n_spikes, 'spike')}."
        )
    return recording
