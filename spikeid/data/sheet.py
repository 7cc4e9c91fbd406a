"""A table with a row for each recording."""

from dataclasses import dataclass
from typing import Any

from spikeid._tables.cells import unguard
from spikeid._tables.table import Layout
from spikeid.data._table_sources import as_table, naming_source
from spikeid.data.unit_columns import plain_name
from spikeid.exceptions import SpikeIdError

PATH = "path"
_PATH_NAMES = (PATH, "file_path", "filepath", "file", "file_name", "filename", "folder")


@dataclass(frozen=True)
class SheetRow:
    """Where the row stands, and its cells by header: as numbers where a column has them, and as text."""

    place: str
    values: dict[str, Any]
    texts: dict[str, str]


def read_sheet(source: Any) -> list[SheetRow]:
    """The column of paths is called `PATH`, whatever its header."""
    with naming_source(source, "sheet"):
        table = as_table(source, _SHEET)
        of_paths = _path_column(table.header)
        headers = {
            at: PATH if at == of_paths else cell for at, cell in enumerate(table.header) if cell
        }
        names = [plain_name(cell) or cell for cell in headers.values()]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise SpikeIdError(f"two columns are headed {twice!r}. Rename or remove one.")
        if not table.lines:
            raise SpikeIdError("it has no row under its header. Add one for each recording.")
    values = {name: table.values(at) for at, name in headers.items()}
    return [
        SheetRow(
            table.place(row),
            {name: cells[row] for name, cells in values.items()},
            {
                name: ""
                if values[name][row] is None
                else unguard(str(table.columns[at][row]).strip())
                for at, name in headers.items()
            },
        )
        for row in range(len(table.lines))
    ]


def _path_column(header: list[str]) -> int | None:
    names = list(map(plain_name, header))
    return next((names.index(name) for name in _PATH_NAMES if name in names), None)


_SHEET = Layout(
    "recording",
    lambda header: _path_column(header) is not None,
    lambda _: None,
    "a table with the column path",
)
