import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spikeid
from spikeid import DataWarning, Recording
from spikeid.analysis import fit_batch
from spikeid.analysis.batch import one_row
from spikeid.analysis.batch.rows import batch_rows
from spikeid.cli._reading import Reading
from spikeid.io.reading_options import OPTIONS
from spikeid.synthetic import noisy_network

QUICK = ("-o", "out", "--no-refit", "--no-report", "-j", 1)


def made(seed, n_units=4):
    return noisy_network(n_units, 200.0, rate_hz=10.0, random_state=seed).recording


def table(name):
    return pd.read_csv(Path("out", name), keep_default_na=False)


@pytest.fixture
def sheet(cli):
    Path("study/data").mkdir(parents=True)
    for seed in range(3):
        spikeid.io.write(made(seed), f"study/data/s{seed}.npz")
    rows = "path,group,animal,note\ndata/s0.npz,wt,m1,=1+1\ndata/s1.npz,ko,m2,\n"
    Path("study/sheet.csv").write_text(rows)
    return Path("study/sheet.csv")


@pytest.fixture
def fitted(monkeypatch):
    """The sizes of the recordings that get fitted. With a None in it, the run stops after one more."""
    sizes, fit = [], one_row.fit_quietly

    def counting(network, recording, checkpoint):
        if None in sizes[:-1]:
            raise KeyboardInterrupt
        sizes.append(recording.n_spikes)
        fit(network, recording, checkpoint)

    monkeypatch.setattr(one_row, "fit_quietly", counting)
    return sizes


def test_a_sheet_takes_every_reading_flag():
    assert list(OPTIONS) == list(vars(Reading()))


@pytest.mark.slow
def test_each_row_equals_a_fit_of_its_own_and_a_bad_file_stops_no_other(cli, sheet):
    times, units = made(5).to_arrays()
    pd.DataFrame({"unit": units, "time": np.round(times * 30_000).astype(int)}).to_csv(
        "study/a.csv", index=False
    )
    Path("study/broken.nwb").write_text("not a file of spikes")
    sheet.write_text(
        "File;Group;Sampling rate;stop;note\nbroken.nwb;wt;;;\na.csv;wt;30000;150,5;=1+1\n"
        "lost.npz;ko;;;\ndata\\s1.npz;ko;;;\ndata/s2.npz;ko;;10:30;\n;ko;;;x\n"
    )
    run = cli("batch", sheet, "-o", "out", "--no-report", "-j", 1)
    rows = table("recordings.csv")
    assert run.code == 1
    assert "Traceback" not in run.err
    assert [bool(error) for error in rows["error"]] == [True, False, True, False, True, True]
    assert "no such file" in rows["error"][2]
    assert "rename the column" in rows["error"][4]
    assert rows["note"][1] == "'=1+1"
    assert (
        cli(
            "fit",
            "study/a.csv",
            "--sampling-rate",
            30000,
            "--stop",
            150.5,
            "-o",
            "own",
            "--no-report",
            "--by",
            "all",
        ).code
        == 0
    )
    own, stacked = pd.read_csv("own/connections.csv"), pd.read_csv("out/connections.csv")
    pd.testing.assert_frame_equal(
        stacked.query("path == 'a.csv'")[own.columns], own, check_exact=True
    )
    assert int(rows["n_called"][1]) == len(own) > 0
    assert float(rows["probability"][1]) == pytest.approx(
        pd.read_csv("own/pathways.csv")["probability"][0]
    )
    assert table("units.csv")["path"].tolist() == ["a.csv"] * 4 + ["data\\s1.npz"] * 4


