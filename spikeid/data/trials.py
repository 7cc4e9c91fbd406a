"""A recording's events as trials: each moment belongs to the last event, or to one about to come."""

from typing import NamedTuple

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data._recording import Recording

# A label with fewer trials predicts little but noise, so such labels are pooled.
FEWEST_TRIALS = 8
# A trial starts this long before its event, or this share of the time since the last, if that is
# less. An event's mark may follow its cause, as a lick's does.
_LEAD = 0.1
_LEAD_SHARE = 0.25
# A trial lasts until the next, or for this long. No response keeps its milliseconds for longer.
_LONGEST_TRIAL = 10.0


class Trials(NamedTuple):
    """The trials of one label, in order of time."""

    onsets: Floats
    starts: Floats
    stops: Floats


def trials_by_label(recording: Recording) -> list[Trials]:
    """Of events at one time, the first gives the label."""
    events = recording._events.joined(recording._earlier_events)
    onsets, first = np.unique(events.times[:, 0], return_index=True)
    labels = np.unique(events.labels[first].astype(str), return_inverse=True)[1] + 1
    labels[np.bincount(labels)[labels] < FEWEST_TRIALS] = 0
    starts = onsets - np.minimum(_LEAD, _LEAD_SHARE * np.diff(onsets, prepend=-np.inf))
    stops = np.minimum(np.r_[starts, np.inf][1:], onsets + _LONGEST_TRIAL)
    chosen = (labels == label for label in np.unique(labels))
    return [
        Trials(onsets[own], starts[own], stops[own]) for own in chosen if own.sum() >= FEWEST_TRIALS
    ]
