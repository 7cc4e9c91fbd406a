"""Which of the indices that a set of trains has are units, and which are trials."""

from collections.abc import Callable, Sequence

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import counted
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import COLUMNS, NO_TRIALS, ROWS, Request
from spikeid.io._stored import TRIAL, StoredSpikes
from spikeid.io.formats._padding import drop_padding
from spikeid.io.formats._trials import lay_out_trials
from spikeid.io.formats.variables._likeness import (
    FEWEST_TO_JUDGE,
    SHORT_TRAIN,
    are_alike,
    follow_each_other,
)
from spikeid.io.formats.variables._names import says_trials, says_units
from spikeid.io.formats.variables._tree import Key

Trains = dict[Key, Array]
# Trials last seconds. So few spikes in a longer time are those of sparse units.
_LONGEST_TRIAL_S = 30.0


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


def could_be_trials(trains: Trains, names: Sequence[str], ticks_per_second: float) -> bool:
    """Whether to ask. `names` are those of the axes and the variable. `ticks_per_second` may be NaN."""
    axes, filled = varying_axes(trains), [own for own in trains.values() if len(own)]
    if not axes or not filled:
        return False
    is_named, typical = any(map(says_trials, names)), np.median([len(own) for own in filled])
    duration_s = np.ptp(np.concatenate(filled)) / ticks_per_second
    are_short = (
        typical < SHORT_TRAIN
        and len(trains) >= FEWEST_TO_JUDGE
        and not duration_s > _LONGEST_TRIAL_S
    )
    if len(axes) > 1:
        # Electrodes have different numbers of units, but every unit has every trial.
        n_cells = np.prod([len({key[axis : axis + 1] for key in trains}) for axis in axes])
        return bool(is_named or are_short or len(filled) == n_cells)
    if follow_each_other(filled) and (is_named or typical >= FEWEST_TO_JUDGE / 2):
        return True
    if is_named:
        return bool(typical < 4 * SHORT_TRAIN) or are_alike(filled)
    return bool(are_short) and are_alike(list(trains.values())) and not any(map(says_units, names))


def ask_about_trials(trains: Trains, subject: str) -> ReadError:
    axes = varying_axes(trains)

    def outcome(axis: int) -> str:
        n_units = len(
            {id_of(key, [other for other in axes if other != axis], "") for key in trains}
        )
        n_trials = len({key[axis : axis + 1] for key in trains})
        return f"{counted(n_units, 'unit')} in {counted(n_trials, 'trial')}"

    options = {COLUMNS: outcome(axes[-1])} | ({ROWS: outcome(axes[0])} if len(axes) > 1 else {})
    options[NO_TRIALS] = f"{counted(len(trains), 'unit')} that were recorded together"
    return ReadError(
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
    trains: Trains = {(unit,): train for unit, train in stored.trains.items()}
    trials = request.take_trials()
    names = [str(unit) for unit in stored.trains]
    ticks = stored.time_unit.ticks_per_second if stored.time_unit else request.ticks_per_second
    are_named = len(names) > 1 and all(map(says_trials, names))
    # Any name but a number or a trial's says that they are units.
    are_open = all(map(str.isdigit, names)) and could_be_trials(trains, [lone_name], ticks)
    if trials is None and (are_named or are_open):
        raise ask_about_trials(trains, subject)
    if trials not in (None, NO_TRIALS):
        arrange(stored, trains, trials, lambda key, axes: id_of(key, axes, lone_name))
