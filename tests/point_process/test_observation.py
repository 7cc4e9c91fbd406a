"""Fitting, scoring, time rescaling and sampling agree on what was observed."""

import neo
import numpy as np
import pytest
import quantities as pq
from threadpoolctl import threadpool_limits

import spikeid
from spikeid import Recording, SpikeIdError
from spikeid.data.samples import as_samples
from spikeid.estimators import StochasticSRM
from spikeid.point_process.fitting import Options, fit_neuron
from spikeid.point_process.neuron import StochasticNeuron
from spikeid.point_process.observation import Observation
from spikeid.point_process.timing_scan import Search
from spikeid.synthetic import poisson_inputs, round_to_clock, stochastic_witness
from spikeid.validation import time_rescaling


def witness_of(seconds, seed=0):
    inputs = poisson_inputs(3, 15.0, seconds, random_state=seed)
    return stochastic_witness(inputs, [3.0, 2.0, -2.0], base_rate_hz=8.0, random_state=seed)


def joined(trains):
    return np.concatenate([train.magnitude for train in trains])


def bits_over_ticks(model, X, y, step):
    ticks = step * np.concatenate([np.arange(*np.round(bounds / step)) for bounds in X.bounds])
    spikes = joined(y)
    at_spikes = np.log(model.conditional_intensity(X, y, spikes) / model.mean_rate_).sum()
    integral = step * (model.conditional_intensity(X, y, ticks) - model.mean_rate_).sum()
    return (at_spikes - integral) / len(spikes) / np.log(2)


@pytest.fixture(scope="module")
def witness():
    return witness_of(600.0)


@pytest.mark.parametrize(("step", "seed"), [(1e-3, 0), (1e-3, 2), (2e-3, 3), (1e-4, 4)])
def test_time_rescaling_accepts_a_right_model_on_a_clock_and_rejects_a_wrong_one(step, seed):
    X, y = round_to_clock(stochastic_witness(random_state=seed), step).to_xy()
    model = StochasticSRM().fit(X[:144], y[:144])
    assert time_rescaling(model, X[144:], y[144:]).p_value > 0.01
    assert time_rescaling(StochasticSRM(history=False).fit(X, y), X, y).p_value < 1e-4


@pytest.mark.parametrize("kernel", ["alpha", "exponential"])
@pytest.mark.parametrize("step", [1e-3, 1 / 30_000])
def test_on_a_clock_the_score_is_the_sum_over_its_ticks(witness, kernel, step):
    X, y = round_to_clock(witness, step).to_xy()
    model = StochasticSRM(kernel).fit(X, y)
    X, y = X[[3, 5]], y[[3, 5]]
    assert model.score(X, y) == pytest.approx(bits_over_ticks(model, X, y, step), abs=0.005)


@pytest.mark.parametrize("step", [0, 1e-3])
def test_the_fit_and_the_score_take_the_same_integral(witness, step):
    samples = as_samples(*round_to_clock(witness, step).to_xy())
    observation = Observation.for_fitting(samples, [])
    assert observation.resolution == step
    fit = fit_neuron(observation, Options(Search((0, 0.01), (1e-4, 5e-3), 1.0, step))).final
    neuron = StochasticNeuron.of(observation, fit)
    rates, mean_rate = neuron.rates(observation, samples.target), neuron.mean_rate
    sampled = fit.nodes.durations @ neuron.rates(observation, fit.nodes.times)
    fitted = np.log(rates / mean_rate).sum() - sampled + len(rates)
    assert neuron.bits_gained(observation) == pytest.approx(fitted / np.log(2), rel=0.01)


def test_a_recorded_cell_on_a_coarse_clock_gets_the_likelihood_that_was_fitted(data):
    recording = round_to_clock(
        spikeid.read(data("recordings/pairsdb_pair_mseq/spikes.csv.gz")), 1e-3
    )
    X, y = recording.to_xy("lgn", window=recording.duration / 10)
    model = StochasticSRM().fit(X[:8], y[:8])
    score = model.score(X[8:], y[8:])
    assert score == pytest.approx(bits_over_ticks(model, X[8:], y[8:], 1e-3), abs=0.01)
    assert score > 2.92


def test_a_fit_is_the_same_with_any_number_of_blas_threads(witness):
    weights = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            weights.append(StochasticSRM().fit(*witness.to_xy()).weights_.tolist())
    assert weights[0] == weights[1]


def test_a_model_draws_on_its_clock_at_the_rate_that_it_was_fitted_to(witness):
    X, y = round_to_clock(witness, 1e-3).to_xy()
    model = StochasticSRM(random_state=0).fit(X, y)
    drawn = model.predict(X)
    assert joined(drawn) * 1e3 == pytest.approx(np.round(joined(drawn) * 1e3), abs=1e-6)
    # A tick holds one spike at most, which takes up to 8 % from witnesses with such strong inputs.
    assert len(joined(drawn)) == pytest.approx(len(joined(y)), rel=0.08)
    assert time_rescaling(model, X, drawn).p_value > 0.01


def test_a_target_has_its_own_clock_among_finer_inputs(witness):
    trains = [witness.recording.spike_times(unit) for unit in witness.recording]
    samples = as_samples(trains[:3], np.unique(trains[3].round(3)))
    assert Observation.for_fitting(samples, []).resolution == pytest.approx(1e-3)


