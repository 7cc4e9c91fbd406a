"""Figures of fitted parameters."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from spikeid.plotting._style import BLUE, GREY, axes_or_new


def plot_true_against_estimated(
    true: ArrayLike,
    estimated: ArrayLike,
    intervals: ArrayLike | None = None,
    *,
    quantity: str = "weight",
    ax: Axes | None = None,
) -> Axes:
    """Draw estimates against the truth, with their (low, high) `intervals` if given."""
    ax = axes_or_new(ax)
    true, estimated = np.asarray(true, dtype=float), np.asarray(estimated, dtype=float)
    if intervals is not None:
        low, high = np.asarray(intervals, dtype=float).T
        ax.vlines(true, low, high, color=BLUE, alpha=0.5, linewidth=1)
    ax.plot(true, estimated, "o", color=BLUE, markersize=4)
    if true.size:
        ax.axline((true[0], true[0]), slope=1, color=GREY, linewidth=1, zorder=0)
    ax.set(xlabel=f"true {quantity}", ylabel=f"estimated {quantity}")
    return ax
