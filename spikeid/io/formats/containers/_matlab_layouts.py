"""The structs that Kilosort, CellExplorer, FieldTrip, Wave_clus, MEA-NAP and Spike2 save."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from spikeid._runtime.typing import Array, UnitId
from spikeid._runtime.wording import counted
from spikeid._tables.headers import NEURON_NAMES
from spikeid._tables.time_units import SAMPLES, time_unit_name
from spikeid.data.labels import label_of_number, verdict
from spikeid.data.unit_ids import as_unit_id, distinct, group_by_unit
from spikeid.io._request import Request
from spikeid.io._stored import TRIAL, StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._electrodes import add_grid_positions
from spikeid.io.formats._trials import mark_trials
from spikeid.io.formats.variables._likeness import are_labels, is_fractional
from spikeid.io.formats.variables._names import plain_words, says_spikes

Struct = dict[str, Any]
Reader = Callable[[Request], StoredSpikes]

# The unit table's column for a cell's place in its CellExplorer file, from 1. A UID may be another.
CELL_EXPLORER_ROW = "cellexplorer_row"


def find_layouts(tree: Struct) -> dict[str, tuple[str, Reader]]:
    """By the variable's name: the tool that wrote it, and its reader."""
    found: dict[str, tuple[str, Reader]] = {}
    for name, value in tree.items():
        if isinstance(_field(value, "st3"), np.ndarray):
            found[name] = "Kilosort", partial(_kilosort, value)
        elif _field(value, "UID") is not None and _cell_explorer_times(value):
            found[name] = "CellExplorer", partial(_cell_explorer, value)
        elif _is_fieldtrip(value):
            found[name] = "FieldTrip", partial(_fieldtrip, value)
    if isinstance(tree.get("cluster_class"), np.ndarray):
        found["cluster_class"] = "Wave_clus", lambda _: wave_clus(tree, StoredSpikes({}, None))
    if "spikeDetectionResult" in tree and any(
        isinstance(own, dict) for own in _cells(tree.get("spikeTimes"))
    ):
        found["spikeTimes"] = "MEA-NAP", partial(_mea_nap, tree)
    if any(map(is_wave_mark, tree.values())):
        found["channels"] = "Spike2", partial(spike2, tree)
    return found


def wave_clus(tree: Struct, stored: StoredSpikes, channel: str | None = None) -> StoredSpikes:
    """Add one channel's classes to `stored`. A file by itself names its units by class alone."""
    classes, times = np.reshape(tree["cluster_class"], (-1, 2)).T
    stored.time_unit = TimeUnit("ms", "Wave_clus's format")
    if channel is not None:
        stored.add_electrode(f"{channel}_{{}}", times, classes, channel=channel)
    else:
        stored.trains = group_by_unit(times, classes)
        stored.metadata = {
            unit: {"label": label_of_number(int(unit)), "channel": 1} for unit in stored.trains
        }
    return stored


