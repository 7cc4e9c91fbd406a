"""Events, epochs and units' intervals, from tables and from the objects of Neo and pynapple."""

import re
from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats, UnitId
from spikeid._tables.delimited import is_number
from spikeid._tables.headers import column_name, unit_column
from spikeid._tables.table import Layout, Table
from spikeid.data._labelled_times import LabelledTimes
from spikeid.data._table_sources import (
    as_table,
    has_no_number,
    is_table,
    naming_source,
    units_by_row,
)
from spikeid.data._time_columns import (
    Clock,
    epoch_times,
    event_times,
    instant_columns,
    span_columns,
    time_columns,
)
from spikeid.data.intervals import union
from spikeid.data.time import as_seconds
from spikeid.data.unit_ids import as_unit_id
from spikeid.exceptions import SpikeIdError

# Headers of a column of labels, the most telling first.
_LABEL_NAMES = (
    "label", "condition", "state", "stimulu", "stim", "trialtype", "eventtype", "type", "tag",
    "name", "event", "epoch", "code",
)  # fmt: skip


def read_events(source: Any, clock: Clock) -> LabelledTimes:
    if hasattr(source, "to_frame") and not is_table(source) and instant_columns([str(source.name)]):
        source = source.to_frame().reset_index(drop=True)  # A Series' name can state its unit.
    with naming_source(source, "events"):
        if is_table(source):
            table = as_table(source, _EVENTS)
            times, labels = event_times(table, clock), _labels(table)
        else:
            times, labels = _of_objects(source, width=1)
        events = LabelledTimes.of(times, labels, 1)
        _check_some_inside(events, clock, "events")
    return events


def read_epochs(source: Any, clock: Clock, argument: str = "epochs") -> LabelledTimes:
    with naming_source(source, argument):
        if _is_by_label(source):
            parts = {
                _as_label(label): _of_objects(own, width=2)[0] for label, own in source.items()
            }
            source = [(*span, label) for label, spans in parts.items() for span in spans]
        if is_table(source):
            table = as_table(source, _EPOCHS)
            times, labels = _spans(table, clock), _labels(table)
        else:
            times, labels = _of_objects(source, width=2)
            _check_forward(times, [f"epoch {number + 1}" for number in range(len(times))])
        epochs = LabelledTimes.of(times, labels, 2)
        _check_some_inside(epochs, clock, argument)
    return epochs


def read_unit_intervals(source: Any, clock: Clock) -> dict[UnitId, Floats]:
    """The intervals of each unit that a table names. Those of one unit may overlap."""
    table = as_table(source, _UNIT_INTERVALS)
    spans = _spans(table, clock)
    rows: dict[UnitId, list[int]] = {}
    for row, unit in enumerate(units_by_row(table)[1]):
        rows.setdefault(unit, []).append(row)
    return {unit: union(spans[own]) for unit, own in rows.items()}


def of_neo(objects: list[Any], width: int, shift: float = 0.0) -> LabelledTimes:
    """The events or epochs of a Neo segment, less those that some readers leave without a time."""
    times, labels = _neo_rows(objects, width)
    usable = np.isfinite(times).all(axis=1) & (times[:, -1] >= times[:, 0])
    kept = [label for label, is_usable in zip(labels, usable, strict=True) if is_usable]
    return LabelledTimes.of(times[usable] + shift, kept, width)


def _is_by_label(source: Any) -> bool:
    """Whether it maps labels to their intervals, and not headers to columns."""

    def are_spans(own: Any) -> bool:
        if isinstance(own, list | tuple):
            return len(own) > 0 and np.ndim(own[0]) == 1
        return getattr(own, "ndim", 0) == 2 or (hasattr(own, "start") and hasattr(own, "end"))

    return isinstance(source, dict) and bool(source) and all(map(are_spans, source.values()))


def _spans(table: Table, clock: Clock) -> Floats:
    spans = epoch_times(table, clock)
    _check_forward(spans, [table.place(row) for row in range(len(spans))])
    return spans


def _labels(table: Table) -> list[str]:
    """From the column that is named as labels, or else from the only other column of text."""
    times = {column.index for column in time_columns(table.header)}
    others = {
        index: column_name(cell) for index, cell in enumerate(table.header) if index not in times
    }
    named = [index for name in _LABEL_NAMES for index in others if others[index] == name]
    texts = [
        index
        for index in others
        if any(isinstance(cell, str) and cell and not is_number(cell) for cell in table.columns[index])
    ]  # fmt: skip
    if not named and len(texts) != 1:
        return [""] * len(table.lines)
    return [_as_label(name) for name in table.names((named or texts)[0])]


def _as_label(name: Any) -> str:
    if isinstance(name, list | tuple | np.ndarray):  # NWB gives an epoch a list of tags.
        return ", ".join(map(_as_label, name))
    return "" if name is None or name != name else str(as_unit_id(name))


