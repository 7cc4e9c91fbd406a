import networkx as nx
import numpy as np
import pandas as pd
import pytest

import spikeid
from spikeid import Recording
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import (
    noisy_network,
    plant_synapses,
    poisson_inputs,
    shift_apart,
    stochastic_witness,
)
from spikeid.validation import score_connections


@pytest.fixture(scope="module")
def network():
    return noisy_network(10, 900.0, random_state=0)


@pytest.fixture(scope="module")
def model(network):
    return NetworkSRM(random_state=0).fit(network.recording)


def calls(recording, refit=False):
    table = NetworkSRM(refit=refit).fit(recording).connections_
    return {
        (row.pre, row.post): row.sign for row in table.itertuples() if row.sign
    }, table.set_index(["pre", "post"])


def poisson(n_units, rate_hz=10.0):
    recording = poisson_inputs(n_units, rate_hz, 1000.0, random_state=0)
    return [recording.spike_times(unit) for unit in recording]


def planted(trains, *rows):
    synapses = pd.DataFrame(rows, columns=["pre", "post", "efficacy"])
    return plant_synapses(Recording(dict(enumerate(trains))), synapses, random_state=0)


def test_finds_the_network_with_its_signs_and_delays(network, model):
    scores = score_connections(model.connections_, network.truth)
    assert scores.matthews > 0.9
    assert scores.n_wrong_sign == 0
    assert scores.delay_error_ms < 0.2
    true_signs = np.sign(network.truth.groupby("pre")["weight"].sum()).to_numpy()
    assert np.all(model.units_["sign"] * true_signs >= 0)
    assert model.units_["sign"].abs().sum() >= 5


def test_the_result_does_not_depend_on_the_cores(network, model):
    assert NetworkSRM(n_jobs=2).fit(network.recording).connections_.equals(model.connections_)


def test_what_it_simulates_has_its_rates_and_its_synapses(network, model):
    simulated = model.simulate(900.0)
    assert simulated.spike_counts == pytest.approx(network.recording.spike_counts, rel=0.3)
    assert (
        score_connections(
            NetworkSRM(refit=False).fit(simulated).connections_, network.truth
        ).matthews
        > 0.8
    )


def test_exports_agree(model, tmp_path):
    model.to_graphml(tmp_path / "n.graphml")
    graph = nx.read_graphml(tmp_path / "n.graphml", node_type=int)
    assert np.array_equal(nx.to_numpy_array(graph), model.to_matrix())
    assert graph.number_of_edges() == np.count_nonzero(model.connections_["sign"])


def test_shared_drive_alone_gives_no_call():
    assert calls(noisy_network(20, strength=0, shared_drive=1.5, random_state=0).recording)[0] == {}


def test_the_refit_removes_a_chain_and_gives_the_efficacy():
    chain = planted(poisson(3), (0, 1, 0.4), (1, 2, 0.0))
    chain = plant_synapses(
        chain, pd.DataFrame({"pre": [1], "post": [2], "efficacy": [0.4]}), random_state=1
    )
    assert calls(chain)[1].loc[(0, 2), "flag"] != "indirect"
    called, table = calls(chain, refit=True)
    assert called == {(0, 1): 1, (1, 2): 1}
    assert table.loc[(0, 2), "flag"] == "indirect"
    assert table.loc[(0, 1), "efficacy"] == pytest.approx(0.39, rel=0.12)


def test_the_detectable_efficacy_is_found_and_a_quarter_of_it_is_not():
    trains = poisson(12)
    limit = calls(Recording(dict(enumerate(trains))))[1]["detectable_efficacy"].median()
    called = calls(
        planted(
            trains, *((unit, unit + 6, limit * (1.5 if unit < 3 else 0.25)) for unit in range(6))
        )
    )[0]
    assert set(called) == {(0, 6), (1, 7), (2, 8)}


@pytest.mark.parametrize("lag", [0, 2e-4, 4.5e-4])
def test_spikes_counted_twice_are_flagged(lag):
    first, second = poisson(2)
    called, table = calls(Recording({0: first, 1: np.r_[second, first[::20] + lag]}))
    assert called == {}
    assert table.loc[(0, 1), "flag"] == "double_counting"


@pytest.mark.parametrize("efficacy", [0, 0.05])
def test_dead_time_is_flagged_and_an_early_synapse_beside_it_is_kept(efficacy):
    (first, second), rng = poisson(2), np.random.default_rng(0)
    causes = first[rng.random(len(first)) < efficacy]
    second = np.r_[second, causes + rng.normal(1.6e-3, 3e-4, len(causes))]
    is_seen = np.searchsorted(first, second - 1e-3) == np.searchsorted(first, second + 1e-3)
    called, table = calls(Recording({0: first, 1: second[is_seen]}))
    assert called == ({(0, 1): 1} if efficacy else {})
    assert table.loc[(1, 0), "flag"] == "dead_time"


