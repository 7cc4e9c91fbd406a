import json

import pandas as pd
import pytest

import spikeid
from spikeid.synthetic import if_witness, noisy_network, poisson_inputs, stochastic_witness


@pytest.mark.parametrize(
    ("flags", "make"),
    [
        (["--model", "ClosedFormIF"], lambda: if_witness(random_state=0)),
        (
            [],
            lambda: stochastic_witness(
                poisson_inputs(1, 20.0, 100.0, random_state=0), [3.0], random_state=0
            ),
        ),
    ],
)
@pytest.mark.slow
def test_validate_judges_one_neuron(cli, tmp_path, flags, make):
    make().save(tmp_path)
    run = cli(
        "validate",
        "spikes.npz",
        "-o",
        "out",
        "--target",
        "target",
        "--folds",
        2,
        "--surrogates",
        2,
        "-j",
        1,
        *flags,
    )
    assert "beats all of too few surrogates" in run.out, run
    assert pd.read_csv("out/folds.csv")["score"].min() > 0.3
    assert {"raster.png", "robustness.csv", "weights.csv", "report.html"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_an_empty_fold_and_too_many_folds_are_named(cli, tmp_path):
    whole = if_witness(random_state=0).recording
    trains = {unit: whole.spike_times(unit) for unit in whole}
    trains["target"] = trains["target"][trains["target"] < 70]
    spikeid.io.write(spikeid.Recording(trains), tmp_path / "a.npz")
    command = ("validate", "a.npz", "-o", "out", "--target", "target", "--model", "ClosedFormIF")
    assert "no target spike" in cli(*command).refusal
    assert "window" in cli(*command, "--folds", 50).refusal


@pytest.mark.slow
def test_validate_calibrates_a_network(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("spikeid.validation.calibration._ROUND_LIMITS", (4, 4))
    noisy_network(4, 200.0, in_degree=1, random_state=0).save(tmp_path)
    run = cli("validate", "spikes.npz", "-o", "out", "--surrogates", 1, "-j", 1)
    assert "Planted synapses found" in run.out, run
    assert pd.read_csv("out/surrogates.csv")["n_calls_jittered"].tolist() == [0]
    assert pd.read_csv("out/recovery.csv")["share_found"].iloc[-1] > 0.7


def test_benchmark_scores_a_folder_beside_tspe(cli, tmp_path):
    noisy_network(8, 400.0, in_degree=1, random_state=0).save(tmp_path / "set")
    rows = json.loads(cli("benchmark", "set", "--json", "-j", 1).out)["results"]
    assert [row["method"] for row in rows] == ["spikeid", "tspe"]
    assert min(row["average_precision"] for row in rows) > 0.7
    assert "truth.csv" in cli("benchmark", tmp_path).refusal


@pytest.mark.parametrize(
    ("name", "quantity", "low", "high"),
    [
        ("closed_form_if", "weight error, 10 intervals", 0, 1e-12),
        ("closed_form_if", "error at τ + 10 % over that at + 1 %", 7, 13),
        ("spike_lms", "largest weight error at τ = 10 ms, worst", 1e-4, 0.015),
        ("error_modulated_stdp", "RMSE, rate, sine", 0.01, 0.05),
    ],
)
@pytest.mark.slow
def test_benchmark_prints_our_figures_beside_the_papers(
    cli, monkeypatch, name, quantity, low, high
):
    monkeypatch.setattr("spikeid.experiments.spike_lms._DURATION", 500.0)
    rows = json.loads(cli("benchmark", name, "--json", "--runs", 1, "-j", 1).out)["results"]
    (row,) = (row for row in rows if row["quantity"] == quantity)
    assert row["paper"]
    assert low <= row["ours"] <= high
