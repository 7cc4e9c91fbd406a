"""How common each baseline is in a recording, and how its unconnected pairs' z-scores lie."""

from operator import attrgetter

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Floats
from spikeid._runtime.work import Work
from spikeid.connectivity._screen._baseline import Baseline
from spikeid.connectivity._screen._evidence import Baselines
from spikeid.connectivity._screen._mixture import Mixture
from spikeid.connectivity._screen._stabilised import Stabilised
from spikeid.connectivity._screen._templates import N_SYNAPSES, Templates

# What a template's freedom of place and size costs in evidence, roughly, in nats.
_TEMPLATE_COST = 8.0
# The shares of the baselines settle within this many steps of expectation-maximisation.
_N_ITERATIONS = 50
# This many pairs' worth of prior keeps every baseline possible.
_PRIOR_PAIRS_FOR_SHARES = 5
# The null is learned from pairs whose mean count is high enough for z-scores to be Gaussian,
_FEWEST_FOR_NULL = 1.0
# and that have no peak above this z-score, which chance does not reach.
_HIGHEST_NULL_Z_SCORE = 5.0
# The theoretical null weighs as much as this many pairs, since few give a noisy spread.
_PRIOR_PAIRS = 50
# A normal distribution's median, and one standard deviation to either side.
_NORMAL_QUANTILES = (0.1587, 0.5, 0.8413)
# Templates pool their nulls by their correlation to this power, so that only near twins do.
_POOLING_POWER = 4
# A pair under this z-score, in both directions, may teach what the shared drive looks like.
_NO_PEAK = 3.5
_PAIRS_IN_TASK = 100


def learn_baselines(
    data: Stabilised, mixture: Mixture, least_spread: float, work: Work
) -> Baselines:
    """Learn how common each baseline is among these pairs, by expectation-maximisation.

    The z-scores of unconnected pairs are taken to have at least `least_spread`.
    """
    seen, rows = mixture.see(data), np.arange(len(data.mean))
    panel = mixture.whole
    work.here(attrgetter("tables"), panel.groups)
    parts = work.here(panel.log_likelihoods, map(seen.of, slices(len(rows), _PAIRS_IN_TASK)))
    without, with_best = np.concatenate(parts, axis=1, dtype=float)[:, :, np.argsort(panel.members)]
    with_best -= _TEMPLATE_COST
    top = np.maximum(without, with_best).max(axis=1, keepdims=True)
    evidence = np.exp((without - top).clip(min=-200)) + np.exp((with_best - top).clip(min=-200))
    shares, prior = np.full(len(mixture), 1 / len(mixture)), _PRIOR_PAIRS_FOR_SHARES / len(mixture)
    for _ in range(_N_ITERATIONS):
        members = shares * ((1 / (evidence @ shares)) @ evidence) + prior
        shares = members / members.sum()
    part = mixture.project(seen, rows, (evidence * shares).argmax(axis=1))
    scores = (part.match / np.sqrt(part.precision))[:, : mixture.templates.shapes.shape[1]]
    is_null = (data.mean > _FEWEST_FOR_NULL) & (np.abs(scores).max(axis=1) < _HIGHEST_NULL_Z_SCORE)
    centre, spread = _empirical_null(scores[is_null], mixture.templates)
    return Baselines(mixture, np.log(shares), np.array([centre, spread.clip(min=least_spread)]))


def _empirical_null(scores: Array, templates: Templates) -> tuple[Floats, Floats]:
    """Each template's centre and spread of z-scores, from the middle of their distribution.

    Where the baselines miss something that many pairs share, chance peaks are higher than they say.
    """
    if not len(scores):
        return np.zeros(scores.shape[1]), np.ones(scores.shape[1])
    low, middle, high = _quantiles(scores, np.array(_NORMAL_QUANTILES))
    trust = len(scores) / (len(scores) + _PRIOR_PAIRS)
    alike = np.corrcoef(templates.shapes.T).clip(min=0).astype(np.float32) ** _POOLING_POWER
    alike /= alike.sum(axis=1, keepdims=True)
    spread = 1 + trust * (alike @ (high - low) / 2 - 1)
    return trust * alike @ middle, spread


def _quantiles(scores: Array, shares: Floats) -> Floats:
    """Of each column, as `numpy.quantile` gives them, but several times as fast."""
    ordered, places = np.sort(np.ascontiguousarray(scores.T)), shares * (len(scores) - 1)
    low, high = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    return (low + (places % 1) * (high - low)).T


def without_peaks(data: Stabilised, loose: Baseline, templates: Templates) -> Bools:
    """Whether a pair shows no synapse in either direction, against a baseline that bends freely."""
    shapes, vectors = (
        each.astype(np.float32) for each in (templates.shapes[:, :N_SYNAPSES], loose.vectors)
    )
    shrinkage, rotated = loose.shrinkage(data.mean).astype(np.float32), vectors.T @ shapes
    limits = _NO_PEAK**2 * ((shapes**2).sum(axis=0) - shrinkage @ rotated**2).clip(min=1e-9)
    left, n = data.z - (data.z @ vectors * shrinkage) @ vectors.T, len(shapes) // 2
    # A synapse has no part at negative lags, and the baseline is the same both ways.
    sides = left[:, n:], np.ascontiguousarray(left[:, n - 1 :: -1])
    return np.logical_and(*(((side @ shapes[n:]) ** 2 < limits).all(axis=1) for side in sides))
