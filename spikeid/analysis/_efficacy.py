"""One connection's ratio, on both scales: of its weights, and of the spikes that those transmit."""

from dataclasses import replace
from typing import Any

import numpy as np

from spikeid.analysis._ratio import LARGEST_RATIO, UNTESTED, Ratio
from spikeid.analysis._static import Kernel

EFFICACY_COLUMNS = ["efficacy_ratio", "efficacy_ratio_low", "efficacy_ratio_high"]
NO_RATIOS = UNTESTED | dict(zip(EFFICACY_COLUMNS, (np.nan, 0.0, np.inf), strict=True))
# The synapse's shape and the level beneath it are those of a static fit. Where the weight changes, that
# moves both weights by about this share of their mean, which leaves the ratio of the efficacies alone.
_LEVEL_ERROR = 0.1
# Where neither weight has its sign, the ratio is taken as it is for the faintest synapse.
_LEAST_SHARE = 1e-3


def ratio_columns(ratio: Ratio, kernel: Kernel) -> dict[str, Any]:
    """Those of `NO_RATIOS`, and the flag. The weights of `ratio` are shares of the `kernel`'s."""
    columns = replace(ratio, level_sd=_LEVEL_ERROR * abs(ratio.corrected.mean())).columns
    ends = (columns["ratio"], *ratio.interval)
    value, low, high = (_in_efficacies(ratio, kernel, each) for each in ends)
    high = high if high <= LARGEST_RATIO else np.inf
    values = *np.minimum([value, low], LARGEST_RATIO), high
    return columns | dict(zip(EFFICACY_COLUMNS, values, strict=True))


def _in_efficacies(ratio: Ratio, kernel: Kernel, of_weights: float) -> float:
    """For the most likely two weights that have this ratio. So 1 stays 1, and the test is the same."""
    if not 0 < of_weights < np.inf:
        return of_weights
    direction = np.array([1, of_weights]) / max(of_weights, 1)
    pull = np.linalg.solve(ratio.jacobian @ ratio.weights.covariance @ ratio.jacobian.T, direction)
    size = max(pull @ ratio.corrected / (pull @ direction), _LEAST_SHARE)
    first, second = kernel.efficacies(kernel.weight * size * direction)
    return float(second / first)
