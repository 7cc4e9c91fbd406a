import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import spikeid
from spikeid.analysis import compare_epochs, short_term_plasticity, time_course
from spikeid.data.parts import with_trains
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import (
    TsodyksMarkram,
    adapting_witness,
    bursty_inputs,
    changing_synapses,
    correlated_inputs,
    plant_synapses,
    poisson_inputs,
    stochastic_witness,
)

TURNS = [(100 * at, 100 * at + 100, "ab"[at % 2]) for at in range(12)]
PAIR = pd.DataFrame({"pre": [0], "post": ["target"]})


def in_b(first, second):
    return lambda times: np.where(times // 100 % 2, second, first)


def cell(source=None, weight=2.0, **settings):
    source = source or poisson_inputs(1, 8.0, 1200.0, random_state=0)
    settings = {"tau": 0.0015, "delay": 0.002, "burst": 0.5, "base_rate_hz": 8.0} | settings
    return stochastic_witness(source, weight, **settings, random_state=0).recording


@pytest.fixture(scope="module")
def stronger():
    return cell(weight=1.5, modulation=in_b(1, 1.6)).annotate(epochs=TURNS)


def test_weights_efficacies_and_rates_are_the_true_ones(stronger):
    result = compare_epochs(stronger, PAIR)
    row = result.table.iloc[0]
    assert (row["first"], row["second"], row["change"], row["flag"]) == ("a", "b", 1, "")
    assert row["ratio_low"] < 1.6 < row["ratio_high"]
    assert not result.table.isna().any(axis=None)
    for own, weight in zip(result.by_epoch.itertuples(), (1.5, 2.4), strict=True):
        part = stronger.restrict(epoch=own.epoch)
        assert own.weight == pytest.approx(weight, abs=0.15)
        assert weight - 0.4 < own.weight_low < weight < own.weight_high < weight + 0.4
        assert [own.pre_rate_hz, own.post_rate_hz] == pytest.approx(part.spike_counts / 600)
        causes, effects = part.spike_times(0), part.spike_times("target")
        before, after = (
            np.diff(np.searchsorted(effects, causes[:, None] + lags)).mean()
            for lags in ([-0.01, 0], [0.002, 0.012])
        )
        assert own.efficacy == pytest.approx(after - before, rel=0.2)
    assert result.population["flag"].tolist() == ["one_target", "one_target"]
    ratios = row.filter(regex="^(efficacy_)?ratio").astype(float)
    assert result.population.loc[0, ratios.index].tolist() == pytest.approx(ratios.tolist())


def test_the_labels_in_the_other_order_give_the_inverse(stronger):
    forth, back = (
        compare_epochs(stronger, PAIR, labels=list(each)).table.iloc[0] for each in ("ab", "ba")
    )
    assert (back["first"], back["change"]) == ("b", -1)
    assert back["ratio_low"] == pytest.approx(1 / forth["ratio_high"], rel=0.01)


def test_stronger_inhibition_is_a_rise():
    recording = cell(weight=-1.0, tau=0.004, base_rate_hz=30.0, burst=0.0, modulation=in_b(1, 2))
    row = compare_epochs(recording, PAIR, epochs=TURNS).table.iloc[0]
    assert (row["sign"], row["change"]) == (-1, 1)
    assert row["weight_second"] < row["weight_first"] < 0


def planted_on_changing_rate(share_in_a=0.4, factor=1):
    trains = poisson_inputs(2, [8.0, 12.0], 1200.0, random_state=0)
    own = trains.spike_times(1)
    own = own[np.random.default_rng(0).random(len(own)) < in_b(share_in_a, 1)(own)]
    recording = spikeid.Recording({0: trains.spike_times(0), "target": own})
    return plant_synapses(
        recording, PAIR.assign(efficacy=0.15), modulation=in_b(1, factor), random_state=0
    )


@pytest.mark.parametrize("factor", [0.4, 2.0])
def test_the_efficacy_ratio_is_the_factor_on_a_planted_synapse(factor):
    row = compare_epochs(planted_on_changing_rate(1, factor), PAIR, epochs=TURNS).table.iloc[0]
    assert factor / 1.7 < row["efficacy_ratio_low"] < factor < row["efficacy_ratio_high"]
    assert row["efficacy_ratio_high"] < factor * 1.7
    assert row["efficacy_ratio"] == pytest.approx(factor, rel=0.15)
    assert row["ratio"] != pytest.approx(factor, rel=0.15)


def integrate_and_fire(weight, noise, drives):
    source = poisson_inputs(1, 8.0, 1200.0, random_state=0)
    return adapting_witness(
        source, weight, tau=0.002, delay=0.001, noise=noise, drive=in_b(*drives), adaptation=0.5,
        n_unseen=0, random_state=0,
    ).recording  # fmt: skip


@pytest.mark.parametrize(
    "make",
    [
        lambda: cell(base_rate_hz=in_b(5, 12)),
        planted_on_changing_rate,
        lambda: integrate_and_fire(3.0, 3.0, (9, 12)),
        lambda: integrate_and_fire(1.0, 1.0, (15, 20)),
        lambda: integrate_and_fire(-1.5, 1.0, (15, 20)),
    ],
    ids=["gain", "efficacy", "noisy cell", "regular cell", "inhibited regular cell"],
)
def test_a_fixed_synapse_on_a_faster_target_is_flagged_and_not_called(make):
    recording = make()
    row = compare_epochs(recording, PAIR, epochs=TURNS).table.iloc[0]
    assert row["post_rate_second_hz"] > 1.7 * row["post_rate_first_hz"]
    assert (row["change"], row["flag"]) == (0, "rate_changed")
    assert not time_course(recording, PAIR, n_blocks=12).tests["changes"].item()


def test_slow_changes_within_the_epochs_show_how_the_rate_acts():
    """The synapse weakens just as an adding one would seem to, which only that can tell apart."""
    recording = cell(
        modulation=in_b(1, 0.7), base_rate_hz=lambda t: in_b(5, 11)(t) * np.exp(np.sin(t / 3))
    )
    row = compare_epochs(recording, PAIR, epochs=TURNS).table.iloc[0]
    assert row["additivity_high"] < 0.5
    assert row["change"] == -1


def test_a_source_that_fires_otherwise_does_not_change_a_depressing_synapse():
    slow, fast = (
        poisson_inputs(1, 4.0, 1200.0, random_state=0),
        bursty_inputs(1, 12.0, 1200.0, random_state=0),
    )
    parts = [
        own[own // 100 % 2 == at]
        for at, own in enumerate([slow.spike_times(0), fast.spike_times(0)])
    ]
    source = spikeid.Recording({0: np.concatenate(parts)}, intervals=[(0, 1200)])
    row = compare_epochs(
        cell(source, 3.5, modulation=TsodyksMarkram()), PAIR, epochs=TURNS
    ).table.iloc[0]
    assert row["efficacy_second"] < 0.6 * row["efficacy_first"]
    assert row["change"] == 0


def test_drive_that_is_shared_in_one_epoch_is_no_change():
    rng = np.random.default_rng(0)
    surges = poisson_inputs(1, 4.0, 1200.0, random_state=1).spike_times(0)
    surges = surges[surges // 100 % 2 == 1]
    shared = spikeid.Recording({"surges": surges}, intervals=[(0, 1200)])
    own = poisson_inputs(1, 5.0, 1200.0, random_state=0).spike_times(0)
    inputs = with_trains(
        shared, {0: np.unique(np.r_[own, surges + rng.gamma(2, 0.006, len(surges))])}
    )
    recording = cell(inputs, [1.5, 1.5], tau=[0.006, 0.001], delay=[0, 0.002]).select([0, "target"])
    row = compare_epochs(recording, PAIR, epochs=TURNS).table.iloc[0]
    assert row["efficacy_second"] > 1.3 * row["efficacy_first"]
    assert row["change"] == 0


@pytest.mark.parametrize(
    ("modulation", "flag"),
    [(lambda t: 0.5 + t / 1200, "drift"), (lambda t: 0.7 + 0.6 * (t > 600), "")],
)
def test_a_change_that_began_before_the_treatment_is_flagged(modulation, flag):
    epochs = [(0, 600, "before"), (600, 1200, "after")]
    source = poisson_inputs(1, 16.0, 1200.0, random_state=1)
    row = compare_epochs(cell(source, modulation=modulation), PAIR, epochs=epochs).table.iloc[0]
    assert (row["change"], row["flag"]) == (1, flag)
    assert row["halves_ratio"] == pytest.approx(1.4 if flag else 1, abs=0.17)


def test_the_halves_ratio_is_that_of_comparing_the_halves():
    recording = cell(modulation=lambda t: np.where(t < 300, 1, 0.2))
    whole, halves = (
        compare_epochs(recording, PAIR, epochs=[(0, at, "a"), (at, 2 * at, "b")]).table.iloc[0]
        for at in (600, 300)
    )
    assert whole["halves_ratio"] == pytest.approx(halves["ratio"], abs=0.05)
    assert whole["halves_ratio"] < 0.35


def test_a_copy_of_the_source_is_flagged_by_every_analysis():
    source = poisson_inputs(1, 8.0, 1200.0, random_state=0).spike_times(0)
    recording = spikeid.Recording({0: source, "target": source[::2] + 0.002})
    for table in (
        compare_epochs(recording, PAIR, epochs=TURNS).table,
        short_term_plasticity(recording, PAIR).table,
        time_course(recording, PAIR).tests,
    ):
        assert table[["flag", "q_value"]].to_numpy().tolist() == [["fixed_lag", 1]]


@pytest.mark.parametrize(("unit", "flag"), [(0, "source_silent"), ("target", "target_silent")])
def test_a_silent_unit_flags_its_epochs_rows_and_leaves_the_others(stronger, unit, flag):
    own = stronger.spike_times(unit)
    recording = with_trains(stronger, {unit: own[own < 1000]})
    result = compare_epochs(recording, PAIR, epochs=[*TURNS[:10], (1000, 1200, "c")])
    assert result.table[["first", "second", "change", "flag"]].to_numpy().tolist() == [
        ["a", "b", 1, ""], ["a", "c", 0, flag], ["b", "c", 0, flag],
    ]  # fmt: skip
    assert result.by_epoch["flag"].tolist() == ["", "", flag]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "no epochs to compare"),
        ({"epochs": TURNS[::2]}, "only the label 'a'"),
        ({"epochs": [(0, 600), (600, 1200)]}, "no label"),
        ({"epochs": [(0, 600, "a"), (5000, 6000, "b")]}, "'b' lie outside"),
        (
            {"epochs": [(0, 700, "a"), (600, 1200, "b")]},
            "'a' and 'b' overlap, as from 600 to 700 s",
        ),
        ({"epochs": TURNS, "labels": ["a", "c"]}, "labelled 'c'"),
        ({"epochs": [(at, at + 1, str(at)) for at in range(50)]}, "50 labels"),
        ({"epochs": TURNS, "labels": 3}, "labelled '3'"),
        ({"epochs": TURNS, "fdr": 5}, "fdr must be"),
        ({"epochs": TURNS, "connections": NetworkSRM()}, "not fitted"),
        ({"epochs": TURNS, "connections": {"pre": [0], "post": [7]}}, "7"),
        ({"epochs": TURNS, "connections": {"pre": [0], "post": [0]}}, "two units"),
        ({"epochs": TURNS, "connections": [(0, "target")]}, "columns pre and post"),
    ],
)
def test_what_cannot_be_compared_is_named(settings, words):
    with pytest.raises(spikeid.SpikeIdError, match=words):
        compare_epochs(cell(), **settings)


