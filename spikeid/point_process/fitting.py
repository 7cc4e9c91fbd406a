"""Fit a stochastic neuron: find each input's timing, then all coefficients, in turns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from spikeid._runtime.progress import track
from spikeid._runtime.typing import Bools, Floats
from spikeid.point_process._pulse_search import EVIDENCE_TO_STAY, Pulses, PulseSearch
from spikeid.point_process.design import Design
from spikeid.point_process.node_choice import n_nodes_for, with_good_nodes, with_nodes
from spikeid.point_process.observation import Observation
from spikeid.point_process.solver import Fit, log_bayes_factor, maximise
from spikeid.point_process.terms import (
    PLASTIC,
    PULSE,
    SHAPE,
    SLOW,
    Term,
    baseline_term,
    columns_of,
    covariate_term,
    history_term,
    plastic_term,
    pulse_term,
    shape_term,
    slow_term,
)
from spikeid.point_process.timing_scan import Search, Synapse

# A history kernel and a baseline cannot be fitted to fewer spikes.
FEWEST_TARGET_SPIKES = 10
# Two rounds move the timing, and the last only fits the coefficients.
_LAST_ROUND = 2
# If the coefficients gain under this many nats an input, the timing has nothing more to follow.
_SETTLED = 4.0
# The first round only has to find the rate's rough shape, so it has this many times fewer nodes.
_FIRST_ROUND_SAVING = 3
# A burst's spikes add their kernels. So a history starts at this share of the autocorrelogram's peaks,
# or less if it would then raise any log rate by more than this.
_SHARE_OF_PEAKS = 0.5
_HIGHEST_FIRST_HISTORY = 3.0
# The p-value at which a pulse's misfit counts as real, so that a correction is tried.
_MISFIT_P_VALUE = 1e-3
# A plastic term stays from this log Bayes factor on. Its learned prior shrinks a weak one, which then
# costs a prediction little.
_EVIDENCE_OF_PLASTICITY = 1.0
# Without a trace of penalty, a silent input would have no best coefficient.
_LEAST_PRECISION = 1e-3
# Two weights whose errors correlate beyond this trade off almost freely.
_COLLINEAR = -0.95


@dataclass(frozen=True)
class Options:
    """`alpha` is the precision of the prior on the inputs' coefficients, or None to learn it.

    With `searches`, each input has its own narrower search, and none is switched off.
    `fewest_nodes` keeps a slow target's lag histograms smooth. With `plasticity`, a weight may depend on
    its source's recent spikes. If each search `starts_near` its pulse, one round may settle the timing.
    """

    search: Search
    alpha: float | None = None
    history: bool = True
    max_iter: int = 50
    verbose: int = 0
    searches: list[Search] | None = None
    fewest_nodes: int = 60_000
    plasticity: bool = False
    starts_near: bool = False


@dataclass(frozen=True)
class NeuronFit:
    """`final` predicts. `synapses` are measured in the fit before it, whose pulses keep their shape.

    `collinear` are the pairs of inputs that cannot be told apart, and `log_odds` each input's
    posterior odds of having a pulse.
    """

    final: Fit
    synapses: list[Synapse]
    is_on: list[bool]
    collinear: list[tuple[int, int]]
    log_odds: Floats


def fit_neuron(observation: Observation, options: Options) -> NeuronFit:
    """The last of the observation's sources is the neuron itself, and the others are its inputs."""
    inputs = range(observation.n_sources - 1)
    n_nodes = n_nodes_for(len(observation.target), options.fewest_nodes)
    at_spikes = Design(observation, observation.target)
    search = PulseSearch.of(at_spikes, options.search, options.searches)
    found = search.first_look()
    # Among many weak synapses and no shared drive, slow kernels would only take their effect.
    waiting = [one for one in inputs if found.have_common_kind and not search.shares_drive[one]]
    terms = _first_terms(at_spikes, options, [one for one in inputs if one not in waiting])
    rounds = _for_chosen if options.searches or not inputs else _for_all
    fit, found = rounds(at_spikes, terms, search, found, n_nodes, options)
    terms = fit.terms
    synapses = list(found.synapses)
    pulses = {term.source: term for term in terms if term.kind == PULSE}
    for source, term in pulses.items():
        variance = term.covariance[0, 0] + synapses[source].timing_variance
        synapses[source] = replace(
            synapses[source], weight=term.coefficients[0], weight_sd=variance**0.5
        )
    final = _with_slow_kernels(fit, waiting, options)
    final = _with_shapes(final, n_nodes, options)
    if options.plasticity:
        final = _with_plasticity(final, options)
    is_on = [source in pulses for source in inputs]
    return NeuronFit(final, synapses, is_on, _collinear(fit), found.log_odds)


