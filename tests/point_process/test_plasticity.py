"""Plastic synapses, in the witnesses and in the stochastic neuron, against time-stepped simulations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import spikeid
from spikeid.estimators import StochasticSRM
from spikeid.point_process.plasticity import features_after, recent_features
from spikeid.synthetic import (
    TsodyksMarkram,
    adapting_witness,
    bursty_inputs,
    changing_synapses,
    plant_synapses,
    poisson_inputs,
    stochastic_witness,
)
from spikeid.validation import time_rescaling

DEPRESSING, FACILITATING = TsodyksMarkram(), TsodyksMarkram(0.05, 0.5, 0.15, 0.15)


def stepped_release(model, train, step=2e-5):
    """Euler's method on the two differential equations, with a jump at each spike."""
    resources, share, sizes = 1.0, model.release, []
    for pause in np.diff(train, prepend=train[0]):
        for _ in range(round(pause / step)):
            resources += step * (1 - resources) / model.depression
            share += step * (model.release - share) / model.facilitation
        sizes.append(resources * share / model.release)
        resources, share = resources * (1 - share), share + model.increment * (1 - share)
    return np.array(sizes)


@pytest.mark.parametrize("model", [DEPRESSING, FACILITATING])
def test_the_release_solves_the_differential_equations(model):
    train = bursty_inputs(1, 20.0, 3.0, random_state=0).spike_times(0)
    assert model(train) == pytest.approx(stepped_release(model, train), abs=2e-3)


@given(st.floats(0.01, 2), st.floats(0.05, 1), st.floats(0.005, 0.2))
def test_a_regular_train_depresses_to_the_known_steady_state(depression, release, interval):
    sizes = TsodyksMarkram(depression, 0.1, release, 0.0)(interval * np.arange(600))
    decay = np.exp(-interval / depression)
    assert sizes[-1] == pytest.approx((1 - decay) / (1 - (1 - release) * decay), rel=1e-6)


@given(st.lists(st.floats(0.001, 2), min_size=1, max_size=30), st.floats(0.001, 2))
def test_the_features_after_a_pause_are_those_of_a_spike_that_comes_then(pauses, pause):
    train = np.cumsum(pauses)
    longer = recent_features(np.r_[train, train[-1] + pause])
    assert features_after(train, pause)[-1] == pytest.approx(longer[-1], abs=1e-9)
    assert not longer[0].any()


@pytest.mark.parametrize("model", [DEPRESSING, FACILITATING])
def test_a_plastic_synapse_drives_the_integrate_and_fire_cell_as_in_a_stepped_simulation(model):
    source = bursty_inputs(1, 20.0, 3.0, random_state=1)
    train, step = source.spike_times(0), 1e-5
    arriving = np.zeros(310_000)
    np.add.at(
        arriving, np.round((train + 0.001) / step).astype(int), 8 * stepped_release(model, train)
    )
    potential = current = free_from = 0.0
    fired = []
    for index in range(300_000):
        current += arriving[index] / 0.003 - step * current / 0.003
        if index * step >= free_from:
            potential += step * ((12 - potential) / 0.015 + current)
        if potential >= 15:
            fired.append(index * step)
            potential, free_from = 0.0, index * step + 0.002
    settings = {"delay": 0.001, "drive": 12.0, "noise": 0.0, "adaptation": 0.0, "n_unseen": 0}
    plastic, static = (
        adapting_witness(source, 8.0, modulation=each, **settings).recording.spike_times("target")
        for each in (model, None)
    )
    assert len(fired) > 3
    assert plastic == pytest.approx(fired, abs=5e-4)
    assert len(static) != len(fired)


def test_the_stochastic_witness_fires_at_the_rate_that_its_modulation_and_base_rate_give():
    source, grid = poisson_inputs(1, 30.0, 60.0, random_state=0), np.arange(0, 60, 2e-5)
    witness = stochastic_witness(
        source, 1.0, tau=0.003, delay=0.002, base_rate_hz=lambda times: 30 + 40 * (times > 30),
        refractory=0.0, burst=0.0, modulation=FACILITATING, random_state=0,
    )  # fmt: skip

    def p_value(sizes):
        log_gain = np.zeros(len(grid))
        for spike, size in zip(source.spike_times(0), sizes, strict=False):
            near = slice(int((spike + 0.002) / 2e-5) + 1, int((spike + 0.07) / 2e-5))
            age = (grid[near] - spike - 0.002) / 0.003
            log_gain[near] += size * age * np.exp(1 - age)
        integral = np.cumsum(np.minimum((30 + 40 * (grid > 30)) * np.exp(log_gain), 5e3)) * 2e-5
        rescaled = np.diff(np.interp(witness.recording.spike_times("target"), grid, integral))
        return stats.kstest(rescaled, "expon").pvalue

    assert p_value(FACILITATING(source.spike_times(0))) > 0.01
    assert p_value(np.ones(source.n_spikes)) < 1e-6


