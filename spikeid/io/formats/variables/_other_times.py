"""The times of stimuli and behaviour that lie beside the spikes: no units, and perhaps events."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import listed
from spikeid.io._marks import Marks
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io._time_unit import to_one_unit
from spikeid.io.formats._padding import unpadded
from spikeid.io.formats.variables._likeness import could_be_train, is_even
from spikeid.io.formats.variables._names import (
    Hint,
    hint,
    names_stimulus_times,
    says_trials,
    series_of,
    stated_unit,
)


def add_if_stimuli(
    stored: StoredSpikes, names: Sequence[str], title: str, times: Array, unit: TimeUnit | None
) -> None:
    """`names` is the path of a vector that is no spikes."""
    if names_stimulus_times(names) and len(times := unpadded(times)) > 1 and could_be_train(times):
        stored.marks.append(Marks(title, times, None, _ticks(unit), is_inferred=True))


def is_named_otherwise(name: str) -> bool:
    """Of a file or a sheet."""
    is_a_trial = says_trials(name) and re.search("[0-9]", name)
    return hint([name]) == Hint.OTHER and not is_a_trial


def strangers(trains: Mapping[UnitId, Array]) -> list[UnitId]:
    """The files or sheets that are named otherwise, or are a clock or a setting. Never all of them."""
    series = Counter(series_of([str(name)]) for name in trains)
    has_series = max(series.values(), default=0) > 1

    def is_stranger(name: str, train: Array) -> bool:
        is_odd = hint([name]) == Hint.NONE and series[series_of([name])] == 1
        is_setting = has_series and len(train) == 1 and not re.search("[0-9]", name)
        return is_named_otherwise(name) or (is_odd and (is_setting or is_even(train)))

    found = [name for name, train in trains.items() if is_stranger(str(name), train)]
    return found if len(found) < len(trains) else []


def set_aside(
    stored: StoredSpikes,
    others: Collection[UnitId],
    units: Mapping[UnitId, TimeUnit],
    request: Request,
) -> None:
    """Take out the `others` that were not asked for, and put the rest in one of their `units` of time."""
    others = [name for name in others if str(name) not in request.units]
    if others:
        stored.spare = {name: stored.trains.pop(name) for name in others}
        stored.notes.append(
            f"Left out, as the times of something else: {listed(others)}. --units reads them by name."
        )
    for name, times in stored.spare.items():
        unit = units.get(name) or stated_unit(str(name))
        if re.match("(?i)event|evt|strobed", str(name)):  # As NeuroExplorer and Plexon name them.
            stored.add_events(str(name), unpadded(times), ticks_per_second=_ticks(unit))
        else:
            add_if_stimuli(stored, [str(name)], str(name), times, unit)
    stored.time_unit = to_one_unit(stored.trains, units)


def _ticks(unit: TimeUnit | None) -> float | None:
    """Samples are the spikes' own, if they are any that we know."""
    return None if unit is None or np.isnan(unit.ticks_per_second) else unit.ticks_per_second
