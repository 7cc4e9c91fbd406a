"""How connections change: with the interval before a spike, between epochs, and over time."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FormatStrFormatter, NullLocator

from spikeid._runtime.typing import UnitId
from spikeid.data import Recording
from spikeid.exceptions import SpikeIdError
from spikeid.plotting._style import BLUE, GREY, PALETTE, VERMILION, axes_or_new, literal

if TYPE_CHECKING:
    from spikeid.analysis import EpochComparison, ShortTermPlasticity, TimeCourse

_KINDS = {"depressing": BLUE, "facilitating": VERMILION, "static": PALETTE[2], "undecided": GREY}
_CHANGES = {"weaker": BLUE, "stronger": VERMILION, "not called": GREY}
# Ratios are drawn within this factor of 1. An arrowhead at the edge stands for what lies beyond.
_WIDEST_RATIO = 8.0
# More rows than this have no room for their names.
_MOST_NAMES = 24
# In ms. Up to here a static synapse's efficacy depends on how the target sums its input.
_MEMBRANE_REACH = 40
_HEADROOM = 1.6
# In points, from the axes to a title.
_ABOVE_LEGEND = 20
# In seconds: wide enough for the spikes of one epoch, and far enough to show a hump.
_BIN_WIDTH = 1e-3
_LONGEST_LAG = 0.025


def plot_short_term_curve(
    result: "ShortTermPlasticity", pre: UnitId, post: UnitId, *, ax: Axes | None = None
) -> Axes:
    """Draw a connection's efficacy against the preceding interval, beside a static synapse's.

    Parameters
    ----------
    result : ShortTermPlasticity
        What `spikeid.analysis.short_term_plasticity` returned.
    pre, post : int or str
        The source and the target.
    ax : Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    curve, row = _of_pair(result.curves, pre, post), _of_pair(result.table, pre, post).iloc[0]
    ax, intervals = axes_or_new(ax), curve["interval_ms"]
    ax.fill_between(
        intervals, curve["static_low"], curve["static_high"], facecolor="0.82", edgecolor=GREY,
        label="if static",
    )  # fmt: skip
    errors = _errors(curve, "efficacy")
    colour = _KINDS[row["kind"]].replace(GREY, "black")
    ax.errorbar(
        intervals, curve["efficacy"], errors, fmt="o-", ms=4, color=colour, label="measured"
    )
    ax.axhline(0, color=GREY, lw=0.6)
    # Spikes that multiply in a burst can lift the band's edge out of all proportion.
    highest = _HEADROOM * max(curve[["efficacy_high", "static_low"]].max(axis=None), 0)
    ax.set_ylim(top=min(ax.get_ylim()[1], highest or np.inf))
    if intervals.min() < _MEMBRANE_REACH:
        ax.axvline(_MEMBRANE_REACH, color=GREY, lw=0.8, ls=":")
    ax.set(xscale="log", xlabel="Interval before the source spike (ms)", ylabel="Efficacy")
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    verdict = row["kind"] + (f", ratio {row['ratio']:.2f}" if pd.notna(row["ratio"]) else "")
    ax.set_title(f"{_name(pre, post)}: {verdict}", fontsize="medium", pad=_ABOVE_LEGEND)
    _legend_above(ax)
    return ax


