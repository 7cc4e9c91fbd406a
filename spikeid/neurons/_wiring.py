"""The names of a layered network's neurons, and the table of its synapses."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from spikeid._typing import Floats, UnitId


def layer_names(
    inputs: Sequence[UnitId], sizes: Sequence[int], output: UnitId
) -> list[list[UnitId]]:
    """The ids of the inputs, of each hidden layer's neurons, and of the output."""
    hidden: list[list[UnitId]] = [
        [f"hidden{layer}_{neuron}" for neuron in range(size)] for layer, size in enumerate(sizes, 1)
    ]
    return [list(inputs), *hidden, [output]]


def synapse_table(
    names: list[list[UnitId]],
    weights: Sequence[Floats],
    delays: Floats,
    taus: Floats,
    hidden_tau: float,
) -> dict[str, Any]:
    """The columns pre, post, weight, delay_s and tau_s, for the synapses of all layers."""
    pairs = [pair for below, above in pairwise(names) for pair in product(below, above)]
    width = len(names[1])
    n_later = len(pairs) - len(delays) * width
    return {
        "pre": [pre for pre, _ in pairs],
        "post": [post for _, post in pairs],
        "weight": np.concatenate([np.ravel(layer) for layer in weights]),
        "delay_s": np.r_[np.repeat(delays, width), np.zeros(n_later)],
        "tau_s": np.r_[np.repeat(taus, width), np.full(n_later, hidden_tau)],
    }
