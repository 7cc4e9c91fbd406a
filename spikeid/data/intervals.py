"""Sets of time intervals, as sorted arrays of shape (n, 2) that include both ends."""

from typing import Any

import numpy as np

from spikeid._runtime.indexing import expand_runs
from spikeid._runtime.typing import Bools, Floats, Ints
from spikeid.data.time import as_seconds
from spikeid.exceptions import SpikeIdError

# Longer than any synaptic kernel, so trials laid end to end stay apart even in a plain table.
_GAP_BETWEEN_TRIALS = 1.0
# Past this the window was given in the wrong unit, and making them would only exhaust memory.
_MOST_WINDOWS = 5_000_000
# Stands for an open end, where intervals must be finite.
FOREVER_S = 1e15


def check_intervals(intervals: Any) -> Floats:
    """Return `intervals` sorted, in seconds. They may touch, but not overlap."""
    bounds = np.array(as_seconds(intervals, "intervals"), ndmin=2)
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not len(bounds):
        raise SpikeIdError(
            f"intervals must be one or more (start, stop) pairs, not of shape {bounds.shape}."
        )
    if not np.isfinite(bounds).all() or np.any(bounds[:, 1] < bounds[:, 0]):
        raise SpikeIdError("Each interval must be finite, and must start before it stops.")
    bounds = bounds[np.lexsort((bounds[:, 1], bounds[:, 0]))]
    overlaps = np.flatnonzero(bounds[1:, 0] < bounds[:-1, 1])
    if overlaps.size:
        first, second = bounds[overlaps[0] : overlaps[0] + 2].tolist()
        raise SpikeIdError(f"The intervals {first} and {second} overlap. Merge them into one.")
    return bounds


def interval_of(times: Floats, intervals: Floats) -> Ints:
    """Index of the interval holding each time, or -1. A shared edge goes to the later one."""
    if not len(intervals):
        return np.full(np.shape(times), -1)
    index = np.searchsorted(intervals[:, 0], times, side="right") - 1
    return np.where(times <= intervals[index, 1], index, -1)


def inside(times: Floats, intervals: Floats) -> Bools:
    """Whether each time lies in some interval."""
    if len(intervals) == 1:
        return (times >= intervals[0, 0]) & (times <= intervals[0, 1])
    return interval_of(times, intervals) >= 0


def total_length(intervals: Floats) -> float:
    return float(np.diff(intervals).sum())


def union(intervals: Floats, touching: bool = True) -> Floats:
    """Sort the intervals, and merge those that overlap; with `touching`, those that touch too."""
    if not len(intervals):
        return intervals
    ordered = intervals[np.argsort(intervals[:, 0])]
    reach = np.maximum.accumulate(ordered[:, 1])
    is_apart = ordered[1:, 0] > reach[:-1] if touching else ordered[1:, 0] >= reach[:-1]
    opens = np.r_[True, is_apart]
    return np.column_stack([ordered[opens, 0], reach[np.r_[opens[1:], True]]])


def overlaps(spans: Floats, intervals: Floats) -> tuple[Ints, Floats]:
    """The parts of some length that any `spans` have in `intervals`, each with its span's index."""
    first = np.searchsorted(intervals[:, 1], spans[:, 0], side="right")
    counts = (np.searchsorted(intervals[:, 0], spans[:, 1]) - first).clip(min=0)
    span, interval = expand_runs(first, counts)
    parts = np.clip(spans[span], intervals[interval, :1], intervals[interval, 1:])
    has_length = parts[:, 1] > parts[:, 0]
    return span[has_length], parts[has_length]


def any_overlap(spans: Any) -> bool:
    """Whether any two of these (start, stop), in any order, share more than an instant."""
    spans = np.reshape(spans, (-1, 2))
    ordered = spans[np.lexsort(spans.T[::-1])]
    return bool(np.any(ordered[1:, 0] < ordered[:-1, 1]))


def intersection(first: Floats, second: Floats) -> Floats:
    """The stretches of some length that lie in both sets."""
    return overlaps(first, second)[1]


def complement(intervals: Floats) -> Floats:
    """All the time before, between and after the intervals."""
    return np.r_[-np.inf, intervals.ravel(), np.inf].reshape(-1, 2)


def cut_into_windows(intervals: Floats, length: float | None) -> Floats:
    """Windows of this length, of which the last of an interval may be shorter."""
    if length is None:
        return intervals.copy()
    if total_length(intervals) / length > _MOST_WINDOWS:
        raise SpikeIdError(
            f"A window of {length:g} s cuts {total_length(intervals):g} s into too many pieces. "
            "Use a longer one; a window is a sample for cross-validation, not a time bin."
        )
    pieces = []
    for start, stop in intervals:
        # Rounding must not leave a last window of no length.
        n_windows = max(int(np.ceil((stop - start) / length - 1e-9)), 1)
        edges = np.r_[start + length * np.arange(n_windows), stop]
        pieces.append(np.column_stack([edges[:-1], edges[1:]]))
    return np.concatenate(pieces)


def split_by_window(train: Floats, windows: Floats, observed: Floats) -> list[Floats]:
    """A sorted train's spikes in each window, which holds its stop only where `observed` ends."""
    starts, stops = windows.T
    is_closed = np.isin(stops, observed[:, 1]) & (
        interval_of(stops, observed) == interval_of(starts, observed)
    )
    limits = np.column_stack([starts, np.where(is_closed, np.nextafter(stops, np.inf), stops)])
    return [train[first:last] for first, last in np.searchsorted(train, limits)]


def shifts_end_to_end(bounds: Floats) -> Floats:
    """The shifts that put each trial after the one before: whole seconds, to keep the grid."""
    return np.r_[0.0, np.cumsum(np.ceil(bounds[:-1, 1] - bounds[1:, 0] + _GAP_BETWEEN_TRIALS))]
