"""Recordings to and from Neo objects."""

import warnings
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import neo
import numpy as np
import quantities as pq

from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid.data._labelled_times import LabelledTimes
from spikeid.data._spike_trains import SpikeTrains
from spikeid.data._time_tables import of_neo
from spikeid.data.clock import infer_resolution
from spikeid.data.intervals import (
    check_intervals,
    intersection,
    shifts_end_to_end,
    split_by_window,
    total_length,
    union,
)
from spikeid.data.time import as_seconds, as_time
from spikeid.data.unit_ids import as_unit_id, distinct
from spikeid.exceptions import DataWarning, SpikeIdError

_Recording = TypeVar("_Recording", bound=SpikeTrains)
# Annotations that carry what Neo has no field for.
_ID, _RESOLUTION, _INTERVALS = "unit_id", "spikeid_resolution_s", "spikeid_intervals_s"
_LABELS = ("name", "description", "file_origin")


@dataclass(frozen=True)
class NeoDetails:
    """What Neo objects hold beyond a recording's own fields, kept so that `to_neo` restores it."""

    block: dict[str, Any]
    segments: list[dict[str, Any]]
    trains: list[dict[UnitId, dict[str, Any]]]
    shifts: Floats

    def with_facts(self, facts: dict[UnitId, dict[str, Any]]) -> "NeoDetails":
        """With these added to the annotations of each unit's trains."""

        def annotated(kept: dict[str, Any], added: dict[str, Any]) -> dict[str, Any]:
            annotations = kept["fields"]["annotations"] | added
            return kept | {"fields": kept["fields"] | {"annotations": annotations}}

        trains = [
            {unit: annotated(kept, facts.get(unit, {})) for unit, kept in own.items()}
            for own in self.trains
        ]
        return replace(self, trains=trains)


def make_train(times: Floats, span: Any, unit: UnitId | None) -> neo.SpikeTrain:
    """Return a train, in seconds, that owns its times."""
    train = neo.SpikeTrain(np.array(times), units=pq.s, t_start=span[0], t_stop=span[1])
    if unit is not None:
        train.name = str(unit)
        train.annotations[_ID] = unit
    return train


def trains_by_window(parts: list[Floats], bounds: Floats, unit: UnitId | None) -> Array:
    """Return an object array with a train for each window."""
    trains = np.empty(len(parts), dtype=object)
    for index, times in enumerate(parts):
        trains[index] = make_train(times, bounds[index], unit)
    return trains


def whole_train(recording: SpikeTrains, unit: UnitId) -> neo.SpikeTrain:
    """Return one unit's train over all its intervals."""
    own, whole = recording.unit_intervals(unit), recording.intervals
    train = _unit_train(recording, unit, recording.spike_times(unit), own, whole[0, 0])
    train.annotations[_RESOLUTION] = recording.resolution
    return train


def observed_spans(train: neo.SpikeTrain) -> Floats:
    """When a train was observed: from its ``t_start`` to its ``t_stop``, less any gaps it states."""
    span = np.array([_span(train)])
    if _INTERVALS not in train.annotations:
        return span
    stated = check_intervals(np.reshape(train.annotations[_INTERVALS], (-1, 2)))
    return intersection(stated, span)


def train_ids(trains: list[neo.SpikeTrain]) -> list[UnitId] | None:
    """The first kind of label that tells all the trains apart, or None if they have only places."""
    names = [train.name or None for train in trains]
    kinds = [[train.annotations.get(key) for train in trains] for key in (_ID, "id")]
    for labels in (kinds[0], names, kinds[1]):
        if all(label is not None for label in labels):
            ids = [as_unit_id(label) for label in labels]
            if max(Counter(map(str, ids)).values()) == 1:
                return ids
    return None if None in names else distinct(map(as_unit_id, names))


