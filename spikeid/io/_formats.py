"""The table that picks a reader. To add a format, add its module and a row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from spikeid.exceptions import ReadError, SpikeIdError
from spikeid.io import _long_table, _neo, _npz, _nwb, _phy
from spikeid.io._stored import StoredSpikes


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Path], bool]
    read: Callable[[Path], StoredSpikes]


# The first row that recognises a path reads it, so the particular come before the general.
FORMATS = (
    Format("phy", _phy.recognises, _phy.read),
    Format("nwb", _nwb.recognises, _nwb.read),
    Format("npz", _npz.recognises, _npz.read),
    Format("table", _long_table.recognises, _long_table.read),
    Format("neo", _neo.recognises, _neo.read),
)
_ALIASES = {"csv": "table", "tsv": "table", "kilosort": "phy"}


def choose_format(path: Path, name: str | None) -> Format:
    """Return the format of this name, or else the one that recognises the path."""
    if path.is_dir() and not any(path.iterdir()):
        raise ReadError("the folder is empty. Pass the folder that the sorter wrote.")
    if path.is_file() and not path.stat().st_size:
        raise ReadError("the file is empty. Export or copy it again.")
    names = ", ".join(row.name for row in FORMATS)
    if name is None:
        for row in FORMATS:
            if row.recognises(path):
                return row
        raise ReadError(
            f"unknown format. If it is one of {names}, say which with --format. Otherwise export "
            "a table with the columns unit and time_s."
        )
    if name.endswith("IO"):
        return Format("neo", _neo.recognises, partial(_neo.read, io_name=name))
    for row in FORMATS:
        if row.name == _ALIASES.get(name.lower(), name.lower()):
            return row
    raise SpikeIdError(
        f"there is no format {name!r}. Use one of {names}, or a Neo class such as PlexonIO."
    )