def _for_all(
    at_spikes: Design,
    terms: list[Term],
    search: PulseSearch,
    found: Pulses,
    n_nodes: int,
    options: Options,
) -> tuple[Fit, Pulses]:
    """Among inputs of which any may have no pulse, each round unmasks some and drops others."""
    terms = terms + _pulses(found.synapses, found.are_worth_trying, options)
    problem = with_nodes(at_spikes, terms, n_nodes // _FIRST_ROUND_SAVING, is_guess=True)
    for round_ in track(range(_LAST_ROUND), "Fitting", _LAST_ROUND, options.verbose):
        fit = maximise(problem, terms, options.max_iter, roughly=True)
        found = search.given(fit)
        wanted = found.are_kept if round_ == _LAST_ROUND - 1 else found.are_worth_trying
        terms = _next_terms(fit, found, wanted, options)
        problem = problem if round_ else with_nodes(at_spikes, terms, n_nodes)
    return maximise(problem, terms, options.max_iter), found


def _for_chosen(
    at_spikes: Design,
    terms: list[Term],
    search: PulseSearch,
    found: Pulses,
    n_nodes: int,
    options: Options,
) -> tuple[Fit, Pulses]:
    """Inputs that were chosen for their pulses all stay, so the first nodes mostly serve to the end."""
    terms = terms + _pulses(found.synapses, found.are_kept, options)
    problem = with_nodes(at_spikes, terms, n_nodes, is_guess=True)
    fit = maximise(problem, terms, options.max_iter, roughly=bool(found.synapses))
    if not found.synapses:
        if (problem := with_good_nodes(fit, fit.terms, n_nodes)) is not fit.problem:
            fit = maximise(problem, fit.terms, options.max_iter)
        return fit, found
    for _ in range(_LAST_ROUND):
        found = search.given(fit)
        terms = _next_terms(fit, found, found.are_kept, options)
        before, problem = problem, with_good_nodes(fit, terms, n_nodes)
        fit = maximise(problem, terms, options.max_iter)
        is_settled = problem is before and fit.gain < _SETTLED * (len(found.synapses) + 1)
        if options.starts_near and is_settled:
            break
    return fit, found


def _next_terms(fit: Fit, found: Pulses, wanted: Bools, options: Options) -> list[Term]:
    kept = [term for term in fit.terms if term.kind != PULSE and _has_evidence(term)]
    return kept + _pulses(found.synapses, wanted, options)


def _first_terms(at_spikes: Design, options: Options, with_slow: list[int]) -> list[Term]:
    observation = at_spikes.observation
    return [
        baseline_term(observation.mean_rate),
        *(covariate_term(feature.values.shape[1]) for feature in observation.features[1:]),
        *(_penalised(slow_term(source), options) for source in with_slow),
        *([_first_history(at_spikes)] if options.history else []),
    ]


def _first_history(at_spikes: Design) -> Term:
    """From the autocorrelogram. Newton's method would go down into its troughs only an e-fold a step."""
    observation = at_spikes.observation
    term = history_term(observation.n_sources - 1, observation.resolution)
    knots = term.knots.clip(min=observation.tie)
    by_chance = len(observation.target) * observation.mean_rate * (knots[2:] - knots[:-2]) / 2
    (seen,) = at_spikes.sums([term], np.ones(len(observation.target)))
    ratios = np.log((seen + 1) / (by_chance + 1))
    in_burst = at_spikes.log_gains([term], [ratios.clip(min=0)]).max()
    share = _HIGHEST_FIRST_HISTORY / max(in_burst, _HIGHEST_FIRST_HISTORY / _SHARE_OF_PEAKS)
    return replace(term, coefficients=np.minimum(ratios, share * ratios))


def _pulses(synapses: list[Synapse], wanted: Bools, options: Options) -> list[Term]:
    terms = []
    for source, synapse in enumerate(synapses):
        if wanted[source] or options.searches:
            term = pulse_term(
                source, synapse.weight, synapse.delay, synapse.tau, options.search.order
            )
            terms.append(
                _penalised(replace(term, prior_precision=synapse.prior_precision), options)
            )
    return terms


def _penalised(term: Term, options: Options) -> Term:
    if options.alpha is None:
        return term
    precision = max(options.alpha, _LEAST_PRECISION)
    return replace(term, prior_precision=precision, learns_precision=False)


def _has_evidence(term: Term) -> bool:
    """Only a slow kernel or a shape whose prior is learned has to show that it is needed."""
    is_optional = term.kind in (SLOW, SHAPE) and term.learns_precision
    return not is_optional or log_bayes_factor(term) > EVIDENCE_TO_STAY


def _with_slow_kernels(fit: Fit, sources: list[int], options: Options) -> Fit:
    """Give these inputs slow kernels too, where the evidence says so."""
    if not sources:
        return fit
    added = [_penalised(slow_term(source), options) for source in sources]
    tried = maximise(fit.problem, fit.terms + added, options.max_iter)
    terms = [term for term in tried.terms if _has_evidence(term)]
    return maximise(fit.problem, terms, options.max_iter)


def _with_shapes(fit: Fit, n_nodes: int, options: Options) -> Fit:
    """Let synapses depart from the pulse's shape, where a score test and then the evidence say so."""
    resolution = fit.problem.observation.resolution
    tried = (shape_term(term, resolution) for term in fit.terms if term.kind == PULSE)
    shapes = [
        _penalised(shape, options)
        for shape in tried
        if len(shape.coefficients) > 1 and _has_misfit(fit, shape, options.search)
    ]
    if not shapes:
        return fit
    shaped = maximise(fit.problem, fit.terms + shapes, options.max_iter)
    terms = [term for term in shaped.terms if term.kind != SHAPE or _has_evidence(term)]
    if len(terms) == len(fit.terms):
        return fit
    if options.searches:
        problem = with_good_nodes(shaped, terms, n_nodes)
    else:
        problem = with_nodes(fit.problem.at_spikes, terms, n_nodes)
    if problem is fit.problem and len(terms) == len(shaped.terms):
        return shaped
    return maximise(problem, terms, options.max_iter)


def _has_misfit(fit: Fit, shape: Term, search: Search) -> bool:
    lags = search.lags[: np.searchsorted(search.lags, shape.knots[-1]) + 1]
    bins = search.bin_width, len(lags)
    basis, counts = shape.basis(lags), fit.problem.at_spikes.by_lag(shape.source)(*bins)
    expected = fit.problem.at_nodes.by_lag(shape.source)(*bins, fit.expected_counts)
    score = basis.T @ (counts - expected)
    variance = fit.dispersion * basis.T * expected @ basis + np.eye(len(score))
    return bool(chdtrc(len(score), score @ np.linalg.solve(variance, score)) < _MISFIT_P_VALUE)


def _with_plasticity(fit: Fit, options: Options) -> Fit:
    """Let each pulse's weight follow its source's recent spikes, where the evidence says so."""
    added = [_penalised(plastic_term(term), options) for term in fit.terms if term.kind == PULSE]
    if not added:
        return fit
    tried = maximise(fit.problem, fit.terms + added, options.max_iter)
    terms = [
        term
        for term in tried.terms
        if term.kind != PLASTIC
        or not term.learns_precision
        or log_bayes_factor(term) > _EVIDENCE_OF_PLASTICITY
    ]
    if len(terms) == len(fit.terms):
        return fit
    return maximise(fit.problem, terms, options.max_iter)


def _collinear(fit: Fit) -> list[tuple[int, int]]:
    parts = zip(fit.terms, columns_of(fit.terms), strict=True)
    pulses = {part.start: term.source for term, part in parts if term.kind == PULSE}
    covariance = fit.covariance[np.ix_(list(pulses), list(pulses))]
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    sources = list(pulses.values())
    return [(sources[i], sources[j]) for i, j in np.argwhere(np.triu(correlation < _COLLINEAR))]
