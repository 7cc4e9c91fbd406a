"""A part of a report: a few words, figures that can be downloaded, and a table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from spikeid.report._template import as_text
from spikeid.report.checks import Panel

MOST_ROWS = 500


@dataclass(frozen=True)
class Picture:
    """`svg` is in base 64, and `name` is that of the file to download."""

    name: str
    caption: str
    svg: str

    @classmethod
    def of(cls, name: str, caption: str, plot: Callable[..., Any], *arguments: Any) -> "Picture":
        return cls(f"{name}.svg", caption, as_text(Panel(caption, partial(plot, *arguments)).svg()))


@dataclass(frozen=True)
class Section:
    """`table` holds the first of the `n_rows` of `file`."""

    title: str
    text: str
    pictures: list[Picture]
    table: pd.DataFrame | None = None
    n_rows: int = 0
    file: str = ""
    notes: tuple[str, ...] = ()
