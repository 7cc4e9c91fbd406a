"""The roles of a spike table's columns, from their headers."""

import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from spikeid._tables.delimited import is_number
from spikeid._tables.headers import (
    FILLER_WORDS,
    NEURON_NAMES,
    SESSION_NAMES,
    SITE_NAMES,
    SPIKE_WORDS,
    TIME_WORDS,
    TRIAL_NAMES,
    UNIT_NAMES,
    column_name,
    words_of,
)
from spikeid._tables.time_units import SECONDS_IN, time_unit_name
from spikeid.data.labels import is_coded_verdict
from spikeid.data.unit_columns import is_about_units
from spikeid.exceptions import ReadError

_TIME_WORDS = TIME_WORDS | {"spiketime", "spiketimes"}
_FILLER_WORDS = FILLER_WORDS | {"idx", "number", "event", "peak"}
# fmt: off
# Unit numbers may start again in each of these.
_GROUP_NAMES = ("population", "region", "brainregion", "area", "well", "probe", "shank", *SITE_NAMES)
_LABEL_NAMES = ("quality", "kslabel", "label", "group", "unit", "cluster", "bcunittype", "isolation")
# These hold for a unit, for stretches of one recording, or for recordings on clocks of their own.
_PHASE_NAMES = ("dose", "dosepm", "compound", "drug", "treatment", "condition")
# So may these, unless they are measured at each spike, as the phase of theta is.
PERIOD_NAMES = ("epoch", "state", "phase")
_TRIAL_NAMES = (*TRIAL_NAMES, "stimuluspresentation")
_CONDITION_NAMES = ("condition", "stimulu", "stim", "trialtype")
# As headers, these say sessions too. As the names of variables, they say nothing.
_SESSION_NAMES = (*SESSION_NAMES, "recording", "file", "date", "segment", "plate", "div")
# fmt: on


@dataclass(frozen=True)
class Columns:
    """The roles of a long table's columns, by index. A table of one neuron has no `unit`."""

    time: int
    unit: int | None
    time_unit: str | None = None
    groups: tuple[tuple[str, int], ...] = ()
    facts: tuple[int, ...] = ()
    trial: int | None = None
    condition: int | None = None
    session: int | None = None
    phases: tuple[int, ...] = ()
    # The unit is only the one other column, under a header that does not say so.
    is_unit_in_doubt: bool = False

    @property
    def owner(self) -> int:
        """The column that no row may leave blank: the units', or else the trials' or sessions'."""
        return next(at for at in (self.unit, self.trial, self.session) if at is not None)

    @property
    def of_labels(self) -> list[int]:
        """All that have a role, but the times."""
        roles = (self.unit, self.trial, self.condition, self.session, *self.facts, *self.phases)
        return sorted({at for at in (*roles, *(at for _, at in self.groups)) if at is not None})


def find_columns(header: list[str], asked: list[str]) -> Columns | None:
    """Return the columns' roles, or None unless this row names a time, and a unit or a trial.

    `asked` may name the column of times, that of units, or both. With both, no other column splits units.
    """
    wanted = [header.index(name) for name in asked if name in header]
    is_whole = len(wanted) > 1
    times = {at: own for at, cell in enumerate(header) if (own := unit_of_time_column(cell)) != ""}
    if len(wanted) > 1 or (wanted and (not times or wanted[0] in times)):
        wanted.sort(key=lambda at: at not in times)
        time = wanted.pop(0)
        times = {time: times.get(time)}
    names = {index: column_name(cell) for index, cell in enumerate(header) if index not in times}

    def first_of(words: tuple[str, ...], but: int | None = None) -> int | None:
        # Of "Well ID" and "Well Label", the label is the one that people know.
        ordered = sorted(
            names, key=lambda i: ("label" in header[i].lower()) == (names[i] in NEURON_NAMES)
        )
        found = (i for word in words for i in ordered if names[i] == word and i != but)
        return next(found, None)

    unit, trial = wanted[0] if wanted else first_of(UNIT_NAMES), first_of(_TRIAL_NAMES)
    is_in_doubt = (
        not asked
        and unit is None
        and trial is None
        and len(names) == 1
        and any(map(str.isalpha, names[min(names)]))
    )
    unit = min(names) if is_in_doubt else unit
    if not times or (unit is None and (trial is None or len(times) > 1)):
        return None
    # A stated unit of time beats none, and that beats samples, which need a rate.
    rank = {
        index: {None: 1, "samples": 2, "min": 3, "h": 3}.get(times[index], 0) for index in times
    }
    if len(times) > 2 and len(set(times.values())) == 1:
        return None  # A column of times for each unit.
    time, *others = sorted(times, key=rank.__getitem__)
    if rival := next((other for other in others if times[other] == times[time]), None):
        flags = (f"--variable {shlex.quote(header[at])}" for at in (time, rival))
        raise ReadError(
            f"both {header[time]!r} and {header[rival]!r} look like the spike times. "
            f"Pass {' or '.join(flags)}."
        )
    groups = {
        kind: index
        for kind in _GROUP_NAMES
        if unit is not None
        and not is_whole
        and (index := first_of((kind,), but=unit)) is not None
        and kind != names[unit]
    }
    facts = (
        at
        for at, name in names.items()
        if at not in (unit, *groups.values())
        and (
            name in (*_LABEL_NAMES, "dose", "compound")
            or is_coded_verdict(header[at])
            or is_about_units(header[at])
        )
    )
    # On a plate, an experiment is a group of wells.
    is_plate = "well" in groups
    sessions = _SESSION_NAMES if is_plate else (*_SESSION_NAMES, "experiment")
    phases = (*_PHASE_NAMES, "experiment") if is_plate else _PHASE_NAMES
    return Columns(
        time,
        unit,
        times[time],
        tuple(groups.items()),
        tuple(facts),
        None if trial == unit else trial,
        first_of(_CONDITION_NAMES, but=unit),
        first_of(sessions, but=unit),
        tuple(at for name in phases if (at := first_of((name,), but=unit)) is not None),
        is_in_doubt,
    )


def with_periods(
    columns: Columns, header: list[str], first_cells: Callable[[int], Iterable[str]]
) -> Columns:
    """Add to the phases each column of states that begins with words, or of epochs with small numbers."""

    def names_periods(at: int, name: str) -> bool:
        numbers = filter(is_number, first_cells(at))
        return all(name == "epoch" and re.fullmatch("[0-9]{1,3}", own) for own in numbers)

    periods = (
        at
        for at, name in enumerate(map(column_name, header))
        if name in PERIOD_NAMES
        and at not in (columns.time, columns.unit)
        and names_periods(at, name)
    )
    return replace(columns, phases=(*columns.phases, *periods))


def unit_of_time_column(cell: str) -> str | None:
    """The unit of a time column, None if it states none, and "" for any other column."""
    words = words_of(re.sub(r"[?\ufffd](?=s\b)", "µ", cell))
    named = {word: time_unit_name(word, not _TIME_WORDS.isdisjoint(words)) for word in words}
    units = {name for name in named.values() if name}
    rest = {word for word, name in named.items() if not name}
    known = _TIME_WORDS | SPIKE_WORDS | _FILLER_WORDS
    if len(units) > 1:
        return ""
    if words[:1] == ["time"] and (
        rest & {"since", "from", "relative", "rel"} or units & SECONDS_IN.keys()
    ):
        return units.pop() if units else None
    if rest <= known and (units or rest & _TIME_WORDS or rest == {"spikes"}):
        return units.pop() if units else None
    return ""
