"""Figures of one neuron's spikes and potential."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spikeid._runtime.typing import Time
from spikeid.data.samples import as_windows, joined_times
from spikeid.data.time import as_time
from spikeid.plotting._style import BLUE, GREY, VERMILION, axes_or_new

# Few enough that single spikes can be told apart across a figure.
_SPIKES_IN_VIEW = 60
# In seconds. It gives the axis a length where there is one spike or none.
_SHORTEST_VIEW = 0.01
# The potential is read at this many times: every 0.25 ms of the default second.
_N_POTENTIAL_SAMPLES = 4000
# It is also read this many seconds before and after each spike, so that the reset is drawn sharp.
_BESIDE_SPIKE = 1e-8
# At most this share of a potential lies below its axes.
_SHARE_CUT_OFF = 0.1


def plot_raster(
    true: Any,
    predicted: Any,
    *,
    start: Time | None = None,
    stop: Time | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predicted spikes under the true ones.

    Parameters
    ----------
    true : spike train, or array of spike trains
        The target's spikes: an array of seconds, a ``neo.SpikeTrain``, or one train for each window.
    predicted : spike train, or array of spike trains
        The spikes to compare with them, in any of the same forms, such as an estimator's prediction.
    start : float or quantity, optional
        Where the view starts, in seconds. By default at the first true spike.
    stop : float or quantity, optional
        Where it stops. By default at the 60th true spike from `start`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = plot_raster([0.1, 0.2, 0.3], [0.1, 0.25], ax=Figure().subplots())
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['predicted', 'true']
    """
    ax = axes_or_new(ax)
    trains = [joined_times(predicted), joined_times(true)]
    guide = trains[1] if len(trains[1]) else np.r_[trains[0], 0][: max(len(trains[0]), 1)]
    first = guide[0] if start is None else as_time(start, "start")
    later = guide[guide >= first][:_SPIKES_IN_VIEW]
    last = later.max(initial=first + _SHORTEST_VIEW) if stop is None else as_time(stop, "stop")
    shown = [train[(train >= first) & (train <= last)] for train in trains]
    ax.eventplot(shown, colors=[VERMILION, "black"], linelengths=0.8, linewidths=1)
    ax.set_yticks([0, 1], ["predicted", "true"])
    margin = 0.01 * (last - first)
    ax.set(xlabel="time (s)", xlim=(first - margin, last + margin), ylim=(-0.6, 1.6))
    return ax


def plot_potential(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    start: Time | None = None,
    stop: Time | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a deterministic model's potential and threshold, as it runs freely on the inputs.

    Parameters
    ----------
    model : ClosedFormIF, ClosedFormSRM, SpikeLMS or GradientSRM
        A fitted model.
    X : Windows, Recording or list of spike trains
        The inputs: windows of shape (n_windows, n_inputs) from `Recording.to_xy`, a recording,
        a Neo block or segment, or one train of times in seconds for each input.
    y : spike train, or array of shape (n_windows,) of spike trains, optional
        The target's true spikes, to mark above the threshold.
    start : float or quantity, optional
        Where the view starts, in seconds. By default where `X` does.
    stop : float or quantity, optional
        Where it stops. By default a second after `start`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spikeid.estimators import ClosedFormIF
    >>> from spikeid.synthetic import if_witness
    >>> X, y = if_witness(random_state=0).to_xy()
    >>> ax = plot_potential(ClosedFormIF().fit(X, y), X, y, ax=Figure().subplots())
    >>> [line.get_label() for line in ax.lines]
    ['potential', 'threshold', 'true spikes']
    """
    ax = axes_or_new(ax)
    first = as_windows(X).bounds.min() if start is None else as_time(start, "start")
    last = first + 1 if stop is None else as_time(stop, "stop")
    own = joined_times(model.predict(X))
    own = own[(own >= first) & (own <= last)]
    grid = np.linspace(first, last, _N_POTENTIAL_SAMPLES)
    times = np.sort(np.r_[grid, own - _BESIDE_SPIKE, own + _BESIDE_SPIKE])
    potential = model.potential(X, times)
    ax.plot(times, potential, color=BLUE, linewidth=1, label="potential")
    ax.axhline(model.threshold_, color=GREY, linestyle="--", linewidth=1, label="threshold")
    if y is not None:
        spikes = joined_times(y)
        spikes = spikes[(spikes >= first) & (spikes <= last)]
        ax.plot(
            spikes,
            np.full(len(spikes), 1.12 * model.threshold_),
            "|",
            color="black",
            label="true spikes",
        )
    # A deep after-hyperpolarisation would flatten everything near the threshold.
    usual = float(np.nanquantile(np.r_[potential, 0.0], _SHARE_CUT_OFF))
    ax.set_ylim(max(ax.get_ylim()[0], min(-model.threshold_, usual)), 1.55 * model.threshold_)
    ax.set(xlabel="time (s)", ylabel="potential (units of the weights)", xlim=(first, last))
    ax.legend(loc="upper right", ncols=3, frameon=False, fontsize="small")
    return ax