def test_a_slight_overlap_is_left_out_with_a_warning(stronger):
    with pytest.warns(spikeid.DataWarning, match="overlap for 0.5 s"):
        result = compare_epochs(stronger, PAIR, epochs=[(0, 100.5, "a"), *TURNS[1:]])
    assert result.table["change"].item() == 1


def test_without_a_connection_the_tables_keep_their_columns(stronger):
    with pytest.warns(spikeid.DataWarning, match="no connection"):
        empty = compare_epochs(stronger, PAIR.assign(sign=0))
    full = compare_epochs(stronger, PAIR)
    for name in ("table", "by_epoch", "population"):
        assert getattr(empty, name).empty
        assert list(getattr(empty, name)) == list(getattr(full, name))


def test_the_population_shows_a_change_that_no_pair_does():
    inputs, trains = poisson_inputs(12, 3.0, 1200.0, random_state=0), {}
    for unit in inputs:
        own = stochastic_witness(
            inputs.select([unit]),
            1.5,
            tau=0.001,
            delay=0.002,
            burst=0.0,
            modulation=in_b(1, 1.15),
            random_state=unit,
        )
        trains |= {unit: inputs.spike_times(unit), 100 + unit: own.recording.spike_times("target")}
    result = compare_epochs(
        spikeid.Recording(trains), {"pre": range(12), "post": range(100, 112)}, epochs=TURNS
    )
    row = result.population.iloc[0]
    assert result.table["change"].abs().sum() <= 2
    assert (row["connections"], row["n_targets"]) == ("all", 12)
    assert 1 < row["ratio_low"] < 1.15 < row["ratio_high"]
    lags = np.linspace(0, 20, 2000)
    first, second = np.expm1(np.outer([1.5, 1.5 * 1.15], lags * np.exp(1 - lags))).sum(axis=1)
    assert 1 < row["efficacy_ratio_low"] < second / first < row["efficacy_ratio_high"] < 1.6


