"""The simulated experiments, and the benchmark on them."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

import spikeid
from spikeid.estimators import NetworkSRM
from spikeid.experiments import confounds
from spikeid.synthetic import CAUSES, confounded_network
from spikeid.synthetic._confounds import _circuit
from spikeid.validation import score_connections
from spikeid.validation.truth import beside_truth

pytestmark = pytest.mark.filterwarnings("ignore::spikeid.DataWarning")


def test_a_lone_cell_fires_at_the_rate_of_siegerts_formula():
    n, tau, noise, bias, seconds = 40, 0.015, 0.3, 0.5, 100
    cells = _circuit.Cells(
        *(np.full(n, value) for value in (0.0, tau, noise, 1e-3, 3e-3, 0.0, 5e-3))
    )
    none, rng = np.empty(0, int), np.random.default_rng(0)
    times, _ = _circuit._step(
        cells, _circuit.Synapses(none, none, np.empty(0), np.empty(0)), np.zeros(n + 1, int),
        np.empty(0), none, np.zeros((0, 1), np.float32), np.zeros((0, n), np.float32),
        rng.standard_normal(70_000, np.float32), np.full(n, bias), int(seconds / _circuit.STEP), rng,
    )  # fmt: skip
    # Steps miss the crossings between them, as a threshold that is this much higher would.
    threshold = 1 + 0.5826 * noise * np.sqrt(2 * _circuit.STEP / tau)
    limits = (np.array([0, threshold]) - bias) / (noise * np.sqrt(2))
    interval = 2.25e-3 + tau * np.sqrt(np.pi) * quad(lambda u: erfcx(-u), *limits)[0]
    assert len(times) / n / seconds == pytest.approx(1 / interval, rel=0.1)


@pytest.mark.parametrize("cause", CAUSES)
def test_a_cause_changes_the_spikes_and_a_seed_repeats_them(cause):
    plain, first, second = (
        confounded_network(each, 8, 20.0, random_state=0).recording.to_arrays()[0]
        for each in ("none", cause, cause)
    )
    assert np.array_equal(first, second)
    assert not np.array_equal(first, plain)


def test_an_unknown_cause_is_refused_with_the_known_ones():
    with pytest.raises(spikeid.SpikeIdError, match="'ripples'"):
        confounded_network(["ripple"])


@pytest.mark.parametrize(
    "causes", [["travelling_bursts"], ["noise_events", "split_bursts", "axons"]]
)
@pytest.mark.slow
def test_the_fit_survives_confounds_on_integrate_and_fire_cells(causes):
    network = confounded_network(causes, random_state=7)
    table = NetworkSRM(refit=False).fit(network.recording).connections_
    scores = score_connections(table, network.truth)
    assert (table["flag"] == "population_event").sum() > 10
    assert scores.n_called - scores.n_false >= 3
    assert scores.n_false <= max(1, 0.1 * scores.n_called)


def test_the_edge_of_a_strong_synapse_is_no_inhibition_the_other_way():
    network = confounded_network("mixed_clocks", random_state=1603)
    table = beside_truth(NetworkSRM(refit=False).fit(network.recording).connections_, network.truth)
    assert set(np.sign(table.query("sign < 0")["true_weight"])) == {-1}


def test_the_benchmark_counts_found_and_false_beside_tspe(cli, monkeypatch):
    monkeypatch.setattr(confounds, "CONDITIONS", ("stimulus_without_events",))
    monkeypatch.setattr(
        confounds, "confounded_network", partial(confounded_network, n_units=14, duration=400)
    )
    run = cli("benchmark", "confounds", "--runs", 1, "-j", 1, "--json", "-o", "out")
    own, total = json.loads(run.out)["results"]
    assert own | {"cause": "all"} == total
    assert own["found"] <= own["synapses"]
    assert own["false"] < own["tspe_false"]
    rates = pd.read_csv("out/false_discovery_rates.csv").query("cause == 'all'")
    assert rates["claimed"].tolist() == [0.01, 0.05, 0.2]
    assert rates["found"].is_monotonic_increasing
    assert rates["found"].iloc[1] == own["found"]
    assert Path("out/confounds.png").read_bytes().startswith(b"\x89PNG")
