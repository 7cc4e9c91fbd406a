"""A text table with a column for each unit, or a row for each."""

import re
from contextlib import suppress
from itertools import zip_longest

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid._runtime.wording import listed
from spikeid._tables.cells import unguard
from spikeid._tables.delimited import SEPARATORS, Delimited, Row, is_number, parse_numbers
from spikeid._tables.time_units import unit_in_cell
from spikeid.data.unit_ids import distinct
from spikeid.exceptions import ReadError
from spikeid.io._request import COLUMNS, ROWS, Request, SpikeTableError
from spikeid.io._stored import StoredSpikes, TimeUnit
from spikeid.io.formats._padding import drop_padding, rises, unpadded
from spikeid.io.formats.text._headers import unit_of_time_column
from spikeid.io.formats.text._long_table import MISSING
from spikeid.io.formats.variables._axes import as_units_or_trials
from spikeid.io.formats.variables._likeness import (
    FEWEST_TO_JUDGE,
    are_distinct,
    are_labels,
    is_even,
    is_shuffled_train,
    is_signal,
)
from spikeid.io.formats.variables._names import says_other_times
from spikeid.io.formats.variables._other_times import set_aside
from spikeid.io.formats.variables._search import read_variables

_BARE_COLUMN = re.compile(rb"[-+.0-9eE\n]+")
# A spreadsheet's #N/A or #DIV/0! in the first column is no comment: the row has other units' spikes.
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
_REMARKS = re.compile(r"(?i)(remark|comment|note)s?")
# NeuroExplorer exports its markers as columns beside the units.
_MARKERS = re.compile(
    r"(sweep|allfile|event|evt)[\W_]*(start|stop|end)?[\W_0-9]*(_[mu]?s|_sec)?|.*_wf", re.IGNORECASE
)


def parse(
    content: bytes, name: str, request: Request, layout: str | None = None
) -> StoredSpikes | None:
    """Return None if the text is no such table. A lone unit without a header is called `name`."""
    if layout != ROWS and _BARE_COLUMN.fullmatch(content):
        with suppress(ValueError):  # The slow way below names the line.
            if _is_times(train := np.array(content.split(), dtype=float)):
                return _as_units([train], [""], name, [], request)
    text = Delimited(content, _separator(content))
    rows = [row for row in text.rows() if not _COMMENT.match(row.cells[0])]
    rows, remarks = _without_remarks(rows)
    first = next((index for index, row in enumerate(rows) if _holds_times(row)), None)
    if first is None:
        return None
    header, body = rows[first - 1].cells if first else [], rows[first:]
    if first > 1 and all(units := [unit_in_cell(cell) for cell in header]):
        header = [
            f"{title} ({unit})" for title, unit in zip(rows[first - 2].cells, units, strict=False)
        ]
    if not first and layout != ROWS and _numbers_the_columns(body):
        header, body = body[0].cells, body[1:]
    has_names = not any(is_number(row.cells[0]) or not row.cells[0] for row in body)
    cells = [row.cells[has_names:] for row in body]
    flat = [cell for row in cells for cell in row]
    numbers = parse_numbers(flat, text.separator)
    if (
        bad := [at for at in np.flatnonzero(np.isnan(numbers)) if flat[at].lower() not in MISSING]
    ) and len(bad) > len(flat) / 10 + 1:
        return None
    ends = np.cumsum([len(row) for row in cells])
    if bad:
        line = body[np.searchsorted(ends, bad[0], side="right")].line
        raise SpikeTableError(
            f"line {line} has {flat[bad[0]][:40]!r} where a time should be. Correct or remove it."
        )
    by_row = np.split(numbers, ends)[:-1]
    by_column = [np.array(column) for column in zip_longest(*by_row, fillvalue=np.nan)]
    if has_names and len(by_column) == 1 and len(by_row) > FEWEST_TO_JUDGE:
        return None  # Each name has one number, as in a list of rates.
    is_given = layout is not None
    layout = layout or (ROWS if has_names else _orientation(by_row, by_column, header))
    if layout is None or (layout == COLUMNS and request.variables):
        titles = [*header, *[""] * len(by_column)]
        return read_variables(
            {titles[at] or f"column{at + 1}": own for at, own in enumerate(by_column)}, request
        )
    if layout == COLUMNS:
        trains = by_column + [np.empty(0)] * (len(header) - len(by_column))
        names = [*header, *[""] * (len(trains) - len(header))]
    else:
        trains, names = by_row, [row.cells[0] if has_names else "" for row in body]
    stored = _as_units(trains, names, name, header, request)
    stored.notes += [f"Left out {listed(remarks)}, which holds remarks."] * bool(remarks)
    for unit, train in stored.trains.items():
        if len(train) >= FEWEST_TO_JUDGE and is_signal(train):
            raise ReadError(
                f"{layout[:-1]} {unit} holds labels or a signal, and no spike times. "
                + ("Leave out the format." if is_given else "Open the file of spike times.")
            )
    as_units_or_trials(stored, f"its {layout}", name, request)
    return stored