def test_a_change_of_an_input_that_fires_along_is_not_taken_for_ones_own():
    inputs = correlated_inputs(2, 8.0, 1200.0, correlation=0.3, jitter=0.001, random_state=0)
    recording = cell(inputs, [1.0, 1.5], burst=0.0, modulation=[in_b(1, 2.2), None])
    pairs = {"pre": [0, 1], "post": 2 * ["target"]}
    table = compare_epochs(recording, pairs, epochs=TURNS).table
    assert table["change"].tolist() == [1, 0]
    assert table.loc[1, ["weight_first", "weight_second"]].tolist() == pytest.approx(
        [1.5, 1.5], abs=0.2
    )
    assert time_course(recording, pairs, n_blocks=12).tests["changes"].tolist() == [True, False]


def test_nor_is_it_where_the_two_add_and_so_lower_each_others_weights():
    trains = correlated_inputs(2, 8.0, 1200.0, correlation=0.3, jitter=0.001, random_state=0)
    own = poisson_inputs(1, 8.0, 1200.0, random_state=1).spike_times(0)
    pairs = pd.DataFrame({"pre": [0, 1], "post": "target", "efficacy": [0.06, 0.1]})
    recording = plant_synapses(
        spikeid.Recording({0: trains.spike_times(0), 1: trains.spike_times(1), "target": own}),
        pairs, modulation=[in_b(1, 3), None], random_state=0,
    )  # fmt: skip
    table = compare_epochs(recording, pairs, epochs=TURNS).table
    assert table.loc[1, "weight_second"] < 0.92 * table.loc[1, "weight_first"]
    assert table["change"].tolist() == [1, 0]