def test_a_planted_synapse_transmits_each_spike_with_its_own_chance():
    recording = spikeid.Recording({"a": np.arange(1, 8001) / 10, "b": []}, intervals=[(0, 801)])
    synapse = pd.DataFrame({"pre": ["a"], "post": ["b"], "efficacy": [0.2]})
    planted = plant_synapses(
        recording, synapse, modulation=lambda t: 1 + 2 * (t > 400), random_state=0
    )
    assert np.histogram(planted.spike_times("b"), [0, 400.05, 801])[0] / 4000 == pytest.approx(
        [0.2, 0.6], abs=0.025
    )


@pytest.mark.parametrize(
    ("modulation", "words"),
    [(2.0, "a function of spike times"), ([None], "each of the 2"), (lambda t: -t, "of 0 or more"),
     (lambda t: t[:1], "for each time"), (TsodyksMarkram(release=0), "release")],
)  # fmt: skip
def test_a_wrong_modulation_is_named(modulation, words):
    with pytest.raises(spikeid.SpikeIdError, match=words):
        stochastic_witness(poisson_inputs(2, 5.0, 10.0, random_state=0), modulation=modulation)


@pytest.mark.parametrize("target", ["adapting", "stochastic", "planted"])
def test_the_targets_of_changing_synapses_change_their_rates_as_the_truth_says(target):
    made = changing_synapses(
        "step", target, n_pairs=5, duration=300.0, changed_share=0, random_state=1
    )
    before, after = (
        made.recording.restrict(epoch=label).spike_counts[1::2] for label in ("before", "after")
    )
    assert made.truth["rate_factor"].nunique() > 1
    assert after / before == pytest.approx(made.truth["rate_factor"], rel=0.25)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"recording": "spikes.npz"}, "must be a Recording"), ({"duration": 1e-4}, "longer duration")],
)
def test_a_witness_that_cannot_be_made_is_named(settings, words):
    with pytest.raises(spikeid.SpikeIdError, match=words):
        changing_synapses(**settings, random_state=0)


@pytest.fixture(scope="module")
def fitted():
    inputs = poisson_inputs(2, 8.0, 900.0, random_state=0)
    witness = stochastic_witness(
        inputs,
        [4.0, 1.5],
        tau=0.002,
        delay=0.002,
        burst=0.5,
        modulation=[DEPRESSING, None],
        random_state=0,
    )
    X, y = witness.to_xy()
    return witness, X, y, StochasticSRM(plasticity=True, random_state=0).fit(X[:70], y[:70])


def test_the_term_is_kept_for_the_plastic_input_and_raises_the_held_out_score(fitted):
    _, X, y, model = fitted
    curves = model.plasticity_curves().set_index("interval_ms")
    assert set(curves["source"]) == {0}
    assert curves.loc[50, "change"] == pytest.approx(4 * (DEPRESSING([0, 0.05])[1] - 1), rel=0.3)
    static = StochasticSRM().fit(X[:70], y[:70])
    assert model.score(X[70:], y[70:]) > static.score(X[70:], y[70:]) + 0.03
    assert static.plasticity_curves().empty


def test_drawn_spikes_follow_the_plastic_rate(fitted):
    witness, X, _, model = fitted
    source, drawn = witness.recording.spike_times(0), model.predict(X)
    times = np.concatenate([train.magnitude for train in drawn])

    def after(train, causes):
        return np.mean(
            np.searchsorted(train, causes + 0.008) - np.searchsorted(train, causes + 0.002)
        )

    pauses = np.diff(source, prepend=-np.inf)
    for causes in (source[pauses > 0.3], source[(pauses > 0.04) & (pauses < 0.1)]):
        assert after(times, causes) == pytest.approx(
            after(witness.recording.spike_times("target"), causes), rel=0.25
        )
    assert time_rescaling(model, X, drawn).p_value > 0.001


def test_a_plastic_model_is_saved_whole(fitted, tmp_path):
    _, X, y, model = fitted
    spikeid.save(model, tmp_path / "model.npz")
    loaded = spikeid.load(tmp_path / "model.npz")
    assert loaded.score(X[70:], y[70:]) == model.score(X[70:], y[70:])
    pd.testing.assert_frame_equal(loaded.plasticity_curves(), model.plasticity_curves())


@pytest.mark.slow
def test_the_term_raises_the_held_out_score_of_a_recorded_cell(data):
    X, y = spikeid.read(data("synapses/ghanbari_invitro/spikes.npz")).to_xy(96, range(16))
    static, plastic = (StochasticSRM(plasticity=each).fit(X[:80], y[:80]) for each in (False, True))
    assert plastic.score(X[80:], y[80:]) > static.score(X[80:], y[80:]) + 0.02
