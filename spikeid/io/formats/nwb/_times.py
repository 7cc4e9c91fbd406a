"""An NWB file's trials, states, stimuli and invalid times."""

import re
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid.data.intervals import FOREVER_S, inside, union
from spikeid.data.unit_ids import as_unit_id
from spikeid.io._stored import TRIAL, StoredSpikes
from spikeid.io.formats._zarr import Group
from spikeid.io.formats.nwb._tables import plain_columns, ragged
from spikeid.io.formats.variables._likeness import is_even, is_fractional
from spikeid.io.formats.variables._stimulus_names import says_onsets, says_stimuli

# The table of the recording's own intervals, which its units may not fill, in the files that we write.
OWN_INTERVALS = "spikeid_observed"
_LABEL_COLUMNS = ("label", "tags", "state", "condition", "trial_type", "stimulus_name", "stimulus")
_STIMULI = re.compile(r"(?i)stim|presentation|flash|opto|laser")


def add_times(stored: StoredSpikes, file: Group, tables: dict[str, Group], is_own: bool) -> None:
    """In spikeid's own files the events have a table, so none are derived from trials or stimuli."""
    for path, table in tables.items():
        name = path.rpartition("/")[2]
        if (instants := table.values("timestamp")) is not None:
            stored.add_events(name, instants, _labels(plain_columns(table, len(instants))))
        elif (spans := _spans(table)) is None:
            continue
        elif name == OWN_INTERVALS:
            stored.intervals = spans
        elif name == "invalid_times":
            _add_invalid(stored, spans, ragged(table, "tags"))
        else:
            _add_intervals(stored, name, spans, plain_columns(table, len(spans)), is_own)
    for name, series in () if is_own else _stimulus_series(file).items():
        stored.add_events(name, _onsets(series))
    if stored.intervals is None and (epochs := _spans(tables.get("intervals/epochs"))) is not None:
        # Epochs are parts of an experiment, and the observed time only if no spike is outside.
        epochs = tidy(epochs)
        if epochs is not None and all(inside(t, epochs).all() for t in stored.trains.values()):
            stored.intervals = epochs


def _stimulus_series(file: Group) -> dict[str, Group]:
    """Those under /stimulus, and the behavioural events that are named as stimuli."""
    kinds = (
        kind for module in file.groups("processing").values() for kind in module.groups().values()
    )
    events = {
        name: own for kind in kinds for name, own in kind.groups().items() if says_stimuli(name)
    }
    return {
        name: own
        for name, own in (events | file.groups("stimulus/presentation")).items()
        if "timestamps" in own.shapes()
    }


def _onsets(series: Group) -> Floats:
    """A series may list each presentation, or each switch on and off, or sample a signal."""
    times = np.asarray(series.values("timestamps"))
    data = series.values("data") if series.shapes().get("data") == times.shape else None
    if data is None or data.dtype.kind not in "biuf":
        return times
    is_on = data > 0
    if len(np.unique(data[~is_on])) == 1 and 2 * is_on.sum() <= len(data) + 1:
        return times[is_on & ~np.r_[False, is_on[:-1]]]
    return times[:0] if is_fractional(data) and is_even(times) else times


def tidy(intervals: Array) -> Floats | None:
    usable = np.isfinite(intervals).all(axis=1) & (intervals[:, 1] > intervals[:, 0])
    return union(intervals[usable].astype(float)) if usable.any() else None


def _spans(table: Group | None) -> Floats | None:
    starts, stops = (table.values(f"{end}_time") if table else None for end in ("start", "stop"))
    return (
        None if starts is None or stops is None else np.column_stack([starts, stops]).astype(float)
    )


def _labels(columns: dict[str, list[Any]]) -> list[str] | None:
    cells = next((columns[name] for name in _LABEL_COLUMNS if name in columns), None)
    return cells and [
        ", ".join(str(as_unit_id(tag)) for tag in np.ravel(own) if tag == tag) for own in cells
    ]


def _add_intervals(
    stored: StoredSpikes, name: str, spans: Floats, columns: dict[str, list[Any]], is_own: bool
) -> None:
    given = _labels(columns)
    if is_own and name in ("events", "epochs"):
        rows = zip(spans.tolist(), given or [""] * len(spans), strict=True)
        getattr(stored, name).extend(
            [*span[: 1 + (name == "epochs")], label] for span, label in rows
        )
        return
    title = {"trials": TRIAL, "epochs": "epoch"}.get(name, name)
    labels = [label or title for label in given or [""] * len(spans)]
    has_length = spans[:, 1] > spans[:, 0]
    if has_length.any():
        stored.add_epochs(spans, labels)
    if is_own:
        return
    onsets = {
        column: np.array(cells)
        for column, cells in columns.items()
        if name == "trials" and says_onsets(column) and isinstance(cells[0], np.floating)
    }
    # Some laboratories count these from each trial's start.
    onsets = {
        key: at
        for key, at in onsets.items()
        if np.sum((at >= spans[:, 0]) & (at <= spans[:, 1])) > np.isfinite(at).sum() / 2
    }
    for column, times in onsets.items():
        stored.add_events(column, times, given)
    if not onsets and (name == "trials" or _STIMULI.search(name) or not has_length.any()):
        stored.add_events("" if given else title, spans[:, 0], labels if given else None)


def _add_invalid(stored: StoredSpikes, spans: Floats, tags: list[Array] | None) -> None:
    """A tag that names a probe confines the row to that probe's units."""
    rows: dict[frozenset[UnitId], list[Floats]] = {}
    for row, span in enumerate(spans):
        own = {str(tag) for tag in tags[row]} if tags else set()
        units = (
            unit
            for unit, facts in stored.metadata.items()
            if own & {str(facts.get("probe")), str(facts.get("shank"))}
        )
        rows.setdefault(frozenset(units), []).append(span)
    for concerned, found in rows.items():
        if (usable := tidy(np.clip(found, -FOREVER_S, FOREVER_S))) is not None:
            stored.invalid.append(
                (usable, concerned if 0 < len(concerned) < len(stored.trains) else None)
            )