def recording_to_neo(recording: SpikeTrains) -> neo.Block:
    """Return a block with one segment an interval."""
    details, intervals = recording._neo_details, recording.intervals
    block = _restore(neo.Block(), details.block if details else {})
    block.annotations[_RESOLUTION] = recording.resolution
    pieces = {
        unit: split_by_window(recording.spike_times(unit), intervals, intervals)
        for unit in recording
    }
    for index, span in enumerate(intervals):
        segment = _restore(neo.Segment(index=index), details.segments[index] if details else {})
        shift = details.shifts[index] if details else 0.0
        for unit in recording:
            times, own = pieces[unit][index], span[None]
            if details is None:
                if unit in recording._unit_intervals:
                    own = intersection(own, recording.unit_intervals(unit))
                segment.spiketrains.append(_unit_train(recording, unit, times, own, span[0]))
            elif unit in details.trains[index]:
                segment.spiketrains.append(
                    _restore_train(times - shift, unit, details.trains[index][unit])
                )
        # `from_neo` would pass over a segment without a train.
        if len(recording) and not len(segment.spiketrains):
            first, nothing = recording.unit_ids[0], np.empty((0, 2))
            segment.spiketrains.append(
                _unit_train(recording, first, np.empty(0), nothing, span[0] - shift)
            )
        if recording._unit_intervals:  # The trains together may span less than the segment.
            segment.annotations[_INTERVALS] = span - shift
        _add_marks(segment, recording, index, shift)
        block.segments.append(segment)
    return block


def recording_from_neo(kind: type[_Recording], source: Any) -> _Recording:
    """Return the recording that a block, a segment or a list of trains holds."""
    block, segments, groups = _unpack(source)
    order, bounds, shifts = _lay_out(segments, groups)
    segments, groups = [segments[index] for index in order], [groups[index] for index in order]

    pieces: dict[UnitId, list[Floats]] = {}
    spans: dict[UnitId, list[Floats]] = {}
    metadata: dict[UnitId, dict[str, Any]] = {}
    kept_trains, unshifted = [], []
    for trains, ids, shift in zip(groups, _identities(segments, groups), shifts, strict=True):
        kept = {}
        for unit, train in zip(ids, trains, strict=True):
            times = as_seconds(train, f"The times of unit {unit}")
            unshifted.append(np.sort(times))
            pieces.setdefault(unit, []).append(times + shift)
            spans.setdefault(unit, []).append(observed_spans(train) + shift)
            metadata.setdefault(unit, _own_annotations(train))
            kept[unit] = _keep_train(train, times)
        kept_trains.append(kept)

    joined = {unit: np.concatenate(parts) for unit, parts in pieces.items()}
    own = {unit: np.concatenate(parts) for unit, parts in spans.items()}
    # Loose trains have no segments to mark the gaps of their recording, so each states them.
    has_gaps = segments[0] is None and any(_INTERVALS in train.annotations for train in groups[0])
    resolution = (block.annotations if block else groups[0][0].annotations).get(_RESOLUTION)
    recording = kind(
        joined,
        intervals=union(np.concatenate([*own.values()]), touching=False) if has_gaps else bounds,
        resolution=infer_resolution(unshifted) if resolution is None else resolution,
        metadata=metadata,
        # A train that starts and stops at its only spike does not say when it was observed.
        unit_intervals={
            unit: own[unit] for unit in own if total_length(own[unit]) or not len(joined[unit])
        },
    )
    details = NeoDetails(_keep(block), list(map(_keep, segments)), kept_trains, shifts)
    return recording._replace(
        _events=_marks_of(segments, shifts, "events", 1),
        _epochs=_marks_of(segments, shifts, "epochs", 2),
        _neo_details=None if has_gaps else details,
    )


def _unit_train(
    recording: SpikeTrains, unit: UnitId, times: Floats, own: Floats, start: float
) -> neo.SpikeTrain:
    """A unit that was not observed at all gets a train of no length, at `start`."""
    ends = np.r_[own.ravel(), times[:1], times[-1:]]
    train = make_train(times, (ends.min(), ends.max()) if ends.size else (start, start), unit)
    train.annotations |= recording._facts(unit) | {_ID: unit}
    if len(own) > 1:
        train.annotations[_INTERVALS] = own.copy()
    return train


