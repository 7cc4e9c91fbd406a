"""Scan all of a target's inputs for their pulses, given the rest of its model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from spikeid._runtime.typing import Bools, Floats
from spikeid.point_process._shared_drive import sharing_drive
from spikeid.point_process.observation import Observation
from spikeid.point_process.solver import Fit
from spikeid.point_process.synapse_prior import SynapsePrior, learn_prior, log_odds_of_synapses
from spikeid.point_process.terms import PULSE, Term
from spikeid.point_process.timing_scan import (
    Search,
    Synapse,
    first_grid,
    lag_histograms,
    no_pulses,
    scan,
)

# With this log Bayes factor, 20 to 1, a term counts as shown.
EVIDENCE_TO_STAY = 3.0
# A pulse with this one is about as likely as none, before the prior odds.
_EVIDENCE_TO_TRY = -1.0
# A lag that no node fell in is expected to hold this share of the mean, and not nothing.
_EMPTY_BIN_SHARE = 1e-3
# A broad hump is the running median within this many seconds, of counts smoothed over so many.
_HUMP_HALF_WIDTH = 4e-3
_HUMP_SMOOTHING = 0.5e-3
# This share of the mean count keeps the hump above 0.
_HUMP_FLOOR = 0.1
# A peak on a hump is the pulse if it has overwhelming evidence of its own, and this share of the
# hump's, and is this many times narrower.
_EVIDENCE_ON_HUMP = 4 * EVIDENCE_TO_STAY
_SHARE_OF_HUMPS_EVIDENCE = 0.1
_NARROWER_THAN_HUMP = 3
# In seconds. Shared drive gives all inputs like humps, which pass for pulses that are wider than this.
_LONGEST_TAU_UNDER_SHARED_DRIVE = 1.5e-3


@dataclass(frozen=True)
class Pulses:
    """Each input's best pulse, and its log posterior odds of having one."""

    synapses: list[Synapse]
    log_odds: Floats
    have_common_kind: bool

    @property
    def are_kept(self) -> Bools:
        """Without a common kind to hold it in place, a weak pulse is mostly the search's own work."""
        evidence = np.array([synapse.log_evidence for synapse in self.synapses])
        return (self.log_odds > 0) & ((evidence > EVIDENCE_TO_STAY) | self.have_common_kind)

    @property
    def are_worth_trying(self) -> Bools:
        """In the joint fit, the other inputs may unmask a pulse."""
        evidence = np.array([synapse.log_evidence for synapse in self.synapses])
        return self.are_kept | (evidence > _EVIDENCE_TO_TRY)


@dataclass(frozen=True)
class PulseSearch:
    """`counts` are the target's spikes by source and lag.

    Inputs with `own_searches` were chosen for having a pulse, so nothing is learned across them.
    """

    observation: Observation
    search: Search
    own_searches: list[Search] | None
    counts: Floats
    shares_drive: Bools

    @classmethod
    def of(
        cls, observation: Observation, search: Search, own_searches: list[Search] | None
    ) -> "PulseSearch":
        n_inputs = observation.n_sources - 1
        is_learned = n_inputs > 1 and not own_searches
        shares = sharing_drive(observation) if is_learned else np.ones(n_inputs, dtype=bool)
        return cls(observation, search, own_searches, _counts(observation, search), shares)

    def first_look(self) -> Pulses:
        """From the bare correlograms. A narrow peak on a broad hump is the pulse."""
        found = self._scan_all(np.ones(self.counts.shape), 1.0)
        synapses = [
            _peak_on_hump(self.counts[source, : len(search.lags)], search, synapse) or synapse
            for source, (search, synapse) in enumerate(
                zip(self._searches, found.synapses, strict=True)
            )
        ]
        return replace(found, synapses=synapses)

    def given(self, fit: Fit) -> Pulses:
        """Each input's pulse, given all else in the fit."""
        if not self.own_searches:
            fit = _allowing_for_misfit(self.observation, fit)
        found = self._scan_all(_expected(self.observation, fit, self.search), fit.dispersion)
        synapses = list(found.synapses)
        histograms: tuple[Floats, Floats] | None = None
        for source, synapse in enumerate(synapses):
            closer = self._searches[source].closer(synapse)
            if closer and synapse.log_evidence > EVIDENCE_TO_STAY:
                histograms = histograms or (
                    _counts(self.observation, closer),
                    _expected(self.observation, fit, closer),
                )
                narrow = scan(histograms[0][source], histograms[1][source], closer, fit.dispersion)
                synapses[source] = replace(narrow, log_evidence=synapse.log_evidence)
        return replace(found, synapses=synapses)

    @property
    def _searches(self) -> list[Search]:
        return self.own_searches or [self.search] * len(self.shares_drive)

    def _scan_all(self, expected: Floats, dispersion: float) -> Pulses:
        cases = [
            (self.counts[source, :n_lags], expected[source, :n_lags], search, dispersion)
            for source, search in enumerate(self._searches)
            for n_lags in [len(search.lags)]
        ]
        grids = [first_grid(*case) for case in cases]
        prior = SynapsePrior()
        if not self.own_searches:
            longest = _LONGEST_TAU_UNDER_SHARED_DRIVE if self.shares_drive.all() else np.inf
            prior = learn_prior([grid for grid in grids if grid], longest)
        synapses = [
            scan(*case, start=grid, kind=prior.kind, share=prior.like_share)
            for case, grid in zip(cases, grids, strict=True)
        ]
        log_odds = log_odds_of_synapses(np.array([synapse.log_evidence for synapse in synapses]))
        return Pulses(synapses, log_odds, prior.kind is not None)


