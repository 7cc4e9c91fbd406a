import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import spikeid
from spikeid.analysis import short_term_plasticity
from spikeid.analysis._each_pair import Found
from spikeid.analysis._short_term import ShortTermAnalysis
from spikeid.estimators import NetworkSRM
from spikeid.plotting import plot_ratios
from spikeid.synthetic import (
    TsodyksMarkram,
    adapting_witness,
    bursty_inputs,
    plant_synapses,
    poisson_inputs,
    stochastic_witness,
)

MODELS = [TsodyksMarkram(), TsodyksMarkram(0.05, 0.5, 0.15, 0.15), None, TsodyksMarkram()]


@pytest.fixture(scope="module")
def witness():
    inputs = poisson_inputs(4, 4.0, 2400.0, random_state=0)
    return stochastic_witness(
        inputs, [3.0, 1.2, 2.5, -3.0], tau=[0.002, 0.002, 0.002, 0.004], delay=0.002, burst=0.5,
        base_rate_hz=8.0, modulation=MODELS, random_state=0,
    )  # fmt: skip


@pytest.fixture(scope="module")
def result(witness):
    return short_term_plasticity(witness.recording, witness.truth)


def test_each_kind_is_found_with_either_sign(result):
    assert result.table["kind"].tolist() == ["depressing", "facilitating", "static", "depressing"]
    assert result.table["sign"].tolist() == [1, 1, 1, -1]
    assert not result.table.isna().any(axis=None)
    assert "2 depressing, 1 facilitating, 1 static" in repr(result)


@pytest.mark.parametrize("source", [0, 1])
def test_the_ratio_is_that_of_the_true_weights(witness, result, source):
    train, row = witness.recording.spike_times(source), result.table.iloc[source]
    short, long = (
        np.mean(
            [
                MODELS[source](np.r_[train[last - 50 : last], train[last - 1] + pause])[-1]
                for last in range(50, 9000, 20)
            ]
        )
        for pause in (0.05, row["long_interval_ms"] / 1e3)
    )
    assert row["ratio_low"] < short / long < row["ratio_high"]
    assert row["ratio_high"] < 2.5 * row["ratio_low"]
    lags = np.linspace(0, 20, 2000)
    after_short, after_long = (
        np.expm1(witness.weights[source] * each * lags * np.exp(1 - lags)).sum()
        for each in (short, long)
    )
    assert row["efficacy_ratio_low"] < after_short / after_long < row["efficacy_ratio_high"]


def test_the_parameters_give_back_each_spikes_weight(witness, result):
    assert result.parameters["pre"].tolist() == [0, 1, 3]
    for row in result.parameters.head(2).itertuples():
        train = witness.recording.spike_times(row.pre)
        model = TsodyksMarkram(
            row.depression_ms / 1e3, row.facilitation_ms / 1e3, row.release, row.increment
        )
        ratios = (
            row.weight_rested * model(train) / (witness.weights[row.pre] * MODELS[row.pre](train))
        )
        assert np.median(np.abs(ratios - 1)) < 0.08


def test_summation_raises_both_curves_and_is_no_plasticity():
    source = bursty_inputs(1, 8.0, 2400.0, random_state=0)
    cell = adapting_witness(
        source, 3.0, tau=0.002, delay=0.001, drive=10.0, noise=3.0, n_unseen=0, random_state=0
    )
    result = short_term_plasticity(cell.recording, cell.truth)
    curve = result.curves
    assert result.table["kind"].item() in ("static", "undecided")
    assert curve["efficacy"].iloc[1] > 1.2 * curve["efficacy"].iloc[-3]
    overlaps = (curve["efficacy_low"] < curve["static_high"]) & (
        curve["efficacy_high"] > curve["static_low"]
    )
    assert overlaps[curve["interval_ms"] > 40].all()
    assert curve["static_high"].iloc[1] > 1.2 * curve["static_high"].iloc[-3]


def test_what_a_large_psp_leaves_after_50_ms_is_no_plasticity():
    source = poisson_inputs(1, 8.0, 2400.0, random_state=0)
    cell = adapting_witness(
        source, 18.0, tau=0.0015, delay=0.001, membrane_tau=0.02, drive=3.0, noise=1.5,
        adaptation=0.0, n_unseen=0, random_state=0,
    )  # fmt: skip
    row = short_term_plasticity(cell.recording, cell.truth).table.iloc[0]
    assert row["kind"] in ("undecided", "static")
    assert row["ratio"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("high", "kind"), [(0.99, "undecided"), (0.94, "depressing")])
