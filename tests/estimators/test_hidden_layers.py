import numpy as np
import pytest

import spikeid
from spikeid.estimators import GradientSRM
from spikeid.experiments.gradient_srm import network_mape
from spikeid.synthetic import jitter, layered_witness, poisson_inputs

WITNESS = layered_witness(poisson_inputs(5, 16.0, 30.0, random_state=0), random_state=1)


def network(sizes=(2,), n_updates=3000, random_state=100, **options):
    return GradientSRM(
        hidden_layer_sizes=sizes, n_updates=n_updates, random_state=random_state, **options
    )


@pytest.mark.parametrize(("n_hidden", "seed"), [(2, 0), (3, 2)])
@pytest.mark.slow
def test_an_independent_start_finds_the_witness(n_hidden, seed):
    rng = np.random.default_rng(seed)
    inputs = poisson_inputs(8, 10.0, 60.0, random_state=rng)
    witness = layered_witness(inputs, hidden_layer_sizes=(n_hidden,), random_state=rng)
    X, y = witness.to_xy()
    model = network((n_hidden,)).fit(X, y)
    # Local minima lie at 10 % and more.
    assert network_mape(witness.weights, model.weights_) < 2
    assert model.score(X, y) > 0.95


def test_the_start_parts_hidden_neurons_that_prefer_different_inputs():
    hidden = np.array([[0.9, 0.8, 0.6, 0.2, 0.2, 0.3], [0.2, 0.3, 0.2, 0.8, 0.9, 0.7]]).T
    true = [hidden, np.array([1.8, 1.4])]
    witness = layered_witness(poisson_inputs(6, 20.0, 100.0, random_state=0), true, kernel="alpha")
    model = network(kernel="alpha", n_updates=1, n_restarts=1).fit(*witness.to_xy())
    assert network_mape(true, model.weights_) < 3


@pytest.mark.slow
def test_the_start_allows_for_jitter_of_the_target():
    rng = np.random.default_rng(0)
    witness = layered_witness(poisson_inputs(8, 10.0, 200.0, random_state=rng), random_state=rng)
    jittered = jitter(witness, 1e-3, ["target"], random_state=rng)
    model = network().partial_fit(*jittered.to_xy())
    assert network_mape(witness.weights, model.weights_) < 6  # Random weights are 30 % off.


def test_the_start_alone_is_near_with_gaps_delays_inhibition_and_another_kernel():
    neuron = {"kernel": "alpha", "delay": np.linspace(0, 0.005, 6)}
    inputs = poisson_inputs(6, 20.0, 100.0, random_state=0)
    witness = layered_witness(inputs, n_inhibitory=1, random_state=3, **neuron)
    X, y = witness.to_xy(1.0)
    # With inhibition, rounding can decide whether one start ends in a local minimum.
    model = network(n_updates=1, n_restarts=8, inhibitory=np.arange(6) == 5, **neuron)
    model.fit(X[::2], y[::2])
    assert network_mape(witness.weights, model.weights_) < 2


def test_closed_form_names_the_default_start_of_one_hidden_layer():
    X, y = WITNESS.to_xy()
    default = network().partial_fit(X, y)
    named = network(initial_weights="closed_form").partial_fit(X, y)
    assert np.array_equal(named.weight_history_, default.weight_history_)
    assert network_mape(WITNESS.weights, named.weights_) < 3
    with pytest.raises(spikeid.SpikeIdError, match="list of arrays"):
        network((2, 2), initial_weights="closed_form").fit(X, y)


def test_given_weights_are_the_start():
    given = [1.2 * layer for layer in WITNESS.weights]
    model = network(initial_weights=given).partial_fit(*WITNESS.to_xy())
    assert np.array_equal(model.weight_history_[0], np.r_[given[0].ravel(), given[1]])


def test_a_few_spikes_leave_the_start_as_it_was_drawn():
    X, y = WITNESS.to_xy(1.0)
    spikes = y[0].magnitude
    # The draw depends only on the number of spikes, and a solution would depend on their times.
    starts = [
        network().partial_fit(X[:1], times).weight_history_[0] for times in (spikes, 0.9 * spikes)
    ]
    assert np.array_equal(*starts)


def test_the_error_of_a_network_ignores_the_order_of_its_hidden_neurons():
    hidden, output = WITNESS.weights
    swapped = [1.1 * hidden[:, ::-1], 1.1 * output[::-1]]
    assert network_mape(WITNESS.weights, swapped) == pytest.approx(10)


def test_an_unrelated_target_is_warned_of():
    target = np.sort(np.random.default_rng(0).uniform(0, 30, 100))
    with pytest.warns(spikeid.ModelMismatchWarning, match="Do not interpret"):
        network(n_updates=500).fit(WITNESS.to_xy(None)[0], target)
