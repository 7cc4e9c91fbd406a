"""The weight, delay and time constant of one input, given the rest of the model.

At each lag after the input's spikes, the target has some count of spikes, and the rest of the model
expects some. Summing the likelihood over a grid of delays and time constants gives the evidence
for a synapse, and the posterior of its timing, without being caught in a local maximum.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.point_process._best_weights import best_weights
from spikeid.point_process.kernels import table_step
from spikeid.point_process.terms import WEIGHT_SD
from spikeid.point_process.timing_grid import Grid, Kind

# The lags are binned at about this width, that of the narrowest pulse.
BIN_WIDTH = 1e-4
# The kernels' tables cannot hold a briefer pulse, and a close search bins the lags at half of it.
SHORTEST_TAU = 2e-5
_FINE_BIN_WIDTH = SHORTEST_TAU / 2
# On a clock, τ is at least this share of a step. At the second, a pulse all but ends within a tick.
_TAU_IN_TICKS = 0.5
_CLOSE_TAU_IN_TICKS = 0.2
# A τ within this factor of the shortest may be held up by it, or by the first grid's step of delay.
_AT_LOWER_END = 2.0
# In the pulse's τ, where the onset of a narrower pulse with the same peak can lie.
_CLOSE_DELAYS = (-2.0, 3.0)
# A search covers its latest delay and this many of its longest τ, and must end within the kernels.
TAUS_SEARCHED = 4
LONGEST_LAG = 0.2
# The first grid steps through the delays by less than a fast synapse's width.
_FIRST_DELAY_STEP = 3e-4
_N_FIRST_TAUS = 9
# Each finer grid has this many delays and time constants. Two of them reach the bins' own width.
_N_DELAYS = 21
_N_TAUS = 11
_N_GRIDS = 3
# On the first grid, lags are pooled up to this share of τ. Each finer grid pools so much less.
_FIRST_POOLING = 0.25
_POOLING_FALL = 8
# Short delays are the more common: their prior decays over this time, down to a floor.
_DELAY_PRIOR_SCALE = 5e-3
_DELAY_PRIOR_FLOOR = 0.1
# A cell this many nats behind the best holds under a thousandth of its mass.
_NEGLIGIBLE = 7
# A posterior that spreads over more delays than this gains nothing from a finer grid.
_WIDEST_TO_REFINE = 5e-3
# One peak of the posterior spreads over no more than τ and this much delay.
_ONE_PEAK = 1e-3


@dataclass(frozen=True)
class Search:
    """Where to look, the order of the pulse, and the clock's step.

    A pulse at the lower end of `tau_range` is followed further down if it `may_narrow`. Such a
    search `is_close`: it has finer bins, which go on up to `reach`.
    """

    delay_range: tuple[float, float]
    tau_range: tuple[float, float]
    order: float
    resolution: float
    may_narrow: bool = False
    is_close: bool = False
    reach: float = 0.0

    @property
    def bin_width(self) -> float:
        """A whole number of ticks."""
        wanted = _FINE_BIN_WIDTH if self.is_close else BIN_WIDTH
        step = self.resolution or wanted
        return step * max(round(wanted / step), 1)

    @property
    def shortest_tau(self) -> float:
        on_clock = self.resolution * (_CLOSE_TAU_IN_TICKS if self.is_close else _TAU_IN_TICKS)
        return min(max(self.tau_range[0], on_clock), self.tau_range[1])

    def closer(self, synapse: "Synapse") -> "Search | None":
        """The search that follows this pulse down to what the clock and the tables resolve, if any."""
        shortest = self.shortest_tau
        if not self.may_narrow or synapse.tau > _AT_LOWER_END * shortest:
            return None
        delays = np.clip(synapse.delay + synapse.tau * np.array(_CLOSE_DELAYS), *self.delay_range)
        taus = max(SHORTEST_TAU, table_step(delays[1])), _AT_LOWER_END * synapse.tau
        return replace(
            self, delay_range=tuple(delays), tau_range=taus, is_close=True, reach=self.lags[-1]
        )

    @cached_property
    def lags(self) -> Floats:
        """The bins' centres. The zero bin is left out: it cannot tell cause from effect."""
        longest = min(self.delay_range[1] + TAUS_SEARCHED * self.tau_range[1], LONGEST_LAG)
        return self.bin_width * np.arange(1.0, int(max(longest, self.reach) / self.bin_width) + 2)


@dataclass(frozen=True)
class Synapse:
    """Posterior means, with the standard deviations of the delay and of log τ.

    `timing_variance` is what the uncertain timing adds to the weight's variance, and
    `prior_precision` that of the weight's prior.
    """

    log_evidence: float
    weight: float
    weight_sd: float
    timing_variance: float
    delay: float
    delay_sd: float
    tau: float
    log_tau_sd: float
    prior_precision: float = WEIGHT_SD**-2


def first_grid(
    counts: Floats, expected: Floats, search: Search, dispersion: float = 1.0
) -> Grid | None:
    """The coarse grid over the whole search, or None without data. `dispersion` inflates variances."""
    if not counts.sum() or not expected.any():
        return None
    first, last = search.delay_range
    n_delays = _N_DELAYS if search.is_close else 1 + int((last - first) / _FIRST_DELAY_STEP)
    log_taus = _centres(np.log(search.shortest_tau), np.log(search.tau_range[1]), _N_FIRST_TAUS)
    delays = _centres(first, last, n_delays)
    return _grid(counts, expected, search, dispersion, delays, log_taus, _FIRST_POOLING)


