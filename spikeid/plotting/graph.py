"""A network as nodes and arrows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spikeid._runtime.typing import Floats, Ints, UnitId
from spikeid.data import Recording
from spikeid.data.parts import (
    find_unit,
    unit_classes,
    unit_facts,
)
from spikeid.data.wells import is_plate, plate_layout
from spikeid.plotting._style import BLUE, GREY, VERMILION, axes_or_new, literal

# With more units than this, their names would hide the arrows.
_MOST_LABELS = 40
# The units are drawn at their positions if this share of them have one.
_LEAST_KNOWN = 0.5
# A ring's radius, and the step from one well or probe to the next, as shares of the array's size.
_RING = 0.02
_PANEL_STEP = 1.8


def plot_graph(connections: pd.DataFrame, recording: Recording, *, ax: Axes | None = None) -> Axes:
    """Draw the units as nodes, and the called connections as arrows.

    The nodes lie at the units' positions if most are known, and else on a circle. Units that share a
    position form a small ring. Wells lie as on their plate, and probes side by side.

    Parameters
    ----------
    connections : DataFrame
        ``NetworkSRM.connections_``, or any table with the columns ``pre``, ``post`` and ``sign``.
    recording : Recording
        The recording, which gives the units and the ``position`` of each.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> recording = Recording({"a": [0.1], "b": [0.2], "c": [0.3]})
    >>> connections = pd.DataFrame({"pre": ["a", "b"], "post": ["b", "c"], "sign": [1, -1]})
    >>> ax = plot_graph(connections, recording, ax=Figure().subplots())
    >>> [label.get_text() for label in ax.texts]
    ['a', 'b', 'c']
    """
    ax = axes_or_new(ax)
    places, is_measured, titles = node_places(recording)
    ids = pd.Index(recording.unit_ids)
    for sign, colour, label in ((1, VERMILION, "excites"), (-1, BLUE, "inhibits")):
        own = connections[connections["sign"] == sign]
        start, end = (
            places[ids.get_indexer([find_unit(recording, unit) for unit in own[column]])]
            for column in ("pre", "post")
        )
        if len(own):
            ax.quiver(
                *start.T,
                *(0.97 * (end - start)).T,
                color=colour,
                angles="xy",
                scale_units="xy",
                scale=1,
                width=0.004,
            )
        ax.plot([], [], color=colour, label=label)
    ax.plot(*places.T, "o", color=GREY, markersize=5)
    for unit, place in zip(ids, places, strict=True) if len(ids) <= _MOST_LABELS else ():
        ax.annotate(literal(unit), place, (4, 4), textcoords="offset points", fontsize="small")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    for name, x, y in titles:
        ax.annotate(literal(name), (x, y), ha="center", color=GREY, annotation_clip=False)
    if titles:
        ax.set_axis_off()
    elif is_measured:
        ax.set(xlabel="x on the array", ylabel="y on the array")
    else:
        ax.set_aspect("equal")
        ax.set_axis_off()
    return ax


class Places(NamedTuple):
    """Each unit's (x, y), and whether those are its electrode's; and each well's or probe's name."""

    xy: Floats
    is_measured: bool
    titles: list[tuple[str, float, float]]


def node_places(recording: Recording) -> Places:
    """Wells lie as on their plate, and probes side by side. Units of one electrode form a ring."""
    xy = np.full((len(recording), 2), np.nan)
    for row, unit in enumerate(recording):
        given = np.ravel(unit_facts(recording, unit).get("position", ()))[:2]
        if len(given) == 2 and given.dtype.kind in "iuf" and np.isfinite(given).all():
            xy[row] = given
    is_known = np.isfinite(xy[:, 0])
    is_measured = bool(is_known.mean() >= _LEAST_KNOWN and np.ptp(xy[is_known], axis=0).any())
    codes, cells = _panels(recording)
    size, radius = np.full(2, 2.0), 1.0
    if is_measured:
        extent = np.ptp(xy[is_known], axis=0)
        size, radius = np.where(extent > 0, extent, extent.max()), _RING
        # Those of no known position stand in a row below the rest.
        along = np.linspace(0, 1, np.sum(~is_known) + 2)[1:-1]
        xy[~is_known] = xy[is_known].min(axis=0) + size * np.c_[along, np.full(len(along), -0.1)]
    else:
        xy[:] = 0
    together = pd.DataFrame(np.c_[xy, codes]).groupby([0, 1, 2])[0]
    sizes = together.transform("size").to_numpy()
    angles = 2 * np.pi * together.cumcount().to_numpy() / sizes
    xy += (
        radius
        * (size if is_measured else 1)
        * np.c_[np.sin(angles), np.cos(angles)]
        * (sizes > 1)[:, None]
    )
    if not cells:
        return Places(xy, is_measured, [])
    shifts = _PANEL_STEP * size * np.array([(column, -row) for row, column in cells.values()])
    top = np.array([np.mean([xy[:, 0].min(), xy[:, 0].max()]), xy[:, 1].max() + 0.15 * size[1]])
    titles = [
        (str(name), x, y) for name, (x, y) in zip(cells, (top + shifts).tolist(), strict=True)
    ]
    return Places(xy + shifts[codes], is_measured, titles)


def _panels(recording: Recording) -> tuple[Ints, dict[UnitId, tuple[int, int]]]:
    """Each unit's well or probe, and their rows and columns. Each has axes of its own."""
    on_plate = is_plate(recording)
    codes, names = unit_classes(recording, "well" if on_plate else "probe")
    if len(names) < 2:
        return np.zeros(len(recording), dtype=np.int64), {}
    layout = (
        plate_layout(recording) if on_plate else {name: (0, at) for at, name in enumerate(names)}
    )
    cells = {name: layout[name] for name in names}
    if codes.min() < 0:
        cells["?"] = (0, max(column for _, column in cells.values()) + 1)
    return codes, cells
