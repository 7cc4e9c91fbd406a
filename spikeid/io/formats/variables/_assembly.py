"""From the variables that were chosen to spike trains, with what lies beside them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import listed
from spikeid._tables.time_units import SAMPLES, unit_in_cell
from spikeid.data.labels import label_of_number, verdict
from spikeid.data.unit_columns import as_columns
from spikeid.data.unit_ids import as_unit_id, distinct
from spikeid.io._request import COLUMNS, NO_TRIALS, ROWS, Request
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io._time_unit import to_one_unit
from spikeid.io.formats._padding import unpadded
from spikeid.io.formats._spike_rows import Labels, from_rows
from spikeid.io.formats.text._headers import Columns
from spikeid.io.formats.variables import _axes
from spikeid.io.formats.variables._candidates import Candidate
from spikeid.io.formats.variables._likeness import are_spans, follow_each_other
from spikeid.io.formats.variables._names import (
    Hint,
    Role,
    hint,
    role_of,
    says_sessions,
    says_trials,
    stated_unit,
)
from spikeid.io.formats.variables._other_times import add_if_stimuli
from spikeid.io.formats.variables._stimulus_names import names_stimulus_times
from spikeid.io.formats.variables._tree import Key, Variable, by_parent

_SAMPLING_RATES_HZ = (1e3, 2e5)
_NAMES_OF_UNITS = ("label", "labels", "names", "unit_names")
_MOST_UNITS = 20_000


def assemble(reading: list[Candidate], variables: list[Variable], request: Request) -> StoredSpikes:
    first = reading[0]
    beside = [own for own in by_parent(variables)[first.times.names[:-1]] if own is not first.times]
    stored = StoredSpikes({}, _time_unit(first.times, _by_path(variables)))
    if len(reading) > 1:
        _add_several(stored, reading, variables, request)
    elif first.is_named_table:
        stored = replace(_of_table(first, request), time_unit=stored.time_unit)
        _add_facts(stored, list(first.trains), beside, are_labelled=True)
    else:
        _add_one(stored, first, beside, request)
    numbers = (own for own in variables if own.is_lone and own.is_numeric and len(own.first) == 1)
    low, high = _SAMPLING_RATES_HZ
    stored.rate_hints = {
        own.title: float(own.first[0]) for own in numbers if low <= own.first[0] <= high
    }
    return stored


def add_surroundings(stored: StoredSpikes, variables: list[Variable], request: Request) -> None:
    """The stimuli and the duration, among the other variables of the session that was read."""
    by_path, durations = _by_path(variables), []
    for own in (own for own in variables if own.is_numeric):
        if own.is_lone and len(own.first) == 1:
            if "duration" in own.name.lower() and hint(own.names) > Hint.OTHER:
                durations.append((float(own.first[0]), _time_unit(own, by_path)))
        elif names_stimulus_times(own.names):
            for title, times in _streams_of(own).items():
                add_if_stimuli(stored, own.names, title, times, _time_unit(own, by_path))
    trains = list(filter(len, map(unpadded, stored.trains.values()))) if durations else []
    if not trains:
        return
    ticks, last = _axes.ticks_of(stored, trains, request), max(train.max() for train in trains)
    lengths = {
        length * scale
        for length, unit in durations
        for scale in (1, ticks / (unit.ticks_per_second if unit else 1))
    }
    # The recording's duration ends shortly after the last spike.
    if len(fitting := [own for own in lengths if last <= own <= 1.25 * last]) == 1:
        stored.span = (0, fitting[0])


def _streams_of(variable: Variable) -> dict[str, Array]:
    """Each trial's struct may hold one time, each unit's may repeat all, a second column may be their
    ends, and each cell may be a condition.
    """
    members = list(variable.members.values())
    if all(len(own) <= 1 for own in members):
        return {variable.title: np.concatenate(members)}
    is_repeated = all(np.array_equal(members[0], own, equal_nan=True) for own in members)
    if is_repeated or (variable.is_matrix and len(members) == 2 and are_spans(members)):
        return {variable.title: members[0]}
    if variable.is_matrix or variable.axes != (variable.name,):
        return {}
    return {f"{variable.title} {at}": own for (at,), own in variable.members.items()}


def of_raster(variable: Variable, request: Request) -> StoredSpikes:
    """Time is a raster's longest axis, or of a matrix the one that is not said to be trials."""
    stored, trials = (
        StoredSpikes({}, TimeUnit(SAMPLES, "the bins of a raster")),
        request.take_trials(),
    )
    trains, n_bins = {}, 0
    for key, raster in variable.rasters.items():
        is_stated = raster.ndim == 2 and not key and trials in (ROWS, COLUMNS)
        lines = np.moveaxis(
            raster, int(trials == ROWS) if is_stated else int(np.argmax(raster.shape)), -1
        )
        n_bins = max(n_bins, lines.shape[-1])
        for index in np.ndindex(lines.shape[:-1]):
            trains[*key, *(at + 1 for at in index)] = np.flatnonzero(lines[index])
    if trials is None and _axes.varying_axes(trains):
        subject, is_wide = (
            f"{variable.title} ({variable.describe()})",
            np.argmax(variable.shape) == 1,
        )
        raise _axes.ask_about_trials(trains, subject, ROWS if is_wide else COLUMNS)
    _axes.arrange(stored, trains, trials, partial(_axes.id_of, title=variable.title), (0, n_bins))
    return stored


