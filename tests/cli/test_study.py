"""``fit --by`` and ``--curation``."""

import json
from pathlib import Path

import pandas as pd
import pytest

import spikeid
from spikeid.data.curation import read_marks
from spikeid.io.checkpoints import checksum
from spikeid.synthetic import noisy_network

FIT = ("fit", "a.npz", "-o", "out", "--no-refit", "--no-report", "-j", 1)


@pytest.fixture
def recording(cli):
    made = noisy_network(6, 200.0, rate_hz=10.0, random_state=0).recording
    made = made.annotate(
        {"unit": range(6), "area": ["V1"] * 4 + ["=LGN"] * 2, "depth_um": range(0, 600, 100)}
    )
    spikeid.io.write(made, "a.npz")
    return spikeid.read("a.npz")


def write_marks(rows, digest):
    lines = [f"{digest},{pre},{post},{mark},1\n" for pre, post, mark in rows]
    Path("marks.csv").write_text(
        "spikes_sha256,pre,post,curation,format_version\n" + "".join(lines)
    )


def test_by_writes_the_pathways_and_a_later_fit_takes_only_its_own_files_away(cli, recording):
    Path("out").mkdir()
    Path("out/wells.csv").write_text("mine")
    assert (
        cli(*FIT, "--by", "area", "--min-efficacy", 0.01, "--max-delay", 7, "--stop", 190).code == 0
    )
    table, summary = (
        pd.read_csv("out/pathways.csv"),
        json.loads(Path("out/summary.json").read_text()),
    )
    assert list(table)[:7] == [
        "source",
        "target",
        "n_tested",
        "n_called",
        "probability",
        "probability_low",
        "probability_high",
    ]
    assert table["source"].tolist() == ["V1", "V1", "'=LGN", "'=LGN"]
    assert (
        table["n_called"].sum()
        == pd.read_csv("out/distance.csv")["n_called"].sum()
        == summary["counts"]["n_connections"]
    )
    for setting in (
        "at least 0.01",
        "later than 7 ms",
        "rate of 0.05",
        "6 units",
        "up to 190 s",
        spikeid.__version__,
    ):
        assert setting in summary["methods"]
    assert [each.split()[0] for each in summary["references"]] == ["Efron", "Kobayashi", "Perkel"]
    assert cli(*FIT, "--overwrite").code == 0
    assert not Path("out/pathways.csv").exists()
    assert Path("out/wells.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--by", "layer"], "no column 'layer'. Its columns are area"),
        (["--min-efficacy", 5], "--min-efficacy"),
        (["--curation", "lost.csv"], "no such file"),
    ],
)
def test_a_mistake_is_refused_before_the_fit(cli, recording, flags, message):
    run = cli(*FIT, *flags)
    assert message in run.refusal
    assert "Screening" not in run.err


def test_marks_become_a_column_and_change_nothing_else(cli, recording):
    assert cli(*FIT, "--all-pairs").code == 0
    before = pd.read_csv("out/connections.csv")
    called, other = before.query("sign != 0"), before.iloc[-1]
    write_marks(
        [
            (called["pre"][0], called["post"][0], "Rejected"),
            (other["pre"], other["post"], "accepted"),
        ],
        checksum(recording),
    )
    assert cli("export", "out", "--to", "phy", "--curation", "marks.csv").out.startswith(
        "Left out 1 rejected call"
    )
    assert cli(*FIT, "--curation", "marks.csv", "--overwrite").code == 0
    after = pd.read_csv("out/connections.csv")
    assert after.pop("curation").fillna("").tolist() == [
        "rejected",
        *[""] * (len(called) - 1),
        "accepted",
    ]
    pd.testing.assert_frame_equal(
        after, before.loc[[*called.index, other.name]].reset_index(drop=True), check_dtype=False
    )
    Path("sheet.csv").write_text("path,curation\na.npz,marks.csv\n")
    assert cli("batch", "sheet.csv", "-o", "all", *FIT[4:]).code == 0
    assert pd.read_csv("all/connections.csv")["curation"].dropna().tolist() == [
        "rejected",
        "accepted",
    ]


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ([(0, 1, "accepted")], ["--stop", 100], "marks are of other spikes"),
        ([(0, 9, "accepted")], [], "line 2 has the unit '9'"),
        ([(0, 1, "good")], [], "has the mark 'good'"),
        ([(0, 1, "accepted"), (0, 1, "rejected")], [], "two marks"),
        ([(1, 1, "unsure")], [], "must name two units"),
        ([], [], "it has no row"),
    ],
)
def test_wrong_marks_are_refused(cli, recording, rows, flags, message):
    write_marks(rows, checksum(recording))
    assert message in cli(*FIT, "--curation", "marks.csv", *flags).refusal
    assert not Path("out").exists()


def test_marks_keep_apart_units_whose_names_look_like_numbers_or_blanks(cli):
    write_marks(
        [("007", "NA", "unsure"), ("7", "'-x", "accepted"), ("1e3", "#2", "rejected")], "f00"
    )
    assert read_marks("marks.csv", [7, "007", "NA", "-x", "1e3", 1000, "#2"], "f00") == {
        ("007", "NA"): "unsure",
        (7, "-x"): "accepted",
        ("1e3", "#2"): "rejected",
    }
