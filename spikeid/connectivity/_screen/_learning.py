"""Learn a recording's `ScreenModel` from a sample of its pairs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spikeid._runtime.indexing import slices
from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid._runtime.work import Work
from spikeid.connectivity._count import Counted
from spikeid.connectivity._screen._baseline import (
    Baseline,
    baseline_choices,
    loose_baseline,
    loose_covariance,
    smallest_eigenvalue,
    stiff_covariance,
)
from spikeid.connectivity._screen._dead_time import filled_counts
from spikeid.connectivity._screen._evidence import Baselines, Evidence, evidence_of
from spikeid.connectivity._screen._mixture import Mixture, Seen
from spikeid.connectivity._screen._model import ScreenModel, UnitEffects
from spikeid.connectivity._screen._priors import learn_shape_priors
from spikeid.connectivity._screen._rhythms import shared_rhythms
from spikeid.connectivity._screen._shared_drive import learn_shared_drive
from spikeid.connectivity._screen._shares import learn_baselines, without_peaks
from spikeid.connectivity._screen._stabilised import Stabilised, anscombe_transform
from spikeid.connectivity._screen._templates import Templates, make_templates
from spikeid.connectivity._screen._whitening import unit_filters
from spikeid.connectivity.correlograms import Correlograms

_Result = TypeVar("_Result")
# Samples of these sizes fix the priors well enough, and keep the learning to a second or so.
_PARTNERS_FOR_DRIVE = 40
_PAIRS_FOR_BASELINES = 600
_HIGHEST_FOR_SHAPES = 1000
_OTHERS_FOR_SHAPES = 1000
_PAIRS_SEARCHED_FOR_SHAPES = 40_000
# A narrower null finds more in an even recording, and makes false calls in an uneven one. Connected
# pairs are named only in a recording that has proved even.
_NARROWEST_NULL = 0.95
_NARROWEST_CLEAN_NULL = 0.9
# A block of the sample takes some milliseconds.
_PAIRS_IN_BLOCK = 500


class _Block(NamedTuple):
    """What a worker needs of some pairs."""

    data: Stabilised
    pre: Ints
    post: Ints

    def whitened(self, units: UnitEffects) -> Stabilised:
        return units.parts(*self).white


@dataclass(frozen=True)
class _Pairs:
    """Tested pairs in a random order, so that the first are a sample."""

    correlograms: Correlograms
    pre: Ints
    post: Ints
    expected: Floats | None

    def __len__(self) -> int:
        return len(self.pre)

    def __getitem__(self, which: Array | slice) -> "_Pairs":
        expected = None if self.expected is None else self.expected[which]
        return _Pairs(self.correlograms, self.pre[which], self.post[which], expected)

    def block(self) -> _Block:
        counts = filled_counts(self.correlograms, self.pre, self.post)
        return _Block(anscombe_transform(counts, self.expected), self.pre, self.post)

    def map(
        self, function: Callable[[Any, _Block], _Result], shared: Any, work: Work
    ) -> list[_Result]:
        """``function(shared, block)`` for one block after another, on the workers."""
        blocks = (self[part] for part in slices(len(self), _PAIRS_IN_BLOCK))
        tasks = [partial(lambda own: (own.block(),), block) for block in blocks]
        return work.unseen.map(function, shared, tasks, "")


def learn_model(
    counted: Counted,
    tested: Ints,
    work: Work,
    connected: Bools | None = None,
    expected: Floats | None = None,
) -> ScreenModel:
    """Learn from the `tested` pairs, less any shapes that are `expected` of them.

    `connected` pairs must not teach what a baseline is. The seed is fixed, so that a fit is always
    the same.
    """
    correlograms, n_spikes = counted.correlograms, counted.recording.spike_counts
    bins, n_flat = correlograms.bins, _PARTNERS_FOR_DRIVE * len(n_spikes)
    templates = make_templates(bins)
    order = np.random.default_rng(0).permutation(len(tested))

    def sample(count: int, is_allowed: Bools | None = None) -> _Pairs:
        rows = (order if is_allowed is None else order[is_allowed[tested[order]]])[:count]
        ends = counted.pre[tested[rows]], counted.post[tested[rows]]
        return _Pairs(correlograms, *ends, None if expected is None else expected[rows])

    is_plain = None if connected is None else ~connected
    flat = sample(n_flat, None if is_plain is None else is_plain & is_plain[counted.reverse()])
    has_none = flat.map(_without_peaks, (loose_baseline(bins), templates), work)
    flat = flat[np.concatenate([np.empty(0, bool), *has_none])]
    drive = learn_shared_drive(*flat.block(), len(n_spikes), bins, work)
    units = UnitEffects(unit_filters(correlograms, n_spikes), drive)
    data = sample(_PAIRS_FOR_BASELINES, is_plain).block().whitened(units)
    rhythms = shared_rhythms(data, bins, work)
    probes = stiff_covariance(bins), loose_covariance(bins, rhythms)
    smallest = smallest_eigenvalue(counted.totals.max() / len(bins.centres))
    mixture = Mixture.of(
        baseline_choices(bins, drive.rest, rhythms), probes, smallest, templates, work
    )
    is_even = connected is not None and connected.any()
    baselines = learn_baselines(
        data, mixture, _NARROWEST_CLEAN_NULL if is_even else _NARROWEST_NULL, work
    )
    pairs, weights = _stratified(sample(_PAIRS_SEARCHED_FOR_SHAPES), units, baselines, work)
    shapes = learn_shape_priors(
        pairs.map(_evidence, (units, baselines), work), weights, templates, work
    )
    return ScreenModel(
        bins, baselines, shapes, units, Baseline.of(probes[1]) if rhythms else loose_baseline(bins)
    )


def _stratified(
    pairs: _Pairs, units: UnitEffects, baselines: Baselines, work: Work
) -> tuple[_Pairs, Floats]:
    """A sample, and how many pairs each stands for. Synapses are rare, so half are the highest."""
    if len(pairs) <= _HIGHEST_FOR_SHAPES + _OTHERS_FOR_SHAPES:
        return pairs, np.ones(len(pairs))
    squares = np.concatenate(pairs.map(_best_squares, (units, baselines), work))
    is_top = np.zeros(len(pairs), dtype=bool)
    is_top[np.argsort(-squares, kind="stable")[:_HIGHEST_FOR_SHAPES]] = True
    sample = np.r_[np.flatnonzero(is_top), np.flatnonzero(~is_top)[:_OTHERS_FOR_SHAPES]]
    return pairs[sample], np.where(is_top[sample], 1, (~is_top).sum() / _OTHERS_FOR_SHAPES)


def _without_peaks(shared: tuple[Baseline, Templates], block: _Block) -> Bools:
    return without_peaks(block.data, *shared)


def _best_squares(shared: tuple[UnitEffects, Baselines], block: _Block) -> Array:
    return shared[1].first_look(_seen(*shared, block)).squares[:, 0]


def _evidence(shared: tuple[UnitEffects, Baselines], block: _Block) -> Evidence:
    return evidence_of(_seen(*shared, block), shared[1])


def _seen(units: UnitEffects, baselines: Baselines, block: _Block) -> Seen:
    return baselines.mixture.see(block.whitened(units))