def test_a_significant_change_is_called_only_if_summation_could_not_make_it(high, kind):
    row = {"ratio": high - 0.02, "ratio_low": high - 0.04, "ratio_high": high, "p_value": 1e-4}
    row |= {"efficacy_ratio_low": 0.6, "efficacy_ratio_high": 0.9, "long_interval_ms": 500.0}
    found = Found([(0, 1, {"table": [row | {"flag": ""}]})])
    assert ShortTermAnalysis(0.05).result(found).table["kind"].item() == kind


def test_a_ratio_beyond_the_axis_is_an_arrowhead_and_no_dot():
    table = pd.DataFrame(
        {"pre": 0, "post": [1, 2], "kind": "facilitating", "ratio": [5, 100.0]}
        | {"ratio_low": [3, 9.0], "ratio_high": [7, np.inf]}
    )
    ax = plot_ratios(table, ax=Figure().subplots())
    drawn = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines}
    assert (drawn["o"], drawn["<"], drawn[">"]) == ([[5, 0]], [], [[8, 1]])


@pytest.mark.parametrize(
    ("rates", "recovery"), [([1.0, 0.5], 0.25), ([6.0, 4.0], 0.02)], ids=["strong", "fast"]
)
def test_a_synapse_whose_efficacy_halves_is_never_static(rates, recovery):
    def depressed(times):
        return 1 - 0.6 * np.exp(-(np.diff(times, prepend=-np.inf) - 0.01).clip(min=0) / recovery)

    synapse = pd.DataFrame({"pre": [0], "post": [1], "efficacy": [0.4]})
    for seed in range(4):
        trains = poisson_inputs(2, rates, 1200.0, random_state=seed)
        planted = plant_synapses(trains, synapse, modulation=depressed, random_state=seed)
        assert short_term_plasticity(planted, synapse).table["kind"].item() in (
            "depressing",
            "undecided",
        )


def test_a_short_recording_leaves_a_static_synapse_undecided(witness):
    table = short_term_plasticity(witness.recording.between(0, 60), witness.truth[2:3]).table
    assert table["kind"].item() == "undecided"
    assert table["ratio_low"].item() < 1 < table["ratio_high"].item()


@pytest.mark.parametrize(
    "trains", [{"a": []}, {"b": []}, {"a": [5.0]}, {"b": [5.0, 6.0]}, {"a": [1.0, 2.0, 3.0]}]
)
def test_a_pair_with_too_few_spikes_is_flagged(trains):
    busy = poisson_inputs(2, 10.0, 60.0, random_state=0)
    recording = spikeid.Recording({"a": busy.spike_times(0), "b": busy.spike_times(1)} | trains)
    result = short_term_plasticity(recording, {"pre": ["a"], "post": ["b"]})
    assert result.table[["kind", "flag", "q_value"]].to_numpy().tolist() == [
        ["undecided", "too_few_spikes", 1]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_a_network_gives_the_kinds_that_a_table_of_pairs_does(witness, result, refit):
    network = NetworkSRM(refit=refit).fit(witness.recording)
    table = short_term_plasticity(witness.recording, network).table.merge(
        result.table, on=["pre", "post"]
    )
    assert table["kind_x"].tolist() == result.table["kind"].tolist()
    assert table["ratio_x"].to_numpy() == pytest.approx(table["ratio_y"], abs=0.1)


@pytest.mark.slow
def test_simulated_cells_of_another_make(data):
    folder = data("dynamics/sim_short_term")
    table = short_term_plasticity(spikeid.read(folder / "spikes.npz"), folder / "truth.csv").table
    both = pd.read_csv(folder / "truth.csv").merge(
        table, on=["pre", "post"], suffixes=("_true", "")
    )
    is_static = both["kind_true"] == "static"
    assert (both["kind"] == both["kind_true"])[~is_static].sum() >= 7
    assert set(both.loc[is_static, "kind"]) == {"static", "undecided"}


@pytest.mark.slow
def test_the_strong_inputs_of_a_recorded_cell_depress(data):
    recording = spikeid.read(data("synapses/ghanbari_invitro/spikes.npz"))
    table = short_term_plasticity(recording).table.query("post == 96").set_index("pre")
    assert set(table.loc[[5, 6, 7], "kind"]) == {"depressing"}
