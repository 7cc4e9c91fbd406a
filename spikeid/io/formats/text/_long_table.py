"""A text table with one row a spike, and columns for its unit and its time."""

from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from spikeid._runtime.typing import Array, Bools, UnitId
from spikeid._tables.cells import as_ids, unguard
from spikeid._tables.delimited import SEPARATORS, Delimited, Row, is_number, parse_numbers
from spikeid._tables.headers import join_bracketed
from spikeid._tables.time_units import unit_in_cell
from spikeid.exceptions import ReadError
from spikeid.io._request import Request, SpikeTableError
from spikeid.io._stored import StoredSpikes
from spikeid.io.formats._spike_rows import Labels, from_rows
from spikeid.io.formats.text._headers import Columns, find_columns, with_periods
from spikeid.io.formats.variables._axes import as_units_or_trials
from spikeid.io.formats.variables._likeness import is_train_and_no_labels

if TYPE_CHECKING:
    import pandas as pd

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_NO_TABLE = "its rows do not form a table. Look for a quotation mark that is not closed."


@dataclass(frozen=True)
class _Layout:
    body: Delimited
    columns: Columns
    header: list[str]


def recognises(content: bytes, request: Request) -> bool:
    return _find_layout(content, request.variables) is not None


def parse(content: bytes, name: str, request: Request) -> StoredSpikes:
    """A table of one neuron calls it `name`."""
    layout = _find_layout(content, request.variables)
    if layout is None:
        raise ReadError(
            "found no row for each spike, under a header that names the unit and the time."
        )
    if set(request.variables) <= set(layout.header):
        request.take_variables()
    columns = layout.columns
    times, labels = _parse(layout)
    if columns.unit is not None:
        _check_last_row(layout, times, labels[columns.unit])
    stored = from_rows(times, labels, columns, layout.header, name, request)
    if not any(layout.header):
        stored.notes.append(f"There is no header. Column {columns.time + 1} is taken as the time.")
        as_units_or_trials(stored, f"column {2 - columns.time}", name, request)
    return stored


def _find_layout(content: bytes, asked: list[str]) -> _Layout | None:
    if not content or content.isspace():
        raise ReadError("the file is empty. Export or copy it again.")
    heads = [
        (text := Delimited(content, mark), list(islice(text.rows(True), 300)))
        for mark in SEPARATORS
    ]
    layouts = chain(
        (_under_header(text, rows, asked) for text, rows in heads),
        (_without_header(text, rows) for text, rows in heads if not asked),
    )
    return next(filter(None, layouts), None)


def _under_header(text: Delimited, rows: list[Row], asked: list[str]) -> _Layout | None:
    """The header is the last row that names the columns before the numbers begin."""
    found = None
    for row in rows:
        if (
            found
            and len(row.cells) > found.columns.time
            and is_number(row.cells[found.columns.time])
        ):
            break
        header = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        if text.separator == " ":
            header = join_bracketed(header[0 if header[0] else 1 :])
        if found and (unit := _stated_below(found, row)):
            found = _Layout(
                replace(text, skip=row.line), replace(found.columns, time_unit=unit), found.header
            )
        elif columns := find_columns(header, asked):
            found = _Layout(replace(text, skip=row.line), columns, header)
    else:
        if text.separator == " " and found and set(",;|") & set("".join(found.header)):
            return None  # These were the words of a header that has another separator.
        if found and found.body.skip == rows[-1].line and text.separator != " ":
            raise ReadError("the table has a header and no spike. Export it again.")
    if found is None:
        return None
    body = [row.cells for row in rows if row.line > found.body.skip]

    def first_cells(at: int) -> list[str]:
        return ["".join(cells[at : at + 1]) for cells in body]

    unit_at = found.columns.unit if len(asked) > 1 else None
    if unit_at is not None and is_train_and_no_labels(
        parse_numbers(first_cells(unit_at), text.separator)
    ):
        return None
    return replace(found, columns=with_periods(found.columns, found.header, first_cells))


def _stated_below(layout: _Layout, row: Row) -> str | None:
    """The unit of time, if this is a row of units under the header."""
    cell = "".join(row.cells[layout.columns.time : layout.columns.time + 1])
    return None if any(map(is_number, row.cells)) else unit_in_cell(cell)


def _without_header(text: Delimited, rows: list[Row]) -> _Layout | None:
    """Two bare columns will do, if just one of them can be the times."""
    rows = [row for row in rows if not row.cells[0].startswith(("#", "%"))]
    rows = [Row(row.line, row.cells[:2] if not any(row.cells[2:]) else row.cells) for row in rows]
    if len(rows) < 2 or any(len(row.cells) != 2 or not all(row.cells) for row in rows):
        return None
    cells = list(zip(*(row.cells for row in rows), strict=True))
    numeric = [all(map(is_number, column)) for column in cells]
    if all(numeric):
        distinct = [len(set(column)) > 0.8 * len(rows) for column in cells]
        is_integral = not any(mark in cell for column in cells for cell in column for mark in ".,")
        numeric = (
            distinct
            if is_integral and text.separator != ","
            else [bool(np.any(parse_numbers(list(c), text.separator) % 1)) for c in cells]
        )
    if sum(numeric) != 1:
        return None
    time = numeric.index(True)
    if len(set(cells[1 - time])) == len(rows):  # No unit fires twice: these are no units.
        return None
    return _Layout(
        replace(text, skip=rows[0].line - 1),
        Columns(time, 1 - time, is_unit_in_doubt=all(map(is_number, cells[1 - time]))),
        ["", ""],
    )


