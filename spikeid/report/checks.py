"""The checks that go with a fit: a few lines of verdict, tables, and figures."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Panel:
    caption: str
    draw: Callable[..., Any]

    def png(self) -> bytes:
        return self._saved(dpi=130)

    def svg(self) -> bytes:
        """Its words stay text, for a drawing program to edit, and it is the same on every run."""
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "spikeid"}):
            return self._saved(format="svg", metadata={"Date": None})

    def _saved(self, **options: Any) -> bytes:
        figure, picture = Figure(figsize=(4.6, 3.2), layout="constrained"), BytesIO()
        self.draw(ax=figure.add_subplot())
        figure.savefig(picture, **options)
        return picture.getvalue()


@dataclass
class Checks:
    """Tables and panels are listed by the stems of their files."""

    verdict: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    panels: dict[str, Panel] = field(default_factory=dict)

    def show(self, name: str, caption: str, plot: Callable[..., Any], *arguments: Any) -> None:
        self.panels[name] = Panel(caption, partial(plot, *arguments))
