"""Spikes from a table with a row for each, once the roles of its columns are known."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any
from unicodedata import normalize

import numpy as np

from spikeid._runtime.limits import check
from spikeid._runtime.typing import Array, Bools, Ints, UnitId
from spikeid._runtime.wording import counted, listed
from spikeid._tables.delimited import is_number
from spikeid._tables.headers import SITE_NAMES, column_name
from spikeid.data.intervals import any_overlap
from spikeid.data.labels import label_of_number
from spikeid.data.unit_ids import as_unit_id, distinct, group_by_code
from spikeid.exceptions import ReadError
from spikeid.io._request import NO_TRIALS, Request
from spikeid.io._stored import TRIAL, StoredSpikes, TimeUnit
from spikeid.io.formats._electrodes import add_grid_positions
from spikeid.io.formats._trials import have_own_clocks, lay_out_trials, mark_phases
from spikeid.io.formats.text._headers import PERIOD_NAMES, Columns
from spikeid.io.formats.variables._likeness import (
    SHORT_TRAIN,
    are_one_clock,
    are_task_codes,
    is_signal,
)
from spikeid.io.formats.variables._names import Hint, hint
from spikeid.io.formats.variables._other_times import doubts_about_units

_MOST_ROWS_JUDGED = 200_000
# Among the facts, the labels that follow from the units' numbers. No header is blank.
_BY_NUMBER = ""


@dataclass(frozen=True)
class Labels:
    """A column of names, as the distinct ones and each row's index into them."""

    names: list[UnitId]
    codes: Ints

    @classmethod
    def of(cls, cells: Any) -> "Labels":
        import pandas as pd

        codes, names = pd.factorize(np.asarray(cells), use_na_sentinel=False)
        return cls(
            ["" if name is None or name != name else as_unit_id(name) for name in names], codes
        )

    def of_rows(self, keep: Bools) -> "Labels":
        if keep.all():
            return self
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return Labels([self.names[code] for code in used], codes)


def from_rows(
    times: Array,
    labels: dict[int, Labels],
    columns: Columns,
    header: list[str],
    name: str,
    request: Request,
) -> StoredSpikes:
    """`labels` are the columns that `columns` gives a role. Without units, the one unit is `name`."""
    stored = StoredSpikes({}, None)
    if columns.time_unit:
        stored.time_unit = TimeUnit(columns.time_unit, f"the header {header[columns.time]}")
    if columns.is_unit_in_doubt:
        _check_are_units(header, columns, times, labels[columns.owner])
    if (columns.trial, columns.session) == (None, None):
        columns = replace(columns, session=_phases(stored, times, labels, columns, header, request))
    asked = request.take_trials() if (columns.trial, columns.session) != (None, None) else None
    levels = (
        [] if columns.trial is None or asked == NO_TRIALS else [columns.condition, columns.trial]
    )
    conditions = levels[0] if levels else None
    if columns.session is not None and _are_apart(times, labels, columns, header[columns.session]):
        if asked in (None, NO_TRIALS):
            keep = _one_session(
                labels[columns.session],
                header[columns.session],
                columns.session in columns.phases,
                request,
            )
            times, labels = times[keep], {at: own.of_rows(keep) for at, own in labels.items()}
        else:
            conditions = conditions if levels else columns.session
            levels.insert(0, columns.session)
    units = (
        Labels([name], np.zeros(len(times), np.int64))
        if columns.unit is None
        else labels[columns.unit]
    )
    units, facts = _units(units, labels, columns, header, stored, request)
    # A state may be what was sampled, as in a hypnogram.
    if len(header) > len(labels) + 1 or any(column_name(own) in PERIOD_NAMES for own in header):
        head = slice(_MOST_ROWS_JUDGED)
        _check_not_samples(
            group_by_code(times[head], units.codes[head], units.names).values(),
            header[columns.time],
        )
    if levels:
        trials = [labels[at] for at in levels if at is not None]
        times = _on_one_clock(
            stored, times, trials, None if conditions is None else labels[conditions]
        )
    stored.trains = group_by_code(times, units.codes, units.names)
    known = {key: _constant_within(units, column) for key, column in facts.items()}
    by_number = known.pop(_BY_NUMBER, {})
    stored.add_columns(
        {key: [own.get(unit) for unit in stored.trains] for key, own in known.items()}
    )
    for unit, label in by_number.items():
        stored.metadata[unit].setdefault("label", label)
    # Multi Channel Systems labels a well's electrodes by column and row. A plain number may be any.
    sites = [at for kind, at in columns.groups if kind in SITE_NAMES]
    are_labelled = all("label" in header[at].lower() for at in sites)
    add_grid_positions(stored, needs_wells=not ("well" in facts and are_labelled))
    return stored


