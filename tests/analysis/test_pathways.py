from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta

import spikeid
from spikeid import Recording, SpikeIdError
from spikeid.analysis import pathways
from spikeid.analysis._evidence import Evidence
from spikeid.analysis._mixture import probabilities
from spikeid.analysis._pairs import SHARES, Pairs
from spikeid.analysis._sizes import sizes_above
from spikeid.connectivity.visibility import EFFICACIES
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import plant_synapses

N_SIZES = len(EFFICACIES)
STRONG = np.abs(EFFICACIES - 0.05).argmin()


def pairs_of(log_factors, pre=None, post=None):
    """By default no two pairs share a unit."""
    own = 2 * np.arange(len(log_factors))
    pre, post = (own, own + 1) if pre is None else (pre, post)
    return Pairs(log_factors, (log_factors != 0) * 1.0, pre, post, 0 * own)


def plain_pairs(n_connected, n_unconnected, n_blind=0):
    factors = np.full((n_connected + n_unconnected + n_blind, N_SIZES), -30.0)
    factors[:n_connected, STRONG] = 30
    factors[n_connected + n_unconnected :] = 0
    return pairs_of(factors)


def estimate(pairs):
    return probabilities(pairs, [np.arange(len(pairs))], sizes_above(0.005))[0]


def wired(rates, efficacies, seconds, seed):
    rng = np.random.default_rng(seed)
    trains = {
        unit: rng.uniform(0, seconds, rng.poisson(rate * seconds))
        for unit, rate in enumerate(rates)
    }
    pre, post = np.nonzero(efficacies * ~np.eye(len(rates), dtype=bool))
    synapses = pd.DataFrame({"pre": pre, "post": post, "efficacy": efficacies[pre, post]})
    return plant_synapses(Recording(trains, intervals=[(0, seconds)]), synapses, random_state=rng)


@cache
def slow_and_fast():
    """Every pathway has exactly a tenth of its pairs connected."""
    rng, units = np.random.default_rng(1), np.arange(40)
    efficacies = (
        (np.subtract.outer(units, units) % 10 == 3) * 0.012 * rng.lognormal(0, 0.4, (40, 40))
    )
    recording = wired(np.repeat([2.0, 8.0], 20), efficacies, 600.0, 0)
    recording = recording.annotate({"unit": units, "kind": np.repeat(["slow", "fast"], 20)})
    return recording, NetworkSRM(refit=False).fit(recording), efficacies


@pytest.mark.parametrize(("n_connected", "n_pairs"), [(3, 50), (20, 400), (60, 200)])
def test_where_every_pair_is_plain_it_is_the_binomial_estimate(n_connected, n_pairs):
    found = estimate(plain_pairs(n_connected, n_pairs - n_connected))
    jeffreys = beta.ppf([0.025, 0.975], n_connected + 0.5, n_pairs - n_connected + 0.5)
    assert found.value == pytest.approx(n_connected / n_pairs, rel=0.06)
    assert [found.low, found.high] == pytest.approx(jeffreys, rel=0.07)
    assert found.n_effective == pytest.approx(n_pairs)


def test_pairs_that_could_show_nothing_drop_out():
    alone, among_blind = estimate(plain_pairs(20, 180)), estimate(plain_pairs(20, 180, 1000))
    assert among_blind.value == pytest.approx(alone.value, rel=0.01)
    assert among_blind.n_effective == pytest.approx(200)


def test_without_a_synapse_it_is_zero_and_its_limit_falls_with_the_pairs():
    few, many = estimate(plain_pairs(0, 100)), estimate(plain_pairs(0, 1000))
    assert (few.value, few.low, many.value, many.low) == (0, 0, 0, 0)
    assert few.high == pytest.approx(10 * many.high, rel=0.1)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 3.0, 30.0]))
def test_the_tallied_likelihood_is_the_sum_over_the_pairs(seed, spread):
    factors = np.random.default_rng(seed).normal(0, spread, (60, N_SIZES))
    sizes, shares = sizes_above(0.005).shares[::47], SHARES[150:400:50]
    direct = np.log(1 - shares + shares * (np.exp(factors) @ sizes.T)[:, :, None]).sum(axis=0)
    tallied = pairs_of(factors).log_likelihood(sizes)[:, 150:400:50]
    # Sharing a pair between two steps of 0.1 is off by at most 0.1² / 8.
    assert tallied == pytest.approx(direct, abs=60 * 0.1**2 / 8)


