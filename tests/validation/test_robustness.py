from functools import partial

import numpy as np
import pytest

import spikeid
from spikeid import validation
from spikeid.estimators import ClosedFormIF, ClosedFormSRM, GradientSRM, NetworkSRM, StochasticSRM
from spikeid.synthetic import (
    adapting_witness,
    if_witness,
    jitter,
    noisy_network,
    poisson_inputs,
    shift_apart,
    srm_witness,
)

SPOILT = {
    "precision": (0, 1e-3), "input_jitter": (0, 1e-3), "output_jitter": (0, 1e-3), "shift": (0, -1e-3),
    "tau_ratio": (1, 2), "missed": (0, 0.1), "false": (0, 0.1), "unobserved": (0, 2), "n_spikes": (100, 5),
}  # fmt: skip


@pytest.mark.parametrize("parameter", SPOILT)
def test_each_perturbation_spoils_an_exact_fit(parameter):
    table = validation.sweep(ClosedFormIF(), if_witness, parameter, SPOILT[parameter], n_runs=2)
    clean, spoilt = (
        table.loc[table["value"] == value, "weight_error"] for value in SPOILT[parameter]
    )
    assert clean.max() < 1e-9
    assert spoilt.min() > 1e-4


def test_a_sweep_does_not_depend_on_the_cores():
    one, two = (
        validation.sweep(ClosedFormIF(), if_witness, "input_jitter", [1e-3], n_runs=3, n_jobs=n)
        for n in (1, 2)
    )
    assert one.equals(two)
    assert one["weight_error"].nunique() == 3


def test_the_bootstrap_agrees_with_the_standard_errors_and_the_fit_beats_chance():
    X, y = jitter(if_witness(random_state=0), 5e-5, random_state=0).to_xy(2.0)
    model = ClosedFormIF(robust=True).fit(X, y)
    ratios = (
        validation.bootstrap_weights(model, X, y, n_resamples=60)["standard_error"]
        / model.standard_errors_
    )
    assert 0.5 < ratios.median() < 2
    chance = validation.chance_level(model, X, y, n_surrogates=4)
    assert chance.score > 0.8
    assert np.abs(chance.surrogate_scores).max() < 0.1


def test_blocked_folds_keep_their_gap():
    X = spikeid.Recording({"a": [0.0, 100.0]}).windows(5.0)
    train, test = list(validation.BlockedKFold(4, gap=6.0).split(X))[1]
    assert (test.tolist(), train.tolist()) == ([5, 6, 7, 8, 9], [0, 1, 2, *range(12, 20)])
    with pytest.raises(spikeid.SpikeIdError, match="window"):
        list(validation.BlockedKFold(21).split(X))


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (validation.Shift(0.5), [1.5, 1.5004, 2.5026]),
        (validation.RoundToClock(0.001), [1, 2.003]),
        (validation.DropRefractoryViolations(), [1, 2.0026]),
    ],
)
def test_transformers(step, expected):
    X = spikeid.Recording({"a": [1, 1.0004, 2.0026]}, intervals=[(0, 5)]).windows()
    assert step.fit_transform(X).recording.spike_times("a") == pytest.approx(expected)


@pytest.mark.slow
def test_calibration_finds_large_synapses_and_not_tiny_ones(monkeypatch):
    monkeypatch.setattr("spikeid.validation.calibration._ROUND_LIMITS", (3, 3))
    recording = noisy_network(10, 400.0, random_state=0).recording
    found = validation.calibrate(
        NetworkSRM(refit=False).fit(recording), recording, efficacies=[0.001, 0.1], n_surrogates=1
    )
    tiny, large = found.recovery["share_found"]
    assert tiny < 0.1
    assert large > 0.9
    assert found.surrogate_calls.max() <= 1
    assert found.n_in_both_halves > 0.5 * len(found.halves)


def test_shifting_apart_keeps_the_spikes_the_gaps_and_the_clock():
    recording = noisy_network(3, 100.0, random_state=0).recording.restrict(
        [(1.00003, 40), (60.00007, 100)]
    )
    shifted = shift_apart(recording, random_state=0)
    ticks = shifted.to_arrays()[0] * 1e4
    assert shifted.spike_counts == pytest.approx(recording.spike_counts, abs=1)
    assert np.abs(ticks - ticks.round()).max() < 1e-3
    assert not np.any((ticks > 4.001e5) & (ticks < 6e5))


def test_a_learner_does_not_start_from_its_witnesses_draw():
    inputs = poisson_inputs(15, 10.0, 20.0, random_state=0)
    table = validation.sweep(
        GradientSRM(n_updates=1), partial(srm_witness, inputs), "input_jitter", [0], n_runs=3
    )
    assert table["weight_mape"].min() > 15
    witness = srm_witness(inputs, random_state=4)
    start = GradientSRM(random_state=4).partial_fit(*witness.to_xy()).weight_history_[0]
    assert validation.weight_mape(witness.weights, start) > 15


def test_a_drifting_target_does_not_beat_chance_with_an_unrelated_input():
    p_values = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        times = rng.uniform(0, 100, 2000)
        target = times[rng.random(2000) < 0.5 + 0.45 * np.sin(times / 5)]
        X, y = spikeid.Recording({0: rng.uniform(0, 100, 700), 1: target}).to_xy(1)
        folds = [(np.arange(6), np.arange(6, 10))]
        p_values.append(
            validation.chance_level(StochasticSRM(), X, y, cv=folds, n_surrogates=4).p_value
        )
    # Uniform on 0.2, 0.4, … 1 has the mean 0.6, and 24 draws miss it by 0.15 once in a hundred times.
    assert np.mean(p_values) == pytest.approx(0.6, abs=0.15)


def test_the_sweep_starts_a_search_from_the_wrong_tau(monkeypatch):
    starts, fit = [], ClosedFormIF.fit
    monkeypatch.setattr(
        ClosedFormIF, "fit", lambda m, X, y: starts.append(m.initial_tau) or fit(m, X, y)
    )
    model, witness = ClosedFormIF(tau="fit", delay="fit"), partial(if_witness, tau=0.0015)
    table = validation.sweep(model, witness, "tau_ratio", [0.5, 3], n_runs=2, n_spikes=60)
    assert starts == pytest.approx(2 * [0.00075, 0.0045])
    assert table["weight_error"].max() < 1e-6


def test_errors_and_resamples_of_ratios_are_on_one_scale():
    witness = adapting_witness(poisson_inputs(8, 10.0, 100.0, random_state=0), random_state=1)
    row = validation.sweep(ClosedFormSRM(), witness, "input_jitter", [0], n_runs=1).iloc[0]
    assert row["weight_error"] == pytest.approx(row["ratio_error"])
    assert row["ratio_error"] < 0.3
    alone = validation.sweep(ClosedFormSRM(), witness, "unobserved", [7], n_runs=1)
    assert alone[["weight_error", "ratio_error"]].isna().all(axis=None)
    X, y = witness.to_xy(5.0)
    errors = validation.bootstrap_weights(ClosedFormSRM(), X, y, n_resamples=15)["standard_error"]
    assert 0.6 < np.median(errors / ClosedFormSRM().fit(X, y).standard_errors_) < 1.5
