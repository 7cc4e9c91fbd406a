"""The correlogram that the events alone would give: the shift predictor, over all pairs of trials.

For M trials of one label, with C the correlogram within trials and C_all that of the two trains
pooled on trial time, it is (C_all - C) / (M - 1).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats, Ints
from spikeid.connectivity._count import Counted
from spikeid.data import Recording

# A label with fewer trials predicts little but noise, so such labels are pooled.
_FEWEST_TRIALS = 8
# A trial starts this long before its event, or this share of the time since the last, if that is
# less. An event's mark may follow its cause, as a lick's does.
_LEAD = 0.1
_LEAD_SHARE = 0.25
# A trial lasts until the next, or for this long. No response keeps its milliseconds for longer.
_LONGEST_TRIAL = 10.0
# Trial time is binned this many times as finely as the lags, which blurs a peak by under 0.1 ms.
_STEPS_IN_BIN = 3


@dataclass(frozen=True)
class _Trials:
    """The trials of one label."""

    onsets: Floats
    starts: Floats
    stops: Floats


def stimulus_correlograms(counted: Counted, pairs: Ints) -> Floats | None:
    """The counts that these pairs owe to the events, or None if no event repeats often enough."""
    recording, bins = counted.spread, counted.correlograms.bins
    if not (by_label := _trials(recording)):
        return None
    trains = [recording.spike_times(unit) for unit in recording]
    step = bins.width / _STEPS_IN_BIN
    if recording.resolution:
        step = np.ceil(step / recording.resolution - 1e-6) * recording.resolution
        step = step if np.isclose(bins.width / step, round(bins.width / step)) else bins.width
    firsts = np.ceil((bins.centres - bins.width / 2) / step - 1e-6).astype(np.int64)
    lags = firsts, firsts + round(bins.width / step)
    predicted = np.zeros((len(pairs), len(firsts)))
    for trials in by_label:
        for target in np.unique(counted.post[pairs]):
            pooled = _pooled(trains[target], trials.onsets, step, _span(trials, step, firsts))
            for row in np.flatnonzero(counted.post[pairs] == target):
                source = trains[counted.pre[pairs[row]]]
                predicted[row] += _across_trials(
                    source, trains[target], pooled, *vars(trials).values(), step,
                    _span(trials, step, firsts)[0], *lags,
                )  # fmt: skip
    return predicted


def _trials(recording: Recording) -> list[_Trials]:
    events = recording.events.sort_values("time_s").drop_duplicates("time_s")
    onsets, labels = events["time_s"].to_numpy(), pd.factorize(events["label"])[0] + 1
    labels[np.bincount(labels)[labels] < _FEWEST_TRIALS] = 0
    starts = onsets - np.minimum(_LEAD, _LEAD_SHARE * np.diff(onsets, prepend=-np.inf))
    stops = np.minimum(np.r_[starts[1:], np.inf][: len(onsets)], onsets + _LONGEST_TRIAL)
    chosen = (labels == label for label in np.unique(labels))
    return [
        _Trials(onsets[own], starts[own], stops[own])
        for own in chosen
        if own.sum() >= _FEWEST_TRIALS
    ]


def _span(trials: _Trials, step: float, firsts: Ints) -> tuple[int, int]:
    """The steps of trial time in which a target's spike can meet a source's."""
    reach = 2 * _STEPS_IN_BIN + int(np.abs(firsts).max())
    return int(-_LEAD / step) - reach, int((trials.stops - trials.onsets).max() / step) + reach


@compiled
def _step_of(since: float, step: float) -> int:
    """Off centre, so that rounding does not part the ticks that lie on an edge."""
    return int(np.floor(since / step + 0.0137))


@compiled
def _pooled(train: Floats, onsets: Floats, step: float, span: tuple[int, int]) -> Ints:
    """The spikes of all trials before each step of trial time."""
    counts = np.zeros(span[1] - span[0] + 2, np.int64)
    for onset in onsets:
        for time in train[np.searchsorted(train, onset + span[0] * step) :]:
            at = _step_of(time - onset, step)
            if at > span[1]:
                break
            counts[max(at - span[0], 0) + 1] += 1
    return np.cumsum(counts)


@compiled
def _across_trials(
    source: Floats,
    target: Floats,
    pooled: Ints,
    onsets: Floats,
    starts: Floats,
    stops: Floats,
    step: float,
    origin: int,
    firsts: Ints,
    ends: Ints,
) -> Floats:
    counts = np.zeros(len(firsts))
    for trial, onset in enumerate(onsets):
        own = source[np.searchsorted(source, starts[trial]) : np.searchsorted(source, stops[trial])]
        for time in own:
            at = _step_of(time - onset, step)
            for lag in range(len(counts)):
                counts[lag] += pooled[at - origin + ends[lag]] - pooled[at - origin + firsts[lag]]
            for other in target[np.searchsorted(target, time + (firsts[0] - 1) * step) :]:
                apart = _step_of(other - onset, step) - at
                if apart >= ends[-1]:
                    break
                lag = np.searchsorted(ends, apart, side="right")
                counts[lag] -= apart >= firsts[lag]
    return counts / (len(onsets) - 1)
