"""``spikeid plasticity`` and ``spikeid compare``, as a user runs them."""

import base64
import json
import re
from xml.etree import ElementTree

import pandas as pd
import pytest

import spikeid
from spikeid.analysis import _each_pair, flags
from spikeid.connectivity import _refit
from spikeid.io import checkpoints
from spikeid.synthetic import changing_synapses, poisson_inputs

NAMES = ["=1+1", "</td><img src=x onerror=alert(1)>", "<b>$\\x$</b>", "d"]
LABELS = {"a": "_<i>rest</i>", "b": "=$\\y$"}


@pytest.fixture(scope="module")
def made():
    return changing_synapses(
        "epochs",
        "planted",
        n_pairs=2,
        duration=3600.0,
        changed_share=0.5,
        rate_factor=1,
        random_state=4,
    )


@pytest.fixture
def files(cli, made):
    trains = dict(zip(NAMES, map(made.recording.spike_times, made.recording), strict=True))
    spikeid.io.write(spikeid.Recording(trains, intervals=[(0, 3600)]), "a.npz")
    made.recording.epochs.replace({"label": LABELS}).to_csv("epochs.csv", index=False)


def words_in_figures(page):
    pictures = re.findall(r'<img [^>]*src="data:image/svg\+xml;base64,([^"]*)"', page)
    return [
        " ".join(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in pictures
    ]


def test_compare_writes_its_files_and_keeps_users_text_as_text(cli, files, tmp_path):
    run = cli("compare", "a.npz", "--epochs", "epochs.csv", "-o", "out", "-j", 1)
    assert (run.code, "Analysing targets" in run.err) == (0, True)
    assert "0 stronger, 1 weaker, 1 not shown to change" in run.out
    table = pd.read_csv("out/changes.csv")
    assert (
        " ".join(table.columns[:10])
        == "pre post first second change ratio ratio_low ratio_high q_value flag"
    )
    assert table.loc[table["change"] == -1, ["pre", "second"]].to_numpy().tolist() == [
        ["'=1+1", "'=$\\y$"]
    ]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["counts"]["n_weaker"], summary["settings"]["labels"]) == (
        1,
        list(LABELS.values()),
    )
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert not re.search("<img src=x|<i>|<b>|<script", page)
    figures = words_in_figures(page)
    assert len(figures) == 7
    assert all(label in words for words in figures for label in LABELS.values())


def test_plasticity_takes_an_earlier_fit_of_the_same_spikes_only(cli, files, tmp_path):
    assert cli("fit", "a.npz", "-o", "fit", "--no-report", "-j", 1).code == 0
    run = cli(
        "plasticity",
        "a.npz",
        "--results",
        "fit",
        "--stop",
        800,
        "--blocks",
        4,
        "-o",
        "out",
        "-j",
        1,
    )
    assert (run.code, "Screening" in run.err) == (0, False)
    assert (
        " ".join(pd.read_csv("out/plasticity.csv").columns[:7])
        == "pre post kind ratio ratio_low ratio_high q_value"
    )
    course = pd.read_csv("out/time_course.csv")
    assert " ".join(course.columns[:6]) == "pre post time_s weight weight_low weight_high"
    assert course["time_s"].tolist() == 2 * [100, 300, 500, 700]
    figures = words_in_figures((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert (len(figures), sum("if static" in words for words in figures)) == (5, 2)

    spikeid.io.write(spikeid.read("a.npz").between(0, 3599), "b.npz")
    for flags_given, words in (
        (["b.npz", "--results", "fit", "-o", "x"], "is of other spikes"),
        (["a.npz", "--results", ".", "-o", "x"], "has no model.npz"),
        (["a.npz", "--results", "fit", "-o", "fit", "--overwrite"], "is an input"),
        (["a.npz", "--results", "fit", "-o", "x", "--max-delay", 3], "for a new fit"),
        (["a.npz", "-o", "out"], "already holds results"),
        (["a.npz", "-o", "x", "--fdr", 5], "--fdr must be"),
    ):
        assert words in cli("plasticity", *flags_given).refusal
    assert not (tmp_path / "x").exists()


def test_labels_that_overlap_are_refused_before_the_fit_unless_some_are_chosen(cli, files):
    pd.concat(
        [
            pd.read_csv("epochs.csv"),
            pd.DataFrame([{"start_s": 0, "stop_s": 1200, "label": "early"}]),
        ]
    ).to_csv("more.csv", index=False)
    command = [
        "compare",
        "a.npz",
        "--epochs",
        "more.csv",
        "--no-report",
        "-j",
        1,
        "--overwrite",
        "-o",
        "out",
    ]
    refused = cli(*command)
    assert "overlap" in refused.refusal
    assert "Screening" not in refused.err
    assert (
        "only the label"
        in cli(*command[:3], "epochs.csv", "-o", "out", "--epoch", LABELS["a"]).refusal
    )
    for chosen in (LABELS.values(), ["early"]):
        assert cli(*command, *(f"--epoch={label}" for label in chosen)).code == 0
        assert set(pd.read_csv("out/changes.csv")["first"]) == {LABELS["a"]}


@pytest.mark.parametrize("command", ["plasticity", "compare"])
def test_without_a_connection_it_says_so_and_writes_the_headers(cli, command, tmp_path):
    recording = poisson_inputs(3, 10.0, 200.0, random_state=0).annotate(
        epochs=[(0, 100, "a"), (100, 200, "b")]
    )
    spikeid.io.write(recording, "a.npz")
    run = cli(command, "a.npz", "-o", "out", "-j", 1)
    assert (run.code, run.out.splitlines()[0]) == (0, "There is no connection to analyse.")
    assert all(pd.read_csv(path).empty for path in tmp_path.glob("out/*.csv"))
    assert "no connection" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "file"), [("plasticity", "plasticity"), ("compare", "changes")]
)
def test_a_run_that_is_stopped_after_its_fit_resumes_without_fitting(
    cli, files, tmp_path, monkeypatch, command, file
):
    def stop(*_):
        raise KeyboardInterrupt

    words = [command, "a.npz", "--epochs", "epochs.csv", "--stop", 1200, "--no-report", "-j", 1]
    assert cli(*words, "-o", "whole").code == 0
    monkeypatch.setattr(checkpoints, "_SECONDS_BEFORE_WRITING", 0)
    with monkeypatch.context() as patch:
        patch.setattr(_each_pair, "static_target", stop)
        stopped = cli(*words, "-o", "out")
    assert stopped.code
    assert "add --resume" in stopped.err
    assert not list(tmp_path.glob("out/*.csv"))
    monkeypatch.setattr(_refit, "fit_target", stop)
    assert cli(*words, "-o", "out", "--resume").code == 0
    assert not (tmp_path / "out/.unfinished").exists()
    pd.testing.assert_frame_equal(
        pd.read_csv(f"out/{file}.csv"), pd.read_csv(f"whole/{file}.csv"), check_exact=True
    )


def test_the_manual_explains_every_flag(request):
    page = (request.config.rootpath / "docs/changes.md").read_text(encoding="utf-8")
    assert not [flag for flag in flags.SENTENCES if f"| `{flag}` |" not in page]
