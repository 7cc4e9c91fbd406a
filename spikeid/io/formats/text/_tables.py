"""Tables of any layout: as text, as a folder with a text file for each unit, or as a spreadsheet."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from spikeid._runtime.typing import Array
from spikeid._runtime.wording import counted, listed
from spikeid._tables.spreadsheet import sheets_as_text
from spikeid._tables.text import is_text, load_text, text_head
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import NO_TRIALS, Request, SpikeTableError
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._folders import entries_of, files_of, plain_stem
from spikeid.io.formats.electrode_arrays import _axion
from spikeid.io.formats.text import _long_table, _wide_table
from spikeid.io.formats.variables._axes import as_units_or_trials
from spikeid.io.formats.variables._likeness import are_labels
from spikeid.io.formats.variables._names import Hint, hint, role_of, says_spikes
from spikeid.io.formats.variables._other_times import named_otherwise, set_aside, strangers
from spikeid.io.formats.variables._search import read_variables

_TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".asc", ".spk", ".times")
_CONTAINERS = (".mat", ".npz", ".xlsx", ".parquet", ".h5", ".hdf5")
_ONE_NUMBER = re.compile(r'[\s",;]*[-+]?[0-9]*[.,]?[0-9]*([eE][-+]?[0-9]+)?[\s",;]*')
_ROW_OF_NUMBERS = re.compile(r"[-+.,;\s0-9eE]+")


def is_table(path: Path) -> bool:
    return path.is_file() and (path.suffix.lower() in (".csv", ".tsv") or is_text(path))


def is_named_as_table(path: Path) -> bool:
    return path.is_file() and bool(files_of(path, _TEXT_SUFFIXES)) and is_table(path)


def read_table(path: Path, request: Request, layout: str | None = None) -> StoredSpikes:
    if not is_text(path):
        raise ReadError("it is not text, so it is no table. Check the file, or name its --format.")
    notes: list[str] = []
    stored = _parse(load_text(path, notes), plain_stem(path), request, layout)
    stored.notes[:0] = notes
    return stored


def is_folder_of_units(path: Path) -> bool:
    if not path.is_dir():
        return False
    lists = set(filter(_is_list_of_times, files_of(path, ("",))))
    tables = [
        file for file in files_of(path, _TEXT_SUFFIXES) if file not in lists and is_table(file)
    ]
    containers = files_of(path, _CONTAINERS)
    # Lists of stimuli lie beside the file or the folder of spikes.
    if tables or containers or any(own.is_dir() for own in entries_of(path)):
        others = named_otherwise(map(plain_stem, lists))
        lists = {file for file in lists if plain_stem(file) not in others}
    return len(lists) > max(len(tables), bool(containers))


def named_as_spikes(names: Iterable[str], folder: Path | None = None) -> str | None:
    """Of several files or sheets, the one that is called spikes, if the rest are called something else."""
    stems = {name: Path(name).stem for name in names}
    others = named_otherwise(stems.values())
    left = [name for name in stems if stems[name] not in others]
    if len(left) != 1 or hint([stem := stems[left[0]]]) <= Hint.NONE:
        return None
    # A table that is called units or cells may hold only facts about them.
    is_list = folder is not None and len(_cells_of_list(folder / left[0])) > 0
    return left[0] if is_list or says_spikes(stem) else None


def read_folder_of_units(path: Path, request: Request) -> StoredSpikes:
    if vectors := _times_with_labels(path):
        return read_variables(vectors, request)
    parts, others = {}, []
    for file in files_of(path, ("",)):
        part = _one_unit(file) if _is_list_of_times(file) else None
        if part is None:
            others.append(file.name)
        else:
            parts[file] = part
    if not parts:
        raise ReadError(
            f"none of its files lists spike times: {listed(others)}. Open the file that does."
        )
    # A dot may be a part of the name, as in "cell 3.2".
    names = distinct(plain_stem(f) if files_of(f, _TEXT_SUFFIXES) else f.name for f in parts)
    stored = _join(dict(zip(map(str, names), parts.values(), strict=True)), request)
    if others:
        stored.notes.append(f"Left out, as no lists of times: {listed(others)}.")
    as_units_or_trials(stored, "its files", path.absolute().name, request)
    return stored


def read_spreadsheet(path: Path, request: Request, sheet: str | None = None) -> StoredSpikes:
    sheets, parts, failures = sheets_as_text(path), {}, []
    if sheet is None and (len(sheets) == 1 or (request.variable or "").partition(":")[0] in sheets):
        sheet = request.choose(dict.fromkeys(sheets, ""), "sheets")
    if sheet is not None:
        if sheet not in sheets:
            raise ReadError(f"it has no sheet {sheet!r}, only {listed(sheets)}.")
        return _parse(sheets[sheet], sheet, request, None)
    requests = {
        name: replace(request, notes=[], chosen=f"{request.chosen}{name}:") for name in sheets
    }
    for name, content in sheets.items():
        try:
            parts[name] = _parse(content, name, requests[name], None)
        except ReadError as error:
            failures.append(type(error)(f"sheet {name!r}: {error}"))
    pressing = [own for own in failures if isinstance(own, SpikeTableError)]
    if pressing or (failures and not parts):
        raise (pressing or failures)[0]
    if len(parts) > 1 and all(len(part.trains) == 1 for part in parts.values()):
        stored = _join(parts, request)
        as_units_or_trials(stored, "its sheets", plain_stem(path), request)
    else:
        about = {name: counted(len(part.trains), "unit") for name, part in parts.items()}
        name = request.choose(about, "sheets of times", named_as_spikes(about))
        stored, request.variable, request.trials = (
            parts[name],
            requests[name].variable,
            requests[name].trials,
        )
    if failures:
        stored.notes.append(
            f"Left out the sheet {listed(sheets.keys() - parts.keys())}, with no spikes."
        )
    return stored


def _parse(content: bytes, name: str, request: Request, layout: str | None) -> StoredSpikes:
    if layout is None and _axion.is_spike_list(content[:4096].decode(errors="ignore")):
        return _axion.parse(content, request)
    if layout is None and _long_table.recognises(content, request):
        return _long_table.parse(content, name, request)
    if stored := _wide_table.parse(content, name, request, layout):
        return stored
    first = content[:4096].lstrip().decode(errors="ignore").partition("\n")[0]
    raise ReadError(
        f"found no spike times: the text begins {first[:60]!r}. Expected a row for each spike under "
        "a header such as unit,time_s, or a column or row of rising times for each unit."
    )


def _is_list_of_times(file: Path) -> bool:
    """By its first lines: a number on each below any header, or all in one row. Empty is a silent unit."""
    lines = [line for line in text_head(file).splitlines() if line.strip() and line[0] not in "#%"]
    if not lines:
        return is_named_as_table(file)
    body = lines[len(lines) // 2 : max(len(lines) - 1, len(lines) // 2 + 1)]
    is_row = len(lines) <= 2 and _ROW_OF_NUMBERS.fullmatch(lines[-1])
    return bool(is_row) or sum(bool(_ONE_NUMBER.fullmatch(line)) for line in body) > 0.7 * len(body)


def _times_with_labels(folder: Path) -> dict[str, Array]:
    """A folder's lists by name, if one such as spike_clusters labels the numbers of another."""
    files = {plain_stem(file): file for file in files_of(folder, _TEXT_SUFFIXES)}
    named = [name for name in files if role_of(name) and not re.search("[0-9]", name)]
    labels = [own for name in named if are_labels(own := _cells_of_list(files[name]))]
    if not labels:
        return {}
    vectors = {name: _cells_of_list(file) for name, file in files.items()}
    lengths = [len(own) for own in vectors.values()]
    is_labelled = any(lengths.count(len(own)) > 1 for own in labels)
    return {name: own for name, own in vectors.items() if len(own)} if is_labelled else {}


