"""The size and timing of a pair's best synapse, from its correlogram alone."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from spikeid._runtime.statistics import Z_95
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._screen import _loops
from spikeid.connectivity._screen._evidence import Baselines
from spikeid.connectivity._screen._mixture import Seen
from spikeid.connectivity._screen._stabilised import Stabilised
from spikeid.connectivity._screen._templates import TYPICAL, pulse_in_bins
from spikeid.connectivity.correlograms import LagBins

# A trough with no spike at all has a weight of minus infinity. This stands for it: 99.3 % fewer.
LOWEST_WEIGHT = -5.0
# Past this many standard errors, the template's misfit would bend the baseline beneath a peak.
# The baseline is then bridged from the sides, and the peak read off the counts.
_Z_SCORE_TO_BRIDGE = 15.0
# The bridge spans the bins where the template is above this share of its peak, and one more.
_TEMPLATE_EDGE = 0.02
# ``detectable`` is worked out at this many standard errors, near where calls begin.
DETECTABLE = 5.0
# A synapse's free timing and size cost it about this many nats of evidence.
_COST_OF_FREEDOM = 6
# Before any call, about one pair in this many is taken to be connected.
_PAIRS_FOR_SYNAPSE = 30
# A normal estimate is above its mean less this many standard errors four times in five.
_Z_80 = 0.84
_FIELDS = ("weight", "weight_low", "weight_high", "excess", "detectable", "delay", "tau", "order")
# There is one for every pair, so only the times, which are compared with limits, have all digits.
ESTIMATE = np.dtype([(name, float if name in ("delay", "tau") else np.float32) for name in _FIELDS])


def peak_lags(records: Array) -> Floats:
    return records["delay"] + records["order"] * records["tau"]


def pulse_widths(records: Array) -> Floats:
    """The mean lag of each record's pulse after its onset."""
    return records["tau"] * (records["order"] + 1)


def pulse_shapes(bins: LagBins, records: Array) -> Floats:
    distinct, which = distinct_pulses(records)
    return pulse_in_bins(bins, distinct["delay"], distinct["tau"], distinct["order"])[which]


def distinct_pulses(records: Array) -> tuple[Array, Ints]:
    """A record for each timing, of which the screen has only a few hundred, and which each has."""
    keys = records["delay"] + 1j * (records["tau"] + records["order"])
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return records[first], which


def pulse_spans(shapes: Floats, edge: float) -> Bools:
    """The bins where each pulse is above this share of its top, and one more on each side."""
    return maximum_filter1d(shapes > edge, 3)


def echo(lags: Floats, rhythm: Floats, effect: Floats) -> Floats:
    """What a source's `effect` adds again through its other spikes, whose autocorrelogram is `rhythm`."""
    acts = np.flatnonzero(effect)
    return effect[acts] @ np.interp(lags - lags[acts, None], lags, rhythm)


def detection_factor(n_called: int, n_tested: int) -> float:
    """The factor on ``detectable`` at which a synapse is called about four times in five.

    The rarer synapses are, the more evidence one needs.
    """
    needed = log_odds_against(n_called, n_tested) + _COST_OF_FREEDOM
    return float(np.sqrt(2 * needed) + _Z_80) / DETECTABLE


def log_odds_against(n_called: int, n_tested: int) -> float:
    """Roughly, the prior log odds against a synapse in one pair."""
    return float(np.log((n_tested + _PAIRS_FOR_SYNAPSE) / (n_called + 1)))


@dataclass(frozen=True)
class Parts:
    """Correlograms, their shared drive, and the `rest`. Whitening that scales a peak by `gain`."""

    data: Stabilised
    drive: Array
    rest: Array
    white: Stabilised
    gain: Array


def decompose(
    counts: Array, parts: Parts, seen: Seen, baselines: Baselines, which: Ints, chosen: Ints
) -> tuple[Array, Floats]:
    """Split each correlogram into a baseline and its `chosen` template, by generalised least squares.

    Returns each pair's `ESTIMATE` and its baseline's counts. ``excess`` is the spikes that the
    synapse adds, and ``detectable`` what a typical one of `DETECTABLE` standard errors adds.
    """
    mixture, data = baselines.mixture, parts.data
    templates, rests, found = (
        mixture.templates,
        parts.rest @ mixture.space,
        np.empty((3, len(chosen))),
    )
    rows = np.column_stack([which, chosen, np.full(len(chosen), TYPICAL)])
    scratch = np.empty((2, mixture.values.shape[1]))
    _loops.fit_template(found, rests, rows, parts.gain, *seen, *mixture.tables(which), scratch)
    amplitude, error = found[0], found[1] ** -0.5 / parts.gain
    typical_error = found[2] ** -0.5 * baselines.null[1, TYPICAL] / parts.gain
    smooth = parts.drive + rests @ mixture.space.T

    level = data.expected_counts(smooth)
    tops = templates.shapes.argmax(axis=0)[chosen]
    under_peak = np.take_along_axis(smooth, tops[:, None], axis=1)
    heights = amplitude[:, None] + error[:, None] * np.array([0, -Z_95, Z_95])
    ratios = data.expected_counts(under_peak + heights) / data.expected_counts(under_peak)
    estimates = np.empty(len(chosen), ESTIMATE)
    estimates["weight"], estimates["weight_low"], estimates["weight_high"] = (
        np.log(ratios).clip(min=LOWEST_WEIGHT).T
    )
    # A synapse has no part at negative lags, and the typical one is brief.
    later, typical = slice(smooth.shape[1] // 2, None), mixture.shapes[:, TYPICAL]
    brief = slice(*np.flatnonzero(typical > 1e-4)[[0, -1]] + [0, 1])
    for name, bins, size, shapes in (
        ("excess", later, amplitude, mixture.shapes[later].T[chosen]),
        ("detectable", brief, DETECTABLE * typical_error, typical[brief]),
    ):
        raised = data.expected_counts(smooth[:, bins] + size.astype(np.float32)[:, None] * shapes)
        estimates[name] = (raised - level[:, bins]).sum(axis=1)
    estimates["delay"] = templates.onsets[chosen]
    estimates["tau"] = templates.taus[chosen]
    estimates["order"] = templates.orders[chosen]
    for pair in np.flatnonzero(amplitude > _Z_SCORE_TO_BRIDGE * error).tolist():
        covered = pulse_spans(templates.shapes[:, chosen[pair]], _TEMPLATE_EDGE)
        around = mixture.member(which[pair]).bridge(parts.rest[pair], data.mean[pair], covered)
        around += parts.drive[pair]
        level[pair] = data[[pair]].expected_counts(around[None])[0].clip(min=counts[pair].min())
        peak = np.flatnonzero(covered)[counts[pair, covered].argmax()]
        weight = np.log(max(counts[pair, peak], 1) / level[pair, peak])
        margin = Z_95 * np.sqrt(1 / max(counts[pair, peak], 1) + 1 / max(level[pair, peak], 1))
        excess = (counts[pair] - level[pair])[covered].sum()
        for name, value in zip(
            _FIELDS, (weight, weight - margin, weight + margin, excess), strict=False
        ):
            estimates[name][pair] = value
    return estimates, level
