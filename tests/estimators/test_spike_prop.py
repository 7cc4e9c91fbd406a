import numpy as np
import pytest
import quantities as pq
from sklearn.datasets import load_iris
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import spikeid
from spikeid.estimators import (
    FirstSpikeLatency,
    ReceptiveFieldEncoder,
    SpikePropClassifier,
    SpikePropRegressor,
)
from spikeid.estimators._spike_prop._solver import run_cycle
from spikeid.experiments.spikeprop import XOR, cycles_to_learn_xor, interpolation_errors
from spikeid.neurons.first_spike import output_times, pack


@parametrize_with_checks(
    [ReceptiveFieldEncoder(), SpikePropClassifier(n_epochs=20), SpikePropRegressor(n_epochs=20)]
)
def test_passes_scikit_learns_checks(estimator, check):
    check(estimator)


def test_learns_temporal_xor_for_nearly_every_seed():
    cycles = np.array([cycles_to_learn_xor(seed) for seed in range(100)])
    assert np.sum(cycles <= 500) >= 95
    assert np.median(cycles) <= 120


@pytest.mark.parametrize("tau", [0.015, 0.03])
def test_learns_temporal_xor_with_a_slow_kernel(tau):
    cycles = np.array([cycles_to_learn_xor(seed, tau=tau) for seed in range(30)])
    assert np.sum(cycles <= 500) >= 29
    assert np.median(cycles) <= 250


def test_interpolates_xor():
    assert max(interpolation_errors(0)) < 0.2e-3


@pytest.mark.parametrize(("scale", "hidden"), [(1e3, (10,)), (pq.s, (10,)), (1, (6, 6))])
def test_takes_other_time_scales_and_more_layers(scale, hidden):
    X, y = (values * scale for values in XOR)
    predicted = SpikePropRegressor(hidden, random_state=0).fit(X, y).predict(X)
    assert predicted == pytest.approx(np.asarray(y), rel=0.06)


def test_a_silent_network_recovers():
    net = pack(
        [np.full((2, 16, 3), 1e-3), np.full((3, 16, 1), 1e-3)],
        [np.ones(2), np.ones(3)],
        np.arange(1, 17),
        5,
        50,
    )
    pattern = np.array([[0.0, 2.0]])
    assert np.isnan(output_times(net, pattern)).all()
    run_cycle(net, pattern, np.array([[18.0]]), np.zeros(500, int), np.full(2, 1e-3))
    assert output_times(net, pattern)[0, 0] == pytest.approx(18, abs=0.1)


def test_classifies_iris_at_its_defaults():
    pipeline = make_pipeline(ReceptiveFieldEncoder(), SpikePropClassifier(random_state=0))
    assert cross_val_score(pipeline, *load_iris(return_X_y=True)).mean() >= 0.93


def test_decodes_recorded_trials():
    rng, onsets = np.random.default_rng(0), np.arange(1.0, 61)
    shown = rng.choice(["left", "right"], 60)
    trains = {
        side: onsets + np.where(shown == side, 0.02, 0.06) + rng.normal(0, 0.005, 60)
        for side in ("left", "right")
    }
    latency = FirstSpikeLatency(spikeid.Recording(trains | {"silent": []}, intervals=[(0, 62)]))
    pipeline = make_pipeline(latency, SpikePropClassifier(n_epochs=30, random_state=0))
    assert cross_val_score(pipeline, onsets, shown, cv=3).mean() > 0.95
    with pytest.raises(spikeid.SpikeIdError, match="not all observed"):
        latency.fit_transform(1e3 * onsets)


def test_saves_and_loads(tmp_path):
    X, y = load_iris(return_X_y=True, as_frame=True)
    encoder = ReceptiveFieldEncoder().fit(X)
    times = encoder.transform(X)
    models = {
        "transform": (encoder, X),
        "predict": (
            SpikePropClassifier(n_epochs=2).fit(times, y.map({0: "a", 1: "b", 2: "c"})),
            times,
        ),
        "firing_times": (SpikePropRegressor(n_epochs=2).fit(times, y), times),
    }
    for method, (model, table) in models.items():
        spikeid.save(model, tmp_path / "m.npz")
        np.testing.assert_array_equal(
            getattr(spikeid.load(tmp_path / "m.npz"), method)(table), getattr(model, method)(table)
        )


def test_rows_that_fire_no_output_are_warned_of():
    model = SpikePropClassifier(reference=False, n_epochs=5, random_state=0).fit(
        XOR[0], [0, 1, 1, 1]
    )
    with pytest.warns(spikeid.DataWarning, match="guess"):
        assert model.predict([[np.nan, np.nan]]) == [1]
    with pytest.raises(spikeid.SpikeIdError, match="3 features"):
        model.predict([[0, 0, 0]])
