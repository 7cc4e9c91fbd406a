"""The papers' estimators on cells with drive that no input explains."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import spikeid
from spikeid import synthetic
from spikeid.estimators import ClosedFormIF, ClosedFormSRM, GradientSRM, SpikeLMS
from spikeid.synthetic import (
    adapting_witness,
    hide_units,
    if_witness,
    jitter,
    lms_witness,
    poisson_inputs,
    srm_witness,
)

MODELS = [ClosedFormIF(), ClosedFormSRM(), SpikeLMS(), GradientSRM(n_updates=2000, random_state=0)]
OWN_WITNESSES = [if_witness, lms_witness, lms_witness, srm_witness]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@pytest.fixture(scope="module")
def cell():
    return adapting_witness(poisson_inputs(12, 10.0, 200.0, random_state=0), random_state=1)


def spikes(trains):
    return np.concatenate([train.magnitude for train in trains])


def covered(model, true):
    if not model.scale_determined_:
        true = true * (model.weights_ @ true) / (true @ true)
    low, high = model.weight_intervals_.T
    return (low <= true) & (true <= high)


@each_model
def test_identifies_and_predicts_a_cell_unlike_the_model(cell, model):
    X, y = cell.to_xy()
    model = clone(model).fit(X[:15], y[:15])
    assert (model.background_, model.scale_determined_) == (True, False)
    assert "ratios only" in repr(model)
    assert np.corrcoef(model.weights_, cell.weights)[0, 1] > 0.97
    assert model.score(X[15:], y[15:]) > 0.05  # Chance is 0 ± 0.01.
    assert len(spikes(model.predict(X))) == pytest.approx(len(spikes(y)), rel=0.1)


@each_model
def test_the_fitted_neuron_fires_where_its_potential_reaches_the_threshold(cell, model, tmp_path):
    X, y = cell.to_xy()
    spikeid.save(clone(model).fit(X, y), tmp_path / "m.npz")
    model = spikeid.load(tmp_path / "m.npz")
    fired = spikes(model.predict(X[:1]))
    fired = fired[fired > 0.05]  # A strong drive can start above the threshold.
    assert len(fired) > 50
    assert model.potential(X, fired - 1e-9) == pytest.approx(model.threshold_, rel=1e-3)
    assert model.potential(X, np.arange(0.05, 10, 1e-4)).max() < 1.001 * model.threshold_


@pytest.mark.parametrize(("model", "make"), list(zip(MODELS, OWN_WITNESSES, strict=True)))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_an_exact_witness_gets_the_papers_method(model, make):
    X, y = make(random_state=0).to_xy()
    chosen, papers = (clone(model).set_params(background=b).fit(X, y) for b in ("auto", False))
    assert (chosen.background_, chosen.scale_determined_, chosen.drive_) == (False, True, 0)
    assert np.array_equal(chosen.weights_, papers.weights_)


@settings(max_examples=10)
@given(st.integers(0, 2**31), st.integers(0, 2))
def test_the_closed_forms_stay_exact_with_background(seed, n_inhibitory):
    inputs = poisson_inputs(8, 30.0, 20.0, random_state=seed)
    weights = np.linspace(1, 0.3, 8) * np.where(np.arange(8) < 8 - n_inhibitory, 1, -1)
    for model, witness in (
        (ClosedFormIF(background=True), if_witness(inputs, 0.01 * weights)),
        (ClosedFormSRM(background=True), lms_witness(inputs, weights)),
    ):
        assert model.fit(*witness.to_xy()).weights_ == pytest.approx(witness.weights, rel=1e-6)
        assert model.scale_determined_


def test_a_steady_drive_alone_leaves_the_ratios_exact():
    # A neuron whose threshold is 0.4 under the model's has a steady drive of 0.4.
    witness = srm_witness(
        poisson_inputs(6, 30.0, 60.0, random_state=0),
        [0.5, 0.4, 0.3, 0.6, -0.3, 0.2],
        kernel="alpha",
        threshold=0.6,
        ahp_amplitude=1.0,
    )
    model = ClosedFormSRM(background=True).fit(*witness.to_xy())
    assert model.weights_ == pytest.approx(witness.weights, rel=1e-3)
    assert model.drive_ == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize(
    ("seconds", "n_hidden"), [(1e-4, 0), (5e-4, 0), (1e-3, 0), (2e-3, 0), (0, 4)]
)
@pytest.mark.slow
def test_the_integrators_intervals_cover_its_weights(seconds, n_hidden):
    hits = []
    n_with_background = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        witness = jitter(if_witness(random_state=rng), seconds, random_state=rng)
        witness = hide_units(witness, range(n_hidden)) if n_hidden else witness
        model = ClosedFormIF().fit(*witness.to_xy(None))
        assert model.scale_determined_ or seconds >= 1e-3
        n_with_background += model.background_
        hits += covered(model, witness.weights).tolist()
    assert n_with_background == 40 if n_hidden else n_with_background <= 2 * (seconds >= 1e-3)
    assert 0.91 < np.mean(hits) < 0.985  # 95 %, to 2.5 standard errors of so few runs.


@pytest.mark.parametrize("units", [None, ["target"]], ids=["all", "target"])
@pytest.mark.slow
def test_jitter_does_not_shrink_strong_inhibition(units):
    ratios = []
    hits = []
    for seed in range(4):
        witness = srm_witness(n_inhibitory=3, random_state=seed)
        X, y = jitter(witness, 7e-4, units, random_state=seed + 50).to_xy(None)
        model = ClosedFormSRM("cable").fit(X, y)
        assert (model.background_, model.scale_determined_) == (False, True)
        papers = ClosedFormSRM("cable", robust=True, background=False).fit(X, y)
        ratios += [(fit.weights_ / witness.weights)[-3:] for fit in (model, papers)]
        hits += covered(model, witness.weights).tolist()
    assert np.mean(ratios[::2]) == pytest.approx(1, abs=0.07)
    assert np.mean(ratios[1::2]) < 0.85
    assert np.mean(hits) > 0.87


STRONG = np.array([0.02, 0.03, 0.01, 0.025, 0.015, 0.035, -0.01, -0.015])


def jittered_trains(make, seed, **options):
    witness = make(poisson_inputs(8, 20.0, 40.0, random_state=seed), **options)
    recording = jitter(witness, 5e-4, random_state=seed + 50).recording
    *inputs, target = (recording.spike_times(unit) for unit in recording)
    return inputs, target


@pytest.mark.filterwarnings("ignore:Input 8:spikeid.IdentifiabilityWarning")
def test_an_input_with_one_spike_is_not_sure_and_spoils_no_other():
    weights = 30 * STRONG
    inputs, target = jittered_trains(lms_witness, 0, weights=weights)
    for age in (0.005, 0.08, 0.15):
        rare = target[1:][np.diff(target) > age][:1] - age
        model = ClosedFormSRM().fit([*inputs, rare], target)
        assert model.weights_[:8] == pytest.approx(weights, abs=0.04)
        assert model.weight_intervals_[8, 0] < 0 < model.weight_intervals_[8, 1]


def test_the_correction_for_jitter_keeps_twins_alike_and_constraints_in_force():
    inputs, target = jittered_trains(if_witness, 0, weights=STRONG)
    with pytest.warns(spikeid.IdentifiabilityWarning, match="0, 8 cannot be told apart"):
        weights = ClosedFormIF().fit([*inputs, inputs[0]], target).weights_
    assert weights[[0, 8]] == pytest.approx(STRONG[0] / 2, rel=0.05)
    shrunk = ClosedFormIF(ridge=0.01).fit(inputs, target)
    assert not shrunk.background_
    assert np.linalg.norm(shrunk.weights_) < np.linalg.norm(STRONG)
    assert ClosedFormIF(nonnegative=True).fit(inputs, target).weights_.min() == 0


def test_an_input_that_starts_late_keeps_its_weight():
    inputs = poisson_inputs(8, 20.0, 700.0, random_state=0)
    trains = [inputs.spike_times(unit) for unit in inputs]
    trains[2] = trains[2][trains[2] > 550]
    witness = jitter(if_witness(trains, STRONG), 5e-4, random_state=1)
    assert ClosedFormIF().fit(*witness.to_xy()).weights_ == pytest.approx(STRONG, abs=3e-4)


@pytest.mark.filterwarnings("ignore:Inputs 0, 8:spikeid.IdentifiabilityWarning")
@pytest.mark.parametrize("n_dropped", [1, 40])
def test_a_near_copy_of_an_input_gets_no_weight(n_dropped):
    inputs, target = jittered_trains(if_witness, 0, weights=STRONG)
    weights = (
        ClosedFormIF()
        .fit([*inputs, np.delete(inputs[0], np.s_[100 : 100 + n_dropped])], target)
        .weights_
    )
    assert weights == pytest.approx([*STRONG, 0], abs=0.004)


@pytest.mark.parametrize("constraint", [{"ridge": 1e-9}, {"nonnegative": True}])
def test_a_constraint_keeps_the_correction_for_jitter(constraint):
    witness = if_witness(poisson_inputs(10, 20.0, 100.0, random_state=0), [*STRONG[:6], 0, 0, 0, 0])
    X, y = jitter(witness, 1e-3, random_state=1).to_xy()
    weights = ClosedFormIF(**constraint).fit(X, y).weights_
    assert weights[:6].sum() == pytest.approx(STRONG[:6].sum(), rel=0.01)  # Uncorrected, 2 % less.


def test_the_scale_allows_for_many_weak_unseen_inputs():
    hits = []
    for seed in range(5):
        inputs = poisson_inputs(9, [*[20.0] * 8, 1500.0], 100.0, random_state=seed)
        witness = hide_units(if_witness(inputs, [*np.abs(STRONG), 0.001]), [8])
        model = ClosedFormIF().fit(*witness.to_xy())
        hits += covered(model, witness.weights).tolist() if model.scale_determined_ else []
    assert len(hits) >= 16
    assert np.mean(hits) > 0.8


def test_the_scale_allows_for_jitter_among_unseen_inputs():
    hits = []
    for seed in range(8):
        witness = if_witness(poisson_inputs(8, 20.0, 200.0, random_state=seed), STRONG)
        witness = jitter(hide_units(witness, [6, 7]), 5e-4, random_state=seed + 50)
        model = ClosedFormIF().fit(*witness.to_xy())
        hits += covered(model, witness.weights).tolist() if model.scale_determined_ else []
    assert len(hits) >= 18
    assert np.mean(hits) > 0.8


def test_jitter_is_recognised_on_a_clock_that_counts_from_1970():
    inputs, target = jittered_trains(if_witness, 0, weights=STRONG)
    model = ClosedFormIF().fit([train + 1.7e9 for train in inputs], target + 1.7e9)
    assert not model.background_
    assert model.weights_ == pytest.approx(STRONG, abs=5e-4)


def test_fitted_delays_widen_the_intervals_under_jitter():
    hits = []
    for seed in range(4):
        inputs, target = jittered_trains(if_witness, seed, weights=STRONG, delay=0.002)
        hits += covered(ClosedFormIF(delay="fit").fit(inputs, target), STRONG).tolist()
    assert np.mean(hits) > 0.85


def test_a_learner_that_is_far_off_warns_under_jitter_too():
    inputs = poisson_inputs(8, 20.0, 200.0, random_state=0)
    witness = jitter(lms_witness(inputs, 30 * STRONG), 5e-4, random_state=1)
    with pytest.warns(ConvergenceWarning, match="away from those of the closed form"):
        SpikeLMS().fit(*witness.to_xy())


def test_charge_that_a_reset_erases_does_not_shrink_the_scale():
    slopes = []
    for seed in range(6):
        witness = if_witness(poisson_inputs(8, 20.0, 400.0, random_state=seed), STRONG)
        model = ClosedFormIF().fit(*hide_units(witness, [1, 3, 5, 7]).to_xy(None))
        if model.scale_determined_:
            slopes.append(model.weights_ @ STRONG[::2] / (STRONG[::2] @ STRONG[::2]))
    assert len(slopes) > 2
    assert np.mean(slopes) == pytest.approx(1, abs=0.05)  # The plain instruments give 0.88.


def test_an_unseen_input_does_not_pass_for_jitter():
    for seed in range(4):
        witness = jitter(srm_witness(random_state=seed), 5e-4, random_state=seed + 50)
        strongest = int(np.argmax(witness.weights))
        assert ClosedFormSRM("cable").fit(*hide_units(witness, [strongest]).to_xy()).background_


def test_a_learners_intervals_cover_under_jitter_that_defeats_its_rule():
    witness = srm_witness(n_inhibitory=3, random_state=0)
    X, y = jitter(witness, 1e-3, random_state=1).to_xy(None)
    model = GradientSRM(n_updates=500, random_state=0).fit(X, y)
    assert model.background_
    assert covered(model, witness.weights)[-3:].all()


def test_the_intervals_cover_inhibition_that_nearly_vetoes_spikes():
    witnesses = (
        hide_units(srm_witness(n_inhibitory=3, random_state=seed), range(3)) for seed in range(10)
    )
    hits = [covered(ClosedFormSRM("cable").fit(*each.to_xy()), each.weights) for each in witnesses]
    assert np.mean(np.array(hits)[:, -3:]) > 0.8


def test_the_intervals_cover_a_noisy_cells_ratios():
    witnesses = (
        adapting_witness(poisson_inputs(20, 10.0, 100.0, random_state=seed), random_state=seed + 50)
        for seed in range(15)
    )
    hits = [covered(ClosedFormSRM().fit(*each.to_xy(None)), each.weights) for each in witnesses]
    assert 0.91 < np.mean(hits) < 0.985


@each_model
def test_a_target_that_ignores_its_inputs_raises_the_mismatch_warning(model):
    X, y = poisson_inputs(7, 10.0, 100.0, random_state=0).to_xy(0)
    with pytest.warns(spikeid.ModelMismatchWarning, match="chance"):
        clone(model).fit(X, y)


def modulated_together(frequency_hz):
    """Eight inputs and a target that follow one wave, and of which only input 0 is connected."""
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 600, 12_000)) for _ in range(9)]
    waves = [0.5 + 0.4 * np.cos(2 * np.pi * frequency_hz * train) for train in trains]
    trains = [
        train[rng.random(len(train)) < wave] for train, wave in zip(trains, waves, strict=True)
    ]
    relayed = trains[0][rng.random(len(trains[0])) < 0.3]
    return trains[:8], np.sort(np.r_[trains[8], relayed + rng.gamma(2, 0.004, len(relayed))])


def test_slow_shared_drive_leaves_unconnected_inputs_near_zero():
    model = ClosedFormSRM().fit(*modulated_together(0.05))
    assert np.abs(model.weights_[1:]).max() < 0.1 * model.weights_[0]
    assert abs(np.mean(model.weights_[1:] / model.standard_errors_[1:])) < 1


def test_fast_shared_drive_is_named_and_widens_the_intervals():
    with pytest.warns(spikeid.IdentifiabilityWarning, match="shared drive"):
        low, high = ClosedFormSRM().fit(*modulated_together(3.0)).weight_intervals_.T
    assert low[0] > 0
    assert np.sum((low[1:] < 0) & (high[1:] > 0)) >= 6


def test_a_rare_input_that_never_precedes_a_spike_is_not_sure_to_inhibit(cell):
    target = cell.recording.spike_times("target")
    rare = target[:-1][np.diff(target) > 0.15][:4] + 0.001
    inputs = [cell.recording.spike_times(unit) for unit in cell.input_ids]
    with pytest.warns(spikeid.IdentifiabilityWarning, match="12 fires before too few"):
        model = ClosedFormSRM().fit([*inputs, rare], target)
    assert model.weight_intervals_[-1, 0] < 0 < model.weight_intervals_[-1, 1]
    assert np.corrcoef(model.weights_[:-1], cell.weights)[0, 1] > 0.97


@pytest.mark.parametrize("model", [ClosedFormIF, ClosedFormSRM])
def test_constraints_and_twins_hold_with_background(cell, model):
    X, y = cell.to_xy()
    weights = model(nonnegative=True).fit(X, y).weights_
    assert np.array_equal(weights > 0, cell.weights > 0)
    assert weights.min() == 0
    inputs = [cell.recording.spike_times(unit) for unit in (0, 0, 1, 2)]
    with pytest.warns(spikeid.IdentifiabilityWarning, match="0, 1 cannot be told apart"):
        errors = model().fit(inputs, spikes(y)).standard_errors_
    assert np.isinf(errors).tolist() == [True, True, False, False]


def test_finds_a_noisy_cells_delays():
    delays = np.array([0.001, 0.007, 0.004])
    inputs = poisson_inputs(3, 15.0, 200.0, random_state=0)
    witness = adapting_witness(inputs, [3.0, 3.0, 3.0], delay=delays, random_state=1)
    model = ClosedFormIF(tau=0.001, delay="fit").fit(*witness.to_xy())
    assert model.background_
    # A noisy cell fires as a potential rises, so its kernel has to start about a τ early.
    assert model.delays_ == pytest.approx(delays - 0.001, abs=3e-4)


@pytest.mark.parametrize("model", MODELS[2:], ids=["SpikeLMS", "GradientSRM"])
def test_a_stream_of_small_chunks_comes_to_the_same_ratios(cell, model, tmp_path):
    X, y = cell.to_xy(0.5)  # A chunk has fewer spikes than there are inputs.
    streamed = clone(model)
    for at in [*np.arange(60)[:, None], *np.split(np.arange(60, len(X)), 5)]:
        streamed.partial_fit(X[at], y[at])
        if at[0] in (10, 60):
            spikeid.save(streamed, tmp_path / "m.npz")
            streamed = spikeid.load(tmp_path / "m.npz")
    assert streamed.background_
    least = 0.9999 if isinstance(model, SpikeLMS) else 0.99
    assert np.corrcoef(streamed.weights_, clone(model).fit(X, y).weights_)[0, 1] > least
    assert streamed.weight_history_[-1] == pytest.approx(
        streamed.weights_, abs=0.05 * streamed.weights_.max()
    )
    assert streamed.score(X, y) > 0.05


def test_bad_choices_of_background_are_refused(cell):
    with pytest.raises(spikeid.SpikeIdError, match="background must be"):
        ClosedFormIF(background="yes").fit(*cell.to_xy())
    with pytest.raises(spikeid.SpikeIdError, match="hidden_layer_sizes"):
        GradientSRM(hidden_layer_sizes=(2,), background=True).fit(*cell.to_xy())


@pytest.mark.parametrize(
    "flags",
    [["ClosedFormIF"], ["ClosedFormSRM"], ["ClosedFormSRM", "--set", "tau=fit"], ["SpikeLMS"],
     ["GradientSRM"], ["StochasticSRM"]],
    ids="-".join,
)  # fmt: skip
@pytest.mark.slow
def test_identifies_a_real_cortical_cell(cli, data, flags):
    folder = data("synapses/ghanbari_invitro")
    command = ("fit", folder / "spikes.npz", "-o", "out", "--target", 96, "--stop", 800)
    run = cli(*command, "--no-report", "--model", *flags)
    assert "Warning" not in run.err
    table = pd.read_csv("out/connections.csv").merge(
        pd.read_csv(folder / "truth.csv"), on=["pre", "post"]
    )
    assert np.sum(np.sign(table["weight_x"]) == np.sign(table["weight_y"])) >= 92
    assert spearmanr(table["weight_x"], table["weight_y"])[0] >= 0.95
    X, y = spikeid.read(folder / "spikes.npz").to_xy(96)
    score = spikeid.load("out/model.npz").score(X[80:], y[80:])
    if flags == ["StochasticSRM"]:
        assert score >= 2.16
        return
    assert score > 0.06  # Chance is 0 ± 0.004.
    assert "Only the ratios" in " ".join(run.out.split())
    assert set(table["flag"]) == {"ratio_only"}


def test_unconnected_inputs_of_a_recorded_network_stay_near_zero(data):
    recording = spikeid.read(data("recordings/mclust_vandermeer"))
    X, y = recording.to_xy(recording.unit_ids[np.argsort(recording.spike_counts)[-3]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spikeid.SpikeIdWarning)
        low, high = ClosedFormSRM().fit(X, y).weight_intervals_.T
    assert np.mean((low < 0) & (high > 0)) > 0.85


def test_the_adapting_witness_is_seeded_and_hides_half_its_inputs():
    first, second = (synthetic.adapting_witness(random_state=3) for _ in range(2))
    assert np.array_equal(*(each.recording.spike_times("target") for each in (first, second)))
    assert (len(first.recording), first.settings["n_unseen"]) == (21, 20)


def test_one_strong_input_does_not_pass_for_a_precise_neuron():
    inputs = poisson_inputs(5, 10.0, 100.0, random_state=0)
    weights = np.array([12.0, 2, 1, -2, 0])
    witness = adapting_witness(inputs, weights, drive=8.0, noise=2.0, n_unseen=0, random_state=1)
    model = ClosedFormSRM("cable").fit(*witness.to_xy())
    assert model.background_
    assert np.array_equal(np.sign(model.weights_[:4]), np.sign(weights[:4]))


@pytest.mark.parametrize("model", MODELS[1:3], ids=["ClosedFormSRM", "SpikeLMS"])
def test_short_trials_do_not_shift_the_weights(model):
    weights = np.array([2.0, 1, -1, -2, 0, 0, 0, 0])
    witness = adapting_witness(
        poisson_inputs(8, 20.0, 400.0, random_state=0), weights, random_state=1
    )
    trials = np.arange(0, 399, 0.3)[:, None] + [0, 0.15]
    found = clone(model).fit(*witness.recording.restrict(trials).to_xy("target")).weights_
    assert 2 * found / found[0] == pytest.approx(weights, abs=0.4)
    assert abs(found[4:].mean()) < 0.05 * found[0]


def test_a_leaky_cell_that_fires_regularly_has_no_determined_scale():
    inputs = poisson_inputs(10, 10.0, 200.0, random_state=0)
    options = {"drive": 18.0, "noise": 0.5, "adaptation": 0.0, "n_unseen": 0}
    witness = adapting_witness(inputs, np.linspace(-1, 1, 10), random_state=1, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spikeid.ModelMismatchWarning)
        model = ClosedFormIF(tau=0.003).fit(*witness.to_xy())
    assert not model.scale_determined_
    assert np.corrcoef(model.weights_, witness.weights)[0, 1] > 0.98


@pytest.mark.filterwarnings("ignore:Inputs .* cannot be told apart")
@pytest.mark.parametrize("n_spikes", [13, 14, 16])
def test_hardly_more_spikes_than_inputs_raise_a_warning(cell, n_spikes):
    stop = cell.recording.spike_times("target")[n_spikes - 1] + 1e-3
    with pytest.warns(spikeid.SpikeIdWarning, match="Too few spikes|chance|not describe"):
        ClosedFormIF().fit(*cell.recording.between(stop=stop).to_xy("target"))


def test_a_few_lost_spikes_leave_a_precise_neuron_its_scale():
    witness = srm_witness(random_state=0)
    spoilt = synthetic.drop_spikes(witness, 0.03, witness.input_ids, random_state=1)
    assert ClosedFormSRM("cable").fit(*spoilt.to_xy()).weights_ == pytest.approx(
        witness.weights, rel=0.02
    )


@pytest.mark.parametrize(("model", "make"), list(zip(MODELS, OWN_WITNESSES, strict=True))[2:])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_learners_fit_tau_too(model, make):
    X, y = make(tau=0.016, random_state=0).to_xy(5.0)
    assert clone(model).set_params(tau="fit").fit(X, y).tau_ == pytest.approx(0.016, rel=1e-4)
    streamed = clone(model).set_params(tau="fit")
    for at in range(6):
        streamed.partial_fit(X[at : at + 1], y[at : at + 1])
    assert streamed.tau_ == pytest.approx(0.016, rel=1e-4)


@pytest.mark.parametrize("tau", [0.0025, 0.0075, 0.01])
def test_a_wrong_tau_is_not_taken_for_a_leak(tau):
    witness = if_witness(random_state=0)
    weights = ClosedFormIF(tau=tau).fit(*witness.to_xy()).weights_
    assert np.linalg.norm(weights - witness.weights) < 0.05 * np.linalg.norm(witness.weights)
