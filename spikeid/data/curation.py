"""The marks that a person has given to pairs, as the report downloads them."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import listed
from spikeid._tables.cells import unguard
from spikeid._tables.table import Layout, Table
from spikeid._tables.text import load_text
from spikeid.data._table_sources import as_table, lower_case, naming_source
from spikeid.data.unit_ids import id_as_text
from spikeid.exceptions import SpikeIdError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
COLUMN = "curation"
REJECTED = "rejected"
MARKS = ("accepted", REJECTED, "unsure")
_CHECKSUM = "spikes_sha256"

Marks: TypeAlias = dict[tuple[UnitId, UnitId], str]


def read_marks(source: Any, units: Iterable[UnitId], checksum: str) -> Marks:
    """Every row must be of the spikes that have this `checksum`."""
    with naming_source(source, "curation"):
        table = as_table(source, _MARKS)
        if not table.lines:
            raise SpikeIdError(
                "it has no row. Mark some pairs in the report, and download it again."
            )
        _check_origin(table, checksum)
        return _marks(table, units)


def marks_in_results(path: Path, units: Iterable[UnitId]) -> Marks | None:
    """Those of a fit's own ``connections.csv``, if it has the column."""
    with naming_source(path, "curation"):
        if not path.is_file() or COLUMN.encode() not in load_text(path).partition(b"\n")[0]:
            return None
        return _marks(as_table(path, _CONNECTIONS), units)


def standing_calls(pairs: "pd.DataFrame") -> "pd.DataFrame":
    """The calls that nobody has rejected."""
    calls = pairs[pairs["sign"] != 0]
    return calls[calls[COLUMN] != REJECTED] if COLUMN in calls else calls


def with_marks(pairs: "pd.DataFrame", marks: Marks | None, all_pairs: bool) -> "pd.DataFrame":
    """All the `pairs`, or the called and the marked. A mark changes no other column."""
    import pandas as pd

    is_listed = all_pairs | (pairs["sign"] != 0)
    if marks is None:
        return pairs[is_listed]
    own = [marks.get(pair, "") for pair in zip(pairs["pre"], pairs["post"], strict=True)]
    marked = pairs.assign(**{COLUMN: pd.Series(own, pairs.index, dtype=str)})
    return marked[is_listed | (marked[COLUMN] != "")]


def _marks(table: Table, units: Iterable[UnitId]) -> Marks:
    pres, posts = (_units(table, end, list(units)) for end in ("pre", "post"))
    marks: Marks = {}
    for row, mark in enumerate(map(str.lower, _texts(table, COLUMN))):
        if mark and mark not in MARKS:
            raise SpikeIdError(
                f"{table.place(row)} has the mark {mark[:40]!r}. Use {listed(MARKS)}, or leave it blank."
            )
        if pres[row] == posts[row]:
            raise SpikeIdError(f"{table.place(row)} must name two units. Mend or remove it.")
        if mark and marks.setdefault((pres[row], posts[row]), mark) != mark:
            raise SpikeIdError(
                f"{pres[row]} → {posts[row]} has two marks, the second in {table.place(row)}. Keep one."
            )
    return marks


def _check_origin(table: Table, checksum: str) -> None:
    if any(
        text.isdigit() and int(text) > FORMAT_VERSION for text in _texts(table, "format_version")
    ):
        raise SpikeIdError("a later spikeid wrote this file. Upgrade spikeid to read it.")
    for row, text in enumerate(_texts(table, _CHECKSUM)):
        if not text:
            raise SpikeIdError(f"{table.place(row)} has no {_CHECKSUM}. Copy it from another row.")
        if text.lower() != checksum:
            raise SpikeIdError(
                f"these marks are of other spikes: {table.place(row)} has the checksum {text[:12]}…, and "
                f"the spikes have {checksum[:12]}…. Read the same file with the same options as the fit "
                "that was curated, or curate this one's own report."
            )


def _units(table: Table, end: str, units: list[UnitId]) -> list[UnitId]:
    """By the exact name, or else without the spaces and line breaks that a table does not keep."""
    known = {" ".join(str(unit).split()): unit for unit in units} | {
        str(unit): unit for unit in units
    }
    found = []
    for row, text in enumerate(_texts(table, end)):
        spellings = (unguard(text), text, " ".join(unguard(text).split()), id_as_text(text))
        if (name := next((own for own in spellings if own in known), None)) is None:
            raise SpikeIdError(
                f"{table.place(row)} has the unit {text[:40]!r}, which the recording lacks. A spreadsheet "
                "may have changed it: download the file again, and use it unopened."
            )
        found.append(known[name])
    return found


def _texts(table: Table, name: str) -> list[str]:
    header = lower_case(table.header)
    cells = table.columns[header.index(name)] if name in header else []
    return ["" if cell is None else str(cell).strip() for cell in cells]


_CONNECTIONS = Layout(
    "connection",
    lambda header: {"pre", "post", COLUMN} <= set(lower_case(header)),
    lambda _: None,
    f"a table with the columns pre, post and {COLUMN}",
)
_MARKS = Layout(
    COLUMN,
    lambda header: {"pre", "post", COLUMN, _CHECKSUM} <= set(lower_case(header)),
    lambda _: None,
    f"the report's download, with the columns pre, post, {COLUMN} and {_CHECKSUM}",
)
