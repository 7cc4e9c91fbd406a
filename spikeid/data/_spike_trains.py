"""What a recording holds, and the ways to look at it and to cut it."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from spikeid._runtime.display import as_html
from spikeid._runtime.typing import Array, Floats, Ints, Time, UnitId
from spikeid._runtime.wording import counted, listed
from spikeid.data._labelled_times import NO_EPOCHS, NO_EVENTS, LabelledTimes
from spikeid.data._source import Source
from spikeid.data.clock import infer_resolution
from spikeid.data.intervals import check_intervals, inside, intersection, total_length, union
from spikeid.data.time import ROUNDING, as_duration, as_seconds, as_time
from spikeid.data.unit_ids import as_unit_id, as_unit_ids
from spikeid.exceptions import SpikeIdError, UnknownUnitError

if TYPE_CHECKING:
    import pandas as pd


class SpikeTrains:
    """The part of `Recording` that knows no other type. It is never used on its own."""

    # Stated here, so that a recording that was pickled without them has them too.
    _unit_intervals: Mapping[UnitId, Floats] = {}
    _events: LabelledTimes = NO_EVENTS
    # Those that were cut away just before kept time, as with their artefacts. Responses to them remain.
    _earlier_events: LabelledTimes = NO_EVENTS
    _epochs: LabelledTimes = NO_EPOCHS
    # The units that `select` dropped, which a table may still name.
    _left_out: frozenset[str] = frozenset()
    # How the file counted time, which is how a table beside it probably does.
    _ticks_per_second: float = 1.0
    _sampling_rate: float | None = None
    # The wells that a plate's file lists, with what it says of each, and the plate's size or 0.
    _wells: Mapping[UnitId, Mapping[str, Any]] = {}
    _n_wells: int = 0

    def __init__(
        self,
        trains: Mapping[Any, Any],
        *,
        intervals: Any = None,
        resolution: Time | None = None,
        metadata: Mapping[Any, Mapping[str, Any]] | None = None,
        unit_intervals: Mapping[Any, Any] | None = None,
    ) -> None:
        if not isinstance(trains, Mapping):
            raise SpikeIdError(
                "Recording takes a mapping of unit id to spike times. For other forms use "
                "Recording.from_arrays, Recording.from_neo or spikeid.read."
            )
        self._trains: dict[UnitId, Floats] = {}
        self._repeats: dict[UnitId, int] = {}
        for label, times in trains.items():
            unit = as_unit_id(label)
            self._trains[unit], self._repeats[unit] = _clean_train(times, unit)
        if len({str(unit) for unit in self._trains}) < len(trains):
            raise SpikeIdError("Two units have ids that read the same, such as 1 and '1'.")
        own = {self._find(unit): as_spans(spans) for unit, spans in (unit_intervals or {}).items()}
        for unit, spans in own.items():
            _check_inside(unit, self._trains[unit], spans, "its own intervals")
        self._intervals = _observed_intervals(self._trains, intervals, list(own.values()))
        self._unit_intervals = self._narrower(own, self._intervals)
        self._resolution = (
            None if resolution is None else as_duration(resolution, "resolution", allow_zero=True)
        )
        self._metadata = {
            self._find(unit): copy.deepcopy(dict(facts)) for unit, facts in (metadata or {}).items()
        }
        self._source: Source | None = None
        self._neo_details: Any = None

    @property
    def unit_ids(self) -> tuple[UnitId, ...]:
        """The units, silent ones included."""
        return tuple(self._trains)

    @property
    def intervals(self) -> Floats:
        """The observed (start, stop) times in seconds, of shape (n_intervals, 2)."""
        return _read_only(self._intervals)

    @property
    def duration(self) -> float:
        """The observed time in seconds, gaps left out."""
        return total_length(self._intervals)

    @property
    def resolution(self) -> float:
        """The clock's step in seconds, or 0 where the times show no clock."""
        if self._resolution is None:
            self._resolution = infer_resolution(list(self._trains.values()))
        return self._resolution

    @property
    def spike_counts(self) -> Ints:
        """The number of spikes of each unit."""
        return np.array([len(train) for train in self._trains.values()], dtype=np.int64)

    @property
    def n_spikes(self) -> int:
        """The number of spikes of all units."""
        return int(self.spike_counts.sum())

    @property
    def n_duplicates_dropped(self) -> int:
        """How many exact repeats were dropped when these units were first taken in."""
        return sum(self._repeats.values())

    @property
    def metadata(self) -> "pd.DataFrame":
        """A copy of the unit table: a row for each unit, and a column for each thing known.

        The standard columns are ``label``, ``channel``, ``shank``, ``probe``, ``well``,
        ``position``, ``region`` and ``cell_type``. Only those that some unit has are present.
        """
        import pandas as pd

        rows = [self._facts(unit) for unit in self._trains]
        return pd.DataFrame(rows, index=pd.Index(self.unit_ids, name="unit"))

    @property
    def events(self) -> "pd.DataFrame":
        """A copy of the events, such as stimuli, in order: ``time_s`` and ``label``."""
        return _as_frame(self._events, ["time_s"])

    @property
    def epochs(self) -> "pd.DataFrame":
        """A copy of the epochs, such as trials or states: ``start_s``, ``stop_s`` and ``label``."""
        return _as_frame(self._epochs, ["start_s", "stop_s"])

    @property
    def source(self) -> Source | None:
        """How the recording was read, if it came from a file."""
        return self._source

    def spike_times(self, unit: UnitId) -> Floats:
        """Return a unit's spike times.

        Parameters
        ----------
        unit : int or str
            The unit's id.

        Returns
        -------
        ndarray of shape (n_spikes,)
            Sorted, in seconds, and read-only.
        """
        return _read_only(self._trains[self._find(unit)])

    def unit_intervals(self, unit: UnitId) -> Floats:
        """Return when one unit was observed. Outside that time it is unknown, and not silent.

        Parameters
        ----------
        unit : int or str
            The unit's id.

        Returns
        -------
        ndarray of shape (n_intervals, 2)
            Its (start, stop) times in seconds: `intervals`, unless it has narrower ones of its own.
        """
        return _read_only(self._unit_intervals.get(self._find(unit), self._intervals))

    def to_arrays(self) -> tuple[Floats, Array]:
        """Return all spikes in order of time, as `from_arrays` takes them.

        Returns
        -------
        times : ndarray of shape (n_spikes,)
            In seconds.
        units : ndarray of shape (n_spikes,)
            Each spike's unit. Where the ids mix numbers and names, its dtype is ``object``.
        """
        times = np.concatenate([[], *self._trains.values()])
        order = np.argsort(times, kind="stable")
        is_mixed = len(set(map(type, self._trains))) > 1
        ids = np.array(self.unit_ids, dtype=object if is_mixed else None)
        return times[order], np.repeat(ids, self.spike_counts)[order]

    def select(self, units: UnitId | Iterable[UnitId]) -> Self:
        """Keep some of the units.

        Parameters
        ----------
        units : unit id, or list of them
            The units to keep, in the order wanted.

        Returns
        -------
        Recording
            Those units, with the same intervals, events and epochs.
        """
        chosen = [self._find(unit) for unit in as_unit_ids(units)]
        if len(set(chosen)) < len(chosen):
            raise SpikeIdError(f"A unit is named twice in {listed(chosen)}. Name each once.")
        own = self._unit_intervals
        return self._replace(
            _trains={unit: self._trains[unit] for unit in chosen},
            _repeats={unit: self._repeats.get(unit, 0) for unit in chosen},
            _unit_intervals={unit: own[unit] for unit in chosen if unit in own},
            _left_out=self._left_out | {str(unit) for unit in self._trains.keys() - set(chosen)},
            _resolution=self.resolution,
        )

    def between(self, start: Time | None = None, stop: Time | None = None) -> Self:
        """Keep one stretch of time.

        Parameters
        ----------
        start, stop : float or quantity, optional
            Its ends, both included. By default those of the recording.

        Returns
        -------
        Recording
            That part, on the same clock, with the events and the parts of epochs that lie in it.
        """
        first = -np.inf if start is None else as_time(start, "start")
        last = np.inf if stop is None else as_time(stop, "stop")
        if first >= last:
            raise SpikeIdError(f"start ({first:g} s) must come before stop ({last:g} s).")
        return self._restricted(np.array([[first, last]]))

    def __len__(self) -> int:
        return len(self._trains)

    def __iter__(self) -> Iterator[UnitId]:
        return iter(self._trains)

    def __contains__(self, unit: object) -> bool:
        return unit in self._trains or str(unit) in map(str, self._trains)

    def __repr__(self) -> str:
        extras = (
            f" in {len(self._intervals)} intervals" * (len(self._intervals) > 1)
            + f", {counted(len(self._events), 'event')}" * (len(self._events) > 0)
            + f", {counted(len(self._epochs), 'epoch')}" * (len(self._epochs) > 0)
        )
        return (
            f"<Recording: {counted(len(self), 'unit')}, {counted(self.n_spikes, 'spike')}, "
            f"{self._intervals[0, 0]:g} to {self._intervals[-1, 1]:g} s{extras}>"
        )

    def __sizeof__(self) -> int:
        """Dask sends an argument to its workers once, and not with each task, if it is large."""
        return object.__sizeof__(self) + 8 * self.n_spikes

    def _repr_html_(self) -> str:
        units = self.metadata.assign(n_spikes=self.spike_counts, rate_hz=self._rates())
        return as_html(repr(self)[1:-1], units.reset_index(allow_duplicates=True))

    def _find(self, unit: Any) -> UnitId:
        """Return the id as stored. On a command line the unit 7 arrives as the text "7"."""
        unit = as_unit_id(unit)
        if unit in self._trains:
            return unit
        for known in self._trains:
            if str(known) == str(unit):
                return known
        raise UnknownUnitError(f"There is no unit {unit!r}. The units are {listed(self, 20)}.")

    def _facts(self, unit: UnitId) -> dict[str, Any]:
        return copy.deepcopy(self._metadata.get(unit, {}))

    def _rates(self) -> Floats:
        """Each unit's spikes over its own observed time."""
        durations = [total_length(self.unit_intervals(unit)) or np.nan for unit in self]
        return self.spike_counts / np.array(durations)

    def _replace(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed

    def _restricted(self, intervals: Floats) -> Self:
        shared = intersection(self._intervals, intervals)
        if not len(shared):
            raise SpikeIdError(
                f"Nothing was observed from {intervals[0, 0]:g} to {intervals[-1, 1]:g} s. The "
                f"recording runs from {self._intervals[0, 0]:g} to {self._intervals[-1, 1]:g} s."
            )
        trains = {unit: train[inside(train, shared)] for unit, train in self._trains.items()}
        return self._cut_to(trains, shared, intervals)

    def _cut_to(self, trains: dict[UnitId, Floats], intervals: Floats, asked: Floats) -> Self:
        """Events a little before the first spike are kept, if they lie in the time `asked` for."""
        return self._replace(
            _trains=trains,
            _intervals=intervals,
            _unit_intervals=self._narrower(self._unit_intervals, intervals),
            _events=self._events.within(asked),
            _earlier_events=self._earlier_events.joined(self._events).just_before(asked),
            _epochs=self._epochs.within(asked),
            _resolution=self.resolution,
            _neo_details=None,
        )

    @staticmethod
    def _narrower(own: Mapping[UnitId, Floats], intervals: Floats) -> dict[UnitId, Floats]:
        """The units' own intervals within the recording's, for those that then lack some time."""
        whole = total_length(intervals) - ROUNDING * len(intervals)
        shared = {unit: intersection(intervals, union(spans)) for unit, spans in own.items()}
        return {unit: spans for unit, spans in shared.items() if total_length(spans) < whole}


def as_spans(intervals: Any) -> Floats:
    """As `check_intervals`, for a unit, which may have none."""
    is_empty = not as_seconds(intervals, "intervals").size
    return np.empty((0, 2)) if is_empty else check_intervals(intervals)


def _as_frame(found: LabelledTimes, columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(found.times, columns=columns, copy=True)
    return table.assign(label=pd.Series(found.labels, dtype=str))


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view


def _clean_train(times: Any, unit: UnitId) -> tuple[Floats, int]:
    seconds = as_seconds(times, f"The times of unit {unit}")
    if seconds.ndim != 1:
        raise SpikeIdError(f"The times of unit {unit} must be flat, not of shape {seconds.shape}.")
    if not np.isfinite(seconds).all():
        raise SpikeIdError(f"Unit {unit} has times that are NaN or infinite. Remove them.")
    train = seconds.copy() if np.all(seconds[1:] > seconds[:-1]) else np.unique(seconds)
    return train, len(seconds) - len(train)


def _observed_intervals(trains: dict[UnitId, Floats], stated: Any, own: list[Floats]) -> Floats:
    if stated is None:
        ends = np.concatenate(
            [[], *(np.r_[t[:1], t[-1:]] for t in trains.values()), *map(np.ravel, own)]
        )
        if not ends.size:
            raise SpikeIdError("There is no spike. For a silent recording, give its intervals.")
        return np.array([[ends.min(), ends.max()]])
    intervals = check_intervals(stated)
    for unit, train in trains.items():
        _check_inside(unit, train, intervals, "the intervals")
    return intervals


def _check_inside(unit: UnitId, train: Floats, intervals: Floats, name: str) -> None:
    if (strays := train[~inside(train, intervals)]).size:
        raise SpikeIdError(
            f"Unit {unit} has {counted(strays.size, 'spike')} outside {name}, the first at "
            f"{strays[0]:g} s. Widen the intervals, or leave them out and drop such spikes with "
            "restrict(intervals) or annotate(unit_intervals=)."
        )
