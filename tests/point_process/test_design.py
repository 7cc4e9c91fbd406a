"""The fit's sums against a dense design that is built spike by spike."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from spikeid import Recording
from spikeid._runtime.simd import exp32, rough_exp32
from spikeid.data.samples import Samples
from spikeid.point_process import solver
from spikeid.point_process.design import Design
from spikeid.point_process.intensity import Intensity
from spikeid.point_process.kernels import pulse, pulse_end
from spikeid.point_process.likelihood import log_likelihood
from spikeid.point_process.node_sampling import sample_nodes
from spikeid.point_process.observation import Observation
from spikeid.point_process.terms import (
    baseline_term,
    columns_of,
    history_term,
    pulse_term,
    shape_term,
    slow_term,
)
from spikeid.point_process.timeline import Timeline


def observed(seed, seconds, resolution=0.0, origin=0.0):
    """A source that drives its target, in two intervals with a short gap."""
    rng = np.random.default_rng(seed)
    source = rng.uniform(0, seconds, int(10 * seconds))
    caused = source[rng.random(len(source)) < 0.2]
    target = np.r_[
        rng.uniform(0, seconds, int(8 * seconds)), caused + rng.gamma(4, 7e-4, len(caused))
    ]
    intervals = np.array([(0, seconds / 2), (seconds / 2 + 0.05, seconds + 1)])
    trains = [
        np.round(own / resolution) * resolution if resolution else own for own in (source, target)
    ]
    trains = [np.unique(own[np.abs(own - seconds / 2 - 0.025) > 0.026]) + origin for own in trains]
    recording = Recording(
        dict(enumerate(trains)), intervals=intervals + origin, resolution=resolution
    )
    return Observation.for_fitting(Samples.of_unit(recording.windows(None), 1, [0]), [])


def terms_of(observation):
    synapse = pulse_term(0, 1.5, 1.1e-3, 1e-3, 1.0)
    history = history_term(1, observation.resolution)
    return [baseline_term(observation.mean_rate), slow_term(0), history, synapse]


def dense(observation, terms, times):
    rows, starts = [observation.features[0].at(times)], observation.inputs.intervals[:, 0]
    for term in terms[1:]:
        own = np.zeros((len(times), len(term.coefficients)))
        for spike in observation.trains[term.source]:
            end = min(spike + 0.25, starts[starts > spike].min(initial=np.inf))
            acts = slice(
                times.searchsorted(spike + observation.tie, "right"), times.searchsorted(end)
            )
            own[acts] += term.basis(times[acts] - spike)
        rows.append(own)
    return np.hstack(rows)


@pytest.mark.parametrize(
    ("resolution", "origin", "n_times"), [(0, 0, 300), (1e-3, -7.0, 9000), (0, 86_000.0, 20_000)]
)
def test_products_with_the_design_are_those_of_the_dense_matrix(resolution, origin, n_times):
    rng, observation = np.random.default_rng(0), observed(0, 12.0, resolution, origin)
    terms = [*terms_of(observation), shape_term(terms_of(observation)[-1], resolution)]
    times = np.sort(np.r_[rng.uniform(0, 13, n_times) + origin, observation.target])
    design, matrix = Design(observation, times), dense(observation, terms, times)
    point, counts = rng.normal(size=matrix.shape[1]), rng.exponential(size=len(times))
    gains = design.log_gains(terms, [point[part] for part in columns_of(terms)])
    # Only a pulse is cut short, where it is under 4e-4 of its peak.
    assert gains == pytest.approx(matrix @ point, abs=1e-3)
    assert np.concatenate(design.sums(terms, counts)) == pytest.approx(counts @ matrix, 1e-3, 1e-6)
    is_chosen = rng.random(len(times)) < 0.2
    assert pytest.approx(matrix[is_chosen], abs=1e-3) == design.rows(terms, is_chosen).T


def test_running_sums_keep_their_digits_over_a_day():
    rng = np.random.default_rng(0)
    # On the ticks of the sums, so that any error is one that has added up.
    train, times = (np.unique(rng.integers(0, 86_400 << 24, n)) / 2**24 for n in (200_000, 400_000))
    samples = Samples.of_unit(Recording({0: train, 1: train}).windows(None), 1, [0])
    term, last = history_term(1, 2.0**-15), times[-3000:]
    coefficients = rng.normal(0, 3, len(term.coefficients))
    gains = Design(Observation.for_fitting(samples, []), times).log_gains([term], [coefficients])
    lags = np.subtract.outer(last, train[train > last[0] - 1])
    exact = (replace(term, coefficients=coefficients).kernel(lags) * (lags > 0)).sum(axis=1)
    assert gains[-3000:] == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e9])
def test_sums_in_integers_hold_for_any_size_and_for_knots_that_all_but_meet(size):
    observation, rng = observed(3, 12.0), np.random.default_rng(0)
    term = replace(slow_term(0), knots=np.array([0, 1e-13, 0.1, 0.10002, 0.2, 0.25 - 1e-11, 0.25]))
    terms = [baseline_term(1.0), replace(term, coefficients=size * rng.normal(size=5))]
    times = np.sort(rng.uniform(0, 13, 5000))
    design, matrix = Design(observation, times), dense(observation, terms, times)[:, -5:]
    gains = design.log_gains(terms[1:], [terms[1].coefficients])
    assert gains == pytest.approx(matrix @ terms[1].coefficients, abs=0.01 * size)
    counts = size * rng.lognormal(0, 3, len(times))
    assert design.sums(terms[1:], counts)[0] == pytest.approx(counts @ matrix, 1e-4, 1e-3 * size)


@pytest.mark.parametrize(("resolution", "width"), [(0, 1e-4), (0, 1e-3), (5e-5, 1e-4)])
def test_a_lag_histogram_without_a_pulse_divides_each_count_by_its_own_height(resolution, width):
    observation, synapse = observed(4, 40.0, resolution), pulse_term(0, 2.5, 1.13e-3, 4e-4, 1.0)
    source, times = observation.trains
    counts = np.random.default_rng(0).exponential(size=len(times))
    lags = np.subtract.outer(times, source)
    edges, histogram = width * (np.arange(41) + 0.499), Design(observation, times).by_lag(0)
    assert histogram(width, 40).tolist() == np.histogram(lags, edges)[0].tolist()
    weights = counts[:, None] * np.exp(-2.5 * pulse(lags - 1.13e-3, 4e-4, 1.0))
    exact = np.histogram(lags, edges, weights=weights)[0]
    assert histogram(width, 40, counts, synapse) == pytest.approx(exact, 0.01, 1e-6)


ticks = st.lists(st.integers(-20, 300), max_size=60).map(lambda own: np.sort(np.array(own, float)))


@settings(max_examples=100)
@given(ticks, ticks, st.integers(0, 5), st.integers(0, 40))
def test_a_timeline_lists_the_lags_that_all_differences_have(times, train, earliest, span):
    found = Timeline(times, np.array([-20.0, 100.0])).lags_after(train, earliest, earliest + span)
    lags = np.subtract.outer(times, train).T
    is_near = (lags > earliest) & (lags <= earliest + span) & ~np.outer(train < 100, times >= 100)
    assert [found.spikes.tolist(), found.times.tolist()] == np.argwhere(is_near).T.tolist()
    assert found.lags.tolist() == lags[is_near].tolist()


@pytest.mark.parametrize("resolution", [0, 1e-3])
def test_the_nodes_give_the_integral_that_quadrature_does(resolution):
    observation = observed(1, 200.0, resolution)
    terms = terms_of(observation)
    terms[2] = replace(terms[2], coefficients=np.linspace(-3, 0.5, len(terms[2].coefficients)))
    intensity, drive = Intensity.of(terms, 2, 20.0), observation.drive(terms)
    nodes = sample_nodes(observation, intensity, drive, 40_000)
    counts = nodes.durations * np.exp(observation.log_rate(intensity, drive, nodes.times))
    at_spikes = observation.log_rate(intensity, drive, observation.target).sum()
    integral = at_spikes - log_likelihood(observation, intensity, drive)
    assert counts.sum() == pytest.approx(integral, rel=0.005)
    assert nodes.durations.sum() == pytest.approx(observation.duration, rel=0.005)


def test_the_fit_and_its_errors_are_those_of_a_general_optimiser_on_the_dense_design():
    observation = observed(2, 300.0)
    terms = [replace(term, learns_precision=False) for term in terms_of(observation)]
    nodes = sample_nodes(observation, Intensity.of(terms, 2, 9.0), observation.drive(terms), 30_000)
    fit = solver.maximise(
        solver.Problem.of(Design(observation, observation.target), nodes), terms, 50
    )
    matrix = dense(observation, terms, nodes.times)
    at_spikes, penalty = (
        dense(observation, terms, observation.target).sum(axis=0),
        np.zeros(fit.covariance.shape),
    )
    for term, part in zip(terms, columns_of(terms), strict=True):
        penalty[part, part] = term.prior_precision * term.structure

    def loss(point):
        counts = nodes.durations * np.exp(matrix @ point)
        value = counts.sum() - at_spikes @ point + point @ penalty @ point / 2
        return value, counts @ matrix - at_spikes + penalty @ point

    best = minimize(loss, np.concatenate([term.coefficients for term in terms]), jac=True).x
    hessian = matrix.T * (nodes.durations * np.exp(matrix @ best)) @ matrix + penalty
    errors = np.sqrt(fit.dispersion * np.diag(np.linalg.inv(hessian)))
    found = np.concatenate([term.coefficients for term in fit.terms])
    assert np.abs((found - best) / errors).max() < 0.2
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(errors, rel=0.12)
    assert np.sqrt(fit.covariance[-1, -1]) == pytest.approx(errors[-1], rel=0.05)


@pytest.mark.parametrize("order", [0, 0.3, 1, 4, 9])
def test_a_pulse_is_negligible_at_its_end(order):
    assert 1e-4 < pulse(np.array([pulse_end(order)]), 1.0, order)[0] < 4e-4


def test_the_vectorised_exponentials_are_as_close_as_they_say():
    for function, reach, error in ((exp32, 80, 1e-5), (rough_exp32, 50, 2e-4)):
        values = np.linspace(-reach, reach, 999, dtype=np.float32)
        assert [function(x) for x in values] == pytest.approx(
            np.exp(values.astype(float)), error, 0
        )