def _add_marks(segment: neo.Segment, recording: SpikeTrains, index: int, shift: float) -> None:
    """An event or an epoch goes to the segment that is nearest to its start."""
    intervals = recording.intervals
    starts = np.r_[-np.inf, (intervals[:-1, 1] + intervals[1:, 0]) / 2, np.inf]
    for marks in (recording._events, recording._epochs):
        own = slice(*np.searchsorted(marks.times[:, 0], starts[index : index + 2]))
        times, labels = marks.times[own] - shift, marks.labels[own].astype(str)
        if len(times) and marks is recording._events:
            segment.events.append(neo.Event(times[:, 0] * pq.s, labels, name="events"))
        elif len(times):
            durations = np.diff(times)[:, 0] * pq.s
            segment.epochs.append(neo.Epoch(times[:, 0] * pq.s, durations, labels, name="epochs"))


def _marks_of(segments: list[Any], shifts: Floats, kind: str, width: int) -> LabelledTimes:
    parts = [
        of_neo(list(getattr(segment, kind, ())), width, shift)
        for segment, shift in zip(segments, shifts, strict=True)
    ]
    times, labels = [part.times for part in parts], [part.labels for part in parts]
    return LabelledTimes.of(np.concatenate(times), np.concatenate(labels), width)


def _identities(segments: list[Any], trains: list[list[neo.SpikeTrain]]) -> list[list[UnitId]]:
    """The ids of each segment's trains. Where a block's groups join them otherwise, the groups count."""
    ids = [_ids_or_places(own) for own in trains]
    places = {
        id(train): (at, row) for at, own in enumerate(trains) for row, train in enumerate(own)
    }
    blocks = {id(block): block for s in segments if (block := getattr(s, "block", None))}
    neurons = []
    taken: set[tuple[int, int]] = set()
    for group in (g for block in blocks.values() for top in block.groups for g in top.walk()):
        members = [places[id(train)] for train in group.spiketrains if id(train) in places]
        # A group with two trains in one segment is an electrode's or an area's.
        if members and len(dict(members)) == len(members) and taken.isdisjoint(members):
            neurons.append((group.name, members))
            taken.update(members)
    joined = [{ids[at][row] for at, row in members} for _, members in neurons]
    if any(len(own) > 1 for own in joined) or len(set().union(*joined)) < len(joined):
        loose = sorted({ids[at][row] for at, row in set(places.values()) - taken}, key=str)
        names = [name or f"group{index}" for index, (name, _) in enumerate(neurons)]
        for name, (_, members) in zip(distinct(loose + names)[len(loose) :], neurons, strict=True):
            for at, row in members:
                ids[at][row] = name
    elif not neurons and len(set(map(len, trains))) > 1 and None in map(train_ids, trains):
        warnings.warn(
            "The segments hold different numbers of trains, which have no names and no groups, so "
            "they were matched by their order. Give each neuron's trains one name.",
            DataWarning,
            stacklevel=4,
        )
    return ids


def _ids_or_places(trains: list[neo.SpikeTrain]) -> list[UnitId]:
    labels = (as_unit_id(train.name) if train.name else at for at, train in enumerate(trains))
    return train_ids(trains) or distinct(labels)


def _span(train: neo.SpikeTrain) -> tuple[float, float]:
    """The stated limits, widened where rounding has put a spike just outside them."""
    times = as_seconds(train, "Spike times")
    start, stop = as_time(train.t_start, "t_start"), as_time(train.t_stop, "t_stop")
    return float(times.min(initial=start)), float(times.max(initial=stop))