@pytest.mark.slow
def test_a_rows_folder_is_a_fit_that_can_be_repeated_and_exported(cli, sheet):
    assert cli("batch", sheet, *QUICK, "--max-delay", 6).code == 0
    folder = Path("out/recordings", table("recordings.csv")["recording"][0])
    assert (
        cli(
            *shlex.split(json.loads((folder / "summary.json").read_text())["command"])[1:],
            "--no-report",
        ).code
        == 0
    )
    for name in ("connections.csv", "pathways.csv"):
        assert Path("results", name).read_text() == (folder / name).read_text()
    assert cli("export", folder, "--to", "phy").code == 0
    assert "exported again: cluster_spikeid.tsv" in cli("batch", sheet, *QUICK, "--overwrite").err
    assert "holds a batch" in cli("export", "out", "--to", "phy").refusal


def test_only_an_added_or_changed_row_is_fitted(cli, sheet, fitted):
    assert cli("batch", sheet, *QUICK).code == 0
    before = {
        name: Path("out", name).read_text()
        for name in ("recordings.csv", "connections.csv", "units.csv")
    }
    assert "Kept 2 recordings" in cli("batch", sheet, *QUICK, "--resume").err
    assert {name: Path("out", name).read_text() for name in before} == before
    sheet.write_text("path,group\ndata/s2.npz,ko\ndata/s1.npz,wt\n./data/s0.npz,wt\n")
    assert cli("batch", sheet, *QUICK, "--min-efficacy", 0.05).code == 0
    assert table("groups.csv")[["first", "n_first", "n_second"]].to_numpy().tolist() == [
        ["ko", 1, 2]
    ]
    spikeid.io.write(made(9), "study/data/s1.npz")
    assert cli("batch", sheet, *QUICK).code == 0
    assert fitted == [made(seed).n_spikes for seed in (0, 1, 2, 9)]


def test_a_row_is_fitted_again_if_its_shanks_become_probes(cli, sheet, fitted):
    for header in ("shank", "probe"):
        Path("units.csv").write_text(f"unit,{header}\n0,1\n1,1\n2,2\n3,2\n")
        assert cli("batch", "study/data/s0.npz", *QUICK, "--unit-table", "units.csv").code == 0
    assert len(fitted) == 2


def test_the_methods_say_what_each_row_left_out(cli, sheet):
    sheet.write_text("path,stop\ndata/s0.npz,150\ndata/s1.npz,\nlost.npz,100\n")
    assert cli("batch", sheet, *QUICK).code == 1
    methods = json.loads(Path("out/summary.json").read_text())["methods"]
    assert "In 1 recording, the analysis was restricted to the time up to 150 s." in methods
    assert "100 s" not in methods


def test_a_stopped_batch_goes_on_where_it_stopped(cli, sheet, fitted):
    fitted.append(None)
    stopped = cli("batch", sheet, *QUICK)
    assert (stopped.code, Path("out/recordings.csv").exists()) == (130, False)
    assert "run the same command" in stopped.err
    fitted.remove(None)
    assert cli("batch", sheet, *QUICK).code == 0
    assert fitted == [made(0).n_spikes, made(1).n_spikes]
    assert len(table("recordings.csv")) == 2


def test_other_settings_other_results_and_the_sheet_are_not_replaced(cli, sheet):
    Path("out").mkdir()
    Path("out/groups.csv").write_text("mine")
    assert "already holds results (groups.csv)" in cli("batch", sheet, *QUICK).refusal
    Path("out/recordings.csv").write_text("path\n../study/data/s0.npz\n")
    assert "is an input" in cli("batch", "out/recordings.csv", *QUICK, "--overwrite").refusal
    assert cli("batch", "study/data/s0.npz", *QUICK, "--overwrite").code == 0
    assert "other settings" in cli("batch", "study/data/s0.npz", *QUICK, "--fdr", 0.01).refusal
    assert cli("batch", "study/data/s0.npz", *QUICK, "--fdr", 0.01, "--overwrite").code == 0


def test_a_pattern_lists_the_files_in_order_whoever_expands_it(sheet):
    files = [f"study/data/s{seed}.npz" for seed in range(3)]
    for given in ("study/*/s?.npz", files):
        assert [row.path for row in batch_rows(given, {})] == files
    sheet.write_text("path,group\ndata/*.npz,wt\n")
    assert [(str(row.place), row.cells) for row in batch_rows(sheet, {})] == [
        (file, {"group": "wt"}) for file in files
    ]
    spikeid.io.write(made(0), "spikes[1].csv")
    assert [row.path for row in batch_rows("spikes[1].csv", {})] == ["spikes[1].csv"]


