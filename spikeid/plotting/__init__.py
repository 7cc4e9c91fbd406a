"""One function a figure. Each draws on `ax`, or on a new figure, and returns the axes."""

from spikeid.plotting._connectivity import plot_connectivity, plot_correlogram
from spikeid.plotting._weights import plot_true_against_estimated

__all__ = ["plot_connectivity", "plot_correlogram", "plot_true_against_estimated"]
