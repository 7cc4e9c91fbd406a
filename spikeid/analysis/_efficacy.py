"""One connection's ratio, on both scales: of its weights, and of the spikes that those transmit."""

from typing import Any

import numpy as np

from spikeid.analysis._ratio import LARGEST_RATIO, UNTESTED, Ratio, columns_of
from spikeid.analysis._static import Kernel

EFFICACY_COLUMNS = ["efficacy_ratio", "efficacy_ratio_low", "efficacy_ratio_high"]
NO_RATIOS = UNTESTED | dict(zip(EFFICACY_COLUMNS, (np.nan, 0.0, np.inf), strict=True))
# The synapse's shape is held, and its weight is only about linear in the features. That leaves a static
# synapse static, but misjudges the size of a change: in simulations, by up to this share of it.
_ERROR_OF_CHANGE = 0.2
# Where neither weight has its sign, the ratio is taken as it is for the faintest synapse.
_LEAST_SHARE = 1e-3


def ratio_columns(ratio: Ratio, kernel: Kernel) -> dict[str, Any]:
    """Those of `NO_RATIOS`, and the flag. The weights of `ratio` are shares of the `kernel`'s."""
    of_weights = ratio.value, *ratio.interval
    columns = columns_of(*_widened(*of_weights), ratio.p_value)
    if columns["flag"]:
        return NO_RATIOS | columns
    of_efficacies = _widened(*(_in_efficacies(ratio, kernel, each) for each in of_weights))
    return columns | dict(zip(EFFICACY_COLUMNS, of_efficacies, strict=True))


def _widened(value: float, low: float, high: float) -> tuple[float, float, float]:
    """By `_ERROR_OF_CHANGE` of the difference over the sum. No end crosses 1, so the test is the same."""
    middle, *ends = 1 - 2 / (1 + np.array([value, low, high]))
    margins = np.hypot(ends - middle, _ERROR_OF_CHANGE * np.array(ends))
    widest = (LARGEST_RATIO - 1) / (LARGEST_RATIO + 1)
    changes = (middle + [-1, 1] * margins).clip(-1, widest)
    low, high = (1 + changes) / (1 - changes)
    return min(value, LARGEST_RATIO), low, high if changes[1] < widest else np.inf


def _in_efficacies(ratio: Ratio, kernel: Kernel, of_weights: float) -> float:
    """For the most likely two weights that have this ratio. So 1 stays 1, and the test is the same."""
    if not 0 < of_weights < np.inf:
        return of_weights
    direction = np.array([1, of_weights]) / max(of_weights, 1)
    pull = np.linalg.solve(ratio.jacobian @ ratio.weights.covariance @ ratio.jacobian.T, direction)
    size = max(pull @ ratio.corrected / (pull @ direction), _LEAST_SHARE)
    first, second = kernel.efficacies(kernel.weight * size * direction)
    return float(second / first)