def _field(value: Any, path: str) -> Any:
    for name in path.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _cells(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _vector(value: Any) -> Array:
    return value.ravel() if isinstance(value, np.ndarray) else np.empty(0)


def _kilosort(rez: Struct, request: Request) -> StoredSpikes:
    """The columns of ``st3`` are the sample, the template, and two or three more."""
    samples, templates, *others = rez["st3"].T
    clusters = templates
    # Kilosort 1 puts its merged clusters in the fifth column, and later versions the batch.
    if len(others) > 2 and 1 < len(np.unique(others[2])) < len(np.unique(templates)) == len(
        np.unique(templates + 1j * others[2])
    ):
        clusters = others[2] + 1
    samples = samples if is_fractional(samples) else samples.astype(np.int64)
    stored = StoredSpikes(
        group_by_unit(samples, clusters), TimeUnit.of_samples(_field(rez, "ops.fs"), "rez.ops.fs")
    )
    if len(length := _vector(_field(rez, "ops.tend"))):
        stored.span = (_vector(_field(rez, "ops.tstart")).sum(), length[0])
    columns = {
        "good": _vector(rez.get("good")),
        "est_contam_rate": _vector(rez.get("est_contam_rate")),
    }
    # Each template's nearest channels, the best first, counted from 1 among those that were sorted.
    if isinstance(nearest := rez.get("iNeighPC"), np.ndarray):
        rows = nearest[0].astype(int) - 1
        x, y = (_vector(rez.get(f"{axis}c", rez.get(f"{axis}coords"))) for axis in "xy")
        for name, sites in (
            ("position", np.c_[x, y]),
            ("channel", _vector(_field(rez, "ops.chanMap")).astype(int)),
        ):
            columns[name] = sites[rows] if rows.max() < len(sites) else sites[:0]
    own = [int(found[0]) - 1 for found in group_by_unit(templates, clusters).values()]
    stored.add_columns(
        {name: cells[own] for name, cells in columns.items() if len(cells) > max(own)}
    )
    return stored


def _cell_explorer_times(top: Struct) -> list[Any]:
    return _cells(_field(top, "spikes.times") or top.get("times"))


def _cell_explorer(top: Struct, request: Request) -> StoredSpikes:
    trains = [_vector(train) for train in _cell_explorer_times(top)]
    columns = {
        name: own if isinstance(own, list) else _vector(own)
        for name, own in top.items()
        if name != "times"
    }
    columns = {name: cells for name, cells in columns.items() if len(cells) == len(trains)}
    # A batch joins sessions that were recorded apart, each on its own clock.
    sessions = [str(as_unit_id(own)) for own in columns.get("batchIDs", [1] * len(trains))]
    titles = dict(zip(sessions, columns.get("sessionName", ()), strict=False))
    about = {
        own: f"{titles.get(own, 'a session')}, {counted(sessions.count(own), 'unit')}"
        for own in dict.fromkeys(sessions)
    }
    session = request.choose(about, "sessions")
    rows = [row for row, own in enumerate(sessions) if own == session]
    columns["tags"] = _tags(top, len(trains))
    columns["position"] = _cell_positions(top, columns)
    columns[CELL_EXPLORER_ROW] = np.arange(1, len(trains) + 1)
    ids = columns.pop("UID", range(1, len(trains) + 1))
    units = distinct(as_unit_id(ids[row]) for row in rows)
    stored = StoredSpikes(
        {unit: trains[row] for unit, row in zip(units, rows, strict=True)},
        TimeUnit("s", "CellExplorer's format"),
    )
    stored.add_columns(
        {name: [cells[row] for row in rows] for name, cells in columns.items() if len(cells)}
    )
    for states in (_field(top, "general.states") or {}).values() if len(about) == 1 else ():
        for name, spans in states.items() if isinstance(states, dict) else ():
            if np.ndim(spans) == 2 and spans.shape[1] == 2:
                stored.add_epochs(spans, name)
    if len(excluded := _vector(_field(top, "general.excludeIntervals"))) and len(about) == 1:
        stored.add_epochs(excluded, "excluded")
        stored.notes.append(
            "CellExplorer left some time out of its metrics. So does --exclude excluded."
        )
    return stored


def _tags(top: Struct, n_cells: int) -> list[str]:
    """Each tag lists its cells, counted from 1. Of those that are verdicts, each cell's own."""
    tags = top.get("tags")
    cells = {
        tag: _vector(own)
        for tag, own in (tags if isinstance(tags, dict) else {}).items()
        if verdict(tag)
    }
    return [
        ", ".join(tag.lower() for tag in cells if row + 1 in cells[tag]) for row in range(n_cells)
    ]


def _cell_positions(top: Struct, columns: dict[str, Any]) -> Any:
    if "trilat_x" in columns and "trilat_y" in columns:
        return np.c_[columns["trilat_x"], columns["trilat_y"]]
    sites = np.c_[tuple(_vector(_field(top, f"general.chanCoords.{axis}")) for axis in "xy")]
    return [
        sites[int(at) - 1] if 0 < at <= len(sites) else None
        for at in columns.get("maxWaveformCh1", ())
    ]


def _is_fieldtrip(value: Any) -> bool:
    """FieldTrip's continuous data have label, time and trial too, but no trialtime."""
    if not _cells(_field(value, "label")):
        return False
    return bool(
        _cells(value.get("timestamp"))
        or ("trialtime" in value and _cells(value.get("time")) and _cells(value.get("trial")))
    )


def _fieldtrip(spike: Struct, request: Request) -> StoredSpikes:
    has_trials = "trialtime" in spike and "time" in spike
    times = [_vector(own) for own in spike["time" if has_trials else "timestamp"]]
    # A label may be an electrode's, and then `unit` says whose each of its spikes is.
    rows: dict[UnitId, tuple[int, Array]] = {}
    for at, label in enumerate(distinct(map(as_unit_id, spike["label"]))):
        numbers, everything = (
            _vector(next(iter(_cells(spike.get("unit"))[at:]), None)),
            np.arange(len(times[at])),
        )
        is_sorted = (
            len(numbers) == len(everything)
            and np.isfinite(numbers).all()
            and len(np.unique(numbers)) > 1
        )
        parts = group_by_unit(everything, numbers) if is_sorted else {}
        rows |= {f"{label}_{number}": (at, own) for number, own in parts.items()}
        if not parts:
            rows[label] = at, everything
    if not has_trials:
        rates = (
            _field(spike, f"hdr.{name}") for name in ("FileHeader.Frequency", "ADFrequency", "freq")
        )
        rate_hz = next((rate for rate in rates if rate is not None), None)
        unit = None if rate_hz is None else TimeUnit.of_samples(rate_hz, "its hdr")
        return StoredSpikes({name: times[at][own] for name, (at, own) in rows.items()}, unit)
    bounds = np.reshape(spike["trialtime"], (-1, 2)).astype(float)
    trials: list[dict[UnitId, Array]] = [dict.fromkeys(rows, np.empty(0)) for _ in bounds]
    for name, (at, own) in rows.items():
        for number, train in group_by_unit(
            times[at][own], _vector(spike["trial"][at])[own]
        ).items():
            trials[int(number) - 1][name] = train
    stored = StoredSpikes({}, TimeUnit("s", "FieldTrip's format"))
    shifts = join_segments(stored, trials, bounds)
    # Its first column is by convention the trigger's code.
    codes = _vector(spike.get("trialinfo"))
    codes = codes[:: len(codes) // len(bounds) or 1]
    has_codes = len(codes) == len(bounds) and are_labels(codes)
    if shifts.any():
        mark_trials(
            stored, shifts, [f"{TRIAL} {int(code)}" for code in codes] if has_codes else None
        )
    request.take_trials()
    return stored


def is_wave_mark(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() >= {"title", "times", "codes", "values"}


def spike2(tree: Struct, request: Request) -> StoredSpikes:
    """A struct for each channel. Spikes have waveforms, and the first of their four codes is the unit."""
    stored = StoredSpikes({}, TimeUnit("s", "Spike2's format"))
    asked = request.take_variables()
    for name, channel in tree.items():
        times = _vector(_field(channel, "times"))
        if is_wave_mark(channel) and (name in asked or not asked):
            codes = np.reshape(channel["codes"], (len(times), 4))[:, 0]
            stored.add_electrode(f"{name}#{{}}", times, codes, channel=name)
        elif len(times) and "values" not in channel:
            title, levels = str(channel.get("title") or name), _vector(channel.get("level"))
            if not says_spikes(title) and set(plain_words(title)).isdisjoint(NEURON_NAMES):
                # A channel of levels has both edges.
                stored.add_events(title, times[levels > 0] if len(levels) == len(times) else times)
            elif name in asked or not asked:  # A window discriminator's pulses.
                stored.trains[name], stored.metadata[name] = times, {"channel": name, "name": title}
    return stored


def _mea_nap(tree: Struct, request: Request) -> StoredSpikes:
    """Each channel has a struct, with the same spikes as each method detected them."""
    channels = [own if isinstance(own, dict) else {} for own in tree["spikeTimes"]]
    methods = dict.fromkeys(method for own in channels for method in own)
    about = {
        m: counted(sum(len(_vector(own.get(m))) for own in channels), "spike") for m in methods
    }
    method = request.choose(about, "detections of the same spikes")
    names = _vector(tree.get("channels"))
    units = distinct(
        map(as_unit_id, names if len(names) == len(channels) else range(1, len(channels) + 1))
    )
    params = _field(tree, "spikeDetectionResult.params")
    name = time_unit_name(str(_field(params, "unit")))
    unit = TimeUnit(name, "params.unit") if name else None
    stored = StoredSpikes(
        {own: _vector(found.get(method)) for own, found in zip(units, channels, strict=True)},
        TimeUnit.of_samples(_field(params, "fs"), "params.fs") if name == SAMPLES else unit,
        metadata={own: {"channel": own} for own in units},
    )
    if stored.time_unit and len(duration := _vector(_field(params, "duration"))):
        stored.span = (0, duration[0] * stored.time_unit.ticks_per_second)
    add_grid_positions(stored)
    return stored