def _of_table(table: Candidate, request: Request) -> StoredSpikes:
    header = [own.name for own in (table.times, *table.labels)]
    roles = {role_of(own.name): at for at, own in enumerate(table.labels, start=1)}
    unit = roles.get(Role.UNIT, roles.get(None, roles.get(Role.SITE)))
    groups = (("channel", roles[Role.SITE]),) if roles.get(Role.SITE, unit) != unit else ()
    repeat = roles.get(Role.TRIAL)
    is_trial = repeat is None or not says_sessions(header[repeat])
    columns = Columns(
        0,
        unit,
        groups=groups,
        trial=repeat if is_trial else None,
        session=None if is_trial else repeat,
    )
    labels = {at: Labels.of(own.first) for at, own in enumerate(table.labels, start=1)}
    return from_rows(table.times.first, labels, columns, header, table.times.title, request)


def _add_one(
    stored: StoredSpikes, candidate: Candidate, beside: list[Variable], request: Request
) -> None:
    times, trains = candidate.times, _axes.without_placeholders(candidate.trains)
    trials = request.take_trials() if _axes.varying_axes(trains) else None
    if trials is None:
        _check_not_trials(
            stored, candidate, {key: unpadded(own) for key, own in trains.items()}, request
        )
    _axes.arrange(stored, trains, trials, partial(_axes.id_of, title=times.title))
    if trials not in (None, NO_TRIALS):
        return
    if len(candidate.labels) == 2:  # An electrode, and a unit's number on it.
        has_unsorted = any(key[-1] == 0 for key in trains)
        for unit, (*_, channel, number) in zip(stored.trains, trains, strict=True):
            label = {"label": label_of_number(number)} if has_unsorted else {}
            stored.metadata[unit] = {"channel": channel} | label
    elif len(trains) > 1:
        _add_facts(stored, list(trains), beside, bool(candidate.labels), candidate.ends is not None)


def _check_not_trials(
    stored: StoredSpikes, candidate: Candidate, trains: _axes.Trains, request: Request
) -> None:
    times, subject = candidate.times, f"{candidate.times.title} ({candidate.describe()})"
    # Labelled spikes that are all in one order of time were recorded together, unless they take turns.
    if not (candidate.labels and times.is_lone and np.all(times.first[1:] >= times.first[:-1])):
        names = (*times.axes, times.name, *(label.name for label in candidate.labels))
        _axes.check_not_trials(stored, trains, names, subject, request)
    elif follow_each_other(list(trains.values())):
        raise _axes.ask_about_trials(trains, subject)