def by_lag(
    observation: Observation,
    search: Search,
    times: Floats,
    counts: Floats,
    without: Sequence[Term] = (),
) -> Floats:
    """For each source, the `counts` at `times` by their lag after its spikes, `without` its pulse."""
    pulses = no_pulses(observation.n_sources)
    for term in without:
        pulses[term.source] = [*term.coefficients, *term.knots]
    spikes = observation.spikes
    return lag_histograms(spikes, pulses, times, counts, search.bin_width, len(search.lags))


def _counts(observation: Observation, search: Search) -> Floats:
    return by_lag(observation, search, observation.target, np.ones(len(observation.target)))


def _allowing_for_misfit(observation: Observation, fit: Fit) -> Fit:
    """Bound what the fit expects between two spikes, and take the variances from what it does expect.

    A right model expects an exponential number there, of mean and variance 1. In a burst, history and
    pulses multiply, and a wrong one can expect dozens. Any input that happened to fire just before
    would then seem to inhibit.
    """
    n_spikes = len(observation.target)
    interval = np.searchsorted(observation.target, fit.nodes.times - observation.tie)
    totals = np.bincount(interval, fit.expected_counts, minlength=n_spikes + 1)
    most = np.log(n_spikes)
    bounded = np.minimum(totals, most)
    kept = np.divide(bounded, totals, out=np.ones(len(totals)), where=totals > most)
    variance = np.mean((1 - bounded[:-1]) ** 2)
    return replace(
        fit,
        expected_counts=fit.expected_counts * kept[interval],
        dispersion=max(fit.dispersion, float(variance)),
    )


def _expected(observation: Observation, fit: Fit, search: Search) -> Floats:
    """By source and lag, the spikes that the fit expects once that source's pulse is taken out."""
    pulses = [term for term in fit.terms if term.kind == PULSE]
    expected = by_lag(observation, search, fit.nodes.times, fit.expected_counts, pulses)
    return expected + _EMPTY_BIN_SHARE * expected.mean(axis=1, keepdims=True)


def _peak_on_hump(counts: Floats, search: Search, on_flat: Synapse) -> Synapse | None:
    if on_flat.log_evidence < EVIDENCE_TO_STAY or on_flat.weight < 0:
        return None
    smoothed = uniform_filter1d(counts, 1 + int(_HUMP_SMOOTHING / search.bin_width))
    hump = median_filter(smoothed, 1 + 2 * int(_HUMP_HALF_WIDTH / search.bin_width), mode="nearest")
    on_hump = scan(counts, hump + _HUMP_FLOOR * counts.mean(), search)
    needed = max(_EVIDENCE_ON_HUMP, _SHARE_OF_HUMPS_EVIDENCE * on_flat.log_evidence)
    is_narrow_peak = on_hump.weight > 0 and on_hump.tau < on_flat.tau / _NARROWER_THAN_HUMP
    return on_hump if is_narrow_peak and on_hump.log_evidence > needed else None
