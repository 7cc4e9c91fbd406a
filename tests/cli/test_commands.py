import json
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spikeid
from spikeid.report.results import Results

COLUMNS = (
    "pre,post,sign,score,q_value,weight,weight_low,weight_high,efficacy,delay_ms,tau_ms,flag,"
    "peak_ms,detectable_efficacy,distance_um"
)


@pytest.fixture
def pair(tmp_path):
    """A table in which a unit with an awkward name drives another."""
    rng = np.random.default_rng(0)
    pre = rng.uniform(0, 200, 2000)
    post = np.r_[rng.uniform(0, 200, 2000), pre[:400] + 0.002 + rng.gamma(2, 4e-4, 400)]
    units = ["=1+1"] * len(pre) + ["[/b]<b>$_$"] * len(post)
    pd.DataFrame({"unit": units, "time_s": np.r_[pre, post]}).to_csv(
        tmp_path / "pair.csv", index=False
    )
    return "pair.csv"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_fit_writes_its_files_and_keeps_names_as_text(cli, pair):
    run = cli("fit", pair, "-o", "deep/out")
    assert run.code == 0
    assert "Found 1 connection" in run.out
    assert "[/b]<b>$_$" in run.out
    assert "Screening" in run.err
    header, row = Path("deep/out/connections.csv").read_text().splitlines()
    assert header == COLUMNS
    assert row.startswith("'=1+1,[/b]<b>$_$,1,")
    assert "<b>$_$" not in Path("deep/out/report.html").read_text(encoding="utf-8")
    summary = json.loads(Path("deep/out/summary.json").read_text())
    assert summary["version"] == spikeid.__version__
    assert (summary["counts"]["n_connections"], summary["settings"]["fdr"]) == (1, 0.05)

    assert cli("predict", "deep/out/model.npz", pair, "-o", "drawn.csv").code == 0
    drawn = spikeid.read("drawn.csv")
    assert len(drawn.spike_times("=1+1")) == pytest.approx(2000, rel=0.1)


def test_fit_replaces_results_only_when_told_and_nothing_else(cli, pair):
    cli("fit", pair, "-o", "out")
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    assert "--overwrite" in cli("fit", pair, "-o", "out").refusal
    assert contents("out") == before
    assert cli("fit", pair, "-o", "out", "--overwrite", "--all-pairs", "--no-report").code == 0
    assert set(contents("out")) == {
        "connections.csv",
        "units.csv",
        "model.npz",
        "summary.json",
        "notes.txt",
    }
    assert len(pd.read_csv("out/connections.csv")) == 2


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_fit_leaves_nothing_half_written(cli, pair, monkeypatch, number):
    cli("fit", pair, "-o", "old", "--no-report")
    before = contents("old")
    monkeypatch.setattr("spikeid.io.checkpoints._SECONDS_BEFORE_WRITING", 60)
    monkeypatch.setattr(Results, "summary", property(lambda _: os.kill(os.getpid(), number)))
    for folder in ("old", "new/out"):
        run = cli("fit", pair, "-o", folder, "--overwrite", "--all-pairs", "--no-report")
        assert run.code == 128 + number
    assert contents("old") == before
    assert {path.name for path in Path().iterdir()} == {"old", pair}


def test_simulate_fit_and_predict_give_back_the_witness(cli):
    assert cli("simulate", "if", "-o", "w", "--duration", 30, "--set", "tau=0.003").code == 0
    flags = ["--model", "closed-form-if", "--target", "target", "--set", "tau=0.003"]
    assert cli("fit", "w/spikes.npz", "-o", "out", *flags).code == 0
    fitted, truth = pd.read_csv("out/connections.csv"), pd.read_csv("w/truth.csv")
    assert fitted["weight"].to_numpy() == pytest.approx(truth["weight"], rel=1e-9)
    assert cli("predict", "out", "w/spikes.npz", "-o", "p.npz").code == 0
    assert spikeid.read("p.npz").spike_times("target") == pytest.approx(
        spikeid.read("w/spikes.npz").spike_times("target")
    )
    assert (
        "is an input"
        in cli("predict", "out", "w/spikes.npz", "-o", "w/spikes.npz", "--overwrite").refusal
    )
    assert "lack" in cli("predict", "out", "w/spikes.npz", "-o", "q.csv", "--units", "0,1").refusal


@pytest.mark.slow
def test_demo_compares_with_the_truth_and_saves_a_figure(cli):
    run = cli("demo")
    assert run.code == 0
    assert "true synapses found" in run.out
    assert Path("spikeid-demo/demo.png").read_bytes().startswith(b"\x89PNG")
    assert "the spikes that were fitted" in cli("export", "spikeid-demo", "--to", "nwb").out


def test_info_applies_the_reading_options(cli, pair):
    facts = json.loads(
        cli("info", pair, "--json", "--units", "=1+1", "--start", 50, "--stop", 60).out
    )
    assert (facts["n_units"], facts["duration_s"]) == (1, 10)
    assert 50 <= facts["first_spike_s"] < facts["last_spike_s"] <= 60


@pytest.mark.parametrize(
    "suffix", ["csv", "csv.gz", "npz", "nwb", "plx", "nex", "smr", "mat", "h5", "xyz"]
)
@pytest.mark.parametrize(
    ("content", "words"), [(None, "no such file"), (b"", "empty"), (bytes(range(256)) * 9, "")]
)
def test_a_missing_empty_or_unknown_file_gets_one_message(cli, suffix, content, words):
    if content is not None:
        Path(f"a.{suffix}").write_bytes(content)
    run = cli("info", f"a.{suffix}")
    assert words in run.refusal
    assert (run.out, run.err) == ("", run.refusal + "\n")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--fdr", "2"], "fdr must be"),
        (["--jobs", "0"], "n_jobs"),
        (["--model", "magic"], "no model 'magic'"),
        (["--model", "ClosedFormIF"], "--target"),
        (["--model", "ClosedFormIF", "--target", "x"], "no unit 'x'"),
        (["--set", "colour=red"], "NAME=VALUE"),
        (["--units", "=1+1"], "two units"),
        (["--quality", "best"], "'good' or 'all'"),
        (["--time-unit", "weeks"], "time unit must be"),
        (["--format", "word"], "no format"),
        (["-o", "pair.csv"], "is a file"),
        (["-o", "pair.csv/out"], "Cannot write"),
    ],
)
def test_a_mistaken_flag_is_named_and_nothing_is_written(cli, pair, flags, words):
    assert words in cli("fit", pair, "-o", "out", *flags).refusal
    assert not Path("out").exists()
