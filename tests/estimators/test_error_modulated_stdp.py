import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import spikeid
from spikeid.estimators import ErrorModulatedSTDP
from spikeid.estimators._error_modulated_stdp._estimator import RULES
from spikeid.estimators._error_modulated_stdp._solver import learn_from_timing
from spikeid.experiments.error_modulated_stdp import error_and_gain
from spikeid.neurons.ensemble import advance, steady_rates
from spikeid.synthetic import band_limited_noise

NOISE = band_limited_noise(10.0, random_state=0)
TRIPLET = np.array(RULES["triplet"][2])


def changes(raster, n_pre):
    """What each step adds to each weight, under a modulation of 1."""
    traces, steps = (
        np.zeros((raster.shape[1], 2)),
        np.zeros((len(raster), n_pre, raster.shape[1] - n_pre)),
    )
    for fired, weights in zip(raster, steps, strict=True):
        learn_from_timing(weights, TRIPLET, np.ones(weights.shape[1]), fired, traces, 0.001)
    return steps


@pytest.mark.parametrize(("pre", "post"), list(np.ndindex(2, 3)))
def test_each_pair_of_neurons_gives_the_reference_timing_terms(pre, post):
    raster = np.random.default_rng(0).random((31, 5)) < 0.3
    raster[:, [pre, 2 + post]] = False
    raster[[0, 30], pre] = raster[[10, 20], 2 + post] = True
    own = changes(raster, 2)[:, pre, post]
    assert own[::10] == pytest.approx([0, 4.8526e-11, 0.0125512, -0.0071146], rel=2e-5, abs=0)
    assert np.count_nonzero(own) == 3


def test_spiking_rates_are_the_closed_form():
    currents, fired, counts = np.array([0.9, 1.05, 2, 10, 40]), np.zeros(5, bool), 0
    potentials, resting = np.zeros((2, 5))
    for _ in range(10_000):
        advance(potentials, resting, currents, 0.001, fired)
        counts += fired.astype(int)
    assert counts / 10 == pytest.approx(steady_rates(currents), abs=0.15)


@pytest.mark.parametrize("signal", ["noise", "sine"])
@pytest.mark.parametrize("rule", list(RULES)[:-1])
def test_learns_the_channel(rule, signal):
    needs_post_spikes = rule in ("triplet", "all_positive", "post_pair", "post_triplet")
    limit = {"noise": 0.12, "sine": 0.08}[signal] if needs_post_spikes else 0.07
    assert np.mean([error_and_gain(seed, rule, signal)[0] for seed in range(10)]) < limit


def test_the_triplet_rule_leaves_next_to_no_post_neuron_silent():
    ramp = np.linspace(-1, 1, 1000)
    n_silent = 0
    for seed in range(3):
        model = ErrorModulatedSTDP("triplet", random_state=seed).fit(NOISE, NOISE)
        trains = model.spike_trains(ramp).filter(population="post")
        n_silent += sum(len(train) == 0 for train in trains)
    assert n_silent <= 3


def test_the_negative_pre_term_inverts_the_channel():
    assert np.mean([error_and_gain(seed, "negative_pre")[1] for seed in range(5)]) < -0.7


@pytest.mark.parametrize("function", ["negation", "square", "rotation"])
def test_learns_other_functions(function):
    assert np.mean([error_and_gain(seed, function=function)[0] for seed in range(3)]) < 0.1


def test_parts_equal_the_whole_also_across_saving(tmp_path):
    spikeid.save(
        ErrorModulatedSTDP("triplet", random_state=0).partial_fit(NOISE[:777], NOISE[:777]),
        tmp_path / "m.npz",
    )
    resumed = spikeid.load(tmp_path / "m.npz").partial_fit(NOISE[777:], NOISE[777:])
    assert np.array_equal(
        resumed.weights_, ErrorModulatedSTDP("triplet", random_state=0).fit(NOISE, NOISE).weights_
    )


def test_predict_lines_up_with_the_input_and_learns_nothing():
    model, new = (
        ErrorModulatedSTDP(random_state=0).fit(NOISE, -NOISE),
        band_limited_noise(2.0, rms=0.3, random_state=1),
    )
    weights = model.weights_.copy()
    assert np.sqrt(np.mean((model.predict(new) + new) ** 2)) < 0.06
    segment = model.spike_trains(new, -new)
    assert [len(segment.filter(population=name)) for name in ("pre", "post", "error")] == [50] * 3
    assert float(segment.spiketrains[0].t_stop) == 2
    assert np.array_equal(model.weights_, weights)


@pytest.mark.parametrize(
    ("X", "y", "words"),
    [
        (NOISE.T, NOISE.T, "steps, dimensions"),
        (NOISE, NOISE[:-1], "each step"),
        (5 * NOISE, NOISE, "Divide"),
        (NOISE, np.full(len(NOISE), 1.5), "y must lie"),
        (np.nan * NOISE, NOISE, "NaN"),
    ],
)
def test_bad_signals_are_named(X, y, words):
    model = ErrorModulatedSTDP()
    with pytest.raises(spikeid.SpikeIdError, match=words):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(NOISE)