def _units(
    units: Labels,
    labels: dict[int, Labels],
    columns: Columns,
    header: list[str],
    stored: StoredSpikes,
    request: Request,
) -> tuple[Labels, dict[str, Labels]]:
    """Each row's unit, and the columns that may be facts about it."""
    check("SPIKEID_MAX_UNITS", len(units.names), "its number of units")
    if "" in units.names and columns.unit is not None:
        raise ReadError("some of its rows name no unit. Export it without them.")
    stored.warnings += _doubts_about(units.names) + doubts_about_units(units.names, request)
    facts = {header[at]: labels[at] for at in columns.facts}
    for kind, at in reversed(columns.groups):
        ungrouped = request.flag(f"{header[columns.time]},{header[columns.owner]}")
        numbers, units = units, _within_groups(units, labels[at], kind, ungrouped, stored.notes)
        facts["channel" if kind in SITE_NAMES else kind] = labels[at]
        # Offline Sorter and the acquisition systems number each electrode's unsorted spikes 0.
        is_numbered = 0 in numbers.names and all(isinstance(own, int) for own in numbers.names)
        if units is not numbers and kind in SITE_NAMES and is_numbered:
            facts[_BY_NUMBER] = Labels(
                [label_of_number(int(own)) for own in numbers.names], numbers.codes
            )
    if columns.unit is not None and column_name(header[columns.unit]) in SITE_NAMES:
        facts.setdefault("channel", labels[columns.unit])
    return units, facts


def _check_are_units(header: list[str], columns: Columns, times: Array, labels: Labels) -> None:
    """The one column beside the times may be a measurement, or a task's codes."""
    time, title = (header[at] or f"column{at + 1}" for at in (columns.time, columns.owner))
    trains = list(group_by_code(times, labels.codes, labels.names).values())
    if is_signal(max(trains, key=len)) and not any(header):
        raise ReadError(f"{time} holds a signal, and no times. Open the file of spike times.")
    if len(trains) > len(times) / 3 > 3 and all(is_number(str(name)) for name in labels.names):
        _check_not_samples([times], time)
        raise ReadError(
            f"{title!r} holds measurements, and no units. If each row is a spike of one neuron, pass "
            f"--variable {shlex.quote(time)}."
        )
    if hint([title]) == Hint.OTHER or (hint([title]) == Hint.NONE and are_task_codes(trains)):
        raise ReadError(
            f"the {counted(len(trains), 'value')} of {title!r} look like no units. If they are, pass "
            f"--variable {shlex.quote(title if any(header) else f'{time},{title}')}. A task's events "
            "go with --events, beside the file of spikes."
        )


def _are_apart(times: Array, labels: dict[int, Labels], columns: Columns, title: str) -> bool:
    """Whether there are several sessions, on clocks of their own."""
    sessions, units = (labels[at or 0] for at in (columns.session, columns.owner))
    if column_name(title) == "file" and len(_pairs(units, sessions)[0]) == len(units.names):
        return False  # A table that was joined from a file for each unit or electrode.
    is_time = np.isfinite(times)
    each = group_by_code(times[is_time], sessions.codes[is_time], sessions.names).values()
    return any_overlap([(own.min(), own.max()) for own in each if len(own)])


def _phases(
    stored: StoredSpikes,
    times: Array,
    labels: dict[int, Labels],
    columns: Columns,
    header: list[str],
    request: Request,
) -> int | None:
    """Return the column of doses or conditions that were each recorded anew, or else mark their epochs."""
    if not columns.phases:
        return None
    units = _joint([labels[columns.owner], *(labels[at] for _, at in columns.groups)])
    repeated = [at for at in columns.phases if len(_pairs(units, labels[at])[0]) > len(units.names)]
    if request.trials != NO_TRIALS:
        for at in repeated:
            are_drugs = column_name(header[at]) not in ("condition", *PERIOD_NAMES)
            if have_own_clocks(times, labels[at].codes, are_drugs):
                return at
    if repeated:
        at = repeated[0]
        names = [
            name if name and isinstance(name, str) else f"{header[at]} {name}".strip()
            for name in labels[at].names
        ]
        mark_phases(stored, times, labels[at].codes, names)
    return None