def scan(
    counts: Floats,
    expected: Floats,
    search: Search,
    dispersion: float = 1.0,
    *,
    start: Grid | None = None,
    kind: Kind | None = None,
    share: float = 0.0,
) -> Synapse:
    """Scan coarsely, unless that is given as `start`, and then finely where the posterior lies.

    `share` of the synapses are expected to be of `kind`.
    """
    if not (grid := start or first_grid(counts, expected, search, dispersion)):
        first = search.delay_range[0]
        return Synapse(-np.inf, 0.0, WEIGHT_SD, 0.0, first, np.inf, search.shortest_tau, np.inf)
    share_of_prior = 1.0
    for level in range(1, _N_GRIDS + 1):
        grid = grid.mixed_with(kind, share) if kind else grid
        evidence = grid.log_posterior
        mean_factor = np.exp(evidence - evidence.max()).mean()
        log_evidence = float(evidence.max() + np.log(mean_factor * share_of_prior))
        delay_span = _likely_span(grid.delays, evidence.max(axis=1))
        tau_span = _likely_span(grid.log_taus, evidence.max(axis=0))
        is_one_cell = not (np.ptp(delay_span) or np.ptp(tau_span))
        if level == _N_GRIDS or np.ptp(delay_span) > _WIDEST_TO_REFINE or is_one_cell:
            break
        share_of_prior *= _share_of(grid.delays, delay_span) * _share_of(grid.log_taus, tau_span)
        delays = _centres(*delay_span, _N_DELAYS)
        log_taus = _centres(*tau_span, _N_TAUS)
        pooling = _FIRST_POOLING / _POOLING_FALL**level
        grid = _grid(counts, expected, search, dispersion, delays, log_taus, pooling)
    return _summary(grid, log_evidence, search.bin_width)


def _grid(
    counts: Floats,
    expected: Floats,
    search: Search,
    dispersion: float,
    delays: Floats,
    log_taus: Floats,
    pooling: float,
) -> Grid:
    expected = expected * counts.sum() / expected.sum()
    data = (counts / dispersion, expected / dispersion, search.bin_width, search.order)
    log_prior = _log_delay_prior(delays, *search.delay_range)[:, None]
    return Grid(
        delays, log_taus, log_prior, *best_weights(*data, delays, np.exp(log_taus), pooling)
    )


def _summary(grid: Grid, log_evidence: float, bin_width: float) -> Synapse:
    posterior = np.exp(grid.log_posterior - grid.log_posterior.max())
    posterior /= posterior.sum()

    def moments(values: Floats) -> tuple[float, float]:
        mean = float((posterior * values).sum())
        return mean, float((posterior * (values - mean) ** 2).sum())

    weight, timing_variance = moments(grid.weights)
    delay, delay_variance = moments(grid.delays[:, None])
    log_tau, log_tau_variance = moments(grid.log_taus[None])
    # With several peaks in the posterior, the mean would lie between them, where nothing is.
    if delay_variance > (_ONE_PEAK + math.exp(log_tau)) ** 2:
        row, column = divmod(int(posterior.argmax()), len(grid.log_taus))
        weight, delay, log_tau = grid.weights[row, column], grid.delays[row], grid.log_taus[column]
    return Synapse(
        log_evidence,
        weight,
        math.sqrt(moments(grid.variances)[0] + timing_variance),
        timing_variance,
        delay,
        math.sqrt(delay_variance + bin_width**2 / 12),
        math.exp(log_tau),
        math.sqrt(log_tau_variance),
        moments(grid.precisions + 0 * posterior)[0],
    )


def _log_delay_prior(delays: Floats, first: float, last: float) -> Floats:
    """Over its mean from `first` to `last`, roughly."""
    prior = np.exp(-(delays - first) / _DELAY_PRIOR_SCALE) + _DELAY_PRIOR_FLOOR
    mean = _DELAY_PRIOR_FLOOR + _DELAY_PRIOR_SCALE / max(last - first, _DELAY_PRIOR_SCALE)
    return np.log(prior / mean)


def _centres(low: float, high: float, n: int) -> Floats:
    return low + (high - low) * (np.arange(n) + 0.5) / n if high > low else np.array([low])


def _likely_span(centres: Floats, evidence: Floats) -> tuple[float, float]:
    """The cells that are not negligible, and a cell more on either side."""
    if len(centres) == 1:
        return centres[0], centres[0]
    likely = np.flatnonzero(evidence > evidence.max() - _NEGLIGIBLE)
    half_cell = (centres[1] - centres[0]) / 2
    low, high = max(likely[0] - 1, 0), min(likely[-1] + 1, len(centres) - 1)
    return centres[low] - half_cell, centres[high] + half_cell


def _share_of(centres: Floats, span: tuple[float, float]) -> float:
    """The share of these cells' range that `span` covers."""
    if span[1] <= span[0]:
        return 1.0
    return (span[1] - span[0]) / (np.ptp(centres) * len(centres) / (len(centres) - 1))
