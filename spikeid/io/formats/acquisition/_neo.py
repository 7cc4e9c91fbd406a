"""Vendor formats, through Neo's readers."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid.data import Recording
from spikeid.data.labels import label_of_number
from spikeid.data.parts import (
    duplicates_dropped,
    epoch_rows,
    event_rows,
    partly_observed,
    unit_facts,
    was_laid_end_to_end,
)
from spikeid.data.unit_columns import with_standard_facts
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes, TimeUnit, join_segments
from spikeid.io.formats._hdf5 import refuse_outside_links

_REFUSED = {
    "PickleIO": "pickle files can run code when they are opened, so they are never read. If you "
    "trust this one, load it yourself and pass the result to Recording.from_neo.",
    "PhyIO": "Neo's PhyIO runs params.py. Use --format phy, which does not.",
    "ExampleIO": "Neo's ExampleIO makes its data up. Name a reader of real files.",
}
# Used only when named: the first two take any numbers for spikes, the third downloads a library
# and runs it, and for the rest we have readers of our own.
_ONLY_BY_NAME = (
    "AsciiSpikeTrainIO",
    "KlustaKwikIO",
    "Plexon2IO",
    "NWBIO",
    "NeuralynxIO",
    "KwikIO",
    "NeoMatlabIO",
)
_VAGUE_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".xml", ".json", ".npy", ".mat")
_TIME_UNIT = TimeUnit("s", "the format")
_SITE = re.compile(r"ch(\d+)#(\d+)")
_FOREVER_S = 1e9
_PLEXON_LAST_TICK = 192


def recognises(path: Path) -> bool:
    return bool(_candidates(path))


def read(path: Path, request: Request, io_name: str | None = None) -> StoredSpikes:
    import neo.io

    if io_name and not hasattr(neo.io, io_name):
        raise ReadError(f"Neo has no reader {io_name}. See neo.io.iolist for their names.")
    classes = [getattr(neo.io, io_name)] if io_name else _candidates(path)
    failures = []
    for io_class in classes:
        try:
            return _read_with(io_class, path)
        except SpikeIdError as error:
            failures.append(error)
    if len(failures) == 1:
        raise failures[0]
    if not failures:
        raise ReadError("Neo has no reader for it. Name one, as in --format PlexonIO.")
    raise ReadError(
        f"none of Neo's {', '.join(io.__name__ for io in classes[:6])} finds spikes in it. If "
        "it holds signals, sort them and open the sorter's output; or export its spikes as NWB."
    )


def _candidates(path: Path) -> list[Any]:
    import neo

    files = [path] if path.is_file() else [*path.glob("*"), *path.glob("*/*")]
    # Many formats have such a file beside their data, so it is no sign of any one.
    files = [file for file in files if path.is_file() or file.suffix.lower() not in _VAGUE_SUFFIXES]
    votes = Counter(
        io_class
        for file in files
        for io_class in neo.io.io_by_extension.get(file.suffix[1:].lower(), [])
        if file.suffix and neo.SpikeTrain in io_class.supported_objects
    )
    return [
        io_class
        for io_class, _ in votes.most_common()
        if io_class.__name__ not in (*_ONLY_BY_NAME, "PhyIO")
        and (path.is_file() or io_class.mode == "dir")
        and not (io_class.__name__ == "NixIO" and "nixio_fr" in io_class.__module__)
    ]


def _read_with(io_class: Any, path: Path) -> StoredSpikes:
    import neo

    name = io_class.__name__
    if name in _REFUSED:
        raise ReadError(_REFUSED[name])
    raw_class = next((base for base in io_class.__mro__ if base.__name__.endswith("RawIO")), None)
    with reporting_damage(f"a file for Neo's {name}"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern signals and waveforms, which stay unread.
        try:
            if raw_class is None or raw_class is neo.rawio.baserawio.BaseRawIO:
                stored = _read_objects(io_class, path)
            else:
                stored = _read_raw(_open_raw(raw_class, path))
        except ImportError as error:
            raise ReadError(
                f"Neo's {name} needs the package {error.name or error}. Install it with pip."
            ) from error
    stored.notes.insert(0, f"Read with Neo's {name}.")
    return stored


def _read_objects(io_class: Any, path: Path) -> StoredSpikes:
    if io_class.__name__ == "NixIO":
        import nixio  # noqa: F401 (Neo would hide a missing package behind a bare Exception.)

        refuse_outside_links(path)
        with io_class(str(path), mode="ro") as io:  # It opens files for writing by default.
            blocks = io.read_all_blocks()
    else:
        blocks = io_class(str(path)).read()
    recording = Recording.from_neo(blocks)
    facts, note = with_standard_facts({unit: unit_facts(recording, unit) for unit in recording})
    stored = StoredSpikes(
        {unit: recording.spike_times(unit) for unit in recording},
        _TIME_UNIT,
        recording.intervals,
        recording.resolution,
        facts,
        unit_intervals=dict(partly_observed(recording)),
        events=event_rows(recording),
        epochs=epoch_rows(recording),
        n_duplicates=duplicates_dropped(recording),
        notes=[note] * bool(note),
    )
    if was_laid_end_to_end(recording):
        stored.notes.append("The segments overlap in time, so they are laid end to end.")
    return stored


def _open_raw(raw_class: Any, path: Path) -> Any:
    name = raw_class.__name__
    if name == "PlexonRawIO":
        raw = raw_class(str(path), progress_bar=False)
    elif raw_class.rawmode == "one-dir" and path.is_file():
        raise ReadError(f"Neo's {name} reads whole folders. Pass the folder that holds this file.")
    else:
        raw = raw_class(str(path))
    raw.parse_header()
    if _is_plexon(raw):
        _check_plexon_is_whole(raw)
    return raw


def _read_raw(raw: Any) -> StoredSpikes:
    """Neo's low-level readers give times alone, without touching waveforms or voltages."""
    channels = _unit_channels(raw)
    segments = [(b, s) for b in range(raw.block_count()) for s in range(raw.segment_count(b))]
    bounds = np.array([[raw.segment_t_start(*at), raw.segment_t_stop(*at)] for at in segments])
    stored, is_plexon = StoredSpikes({}, _TIME_UNIT), _is_plexon(raw)
    # Neo would stop at the time of a Plexon file's last block, though blocks are not in order.
    limits = (0.0, _FOREVER_S) if is_plexon else (None, None)
    trains = [
        {unit: _times(raw, (*at, index, *limits)) for unit, index in channels.items()}
        for at in segments
    ]
    shifts = join_segments(stored, trains, bounds)
    for unit, index in channels.items():
        names = (raw.header["spike_channels"]["id"][index], unit)
        if site := next(filter(None, (_SITE.fullmatch(str(name)) for name in names)), None):
            stored.metadata[unit] = {
                "channel": int(site[1]),
                "label": label_of_number(int(site[2])),
            }
    marks = _marks(raw, segments, shifts, limits)
    if is_plexon:
        last = np.frombuffer(raw._memmap, "<f8", 1, _PLEXON_LAST_TICK)[0]
        stored.intervals = None
        stored.span = (0.0, float(raw.rescale_spike_timestamp(np.array([last]), "float64")[0]))
        stored.add_runs(*(marks.pop(name, (np.empty(0),))[0] for name in ("Start", "Stop")))
    for name, (times, durations, labels) in marks.items():
        if durations.any():
            stored.add_epochs(np.c_[times, times + durations], [own or name for own in labels])
        else:
            stored.add_events(name, times, labels)
    return stored