def plot_ratios(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw every connection's ratio with its 95 % interval, in order of size.

    An arrowhead marks a ratio or an interval that goes beyond 1/8 or 8.

    Parameters
    ----------
    table : DataFrame
        The ``table`` of `spikeid.analysis.short_term_plasticity`, or its rows for one pair of labels
        of `spikeid.analysis.compare_epochs`. Rows without a ratio are left out.
    ax : Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    if "first" in table and len(table.drop_duplicates(["first", "second"])) > 1:
        raise SpikeIdError(
            "The table has several pairs of labels. Pass the rows of one first and second."
        )
    ax = axes_or_new(ax)
    rows = _with_ratio(table.sort_values("ratio"))
    is_few = len(rows) <= _MOST_NAMES
    for name, colour, own in _by_verdict(rows):
        _draw_ratios(ax, own, colour, 4 if is_few else 2, name)
    _ratio_axis(ax)
    if "first" in rows and len(rows):
        ax.set_xlabel(literal("Weight in {second} over that in {first}".format(**rows.iloc[0])))
    else:
        ax.set_xlabel("Weight after 50 ms over that after a long interval")
    if is_few:
        ax.set_yticks(rows.index, list(map(_name, rows["pre"], rows["post"])), fontsize="x-small")
    else:
        ax.set_ylabel("Connections, by ratio")
    _legend_above(ax)
    return ax


def plot_population(result: "EpochComparison", *, ax: Axes | None = None) -> Axes:
    """Draw the population's ratios with their 95 % intervals: of all connections, and of each sign.

    Parameters
    ----------
    result : EpochComparison
        What `spikeid.analysis.compare_epochs` returned. Of many pairs of labels, the first are drawn.
    ax : Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax, rows = axes_or_new(ax), _with_ratio(result.population).head(_MOST_NAMES)
    _draw_ratios(ax, rows, "black", 5)
    names = [
        f"{row.second} / {row.first}, {row.connections} ({row.n_targets})"
        for row in rows.itertuples()
    ]
    ax.set_yticks(rows.index, list(map(literal, names)), fontsize="small")
    ax.set(
        ylim=(len(rows) - 0.4, -0.6),
        xlabel="Ratio of the mean weights",
        ylabel="Connections (targets)",
    )
    _ratio_axis(ax)
    return ax


def plot_epoch_weights(
    result: "EpochComparison",
    first: str | None = None,
    second: str | None = None,
    *,
    column: str = "weight",
    ax: Axes | None = None,
) -> Axes:
    """Draw each connection's weight in one epoch against that in another.

    Parameters
    ----------
    result : EpochComparison
        What `spikeid.analysis.compare_epochs` returned.
    first, second : str, optional
        The labels for the two axes, in the result's order. By default its first two.
    column : {"weight", "efficacy", "post_rate_hz", "pre_rate_hz"}
        What to draw.
    ax : Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    names = {"weight": "Weight", "efficacy": "Efficacy", "post_rate_hz": "Target's rate (Hz)"}
    names["pre_rate_hz"] = "Source's rate (Hz)"
    if column not in names:
        raise SpikeIdError(f"column must be one of {', '.join(names)}, not {column!r}.")
    rows = result.table
    for which, label in (("first", first), ("second", second)):
        rows = (
            rows
            if rows.empty
            else rows[rows[which] == (rows[which].iloc[0] if label is None else str(label))]
        )
    if rows.empty:
        raise SpikeIdError(
            "The result has no such pair of labels. See its columns first and second."
        )
    ax, labels = axes_or_new(ax), rows[["first", "second"]].iloc[0].tolist()
    values = result.by_epoch.set_index(["pre", "post", "epoch"])[column]
    for name, colour, own in _by_verdict(rows):
        x, y = (
            values.loc[list(zip(own["pre"], own["post"], own[at], strict=True))]
            for at in ("first", "second")
        )
        ax.scatter(x, y, s=16, color=colour, alpha=0.85, lw=0, label=name)
    limits = np.r_[ax.get_xlim(), ax.get_ylim(), 0]
    ax.axline((0, 0), slope=1, color="black", lw=0.8)
    ax.set(xlim=(limits.min(), limits.max()), ylim=(limits.min(), limits.max()))
    ax.set_xlabel(literal(f"{names[column]} in {labels[0]}"))
    ax.set_ylabel(literal(f"{names[column]} in {labels[1]}"))
    _legend_above(ax)
    return ax


def plot_epoch_correlograms(
    recording: Recording,
    pre: UnitId,
    post: UnitId,
    labels: Iterable[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a pair's cross-correlogram in each of the recording's epochs, as the target's rate.

    Parameters
    ----------
    recording : Recording
        The spikes, with their epochs.
    pre, post : int or str
        The source and the target.
    labels : list of str, optional
        The epochs to draw. By default all.
    ax : Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    if recording.epochs.empty:
        raise SpikeIdError("The recording has no epochs to draw. Add them with annotate(epochs=).")
    ax, pair, step = axes_or_new(ax), recording.select([pre, post]), recording.resolution
    # A bin is a whole number of ticks, and its edges lie between them.
    width = max(round(_BIN_WIDTH / step), 1) * step if step else _BIN_WIDTH
    n_side = round(_LONGEST_LAG / width)
    edges = width * np.arange(-n_side, n_side + 1) + step / 2
    observed = dict.fromkeys(recording.restrict(recording.intervals).epochs["label"])
    colours = dict(zip(observed, cycle(("black", *PALETTE[2:]))))
    for label in observed if labels is None else labels:
        causes, effects = pair.restrict(epoch=label).spike_times(pre), pair.spike_times(post)
        counts = np.diff([np.searchsorted(effects, causes + edge).sum() for edge in edges])
        ax.stairs(
            counts / max(len(causes), 1) / width,
            1e3 * edges,
            baseline=None,
            color=colours.get(str(label)),
            label=literal(f" {label}"),
        )
    ax.set(xlabel="Lag after the source spike (ms)", ylabel="Target's rate (Hz)", ylim=(0, None))
    ax.set_title(_name(pre, post), fontsize="medium")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_time_course(
    result: "TimeCourse", pre: UnitId, post: UnitId, *, ax: Axes | None = None
) -> Axes:
    """Draw a connection's weight over time with its 95 % band, and each block's own as a dot.

    Parameters
    ----------
    result : TimeCourse
        What `spikeid.analysis.time_course` returned.
    pre, post : int or str
        The source and the target.
    ax : Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    course, test = _of_pair(result.table, pre, post), _of_pair(result.tests, pre, post).iloc[0]
    # A block in which a unit is silent has no row, and breaks the line.
    times = result.times
    ax, course = axes_or_new(ax), course.set_index("time_s").reindex(times)
    colour = VERMILION if test["changes"] else "black"
    ax.fill_between(
        times, course["weight_low"], course["weight_high"], color=colour, alpha=0.2, lw=0
    )
    ax.plot(times, course["weight"], color=colour)
    ax.plot(times, course["weight_measured"], "o", ms=3, color=GREY)
    ax.axhline(0, color=GREY, lw=0.6)
    ax.set(xlabel="Time (s)", ylabel="Weight")
    verdict = "changes" if test["changes"] else "no change shown"
    ax.set_title(f"{_name(pre, post)}: {verdict}", fontsize="medium")
    return ax


def _with_ratio(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(subset="ratio").reset_index()


def _draw_ratios(ax: Axes, rows: pd.DataFrame, colour: str, size: float, label: str = "") -> None:
    true = rows[["ratio", "ratio_low", "ratio_high"]].astype(float)
    drawn = true.clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
    ax.hlines(rows.index, drawn["ratio_low"], drawn["ratio_high"], color=colour, lw=0.3 * size)
    for column, marker, is_drawn in (
        ("ratio", "o", true["ratio"] == drawn["ratio"]),
        ("ratio_low", "<", true["ratio_low"] < drawn["ratio_low"]),
        ("ratio_high", ">", true["ratio_high"] > drawn["ratio_high"]),
    ):
        own, name = drawn.loc[is_drawn, column], label if column == "ratio" else ""
        ax.plot(own, own.index, marker, ms=size, color=colour, label=name)


def _ratio_axis(ax: Axes) -> None:
    ax.axvline(1, color="black", lw=0.8)
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(FixedLocator([0.125, 0.25, 0.5, 1, 2, 4, 8]))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set_xlim(min(ax.get_xlim()[0], 0.45), max(ax.get_xlim()[1], 2.2))


def _of_pair(table: pd.DataFrame, pre: UnitId, post: UnitId) -> pd.DataFrame:
    rows = table[(table["pre"].astype(str) == str(pre)) & (table["post"].astype(str) == str(post))]
    if rows.empty:
        raise SpikeIdError(
            f"The result has nothing to draw for {pre} → {post}. Choose a connection that has no flag."
        )
    return rows


def _name(pre: UnitId, post: UnitId) -> str:
    return literal(f"{pre} → {post}")


def _errors(rows: pd.DataFrame, column: str) -> Any:
    return np.abs(rows[[f"{column}_low", f"{column}_high"]].to_numpy().T - rows[column].to_numpy())


def _by_verdict(rows: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """Each verdict that occurs, with its colour and its rows. The calls come last, to lie on top."""
    verdicts, colours = rows.get("kind"), _KINDS
    if verdicts is None:
        verdicts = rows["change"].map(dict(zip((-1, 1, 0), _CHANGES, strict=True)))
        colours = _CHANGES
    return [
        (name, colour, own)
        for name, colour in reversed(colours.items())
        if len(own := rows[verdicts == name])
    ]


def _legend_above(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="x-small",
            handletextpad=0.3, columnspacing=0.8,
        )  # fmt: skip
