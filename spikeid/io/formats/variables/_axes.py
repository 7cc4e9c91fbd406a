"""Which of the indices that a set of trains has are units, and which are trials."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import counted
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import COLUMNS, NO_TRIALS, ROWS, Request, SpikeTableError
from spikeid.io._stored import TRIAL, StoredSpikes
from spikeid.io._time_unit import likely_ticks
from spikeid.io.formats._padding import drop_padding
from spikeid.io.formats._trials import lay_out_trials
from spikeid.io.formats.variables._likeness import (
    FEWEST_TO_JUDGE,
    SHORT_TRAIN,
    are_alike,
    follow_each_other,
)
from spikeid.io.formats.variables._names import says_trials, says_units, split_off_trial
from spikeid.io.formats.variables._tree import Key

Trains = dict[Key, Array]
# Trains that all lie within the first time are asked about, and within the second are warned of.
_USUAL_TRIAL_S, _LONGEST_TRIAL_S = 5.0, 30.0
_FEWEST_TRIALS = 5


def varying_axes(trains: Trains) -> list[int]:
    depth = max(map(len, trains), default=0)
    return [axis for axis in range(depth) if len({key[axis : axis + 1] for key in trains}) > 1]


def without_placeholders(trains: Trains) -> Trains:
    """An empty cell where its neighbours go deeper is no unit."""
    depth = max(map(len, trains), default=0)
    return {key: own for key, own in trains.items() if len(key) == depth or len(own)}


def id_of(key: Key, axes: Sequence[int], title: str) -> UnitId:
    parts = [key[axis] for axis in axes if axis < len(key)]
    return parts[0] if len(parts) == 1 else "_".join(map(str, parts)) or title


def ticks_of(stored: StoredSpikes, trains: list[Array], request: Request) -> float:
    """The trains' ticks a second: as the file states, as the user does, or as is likely; else NaN."""
    stated = stored.time_unit.ticks_per_second if stored.time_unit else np.nan
    ticks = request.ticks_per_second if np.isnan(stated) else stated
    return likely_ticks(trains) if np.isnan(ticks) else ticks


def check_not_trials(
    stored: StoredSpikes, trains: Trains, names: Sequence[str], subject: str, request: Request
) -> None:
    """Ask if they could well be trials, and warn if they could. `names` are those of the axes."""
    axes, filled = varying_axes(trains), [own for own in trains.values() if len(own)]
    if not axes or not filled:
        return
    # One session's name, such as day2, says nothing of what its variable holds.
    is_named = any(says_trials(name) and not re.search("[0-9]", name) for name in names)
    typical = np.median([len(own) for own in filled])
    duration_s = np.ptp(np.concatenate(filled)) / ticks_of(stored, filled, request)
    are_brief = len(filled) >= _FEWEST_TRIALS and duration_s <= _LONGEST_TRIAL_S
    if len(axes) > 1:
        # Electrodes have different numbers of units, but every unit has every trial.
        n_cells = np.prod([len({key[axis : axis + 1] for key in trains}) for axis in axes])
        is_likely = is_named or are_brief or len(filled) == n_cells
    elif follow_each_other(filled) and typical >= FEWEST_TO_JUDGE / 2:
        is_likely = True
    elif is_named:
        is_likely = typical < 4 * SHORT_TRAIN or are_brief or are_alike(filled)
    else:
        are_brief = are_brief and not any(map(says_units, names))
        start_before_zero = np.mean([own.min() < 0 for own in filled]) > 0.5
        is_likely = are_brief and (duration_s <= _USUAL_TRIAL_S or start_before_zero)
    if is_likely:
        raise ask_about_trials(trains, subject)
    if are_brief:
        stored.warnings.append(
            f"Its {len(trains)} trains all lie within {duration_s:.3g} s, and were taken for units. If "
            "they are one unit's trials, pass --trials columns; if not, --trials none."
        )


def ask_about_trials(trains: Trains, subject: str, lone_axis: str = COLUMNS) -> ReadError:
    """`lone_axis` is the word for the one axis of a list."""
    axes = varying_axes(trains)

    def outcome(axis: int) -> str:
        n_units = len(
            {id_of(key, [other for other in axes if other != axis], "") for key in trains}
        )
        n_trials = len({key[axis : axis + 1] for key in trains})
        return f"{counted(n_units, 'unit')} in {counted(n_trials, 'trial')}"

    options = (
        {COLUMNS: outcome(axes[-1]), ROWS: outcome(axes[0])}
        if len(axes) > 1
        else {lone_axis: outcome(axes[0])}
    )
    options[NO_TRIALS] = f"{counted(len(trains), 'unit')} that were recorded together"
    return SpikeTableError(
        f"{subject} could hold trials or sessions. Pass "
        + ", or ".join(f"--trials {name} for {what}" for name, what in options.items())
        + "."
    )


def arrange(
    stored: StoredSpikes,
    trains: Trains,
    trials: str | None,
    name: Callable[[Key, list[int]], UnitId],
    window: tuple[float, float] | None = None,
) -> None:
    """Fill in the trains. `name` gives the id for a key, from the axes that tell units apart."""
    axes = varying_axes(trains)
    stored.trains = dict(enumerate(trains.values()))
    if window is None:
        drop_padding(stored)
    cleaned = list(stored.trains.values())
    if trials in (None, NO_TRIALS) or not axes:
        stored.trains = dict(zip(distinct(name(key, axes) for key in trains), cleaned, strict=True))
        stored.span = window
        return
    axis = axes.pop(0 if trials == ROWS else -1)
    order = {
        trial: at for at, trial in enumerate(dict.fromkeys(key[axis : axis + 1] for key in trains))
    }
    lengths = [len(own) for own in cleaned]
    codes = np.repeat([order[key[axis : axis + 1]] for key in trains], lengths)
    pooled = np.concatenate([own for own in cleaned if len(own)] or cleaned)
    times = lay_out_trials(stored, pooled, codes, [TRIAL] * len(order), window)
    parts: dict[UnitId, list[Array]] = {}
    for key, own in zip(trains, np.split(times, np.cumsum(lengths))[:-1], strict=True):
        parts.setdefault(name(key, axes), []).append(own)
    stored.trains = {unit: np.concatenate(own) for unit, own in parts.items()}


def as_units_or_trials(
    stored: StoredSpikes, subject: str, lone_name: str, request: Request
) -> None:
    """For a table's columns or a folder's files, which are units unless they are one unit's trials."""
    trials, names = request.take_trials(), [str(unit) for unit in stored.trains]
    are_named = len(names) > 1 and all(map(says_trials, names))
    keys = [split_off_trial(name) if are_named else (name,) for name in names]
    trains: Trains = dict(zip(keys, stored.trains.values(), strict=True))
    if trials is None and are_named and len({key[-1] for key in keys}) > 1:
        raise ask_about_trials(trains, subject)
    # Any name but a number or a trial's says that they are units.
    if trials is None and all(map(str.isdigit, names)):
        check_not_trials(stored, trains, [lone_name], subject, request)
    if trials not in (None, NO_TRIALS):
        arrange(stored, trains, trials, lambda key, axes: id_of(key, axes, lone_name))
