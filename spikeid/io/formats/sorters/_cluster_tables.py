"""The tables beside a sorting that have a row for each cluster: labels, channels and metrics."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from spikeid._runtime.typing import UnitId
from spikeid._tables.delimited import is_number, parse_numbers
from spikeid._tables.headers import column_name
from spikeid._tables.text import load_text
from spikeid.exceptions import ReadError
from spikeid.io.formats._folders import files_of

Rows = dict[UnitId, dict[str, Any]]

# A later table overrides an earlier one. Phy saves these last.
_LAST = ("cluster_groups.csv", "cluster_info.tsv", "cluster_group.tsv")
_LABELS = {"group": "group", "kslabel": "KSLabel"}


def phy_tables(folder: Path, notes: list[str]) -> Rows:
    """All that Phy, Kilosort and the curation tools have written about each cluster."""
    files = [f for f in files_of(folder, (".tsv", ".csv")) if re.match("cluster_|metrics", f.name)]
    rows: Rows = {}
    for file in sorted(
        files, key=lambda file: _LAST.index(file.name) if file.name in _LAST else -1
    ):
        try:
            table = cluster_table(file)
        except ReadError:
            if file.name in (*_LAST, "cluster_KSLabel.tsv"):
                raise
            notes.append(f"Left out {file.name}, which has no row for each cluster_id.")
            continue
        for cluster, row in table.items():
            rows.setdefault(cluster, {}).update(row)
    for row in rows.values():
        if row.get("group") == "unsorted":  # Phy's word for a cluster that nobody has looked at.
            del row["group"]
    return rows


def cluster_table(path: Path, by_row: bool = False) -> Rows:
    """Each cluster's cells that are not blank. With `by_row`, a table need not number its rows."""
    lines = load_text(path).decode().splitlines()
    first = next((line for line in lines if line.strip()), "")
    reader = csv.reader(lines, delimiter=max("\t,;", key=first.count))
    header: list[str] = []
    table: Rows = {}
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        if not any(cells):
            continue
        if not header:
            header = [_LABELS.get(cell.lower(), cell) for cell in cells]
            ids = _id_columns(header)
            continue
        row = {name: _value(name, cell) for name, cell in zip(header, cells, strict=False) if cell}
        cluster = row.pop(ids[0], None) if ids else len(table) if by_row else None
        if not isinstance(cluster, int):
            raise ReadError(
                f"line {reader.line_num} of {path.name} has no whole number under cluster_id. "
                "Save the table from Phy again, or move it away to read the clusters unlabelled."
            )
        table[cluster] = {name: cell for name, cell in row.items() if name}
    return table


def _id_columns(header: Iterable[str]) -> list[str]:
    """pandas leaves the header of its index blank."""
    return [cell for name in ("cluster", "id", "") for cell in header if column_name(cell) == name]


def _value(name: str, cell: str) -> Any:
    if whole := re.fullmatch(r"(-?[0-9]{1,18})([.,]0*)?", cell):
        return int(whole[1])
    if is_number(cell):
        return float(parse_numbers([cell], ";")[0])
    if cell.lower() in ("true", "false", "nan", "inf"):
        return {"true": True, "false": False}.get(cell.lower())
    return cell.lower() if name in _LABELS.values() or name.lower() == "bc_unittype" else cell
