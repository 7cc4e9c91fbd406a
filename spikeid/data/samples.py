"""The forms in which spikes reach an estimator, brought to one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import neo
import numpy as np
from numpy.typing import ArrayLike

from spikeid._runtime.typing import Floats, UnitId
from spikeid._runtime.wording import counted, listed
from spikeid.data._recording import ObservedTrain, Recording, Windows
from spikeid.data.intervals import inside, intersection, interval_of, union
from spikeid.data.neo_objects import observed_spans, train_ids
from spikeid.data.time import ROUNDING, as_seconds, as_time
from spikeid.data.windows import merged, spikes_in, with_bounds
from spikeid.exceptions import SpikeIdError

# Windows, a recording, Neo containers, or a train for each input.
Inputs: TypeAlias = Windows | Recording | neo.Block | neo.Segment | Sequence[ArrayLike]
# A train for each window, or one train for all the time.
Target: TypeAlias = ArrayLike | Sequence[ArrayLike]

USE_WINDOWS = (
    "Cross-validation would split a plain list of trains across neurons. Use "
    "X, y = recording.to_xy(target), or recording.windows() for a network, whose samples are "
    "time windows."
)


@dataclass(frozen=True)
class Samples:
    """What an estimator of one neuron is given.

    Attributes
    ----------
    stretches : Windows
        The time to explain: the windows joined, less any time when the target was not observed.
    target : array
        The target's spikes in that time.
    target_id : unit id or None
    context : ObservedTrain
        All that is known of the target, also before and between the stretches.
    """

    stretches: Windows
    target: Floats
    target_id: UnitId | None
    context: ObservedTrain

    @classmethod
    def of_unit(cls, windows: Windows, target: UnitId, inputs: list[UnitId]) -> "Samples":
        """One unit of the windows' recording, with some of the others as its inputs."""
        recording, stretches = windows.recording, merged(windows)
        known = ObservedTrain(recording.spike_times(target), recording.unit_intervals(target))
        bounds = intersection(stretches.bounds, known.intervals)
        stretches = Windows(recording.select(inputs), bounds)._about(known)
        return cls(stretches, spikes_in(stretches, known.times), target, known)

    @property
    def inputs(self) -> Recording:
        return self.stretches.recording

    @property
    def input_trains(self) -> list[Floats]:
        return [self.inputs.spike_times(unit) for unit in self.inputs]

    @property
    def target_name(self) -> str:
        return "the target" if self.target_id is None else f"unit {self.target_id}"

    @property
    def known_since(self) -> Floats:
        """For each of the target's spikes, since when the target has been observed without a gap."""
        intervals = self.context.intervals
        return intervals[interval_of(self.target, intervals), 0]

    def interval_ends(self) -> Floats:
        """The target's spikes that end an interspike interval without a gap."""
        known = self.context.times
        previous = np.r_[-np.inf, known][np.searchsorted(known, self.target)]
        return self.target[previous >= self.known_since]

    def where_inputs_observed(self) -> "Samples":
        """Only the time when every input was observed too."""
        inputs = self.inputs
        if not inputs._unit_intervals:
            return self
        shared = inputs.intervals
        for own in inputs._unit_intervals.values():
            shared = intersection(shared, own)
        if not len(bounds := intersection(self.stretches.bounds, shared)):
            raise SpikeIdError(
                f"There is no time when {self.target_name} and all its inputs were observed, since "
                f"unit {listed(inputs._unit_intervals)} has intervals of its own. Leave some inputs "
                "out, or check each train's t_start and t_stop."
            )
        intervals = intersection(self.context.intervals, shared)
        known = ObservedTrain(self.context.times[inside(self.context.times, intervals)], intervals)
        stretches = Windows(inputs._restricted(shared), bounds)._about(known)
        return replace(
            self, stretches=stretches, target=spikes_in(stretches, self.target), context=known
        )


