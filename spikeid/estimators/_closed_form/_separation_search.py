"""Time constants and delays that best tell a noisy cell's spikes from other times.

The inputs share one τ and one delay, which all of them together show well. An input gets its own only
where its spikes alone make that clear: a search among noise would give any input a weight.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spikeid._runtime.progress import track
from spikeid._runtime.typing import Floats
from spikeid.estimators._closed_form._timing_search import SearchRanges
from spikeid.estimators._deterministic._discriminant import Contrast, discriminate

# This many spikes show the timing that all inputs share, and bound the cost of each try.
ROWS_TO_SEARCH = 1500
# The separation changes slowly with τ, so neighbours on its first grid differ by this factor.
_TAU_GRID_RATIO = 2.0
# In seconds: the first grid of delays steps by about the width of the sharpest synapse's effect.
_DELAY_GRID_STEP = 1e-3
# This bounds the cost of a scan. A wide range gets a coarser grid.
_MOST_GRID_STEPS = 40
# Around the best of the first grid, the step is halved this many times.
_N_HALVINGS = 3
# In nats. A scan of an unconnected input gains this much less than once in a hundred.
_GAIN_FOR_OWN_TIMING = 6.0


def search_separation(
    contrast: Contrast[Any], delays: Floats, taus: Floats, ranges: SearchRanges, verbose: int = 0
) -> tuple[Floats, Floats]:
    """Return the delays and time constants that all inputs share, starting from those given."""
    n = len(delays)

    def shared(delay: float, tau: float) -> tuple[Floats, Floats]:
        return (
            np.full(n, delay) if ranges.delay_range else delays,
            np.full(n, tau) if ranges.tau_range else taus,
        )

    def separation(delay: float, tau: float) -> float:
        return discriminate(contrast, *shared(delay, tau)).separation

    return shared(*_best_timing(separation, delays[0], taus[0], ranges, verbose)[:2])


def own_timing(
    contrast: Contrast[Any], delays: Floats, taus: Floats, ranges: SearchRanges
) -> tuple[Floats, Floats]:
    """Give an input its own delay and τ, where that separates far better than the shared ones."""
    ranges = ranges if ranges.tau_for_each else replace(ranges, tau_range=None)
    delays = delays.copy()
    taus = taus.copy()
    for index in range(len(delays) if ranges.is_search else 0):
        evidence = partial(_evidence, contrast, index)
        delay, tau, best = _best_timing(evidence, delays[index], taus[index], ranges)
        if best > evidence(delays[index], taus[index]) + _GAIN_FOR_OWN_TIMING:
            delays[index] = delay
            taus[index] = tau
    return delays, taus


def _evidence(contrast: Contrast[Any], index: int, delay: float, tau: float) -> float:
    """Half the square of the z-score of one input's mean potential at the spikes."""
    steady = contrast.at_spikes.steady_column(index, tau)
    at_spikes = contrast.at_spikes.column(index, delay, tau)
    at_spikes -= contrast.rates_at_spikes[:, index] * steady
    variance = max(at_spikes.var(), contrast.between.column(index, delay, tau).var())
    return float(len(at_spikes) * at_spikes.mean() ** 2 / variance / 2) if variance else 0.0


def _best_timing(
    merit: Callable[[float, float], float],
    delay: float,
    tau: float,
    ranges: SearchRanges,
    verbose: int = 0,
) -> tuple[float, float, float]:
    """The delay and the τ of the highest merit, and that merit.

    A later onset can stand in for a slower rise, so each τ is tried at its own best delay.
    """

    def at_best_delay(tau: float) -> tuple[float, float]:
        if not ranges.delay_range:
            return delay, merit(delay, tau)
        step = max(_DELAY_GRID_STEP, tau / 2)
        return _scan(lambda delay: merit(delay, tau), *ranges.delay_range, step)

    if span := ranges.tau_range:
        low, high = np.log(span)
        step = np.log(_TAU_GRID_RATIO)
        log_tau = _scan(
            lambda log_tau: at_best_delay(np.exp(log_tau))[1], low, high, step, verbose
        )[0]
        tau = {low: span[0], high: span[1]}.get(log_tau, float(np.exp(log_tau)))
    found, best = at_best_delay(tau)
    return found, tau, best


def _scan(
    merit: Callable[[float], float], low: float, high: float, step: float, verbose: int = 0
) -> tuple[float, float]:
    """The place of the highest merit, and that merit."""
    n_steps = int(np.clip(np.ceil((high - low) / step), 1, _MOST_GRID_STEPS))
    grid = np.linspace(low, high, n_steps + 1).tolist()
    merits = {place: merit(place) for place in track(grid, "Fitting τ", len(grid), verbose)}
    for shift in (high - low) / n_steps / 2 ** np.arange(1.0, _N_HALVINGS + 1):
        best = max(merits, key=merits.__getitem__)
        near = (best - shift, best + shift)
        merits |= {place: merit(place) for place in near if low < place < high}
    best = max(merits, key=merits.__getitem__)
    return best, merits[best]
