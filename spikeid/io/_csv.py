"""CSV files that a spreadsheet opens without running anything in them."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from spikeid.io._atomic import atomic_file

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet takes text that starts like this for a formula. An apostrophe before it stops that.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guard(cell: object) -> object:
    """
    >>> guard("=1+1"), guard("retina"), guard(-1)
    ("'=1+1", 'retina', -1)
    """
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard(text: str) -> str:
    """Undo `guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table without its index, gzipped if the name ends in ``.gz``."""
    safe = table.rename(columns=guard)
    for name in safe.columns:
        if safe[name].dtype.kind not in "iufb":
            safe[name] = safe[name].map(guard)
    separator = "\t" if ".tsv" in path.suffixes else ","
    with atomic_file(path) as draft:
        safe.to_csv(draft, index=False, sep=separator, lineterminator="\n")