def test_the_design_effect_is_that_of_the_simulated_variance():
    rng, (pre, post) = np.random.default_rng(0), np.nonzero(~np.eye(40, dtype=bool))
    pairs = pairs_of(np.zeros((len(pre), 1)), pre, post)
    draws = [rng.random(len(pre)) < rng.choice([0.02, 0.18], 40)[pre] for _ in range(400)]
    simulated = np.var(np.mean(draws, axis=1)) / (0.1 * 0.9 / len(pre))
    assert np.mean([pairs.design_effect(own - 0.1) for own in draws]) == pytest.approx(
        simulated, rel=0.15
    )
    assert simulated > 3


@pytest.mark.slow
def test_the_chance_of_seeing_a_synapse_is_the_share_that_is_seen():
    recording, network, efficacies = slow_and_fast()
    evidence = Evidence.of(network, recording, 0.005)
    true = efficacies[evidence.pairs.pre, evidence.pairs.post]
    power = np.array(
        [np.interp(e, EFFICACIES, own) for e, own in zip(true, evidence.pairs.power, strict=True)]
    )
    for part in ((true > 0) & (power < 0.6), power >= 0.6):
        assert part.sum() > 30
        assert np.mean(evidence.table["score"][part] > 0) == pytest.approx(
            power[part].mean(), abs=0.12
        )


def test_equal_wiring_gives_one_probability_at_rates_fourfold_apart_though_not_one_share():
    recording, network, _ = slow_and_fast()
    table = pathways(recording, network, by="kind").table.set_index(["source", "target"])
    assert table.at[("slow", "fast"), "share_high"] < table.at[("fast", "slow"), "share_low"]
    assert (table["probability_low"] < 0.1).all()
    assert (table["probability_high"] > 0.1).all()
    assert table["probability"].tolist() == pytest.approx([0.1] * 4, abs=0.035)
    assert table["n_called"].sum() == np.count_nonzero(network.connections_["sign"])
    assert (table["n_tested"] + table["n_flagged"]).tolist() == [380, 400, 400, 380]


def test_strong_synapses_do_not_rule_out_weak_ones_where_those_could_not_show():
    units = np.arange(40)
    efficacies = (np.subtract.outer(units, units) % 10 == 3) * np.repeat([0.012, 0.06], 20)[:, None]
    recording = wired(np.repeat([2.0, 8.0], 20), efficacies, 600.0, 0)
    found = pathways(recording, NetworkSRM(refit=False).fit(recording)).overall
    assert found["share_high"] < 160 / 1560 < found["probability_high"]


def test_synapses_that_all_lie_at_their_limits_may_be_the_tip_of_many_more():
    limits = np.repeat(np.arange(8, 16), 300)
    power = (np.arange(N_SIZES) >= limits[:, None]) * 0.99
    found = []
    for steps in (limits[::120], np.full(20, 18)):
        factors = np.log1p(-power)
        factors[::120] = np.where(np.arange(N_SIZES) == steps[:, None], 12, -30)
        own = 2 * np.arange(len(limits))
        found.append(estimate(Pairs(factors, power, own, own + 1, 0 * own)))
    assert found[0].high > 5 * found[0].value
    assert found[1].high < 3 * found[1].value
    assert found[0].raised > 1.5
    assert found[1].raised == pytest.approx(1, abs=0.05)


def test_a_pathway_whose_peaks_are_all_flagged_by_a_rule_is_not_ruled_out():
    units = np.arange(12)
    efficacies = (np.subtract.outer(units, units) % 3 == 1) * 0.05
    recording = wired(np.full(12, 5.0), efficacies, 300.0, 0)
    recording = recording.annotate({"unit": units, "cell_type": "inhibitory"})
    found = pathways(recording, NetworkSRM(refit=False).fit(recording)).overall
    assert found["probability"] < 0.05
    assert found["probability_high"] > 48 / 132


def test_a_recording_that_shows_no_synapse_does_not_rule_out_those_that_it_could_not_show():
    units = np.arange(20)
    recording = wired(
        np.full(20, 2.0), (np.subtract.outer(units, units) % 5 == 1) * 0.006, 200.0, 0
    )
    found = pathways(recording, NetworkSRM(refit=False).fit(recording))
    assert found.overall["n_called"] <= 1
    assert found.overall["probability_high"] > 80 / 380
    assert found.is_extrapolated


