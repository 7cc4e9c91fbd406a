"""What a batch is asked to fit: a row for each recording, from a sheet or from a list of files."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spikeid._runtime.wording import listed
from spikeid.data.sheet import PATH, SheetRow, read_sheet
from spikeid.data.unit_columns import plain_name
from spikeid.data.unit_ids import id_as_text, natural_order
from spikeid.exceptions import SpikeIdError
from spikeid.io.json_text import to_json
from spikeid.io.reading_options import OPTIONS, read_whole

CURATION = "curation"
_KINDS = OPTIONS | {CURATION: Path}
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
_LONGEST_STEM = 60


@dataclass(frozen=True)
class Row:
    """`path` is as the user wrote it, and `place` where that is. `name` is that of its results' folder.

    `cells` are the sheet's other columns, and `error` says why the row cannot be read.
    """

    path: str
    place: Path
    name: str
    options: dict[str, Any]
    cells: dict[str, Any] = field(default_factory=dict)
    error: str = ""

    @property
    def facts(self) -> dict[str, Any]:
        return {name: cell for name, cell in self.cells.items() if plain_name(name) not in _KINDS}

    @property
    def inputs(self) -> list[Path]:
        return [self.place, *(value for value in self.options.values() if isinstance(value, Path))]


def batch_rows(sheet: Any, defaults: Mapping[str, Any]) -> list[Row]:
    """A sheet's cell goes before the option that `defaults` has for all rows."""
    if unknown := defaults.keys() - OPTIONS.keys():
        raise SpikeIdError(
            f"There is no reading option {listed(unknown)}. They are {listed(OPTIONS, len(OPTIONS))}."
        )
    defaults = {name: value for name, value in defaults.items() if value is not None}
    if isinstance(sheet, Mapping) or hasattr(sheet, "itertuples"):
        return _of_sheet(read_sheet(sheet), Path(), defaults)
    words = list(sheet) if isinstance(sheet, Iterable) and not isinstance(sheet, str) else [sheet]
    if not words or not all(isinstance(word, str | os.PathLike) for word in words):
        raise SpikeIdError(
            f"sheet must be a table, a pattern or a list of paths, not {sheet!r:.60}."
        )
    first = Path(words[0]).expanduser()
    if len(words) == 1 and not _is_pattern(str(words[0]), Path()):
        if not first.exists():
            raise SpikeIdError(f"{first}: no such file or folder. Check the path.")
        if first.is_file() and first.suffix.lower() in _TABLE_ENDINGS:
            return _of_table(first, defaults)
    paths = [path for word in words for path in _matches(str(word), Path(), must_match=True)]
    return [_row(path, Path(), {}, defaults) for path in dict.fromkeys(paths)]


def _of_table(path: Path, defaults: dict[str, Any]) -> list[Row]:
    try:
        return _of_sheet(read_sheet(path), path.parent, defaults)
    except SpikeIdError:
        # A shell gives a pattern's only match in the same way.
        with suppress(SpikeIdError):
            read_whole(path, defaults)
            return [_row(str(path), Path(), {}, defaults)]
        raise


def _of_sheet(sheet: list[SheetRow], folder: Path, defaults: dict[str, Any]) -> list[Row]:
    rows = []
    for given in sheet:
        cells = {name: cell for name, cell in given.values.items() if name != PATH}
        written = {
            plain_name(name): text
            for name, text in given.texts.items()
            if text and plain_name(name) in _KINDS
        }
        if not (pattern := given.texts[PATH]):
            rows.append(
                Row("", folder, "", {}, cells, f"{given.place} has no path. Mend or remove it.")
            )
            continue
        for path in _matches(pattern, folder, must_match=False):
            rows.append(_row(path, folder, written, defaults, cells))
    return rows


def _row(
    path: str,
    folder: Path,
    written: dict[str, str],
    defaults: dict[str, Any],
    cells: dict[str, Any] | None = None,
) -> Row:
    options, error = dict(defaults), ""
    try:
        options |= {name: _option(name, text, folder) for name, text in written.items()}
    except SpikeIdError as fault:
        error = str(fault)
    # The name must outlast other rows, their order, and a later curation.
    own = {name: id_as_text(written[name]) for name in sorted(written) if name != CURATION}
    digest = hashlib.sha256(to_json([os.path.normpath(path), own]).encode()).hexdigest()
    stem = re.sub(r"[^\w-]+", "_", "_".join(Path(path).parts[-2:]))[-_LONGEST_STEM:].strip("_-")
    return Row(path, _located(path, folder), f"{stem}-{digest[:8]}", options, cells or {}, error)


def _option(name: str, text: str, folder: Path) -> Any:
    kind = _KINDS[name]
    if kind is Path:
        return _located(text, folder)
    if kind is list:
        return [id_as_text(label.strip()) for label in text.split(";") if label.strip()]
    if kind is str:
        return id_as_text(text)
    # 30.000 Hz is thirty thousand in much of the world, and so is 1,200 s in the rest.
    is_unclear = re.fullmatch(
        r"[1-9]\d{0,2}" + ("[.,]" if name == "sampling_rate" else ",") + r"\d{3}", text
    )
    with suppress(ValueError):
        if not is_unclear:
            return float("".join(text.split()).replace(",", "."))
    raise SpikeIdError(
        f"The column {name} is the option --{name.replace('_', '-')}, and {text!r} is no plain "
        "number. Mend it, or rename the column if it means something else."
    )


def _located(path: str, folder: Path) -> Path:
    """Beside the sheet, or else from the working folder. A sheet from Windows has backslashes."""
    spellings = (Path(path).expanduser(), Path(path.replace("\\", "/")))
    places = [base / spelling for spelling in spellings for base in (folder, Path())]
    return next(filter(os.path.exists, places), places[0])


def _is_pattern(path: str, folder: Path) -> bool:
    return bool(re.search(r"[*?[]", path)) and not os.path.exists(_located(path, folder))  # noqa: PTH110  It never raises.


def _matches(pattern: str, folder: Path, must_match: bool) -> list[str]:
    if not _is_pattern(pattern, folder):
        return [pattern]
    expanded = str(Path(pattern).expanduser())
    found = glob.glob(expanded, root_dir=folder, recursive=True)  # noqa: PTH207  It may be absolute.
    if must_match and not found:
        raise SpikeIdError(f"No file or folder matches {pattern}. Check the pattern.")
    return sorted(found, key=natural_order) or [pattern]