def test_a_trough_with_a_rebound_is_inhibition():
    source, target = poisson(2, 20.0)
    since = target - source[np.searchsorted(source, target) - 1]
    assert calls(
        Recording({0: source, 1: target + 0.004 * ((since > 0.001) & (since < 0.005))}), refit=True
    )[0] == {(0, 1): -1}


def test_silent_units_and_other_wells_are_not_tested():
    both = planted(poisson(3), (0, 1, 0.1), (0, 2, 0.1))
    trains = {unit: both.spike_times(unit) for unit in both} | {3: [], 4: [5.0]}
    called, table = calls(
        Recording(trains, metadata={0: {"well": "A1"}, 1: {"well": "A1"}, 2: {"well": "B1"}}), True
    )
    assert called == {(0, 1): 1}
    assert table.loc[[(0, 2), (0, 3), (4, 0)], "flag"].tolist() == [
        "different_wells",
        "too_few_spikes",
        "too_few_spikes",
    ]
    assert table.loc[(1, 0)].drop("distance_um").notna().all()


def test_samples_milliseconds_and_seconds_give_the_same_result():
    witness = stochastic_witness(poisson_inputs(2, 10.0, 300.0, random_state=0), random_state=0)
    times, units = witness.recording.to_arrays()
    samples = np.round(30_000 * times)
    tables = [
        calls(Recording.from_arrays(each, units))[1]
        for each in (samples / 30_000, samples / 30 * 1e-3, samples * (1 / 30_000))
    ]
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], rtol=1e-4)


def test_work_that_cannot_fit_in_memory_is_refused_at_the_start():
    with pytest.raises(spikeid.SpikeIdError, match="GB"):
        NetworkSRM().fit(Recording({unit: [unit / 1e3] for unit in range(60_000)}))


@pytest.mark.slow
def test_the_triplet_gives_exactly_its_two_retinal_connections(data):
    called, table = calls(
        spikeid.read(data("recordings/pairsdb_triplet/spikes.csv.gz")), refit=True
    )
    assert called == {("retina", "lgn_002"): 1, ("retina", "lgn_004"): 1}
    assert table.loc[sorted(called), "efficacy"].tolist() == pytest.approx([0.38, 0.14], abs=0.05)
    assert table.loc[sorted(called), "delay_ms"].between(1.5, 2.7).all()


@pytest.mark.parametrize(
    ("name", "precision", "matthews"),
    [("ren20", 0.96, 0.9), ("spycon_long", 0.99, 0.99), ("lif_waves", 0.78, 0.68)],
)
def test_ranks_and_calls_known_synapses(data, name, precision, matthews):
    folder = data(f"synapses/{name}")
    table = NetworkSRM(refit=False).fit(spikeid.read(folder / "spikes.npz")).connections_
    scores = score_connections(table, pd.read_csv(folder / "truth.csv"))
    assert scores.average_precision >= precision
    assert scores.matthews >= matthews


@pytest.mark.slow
def test_a_calls_weight_has_its_sign_also_under_network_bursts(data):
    path = next(data("recordings/txt_columns_culture").glob("*.nexTimestamps"))
    called, table = calls(spikeid.read(path, time_unit="s"))
    assert 0 < len(called) < 60
    assert np.sign(table.loc[list(called), "weight"]).tolist() == list(called.values())


def test_the_pause_after_a_towering_peak_is_not_taken_for_the_synapse(data):
    recording = spikeid.read(data("synapses/usrey_lgn_a/spikes.npz"))
    called, table = calls(recording)
    assert called[20, 21] == 1
    assert table.loc[(20, 21), "efficacy"] > 0.1


def test_bursts_give_no_dense_graph_and_shifted_units_no_graph(data):
    recording = spikeid.read(next(data("recordings/h5_eglen_retina").glob("*.h5")))
    assert len(calls(recording)[0]) < 10
    assert len(calls(shift_apart(recording, random_state=0))[0]) <= 1


def test_a_q_value_is_the_mean_chance_of_error_among_the_pairs_as_sure_and_fdr_cuts_there():
    simulation = noisy_network(20, 200.0, random_state=0)
    strict, lax = (
        NetworkSRM(fdr=fdr, refit=False).fit(simulation.recording).connections_
        for fdr in (0.01, 0.3)
    )
    table = lax[lax["flag"] == ""].sort_values("score", ascending=False)
    chances = 1 / (1 + np.exp(table["score"].clip(upper=700)))
    expected = np.where(chances < 0.5, chances.expanding().mean(), chances)
    assert table["q_value"].to_numpy() == pytest.approx(expected, abs=1e-6)
    for found, fdr in ((strict, 0.01), (lax, 0.3)):
        assert (found["sign"] != 0).equals(found["q_value"] <= fdr)
    n_false = [score_connections(found, simulation.truth).n_false for found in (strict, lax)]
    assert (lax["sign"] != 0).sum() > (strict["sign"] != 0).sum()
    assert n_false[0] <= n_false[1] < 0.3 * (lax["sign"] != 0).sum()