@pytest.mark.parametrize(
    ("cell", "rate_hz"), [("30 000", 30_000), ("24414,0625", 24414.0625), ("30.000", None)]
)
def test_a_sampling_rate_is_read_as_it_was_meant_or_not_at_all(cli, cell, rate_hz):
    Path("sheet.csv").write_text(f"path;sampling_rate\na.npz;{cell}\n")
    (row,) = batch_rows("sheet.csv", {})
    assert (row.options.get("sampling_rate"), bool(row.error)) == (rate_hz, rate_hz is None)


@pytest.mark.parametrize(
    ("content", "word", "message"),
    [
        ("session,group\nx,wt\n", "sheet.csv", "a table with the column path"),
        ("path,group\n", "sheet.csv", "no row under its header"),
        ("path,group,Group\na,b,c\n", "sheet.csv", "two columns are headed"),
        ("", "lost.csv", "no such file"),
        ("", "*.nwb", "No file or folder matches"),
    ],
)
def test_a_wrong_sheet_is_refused(cli, content, word, message):
    Path("sheet.csv").write_text(content)
    assert message in cli("batch", word, *QUICK).refusal
    assert not Path("out").exists()


def test_a_batch_in_which_every_row_fails_still_writes_its_tables(cli):
    assert cli("batch", "a.npz", "b.npz", "-o", "out").code == 1
    assert table("recordings.csv")["error"].str.contains("no such file").all()
    assert "b.npz: no such file" in Path("out/report.html").read_text()
    assert (len(table("connections.csv")), len(table("groups.csv"))) == (0, 0)


def test_the_animal_is_the_sample_in_each_pathway_too(sheet):
    Path("types.csv").write_text("unit,cell_type,group\n0,a,1\n1,a,1\n2,b,1\n3,b,1\n")
    rows = pd.DataFrame(
        {
            "path": sorted(Path("study/data").iterdir()),
            "group": ["wt", "wt", "ko"],
            "Mouse ID": [7, 7, None],
        }
    )
    with pytest.warns(DataWarning, match="No Mouse ID is given for study/data/s2.npz"):
        batch = fit_batch(rows, refit=False, by="cell_type", reading={"unit_table": "types.csv"})
    assert batch.groups[["sample", "n_first", "n_second"]].to_numpy().tolist() == [["animal", 1, 1]]
    assert batch.samples["n_points"].tolist() == [2, 1]
    assert len(batch.groups_by_pathway) == 4
    rates = np.log(batch.units["rate_hz"].tail(4).to_numpy(float)).reshape(2, 2).mean(axis=1)
    between = batch.groups_by_pathway.query("source != target").sort_values("target")
    assert between["rate_second_hz"].tolist() == pytest.approx(np.exp(rates))
    assert (batch.units["group"][0], batch.units["group_given"][0]) == ("wt", 1)


@pytest.mark.slow
def test_the_report_draws_each_pathways_points_and_gives_their_notes(cli, sheet):
    Path("types.csv").write_text("unit,kind\n0,<i>\n1,<i>\n2,b\n3,b\n")
    sheet.write_text("path,group\ndata/s0.npz,wt\ndata/s1.npz,ko\ndata/none.npz,ko\n")
    flags = ["-o", "out", "--no-refit", "-j", "1", "--by", "kind", "--unit-table", "types.csv"]
    assert "Within pathways, a difference is shown in 0 of" in cli("batch", sheet, *flags).out
    page = Path("out/report.html").read_text()
    assert "Read 2 of 3 recordings" in page
    assert page.count('download="groups-in-pathway-') == 2
    assert re.search("wt and ko in b → b[^:]*: One group has no recording", page)
    assert "&lt;i&gt; → b" in page
    assert "<i> →" not in page


