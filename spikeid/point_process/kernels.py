"""The shapes of the stochastic neuron's kernels. Each is defined here, once."""

import math

import numpy as np

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Array, Floats

# A spike has no effect after this long, which is past any PSP or burst. The baseline takes the rest.
KERNEL_SPAN = 0.25
# After this many τ, even the most rounded pulse is under 4e-4 of its peak.
PULSE_END = 18.0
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
    orders = np.full(scaled.shape, order, dtype=float)
    return _pulses(scaled.ravel(), orders.ravel()).reshape(scaled.shape)


@compiled
def _pulses(scaled: Floats, orders: Floats) -> Floats:
    heights = np.zeros(len(scaled))
    for index in range(len(scaled)):
        if scaled[index] > 0:
            heights[index] = pulse_at(scaled[index], orders[index])
    return heights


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


@compiled
def add_tents(
    rows: Array, row: int, knots: Floats, spike: float, times: Floats, first: int, last: int
) -> None:
    """Add a spike's piecewise linear basis at the sorted ``times[first:last]``, from `row` down.

    There is a tent for each knot but the two outer ones: 1 at its own knot, and 0 at all others.
    """
    index, n_knots = first, len(knots)
    for below in range(n_knots - 1):
        left, right = knots[below], knots[below + 1]
        slope = 1 / (right - left)
        while index < last and times[index] - spike < right:
            share = (times[index] - spike - left) * slope
            if share >= 0 and below:
                rows[row + below - 1, index] += 1 - share
            if share >= 0 and below < n_knots - 2:
                rows[row + below, index] += share
            index += 1


def tents(knots: Floats, lags: Floats) -> Floats:
    """`add_tents` at sorted lags, of shape (n_lags, n_knots - 2)."""
    rows = np.zeros((max(len(knots) - 2, 0), len(lags)))
    add_tents(rows, 0, np.array(knots), 0.0, np.array(lags), 0, len(lags))
    return rows.T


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
