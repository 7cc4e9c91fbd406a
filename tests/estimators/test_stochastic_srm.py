import neo
import numpy as np
import pytest
import quantities as pq
from sklearn.exceptions import ConvergenceWarning

import spikeid
from spikeid.estimators import StochasticSRM
from spikeid.synthetic import noisy_network, poisson_inputs, stochastic_witness
from spikeid.validation import time_rescaling


@pytest.fixture(scope="module")
def witness():
    inputs = poisson_inputs(4, 10.0, 900.0, random_state=0)
    return stochastic_witness(inputs, [2.0, 1.5, -2.0, 0.0], base_rate_hz=8.0, random_state=0)


@pytest.fixture(scope="module")
def model(witness):
    X, y = witness.to_xy()
    return StochasticSRM(random_state=0).fit(X[:70], y[:70])


def test_finds_weights_and_delays_and_switches_off_an_idle_input(witness, model):
    margins = np.diff(model.weight_intervals_)[:, 0]
    assert np.all(np.abs(model.weights_ - witness.weights) <= margins)
    assert model.delays_[:3] == pytest.approx(witness.delays[:3], abs=5e-4)
    assert model.weights_[3] == 0


def test_the_score_is_the_brute_force_integral_of_the_intensity(witness, model):
    X, y = (part[:3] for part in witness.to_xy())
    spikes, grid = np.concatenate([train.magnitude for train in y]), np.arange(1e-5, 30, 2e-5)
    ours = (
        np.log(model.conditional_intensity(X, y, spikes)).sum()
        - 2e-5 * model.conditional_intensity(X, y, grid).sum()
    )
    poisson = len(spikes) * np.log(model.mean_rate_) - 30 * model.mean_rate_
    assert model.score(X, y) == pytest.approx((ours - poisson) / len(spikes) / np.log(2), abs=0.003)


def test_time_rescaling_accepts_the_model_and_rejects_it_without_history(witness, model):
    X, y = witness.to_xy()
    assert time_rescaling(model, X[70:], y[70:]).p_value > 0.01
    assert time_rescaling(StochasticSRM(history=False).fit(X, y), X, y).p_value < 1e-4


def test_draws_at_the_recorded_rate(witness, model):
    X, y = witness.to_xy()
    assert sum(map(len, model.predict(X))) == pytest.approx(sum(map(len, y)), rel=0.08)


def test_a_stimulus_helps_and_is_saved(tmp_path):
    rng = np.random.default_rng(0)
    stimulus, times = rng.choice([0.0, 1.0], 3000), np.sort(rng.uniform(0, 300, 9000))
    target = times[rng.random(9000) < 0.1 + 0.9 * stimulus[(10 * times).astype(int)]]
    X, y = spikeid.Recording(
        {"a": rng.uniform(0, 300, 900), "b": target}, intervals=[(0, 300)]
    ).to_xy("b")
    signal = neo.AnalogSignal(stimulus[:, None], "V", sampling_rate=10 * pq.Hz)
    blind, seeing = (StochasticSRM(covariates=each).fit(X[:20], y[:20]) for each in (None, signal))
    assert seeing.score(X[20:], y[20:]) > blind.score(X[20:], y[20:]) + 0.2
    spikeid.save(seeing, tmp_path / "m.npz")
    assert spikeid.load(tmp_path / "m.npz").score(X, y) == seeing.score(X, y)


@pytest.mark.parametrize(("rate_hz", "seconds"), [(0.05, 2000.0), (100.0, 100.0)])
@pytest.mark.slow
def test_converges_at_extreme_rates(rate_hz, seconds):
    witness = stochastic_witness(
        poisson_inputs(2, 10.0, seconds, random_state=0), base_rate_hz=rate_hz, random_state=0
    )
    assert StochasticSRM().fit(*witness.to_xy()).converged_


def test_silent_and_identical_inputs_are_named(witness):
    first, target = (witness.recording.spike_times(unit) for unit in (0, "target"))
    with pytest.warns(spikeid.IdentifiabilityWarning) as caught:
        model = StochasticSRM().fit([first, first, []], target)
    assert model.weights_.sum() == pytest.approx(2, abs=0.25)
    assert [("0, 1" in str(w.message), "silent" in str(w.message)) for w in caught] == [
        (True, False),
        (False, True),
    ]


def test_says_when_it_has_not_converged(witness):
    with pytest.warns(ConvergenceWarning):
        StochasticSRM(max_iter=1).fit(*witness.to_xy())