def as_neo(witness, tmp_path):
    recording = witness.recording
    return [recording[unit] for unit in witness.input_ids], recording["target"].time_slice(
        None, 200 * pq.s
    )


def as_recording(witness, tmp_path):
    return Recording.from_neo([*(found := as_neo(witness, tmp_path))[0], found[1]]).to_xy("target")


def as_nwb(witness, tmp_path):
    cut = witness.recording.annotate(unit_intervals={"target": [(0, 200)]})
    spikeid.io.write(cut, tmp_path / "a.nwb")
    return spikeid.read(tmp_path / "a.nwb").to_xy("target")


@pytest.mark.parametrize("given", [as_neo, as_recording, as_nwb])
def test_time_after_the_target_stops_is_unobserved_and_not_silent(witness, tmp_path, given):
    X, y = given(witness, tmp_path)
    model = StochasticSRM().fit(X, y)
    same_time = witness.recording.between(0, 200).to_xy("target")
    expected = StochasticSRM().fit(*same_time)
    assert model.mean_rate_ == pytest.approx(len(joined(same_time[1])) / 200)
    assert model.weights_ == pytest.approx(expected.weights_, abs=0.05)
    assert model.score(X, y) == pytest.approx(expected.score(*same_time), abs=0.01)


def test_an_input_that_is_lost_keeps_its_weight(witness):
    recording = witness.recording.annotate(unit_intervals={0: [(0, 300)]})
    assert StochasticSRM().fit(*recording.to_xy("target")).weights_[0] == pytest.approx(3, abs=0.2)


def test_a_windows_score_does_not_depend_on_the_other_windows(witness):
    X, y = witness.to_xy(0.5)
    model = StochasticSRM().fit(X, y)
    bits = [model.score(X[part], y[part]) * len(joined(y[part])) for part in np.s_[::2, 1::2, :]]
    assert bits[0] + bits[1] == pytest.approx(bits[2], rel=1e-4)


def test_windows_made_for_another_target_lend_it_no_history(witness):
    X, _ = witness.to_xy(1.0)
    other = stochastic_witness(witness.inputs, random_state=5).to_xy(1.0)[1]
    assert np.array_equal(as_samples(X[::2], other[::2]).context.times, joined(other[::2]))


def test_the_observation_has_the_recordings_events(witness):
    X, y = witness.recording.annotate(events=[3.0, 9.5]).to_xy("target")
    assert Observation.for_fitting(as_samples(X, y), []).events["time_s"].tolist() == [3, 9.5]


@pytest.fixture(scope="module")
def pulsed():
    """A neuron that answers light pulses of 0.5 ms, which start on whole milliseconds."""
    rng = np.random.default_rng(0)
    onsets = np.unique(rng.integers(100, 199_000, 800))
    answers = onsets / 1e3 + rng.gamma(8, 0.002, len(onsets))
    trains = {"a": rng.uniform(0, 200, 900), "b": np.r_[answers, rng.uniform(0, 200, 400)]}

    def light(late_samples=0, volts=1.0, unit="V"):
        values = np.zeros(2_000_000)
        values[10 * onsets[:, None] + late_samples + np.arange(5)] = volts
        return neo.AnalogSignal(values[:, None], unit, sampling_rate=10 * pq.kHz)

    return light, *Recording(trains, intervals=[(0, 200)]).to_xy("b")


def test_a_brief_covariate_counts_wherever_it_falls_between_milliseconds(pulsed):
    light, X, y = pulsed
    scores = [
        StochasticSRM(covariates=light(late)).fit(X[:15], y[:15]).score(X[15:], y[15:])
        for late in (0, 3, 7)
    ]
    assert scores[0] > 0.8
    assert scores == pytest.approx([scores[0]] * 3, abs=0.02)


def test_a_covariate_gives_one_score_in_any_unit_also_once_saved(pulsed, tmp_path):
    light, X, y = pulsed
    model = StochasticSRM(covariates=light(0, 1000.0, "mV")).fit(X, y)
    spikeid.save(model, tmp_path / "m.npz")
    loaded, score = spikeid.load(tmp_path / "m.npz"), model.score(X, y)
    assert loaded.covariates.units == pq.mV
    assert loaded.score(X, y) == score
    assert loaded.set_params(covariates=light()).score(X, y) == pytest.approx(score)
    assert StochasticSRM(covariates=light()).fit(X, y).score(X, y) == pytest.approx(score, abs=1e-4)
    with pytest.raises(SpikeIdError, match="does not convert"):
        model.set_params(covariates=light(unit="pA")).score(X, y)


@pytest.mark.parametrize(
    "unit", [pq.cm / pq.s, pq.CompoundUnit("10*mV"), pq.percent, pq.dimensionless]
)
def test_any_unit_of_a_covariate_is_saved(tmp_path, unit):
    signal = neo.AnalogSignal([[1.0], [2.0]], unit, sampling_rate=1 * pq.Hz)
    spikeid.save(StochasticSRM(covariates=signal), tmp_path / "m.npz")
    back = spikeid.load(tmp_path / "m.npz").covariates
    assert back.rescale(unit).magnitude == pytest.approx(signal.magnitude)