def test_a_drug_that_weakens_every_synapse_and_raises_every_rate_is_not_ruled_out():
    trains = {}
    for unit in range(8):
        own = cell(
            poisson_inputs(1, 8.0, 1200.0, random_state=unit),
            2.2,
            modulation=in_b(1, 0.7),
            base_rate_hz=in_b(5, 12),
        )
        trains |= {unit: own.spike_times(0), 100 + unit: own.spike_times("target")}
    table = compare_epochs(
        spikeid.Recording(trains), {"pre": range(8), "post": range(100, 108)}, epochs=TURNS
    ).table
    assert (table["ratio_low"] < 0.7).sum() >= 7
    assert ((table["change"] == -1) | (table["flag"] == "rate_changed")).all()


def test_the_finding_has_no_nan_and_does_not_count_what_was_not_tested():
    unconnected = poisson_inputs(3, [20.0, 20.0, 0.01], 1200.0, random_state=0)
    result = compare_epochs(unconnected, {"pre": [0, 2], "post": [1, 1]}, epochs=TURNS)
    assert not re.search("nan|inf", result.finding)
    assert "1 not shown to change; 1 could not be tested" in result.finding


def test_a_row_without_a_ratio_is_not_called_at_any_fdr():
    unconnected = poisson_inputs(5, 20.0, 400.0, random_state=1)
    pairs = {"pre": [1, 2, 3, 4], "post": 4 * [0]}
    table = compare_epochs(unconnected, pairs, epochs=TURNS[:4], fdr=0.999).table
    assert set(table.query("flag == 'too_weak' and q_value < 0.999")["change"]) == {0}