def _cells_of_list(file: Path) -> Array:
    """The numbers of a plain list, below any header. Empty for any other file."""
    cells = load_text(file).split() if _is_list_of_times(file) else []
    for first in (0, 1):
        with suppress(ValueError):
            return np.array(cells[first:], dtype=float)
    return np.empty(0)


def _one_unit(file: Path) -> StoredSpikes | None:
    """None for a signal. A bad line in a list of times is an error, lest a unit be lost."""
    if not (content := load_text(file)).strip():
        return StoredSpikes({file.name: np.empty(0)}, None)
    try:
        stored = _wide_table.parse(content, file.name, Request(trials=NO_TRIALS))
    except SpikeTableError as error:
        raise ReadError(f"{file.name}: {error}") from error
    except ReadError:
        return None
    return stored if stored and len(stored.trains) == 1 else None


def _join(parts: dict[str, StoredSpikes], request: Request) -> StoredSpikes:
    """One recording from parts that hold a unit each."""
    named = dict(zip(distinct(parts), parts.values(), strict=True))
    stored = StoredSpikes(
        {name: train for name, part in named.items() for train in part.trains.values()},
        None,
        notes=sorted({note for part in parts.values() for note in part.notes})[:5],
    )
    units = {name: part.time_unit for name, part in named.items() if part.time_unit}
    set_aside(stored, strangers(stored.trains), units, request)
    return stored