def _one_session(sessions: Labels, title: str, is_phase: bool, request: Request) -> Bools:
    counts = zip(sessions.names, np.bincount(sessions.codes), strict=True)
    about = {f"{title}={name}": counted(count, "spike") for name, count in counts}
    what = "sessions on clocks of their own (if their units are the same, --trials rows joins them"
    what += "; if they share one clock, pass --trials none)" if is_phase else ")"
    return sessions.codes == list(about).index(request.choose(about, what))


def _doubts_about(names: list[UnitId]) -> list[str]:
    """A slip in typing makes a unit of its own, and so does a spreadsheet's last row."""
    plain = {
        name: normalize("NFKC", name).casefold().rstrip(".")
        for name in names
        if isinstance(name, str)
    }
    uses, doubts = Counter(plain.values()), []
    if alike := [name for name, form in plain.items() if uses[form] > 1]:
        doubts.append(f"The units {listed(alike)} have nearly the same names, and were kept apart.")
    if totals := [
        name for name, form in plain.items() if form in ("total", "sum", "mean", "average")
    ]:
        doubts.append(
            f"{listed(totals)} was read as a unit. If it is a row of totals, name the others with --units."
        )
    return doubts


def _check_not_samples(trains: Iterable[Array], title: str) -> None:
    """A table of voltages or positions has a column of times too."""
    if are_one_clock([own for own in trains if len(own) >= SHORT_TRAIN]):
        raise ReadError(
            f"{title!r} advances in even steps, so its rows are samples of a signal, and no spikes. "
            "Open the file of spike times."
        )


def _pairs(first: Labels, second: Labels) -> tuple[list[tuple[int, int]], Ints]:
    """The distinct pairs of codes, and each row's index into them."""
    joint = first.codes.astype(np.int64) * len(second.names) + second.codes
    pairs, codes = np.unique(joint, return_inverse=True)
    return [divmod(int(pair), len(second.names)) for pair in pairs], codes


def _joint(levels: list[Labels]) -> Labels:
    joint = levels[0]
    for level in levels[1:]:
        pairs, codes = _pairs(joint, level)
        joint = Labels(list(range(len(pairs))), codes)
    return joint


def _within_groups(units: Labels, groups: Labels, kind: str, flag: str, notes: list[str]) -> Labels:
    """Where unit numbers start again on each electrode or well, a unit is the two together.

    The `flag` keeps them as one.
    """
    pairs, codes = _pairs(units, groups)
    spread = np.bincount([unit for unit, _ in pairs], minlength=1)
    if spread.max() <= 1:
        return units
    # A sorted unit's spikes may peak on a few neighbouring channels; a reused number is on most.
    if kind in ("channel", "chan", "ch") and spread.max() <= len(groups.names) / 2:
        notes.append("Some units have spikes on several channels. Each is kept as one unit.")
        return units
    names = distinct(f"{groups.names[group]}_{units.names[unit]}" for unit, group in pairs)
    notes.append(
        f"Unit names repeat from one {kind} to the next, so units are named by both: "
        f"{listed(names, 3)}. If they are the same units, pass {flag}."
    )
    return Labels(names, codes)


def _constant_within(units: Labels, column: Labels) -> dict[UnitId, Any]:
    seen: dict[UnitId, set[UnitId]] = {}
    for unit, value in _pairs(units, column)[0]:
        seen.setdefault(units.names[unit], set()).add(column.names[value])
    found = {unit: own.pop() for unit, own in seen.items() if len(own) == 1}
    # A column of names has text where its numbers have fractions.
    are_numbers = all(
        isinstance(cell, int) or not cell or re.fullmatch(r"-?[0-9]+[.,][0-9]+", cell)
        for cell in found.values()
    )
    return {
        unit: float(cell.replace(",", ".")) if are_numbers and isinstance(cell, str) else cell
        for unit, cell in found.items()
        if cell != ""
    }


def _on_one_clock(
    stored: StoredSpikes, times: Array, levels: list[Labels], conditions: Labels | None
) -> Array:
    """Trials may be numbered anew in each session or condition. They keep the order of the rows."""
    joint = _joint(levels)
    _, first_rows, codes = np.unique(joint.codes, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first_rows))
    labels = [TRIAL] * len(rank)
    if conditions is not None:
        labels = [
            str(conditions.names[code]) or TRIAL for code in conditions.codes[np.sort(first_rows)]
        ]
    is_time = np.isfinite(times)
    laid = times.astype(np.result_type(times, np.int64) if times.dtype.kind != "u" else np.int64)
    laid[is_time] = lay_out_trials(stored, laid[is_time], rank[codes][is_time], labels)
    return laid
