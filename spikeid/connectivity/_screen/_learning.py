"""Learn a recording's `ScreenModel` from a sample of its pairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._count import Counted
from spikeid.connectivity._screen._baseline import (
    Stabilised,
    anscombe_transform,
    baseline_mixture,
    loose_baseline,
    stiff_baseline,
)
from spikeid.connectivity._screen._dead_time import filled_counts
from spikeid.connectivity._screen._evidence import (
    Baselines,
    Evidence,
    best_z_scores,
    learn_baselines,
    without_peaks,
)
from spikeid.connectivity._screen._model import ScreenModel, UnitEffects, batches, evidence_of
from spikeid.connectivity._screen._priors import learn_shape_priors
from spikeid.connectivity._screen._rhythms import shared_rhythms
from spikeid.connectivity._screen._shared_drive import learn_shared_drive
from spikeid.connectivity._screen._templates import make_templates
from spikeid.connectivity._screen._whitening import unit_filters
from spikeid.connectivity.correlograms import Correlograms

# Samples of these sizes fix the priors well enough, and keep the learning to a second or so.
_PARTNERS_FOR_DRIVE = 40
_PAIRS_FOR_BASELINES = 600
_PAIRS_FOR_SHAPES = 2000
_PAIRS_SEARCHED_FOR_SHAPES = 20 * _PAIRS_FOR_SHAPES
# A narrower null finds more in an even recording, and makes false calls in an uneven one. Connected
# pairs are named only in a recording that has proved even.
_NARROWEST_NULL = 0.95
_NARROWEST_CLEAN_NULL = 0.9


@dataclass(frozen=True)
class _Pairs:
    """The tested pairs, in a random order, so that the first are a sample."""

    correlograms: Correlograms
    pre: Ints
    post: Ints
    expected: Floats | None

    def __len__(self) -> int:
        return len(self.pre)

    def __getitem__(self, which: Array | slice) -> "_Pairs":
        expected = None if self.expected is None else self.expected[which]
        return _Pairs(self.correlograms, self.pre[which], self.post[which], expected)

    def stabilised(self) -> Stabilised:
        return anscombe_transform(
            filled_counts(self.correlograms, self.pre, self.post), self.expected
        )

    def whitened(self, units: UnitEffects) -> Stabilised:
        return units.parts(self.stabilised(), self.pre, self.post).white

    def in_batches(self, units: UnitEffects) -> Iterator[Stabilised]:
        return (self[part].whitened(units) for part in batches(np.arange(len(self))))


def learn_model(
    counted: Counted, tested: Ints, connected: Bools | None = None, expected: Floats | None = None
) -> ScreenModel:
    """Learn from the `tested` pairs, less any shapes that are `expected` of them.

    `connected` pairs must not teach what a baseline is. The seed is fixed, so that a fit is always
    the same.
    """
    correlograms, n_spikes = counted.correlograms, counted.recording.spike_counts
    bins = correlograms.bins
    templates = make_templates(bins)
    pairs = _Pairs(correlograms, counted.pre[tested], counted.post[tested], expected)
    pairs = pairs[np.random.default_rng(0).permutation(len(pairs))]
    connected = np.zeros(len(counted.pre), dtype=bool) if connected is None else connected
    plain = pairs[~connected[counted.pairs_of(pairs.pre, pairs.post)]]
    flat = plain[~connected[counted.pairs_of(plain.post, plain.pre)]]
    flat = flat[: _PARTNERS_FOR_DRIVE * len(n_spikes)]
    flat = flat[without_peaks(flat.stabilised(), bins, templates)]
    drive = learn_shared_drive(flat.stabilised(), flat.pre, flat.post, len(n_spikes), bins)
    units = UnitEffects(unit_filters(correlograms, n_spikes), drive)
    data = plain[:_PAIRS_FOR_BASELINES].whitened(units)
    rhythms = shared_rhythms(data, bins)
    mixture, loose = baseline_mixture(bins, drive.rest, rhythms), loose_baseline(bins, rhythms)
    probes = [stiff_baseline(bins), loose, mixture[-1]]
    baselines = learn_baselines(
        data,
        mixture,
        probes,
        templates,
        _NARROWEST_CLEAN_NULL if connected.any() else _NARROWEST_NULL,
    )
    sample, weights = _stratified(pairs, units, baselines)
    parts = [vars(evidence_of(part, baselines)).values() for part in sample.in_batches(units)]
    evidence = Evidence(*map(np.concatenate, zip(*parts, strict=True)))
    shapes = learn_shape_priors(evidence, weights, templates)
    return ScreenModel(bins, baselines, shapes, units, loose)


def _stratified(pairs: _Pairs, units: UnitEffects, baselines: Baselines) -> tuple[_Pairs, Floats]:
    """A sample, and how many pairs each stands for. Synapses are rare, so half are the highest."""
    if len(pairs) <= _PAIRS_FOR_SHAPES:
        return pairs, np.ones(len(pairs))
    searched, half = pairs[:_PAIRS_SEARCHED_FOR_SHAPES].in_batches(units), _PAIRS_FOR_SHAPES // 2
    z_scores = np.concatenate([best_z_scores(part, baselines)[0] for part in searched])
    is_top = z_scores >= np.sort(z_scores)[-half]
    sample = np.r_[np.flatnonzero(is_top), np.flatnonzero(~is_top)[:half]]
    return pairs[sample], np.where(is_top[sample], 1, (~is_top).sum() / half)