def test_clear_synapses_are_marked_as_a_guess_if_the_upper_limit_allows_for_many_more():
    recording, network, _ = slow_and_fast()
    evidence = Evidence.of(network, recording, 0.005)
    assert not evidence.is_mostly_marginal
    assert replace(evidence, shortfall=0.5).is_mostly_marginal


def test_only_synapses_above_the_stated_efficacy_count():
    recording, network, efficacies = slow_and_fast()
    found = pathways(recording, network, min_efficacy=0.015).overall
    assert (
        found["probability_low"]
        < np.sum(efficacies > 0.015) / 1560
        < found["probability_high"]
        < 0.05
    )


def test_a_saved_network_alone_gives_the_same(tmp_path):
    recording, network, _ = slow_and_fast()
    spikeid.save(network, tmp_path / "model.npz")
    pd.testing.assert_frame_equal(
        pathways(spikeid.load(tmp_path / "model.npz"), by="kind").table,
        pathways(recording, network, by="Kind").table,
    )


def test_units_without_a_class_are_in_no_pathway_and_a_class_of_one_has_no_probability():
    recording, network, _ = slow_and_fast()
    found = pathways(
        recording.annotate({0: {"layer": 4}, 1: {"layer": 5.0}, 2: {"layer": 5}}),
        network,
        by="layer",
    )
    assert found.table[["source", "target", "n_tested"]].to_numpy().tolist() == [
        [4, 4, 0],
        [4, 5, 2],
        [5, 4, 2],
        [5, 5, 2],
    ]
    assert found.table["probability"].isna().all()
    assert "37 units" in found.finding


@pytest.mark.slow
def test_the_fall_with_distance_and_the_speed_of_conduction_are_found():
    rng = np.random.default_rng(0)
    depths = rng.uniform(0, 800, 40)
    distances = np.abs(np.subtract.outer(depths, depths))
    linked = (rng.random((40, 40)) < 0.25 * np.exp(-0.5 * (distances / 200) ** 2)) & (distances > 0)
    own = [rng.uniform(0, 400, 1600) for _ in depths]
    trains = dict(enumerate(own))
    for pre, post in np.argwhere(linked):
        causes = rng.choice(own[pre], 70, replace=False)
        lags = 1e-3 + 4e-6 * distances[pre, post] + rng.gamma(2, 5e-4, 70)
        trains[post] = np.r_[trains[post], causes + lags]
    recording = Recording(trains).annotate({"unit": range(40), "depth_um": depths})
    found = pathways(recording, NetworkSRM(refit=False).fit(recording))
    fit = found.distance_fit.set_index("quantity")
    for name, true in {"probability_at_zero": 0.25, "length_um": 200, "delay_ms_per_mm": 4}.items():
        assert true / 2 < fit.at[name, "low"] < true < fit.at[name, "high"] < 2 * true
    assert found.by_distance["n_tested"].sum() == found.overall["n_tested"]
    assert found.by_distance["delay_ms"].dropna().is_monotonic_increasing


@pytest.mark.slow
def test_no_fall_is_claimed_where_distance_does_not_matter():
    recording, _, _ = slow_and_fast()
    recording = recording.annotate(
        {"unit": range(40), "depth_um": np.random.default_rng(0).uniform(0, 900, 40)}
    )
    fit = pathways(recording, NetworkSRM(refit=False).fit(recording)).distance_fit.set_index(
        "quantity"
    )
    assert fit.at["length_um", "high"] == np.inf


@pytest.mark.parametrize("name", ["sim_travelling_bursts", "sim_stimulus"])
@pytest.mark.slow
def test_shared_events_are_not_taken_for_many_weak_synapses(data, name):
    recording = spikeid.read(data(f"synapses/{name}/spikes.npz"))
    with pytest.warns(spikeid.DataWarning, match="explain"):
        found = pathways(recording, NetworkSRM(refit=False).fit(recording)).overall
    assert found["probability_low"] < 6 / 552 < found["probability_high"] < 0.12
    assert found["probability"] < 0.04


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "region"}, "no column 'region'. Its columns are kind"),
        ({"min_efficacy": 0}, "min_efficacy"),
        ({"connections": NetworkSRM()}, "needs a fitted NetworkSRM"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(SpikeIdError, match=message):
        pathways(slow_and_fast()[0], **options)


def test_a_network_of_other_units_is_refused():
    recording, network, _ = slow_and_fast()
    with pytest.raises(SpikeIdError, match="other units"):
        pathways(recording.select(range(39)), network)