def _unpack(source: Any) -> tuple[Any, list[Any], list[list[neo.SpikeTrain]]]:
    """Return the block if there is one, the segments, and each segment's trains."""
    single = isinstance(source, neo.Block | neo.Segment | neo.SpikeTrain)
    items = [source] if single or not hasattr(source, "__iter__") else list(source)
    block = items[0] if items and isinstance(items[0], neo.Block) else None
    if all(isinstance(item, neo.Block) for item in items):
        items = [segment for item in items for segment in item.segments]
    if all(isinstance(item, neo.Segment) for item in items):
        segments = [segment for segment in items if len(segment.spiketrains)]
        groups = [list(segment.spiketrains) for segment in segments]
    else:
        segments, groups = [None], [items]
    if not groups:
        raise SpikeIdError("These Neo objects hold no spike train. Sort the spikes first.")
    groups = [[_loaded(train) for train in trains] for trains in groups]
    return block, segments, groups


def _loaded(train: Any) -> neo.SpikeTrain:
    if isinstance(train, neo.io.proxyobjects.SpikeTrainProxy):
        return train.load()
    if not isinstance(train, neo.SpikeTrain):
        raise SpikeIdError(
            "from_neo takes a neo.Block, a neo.Segment or a list of neo.SpikeTrain, but got "
            f"{type(train).__name__}. For plain arrays use Recording.from_arrays."
        )
    return train


def _lay_out(
    segments: list[Any], groups: list[list[neo.SpikeTrain]]
) -> tuple[list[int], Floats, Floats]:
    """Return the segments' order in time, their bounds on one clock, and the shifts to that."""
    spans = [
        np.r_[
            np.ravel([*map(_span, trains)]), getattr(segment, "annotations", {}).get(_INTERVALS, [])
        ]
        for segment, trains in zip(segments, groups, strict=True)
    ]
    bounds = np.array([[span.min(), span.max()] for span in spans])
    order = np.argsort(bounds[:, 0], kind="stable")
    if np.all(bounds[order[1:], 0] >= bounds[order[:-1], 1]):
        return order.tolist(), bounds[order], np.zeros(len(groups))
    shifts = shifts_end_to_end(bounds)
    return list(range(len(groups))), bounds + shifts[:, None], shifts


def _own_annotations(item: Any) -> dict[str, Any]:
    ours = (_ID, _RESOLUTION, _INTERVALS)
    return {key: value for key, value in item.annotations.items() if key not in ours}


def _keep(item: Any) -> dict[str, Any]:
    if item is None:
        return {}
    fields = [*_LABELS, "annotations", "file_datetime", "rec_datetime", "index"]
    return deepcopy({field: getattr(item, field) for field in fields if hasattr(item, field)})


def _restore(item: Any, kept: dict[str, Any]) -> Any:
    for field, value in deepcopy(kept).items():
        setattr(item, field, value)
    return item


def _keep_train(train: neo.SpikeTrain, times: Floats) -> dict[str, Any]:
    surviving = np.unique(times, return_index=True)[1]
    return {
        "span": _span(train),
        "fields": _keep(train)
        | {
            "sampling_rate": deepcopy(train.sampling_rate),
            "left_sweep": deepcopy(train.left_sweep),
            "waveforms": None if train.waveforms is None else train.waveforms[surviving],
        },
        "each_spike": {key: values[surviving] for key, values in train.array_annotations.items()},
    }


def _restore_train(times: Floats, unit: UnitId, kept: dict[str, Any]) -> neo.SpikeTrain:
    # Undoing a trial's shift can round a spike past its edge.
    train = _restore(make_train(times.clip(*kept["span"]), kept["span"], None), kept["fields"])
    train.annotations[_ID] = unit
    # A spike on the edge that two segments share comes back in the later one.
    if any(len(values) != len(times) for values in kept["each_spike"].values()) or (
        train.waveforms is not None and len(train.waveforms) != len(times)
    ):
        train.waveforms = None
    else:
        train.array_annotate(**deepcopy(kept["each_spike"]))
    return train