def _is_plexon(raw: Any) -> bool:
    return type(raw).__name__ == "PlexonRawIO"


def _marks(
    raw: Any, segments: list[tuple[int, int]], shifts: Array, limits: tuple[Any, Any]
) -> dict[str, tuple[Floats, Floats, list[str]]]:
    """The times, durations and labels of each channel of events."""
    marks = {}
    for index, name in enumerate(distinct(map(str, raw.header["event_channels"]["name"]))):
        times, lengths, labels = [], [], []
        for at, shift in zip(segments, shifts, strict=True):
            ticks, durations, texts = raw.get_event_timestamps(*at, index, *limits)
            times.append(raw.rescale_event_timestamp(ticks, "float64", index) + shift)
            lengths.append(
                np.zeros(len(ticks))
                if durations is None
                else raw.rescale_epoch_duration(durations, "float64", index)
            )
            labels += [str(text).strip() for text in texts]
        marks[str(name)] = (np.concatenate(times), np.concatenate(lengths), labels)
    return marks


def _unit_channels(raw: Any) -> dict[UnitId, int]:
    """Name the spike channels, and give their indices."""
    header = raw.header["spike_channels"]
    names, ids = [str(name) for name in header["name"]], [str(key) for key in header["id"]]
    if len(set(names)) < len(names):  # Plexon and Spike2 name the electrode, and number the unit.
        names = [f"{name}#{key.rpartition('#')[2]}" for name, key in zip(names, ids, strict=True)]
    return {unit: index for index, unit in enumerate(distinct(names))}


def _times(raw: Any, where: tuple[Any, ...]) -> Floats:
    return np.array(raw.rescale_spike_timestamp(raw.get_spike_timestamps(*where), dtype="float64"))


def _check_plexon_is_whole(raw: Any) -> None:
    """Neo reads up to the cut without a word. The header counts the spikes of early channels."""
    counts = np.frombuffer(raw._memmap, dtype="<i4", count=130 * 5, offset=256)
    found = sum(raw.spike_count(0, 0, index) for index in range(raw.spike_channels_count()))
    if found < counts.sum():
        raise ReadError(
            f"its header counts {counts.sum():,} spikes where there are {found:,}, so it is "
            "truncated. Copy it again."
        )
