"""The shapes of the stochastic neuron's kernels. Each is defined here, once."""

import math
from typing import Any

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats

# A spike has no effect after this long, which is past any PSP or burst. The baseline takes the rest.
KERNEL_SPAN = 0.25
# With this many cells, a table resolves the narrowest pulse that a fit looks for.
_N_CELLS = 2048
# The lags at which kernels are tabulated: 0.02 ms apart at 2 ms, and 0.15 ms apart at 100 ms.
LAGS = KERNEL_SPAN * np.linspace(0, 1, _N_CELLS + 1) ** 2


@compiled
def pulse_at(scaled: float, order: float) -> float:
    """``u^order exp(-u)`` at one u > 0, scaled to peak at 1. Order 1 is the alpha function."""
    power = scaled if order == 1 else (scaled / order) ** order if order else 1.0
    return power * math.exp(order - scaled)


def pulse(elapsed: Floats, tau: float | Floats, order: float | Floats) -> Floats:
    """`pulse_at` with u = elapsed/τ, and 0 up to the onset. The arguments broadcast."""
    scaled = np.asarray(elapsed / tau, dtype=float)
    has_begun = scaled > 0
    orders = np.broadcast_to(order, scaled.shape)[has_begun]
    heights = np.zeros(scaled.shape)
    heights[has_begun] = np.exp(_log_pulse(scaled[has_begun], orders))
    return heights


def pulse_end(order: float) -> float:
    """In τ: from here on, a pulse of this order is under 4e-4 of its peak."""
    return 8 + 2.5 * math.sqrt(order) + 1.3 * order


def single_pulse(lags: Floats, delay: float, tau: float, order: float) -> Array:
    """`pulse` in float32, which is several times as fast, at lags that are past its onset."""
    scaled = np.maximum((lags - delay) / tau, 1e-30).astype(np.float32)
    return np.exp(_log_pulse(scaled, np.float32(order)))


def _log_pulse(scaled: Array, order: Any) -> Array:
    return order * np.log(scaled / (order + (order == 0))) + (order - scaled)


@compiled
def alpha_sum(weight: float, count: float, moment: float, scaled: float) -> tuple[float, float]:
    """The sum of pulses of order 1, `scaled` after the last onset, and a bound on it from then on.

    Such a sum needs no list of spikes. With u their ages at the last onset, `count` is Σ exp(-u) and
    `moment` is Σ u exp(-u).
    """
    height = weight * (moment + count * scaled) * math.exp(1 - scaled)
    if weight <= 0 or count == 0:
        return height, 0.0
    is_rising = scaled < 1 - moment / count
    return height, weight * count * math.exp(moment / count) if is_rising else height


def tents(knots: Floats, lags: Floats) -> Floats:
    """The piecewise linear basis, of shape (n_lags, n_knots - 2).

    There is a tent for each knot but the two outer ones: 1 at its own knot, and 0 at all others.
    """
    each = [np.interp(lags, knots, values) for values in np.eye(len(knots))[1:-1]]
    return np.reshape(each, (len(each), len(lags))).T


@compiled
def table_position(age: float) -> tuple[int, float]:
    """The cell of `LAGS` that holds an age under `KERNEL_SPAN`, and the share of the way through it."""
    position = math.sqrt(age * (_N_CELLS**2 / KERNEL_SPAN))
    cell = min(int(position), _N_CELLS - 1)
    return cell, position - cell


def table_step(lag: float) -> float:
    """How far apart `LAGS` are at this lag."""
    return 2 * math.sqrt(lag * KERNEL_SPAN) / _N_CELLS


def table_spans(tables: Array) -> Floats:
    """For kernels at `LAGS`, the age after which each no longer moves a log rate."""
    matters = np.abs(tables) > 1e-7
    after_last = LAGS[::-1][(matters[:, ::-1].argmax(axis=1) - 1).clip(min=0)]
    return np.where(matters.any(axis=1), after_last, 0.0)
