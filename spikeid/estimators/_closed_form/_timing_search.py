"""Time constants and delays that make the threshold equations hold.

The weights are linear once these are fixed. The cost has many local minima, and for the
integrate-and-fire neuron it jumps whenever a delayed spike crosses a reset. So each coordinate is
scanned on a grid, and then all are refined together by robust Gauss-Newton steps.
"""

from dataclasses import dataclass

import numpy as np

from spikeid._runtime.progress import track
from spikeid._runtime.typing import Floats
from spikeid.estimators._deterministic._jitter import delay_slopes, relative_timing_noise
from spikeid.estimators._deterministic._least_squares import robust_scale, solve, tukey_weights
from spikeid.estimators._deterministic._misfit import EXACT
from spikeid.estimators._deterministic._threshold_equations import Equations

# The grid of delays, in seconds: finer than the shortest τ of the default range.
_DELAY_GRID_STEP = 0.25e-3
# This bounds the cost of a scan. A range of over 0.1 s gets a coarser grid.
_MOST_DELAY_GRID_STEPS = 400
# The ratio of neighbours on the grid of τ. One Gauss-Newton step can cross it.
_TAU_GRID_RATIO = 1.25
# The first round scans this often, since each input's best delay depends on the others'.
_FIRST_ROUND_SCANS = 3
# This bounds the time of a search whose residuals go on falling.
_MOST_ROUNDS = 12
# A round counts as progress if it brings the residuals' scale under this share of the best so far.
_PROGRESS_RATIO = 0.98
# This bounds the Gauss-Newton steps of a round. The next round goes on from where they end.
_MOST_REFINEMENTS = 25
# The line search halves its step down to 1/32.
_N_STEP_LENGTHS = 6
# A fall of the cost under this is about what one residual of a fifth of the scale adds to it.
_COST_TOLERANCE = 1e-2
# The width of Cauchy's loss in robust standard deviations: nearly quadratic for ordinary noise.
_CAUCHY_WIDTH = 2
# Directions with a singular value under this share of the largest are left out of a step.
_SINGULAR_VALUE_CUTOFF = 1e-8
# One step moves a delay by at most this many seconds, which is four steps of its grid.
_LARGEST_DELAY_STEP = 1e-3
# One step moves log τ by at most this, which is a little over one step of its grid.
_LARGEST_LOG_TAU_STEP = 0.3
# The finite difference of log τ: small, but far over the error of a kernel's table.
_LOG_TAU_DIFFERENCE = 1e-5
# A floor that only keeps a column of zeros from causing a division by zero.
_TINY = 1e-300


@dataclass(frozen=True)
class SearchRanges:
    """The ranges to search, or None for what is given."""

    delay_range: tuple[float, float] | None
    tau_range: tuple[float, float] | None
    tau_for_each: bool

    @property
    def is_search(self) -> bool:
        return bool(self.delay_range or self.tau_range)


def search_timing(
    equations: Equations, delays: Floats, taus: Floats, ranges: SearchRanges, verbose: int = 0
) -> tuple[Floats, Floats]:
    """Return the delays and time constants, starting from those given.

    A short τ leaves narrow minima in the delays. So unless the equations end up exact, the search
    starts again from the one delay that suits all inputs best.
    """
    best = _search_from(equations, delays, taus, ranges, verbose)
    if ranges.delay_range and best[0] > EXACT * np.median(equations.needed(best[2])):
        delays = _scan_shared_delay(equations, best[2], ranges.delay_range)
        again = _search_from(equations, delays, best[2], ranges, verbose)
        best = min(best, again, key=lambda found: found[0])
    return best[1:]


def _search_from(
    equations: Equations, delays: Floats, taus: Floats, ranges: SearchRanges, verbose: int
) -> tuple[float, Floats, Floats]:
    """Return the scale of the residuals, the delays and the time constants."""
    best = (np.inf, delays, taus)
    for round_ in track(range(_MOST_ROUNDS), "Fitting τ and delays", _MOST_ROUNDS, verbose):
        each = ranges.tau_for_each and round_ > 0
        for _ in range(1 if round_ else _FIRST_ROUND_SCANS):
            if ranges.tau_range and not each:
                taus = _scan_shared_tau(equations, delays, taus, ranges.tau_range)
            delays, taus = _scan_inputs(equations, delays, taus, ranges, each)
        delays, taus, scale = _refine(equations, delays, taus, ranges, each)
        improved = scale < _PROGRESS_RATIO * best[0]
        best = min(best, (scale, delays, taus), key=lambda found: found[0])
        if round_ > 1 and not improved:
            break
    return best


def _cost(residuals: Floats, scale: float) -> Floats:
    """Cauchy's loss, along the last axis: outliers count, but little."""
    return np.log1p((residuals / (_CAUCHY_WIDTH * scale)) ** 2).sum(axis=-1)


def _tau_grid(tau_range: tuple[float, float]) -> Floats:
    return np.geomspace(
        *tau_range, 2 + int(np.log(tau_range[1] / tau_range[0]) / np.log(_TAU_GRID_RATIO))
    )


def _scan_shared_tau(
    equations: Equations, delays: Floats, taus: Floats, tau_range: tuple[float, float]
) -> Floats:
    def misfit(tau: float) -> float:
        return _relative_residual(equations, delays, np.full(len(taus), tau))

    return np.full(len(taus), min([taus[0], *_tau_grid(tau_range)], key=misfit))


def _scan_shared_delay(
    equations: Equations, taus: Floats, delay_range: tuple[float, float]
) -> Floats:
    candidates = (np.full(len(taus), delay) for delay in _delay_grid(delay_range))
    return min(candidates, key=lambda delays: _relative_residual(equations, delays, taus))


