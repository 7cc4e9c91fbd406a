"""A recording, and the time windows that look into it. Each makes the other."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spikeid._runtime.typing import Array, Floats, Time, UnitId
from spikeid._runtime.wording import counted
from spikeid.data import _annotating, foreign
from spikeid.data._spike_trains import SpikeTrains
from spikeid.data.intervals import cut_into_windows, split_by_window, total_length
from spikeid.data.time import as_duration, as_seconds
from spikeid.data.unit_ids import group_by_unit
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    import neo


class Recording(SpikeTrains):
    """The spike trains of many units on one clock, with what is known of them. Immutable.

    Parameters
    ----------
    trains : mapping of unit id to spike times
        In seconds, or as quantities. They are sorted, and exact repeats within a unit are dropped
        and counted. A unit may have no spike.
    intervals : array of shape (n_intervals, 2), optional
        When the units were observed, both ends included. Nothing is counted across a gap, or
        across the edge that two intervals share. By default, from the first spike to the last.
    resolution : float or quantity, optional
        The clock's step, or 0 for exact times. By default it is inferred from the times.
    metadata : mapping of unit id to mapping, optional
        What is known of each unit, such as ``label``, ``channel``, ``position`` and ``well``.
    unit_intervals : mapping of unit id to array of shape (n_intervals, 2), optional
        For units that were observed for only a part of the time, that part.

    Examples
    --------
    >>> rec = Recording.from_arrays([0.1, 0.25, 0.3, 0.3], ["a", "b", "a", "a"])
    >>> rec.unit_ids, rec.n_spikes, rec.n_duplicates_dropped
    (('a', 'b'), 3, 1)
    >>> rec.spike_times("a")
    array([0.1, 0.3])
    """

    @classmethod
    def from_arrays(
        cls,
        times: Any,
        units: Any,
        *,
        intervals: Any = None,
        resolution: Time | None = None,
        metadata: Mapping[Any, Mapping[str, Any]] | None = None,
        unit_intervals: Mapping[Any, Any] | None = None,
    ) -> Recording:
        """Build a recording from a time and a unit for each spike.

        Parameters
        ----------
        times : array of shape (n_spikes,)
            In seconds, or a quantity. They may come in any order.
        units : array of shape (n_spikes,)
            Each spike's unit: a whole number or a name.
        intervals : array of shape (n_intervals, 2), optional
            When the units were observed. By default, from the first spike to the last.
        resolution : float or quantity, optional
            The clock's step. By default it is inferred from the times.
        metadata : mapping of unit id to mapping, optional
            What is known of each unit.
        unit_intervals : mapping of unit id to array of shape (n_intervals, 2), optional
            For units that were observed for only a part of the time, that part.

        Returns
        -------
        Recording
            Its units are sorted by id.
        """
        seconds = as_seconds(times, "times")
        # As objects, a list that mixes numbers and names keeps its numbers.
        labels = np.asarray(units, dtype=object if isinstance(units, list | tuple) else None)
        if seconds.ndim != 1 or labels.shape != seconds.shape:
            raise SpikeIdError(
                "times and units must be flat and of one length, with a label for each spike, "
                f"but their shapes are {seconds.shape} and {labels.shape}."
            )
        return cls(
            group_by_unit(seconds, labels),
            intervals=intervals,
            resolution=resolution,
            metadata=metadata,
            unit_intervals=unit_intervals,
        )

    @classmethod
    def from_neo(cls, source: Any) -> Recording:
        """Build a recording from Neo objects.

        Each segment becomes an interval, and each unit counts as observed from its trains'
        ``t_start`` to their ``t_stop``. Segments that overlap in time, as trials that all start at
        zero do, are laid end to end a second apart, and `to_neo` moves them back.

        Parameters
        ----------
        source : neo.Block, neo.Segment or list of neo.SpikeTrain
            A train's id is its annotation ``unit_id``, or else its name, or else its place. Where
            the block's groups join the trains of several segments otherwise, it is the group's name.

        Returns
        -------
        Recording
            With the trains' annotations as its unit table, and the segments' events and epochs.
        """
        from spikeid.data.neo_objects import recording_from_neo

        return recording_from_neo(cls, source)

    @classmethod
    def from_spikeinterface(cls, sorting: Any) -> Recording:
        """Build a recording from a SpikeInterface object.

        Parameters
        ----------
        sorting : BaseSorting or SortingAnalyzer
            The times are on its recording's clock, whose pauses become gaps. Segments that overlap
            in time are laid end to end.

        Returns
        -------
        Recording
            With the sorting's properties as its unit table.
        """
        return foreign.from_spikeinterface(cls, sorting)

    @classmethod
    def from_pynapple(cls, group: Any) -> Recording:
        """Build a recording from a pynapple object.

        Parameters
        ----------
        group : TsGroup
            Its time support becomes the intervals.

        Returns
        -------
        Recording
            With the group's metadata as its unit table.
        """
        return foreign.from_pynapple(cls, group)

    def to_neo(self) -> neo.Block:
        """Convert the recording to Neo objects, which `from_neo` turns back into it.

        Returns
        -------
        neo.Block
            A segment for each interval, with a train for each unit, the events and the epochs.
        """
        from spikeid.data.neo_objects import recording_to_neo

        return recording_to_neo(self)

    def annotate(
        self, units: Any = None, events: Any = None, epochs: Any = None, unit_intervals: Any = None
    ) -> Recording:
        """Add what is known about the units and the experiment.

        A table is a DataFrame, or the path of a CSV, TSV or xlsx file. Times are on the recording's
        clock, and a header may state their unit, as in ``time_ms``.

        Parameters
        ----------
        units : table, mapping of unit id to mapping, Neo trains or TsGroup, optional
            The column ``unit`` and any others, which are added to `metadata` and replace what it
            has. ``x_um``, ``y_um`` and ``depth_um`` also give the ``position``.
        events : table, array of times, neo.Event, Ts, Tsd or TsGroup, optional
            ``time_s`` or ``onset_s``, and perhaps ``label``. They are added to `events`.
        epochs : table, array of (start, stop), neo.Epoch or IntervalSet, optional
            ``start_s``, ``stop_s`` and perhaps ``label``; or a dict of each label's intervals. They are
            added to `epochs`.
        unit_intervals : table, or mapping of unit id to intervals, optional
            ``unit``, ``start_s`` and ``stop_s``: when these units were observed. Their spikes at
            other times are dropped.

        Returns
        -------
        Recording
            A new recording. This one is unchanged.

        Raises
        ------
        SpikeIdError
            If a table names an unknown unit, an epoch is reversed, or all events or epochs lie
            outside the recording.

        Examples
        --------
        >>> rec = Recording({"a": [0.5, 4.0], "b": [9.5]}).annotate(
        ...     units={"unit": ["a", "b"], "region": ["CA1", "CA3"]},
        ...     epochs=[(0, 5, "rest"), (5, 10, "run")],
        ... )
        >>> rec.metadata.loc["b", "region"], rec.restrict(epoch="rest").n_spikes
        ('CA3', 2)
        """
        recording = self
        if units is not None:
            recording = _annotating.with_unit_table(recording, _unit_facts_in(units))
        if events is not None:
            recording = _annotating.with_events(recording, events)
        if epochs is not None:
            recording = _annotating.with_epochs(recording, epochs)
        if unit_intervals is not None:
            recording = _annotating.with_unit_intervals(recording, unit_intervals)
        return recording

    def restrict(
        self,
        intervals: Any = None,
        *,
        epoch: str | Iterable[str] | None = None,
        exclude: str | Iterable[str] | None = None,
    ) -> Recording:
        """Keep some of the time, such as the trials or one state.

        Parameters
        ----------
        intervals : array of shape (n_intervals, 2), table, neo.Epoch or IntervalSet, optional
            The (start, stop) times to keep.
        epoch : str or list of str, optional
            Keep only the time of the `epochs` with these labels.
        exclude : str or list of str, optional
            Drop the time of the `epochs` with these labels.

        Returns
        -------
        Recording
            That part, on the same clock, with the events and the parts of epochs that lie in it.
        """
        return self._restricted(_annotating.time_to_keep(self, intervals, epoch, exclude))

    def windows(self, window: Time | None = 10.0) -> Windows:
        """Cut the observed time into windows, the samples that scikit-learn splits and shuffles.

        Parameters
        ----------
        window : float, quantity or None
            Their length. The last of an interval may be shorter. With None, an interval is one.

        Returns
        -------
        Windows of shape (n_windows, n_units)
            The windows, in order of time.
        """
        return Windows(self, cut_into_windows(self.intervals, _length(window)))

    def to_xy(
        self, target: UnitId, inputs: Iterable[UnitId] | None = None, window: Time | None = 10.0
    ) -> tuple[Windows, Array]:
        """Return ``X, y`` for an estimator of one neuron.

        Parameters
        ----------
        target : int or str
            The unit to predict. The windows cover the time when it was observed.
        inputs : list of unit ids, optional
            By default, every other unit.
        window : float, quantity or None
            The windows' length, as in `windows`.

        Returns
        -------
        X : Windows of shape (n_windows, n_inputs)
            The inputs. The target's spikes before a window are a part of its context.
        y : object array of shape (n_windows,)
            The target's spikes, as a ``neo.SpikeTrain`` for each window.
        """
        from spikeid.data.neo_objects import trains_by_window

        target = self._find(target)
        others = (unit for unit in self._trains if unit != target)
        sources = self.select(others if inputs is None else inputs)
        if target in sources.unit_ids:
            raise SpikeIdError(f"Unit {target} is the target, so leave it out of the inputs.")
        if not sources.unit_ids:
            raise SpikeIdError(f"The target {target} needs at least one other unit as its input.")
        known = ObservedTrain(self._trains[target], self.unit_intervals(target).copy())
        if not len(known.intervals):
            raise SpikeIdError(f"Unit {target} was not observed in this time. Choose another.")
        X = Windows(sources, cut_into_windows(known.intervals, _length(window)))._about(known)
        return X, trains_by_window(X._split(known.times), X.bounds, target)

    def __getitem__(self, unit: UnitId) -> neo.SpikeTrain:
        """Return a copy of a unit's spikes as a ``neo.SpikeTrain``."""
        from spikeid.data.neo_objects import whole_train

        return whole_train(self, self._find(unit))


