"""The times of stimuli and behaviour that lie beside the spikes: no units, and perhaps events."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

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
    other_things_in,
    says_happening,
    says_instants,
    says_other_times,
    says_trials,
    stated_unit,
)
from spikeid.io.formats.variables._stimulus_names import names_stimulus_times

# Under a bare name such as tones, fewer numbers than this may be the stimulus's levels.
_MOST_LEVELS = 20
# More even times than this, from zero on, are the clock of a stimulus's waveform.
_MOST_STIMULI = 2000
# As NeuroExplorer and Plexon name them.
_MARKERS = re.compile("(?i)event|evt|strobed")


def add_if_stimuli(
    stored: StoredSpikes, names: Sequence[str], title: str, times: Array, unit: TimeUnit | None
) -> None:
    """`names` is the path of a vector that is no spikes."""
    if not (
        names_stimulus_times(names) and len(times := unpadded(times)) > 1 and could_be_train(times)
    ):
        return
    could_be_values = not says_instants(names[-1]) and (len(times) < _MOST_LEVELS or times[0] <= 0)
    is_clock = len(times) > _MOST_STIMULI and is_even(times) and 2 * times[0] <= times[1]
    if not (could_be_values or is_clock):
        stored.marks.append(Marks(title, times, None, _ticks(unit), is_inferred=True))


def named_otherwise(names: Iterable[str]) -> list[str]:
    """Of files or sheets. A numbered series is units or trials, whatever else its names say."""
    series = Counter(map(_without_numbers, names := list(names)))

    def is_other(name: str) -> bool:
        words, is_numbered = other_things_in(name), re.search("[0-9]", name)
        return (
            any(words) and (all(words) or not is_numbered) and series[_without_numbers(name)] == 1
        )

    return [name for name in names if says_other_times(name) or is_other(name)]


def strangers(trains: Mapping[UnitId, Array]) -> list[UnitId]:
    """The files or sheets that are named otherwise, or are a clock or a setting. Never all of them."""
    series = Counter(_without_numbers(str(name)) for name in trains)
    has_series, named = max(series.values(), default=0) > 1, named_otherwise(map(str, trains))

    def is_stranger(name: str, train: Array) -> bool:
        is_odd = hint([name]) <= Hint.NONE and series[_without_numbers(name)] == 1
        is_setting = has_series and len(train) == 1 and not re.search("[0-9]", name)
        return name in named or (is_odd and (is_setting or is_even(train)))

    found = [name for name, train in trains.items() if is_stranger(str(name), train)]
    return found if len(found) < len(trains) else []


def doubts_about_units(units: Collection[UnitId], request: Request) -> list[str]:
    """Where a name such as reward_1 is not enough to leave a train out."""
    odd = [
        own
        for own in units
        if isinstance(own, str)
        and (says_happening(own) or says_other_times(own) or any(other_things_in(own)))
        and not says_trials(own)
    ]
    if request.units or not 0 < len(odd) < len(units):
        return []
    return [
        f"{listed(odd)} was read as a unit. If it is a task's event, name the units with --units."
    ]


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
        typical = np.median([len(own) for own in stored.trains.values()] or [0])
        # A name such as opto may be a neuron's.
        could_be_unit = any(
            not (says_instants(str(name)) or _MARKERS.match(str(name)) or is_even(own))
            and len(own) >= typical / 2
            for name, own in stored.spare.items()
        )
        (stored.warnings if could_be_unit else stored.notes).append(
            f"Left out, as the times of something else: {listed(others)}. --units reads them by name."
        )
    stored.warnings += doubts_about_units(stored.trains, request)
    for name, times in stored.spare.items():
        unit = units.get(name) or stated_unit(str(name))
        if _MARKERS.match(str(name)) and len(times := unpadded(times)):
            stored.marks.append(Marks(str(name), times, None, _ticks(unit), is_inferred=True))
        else:
            add_if_stimuli(stored, [str(name)], str(name), times, unit)
    stored.time_unit = to_one_unit(stored.trains, units)


def _without_numbers(name: str) -> str:
    return re.sub(r"[0-9]+([a-z](?![a-z]))?", "#", name)


def _ticks(unit: TimeUnit | None) -> float | None:
    """Samples are the spikes' own, if they are any that we know."""
    return None if unit is None or np.isnan(unit.ticks_per_second) else unit.ticks_per_second
