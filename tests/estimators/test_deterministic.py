import numpy as np
import pytest
from sklearn.base import clone

import spikeid
from spikeid import synthetic
from spikeid.estimators import ClosedFormIF, ClosedFormSRM, GradientSRM, SpikeLMS
from spikeid.experiments.gradient_srm import Pair
from spikeid.synthetic import if_witness, jitter, lms_witness, poisson_inputs, srm_witness
from spikeid.validation import weight_mape

ALL = [
    (ClosedFormIF(), if_witness),
    (ClosedFormSRM(), lms_witness),
    (SpikeLMS(n_epochs=5), lms_witness),
    (GradientSRM(random_state=0), srm_witness),
]


def test_fits_tau_and_delays_through_jitter():
    rng = np.random.default_rng(0)
    witness = if_witness(
        poisson_inputs(10, 12.0, 200.0, random_state=rng),
        tau=0.008,
        delay=rng.uniform(0, 0.01, 10),
        random_state=rng,
    )
    model = ClosedFormIF(tau="fit", delay="fit").fit(
        *jitter(witness, 1e-4, random_state=rng).to_xy()
    )
    assert model.tau_ == pytest.approx(0.008, rel=0.01)
    assert np.median(np.abs(model.delays_ - witness.delays)) < 1e-4
    assert model.weights_ == pytest.approx(witness.weights, rel=0.01)


@pytest.mark.parametrize(("kernel", "make"), [("alpha", lms_witness), ("cable", srm_witness)])
def test_the_closed_form_is_exact_for_spike_response_neurons(kernel, make):
    witness = make(poisson_inputs(8, 25.0, 30.0, random_state=0), n_inhibitory=2, random_state=0)
    assert ClosedFormSRM(kernel=kernel).fit(*witness.to_xy()).weights_ == pytest.approx(
        witness.weights, rel=1e-6
    )


def test_inputs_that_cannot_be_told_apart_are_named():
    inputs = poisson_inputs(3, 20.0, 50.0, random_state=0)
    trains = dict(zip("abcd", map(inputs.spike_times, [0, 1, 2, 2]), strict=True))
    with pytest.warns(spikeid.IdentifiabilityWarning, match="c, d"):
        ClosedFormIF().fit(*if_witness(spikeid.Recording(trains), random_state=0).to_xy())


@pytest.mark.parametrize("tau", [0.01, 0.05])
@pytest.mark.slow
def test_spike_lms_converges_on_the_papers_experiment(tau):
    witness = lms_witness(
        poisson_inputs(3, [100, 50, 25], 1000.0, random_state=0), [0.4, 0.2, 0.5], tau=tau
    )
    model = SpikeLMS(tau).fit(*jitter(witness, 1e-3, ["target"], random_state=0).to_xy())
    assert model.weights_ == pytest.approx(witness.weights, abs=0.015)


def test_spike_lms_in_chunks_equals_one_fit():
    X, y = lms_witness(random_state=0).to_xy()
    chunked = SpikeLMS()
    for part in np.array_split(np.arange(len(X)), 3):
        chunked.partial_fit(X[part], y[part])
    assert chunked.weights_ == pytest.approx(SpikeLMS().fit(X, y).weights_, rel=1e-9)


@pytest.mark.parametrize("optimizer", ["sgd", "momentum", "adagrad", "rmsprop", "adam"])
@pytest.mark.slow
def test_every_optimiser_recovers_both_signs(optimizer):
    witnesses = [
        srm_witness(
            poisson_inputs(10, 10.0, 300.0, random_state=seed), n_inhibitory=2, random_state=seed
        )
        for seed in range(3)
    ]
    model = GradientSRM(optimizer=optimizer, n_updates=10_000, random_state=9)
    assert (
        np.median([weight_mape(w.weights, model.fit(*w.to_xy()).weights_) for w in witnesses]) < 1.5
    )


def test_the_error_falls_as_in_figure_3_2_of_the_thesis():
    before, after = np.array([Pair(10, n_updates=630)(seed) for seed in range(7)]).T
    assert np.median(1 - after / before) > 0.4


@pytest.mark.parametrize("factor", [0.1, 4])
def test_homeostasis_rescues_a_silent_and_a_runaway_start(factor):
    witness = srm_witness(poisson_inputs(15, 10.0, 300.0, random_state=0), random_state=0)
    model = GradientSRM(
        initial_weights=np.full(15, factor * witness.weights.mean()), n_updates=10_000
    )
    assert weight_mape(witness.weights, model.fit(*witness.to_xy()).weights_) < 2


@pytest.mark.parametrize(("model", "make"), ALL)
def test_mild_jitter_raises_no_warning(model, make):
    X, y = jitter(make(random_state=0), 1e-4, random_state=0).to_xy()
    assert model.fit(X, y).score(X, y) > 0.7


@pytest.mark.parametrize("model", [model for model, _ in ALL])
def test_the_papers_method_on_a_recorded_neuron_raises_the_mismatch_warning(data, model):
    recording = spikeid.read(data("recordings/pairsdb_pair_mseq/spikes.csv.gz"))
    with pytest.warns(spikeid.ModelMismatchWarning, match="background=True"):
        clone(model).set_params(background=False).fit(*recording.to_xy("lgn"))


@pytest.mark.parametrize("kind", ["poisson", "modulated", "gamma", "bursty", "correlated"])
def test_inputs_have_their_rate_and_repeat_with_their_seed(kind):
    first, second = (
        getattr(synthetic, f"{kind}_inputs")(4, 20.0, 500.0, random_state=0) for _ in range(2)
    )
    assert first.n_spikes == pytest.approx(40_000, rel=0.04)
    assert np.array_equal(first.to_arrays()[0], second.to_arrays()[0])
