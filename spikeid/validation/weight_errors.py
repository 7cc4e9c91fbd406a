"""Errors of estimated weights. A layered network's weights count as one vector."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.exceptions import SpikeIdError


def weight_distance(true: Any, estimated: Any, *, relative: bool = False) -> float:
    """Return the Euclidean distance between the true and the estimated weights.

    Parameters
    ----------
    true : array of shape (n_weights,), or list of arrays
        The true weights. A layered network's list counts as one vector.
    estimated : array of shape (n_weights,), or list of arrays
        The estimated weights, in the same order.
    relative : bool
        Whether to divide by the Euclidean length of the true weights.

    Returns
    -------
    float
        The distance, in the units of the weights or as a share.

    Raises
    ------
    SpikeIdError
        If the numbers of weights differ, or `relative` is set and the true weights are all 0.

    Examples
    --------
    >>> weight_distance([3, 4], [3, 5]), weight_distance([3, 4], [3, 5], relative=True)
    (1.0, 0.2)
    """
    true, estimated = _paired(true, estimated)
    if relative and not true.any():
        raise SpikeIdError("The true weights are all 0, so there is no relative error.")
    return float(np.linalg.norm(estimated - true) / (np.linalg.norm(true) if relative else 1))


def weight_mape(true: Any, estimated: Any) -> float:
    """Return the mean absolute percentage error of the estimated weights.

    The mean is over the true weights that are not 0:

        100 · mean(|estimated - true| / |true|)

    Parameters
    ----------
    true : array of shape (n_weights,), or list of arrays
        The true weights. A layered network's list counts as one vector.
    estimated : array of shape (n_weights,), or list of arrays
        The estimated weights, in the same order.

    Returns
    -------
    float
        The error in per cent.

    Raises
    ------
    SpikeIdError
        If the numbers of weights differ, or the true weights are all 0.

    Examples
    --------
    >>> weight_mape([10, -20, 0], [11, -20, 5])
    5.0
    """
    true, estimated = _paired(true, estimated)
    if not true.any():
        raise SpikeIdError("The true weights are all 0, so there is no percentage error.")
    return float(100 * np.mean(np.abs(estimated - true)[true != 0] / np.abs(true[true != 0])))


def on_scale_of(true: Floats, estimated: Floats) -> Floats:
    """Weights of which only the ratios count, brought to the length of the true ones."""
    return estimated * (np.linalg.norm(true) / (np.linalg.norm(estimated) or 1.0))


def flattened(weights: Any) -> Floats:
    parts = weights if isinstance(weights, list) else [weights]
    return np.concatenate([np.ravel(part) for part in parts], dtype=float)


def _paired(true: Any, estimated: Any) -> tuple[Floats, Floats]:
    true = flattened(true)
    estimated = flattened(estimated)
    if len(true) != len(estimated):
        raise SpikeIdError(
            f"There are {len(true)} true weights and {len(estimated)} estimated ones."
        )
    return true, estimated