def as_windows(X: Any, target: Any = None) -> Windows:
    """Take windows, a recording, Neo containers, or a list of trains as one window.

    Plain arrays say nothing of when they were observed, so `target` may widen their span.
    """
    if isinstance(X, Windows):
        if not len(X):
            raise SpikeIdError("X has no window. Use fewer folds, or shorter windows.")
        return X
    if isinstance(X, Recording):
        return X.windows(None)
    if isinstance(X, neo.Block | neo.Segment):
        return Recording.from_neo(X).windows(None)
    items = [] if isinstance(X, str | dict) or not np.iterable(X) else list(X)
    if items and all(isinstance(item, Windows) for item in items):
        if all(item.recording is items[0].recording for item in items):
            return with_bounds(items[0], np.concatenate([item.bounds for item in items]))
        raise SpikeIdError("The windows in X come from several recordings. Fit each on its own.")
    if not items or any(isinstance(item, Windows) or np.ndim(item) != 1 for item in items):
        raise SpikeIdError(
            "X must come from Recording.to_xy or Recording.windows, or be a list with one train "
            f"of spike times for each input, but it is {X!r:.60}."
        )
    return _of_trains(items, target).windows(None)


def names_its_units(X: Any) -> bool:
    """Whether the units of `X` are known by id, and not just by their place in a list."""
    if isinstance(X, Windows | Recording | neo.Block | neo.Segment):
        return True
    items = list(X)
    if all(isinstance(item, neo.SpikeTrain) for item in items):
        return bool(items) and train_ids(items) is not None
    return all(isinstance(item, Windows) for item in items)


def stated_ids(X: Any) -> list[UnitId | None]:
    """For a list of trains, the id of each that has one."""
    trains = X if isinstance(X, Sequence) and not isinstance(X, str) else ()
    own = (train_ids([train]) if isinstance(train, neo.SpikeTrain) else None for train in trains)
    return [ids[0] if ids else None for ids in own]


def as_samples(X: Any, y: Any) -> Samples:
    """Take `X` as `as_windows` does, and `y` as one train, or one for each window."""
    if y is None:
        raise SpikeIdError(
            f"This estimator requires y to be passed, but the target y is None. {USE_WINDOWS}"
        )
    is_one_train = not is_list_of_trains(y)
    trains = [y] if is_one_train else list(y)
    windows = as_windows(X, trains[0] if len(trains) == 1 else None)
    if not is_one_train and len(trains) != len(windows):
        raise SpikeIdError(
            f"X has {counted(len(windows), 'window')} and y has {counted(len(trains), 'train')}. "
            + USE_WINDOWS
        )
    times = [spike_times_of(train) for train in trains]
    if not is_one_train:
        _check_aligned(windows, times)
    given = np.unique(np.concatenate(times))
    stretches = merged(windows)
    target = spikes_in(stretches, given)
    context = _carried_context(stretches, target) or _given_context(
        stretches, given, target, trains
    )
    bounds = stretches.bounds
    if stretches.duration:
        bounds = intersection(bounds, context.intervals)
    if not len(bounds):
        raise SpikeIdError(
            f"The target was not observed from {windows.bounds.min():g} to "
            f"{windows.bounds.max():g} s, where the windows of X lie. Take X and y from one call "
            "of to_xy, or check the train's t_start and t_stop."
        )
    name = train_ids(trains[:1]) if isinstance(trains[0], neo.SpikeTrain) else None
    stretches = Windows(windows.recording, bounds)._about(context)
    return Samples(stretches, target, name[0] if name else None, context)


def _of_trains(trains: list[Any], target: Any) -> Recording:
    limits = np.concatenate([limits_of(train) for train in (*trains, target) if train is not None])
    if not limits.size:
        raise SpikeIdError("None of the trains in X has a spike.")
    are_neo = [isinstance(train, neo.SpikeTrain) for train in trains]
    if all(are_neo):
        recording = Recording.from_neo(trains)
        intervals = recording.intervals.copy()
        intervals[0, 0], intervals[-1, 1] = limits.min(), limits.max()
        own = {unit: recording.unit_intervals(unit) for unit in recording}
        return recording._replace(
            _intervals=intervals,
            _unit_intervals=recording._narrower(own, intervals),
            _neo_details=None,
        )
    own = {at: observed_spans(train) for at, train in enumerate(trains) if are_neo[at]}
    span = [limits.min(), limits.max()]
    return Recording(dict(enumerate(trains)), intervals=span, unit_intervals=own)


