"""Kernels as cubic splines, so that compiled loops can run any kernel written in Python.

Knots crowd towards age 0, where kernels bend most. The error is about 1e-10 of the peak.
"""

import math
from collections.abc import Callable, Hashable
from functools import lru_cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from spikeid._runtime.compiling import compiled
from spikeid._runtime.typing import Floats
from spikeid.exceptions import SpikeIdError

KernelFunction = Callable[[Floats], Floats]

# This many cells bring the spline's error down to about 1e-10 of the peak.
_N_CELLS = 4096
# A kernel is cut off at this share of its peak, which is under the spline's error.
_NEGLIGIBLE = 1e-11
# In seconds. A kernel that lasts longer probably has its time constant in the wrong unit.
_LONGEST_SUPPORT = 100.0
# The age in seconds that stands for "just after 0" in the test for a jump.
_EARLIEST_PROBE = 1e-12
# That test lets a kernel have 1e-5 of its peak there, as one with a steep but finite rise does.
_JUMP_DISCOUNT = 1e-6
# This many ages, evenly spaced in their logarithm, find the end of the support to about 3 %.
_N_PROBES = 1000
# Between two knots a peak can stand a little above both, so the bounds get this margin.
_PEAK_MARGIN = 1.001
# Tables of 0.3 MB each are kept for this many kernels, since a search tries the same τ often.
_CACHED_TABLES = 128
# A cell's row: the knot, the cubic's coefficients, and bounds that hold from the cell onwards on
# the kernel and its second derivative, each for a positive and for a negative weight.
KNOT = 0
COEFFICIENTS = 1
VALUE_BOUND = 5
CURVATURE_BOUND = 7


def tabulate(kernel: KernelFunction) -> Floats:
    """Return the kernel's table. Its last row is the end of the support, and all zero beyond."""
    return _cached_table(kernel) if isinstance(kernel, Hashable) else _table(kernel)


def support(table: Floats) -> float:
    """The age past which the kernel is taken as 0."""
    return float(table[-1, KNOT])


def area(table: Floats, up_to: Floats | float = np.inf) -> Floats:
    """The kernel's integral from age 0."""
    running = cumulative_trapezoid(table[:, COEFFICIENTS], table[:, KNOT], initial=0)
    return np.interp(up_to, table[:, KNOT], running)


def _table(kernel: KernelFunction) -> Floats:
    probes = np.geomspace(_EARLIEST_PROBE, _LONGEST_SUPPORT, _N_PROBES)
    heights = np.abs(_values(kernel, probes))
    if (
        not heights.any()
        or max(heights[0] * _JUMP_DISCOUNT, heights[-1]) > _NEGLIGIBLE * heights.max()
    ):
        raise SpikeIdError(
            "kernel must rise from 0 at age 0 without a jump, and decay to 0 within "
            f"{_LONGEST_SUPPORT:g} s. Ages and time constants are in seconds."
        )
    end = probes[np.flatnonzero(heights > _NEGLIGIBLE * heights.max())[-1] + 1]
    knots = end * np.linspace(0, 1, _N_CELLS + 1) ** 2
    values = np.r_[0, _values(kernel, knots[1:])]
    spline = CubicSpline(knots, values)
    curvatures = spline(knots, 2)
    table = np.zeros((_N_CELLS + 1, 9))
    table[:, KNOT] = knots
    table[:-1, COEFFICIENTS:VALUE_BOUND] = spline.c[::-1].T
    to_bound = (_PEAK_MARGIN * values, -_PEAK_MARGIN * values, curvatures, -curvatures)
    for column, bounded in enumerate(to_bound, VALUE_BOUND):
        table[:, column] = np.maximum.accumulate(bounded.clip(min=0)[::-1])[::-1]
    return table


_cached_table = lru_cache(maxsize=_CACHED_TABLES)(_table)


def _values(kernel: KernelFunction, ages: Floats) -> Floats:
    with np.errstate(all="ignore"):
        values = np.asarray(kernel(ages), dtype=float)
    if values.shape != ages.shape or not np.isfinite(values).all():
        raise SpikeIdError("kernel must return a finite value for each age in an array.")
    return values


@compiled
def look_up(tables: Floats, kernel: int, age: float) -> tuple[float, float, int]:
    """Return the value and the slope of one of the stacked tables, and the row that they are in."""
    row = min(int(_N_CELLS * math.sqrt(age / tables[kernel, _N_CELLS, KNOT])), _N_CELLS)
    x = age - tables[kernel, row, KNOT]
    c1, c2, c3 = tables[kernel, row, 2], tables[kernel, row, 3], tables[kernel, row, 4]
    return (
        tables[kernel, row, 1] + x * (c1 + x * (c2 + x * c3)),
        c1 + x * (2 * c2 + 3 * x * c3),
        row,
    )


@compiled
def summed_response(tables: Floats, kernel: int, arrivals: Floats, times: Floats) -> Floats:
    """The sum of one kernel over `arrivals`, at each of the sorted `times`."""
    total = np.zeros(len(times))
    first = 0
    for index, time in enumerate(times):
        while first < len(arrivals) and time - arrivals[first] > tables[kernel, _N_CELLS, KNOT]:
            first += 1
        for spike in range(first, len(arrivals)):
            if arrivals[spike] >= time:
                break
            total[index] += look_up(tables, kernel, time - arrivals[spike])[0]
    return total
