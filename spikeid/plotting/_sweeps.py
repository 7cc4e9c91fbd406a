"""Figures of robustness."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spikeid._runtime.parameters import check_choice
from spikeid.exceptions import SpikeIdError
from spikeid.plotting._style import PALETTE, axes_or_new, literal
from spikeid.validation.sweeps import TIMES

_PARAMETERS = {
    "n_spikes": "target spikes trained on",
    "precision": "clock step (ms)",
    "input_jitter": "input jitter (ms)",
    "output_jitter": "output jitter (ms)",
    "shift": "shift of the inputs (ms)",
    "tau_ratio": "assumed τ / true τ",
    "missed": "share of spikes missed",
    "false": "false spikes per true spike",
    "unobserved": "unobserved inputs",
}
_METRICS = {
    "weight_distance": "Euclidean weight error",
    "weight_error": "relative weight error",
    "weight_mape": "weight MAPE (%)",
    "ratio_error": "error of the weights' ratios",
    "score": "held-out score",
    "van_rossum": "van Rossum distance per spike",
}
_MARKERS = "osD^vP"
# The band holds the middle 80 % of the runs, so that one stray run in twenty does not widen it.
_BAND_QUANTILES = (0.1, 0.9)
# Values that span more than this ratio would crowd at one end of a linear axis.
_RATIO_FOR_LOG_AXIS = 25
# A smaller error of the weights is that of float64.
_ROUNDING = 1e-12


def plot_sweep(
    table: pd.DataFrame, metric: str = "weight_error", *, ax: Axes | None = None
) -> Axes:
    """Draw each estimator's median over the runs of a sweep, with the middle 80 % as a band.

    Parameters
    ----------
    table : DataFrame
        The result of `spikeid.validation.sweep`, for one parameter.
    metric : {"weight_error", "weight_distance", "weight_mape", "ratio_error", "score", "van_rossum"}
        The column to draw. Errors of the weights get a logarithmic axis if the band stays above 0.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    SpikeIdError
        If the table holds sweeps of several parameters.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spikeid.estimators import ClosedFormIF
    >>> from spikeid.synthetic import if_witness
    >>> from spikeid.validation import sweep
    >>> table = sweep(ClosedFormIF(), if_witness, "input_jitter", [1e-4, 1e-3], n_runs=2)
    >>> plot_sweep(table, ax=Figure().subplots()).get_xlabel()
    'input jitter (ms)'
    """
    check_choice(metric, "metric", _METRICS)
    if table["parameter"].nunique() != 1:
        raise SpikeIdError("The table holds several parameters. Plot the rows of one at a time.")
    ax = axes_or_new(ax)
    parameter = table["parameter"].iloc[0]
    scale = 1e3 if parameter in TIMES else 1
    lowest = np.inf
    low, high = _BAND_QUANTILES
    for index, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        spread = rows.groupby("value")[metric].quantile(np.array([low, 0.5, high])).unstack()
        values = scale * spread.index.to_numpy()
        colour = PALETTE[index % len(PALETTE)]
        ax.fill_between(values, spread[low], spread[high], color=colour, alpha=0.2, linewidth=0)
        marker = _MARKERS[index % len(_MARKERS)]
        ax.plot(values, spread[0.5], color=colour, marker=marker, markersize=3, label=literal(name))
        lowest = min(lowest, spread[low].min())
    if (
        table["value"].min() > 0
        and table["value"].max() > _RATIO_FOR_LOG_AXIS * table["value"].min()
    ):
        ax.set_xscale("log")
    # Unspoilt data may leave an error of rounding alone, which would stretch a logarithmic axis.
    is_rounding = (table["value"] == 0).any() and lowest < _ROUNDING
    if metric.startswith(("weight", "ratio")) and lowest > 0 and not is_rounding:
        ax.set_yscale("log")
    ax.set(xlabel=_PARAMETERS[parameter], ylabel=_METRICS[metric])
    if table["estimator"].nunique() > 1:
        ax.legend(frameon=False, fontsize="small")
    return ax
