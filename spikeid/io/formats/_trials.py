"""Trials, which are put on one clock and never taken for units."""

from collections.abc import Sequence

import numpy as np

from spikeid._runtime.typing import Array, Ints
from spikeid.data.intervals import any_overlap
from spikeid.data.unit_ids import group_by_code
from spikeid.io._stored import TRIAL, StoredSpikes

# Trials whose first spike comes within this share of their length started at zero.
_NEAR_ZERO = 0.05
# Two trials with their own zeros give a half.
_MOST_MINGLING_ON_ONE_CLOCK = 0.1
# Phases with their own zeros mingle nearly as independent trains do. Conditions on one clock may
# alternate almost that quickly, and drugs cannot.
_LEAST_SHARE_OF_CHANCE, _LEAST_SHARE_FOR_DRUGS = 0.6, 0.05
# Cultures that fire only in bursts mingle little, but go from one dose to another across a silence.
_LONGEST_GAP_AT_A_SWITCH = 10


def lay_out_trials(
    stored: StoredSpikes,
    times: Array,
    trials: Ints,
    labels: Sequence[str],
    window: tuple[float, float] | None = None,
) -> Array:
    """Return the times on one clock. Trials that each have their own zero go end to end, as intervals.

    `trials` is each spike's index into `labels`. The `window` is by default that of all the spikes.
    """
    if not len(times) or len(labels) < 2:
        return times
    each = group_by_code(times, trials, list(range(len(labels))))
    spans = {at: (own.min(), own.max()) for at, own in each.items() if len(own)}
    if window is None and not any_overlap(list(spans.values())):
        stored.add_epochs(np.array(list(spans.values())), [labels[int(at)] for at in spans])
        return times
    # On one clock a number may recur, as 0 does between trials, but spikes of several never mingle.
    if window is None and _mingling(times, trials) < _MOST_MINGLING_ON_ONE_CLOCK:
        return times
    first, last = window or (times.min().item(), times.max().item())
    if 0 < first < _NEAR_ZERO * last:
        first = 0
    period = int(np.ceil(2 * (last - first))) or 1
    shifts = period * np.arange(len(labels))
    stored.intervals = np.array([first, last]) + shifts[:, None]
    mark_trials(stored, shifts + (0 if first <= 0 else first), labels)
    stored.notes.append(
        f"The {len(labels)} trials overlap in time, so they are laid end to end as intervals, each "
        f"{period} later than the one before in the file's unit of time."
    )
    return times + shifts[trials]


def have_own_clocks(times: Array, phases: Ints, are_drugs: bool) -> bool:
    """Whether doses or conditions were each recorded anew, by the time in which two of them have spikes."""
    order = _order_in_time(times)
    times, phases = times[order], phases[order]
    firsts = np.sort(np.unique(phases, return_index=True)[1])
    lasts = np.sort(len(phases) - np.unique(phases[::-1], return_index=True)[1])
    shared = slice(firsts[1], lasts[-2]) if len(firsts) > 1 else slice(0)
    gaps, is_switch = np.diff(times[shared]), np.diff(phases[shared]) != 0
    if not is_switch.any():
        return False
    chance = 1 - np.sum((np.bincount(phases[shared]) / len(phases[shared])) ** 2)
    if not are_drugs:
        return bool(is_switch.mean() > _LEAST_SHARE_OF_CHANCE * chance)
    cross_silences = np.median(gaps[is_switch]) > _LONGEST_GAP_AT_A_SWITCH * np.median(gaps)
    return bool(cross_silences or is_switch.mean() > _LEAST_SHARE_FOR_DRUGS * chance)


def mark_phases(stored: StoredSpikes, times: Array, phases: Ints, labels: Sequence[str]) -> None:
    """On one clock, each stretch of spikes under one label is an epoch, from its first to its last."""
    order = _order_in_time(times)
    starts = np.flatnonzero(np.diff(phases[order], prepend=-1))
    if 1 < len(starts) <= _MOST_MINGLING_ON_ONE_CLOCK * len(order):
        firsts, lasts = order[starts], order[np.r_[starts[1:], len(order)] - 1]
        stored.add_epochs(np.c_[times[firsts], times[lasts]], [labels[at] for at in phases[firsts]])


def _order_in_time(times: Array) -> Ints:
    """Without the rows that have no time."""
    return np.argsort(times, kind="stable")[: np.count_nonzero(np.isfinite(times))]


def _mingling(times: Array, trials: Ints) -> float:
    """The share of spikes that follow one of another trial."""
    return float(np.mean(np.diff(trials[np.argsort(times, kind="stable")]) != 0))


def mark_trials(stored: StoredSpikes, zeros: Array, labels: Sequence[str] | None = None) -> None:
    """Make each interval an epoch, and its zero an event, since that is what its spikes are locked to."""
    labels = labels or [TRIAL] * len(zeros)
    stored.add_epochs(np.asarray(stored.intervals), labels)
    stored.events += [[zero, label] for zero, label in zip(zeros.tolist(), labels, strict=True)]
