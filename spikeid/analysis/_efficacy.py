"""A ratio, on both scales: of its weights, and of the spikes that those transmit."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.analysis import flags
from spikeid.analysis._ratio import LARGEST_RATIO, Ratio
from spikeid.analysis._static import Kernel

EFFICACY_COLUMNS = ["efficacy_ratio", "efficacy_ratio_low", "efficacy_ratio_high"]
_COLUMNS = ["ratio", "ratio_low", "ratio_high", *EFFICACY_COLUMNS, "p_value"]
# The columns of a row that has no ratio.
NO_RATIOS = dict(zip(_COLUMNS, (*2 * (np.nan, 0.0, np.inf), 1.0), strict=True))
# The synapse's shape is held, and its weight is only about linear in the features. That leaves a static
# synapse static, but misjudges the size of a change: in simulations, by up to this share of it.
_ERROR_OF_CHANGE = 0.2
# Where neither weight has its sign, the ratio is taken as it is for the faintest synapse.
_LEAST_SHARE = 1e-3


def ratio_columns(
    ratio: Ratio, kernels: list[Kernel], shares: Floats | None = None
) -> dict[str, Any]:
    """Those of `NO_RATIOS`, and the flag.

    The weights of `ratio` are relative to those of the `kernels`, which by default have equal `shares`.
    """
    of_weights, p_value = (ratio.value, *ratio.interval), ratio.p_value
    value, low, high = _widened(*of_weights)
    if (low, high) == (0, np.inf):
        return NO_RATIOS | {"p_value": p_value, "flag": flags.TOO_WEAK}
    of_efficacies = _widened(*(_in_efficacies(ratio, kernels, shares, each) for each in of_weights))
    values = value, low, high, *of_efficacies, p_value
    return dict(zip(_COLUMNS, values, strict=True), flag="")


def _widened(value: float, low: float, high: float) -> tuple[float, float, float]:
    """By `_ERROR_OF_CHANGE` of the difference over the sum. No end crosses 1, so the test is the same."""
    middle, *ends = 1 - 2 / (1 + np.array([value, low, high]))
    margins = np.hypot(ends - middle, _ERROR_OF_CHANGE * np.array(ends))
    widest = (LARGEST_RATIO - 1) / (LARGEST_RATIO + 1)
    changes = (middle + [-1, 1] * margins).clip(-1, widest)
    low, high = (1 + changes) / (1 - changes)
    return min(value, LARGEST_RATIO), low, high if changes[1] < widest else np.inf


def _in_efficacies(
    ratio: Ratio, kernels: list[Kernel], shares: Floats | None, of_weights: float
) -> float:
    """For the most likely two weights that have this ratio. So 1 stays 1, and the test is the same."""
    if not 0 < of_weights < np.inf:
        return of_weights
    direction = np.array([1, of_weights]) / max(of_weights, 1)
    pull = np.linalg.solve(ratio.jacobian @ ratio.weights.covariance @ ratio.jacobian.T, direction)
    size = max(pull @ ratio.corrected / (pull @ direction), _LEAST_SHARE)
    first, second = np.transpose([each.efficacies(size * direction) for each in kernels])
    return float(np.exp(np.average(np.log(second / first), weights=shares)))
