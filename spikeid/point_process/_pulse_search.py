"""Scan all of a target's inputs for their pulses, given the rest of its model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from spikeid._runtime.typing import Bools, Floats
from spikeid.point_process._shared_drive import sharing_drive
from spikeid.point_process.design import Design
from spikeid.point_process.observation import Observation
from spikeid.point_process.solver import Fit
from spikeid.point_process.synapse_prior import SynapsePrior, learn_prior, log_odds_of_synapses
from spikeid.point_process.terms import PULSE
from spikeid.point_process.timing_scan import Search, Synapse, first_grid, scan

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
    """`counts` are the target's spikes by source and lag, up to the end of that source's search.

    Inputs that `are_chosen` have searches of their own, and nothing is learned across them.
    """

    searches: list[Search]
    are_chosen: bool
    counts: list[Floats]
    shares_drive: Bools

    @classmethod
    def of(cls, at_spikes: Design, search: Search, own: list[Search] | None) -> "PulseSearch":
        n_inputs = at_spikes.observation.n_sources - 1
        is_learned = n_inputs > 1 and not own
        shares = sharing_drive(at_spikes.observation) if is_learned else np.ones(n_inputs, bool)
        searches = own or [search] * n_inputs
        counts = [_counts(at_spikes, *each) for each in enumerate(searches)]
        return cls(searches, bool(own), counts, shares)

    def first_look(self) -> Pulses:
        """From the bare correlograms. A narrow peak on a broad hump is the pulse."""
        found = self._scan_all([np.ones(len(own)) for own in self.counts], 1.0)
        each = zip(self.counts, self.searches, found.synapses, strict=True)
        synapses = [_peak_on_hump(counts, search, own) or own for counts, search, own in each]
        return replace(found, synapses=synapses)

    def given(self, fit: Fit) -> Pulses:
        """Each input's pulse, given all else in the fit."""
        if not self.are_chosen:
            fit = _allowing_for_misfit(fit.problem.observation, fit)
        expected = [_expected(fit, *each) for each in enumerate(self.searches)]
        found = self._scan_all(expected, fit.dispersion)
        synapses = list(found.synapses)
        for source, synapse in enumerate(synapses):
            closer = self.searches[source].closer(synapse)
            if closer and synapse.log_evidence > EVIDENCE_TO_STAY:
                counts = _counts(fit.problem.at_spikes, source, closer)
                narrow = scan(counts, _expected(fit, source, closer), closer, fit.dispersion)
                synapses[source] = replace(narrow, log_evidence=synapse.log_evidence)
        return replace(found, synapses=synapses)

    def _scan_all(self, expected: list[Floats], dispersion: float) -> Pulses:
        each = zip(self.counts, expected, self.searches, strict=True)
        cases = [(counts, own, search, dispersion) for counts, own, search in each]
        grids = [first_grid(*case) for case in cases]
        prior = SynapsePrior()
        if not self.are_chosen:
            longest = _LONGEST_TAU_UNDER_SHARED_DRIVE if self.shares_drive.all() else np.inf
            prior = learn_prior([grid for grid in grids if grid], longest)
        synapses = [
            scan(*case, start=grid, kind=prior.kind, share=prior.like_share)
            for case, grid in zip(cases, grids, strict=True)
        ]
        log_odds = log_odds_of_synapses(np.array([synapse.log_evidence for synapse in synapses]))
        return Pulses(synapses, log_odds, prior.kind is not None)


def _counts(at_spikes: Design, source: int, search: Search) -> Floats:
    return at_spikes.by_lag(source)(search.bin_width, len(search.lags))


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


def _expected(fit: Fit, source: int, search: Search) -> Floats:
    """By lag, the spikes that the fit expects once this source's pulse is taken out."""
    pulse = next((term for term in fit.terms if (term.kind, term.source) == (PULSE, source)), None)
    bins = search.bin_width, len(search.lags)
    expected = fit.problem.at_nodes.by_lag(source)(*bins, fit.expected_counts, pulse)
    return expected + _EMPTY_BIN_SHARE * expected.mean()


def _peak_on_hump(counts: Floats, search: Search, on_flat: Synapse) -> Synapse | None:
    if on_flat.log_evidence < EVIDENCE_TO_STAY or on_flat.weight < 0:
        return None
    smoothed = uniform_filter1d(counts, 1 + int(_HUMP_SMOOTHING / search.bin_width))
    hump = median_filter(smoothed, 1 + 2 * int(_HUMP_HALF_WIDTH / search.bin_width), mode="nearest")
    on_hump = scan(counts, hump + _HUMP_FLOOR * counts.mean(), search)
    needed = max(_EVIDENCE_ON_HUMP, _SHARE_OF_HUMPS_EVIDENCE * on_flat.log_evidence)
    is_narrow_peak = on_hump.weight > 0 and on_hump.tau < on_flat.tau / _NARROWER_THAN_HUMP
    return on_hump if is_narrow_peak and on_hump.log_evidence > needed else None
