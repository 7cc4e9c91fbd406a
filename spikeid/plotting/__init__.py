"""One function a figure. Each draws on `ax`, or on a new figure, and returns the axes."""

from spikeid.plotting._changes import (
    plot_epoch_correlograms,
    plot_epoch_weights,
    plot_population,
    plot_ratios,
    plot_short_term_curve,
    plot_time_course,
)
from spikeid.plotting._connectivity import plot_autocorrelogram, plot_connectivity, plot_correlogram
from spikeid.plotting._probabilities import plot_by_distance, plot_groups, plot_pathways
from spikeid.plotting._rates import plot_kernels, plot_time_rescaling
from spikeid.plotting._spikes import plot_potential, plot_raster
from spikeid.plotting._summaries import (
    plot_distribution,
    plot_halves,
    plot_recovery,
    plot_unit_scores,
)
from spikeid.plotting._sweeps import plot_sweep
from spikeid.plotting._weights import plot_true_against_estimated, plot_weight_tracks
from spikeid.plotting.graph import plot_graph

__all__ = [
    "plot_autocorrelogram",
    "plot_by_distance",
    "plot_connectivity",
    "plot_correlogram",
    "plot_distribution",
    "plot_epoch_correlograms",
    "plot_epoch_weights",
    "plot_graph",
    "plot_groups",
    "plot_halves",
    "plot_kernels",
    "plot_pathways",
    "plot_population",
    "plot_potential",
    "plot_raster",
    "plot_ratios",
    "plot_recovery",
    "plot_short_term_curve",
    "plot_sweep",
    "plot_time_course",
    "plot_time_rescaling",
    "plot_true_against_estimated",
    "plot_unit_scores",
    "plot_weight_tracks",
]
