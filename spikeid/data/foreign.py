"""Recordings from the objects of SpikeInterface and pynapple, neither of which is imported."""

from typing import Any, TypeVar

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data._spike_trains import SpikeTrains
from spikeid.data.intervals import shifts_end_to_end
from spikeid.data.unit_columns import Facts, facts_of_file
from spikeid.exceptions import SpikeIdError

_Recording = TypeVar("_Recording", bound=SpikeTrains)
# What a SpikeInterface analyzer computes for each unit.
ANALYZER_EXTENSIONS = ("unit_locations", "quality_metrics", "template_metrics")
# A clock that jumps by more than this many seconds has paused. Dropped samples jump by less.
_SHORTEST_PAUSE = 0.01


def from_spikeinterface(kind: type[_Recording], source: Any) -> _Recording:
    sorting = getattr(source, "sorting", source)  # An analyzer holds one.
    if not hasattr(sorting, "get_unit_spike_train"):
        raise SpikeIdError(f"Expected a SpikeInterface sorting, not a {type(sorting).__name__}.")
    units = list(sorting.get_unit_ids())
    segments = [_segment(source, sorting, units, at) for at in range(sorting.get_num_segments())]
    bounds = np.array([(spans[0, 0], spans[-1, 1]) for _, spans in segments])
    # Segments without a start of their own all count from 0.
    is_one_clock = np.all(bounds[1:, 0] >= bounds[:-1, 1])
    shifts = np.zeros(len(bounds)) if is_one_clock else shifts_end_to_end(bounds)
    shifted = [
        ([train + shift for train in trains], spans + shift)
        for (trains, spans), shift in zip(segments, shifts, strict=True)
    ]
    columns = {key: sorting.get_property(key) for key in sorting.get_property_keys()}
    return kind(
        {unit: np.concatenate([own[at] for own, _ in shifted]) for at, unit in enumerate(units)},
        intervals=np.concatenate([spans for _, spans in shifted]),
        resolution=1 / sorting.get_sampling_frequency(),
        metadata=_facts(units, columns, _analyzer_columns(source)),
    )


def _segment(
    source: Any, sorting: Any, units: list[Any], index: int
) -> tuple[list[Floats], Floats]:
    """One segment's trains on the recording's own clock, and the stretches between its pauses."""
    rate_hz = sorting.get_sampling_frequency()
    has_recording = hasattr(source, "has_recording") and source.has_recording()
    clock = getattr(source, "recording", sorting) if has_recording else sorting

    def seconds(samples: Any) -> Floats:
        samples = np.asarray(samples, dtype=np.int64)
        if not hasattr(clock, "sample_index_to_time"):
            return samples / rate_hz
        return np.asarray(clock.sample_index_to_time(samples, segment_index=index), dtype=float)

    trains = [seconds(sorting.get_unit_spike_train(unit, segment_index=index)) for unit in units]
    pooled = np.concatenate([[], *trains])
    if not has_recording:
        return trains, np.array([(pooled.min(), pooled.max()) if pooled.size else (0.0, 0.0)])
    last = clock.get_num_samples(segment_index=index) - 1
    # A second at a time, since the times of all samples would fill the memory.
    steps = np.r_[np.arange(0, last, int(rate_hz)), last]
    edges = [0]
    for at in np.flatnonzero(np.diff(seconds(steps)) - np.diff(steps) / rate_hz > _SHORTEST_PAUSE):
        samples = np.arange(steps[at], steps[at + 1] + 1)
        before = samples[:-1][np.diff(seconds(samples)) > _SHORTEST_PAUSE + 1 / rate_hz]
        edges += np.column_stack([before, before + 1]).ravel().tolist()
    times = seconds([*edges, last])
    times[[0, -1]] = pooled.min(initial=times[0]), pooled.max(initial=times[-1])
    return trains, times.reshape(-1, 2)


def _analyzer_columns(source: Any) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name in ANALYZER_EXTENSIONS if hasattr(source, "has_extension") else ():
        if source.has_extension(name):
            data = source.get_extension(name).get_data()
            columns |= dict(data.items()) if hasattr(data, "items") else {name: data}
    return columns


def from_pynapple(kind: type[_Recording], group: Any) -> _Recording:
    if not (hasattr(group, "time_support") and hasattr(group, "keys")):
        raise SpikeIdError(f"Expected a pynapple TsGroup, not a {type(group).__name__}.")
    units = list(group.keys())
    columns = {key: group.get_info(key) for key in group.metadata_columns if key != "rate"}
    return kind(
        {unit: np.asarray(group[unit].t) for unit in units},
        intervals=np.column_stack([group.time_support.start, group.time_support.end]),
        metadata=_facts(units, columns, {}),
    )


def _facts(units: list[Any], given: dict[str, Any], computed: dict[str, Any]) -> dict[Any, Facts]:
    """What was set on the object stays as it is, waveforms and all, beside the standard columns."""
    values = {key: np.asarray(column).tolist() for key, column in given.items()}
    facts = facts_of_file(units, computed | values)[0]
    kept = {key: column for key, column in values.items() if key != "label"}
    return {
        unit: facts[unit] | {key: column[row] for key, column in kept.items()}
        for row, unit in enumerate(units)
    }