def test_the_wells_of_plates_are_grouped_by_treatment_and_paired_within_plates(cli, fitted):
    for number in range(2):
        wells = {"A1": made(2 * number), "A2": made(2 * number + 1)}
        trains = {
            f"{well}_{unit}": own.spike_times(unit) for well, own in wells.items() for unit in own
        }
        spikeid.io.write(
            Recording(trains, metadata={unit: {"well": unit[:2]} for unit in trains}),
            f"p{number}.npz",
        )
    Path("layout.csv").write_text(
        "well,treatment,concentration\nA1,vehicle,\nA2,TTX,1 uM\nB1,TTX,2 uM\n"
    )
    assert cli("batch", "p?.npz", *QUICK, "--well-table", "layout.csv").code == 0
    assert table("groups.csv")[["first", "second", "sample", "n_paired"]].to_numpy().tolist() == [
        ["vehicle", "TTX 1 uM", "plate", 2]
    ]
    assert len(table("wells.csv")) == 12
    Path("layout.csv").write_text("well,group\nA1,wt\nA2,ko\n")
    assert cli("batch", "p?.npz", *QUICK, "--well-table", "layout.csv").code == 0
    assert (len(fitted), table("groups.csv")["second"][0]) == (2, "ko")
    assert list(table("units.csv"))[-2:] == ["well", "group"]
    by_well = cli("batch", "p?.npz", *QUICK, "--well-table", "layout.csv", "--by", "well")
    assert "compared only as a whole" in by_well.err


def test_the_samples_column_is_found_under_its_usual_headers_or_named(cli, sheet):
    for header, flags, kind in (
        ("Mouse No", [], "animal"),
        ("plate_barcode", [], "plate"),
        ("litter", ["--sample", "litter"], "sample"),
    ):
        sheet.write_text(
            f"path,group,{header}\ndata/s0.npz,wt,1\ndata/s1.npz,wt,1\ndata/s2.npz,ko,2\n"
        )
        assert cli("batch", sheet, *QUICK, *flags).code == 0
        assert table("groups.csv")[["sample", "n_first"]].to_numpy().tolist() == [[kind, 1]]
    assert "Each file counts as an animal" in cli("batch", sheet, *QUICK).out
    assert "no column 'cage'" in cli("batch", sheet, *QUICK, "--sample", "cage").refusal


@pytest.mark.slow
def test_a_halved_density_is_found_with_six_a_group_and_twice_the_rate_is_not(cli):
    rows = []
    for at, (group, rate_hz, in_degree) in enumerate(
        6 * [("usual", 4, 3), ("fast", 8, 3), ("sparse", 4, 1.5)]
    ):
        recording = noisy_network(
            20, 400.0, rate_hz=rate_hz, in_degree=in_degree, random_state=100 + at
        ).recording
        spikeid.io.write(recording, f"{at}.npz")
        rows.append({"path": f"{at}.npz", "group": group})
    groups = fit_batch(pd.DataFrame(rows), refit=False).groups.set_index(["first", "second"])
    assert groups["differs"].to_dict() == {
        ("usual", "fast"): False,
        ("usual", "sparse"): True,
        ("fast", "sparse"): True,
    }


@pytest.mark.slow
def test_weak_synapses_that_only_the_faster_group_shows_are_no_difference(cli):
    rows = []
    for at, rate_hz in enumerate(6 * [3, 6]):
        made = noisy_network(
            20, 500.0, rate_hz=rate_hz, in_degree=3, strength=0.55, random_state=at
        )
        spikeid.io.write(made.recording, f"{at}.npz")
        rows.append({"path": f"{at}.npz", "group": rate_hz})
    row = fit_batch(pd.DataFrame(rows), refit=False).groups.iloc[0]
    assert row["p_probability"] < 0.05 < row["p_value"]
    assert row["difference_low"] < 0 < row["difference_high"]