@dataclass(frozen=True, eq=False)
class ObservedTrain:
    """All that is known of one neuron's spikes: their `times`, and when it was observed."""

    times: Floats
    intervals: Floats


class Windows:
    """Some time windows of a recording, made by `Recording.windows` or `Recording.to_xy`.

    It indexes like an array of shape (n_windows, n_units), along the first axis. A window holds
    its start and not its stop, except where the observed time ends. The spikes before a window
    stay at hand as its context.

    Parameters
    ----------
    recording : Recording
        What the windows look into.
    bounds : ndarray of shape (n_windows, 2)
        Each window's start and stop in seconds, within one of the recording's intervals.

    Examples
    --------
    >>> X = Recording({"a": [0.0, 12.0, 25.0]}).windows(10.0)
    >>> X.shape
    (3, 1)
    >>> X[[2, 0]].bounds.tolist()
    [[20.0, 25.0], [0.0, 10.0]]
    """

    ndim = 2
    _target: ObservedTrain | None = None

    def __init__(self, recording: Recording, bounds: Floats) -> None:
        self._recording = recording
        self._bounds = bounds

    @property
    def recording(self) -> Recording:
        """The whole recording that the windows look into, with its events and epochs."""
        return self._recording

    @property
    def bounds(self) -> Floats:
        """The (start, stop) of each window in seconds, of shape (n_windows, 2)."""
        return self._bounds.copy()

    @property
    def unit_ids(self) -> tuple[UnitId, ...]:
        """The units, in the order of an estimator's weights."""
        return self._recording.unit_ids

    @property
    def shape(self) -> tuple[int, int]:
        """The number of windows, and the number of units."""
        return len(self._bounds), len(self._recording)

    @property
    def duration(self) -> float:
        """The windows' total length in seconds."""
        return total_length(self._bounds)

    def __len__(self) -> int:
        return len(self._bounds)

    def __getitem__(self, key: Any) -> Windows:
        if isinstance(key, tuple):
            key, *rest = key
            if not all(
                part is Ellipsis or (isinstance(part, slice) and part == slice(None))
                for part in rest
            ):
                raise IndexError("Windows index by window alone. Choose units with to_xy(inputs=).")
        return Windows(self._recording, self._bounds[key].reshape(-1, 2))._about(self._target)

    def __iter__(self) -> Iterator[Windows]:
        return (self[index] for index in range(len(self)))

    def __sizeof__(self) -> int:
        return self._recording.__sizeof__() + self._bounds.nbytes

    def __repr__(self) -> str:
        return (
            f"<Windows: {counted(len(self), 'window')} of {counted(self.shape[1], 'unit')}, "
            f"{self.duration:g} s in all>"
        )

    def _about(self, target: ObservedTrain | None) -> Windows:
        """The same windows, with this target's spikes in their context."""
        windows = Windows(self._recording, self._bounds)
        windows._target = target
        return windows

    def _split(self, train: Floats) -> list[Floats]:
        """The spikes of a sorted train in each window."""
        observed = self._recording.intervals if self._target is None else self._target.intervals
        return split_by_window(train, self._bounds, observed)


def _length(window: Time | None) -> float | None:
    return None if window is None else as_duration(window, "window")


def _unit_facts_in(source: Any) -> Any:
    """The objects that hold spike trains give their units' facts. Tables pass as they are."""
    if hasattr(source, "time_support"):
        recording = Recording.from_pynapple(source)
    elif type(source[0] if isinstance(source, list) and source else source).__module__.startswith(
        "neo."
    ):
        recording = Recording.from_neo(source)
    else:
        return source
    return {unit: recording._facts(unit) for unit in recording}
