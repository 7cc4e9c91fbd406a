"""Whether numbers behave like spike times, like labels, or like something else."""

from collections.abc import Sequence

import numpy as np

from spikeid._runtime.typing import Array
from spikeid.data.intervals import any_overlap
from spikeid.io.formats._padding import rises, unpadded

# Fewer numbers than this show nothing about how they were made.
FEWEST_TO_JUDGE = 10
_MOST_JUDGED = 20_000
# The median of |b - a| / (b + a) over successive intervals is 0.5 for a Poisson train, and 0.12 for
# a very regular neuron. It is near 0 for a clock, bin edges or a smooth ramp.
_LEAST_IRREGULARITY = 0.04
# The share of a task's steps that are followed by the step that most often follows them. For k
# neurons it is about 1 / k.
_PREDICTABILITY_OF_TASKS = 0.55
_FEWEST_STEPS_OF_TASKS = 5
# Ids rise by steps of 1, less a few that were dropped. Spikes are not on adjacent ticks.
_LONGEST_STEP_OF_IDS = 3
# The quartiles of shuffled times span half their range, and those of Gaussian noise under a third.
_LEAST_SPREAD = 0.36
# A trial rarely has more spikes than this, and a unit's whole train rarely fewer.
SHORT_TRAIN = 50
# Trials of one neuron have about one count. Different neurons differ several times over.
_MOST_VARIATION_OF_TRIALS = 0.5
_RASTER_BINS = 100
# Spikes that are further apart than this may be cause and effect.
_SHORTEST_DELAY_S = 5e-4


def could_be_train(values: Array) -> bool:
    """Times in order, however regular."""
    if values.itemsize == 1 or not (are_distinct(values) and rises(values)):
        return False
    steps = np.diff(values[:_MOST_JUDGED].astype(float))
    are_ids = (
        len(steps) > 1 and not is_fractional(values) and np.median(steps) <= _LONGEST_STEP_OF_IDS
    )
    return not are_ids


def is_train_and_no_labels(values: Array) -> bool:
    """Of two columns that were asked for, the second may be the first's units or a further unit."""
    own = unpadded(values) if values.dtype.kind in "iuf" else values[:0]
    return len(own) > 1 and bool(np.all(own[1:] > own[:-1])) and could_be_train(own)


def are_distinct(values: Array) -> bool:
    return len(np.unique(head := values[:_MOST_JUDGED])) >= len(head) / 2


def is_even(values: Array) -> bool:
    """The times of frames or samples, give or take a dropped one; or a smooth ramp."""
    if len(values) <= FEWEST_TO_JUDGE:
        return False
    steps = np.diff(values[:_MOST_JUDGED].astype(float))
    if (typical := np.median(steps)) <= 0:
        return False
    # Rounding can make the steps of a clock alternate between two values.
    is_narrow = np.ptp(np.quantile(steps, [0.1, 0.9])) <= typical / 3
    is_rounded = is_narrow and len(np.unique(steps.round(9))) < len(steps) / 10
    sizes = np.abs(steps) + np.finfo(float).tiny
    return bool(
        is_rounded
        or np.median(np.abs(np.diff(sizes)) / (sizes[1:] + sizes[:-1])) < _LEAST_IRREGULARITY
    )


def are_one_clock(trains: Sequence[Array]) -> bool:
    """Whether all are the same even times, as where each channel of a signal has its rows."""
    heads = {own[:FEWEST_TO_JUDGE].tobytes() for own in trains}
    return len(heads) == 1 and all(map(is_even, trains))


def is_signal(values: Array) -> bool:
    """Bytes, numbers that repeat, and numbers out of order that follow on or scatter about zero."""
    head = values[:_MOST_JUDGED].astype(float)
    if values.itemsize == 1 or not are_distinct(values):
        return True
    if len(head) < FEWEST_TO_JUDGE or rises(head) or np.all(head[1:] <= head[:-1]):
        return False
    steps = np.diff(head)
    falls = steps[steps < 0]
    # Trials that each start again rise nearly always, and then fall far.
    if len(falls) < len(steps) / 4 and np.median(falls) < -3 * np.median(np.abs(steps)):
        return False
    return bool(
        steps.std() < head.std() or (np.mean(head < 0) > 0.2 and not _fill_their_range(head))
    )


