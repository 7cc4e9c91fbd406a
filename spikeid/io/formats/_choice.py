"""The table that picks a reader. To add a format, add its module and a row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

from spikeid._runtime.wording import listed
from spikeid._tables.spreadsheet import is_spreadsheet
from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io._request import Request
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import entries_of
from spikeid.io.formats._hdf5 import has_members
from spikeid.io.formats._zarr import is_zarr
from spikeid.io.formats.acquisition import (
    _axona,
    _blackrock,
    _neo,
    _neuralynx,
    _neuroexplorer,
    _open_ephys,
    _unread,
)
from spikeid.io.formats.containers import _hdf5_tree, _matlab, _npz, _parquet, _pynapple, _sonata
from spikeid.io.formats.electrode_arrays import (
    _axion,
    _maxwell,
    _mcs_hdf5,
    _mcs_text,
    _retinal_waves,
)
from spikeid.io.formats.nwb import _reader as _nwb
from spikeid.io.formats.sorters import (
    _alf,
    _klusters,
    _kwik,
    _mclust,
    _mountainsort,
    _phy,
    _spikeinterface,
    _spyking_circus,
)
from spikeid.io.formats.text import _nest, _tables


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Path], bool]
    read: Callable[[Path, Request], StoredSpikes]

    @classmethod
    def of(cls, name: str, module: ModuleType) -> "Format":
        return cls(name, module.recognises, module.read)


# The first row that recognises a path reads it. These formats hold nothing but sorted or detected
# spikes, so they are also what a folder is searched for.
_SORTINGS = (
    Format.of("open_ephys", _open_ephys),
    Format.of("phy", _phy),
    Format.of("alf", _alf),
    Format.of("spikeinterface", _spikeinterface),
    Format.of("pynapple", _pynapple),
    Format.of("nwb", _nwb),
    Format.of("kwik", _kwik),
    Format.of("spyking_circus", _spyking_circus),
    Format.of("mountainsort", _mountainsort),
    Format("wave_clus", _matlab.is_wave_clus_folder, _matlab.read_wave_clus_folder),
    Format("matlab", _matlab.is_named_as_sorting, _matlab.read),
    Format.of("mcs_hdf5", _mcs_hdf5),
    Format.of("maxwell", _maxwell),
    Format.of("retinal_waves", _retinal_waves),
    Format.of("sonata", _sonata),
    Format.of("axona", _axona),
    Format.of("klusters", _klusters),
    Format.of("mclust", _mclust),
    Format.of("neuralynx", _neuralynx),
    Format.of("blackrock", _blackrock),
    Format.of("neuroexplorer", _neuroexplorer),
    Format.of("nest", _nest),
    Format.of("axion", _axion),
    Format.of("mcs_text", _mcs_text),
)
_FOLDER = Format("folder", _tables.is_folder_of_units, _tables.read_folder_of_units)
_NEO = Format.of("neo", _neo)
_TABLE = Format("table", _tables.is_table, _tables.read_table)
# These may hold anything.
_CONTAINERS = (
    Format("blackrock", _blackrock.is_signal_beside_spikes, _blackrock.read),
    Format.of("npz", _npz),
    Format.of("matlab", _matlab),
    Format.of("parquet", _parquet),
    Format("xlsx", is_spreadsheet, _tables.read_spreadsheet),
)
# Neo misreads some of these files, so they never go to it.
_BEFORE_NEO = [
    row for row in (*_SORTINGS, *_CONTAINERS) if row.name in ("blackrock", "neuroexplorer")
]
_UNREAD, _HDF5 = Format.of("unread", _unread), Format.of("hdf5", _hdf5_tree)
_BY_NAME = (
    Format("columns", lambda _: False, partial(_tables.read_table, layout="columns")),
    Format("rows", lambda _: False, partial(_tables.read_table, layout="rows")),
)
FORMATS = {
    row.name: row for row in (*_SORTINGS, *_CONTAINERS, _HDF5, _TABLE, *_BY_NAME, _NEO, _FOLDER)
}
_ALIASES = {
    "csv": "table",
    "tsv": "table",
    "kilosort": "phy",
    "mat": "matlab",
    "npy": "npz",
    "neuroscope": "klusters",
    "zarr": "hdf5",
} | dict.fromkeys(("nix", "plexon", "spike2"), "neo")
# The folders that are parts of a sorting, and no other one.
_OWN_THEIR_FOLDERS = ("open_ephys", "alf", "spikeinterface", "nwb")
# A sorting beside an Open Ephys stream lies this far below its session.
_DEEPEST_SEARCH = 7
_MOST_SEARCHED = 2000


def choose_format(path: Path, name: str | None, request: Request) -> tuple[Format, Path]:
    """Return the format of this name or the one that recognises the path, and what it is to read."""
    if path.is_dir() and not any(path.iterdir()):
        raise ReadError("the folder is empty. Pass the folder that the sorter wrote.")
    if path.is_file() and not path.stat().st_size:
        raise ReadError("the file is empty. Export or copy it again.")
    if name is not None:
        row = _named(name)
        return next(
            (own for own in _BEFORE_NEO if row.name == "neo" and own.recognises(path)), row
        ), path
    if path.is_dir() and not is_zarr(path):
        return _in_folder(path, request)
    if found := _recognised(path):
        return found, path
    raise ReadError(
        "its format is not one that spikeid knows. If it holds signals, sort them and open the "
        "sorter's output. If it holds spikes, export them as NWB, or as a table of unit and time_s."
    )


def _named(name: str) -> Format:
    if name.startswith("xlsx:"):
        return Format("xlsx", is_spreadsheet, partial(_tables.read_spreadsheet, sheet=name[5:]))
    if name.endswith("IO"):
        return Format("neo", _neo.recognises, partial(_neo.read, io_name=name))
    if row := FORMATS.get(_ALIASES.get(name.lower(), name.lower())):
        return row
    raise SpikeIdError(
        f"there is no format {name!r}. Use one of {', '.join(FORMATS)}, or a Neo class such as PlexonIO."
    )


def _recognised(path: Path) -> Format | None:
    rows = (*_SORTINGS, *_CONTAINERS, _UNREAD, _TABLE)
    if found := next((row for row in rows if row.recognises(path)), None):
        return found
    # Neo has readers for .h5 that fail on any file but their own.
    last = (_NEO,) if path.suffix.lower() == ".nix" or _is_nix(path) else (_HDF5, _NEO)
    return next((row for row in last if row.recognises(path)), None)


def _is_nix(path: Path) -> bool:
    return path.suffix.lower() == ".h5" and has_members(path, "data", "metadata")


def _in_folder(folder: Path, request: Request) -> tuple[Format, Path]:
    """The folder's own sorting goes first. Any others in it are named, or are offered."""
    found: dict[str, tuple[Format, Path]] = {}
    for row, path in _sortings(folder, _DEEPEST_SEARCH, iter(range(_MOST_SEARCHED))):
        name = row.name if path == folder else path.relative_to(folder).as_posix()
        found.setdefault(name if name not in found else f"{name}/{row.name}", (row, path))
    own = next((name for name, (_, path) in found.items() if path == folder), None)
    if own is None and _FOLDER.recognises(folder):
        # Beside a sorting, lists of times are more often those of stimuli, so they are no default.
        own = None if found else _FOLDER.name
        found[_FOLDER.name] = (_FOLDER, folder)
    if not found and _npz.is_folder_of_arrays(folder):
        return FORMATS["npz"], folder
    for row in () if found else (FORMATS["parquet"], _NEO):
        if row.recognises(folder):
            return row, folder
    if not found:
        files = (
            file
            for file in entries_of(folder)
            if _tables.is_named_as_table(file) or not _tables.is_table(file)
        )
        found = {
            file.name: (kind, file)
            for file in files
            if (file.is_file() or is_zarr(file)) and (kind := _recognised(file))
        }
        own = _tables.named_as_spikes(found, folder) if len(found) > 1 else None
    if not found:
        raise ReadError(
            f"found no spikes among {listed(own.name for own in entries_of(folder)) or 'its files'}. "
            "Pass the folder that the sorter wrote, or the file of spike times."
        )
    if request.variables:
        asked = (
            own for own in entries_of(folder) if [own.name] == request.variables and own.is_file()
        )
        found = {file.name: (kind, file) for file in asked if (kind := _recognised(file))} | found
    about = {name: row.name if name != row.name else "" for name, (row, _) in found.items()}
    name = request.choose(about, "sortings or files", own)
    if own is None and len(found) == 1:
        request.notes.append(f"Read {name}, the one sorting in this folder.")
    return found[name]


def _sortings(folder: Path, depth: int, budget: Iterator[int]) -> Iterator[tuple[Format, Path]]:
    """Those in a folder and below it, among as many entries as the `budget` has."""
    here = [row for row in _SORTINGS if _quietly_recognises(row, folder)]
    yield from ((row, folder) for row in here)
    for entry, _ in zip(entries_of(folder), budget, strict=False):
        if entry.is_file():
            row = next((row for row in _SORTINGS if _quietly_recognises(row, entry)), None)
            yield from [(row, entry)] if row and row not in here else []
        elif depth and not entry.is_symlink() and not is_zarr(folder):
            for row, path in _sortings(entry, depth - 1, budget):
                if row not in here or row.name not in _OWN_THEIR_FOLDERS:
                    yield row, path


def _quietly_recognises(row: Format, path: Path) -> bool:
    """A broken or closed file that nobody asked for is no reason to refuse its folder."""
    try:
        return row.recognises(path)
    except (ReadError, OSError):
        return False