@pytest.mark.slow
def test_static_synapses_are_seldom_called_and_their_intervals_cover():
    made = [
        changing_synapses(
            "epochs", target, n_pairs=34, duration=600.0, changed_share=0, random_state=seed
        )
        for seed, target in enumerate(["adapting", "stochastic", "planted"])
    ]
    table = pd.concat(compare_epochs(each.recording, each.truth).table for each in made)
    assert table["change"].abs().mean() <= 0.05
    assert 0.9 < ((table["ratio_low"] < 1) & (table["ratio_high"] > 1)).mean() < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "name"), [("stochastic", "ratio"), ("planted", "efficacy_ratio")]
)
def test_the_intervals_of_changed_synapses_cover(target, name):
    settings = {"n_pairs": 40, "duration": 900.0, "changed_share": 1}
    made = (changing_synapses("epochs", target, **settings, random_state=seed) for seed in range(5))
    table = pd.concat(
        compare_epochs(each.recording, each.truth).table.merge(each.truth) for each in made
    )
    # In 15 minutes about 92 % cover, which 200 pairs measure to 2 %.
    assert table["factor"].between(table[f"{name}_low"], table[f"{name}_high"]).mean() >= 0.87
    assert (table[f"{name}_high"] / table[f"{name}_low"]).median() < 4
    assert (table["change"] == np.sign(table["factor"] - 1)).mean() > 0.4


@pytest.fixture(scope="module")
def trough_then_peak():
    train = poisson_inputs(1, 8.0, 1200.0, random_state=0).spike_times(0)
    twice = spikeid.Recording({0: train, 1: train}, intervals=[(0, 1200)])
    both = cell(twice, [-2.0, 1.5], delay=[0.001, 0.015], base_rate_hz=20.0)
    return both.select([0, "target"]).annotate(epochs=TURNS)


TROUGH = {"weight": -2.0, "delay_ms": 1.0, "tau_ms": 1.5, "peak_ms": 2.5}


def test_a_table_of_calls_keeps_its_synapse_beside_a_larger_effect(trough_then_peak, tmp_path):
    PAIR.assign(**TROUGH).to_csv(tmp_path / "connections.csv", index=False)
    row = compare_epochs(trough_then_peak, tmp_path / "connections.csv").table.iloc[0]
    assert row["sign"] == -1
    assert [row["weight_first"], row["weight_second"]] == pytest.approx([-2, -2], abs=0.5)


@pytest.mark.parametrize(
    "cells", [{"weight": "strong"}, {"tau_ms": 0}, {"delay_ms": np.nan}, {"delay_ms": 1e6}]
)
def test_a_row_that_describes_no_pulse_is_taken_as_a_bare_pair(trough_then_peak, cells):
    table = compare_epochs(trough_then_peak, PAIR.assign(**TROUGH | cells)).table
    assert table["sign"].item() == 1


@pytest.mark.slow
def test_simulated_cells_of_another_make(data):
    folder = data("dynamics/sim_conditions")
    table = compare_epochs(spikeid.read(folder / "spikes.npz"), epochs=folder / "epochs.csv").table
    both = pd.read_csv(folder / "truth.csv").merge(
        table, on=["pre", "post"], suffixes=("_true", "")
    )
    is_fixed = both["change_true"] == 0
    assert (both["change"] == both["change_true"])[~is_fixed].sum() >= 7
    assert not both.loc[is_fixed, "change"].any()


@pytest.mark.slow
def test_alternate_minutes_of_a_recording_give_uniform_p_values(data):
    folder = data("circuits/allen_v1")
    trials = pd.read_csv(folder / "trials.csv")[["start_s", "stop_s"]].assign(label="")
    recording = spikeid.read(folder / "spikes.npz").restrict(trials)
    network = NetworkSRM(refit=False).fit(recording)
    # Pairs share units, so one cut varies more than the test's own p-value allows for.
    cuts = (
        [(at, at + length, "AB"[n % 2]) for n, at in enumerate(range(start, 5400, length))]
        for start, length in [(0, 60), (-30, 60), (0, 30)]
    )
    table = pd.concat(compare_epochs(recording, network, epochs=cut).table for cut in cuts)
    p_values = table.query("flag != 'too_few_spikes'")["p_value"]
    assert len(p_values) > 150
    assert (p_values < 0.05).mean() < 0.09
    assert kstest(p_values, "uniform").statistic < 0.15
