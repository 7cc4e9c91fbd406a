"""Connection probabilities: by pathway, by distance, and by group."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from spikeid._runtime.parameters import check_choice
from spikeid._runtime.typing import Floats
from spikeid.analysis import Batch, Pathways
from spikeid.plotting._style import BLUE, GREY, axes_or_new, literal

# More names than this would overlap, so the pathways with the most pairs are drawn.
_MOST_PATHWAYS = 16
_LONGEST_NAME = 18
_SIDE_BY_SIDE = 0.15
_SWARM_WIDTH = 0.3
_ROOM_FOR_INTERVALS = 1.3


def plot_pathways(result: Pathways, *, ax: Axes | None = None) -> Axes:
    """Draw each pathway's corrected probability beside its plain share of calls, with 95 % intervals.

    Parameters
    ----------
    result : Pathways
        What `spikeid.analysis.pathways` found. Of many pathways, the 16 with most pairs are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_or_new(ax)
    table = result.table.nlargest(_MOST_PATHWAYS, "n_tested").sort_index()
    rows = np.arange(len(table))
    for column, label, colour, shift in (
        ("probability", "corrected", BLUE, -_SIDE_BY_SIDE),
        ("share", "called", GREY, _SIDE_BY_SIDE),
    ):
        ax.hlines(rows + shift, table[f"{column}_low"], table[f"{column}_high"], color=colour)
        ax.plot(
            table[column], rows + shift, "o", color=colour, markersize=4, label=label, clip_on=False
        )
    names = [f"{_short(row.source)} → {_short(row.target)}" for row in table.itertuples()]
    ax.set_yticks(rows, names, fontsize="small")
    ax.set(xlabel="connection probability", ylim=(len(table) - 0.5, -0.5), xlim=(0, None))
    _in_percent(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax


def plot_by_distance(
    result: Pathways, quantity: str = "probability", *, ax: Axes | None = None
) -> Axes:
    """Draw the connection probability, or the calls' delay, against the distance between the units.

    Parameters
    ----------
    result : Pathways
        What `spikeid.analysis.pathways` found in a recording with positions.
    quantity : {"probability", "delay"}
        The probability has its 95 % interval and the fitted Gaussian. The delay has its quartiles.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_choice(quantity, "quantity", ("probability", "delay"))
    ax, bands = axes_or_new(ax), result.by_distance.astype(float)
    distances = bands["distance_um"]
    if quantity == "delay":
        ax.vlines(distances, bands["delay_low_ms"], bands["delay_high_ms"], color=BLUE)
        ax.plot(distances, bands["delay_ms"], "o", color=BLUE, clip_on=False)
        ax.set_ylabel("delay (ms)")
    else:
        ax.vlines(distances, bands["probability_low"], bands["probability_high"], color=BLUE)
        ax.plot(distances, bands["probability"], "o", color=BLUE, label="corrected", clip_on=False)
        ax.plot(distances, bands["share"], "x", color=GREY, label="called", clip_on=False)
        if len(fit := result.distance_fit.set_index("quantity")["value"]):
            along = np.linspace(0, distances.max(), 200)
            curve = fit["probability_at_zero"] * np.exp(-0.5 * (along / fit["length_um"]) ** 2)
            ax.plot(along, curve, color=BLUE, linewidth=1, label="Gaussian")
        ax.set_ylabel("connection probability")
        _in_percent(ax.yaxis)
        ax.legend(frameon=False, fontsize="small")
    ax.set(xlabel="distance (µm)", xlim=(0, None), ylim=(0, None))
    return ax


def plot_groups(batch: Batch, quantity: str = "probability", *, ax: Axes | None = None) -> Axes:
    """Draw every animal or plate of each group, with the group's mean.

    A probability has its 95 % interval. Where a sample has several recordings or wells, those are small
    dots. A line joins a sample that is in neighbouring groups.

    Parameters
    ----------
    batch : Batch
        What `spikeid.analysis.fit_batch` found.
    quantity : {"probability", "rate_hz"}
        The connection probability, or the units' mean rate.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_choice(quantity, "quantity", ("probability", "rate_hz"))
    ax, groups = axes_or_new(ax), pd.Index(batch.points["group"].unique())
    samples = batch.samples
    if quantity == "rate_hz":  # A sample that is too quiet for a probability still has a rate.
        quiet = batch.points.groupby(["group", "sample"], as_index=False)["rate_hz"].mean()
        samples = pd.concat([samples, quiet], ignore_index=True).drop_duplicates(
            ["group", "sample"]
        )
    samples = samples.assign(at=groups.get_indexer(samples["group"]))
    samples["x"] = samples["at"] + samples.groupby("at")["at"].transform(_side_by_side)
    points = batch.points.dropna(subset="probability").merge(
        samples.loc[samples["n_points"] > 1, ["group", "sample", "x"]]
    )
    ax.plot(points["x"], points[quantity], ".", color=GREY, markersize=4, clip_on=False)
    for _, own in samples.groupby("sample"):
        along = own.set_index("at").reindex(range(len(groups)))
        ax.plot(along["x"], along[quantity], color=GREY, linewidth=0.5)
    ax.plot(samples["x"], samples[quantity], "o", color=BLUE, alpha=0.8, clip_on=False)
    means = samples.groupby("at")[quantity].mean()
    ax.hlines(means, means.index - _SWARM_WIDTH, means.index + _SWARM_WIDTH, color="black")
    sizes = samples["group"].value_counts()
    names = [f"{_short(name)}\nn = {sizes.get(name, 0)}" for name in groups]
    ax.set_xticks(range(len(groups)), names, fontsize="small", rotation=90 * (len(groups) > 5))
    ax.set(xlim=(-0.6, len(groups) - 0.4), ylim=(0, None))
    ax.set_ylabel("mean rate (Hz)" if quantity == "rate_hz" else "connection probability")
    if quantity == "probability":
        _in_percent(ax.yaxis)
        # A poor recording's interval can reach 100 %, so the axis follows the points.
        top = _ROOM_FOR_INTERVALS * max(ax.get_ylim()[1], samples["probability_high"].min())
        ends = samples["probability_low"], samples["probability_high"]
        ax.vlines(samples["x"], *ends, color=BLUE, linewidth=0.6, alpha=0.5)
        ax.set_ylim(0, min(1, top))
    return ax


def _in_percent(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda share, _: f"{100 * share:g} %")


def _side_by_side(members: pd.Series) -> Floats:
    return _SWARM_WIDTH * np.linspace(-1, 1, len(members) + 2)[1:-1]


def _short(name: object) -> str:
    text = str(name)
    return literal(text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…")