def _stated_time(trains: list[Any]) -> Floats:
    """When Neo trains say that they were observed. Plain arrays set no limit."""
    if not all(isinstance(train, neo.SpikeTrain) for train in trains):
        return np.array([[-np.inf, np.inf]])
    spans = np.concatenate([observed_spans(train) for train in trains])
    return union(spans + np.array([-ROUNDING, ROUNDING]))


def _carried_context(stretches: Windows, target: Floats) -> ObservedTrain | None:
    """What `to_xy` knew of the target, unless the windows were made for another, or it has changed."""
    if (carried := stretches._target) is None:
        return None
    expected = spikes_in(stretches, carried.times)
    if len(expected) != len(target) or np.abs(expected - target).max(initial=0) > ROUNDING:
        return None
    times = carried.times.copy()
    times[np.searchsorted(times, expected)] = target
    return ObservedTrain(times, carried.intervals)


def _given_context(
    stretches: Windows, given: Floats, target: Floats, trains: list[Any]
) -> ObservedTrain:
    """What `y` itself says. Of its spikes, which are `given`, `target` lie in the stretches."""
    stated, bounds = _stated_time(trains), stretches.bounds
    if len(given) == len(target):
        return ObservedTrain(target, intersection(bounds, stated) if stretches.duration else bounds)
    # One train that reaches beyond the windows is the target's whole train.
    start = min(given[0], bounds[0, 0]) if np.isinf(stated).any() else -np.inf
    intervals = intersection(stretches.recording.intervals, stated.clip(min=start))
    return ObservedTrain(given[inside(given, intervals)], intervals)


def is_list_of_trains(y: Any) -> bool:
    if isinstance(y, np.ndarray) and y.dtype.kind != "O":
        return False
    return np.iterable(y) and any(np.ndim(item) > 0 for item in y)


def spike_times_of(train: Any) -> Floats:
    times = as_seconds(train, "Spike times")
    if times.ndim != 1 or not np.isfinite(times).all():
        raise SpikeIdError("A spike train must be a flat list of times, with no NaN or infinity.")
    return times


def limits_of(train: Any) -> Floats:
    times = spike_times_of(train)
    if isinstance(train, neo.SpikeTrain):
        times = np.r_[times, as_time(train.t_start, "t_start"), as_time(train.t_stop, "t_stop")]
    return np.array([times.min(), times.max()]) if times.size else times


def _check_aligned(windows: Windows, trains: list[Floats]) -> None:
    for index, (times, (start, stop)) in enumerate(zip(trains, windows.bounds, strict=True)):
        if times.size and (times.min() < start - ROUNDING or times.max() > stop + ROUNDING):
            raise SpikeIdError(
                f"y[{index}] has spikes outside its window, {start:g} to {stop:g} s. "
                "Take X and y from one call of to_xy, and index them alike."
            )


def times_while_observed(predicted: Any, true: Any) -> Floats:
    """`joined_times` of `predicted`, less those at which Neo's `true` trains were not observed."""
    times = joined_times(predicted)
    return times[inside(times, _stated_time(list(true) if is_list_of_trains(true) else [true]))]


def joined_times(trains: Any) -> Floats:
    """The sorted times of one train, or of one train a window."""
    if is_list_of_trains(trains):
        times = np.concatenate([spike_times_of(train) for train in trains])
    else:
        times = spike_times_of(trains)
    return times if np.all(times[1:] >= times[:-1]) else np.sort(times)


def too_few_spikes(samples: Samples, wanted: str) -> SpikeIdError:
    return SpikeIdError(
        f"Too few spikes: {samples.target_name} has {len(samples.target)} in these windows, and "
        f"the fit needs at least {wanted}. Use a longer recording, or another target."
    )