@pytest.mark.parametrize(
    ("name", "target", "least"),
    [("pair_mseq", "lgn", 4.4), ("triplet", "lgn_002", 4.0), ("triplet", "lgn_004", 3.45)],
)
def test_predicts_recorded_thalamic_cells(data, name, target, least):
    recording = spikeid.read(data(f"recordings/pairsdb_{name}/spikes.csv.gz"))
    X, y = recording.to_xy(target, ["retina"], window=recording.duration / 10)
    assert StochasticSRM().fit(X[:8], y[:8]).score(X[8:], y[8:]) >= least


def excludes_zero(model):
    return (model.weight_intervals_[:, 0] > 0) | (model.weight_intervals_[:, 1] < 0)


def test_many_weak_inputs_show_their_common_timing_together():
    weights = np.r_[np.tile([0.35, -0.35], 12), np.zeros(6)]
    inputs = poisson_inputs(30, 10.0, 300.0, random_state=0)
    witness = stochastic_witness(inputs, weights, tau=0.003, delay=0.002, random_state=1)
    model = StochasticSRM().fit(*witness.to_xy())
    assert np.sum(np.sign(model.weights_[:24]) == np.sign(weights[:24])) >= 22
    assert np.nanmedian(model.delays_) == pytest.approx(0.002, abs=0.001)
    assert not excludes_zero(model)[24:].any()
    alone = StochasticSRM().fit(*witness.recording.to_xy("target", [1]))
    assert alone.weights_[0] == 0


def test_shared_drive_is_not_taken_for_many_weak_synapses():
    recording = noisy_network(20, 400.0, strength=0, shared_drive=1.5, random_state=0).recording
    assert not excludes_zero(StochasticSRM().fit(*recording.to_xy(0))).any()


@pytest.mark.parametrize("seed", range(4))
def test_a_bursting_target_gives_unconnected_inputs_no_weight(seed):
    rng = np.random.default_rng(seed)
    inputs = [np.sort(rng.uniform(0, 300, 2300)) for _ in range(5)]
    relayed = inputs[0][rng.random(2300) < 0.07]
    bursts = [np.r_[rng.uniform(0, 300, 300), relayed + 0.002 + rng.gamma(2, 3e-4, len(relayed))]]
    for chance in [1.0] + 20 * [0.7]:
        going_on = bursts[-1][rng.random(len(bursts[-1])) < chance]
        bursts.append(going_on + rng.uniform(0.003, 0.006, len(going_on)))
    model = StochasticSRM().fit(inputs, np.sort(np.concatenate(bursts)))
    assert excludes_zero(model).tolist() == [True, False, False, False, False]


def test_only_one_input_acts_on_the_bursting_file(data):
    recording = spikeid.read(data("awkward/bursting_target/bursts.csv"))
    assert (StochasticSRM().fit(*recording.to_xy(3)).weights_ != 0).tolist() == [True, False, False]


def test_a_pulse_may_be_narrower_than_the_default_range_unless_that_is_set():
    inputs = poisson_inputs(1, 10.0, 300.0, random_state=0)
    X, y = stochastic_witness(inputs, [5.0], tau=4e-5, delay=0.002, random_state=1).to_xy()
    free, held = (StochasticSRM(**own).fit(X, y) for own in ({}, {"tau_range": (2e-4, 0.008)}))
    assert free.taus_[0] == pytest.approx(4e-5, rel=0.2)
    assert free.weights_[0] == pytest.approx(5, rel=0.1)
    assert held.taus_[0] >= 2e-4


def test_a_pulse_may_lie_in_one_tick():
    rng = np.random.default_rng(0)
    source = np.unique(rng.integers(0, 300_000, 3000))
    target = np.union1d(source[rng.random(len(source)) < 0.3] + 3, rng.integers(0, 300_000, 1500))
    kernels = StochasticSRM().fit([source / 1e3], target / 1e3).kernels().query("source == 0")
    before, peak, after = np.interp([2, 3, 4], kernels["lag_ms"], kernels["log_gain"])
    assert peak == pytest.approx(np.log(0.3 / 0.005), abs=0.2)
    assert max(abs(before), abs(after)) < 0.5


def test_too_few_target_spikes_raise_a_warning(witness):
    X, y = witness.to_xy(1.0)
    with pytest.warns(spikeid.DataWarning, match="Too few spikes"):
        StochasticSRM().fit(X[:2], y[:2])


@pytest.mark.parametrize("seed", range(3))
def test_a_relay_without_any_jitter_is_fitted_and_drawn(seed):
    rng = np.random.default_rng(seed)
    source = np.sort(rng.uniform(0, 300, 3000))
    target = np.sort(np.r_[source[rng.random(3000) < 0.3] + 0.002, rng.uniform(0, 300, 1500)])
    model = StochasticSRM(random_state=0).fit([source], target)
    assert model.taus_[0] < 5e-5
    assert model.score([source], target) > 3
    assert len(model.predict([source])[0]) == pytest.approx(len(target), rel=0.3)
