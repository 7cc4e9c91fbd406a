"""The size and timing of a pair's best synapse."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import xlogy

from spikeid._typing import Array, Floats, Ints
from spikeid.connectivity._baseline import Baseline, stabilise
from spikeid.connectivity._correlograms import LagBins
from spikeid.connectivity._evidence import project
from spikeid.connectivity._templates import N_SYNAPSES, ONSETS, Templates, gamma_shape

_Z_95 = 1.959964
# A trough with no spike at all has a weight of minus infinity. This stands for it: 99.3 % fewer.
LOWEST_WEIGHT = -5.0
# Past this many standard errors, the template's misfit would bend the baseline beneath a peak.
# The baseline is then bridged from the sides, and the peak read off the counts.
_TOWERING = 15.0
ESTIMATE = np.dtype(
    [(name, float) for name in ("weight", "weight_low", "weight_high", "excess", "delay", "tau")]
)


@dataclass(frozen=True)
class Decomposition:
    """Each pair's `ESTIMATE`, and the counts expected without its synapse."""

    estimates: Array
    baseline_counts: Floats


def best_templates(log_posterior: Array) -> Ints:
    """The likeliest synapse template of each pair, given (n_pairs, 2, n_templates, n_sizes)."""
    return log_posterior[:, :, :N_SYNAPSES].max(axis=(1, 3)).argmax(axis=1)


def decompose(
    counts: Array, mixture: list[Baseline], baselines: Ints, templates: Templates, chosen: Ints
) -> Decomposition:
    """Split each correlogram into its baseline and its template, by generalised least squares."""
    data, shapes = stabilise(counts), templates.shapes[:, chosen].T
    amplitude, error, smooth = np.empty(len(chosen)), np.empty(len(chosen)), np.empty_like(data.z)
    for index in np.unique(baselines):
        pairs = np.flatnonzero(baselines == index)
        part = project(data[pairs], mixture[index], templates.shapes)
        own = (np.arange(len(pairs)), chosen[pairs])
        amplitude[pairs] = part.match[own] / part.precision[own]
        error[pairs] = part.precision[own] ** -0.5
        rest = data.z[pairs] - amplitude[pairs, None] * shapes[pairs]
        smooth[pairs] = mixture[index].smooth(rest, data.mean[pairs])

    baseline = data.expected_counts(smooth)
    under_peak = np.take_along_axis(smooth, shapes.argmax(axis=1)[:, None], axis=1)
    heights = amplitude[:, None] + error[:, None] * np.array([0, -_Z_95, _Z_95])
    ratios = data.expected_counts(under_peak + heights) / data.expected_counts(under_peak)
    estimates = np.empty(len(chosen), ESTIMATE)
    weights = np.log(ratios).clip(min=LOWEST_WEIGHT).T
    estimates["weight"], estimates["weight_low"], estimates["weight_high"] = weights
    with_synapse = data.expected_counts(smooth + amplitude[:, None] * shapes)
    estimates["excess"] = (with_synapse - baseline).sum(axis=1)
    for pair in np.flatnonzero(amplitude > _TOWERING * error):
        covered = np.convolve(shapes[pair] > 0.02, np.ones(3), "same") > 0
        around = mixture[baselines[pair]].bridge(data.z[pair], data.mean[pair], covered)
        baseline[pair] = data[[int(pair)]].expected_counts(around[None])[0]
        baseline[pair] = baseline[pair].clip(min=counts[pair].min())
        peak = np.flatnonzero(covered)[counts[pair, covered].argmax()]
        weight = np.log(counts[pair, peak] / baseline[pair, peak])
        margin = _Z_95 * np.sqrt(1 / counts[pair, peak] + 1 / baseline[pair, peak])
        excess = (counts[pair] - baseline[pair])[covered].sum()
        estimates[pair] = (weight, weight - margin, weight + margin, excess, 0, 0)
    estimates["delay"], estimates["tau"] = templates.onsets[chosen], templates.peak_times[chosen]
    return Decomposition(estimates, baseline)


def refine(counts: Array, baseline: Floats, bins: LagBins, start: np.void) -> Array:
    """Fit ``count ~ Poisson(baseline · exp(level + w · alpha((lag - delay) / tau)))`` to one pair.

    The level is free near the peak, so the interval of w allows for a baseline that is off.
    """
    near = np.abs(bins.centres - start["delay"] - start["tau"]) < 4e-3 + 5 * start["tau"]
    near &= bins.centres > 0
    counts, baseline = counts[near], baseline[near]
    lags_ms = 1e3 * (bins.centres[near, None] + bins.width * np.linspace(-0.4, 0.4, 5))

    def gain(weight: float, delay_ms: float, tau_ms: float) -> Floats:
        return np.exp(weight * gamma_shape(lags_ms - delay_ms, tau_ms)).mean(axis=1)

    def expected(parameters: Floats) -> Floats:
        return baseline * np.exp(parameters[3]) * gain(*parameters[:3])

    def residuals(parameters: Floats) -> Floats:
        mean = expected(parameters)
        deviance = 2 * (xlogy(counts, counts / mean) - counts + mean)
        # The screen's baseline rests on the whole correlogram, so it is rarely off by a fifth.
        return np.r_[np.sign(counts - mean) * np.sqrt(deviance.clip(min=0)), parameters[3] / 0.1]

    shortest_ms = max(0.1, 0.3e3 * bins.width)
    lower, upper = [LOWEST_WEIGHT, 0, shortest_ms, -3], [15, 1e3 * ONSETS[-1] + 2, 10, 3]
    guess = np.array([start["weight"], 1e3 * start["delay"], 1e3 * start["tau"], 0])
    # The onset makes a kink in the likelihood at every bin, so several starts are tried.
    starts = [
        np.clip(guess + np.array([0, shift, 0, 0]), lower, upper) for shift in (-0.4, 0.05, 0.5)
    ]
    fits = [least_squares(residuals, first, bounds=(lower, upper), ftol=1e-6) for first in starts]
    best = min(fits, key=lambda fit: fit.cost)
    weight, delay_ms, tau_ms, level = best.x
    overdispersion = max(2 * best.cost / max(len(counts) - 4, 1), 1)
    margin = _Z_95 * np.sqrt(overdispersion * np.linalg.pinv(best.jac.T @ best.jac)[0, 0])
    excess = (expected(best.x) - baseline * np.exp(level)).sum()
    row = (weight, weight - margin, weight + margin, excess, delay_ms / 1e3, tau_ms / 1e3)
    return np.array(row, ESTIMATE)