def is_shuffled_train(values: Array) -> bool:
    """Times in no order."""
    return not is_signal(values) and (
        len(values) < 2 * FEWEST_TO_JUDGE or _fill_their_range(values)
    )


def _fill_their_range(values: Array) -> bool:
    low, first, third, high = np.quantile(values[:_MOST_JUDGED].astype(float), [0, 0.25, 0.75, 1])
    return bool(third - first > _LEAST_SPREAD * (high - low))


def is_fractional(values: Array) -> bool:
    return values.dtype.kind == "f" and bool(np.any(values[np.isfinite(values)] % 1))


def are_whole_or_text(values: Array) -> bool:
    return values.dtype.kind == "U" or (
        bool(np.isfinite(values).all()) and not is_fractional(values)
    )


def are_labels(values: Array) -> bool:
    """Names or whole numbers, which repeat."""
    return are_whole_or_text(values) and 0 < len(np.unique(values)) <= len(values) / 3


def are_spans(columns: Sequence[Array]) -> bool:
    """Starts beside stops, or the steps of each trial, never overtake each other."""
    if len(columns) < 2 or len(set(map(len, columns))) > 1 or len(columns[0]) < FEWEST_TO_JUDGE:
        return False
    return bool(np.all(np.diff(np.column_stack(columns).ravel().astype(float)) >= 0))


def is_raster(array: Array) -> bool:
    """Bins that are 1 where there is a spike, and mostly 0."""
    if array.dtype.kind not in "biuf" or max(array.shape, default=0) < _RASTER_BINS:
        return False
    n_set = np.count_nonzero(array)
    return bool(0 < n_set < array.size / 2 and np.count_nonzero(array == 1) == n_set)


def are_task_codes(trains: Sequence[Array]) -> bool:
    """A task's steps come in much the same order on each trial, and neurons fire in any."""
    long = [train for train in trains if len(train) > FEWEST_TO_JUDGE]
    if len(long) < _FEWEST_STEPS_OF_TASKS:
        return False
    codes = np.repeat(np.arange(len(long)), [len(train) for train in long])
    codes = codes[np.argsort(np.concatenate(long), kind="stable")][:_MOST_JUDGED]
    steps, counts = np.unique(codes[:-1] * len(long) + codes[1:], return_counts=True)
    likeliest = np.zeros(len(long))
    np.maximum.at(likeliest, steps // len(long), counts * (steps // len(long) != steps % len(long)))
    is_shared = np.bincount(codes).max() < len(codes) / 3
    return bool(is_shared and likeliest.sum() / len(codes) > _PREDICTABILITY_OF_TASKS)


def are_alike(trains: Sequence[Array]) -> bool:
    """Whether their counts differ as little as those of one neuron's trials."""
    counts = np.array([len(train) for train in trains])
    return bool(
        counts.var() <= 2 * counts.mean() + (_MOST_VARIATION_OF_TRIALS * counts.mean()) ** 2
    )


def follow_each_other(trains: Sequence[Array]) -> bool:
    """Whether each has a stretch of time to itself, as trials on one clock do."""
    spans = [(own.min(), own.max()) for own in trains if len(own) > 1]
    return len(spans) > 1 and not any_overlap(spans)


def share_spikes(first: Array, second: Array, ticks_per_second: float) -> bool:
    """Whether they are mostly the same spikes, as two detections on one channel are."""
    fewer, more = sorted((first.astype(float), second.astype(float)), key=len)
    if len(fewer) < FEWEST_TO_JUDGE:
        return False
    more = np.sort(more)
    after = np.searchsorted(more, fewer).clip(1, len(more) - 1)
    nearest = np.minimum(np.abs(fewer - more[after - 1]), np.abs(fewer - more[after]))
    # By chance, one spike in a hundred is this near to one of the other's.
    reach = np.fmin(0.005 * np.median(np.diff(more)), _SHORTEST_DELAY_S * ticks_per_second)
    return bool(np.mean(nearest <= reach) > 0.6)


def is_rescaled(first: Array, second: Array) -> bool:
    """Whether they are the same times in two units or on two clocks."""
    if len(first) != len(second) or len(first) < 3 or not (np.ptp(first) and np.ptp(second)):
        return False
    shares = [
        (own - own.min()) / np.ptp(own) for own in (first.astype(float), second.astype(float))
    ]
    return bool(np.abs(shares[0] - shares[1]).max() < 1e-4)
