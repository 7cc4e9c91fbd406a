"""Take the synapses out of a recording, and leave in what its units share."""

import numpy as np
from scipy.special import pdtrc

from spikeid._runtime.parameters import as_generator
from spikeid._runtime.typing import Bools, Floats, Seed, Time
from spikeid.data import Recording
from spikeid.data.intervals import inside, interval_of
from spikeid.data.parts import pooled_times, with_trains
from spikeid.data.time import as_duration
from spikeid.data.trials import FEWEST_TRIALS, trials_by_label
from spikeid.exceptions import SpikeIdError
from spikeid.synthetic._planting import _on_clock

# A spike lies in a population event if the other units fire too often in one of these windows
# around it, for their rate in the last. Chance does so with this probability.
_EVENT_WINDOWS = (0.005, 0.015, 0.045)
_SURROUND = 0.5
_BY_CHANCE = 0.01
# One more spike may be a synapse's, and is not counted.
_SPARE_SPIKES = 1
# Shuffled trials have one length, which this share of them are too short for.
_TOO_SHORT = 0.1


def jitter_outside_events(
    recording: Recording, window: Time = 0.02, *, random_state: Seed = None
) -> Recording:
    """Move each spike within a short window, unless it lies in a population event.

    Drive that is slower than the window stays, and so do the moments when many units fire at once,
    with all their order. A synapse is smeared out, but for the few of its spikes that lie in those.

    Parameters
    ----------
    recording : Recording
        The spikes to move.
    window : float or quantity
        Time is cut into windows of this length in seconds, and a spike stays within its own.
    random_state : int, Generator or RandomState, optional
        Seeds the new times.

    Returns
    -------
    Recording
        A surrogate recording, with the same units, intervals, events and clock.

    References
    ----------
    Amarasingham, Harrison, Hatsopoulos and Geman (2012), "Conditional modeling and the jitter method
    of spike resampling".

    Examples
    --------
    >>> recording = Recording({"a": [1.001, 2.001], "b": [1.003, 2.003]}, intervals=[(0, 3)])
    >>> jitter_outside_events(recording, random_state=0).spike_times("a").round(3)
    array([1.013, 2.005])
    """
    rng, length = as_generator(random_state), as_duration(window, "window")
    everyone, step, trains = np.sort(pooled_times(recording)), recording.resolution, {}
    for unit in recording:
        times = recording.spike_times(unit)
        moves = (np.floor(times / length) + rng.random(len(times))) * length - times
        moved = times + _on_clock(moves, step)
        stays = _in_events(times, everyone) | ~inside(moved, recording.unit_intervals(unit))
        trains[unit] = np.unique(np.where(stays, times, moved))
    return with_trains(recording, trains)


def _in_events(times: Floats, everyone: Floats) -> Bools:
    def n_others(window: float) -> Floats:
        in_all, own = (
            np.searchsorted(train, times + window / 2) - np.searchsorted(train, times - window / 2)
            for train in (everyone, times)
        )
        return in_all - own

    rate = (n_others(_SURROUND) + 1) / _SURROUND
    chances = [
        pdtrc((n_others(window) - _SPARE_SPIKES - 1).clip(min=0), rate * window)
        + (n_others(window) <= _SPARE_SPIKES)
        for window in _EVENT_WINDOWS
    ]
    return np.min(chances, axis=0) < _BY_CHANCE


def shuffle_trials(recording: Recording, *, random_state: Seed = None) -> Recording:
    """Give each unit's trials an order of their own, among the events of each label.

    Every unit keeps its response to the events, to the clock's step. No pair keeps a synapse, except
    in the one trial or so that two units happen to put in the same place.

    Parameters
    ----------
    recording : Recording
        The spikes, with their events.
    random_state : int, Generator or RandomState, optional
        Seeds the orders.

    Returns
    -------
    Recording
        A surrogate recording of the trials alone, each from just before its event.

    Raises
    ------
    SpikeIdError
        If no event is repeated often enough.

    Examples
    --------
    >>> onsets = np.arange(1.0, 11.0)
    >>> recording = Recording({"a": onsets + 0.01}, intervals=[(0, 12)]).annotate(events=onsets)
    >>> np.allclose(shuffle_trials(recording, random_state=0).spike_times("a"), onsets + 0.01)
    True
    """
    rng, step, by_label = as_generator(random_state), recording.resolution, []
    for onsets, starts, stops in trials_by_label(recording):
        span = np.quantile(starts - onsets, 1 - _TOO_SHORT), np.quantile(stops - onsets, _TOO_SHORT)
        windows = np.c_[np.maximum(onsets + span[0], starts), np.minimum(onsets + span[1], stops)]
        first, last = interval_of(windows, recording.intervals).T
        is_whole = np.isclose(np.diff(windows)[:, 0], span[1] - span[0]) & (first == last)
        by_label.append(windows[is_whole & (first >= 0)])
    if not sum(len(windows) > 1 for windows in by_label):
        raise SpikeIdError(
            f"Shuffling trials needs {FEWEST_TRIALS} or more events within the recording. Give them "
            "with --events, or with annotate(events=)."
        )
    trains = {}
    for unit in recording:
        times, parts = recording.spike_times(unit), []
        for windows in by_label:
            trial = interval_of(times, windows)
            moves = windows[rng.permutation(len(windows)), 0] - windows[:, 0]
            moves = _on_clock(moves, step)
            parts.append(times[trial >= 0] + moves[trial[trial >= 0]])
        trains[unit] = np.unique(np.concatenate(parts))
    return with_trains(recording.restrict(np.concatenate(by_label)), trains)