def _without_remarks(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop the columns of text that are sparse or are called remarks. Others may be the units' names."""
    first = next((at for at, row in enumerate(rows) if any(map(is_number, row.cells))), 0)
    header, remarks = rows[first - 1].cells if first else [], {}
    for at, title in enumerate(header):
        if any(is_number(row.cells[at]) for row in rows[first:] if len(row.cells) > at):
            continue
        n_texts = sum(
            "".join(row.cells[at : at + 1]).lower() not in MISSING for row in rows[first:]
        )
        if _REMARKS.fullmatch(title) or 0 < n_texts < (len(rows) - first) / 2:
            remarks[at] = title or f"column {at + 1}"
    if remarks:
        kept = ([cell for at, cell in enumerate(row.cells) if at not in remarks] for row in rows)
        rows = [Row(row.line, cells) for row, cells in zip(rows, kept, strict=True) if any(cells)]
    return rows, list(remarks.values())


def _is_times(values: Floats) -> bool:
    """Under a header or alone, times may be in any order."""
    own = unpadded(values)
    return are_distinct(own) and (rises(own) or is_shuffled_train(own))


def _separator(content: bytes) -> str:
    lines = content[:20_000].split(b"\n")[-50:]
    lines = [line for line in lines if not _COMMENT.match(line.decode(errors="ignore"))]
    # A remark may have any mark in it.
    plain = [
        line for line in lines if line.strip() and not re.search(rb"(?i)(?!nan)\b[a-z]{3}", line)
    ]
    head = b"\n".join(plain if 2 * len(plain) > len(lines) else lines)
    for mark in SEPARATORS[:-1]:
        if mark.encode() in head and not (mark == "," and _has_decimal_commas(head)):
            return mark
    return " " if re.search(rb"[0-9] +[-0-9]", head) else ";"


def _has_decimal_commas(head: bytes) -> bool:
    """One comma a line and no point, with fractions that do not rise: ``12,5`` is one number."""
    pairs = re.findall(rb"^-?[0-9]+,([0-9]+)\s*$", head, re.MULTILINE)
    return (
        b"." not in head
        and len(pairs) >= head.count(b",") - 2 > 2
        and not rises(np.array(pairs, dtype=float))
    )


def _holds_times(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell.lower() not in MISSING]
    return bool(filled) and all(map(is_number, filled[1:] or filled))


def _numbers_the_columns(body: list[Row]) -> bool:
    """A first row of distinct whole numbers over times with fractions is a header of unit ids."""
    first = body[0].cells
    has_fractions = any("." in cell for row in body[1:20] for cell in row.cells)
    return len(set(first)) == len(first) > 1 and all(map(str.isdigit, first)) and has_fractions


def _orientation(by_row: list[Floats], by_column: list[Floats], header: list[str]) -> str | None:
    if len(by_row) > len(by_column) > 1 and any(are_labels(unpadded(own)) for own in by_column):
        return None
    if len(by_row) > 1 and _is_sampled(by_column):
        return None
    if len(by_column) == 1 or (len(header) >= len(by_column) and len(by_row) > 1):
        is_times = all(map(_is_times, by_column))
        return COLUMNS if is_times and (len(by_column) == 1 or any(map(rises, by_column))) else None
    if len(by_row) == 1:
        return ROWS
    down, across = all(map(rises, by_column)), all(map(rises, by_row))
    if down and across:
        raise ReadError(
            "the times rise both down the columns and along the rows, so either could be the units. "
            "Pass --format columns or --format rows."
        )
    return COLUMNS if down else ROWS if across else None


def _is_sampled(columns: list[Floats]) -> bool:
    """Whether the first column is a clock, with a value in each other for every tick. An index is none."""
    clock = columns[0]
    is_clock = (
        clock[-1] > clock[0] and is_even(clock) and not np.array_equal(clock, np.arange(len(clock)))
    )
    return is_clock and not all(map(is_even, columns)) and not np.isnan(columns).any()


def _stated_units(header: list[str]) -> list[str | None]:
    """As in ``a (ms)`` or ``a_ms``. Capitals, such as NS, are a cell's type unless all is in capitals."""
    found = (re.search(r"[(\[](\w+)[)\]]$|_(ms|us|s|sec)$", cell) for cell in header)
    words = [own[1] or own[2] if own else "" for own in found]
    are_all_capitals = "".join(header).isupper() and len(set(words)) == 1
    return [
        unit_in_cell(word) if are_all_capitals or not word.isupper() else None for word in words
    ]


def _as_units(
    trains: list[Floats], names: list[str], lone_name: str, header: list[str], request: Request
) -> StoredSpikes:
    stored = StoredSpikes({}, None)
    stated = _stated_units(header)
    if len(header) == 1 and unit_of_time_column(header[0]) != "":
        stated, names = [unit_of_time_column(header[0])], [""] * len(names)
    ids = distinct(
        int(text)
        if text.isdigit() and str(int(text)) == text
        else text or (lone_name if len(trains) == 1 else index)
        for index, text in enumerate(
            re.sub(r"\s*[(\[]\w+[)\]]$", "", unguard(name)) for name in names
        )
    )
    for unit, name, train in zip(ids, names, trains, strict=True):
        is_index = not name and len(train) > 2 and np.array_equal(train, np.arange(len(train)))
        if name or (not is_index and np.isfinite(train).any()):
            stored.trains[unit] = train[~np.isnan(train)]
    drop_padding(stored)
    units = {
        unit: TimeUnit(own, "the header") for unit, own in zip(ids, stated, strict=False) if own
    }
    named = [unit for unit, name in zip(ids, names, strict=True) if name]
    markers = [unit for unit in named if _MARKERS.fullmatch(str(unit))]
    others = [unit for unit in named if unit in markers or says_other_times(str(unit))]
    others = others if len(others) < len(stored.trains) else markers
    set_aside(stored, others, units, request)
    ends = [own for unit, own in stored.spare.items() if re.search("(?i)start|stop|end", str(unit))]
    if [len(own) for own in ends] == [1, 1]:
        stored.span = (ends[0][0], ends[1][0])
    return stored