def _add_several(
    stored: StoredSpikes, reading: list[Candidate], variables: list[Variable], request: Request
) -> None:
    """Variables differ in their paths as the members of one do in their indices."""
    paths = {
        (*own.times.names, *key): (own.times, train)
        for own in reading
        for key, train in _axes.without_placeholders(own.trains).items()
    }
    trains, trials = {key: train for key, (_, train) in paths.items()}, request.take_trials()
    by_path = _by_path(variables)
    stated = {own.times: _time_unit(own.times, by_path) for own in reading}
    units = {key: unit for key, (variable, _) in paths.items() if (unit := stated[variable])}
    stored.time_unit = to_one_unit(trains, units)
    for axis in _axes.varying_axes(trains) if trials is None else ():
        paths_to = {
            reading[0].times.separator.join(map(str, key[: axis + 1])): None for key in trains
        }
        if any(
            isinstance(key[axis], str) and says_trials(key[axis])
            for key in trains
            if axis < len(key)
        ):
            subject = f"{listed(paths_to, 3)} (to read one, pass {request.flag(min(paths_to))})"
            raise _axes.ask_about_trials(trains, subject)

    def name(key: Key, axes: list[int]) -> UnitId:
        variable = paths[key][0]
        # MATLAB's users know a variable by its whole name. In HDF5, a group is a unit's name.
        if "/" in variable.title or trials not in (None, NO_TRIALS):
            unit = _axes.id_of(key, axes, reading[0].times.name)
            return int(unit) if str(unit).isdecimal() else unit
        return "_".join(
            [variable.title, *(str(key[at]) for at in axes if len(variable.names) <= at < len(key))]
        )

    _axes.arrange(stored, trains, trials, name)
    # Where each unit has a struct or a group to itself, the single values in it are facts about it.
    if len({own.times.names[:-1] for own in reading}) == len(reading) == len(stored.trains):
        families = by_parent(variables)
        rows = [
            {
                own.name.rpartition("@")[2]: own.first
                for own in families[found.times.names[:-1]]
                if own.is_lone and len(own.first) == 1 and own is not found.times
            }
            for found in reading
        ]
        stored.add_columns(as_columns(rows))


def _add_facts(
    stored: StoredSpikes,
    keys: list[Key],
    beside: list[Variable],
    are_labelled: bool,
    by_offsets: bool = False,
) -> None:
    """From the variables that have one value for each train, or for each entry of a list of ids."""
    vectors = {
        own.name: own.first for own in beside if own.is_lone and 1 < len(own.first) <= _MOST_UNITS
    }
    units: list[UnitId] = list(stored.trains)
    if are_labelled:
        ids = (own.tolist() for own in vectors.values() if len(np.unique(own)) == len(own))
        units = next((own for own in ids if stored.trains.keys() <= set(own)), units)
    columns: dict[str, Any] = {name: own for name, own in vectors.items() if len(own) == len(units)}
    for own in () if are_labelled else beside:
        if own.members.keys() >= set(keys) and max(own.lengths.values()) <= 1:
            columns[own.name] = [own.members[key] for key in keys]
    for key in () if are_labelled else columns:
        names = [cell.item() for cell in columns[key] if cell.size]
        are_texts = key in _NAMES_OF_UNITS and all(
            isinstance(own, str) and not verdict(own) for own in names
        )
        are_ids = by_offsets and role_of(key) == Role.UNIT and "id" in key.lower()
        if len(names) == len(keys) and (are_texts or are_ids):
            units = distinct(map(as_unit_id, names))
            stored.trains = dict(zip(units, stored.trains.values(), strict=True))
            del columns[key]
            break
    stored.add_columns(columns, list(map(as_unit_id, units)))


def _by_path(variables: list[Variable]) -> dict[tuple[str, ...], Variable]:
    return {own.names: own for own in variables}


def _time_unit(times: Variable, by_path: dict[tuple[str, ...], Variable]) -> TimeUnit | None:
    for attribute in ("units", "unit"):
        own = by_path.get((*times.names[:-1], f"{times.name}@{attribute}"))
        if own and (name := unit_in_cell(str(own.first[0]))):
            return TimeUnit(name, f"the attribute {own.title}")
    return stated_unit(next((name for name in reversed(times.names) if not name.isdigit()), ""))