def _relative_residual(equations: Equations, delays: Floats, taus: Floats) -> float:
    design = equations.design(delays, taus)
    solution = solve(design, equations.needed(taus))
    return float(np.abs(solution.residuals).mean() / equations.drive_sd(design, solution.weights))


def _delay_grid(delay_range: tuple[float, float]) -> Floats:
    n_steps = min(int(np.ptp(delay_range) / _DELAY_GRID_STEP), _MOST_DELAY_GRID_STEPS)
    return np.linspace(*delay_range, 2 + n_steps)


def _scan_inputs(
    equations: Equations, delays: Floats, taus: Floats, ranges: SearchRanges, each_tau: bool
) -> tuple[Floats, Floats]:
    """Give each input in turn, the strongest first, the best delay and τ on their grids."""
    delays = delays.copy()
    taus = taus.copy()
    design = equations.design(delays, taus)
    needed = equations.needed(taus)
    solution = solve(design, needed, robust=True)
    weights = solution.weights.copy()
    residuals = solution.residuals
    delay_grid = _delay_grid(ranges.delay_range) if ranges.delay_range else np.empty(0)
    tau_grid = _tau_grid(ranges.tau_range) if ranges.tau_range and each_tau else np.empty(0)
    for index in np.argsort(-np.abs(weights) * design.std(axis=0)):
        for values, grid in ((delays, delay_grid), (taus, tau_grid)):
            candidates = np.r_[values[index], grid]
            columns = []
            for values[index] in candidates:
                columns.append(equations.column(index, delays[index], taus[index]))
            others = residuals - weights[index] * design[:, index]
            scale = robust_scale(residuals, needed)
            gains, trials = _refit_one(np.array(columns), others, tukey_weights(residuals, scale))
            best = np.argmin(_cost(trials, scale))
            values[index] = candidates[best]
            weights[index] = gains[best]
            design[:, index] = columns[best]
            residuals = trials[best]
    return delays, taus


def _refit_one(columns: Floats, others: Floats, row_weights: Floats) -> tuple[Floats, Floats]:
    """Each candidate column's best weight and residuals. A free offset stands for the others' slack."""
    columns = columns - (columns @ row_weights / row_weights.sum())[:, None]
    others = others - others @ row_weights / row_weights.sum()
    gains = -(columns @ (row_weights * others)) / (columns**2 @ row_weights).clip(min=_TINY)
    return gains, others + gains[:, None] * columns


def _refine(
    equations: Equations, delays: Floats, taus: Floats, ranges: SearchRanges, each_tau: bool
) -> tuple[Floats, Floats, float]:
    """Return the refined delays and time constants, and the scale of the residuals."""
    n = len(delays)
    design = equations.design(delays, taus)
    needed = equations.needed(taus)
    weights = solve(design, needed, robust=True).weights
    for _ in range(_MOST_REFINEMENTS):
        slopes = delay_slopes(equations, design, delays, taus) * weights
        noise = relative_timing_noise(slopes)
        jacobian = np.hstack([design, slopes] if ranges.delay_range else [design])
        if ranges.tau_range:
            own = _tau_slopes(equations, design, weights, delays, taus)
            jacobian = np.c_[jacobian, own if each_tau else own.sum(axis=1)]
        residuals = (design @ weights - needed) / noise
        scale = robust_scale(residuals, needed, n)
        step = _newton_step(jacobian / noise[:, None], residuals, scale)
        for length in 0.5 ** np.arange(_N_STEP_LENGTHS):
            new_weights = weights + length * step[:n]
            new_delays, new_taus = _apply_step(delays, taus, length * step[n:], ranges)
            new_design = equations.design(new_delays, new_taus)
            new_needed = equations.needed(new_taus)
            gain = _cost(residuals, scale) - _cost(
                (new_design @ new_weights - new_needed) / noise, scale
            )
            if gain > 0:
                weights = new_weights
                delays = new_delays
                taus = new_taus
                design = new_design
                needed = new_needed
                break
        if gain < _COST_TOLERANCE:
            break
    return delays, taus, robust_scale(design @ weights - needed, needed, n)


def _newton_step(jacobian: Floats, residuals: Floats, scale: float) -> Floats:
    root = np.sqrt(tukey_weights(residuals, scale))
    norms = np.linalg.norm(jacobian, axis=0).clip(min=_TINY)
    scaled = jacobian * root[:, None] / norms
    return np.linalg.lstsq(scaled, -residuals * root, _SINGULAR_VALUE_CUTOFF)[0] / norms


def _apply_step(
    delays: Floats, taus: Floats, step: Floats, ranges: SearchRanges
) -> tuple[Floats, Floats]:
    """An input with next to no weight would take huge steps, hence the limits."""
    if ranges.delay_range:
        change = step[: len(delays)].clip(-_LARGEST_DELAY_STEP, _LARGEST_DELAY_STEP)
        delays = np.clip(delays + change, *ranges.delay_range)
        step = step[len(delays) :]
    if ranges.tau_range:
        change = step.clip(-_LARGEST_LOG_TAU_STEP, _LARGEST_LOG_TAU_STEP)
        taus = np.clip(taus * np.exp(change), *ranges.tau_range)
    return delays, taus


def _tau_slopes(
    equations: Equations, design: Floats, weights: Floats, delays: Floats, taus: Floats
) -> Floats:
    """The residuals' derivatives in each log τ. The after-hyperpolarisation may follow their mean."""
    slower = taus * np.exp(_LOG_TAU_DIFFERENCE)
    own = (equations.design(delays, slower) - design) * weights
    shared = equations.needed(slower) - equations.needed(taus)
    return (own - np.outer(shared, taus / taus.sum())) / _LOG_TAU_DIFFERENCE