def _parse(layout: _Layout) -> tuple[Array, dict[int, Labels]]:
    import pandas as pd

    body, columns = layout.body, layout.columns
    text_columns = columns.of_labels
    width = max([len(layout.header), *(len(row.cells) for row in body.rows(head_only=True))])
    try:
        frame = body.frame(width, text_columns, columns.time)
    except (ValueError, pd.errors.ParserWarning) as error:
        raise _first_bad_row(layout) or ReadError(_NO_TABLE) from error
    if frame.iloc[:, len(layout.header) :].replace("", None).notna().any(axis=None):
        raise _first_bad_row(layout) or ReadError(_NO_TABLE)
    times, is_blank = _times(frame[columns.time], body.separator)
    labels = {index: _labels(frame[index]) for index in text_columns}
    units = labels[columns.owner]
    unnamed = np.array([name == "" for name in units.names], dtype=bool)[units.codes]
    keep = ~(is_blank & unnamed)
    if np.any(keep & (unnamed | ~np.isfinite(times))):
        keep &= ~_remarks(frame, layout)
        is_doubtful = keep & (unnamed | ~np.isfinite(times))
        # A blank time stands for a unit or a trial with no spike. A row that stops short does not.
        if is_doubtful.any() and (fault := _first_bad_row(layout)):
            raise fault
    return times if keep.all() else times[keep], {
        index: column.of_rows(keep) for index, column in labels.items()
    }


def _remarks(frame: "pd.DataFrame", layout: _Layout) -> Bools:
    """Comments, and the header repeated where two exports were joined."""
    time = layout.columns.time
    is_comment = frame[0].map(str).str.startswith("#") & ~frame[time].map(str).map(is_number)
    return (is_comment | (frame[time].map(str).str.strip() == layout.header[time])).to_numpy()


def _times(column: "pd.Series", separator: str) -> tuple[Array, Bools]:
    if column.dtype.kind in "iuf":
        return column.to_numpy(), column.isna().to_numpy()
    cells = ["" if cell != cell else str(cell).strip() for cell in column]
    return parse_numbers(cells, separator), np.array(
        [cell.lower() in MISSING for cell in cells], dtype=bool
    )


def _labels(column: "pd.Series") -> Labels:
    # A short row leaves its cell missing, with the code -1: that picks the blank added last.
    codes, names = column.factorize()
    texts = [*(unguard(str(name).strip()) for name in names), ""]
    ids = as_ids(texts)
    used = np.zeros(len(texts), dtype=bool)
    used[codes] = True
    index_of: dict[UnitId, int] = {}
    recode = [
        index_of.setdefault(name, len(index_of)) if is_used else 0
        for name, is_used in zip(ids, used, strict=True)
    ]
    return Labels(list(index_of), np.array(recode, dtype=np.int32)[codes])


def _first_bad_row(layout: _Layout) -> ReadError | None:
    """Go through the rows again, slowly, to name the line that the quick parser stumbled on."""
    columns, width, rows = layout.columns, len(layout.header), list(layout.body.rows())
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    times = parse_numbers([cells[columns.time] for cells in padded], layout.body.separator)
    is_cut = not layout.body.content.endswith(b"\n")
    for row, cells, time in zip(rows, padded, times, strict=True):
        cell, unit = cells[columns.time], cells[columns.owner]
        is_remark = cells[0].startswith("#") or cell == layout.header[columns.time]
        if (is_remark and not np.isfinite(time)) or (cell.lower() in MISSING and not unit):
            continue
        if any(cells[width:]):
            fault = f"has {len(cells)} cells, and the header has {width}"
        elif len(row.cells) <= columns.time or (not cell and row is rows[-1] and is_cut):
            fault = "has no time"
        elif not np.isfinite(time) and cell.lower() not in MISSING:
            fault = f"has {cell[:40]!r} where a time should be"
        elif not unit:
            fault = "has a time and no unit"
        else:
            continue
        cure = "The file may be truncated" if row is rows[-1] else "Correct or remove that line"
        return SpikeTableError(f"line {row.line} {fault}. {cure}.")
    return None


def _check_last_row(layout: _Layout, times: Array, units: Labels) -> None:
    """A copy that stopped inside the last cell still parses, as a wrong time or a new unit."""
    if layout.body.content.endswith(b"\n") or len(times) < 20:
        return
    last = str(units.names[units.codes[-1]])
    own = times[units.codes == units.codes[-1]]
    if layout.columns.time > layout.columns.owner:
        is_cut = len(own) > 10 and own[-1] < own[-2] and np.all(own[1:-1] >= own[:-2])
    else:
        longer = (str(name) for name in units.names if str(name) != last)
        is_cut = len(own) == 1 and any(name.startswith(last) for name in longer)
    if is_cut:
        raise ReadError(
            "the last line seems to stop in the middle of a cell, so the file may be truncated. "
            "Copy it again; if the line is right, end it with a line break."
        )
