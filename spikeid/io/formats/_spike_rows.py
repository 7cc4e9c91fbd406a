"""Spikes from a table with a row for each, once the roles of its columns are known."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np

from spikeid._runtime.limits import check
from spikeid._runtime.typing import Array, Bools, Ints, UnitId
from spikeid._runtime.wording import counted, listed
from spikeid._tables.headers import SITE_NAMES, column_name
from spikeid.data.labels import label_of_number, verdict
from spikeid.data.unit_ids import as_unit_id, group_by_code
from spikeid.exceptions import ReadError
from spikeid.io._request import NO_TRIALS, Request
from spikeid.io._stored import TRIAL, StoredSpikes, TimeUnit
from spikeid.io.formats._electrodes import add_grid_positions
from spikeid.io.formats._trials import lay_out_trials
from spikeid.io.formats.text._headers import Columns
from spikeid.io.formats.variables._likeness import (
    SHORT_TRAIN,
    is_even,
)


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
    trials = [
        labels[at]
        for at in (columns.condition, columns.trial)
        if at is not None and columns.trial is not None
    ]
    if columns.session is not None and _are_apart(times, sessions := labels[columns.session]):
        if request.take_trials() in (None, NO_TRIALS):
            keep = _one_session(sessions, header[columns.session], request)
            times, labels = times[keep], {at: own.of_rows(keep) for at, own in labels.items()}
            trials = [own.of_rows(keep) for own in trials]
        else:
            trials.insert(0, sessions)
    units = (
        Labels([name], np.zeros(len(times), dtype=np.int64))
        if columns.unit is None
        else labels[columns.unit]
    )
    check("SPIKEID_MAX_UNITS", len(units.names), "its number of units")
    stored.warnings += _doubts_about(units.names)
    facts = {header[at]: labels[at] for at in columns.facts}
    by_number = None
    for kind, at in reversed(columns.groups):
        numbers, units = units, _within_groups(units, labels[at], kind, stored.notes)
        facts["channel" if kind in SITE_NAMES else kind] = labels[at]
        if units is not numbers and kind in SITE_NAMES and not _has_verdicts(facts.values()):
            by_number = _sorted_or_not(numbers, stored.notes)
    if columns.unit is not None and column_name(header[columns.unit]) in SITE_NAMES:
        facts.setdefault("channel", labels[columns.unit])
    _check_not_samples(times, units, header[columns.time], has_values=len(header) > len(labels) + 1)
    if trials:
        request.take_trials()
        named = labels[columns.condition] if columns.condition is not None else None
        times = _on_one_clock(stored, times, trials, named)
    stored.trains = group_by_code(times, units.codes, units.names)
    if "" in stored.trains and columns.unit is not None:
        raise ReadError(
            f"{counted(len(stored.trains['']), 'row')} name no unit. Export it without them."
        )
    known = {key: _constant_within(units, column) for key, column in facts.items()}
    stored.add_columns(
        {key: [own.get(unit) for unit in stored.trains] for key, own in known.items()}
    )
    for own, label in _constant_within(units, by_number).items() if by_number else ():
        stored.metadata[own]["label"] = label
    add_grid_positions(stored, needs_wells="well" not in facts)
    return stored


def _are_apart(times: Array, sessions: Labels) -> bool:
    """Whether there are several sessions, on clocks of their own."""
    spans = np.array(
        sorted(
            (np.nanmin(t), np.nanmax(t))
            for t in group_by_code(times, sessions.codes, sessions.names).values()
            if len(t)
        )
    )
    return len(spans) > 1 and bool(np.any(spans[1:, 0] < spans[:-1, 1]))


def _one_session(sessions: Labels, title: str, request: Request) -> Bools:
    counts = np.bincount(sessions.codes)
    about = {
        f"{title}={name}": counted(count, "spike")
        for name, count in zip(sessions.names, counts, strict=True)
    }
    what = "sessions on clocks of their own (if their units are the same, --trials rows joins them)"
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
        doubts.append(f"{listed(totals)} was read as a unit. If it is a row of totals, remove it.")
    return doubts


def _check_not_samples(times: Array, units: Labels, title: str, has_values: bool) -> None:
    """A table of voltages or positions has a column of times too."""
    trains = [
        own
        for own in group_by_code(times[:200_000], units.codes[:200_000], units.names).values()
        if len(own)
    ]
    if has_values and trains and all(len(own) >= SHORT_TRAIN and is_even(own) for own in trains):
        raise ReadError(
            f"{title!r} advances in even steps, so its rows are samples of a signal, and no spikes. "
            "Open the file of spike times."
        )


def _pairs(first: Labels, second: Labels) -> tuple[list[tuple[int, int]], Ints]:
    """The distinct pairs of codes, and each row's index into them."""
    joint = first.codes.astype(np.int64) * len(second.names) + second.codes
    pairs, codes = np.unique(joint, return_inverse=True)
    return [divmod(int(pair), len(second.names)) for pair in pairs], codes


def _within_groups(units: Labels, groups: Labels, kind: str, notes: list[str]) -> Labels:
    """Where unit numbers start again on each electrode or well, a unit is the two together."""
    pairs, codes = _pairs(units, groups)
    spread = np.bincount([unit for unit, _ in pairs], minlength=1)
    if spread.max() <= 1:
        return units
    # A sorted unit's spikes may peak on a few neighbouring channels; a reused number is on most.
    if kind in ("channel", "chan", "ch") and spread.max() <= len(groups.names) / 2:
        notes.append("Some units have spikes on several channels. Each is kept as one unit.")
        return units
    names: list[UnitId] = [f"{groups.names[group]}_{units.names[unit]}" for unit, group in pairs]
    if len(set(names)) < len(names):
        raise ReadError(f"joining the {kind} and unit names makes two units one. Rename them.")
    notes.append(
        f"Unit names repeat from one {kind} to the next, so units are named by both: "
        f"{listed(names, 3)}. If they are the same units, remove the {kind} column."
    )
    return Labels(names, codes)


def _has_verdicts(columns: Iterable[Labels]) -> bool:
    return any(verdict(name) for column in columns for name in column.names)


def _sorted_or_not(numbers: Labels, notes: list[str]) -> Labels | None:
    """Offline Sorter and the acquisition systems number each electrode's unsorted spikes 0."""
    if 0 not in numbers.names or not all(isinstance(number, int) for number in numbers.names):
        return None
    notes.append("By convention, unit 0 of each electrode is labelled unsorted, and the rest good.")
    return Labels([label_of_number(int(number)) for number in numbers.names], numbers.codes)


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
    joint = levels[0]
    for level in levels[1:]:
        pairs, codes = _pairs(joint, level)
        joint = Labels(list(range(len(pairs))), codes)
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