def _of_objects(source: Any, width: int) -> tuple[Floats, list[str]]:
    """From Neo's and pynapple's objects, or plain times with or without a label after each."""
    objects = list(source) if isinstance(source, list | tuple) else [source]
    if objects and all(hasattr(item, "labels") for item in objects):
        times, labels = _neo_rows(objects, width)
    elif width == 2 and hasattr(source, "start") and hasattr(source, "end"):
        table = Table.of_frame(source.as_dataframe())
        times, labels = np.column_stack([source.start, source.end]), _labels(table)
    elif width == 1 and hasattr(source, "time_support"):
        times, labels = _pynapple_events(source)
    elif objects and all(_ends_in_label(item, width) for item in objects):
        times = as_seconds([item[:width] for item in objects], "The times")
        labels = [_as_label(item[width]) for item in objects]
    else:
        times = np.array(as_seconds(source, "The times"), ndmin=width)
        times = times.reshape(-1, width) if times.ndim == 1 or not times.size else times
        labels = [""] * len(times)
    if times.shape[1:] != (width,) or not np.isfinite(times).all():
        each = "one finite time" if width == 1 else "a finite start and stop"
        raise SpikeIdError(f"each needs {each}, but they are {source!r:.60}.")
    return times, labels


def _ends_in_label(item: Any, width: int) -> bool:
    return isinstance(item, list | tuple) and len(item) == width + 1 and isinstance(item[-1], str)


def _neo_rows(objects: list[Any], width: int) -> tuple[Floats, list[str]]:
    """An object without a label for each time lends them its name."""
    parts = [np.empty((0, width))]
    labels: list[str] = []
    for item in objects:
        item = item.load() if hasattr(item, "load") else item
        starts = as_seconds(item.times, "The times").ravel()
        if width == 1:
            parts.append(starts[:, None])
        elif hasattr(item, "durations"):
            parts.append(np.c_[starts, starts + as_seconds(item.durations, "The durations")])
        else:
            raise SpikeIdError("a neo.Event has no durations. Pass it as events.")
        own = item.labels if len(item.labels) == len(starts) else [item.name] * len(starts)
        labels += map(_as_label, own)
    return np.concatenate(parts), labels


def _pynapple_events(source: Any) -> tuple[Floats, list[str]]:
    """A ``TsGroup``'s keys are labels, and so are a ``Tsd``'s values."""
    source = source.to_tsd() if hasattr(source, "keys") else source
    values = getattr(source, "d", [None] * len(source))
    return np.asarray(source.t)[:, None], [_as_label(value) for value in values]


def _check_forward(spans: Floats, places: list[str]) -> None:
    if (reversed_ := np.flatnonzero(spans[:, 1] < spans[:, 0])).size:
        start, stop = spans[reversed_[0]]
        raise SpikeIdError(
            f"{places[reversed_[0]]} is reversed: it stops at {stop:g} s, before it starts at "
            f"{start:g} s. Swap the two; if the second is a length, head it duration_s."
        )


def _check_some_inside(found: LabelledTimes, clock: Clock, kind: str) -> None:
    times = found.times
    if len(times) and not np.any((times[:, -1] >= clock.start) & (times[:, 0] <= clock.stop)):
        raise SpikeIdError(
            f"all the {kind} lie outside the recording: they run from {times.min():g} to "
            f"{times.max():g} s, and it runs from {clock.start:g} to {clock.stop:g} s. Check their "
            "unit of time, which a header such as time_ms can state, and that both use one clock."
        )


def _unnamed(rows: list[list[str]], names: list[str]) -> list[str] | None:
    """Bare columns will do if they are the times, and at most a label or a whole number after them."""
    cells = rows[0]
    # 10,1 could be one time with a decimal comma, or a time and a code.
    if all(len(row) == 1 and re.fullmatch(r"[0-9]+,[0-9]{1,2}", row[0]) for row in rows):
        return None
    are_times = [is_number(cell) for cell in cells]
    has_codes = all(row[-1].isdigit() for row in rows) and not all(row[0].isdigit() for row in rows)
    if has_codes and sum(are_times) > len(names):
        are_times[-1] = False
    if sum(are_times) != len(names) or len(cells) > len(names) + 1:
        return None
    remaining = iter(names)
    return [next(remaining) if is_time else "label" for is_time in are_times]


_EVENTS = Layout(
    "event",
    lambda header: has_no_number(header) and bool(instant_columns(header)),
    lambda rows: _unnamed(rows, ["time"]),
    "a table of events under a header with time_s, and perhaps label",
)
_EPOCHS = Layout(
    "epoch",
    lambda header: has_no_number(header) and bool(span_columns(header)),
    lambda rows: _unnamed(rows, ["start", "stop"]),
    "a table of epochs under a header with start_s and stop_s, and perhaps label",
)
_UNIT_INTERVALS = Layout(
    "interval",
    lambda header: _EPOCHS.is_header(header) and unit_column(header) is not None,
    lambda _: None,
    "a table with the columns unit, start_s and stop_s",
)
