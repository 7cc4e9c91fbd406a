"""Printing. Names and paths are users' text, so they are never taken as markup or as controls."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from spikeid.exceptions import SpikeIdWarning

_MOST_ROWS = 20


def printable(text: str) -> str:
    """Spell out control characters, which could otherwise rewrite the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str = "") -> None:
    """Print a result, on standard output."""
    print(_encodable(text))


def tell(text: str) -> None:
    """Print progress or a warning, on standard error."""
    print(printable(text), file=sys.stderr)


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]], n_left: int = 1) -> None:
    """Print a table whose first `n_left` columns are names, and whose others are figures."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(
            Text(title), justify="left" if index < n_left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(_encodable(str(cell))) for cell in row))
    say()
    # In a pipe or a log there is no edge to wrap at.
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    say()


def show_first_rows(table: Any, file: str) -> None:
    """Print the start of a DataFrame of text whose first two columns are units."""
    if len(table):
        show_table(list(table.columns), table.head(_MOST_ROWS).to_numpy(), n_left=2)
    if len(table) > _MOST_ROWS:
        say(f"The first {_MOST_ROWS} of {len(table):,} rows of {file}.")


@contextmanager
def reported_warnings() -> Iterator[list[str]]:
    """Print each warning once, as a plain line, and collect them for the summary."""
    seen: list[str] = []

    def report(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if (text := f"{category.__name__}: {message}") not in seen:
            seen.append(text)
            tell(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SpikeIdWarning)
        warnings.showwarning = report
        yield seen


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
