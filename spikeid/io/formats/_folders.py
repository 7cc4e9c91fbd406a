"""Formats that spread a recording over the files of a folder."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from spikeid._runtime.damage import reporting_damage
from spikeid._runtime.limits import check_size
from spikeid._runtime.typing import Array
from spikeid._tables.text import load_text
from spikeid.data.unit_ids import natural_order
from spikeid.exceptions import ReadError


def entries_of(folder: Path) -> list[Path]:
    """A folder's files and folders in natural order; none if it is no folder, or is closed to us."""
    return _listed(folder, ("",))


def files_of(path: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """The file itself, or a folder's files, if they end like this, gzipped or not."""
    files = _listed(path, suffixes) if path.is_dir() else [path] * _ends_in(path.name, suffixes)
    return [file for file in files if file.is_file()]


def _listed(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    try:
        # macOS leaves a hidden twin beside each file on a shared drive.
        names = [own for own in os.listdir(folder) if own[0] != "." and _ends_in(own, suffixes)]  # noqa: PTH208
    except OSError:
        return []
    return [folder / name for name in sorted(names, key=natural_order)]


def _ends_in(name: str, suffixes: tuple[str, ...]) -> bool:
    return name.lower().removesuffix(".gz").endswith(suffixes)


def folder_of(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def beside_or_above(file: Path, name: str) -> Path:
    """A sorter's settings lie beside its output, or with the raw data in the folder above."""
    above = file.absolute().parents[:2]
    return next((own / name for own in above if (own / name).exists()), file.with_name(name))


def plain_stem(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def load_json(file: Path) -> dict[str, Any]:
    """The object in a JSON file, or an empty one if there is no such file."""
    if not file.is_file():
        return {}
    with reporting_damage(f"JSON in {file.name}"):
        return dict(json.loads(load_text(file)))


def load_head(file: Path, n_bytes: int) -> bytes:
    """A file's first bytes, by which to recognise it; none for a folder."""
    if not file.is_file():
        return b""
    with file.open("rb") as stream:
        return stream.read(n_bytes)


def load_records(
    file: Path,
    start: int,
    size: int,
    fields: dict[str, tuple[str, int]],
    count: int | None = None,
) -> dict[str, Array]:
    """Some fields, each given as a type and an offset, of records of one `size` from byte `start` on.

    Without a `count`, the records must fill the file.
    """
    n_whole, rest = divmod(file.stat().st_size - start, size)
    if n_whole < (count or 0) or (count is None and rest):
        stated = "" if count is None else f" of the {count:,} that its header counts"
        raise ReadError(
            f"{file.name} stops after {max(n_whole, 0):,} records{stated}, so it is truncated. "
            "Copy it again."
        )
    count = n_whole if count is None else count
    types, offsets = zip(*fields.values(), strict=True)
    record = np.dtype({"names": [*fields], "formats": types, "offsets": offsets, "itemsize": size})
    check_size(count * sum(np.dtype(kind).itemsize for kind in types), file)
    records = np.memmap(file, record, "r", start, count) if count else np.empty(0, record)
    return {
        name: records[name].astype(records[name].dtype.newbyteorder("=")).view(np.ndarray)
        for name in fields
    }
