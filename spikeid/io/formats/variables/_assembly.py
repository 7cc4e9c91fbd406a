"""From the variables that were chosen to spike trains, with what lies beside them."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import UnitId
from spikeid._tables.time_units import SAMPLES, time_unit_name
from spikeid.data.labels import label_of_number, verdict
from spikeid.data.unit_ids import distinct
from spikeid.io._request import NO_TRIALS, Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._padding import unpadded
from spikeid.io.formats._spike_rows import Labels, from_rows
from spikeid.io.formats.text._headers import Columns
from spikeid.io.formats.variables import _axes
from spikeid.io.formats.variables._candidates import Candidate
from spikeid.io.formats.variables._likeness import follow_each_other
from spikeid.io.formats.variables._names import Role, role_of, says_trials, stated_unit
from spikeid.io.formats.variables._tree import Key, Variable

_SAMPLING_RATES_HZ = (1e3, 2e5)
_NAMES_OF_UNITS = ("label", "labels", "names", "unit_names")


def assemble(reading: list[Candidate], variables: list[Variable], request: Request) -> StoredSpikes:
    first = reading[0]
    beside = {own.name: own for own in variables if own.names[:-1] == first.times.names[:-1]}
    if len(reading) > 1:
        stored = _of_several(reading, request)
    elif first.is_named_table:
        stored = _of_table(first, request)
    else:
        stored = _of_one(first, beside, request)
    stored.time_unit = _time_unit(first.times, beside)
    numbers = (own for own in variables if own.is_lone and own.is_numeric and len(own.first) == 1)
    low, high = _SAMPLING_RATES_HZ
    stored.rate_hints = {
        own.title: float(own.first[0]) for own in numbers if low <= own.first[0] <= high
    }
    return stored


def _of_table(table: Candidate, request: Request) -> StoredSpikes:
    header = [own.name for own in (table.times, *table.labels)]
    roles = {role_of(own.name): at for at, own in enumerate(table.labels, start=1)}
    unit = roles.get(Role.UNIT, roles.get(None, roles.get(Role.SITE)))
    groups = (("channel", roles[Role.SITE]),) if roles.get(Role.SITE, unit) != unit else ()
    columns = Columns(0, unit, groups=groups, trial=roles.get(Role.TRIAL))
    labels = {at: Labels.of(own.first) for at, own in enumerate(table.labels, start=1)}
    return from_rows(table.times.first, labels, columns, header, table.times.title, request)


def _of_one(candidate: Candidate, beside: dict[str, Variable], request: Request) -> StoredSpikes:
    times, stored = candidate.times, StoredSpikes({}, None)
    trains = _axes.without_placeholders(candidate.trains)
    trials = request.take_trials() if _axes.varying_axes(trains) else None
    if trials is None and _could_be_trials(candidate, trains, request):
        raise _axes.ask_about_trials(trains, f"{times.title} ({candidate.describe()})")
    window = (0, times.raster_bins) if times.raster_bins else None
    _axes.arrange(
        stored, trains, trials, lambda key, axes: _axes.id_of(key, axes, times.title), window
    )
    if trials not in (None, NO_TRIALS):
        return stored
    if len(candidate.labels) == 2:  # An electrode, and a unit's number on it.
        has_unsorted = any(key[-1] == 0 for key in trains)
        for unit, (*_, channel, number) in zip(stored.trains, trains, strict=True):
            stored.metadata[unit] = {"channel": channel} | (
                {"label": label_of_number(number)} if has_unsorted else {}
            )
    elif not candidate.labels and len(trains) > 1:
        _add_facts(stored, list(trains), [own for own in beside.values() if own is not times])
    return stored


def _could_be_trials(candidate: Candidate, trains: _axes.Trains, request: Request) -> bool:
    times = candidate.times
    if times.raster_bins:
        return bool(_axes.varying_axes(trains))
    trains = {key: unpadded(own) for key, own in trains.items()}
    # Labelled spikes that are all in one order of time were recorded together, unless they take turns.
    if candidate.labels and times.is_lone and np.all(times.first[1:] >= times.first[:-1]):
        return follow_each_other(list(trains.values()))
    names = (*times.axes, times.name, *(label.name for label in candidate.labels))
    stated = stated_unit(times.name)
    return _axes.could_be_trials(
        trains, names, stated.ticks_per_second if stated else request.ticks_per_second
    )


def _of_several(reading: list[Candidate], request: Request) -> StoredSpikes:
    """Variables differ in their paths as the members of one do in their indices."""
    titles = {own.times.names: own.times.title for own in reading}
    trains = {
        (*own.times.names, *key): train
        for own in reading
        for key, train in _axes.without_placeholders(own.trains).items()
    }
    depth, trials = len(reading[0].times.names), request.take_trials()
    varying = (
        key[axis] for axis in _axes.varying_axes(trains) for key in trains if axis < len(key)
    )
    if trials is None and any(says_trials(part) for part in varying if isinstance(part, str)):
        raise _axes.ask_about_trials(trains, f"{reading[0].times.title} and the like")

    def name(key: Key, axes: list[int]) -> UnitId:
        # MATLAB's users know a variable by its whole name. In HDF5, a group is a unit's name.
        if "/" in reading[0].times.title or trials not in (None, NO_TRIALS):
            unit = _axes.id_of(key, axes, reading[0].times.name)
            return int(unit) if str(unit).isdecimal() else unit
        path = next(key[:n] for n in (depth, *range(len(key), 0, -1)) if key[:n] in titles)
        return "_".join(
            [titles[path], *(str(key[at]) for at in axes if len(path) <= at < len(key))]
        )

    stored = StoredSpikes({}, None)
    _axes.arrange(stored, trains, trials, name)
    return stored


def _add_facts(stored: StoredSpikes, keys: list[Key], beside: list[Variable]) -> None:
    """From the variables that have one value for each train."""
    columns: dict[str, Any] = {}
    for own in beside:
        if own.is_lone and len(own.first) == len(keys):
            columns[own.name] = own.first
        elif own.members.keys() >= set(keys) and max(own.lengths.values()) <= 1:
            columns[own.name] = [own.members[key] for key in keys]
    for key in _NAMES_OF_UNITS:
        names = [cell.item() for cell in columns.get(key, ()) if cell.size]
        if len(names) == len(keys) and all(
            isinstance(own, str) and not verdict(own) for own in names
        ):
            stored.trains = dict(zip(distinct(names), stored.trains.values(), strict=True))
            del columns[key]
    stored.add_columns(columns)


def _time_unit(times: Variable, beside: dict[str, Variable]) -> TimeUnit | None:
    if times.raster_bins:
        return TimeUnit(SAMPLES, "the bins of a raster")
    stated = beside.get(f"{times.name}@units") or beside.get(f"{times.name}@unit")
    if stated and (name := time_unit_name(str(stated.first[0]))):
        return TimeUnit(name, f"the attribute {stated.title}")
    return stated_unit(next((name for name in reversed(times.names) if not name.isdigit()), ""))
