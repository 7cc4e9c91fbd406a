import gzip

import neo
import numpy as np
import openpyxl
import pandas as pd
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

import spikeid
from spikeid import Recording, SpikeIdError
from spikeid.data.intervals import inside, intersection, union
from spikeid.data.windows import as_recording
from spikeid.synthetic import jitter

PLAIN = Recording(
    {1: [0.5, 12.0, 25.0], "µ b": [3.0, 29.5], "007": []}, intervals=[(0, 10), (10, 30)]
)
TABLES = {
    "units": [
        ["unit", "region", "x_um", "depth_um"],
        [1, "CA1", 1.5, 20],
        ["µ b", "=CA3", 2.5, 40],
    ],
    "events": [["time_s", "label"], [1.25, "flash"], [14.5, "tone A"], [20.75, "flash"]],
    "epochs": [["start_s", "stop_s", "label"], [0.5, 15.25, "rest"], [12.5, 30, "drug"]],
    "unit_intervals": [["unit", "start_s", "stop_s"], [1, 0, 5.5], [1, 11.5, 13], [1, 20, 26]],
}
RICH = PLAIN.annotate(
    **{kind: pd.DataFrame(rows[1:], columns=rows[0]) for kind, rows in TABLES.items()}
)


def contents(recording):
    return {
        "units": {unit: row.dropna().to_dict() for unit, row in recording.metadata.iterrows()},
        "events": recording.events.to_numpy().tolist(),
        "epochs": recording.epochs.round(9).to_numpy().tolist(),
        "unit_intervals": {unit: recording.unit_intervals(unit).tolist() for unit in recording},
        "spikes": {unit: recording.spike_times(unit).tolist() for unit in recording},
        "intervals": recording.intervals.tolist(),
    }


def test_tables_are_added_and_the_original_is_unchanged():
    assert RICH.metadata.loc[1].to_dict() == {
        "region": "CA1",
        "x_um": 1.5,
        "depth_um": 20,
        "position": (1.5, 20),
    }
    assert RICH.events.to_numpy().tolist() == TABLES["events"][1:]
    assert RICH.epochs.to_numpy().tolist() == TABLES["epochs"][1:]
    assert RICH.unit_intervals(1).tolist() == [[0, 5.5], [11.5, 13], [20, 26]]
    assert (list(PLAIN.events), list(PLAIN.epochs)) == (TABLES["events"][0], TABLES["epochs"][0])
    assert PLAIN.metadata.empty and PLAIN.events.empty and PLAIN.epochs.empty  # noqa: PT018


def test_more_can_be_added_and_the_same_is_not_added_twice():
    more = RICH.annotate({1: {"position": (9, 9)}}, RICH.events, [(1, 2, "early")])
    assert more.events.equals(RICH.events)
    assert more.epochs["label"].tolist() == ["rest", "early", "drug"]
    assert more.metadata.loc[1].dropna().to_dict() == {"region": "CA1", "position": (9, 9)}
    assert contents(PLAIN.annotate(RICH.metadata))["units"] == contents(RICH)["units"]


def text(rows, separator=",", decimal=".", quote=""):
    def cell(value):
        plain = str(value).replace(".", decimal) if isinstance(value, float) else str(value)
        return f'"{plain}"' if quote or separator in plain else plain

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def in_other_words(rows):
    names = {
        "unit": "Cluster ID",
        "x_um": "X (µm)",
        "depth_um": "Depth",
        "region": "Region",
        "label": "Condition",
    }
    names |= {"time_s": "Onset (ms)", "start_s": "Start Time [ms]", "stop_s": "endTime_ms"}
    scales = [1e3 if name.endswith("_s") else 1 for name in rows[0]]
    body = [[v if k == 1 else v * k for v, k in zip(row, scales, strict=True)] for row in rows[1:]]
    return text([row[::-1] for row in ([names[name] for name in rows[0]], *body)]).encode()


SPELLINGS = {
    "plain": lambda rows: text(rows).encode(),
    "tabs, gzipped": lambda rows: gzip.compress(text(rows, "\t").encode()),
    "German Excel": lambda rows: text(rows, ";", ",").replace("\n", ";;\r\n").encode("cp1252"),
    "UTF-16, quoted": lambda rows: text(rows, quote='"').encode("utf-16"),
    "spaces": lambda rows: text(rows, " ").encode("utf-8-sig"),
    "title and notes": lambda rows: (
        "Units and times\nID,17\n\n# " + text(rows) + "\n# end"
    ).encode(),
    "two exports joined": lambda rows: (text(rows[:2]) + text([rows[0], *rows[2:]])).encode(),
    "other words": in_other_words,
}


@pytest.mark.parametrize("spelling", [*SPELLINGS, "workbook"])
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_read_in_any_spelling(tmp_path, kind, spelling):
    path = tmp_path / ("t.xlsx" if spelling == "workbook" else "t.csv")
    if spelling == "workbook":
        book = openpyxl.Workbook()
        book.active.append(["Some notes"])
        sheet = book.create_sheet()
        for row in TABLES[kind]:
            sheet.append([f"'{cell}" if str(cell)[0] == "=" else cell for cell in row])
        book.save(path)
    else:
        path.write_bytes(SPELLINGS[spelling](TABLES[kind]))
    assert contents(PLAIN.annotate(**{kind: path}))[kind] == contents(RICH)[kind]


@pytest.mark.parametrize(
    ("kind", "content", "rows"),
    [
        ("events", "1.5\n2.5\n", [[1.5, ""], [2.5, ""]]),
        ("events", "1,5\n2,125\n", [[1.5, ""], [2.125, ""]]),
        ("events", "1.5,1\n2,12\n", [[1.5, "1"], [2, "12"]]),
        ("events", "onset,min,response_time\n10,1,0.3\n", [[10, ""]]),
        ("events", "time (hr)\n0.005\n", [[18, ""]]),
        ("epochs", "start_time,stop_time,stim_duration_s\n10,20,0.5\n", [[10, 20, ""]]),
        ("epochs", "trial_start,trial_end,stim_onset,duration_ms\n10,20,12,5\n", [[10, 20, ""]]),
        ("epochs", "start_s,stop_s,stim_onset_s,stim_offset_s\n10,20,12,13\n", [[10, 20, ""]]),
        ("epochs", "onset,duration (ms)\n10,500\n", [[10, 10.5, ""]]),
        ("epochs", "stim_on,stim_off\n0,3600\n", [[0, 3600, ""]]),
        ("events", "Stimulus times\nonset_s\n1.5\n", [[1.5, ""]]),
        ("events", "1.5,start\n2.5,end\n", [[1.5, "start"], [2.5, "end"]]),
        ("events", "time_s,label\n1.5,3.0\n2.5,\n", [[1.5, "3"], [2.5, ""]]),
        ("events", 'time_s,note\n1.5,"two\nlines"\n', [[1.5, "two lines"]]),
        ("events", "time_s,label\n", []),
        ("epochs", "1.5\t4\tsleep\n", [[1.5, 4, "sleep"]]),
        ("epochs", "onset\tduration\ttrial_type\tresponse_time\n1\t2\tgo\tn/a\n", [[1, 3, "go"]]),
        ("epochs", "state,from (min),to (min)\nREM,0.25,0.5\n", [[15, 30, "REM"]]),
        ("epochs", ",start_s,stop_s\n0,1,2\n", [[1, 2, ""]]),
    ],
)
def test_ordinary_files_give_their_times(tmp_path, kind, content, rows):
    (tmp_path / "t.txt").write_text(content)
    assert contents(PLAIN.annotate(**{kind: tmp_path / "t.txt"}))[kind] == rows


@pytest.mark.parametrize("header", ["time", "sample"])
def test_a_table_may_count_time_as_the_spike_file_does(tmp_path, header):
    (tmp_path / "a.csv").write_text("unit,sample\na,0\na,600000\n")
    (tmp_path / "e.csv").write_text(f"{header}\n90000\n")
    recording = spikeid.read(tmp_path / "a.csv", sampling_rate=20_000)
    assert recording.annotate(events=tmp_path / "e.csv").events["time_s"].tolist() == [4.5]


def test_times_without_a_unit_that_reach_far_past_the_recording_are_seconds_with_a_warning(
    tmp_path,
):
    (tmp_path / "a.csv").write_text("unit,time_ms\na,0\na,60000\n")
    (tmp_path / "e.csv").write_text("start,stop\n0,1800\n1800,3600\n")
    with pytest.warns(spikeid.DataWarning, match="no stated unit"):
        epochs = spikeid.read(tmp_path / "a.csv").annotate(epochs=tmp_path / "e.csv").epochs
    assert epochs["stop_s"].tolist() == [1800, 3600]


def test_units_of_quantities_and_of_a_series_name_count():
    for events in ({"time": [1500] * pq.ms}, pd.Series([1500], name="time_ms")):
        assert PLAIN.annotate(events=events).events["time_s"].tolist() == [1.5]
    placed = PLAIN.annotate({"unit": [1], "depth": [2] * pq.mm})
    assert placed.metadata.loc[1, "position"] == pytest.approx((0, 2000))


@pytest.mark.parametrize("columns", [None, ["on", "off"], ["a", "b"], ["start", "stop"]])
def test_any_two_columns_restrict_as_plain_pairs_do(columns):
    part = PLAIN.restrict(pd.DataFrame([[1, 2], [20, 1e6]], columns=columns))
    assert part.intervals.tolist() == [[1, 2], [20, 30]]


def test_each_table_finds_its_own_sheet_of_one_workbook(tmp_path):
    book = openpyxl.Workbook()
    for kind, rows in TABLES.items():
        sheet = book.create_sheet(kind.title())
        for row in rows:
            sheet.append([f"'{cell}" if str(cell)[0] == "=" else cell for cell in row])
    book.save(tmp_path / "t.xlsx")
    assert contents(PLAIN.annotate(**dict.fromkeys(TABLES, tmp_path / "t.xlsx"))) == contents(RICH)


def test_a_blank_or_missing_cell_changes_nothing(tmp_path):
    (tmp_path / "t.csv").write_text(
        "unit_label,cluster_id,KSLabel,region\n,1,mua,NA\ngood,007,mua,V1\n"
    )
    table = RICH.annotate(tmp_path / "t.csv").annotate({"unit": [1], "region": [""]}).metadata
    assert table.loc[[1, "007"], ["label", "region"]].to_numpy().tolist() == [
        ["mua", "CA1"],
        ["good", "V1"],
    ]


def test_phys_table_gives_the_standard_columns_and_may_name_units_that_were_left_out(tmp_path):
    (tmp_path / "t.tsv").write_text(
        "cluster_id\tKSLabel\tch\tdepth\tgroup\tsh\n1\tmua\t4\t80.0\tgood\t0\n007\tmua\t\tnan\tnoise\t1\n"
    )
    row = PLAIN.select([1, "µ b"]).annotate(tmp_path / "t.tsv").metadata.loc[1]
    assert row[["label", "channel", "shank", "position"]].tolist() == ["good", 4, 0, (0, 80)]


def test_a_position_is_never_made_up_and_a_channel_is_not_silently_a_unit():
    table = pd.DataFrame({"unit": [1, "007"], "x_um": [None, 2], "y_um": [5, 6]})
    assert PLAIN.annotate(table).metadata["position"].isna().tolist() == [True, True, False]
    with pytest.warns(spikeid.DataWarning, match="'channel' is taken as the units' ids"):
        PLAIN.annotate({"channel": [1], "region": ["CA1"]})


def test_neo_objects_and_plain_arrays_are_taken():
    events = [neo.Event([1500] * pq.ms, labels=["a"]), neo.Event([2] * pq.s, name="b")]
    epochs = neo.Epoch([1, 3] * pq.s, [500, 250] * pq.ms, labels=["x", "y"])
    found = contents(PLAIN.annotate(RICH.to_neo().segments[0].spiketrains, events, epochs))
    assert found["events"] == [[1.5, "a"], [2, "b"]]
    assert found["epochs"] == [[1, 1.5, "x"], [3, 3.25, "y"]]
    assert found["units"][1] == contents(RICH)["units"][1]
    assert PLAIN.restrict(epochs).duration == 0.75
    found = contents(PLAIN.annotate(events=[1500] * pq.ms, epochs=np.array([[1, 2]])))
    assert (found["events"], found["epochs"]) == ([[1.5, ""]], [[1, 2, ""]])


def test_pynapples_objects_are_taken():
    nap = pytest.importorskip("pynapple")
    group = nap.TsGroup({1: nap.Ts(np.array([1.0, 2.0]))}, metadata={"region": ["CA1"]})
    epochs = nap.IntervalSet([1, 5], [2, 6], metadata={"label": ["x", "y"]})
    found = contents(
        PLAIN.annotate(group, group, epochs).annotate(events=nap.Ts(np.array([4.0, 5.0])))
    )
    assert found["units"][1] == {"region": "CA1"}
    assert found["events"] == [[1, "1"], [2, "1"], [4, ""], [5, ""]]
    assert found["epochs"] == [[1, 2, "x"], [5, 6, "y"]]
    assert PLAIN.restrict(epochs).duration == 2
    by_label = {"x": nap.IntervalSet(1, 2), "y": nap.IntervalSet(5, 6)}
    assert contents(PLAIN.annotate(epochs=by_label))["epochs"] == found["epochs"]


def test_epochs_may_be_a_dict_of_each_labels_intervals():
    by_label = {"wake": [(1, 2), (7, 8)], 3: np.array([[5.0, 6.0]])}
    assert contents(PLAIN.annotate(epochs=by_label))["epochs"] == [
        [1, 2, "wake"], [5, 6, "3"], [7, 8, "wake"],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "content", "words"),
    [
        ("units", "unit,region\n1,a\n2,b\n7,c\n", "no unit 2, 7; its units are 1, µ b, 007"),
        (
            "units",
            "unit,region\n1,a\n1,b\n",
            "unit 1 has two rows that differ, the second in line 3",
        ),
        ("units", "unit,region\n,a\n", "line 2 has no unit"),
        ("units", "region,x_um\na,1\n", "expected a table with the column unit"),
        ("units", "unit,x_um\n1,left\n", "line 2 has 'left' where a coordinate should be"),
        ("epochs", "start_s,stop_s\n1,2\n9,4\n", "line 3 is reversed: it stops at 4 s"),
        ("epochs", "start_s,stop_s\n100,200\n", "all the epochs lie outside the recording"),
        ("epochs", "start_s,label\n1,a\n", "start_s and stop_s"),
        ("events", "time_s\n1500\n2500\n", "all the events lie outside the recording.* 0 to 30 s"),
        ("events", "time\n1500\n2500\n", "outside the recording.* time_ms"),
        ("events", "time (days)\n1\n", "'days' in the header"),
        ("events", "10,1\n20,2\n", "under a header with time_s"),
        ("events", "flash_s,response_time\n10,0.3\n", "both 'flash_s' and 'response_time'"),
        (
            "epochs",
            "trial_start,trial_end,stim_on,stim_off\n1,4,2,3\n",
            "both 'trial_start' and 'stim_on'",
        ),
        ("events", "time_s,label\n1,a\nsoon,b\n", "line 3 has 'soon' where a time should be"),
        ("events", "time_s,label\n1,a\n2,b,c\n", "line 3 has 3 cells"),
        ("events", "cue_time_s,reward_time_s\n1,2\n", "both 'cue_time_s' and 'reward_time_s'"),
        ("events", "sample\n300\n", "--sampling-rate"),
        ("events", "", "it is empty"),
        ("events", "time,label\ns,\n1,a\n", "line 2 has 's' where a time should be"),
        ("unit_intervals", "unit,start_s,stop_s\n9,1,2\n", "no unit 9"),
        ("unit_intervals", "unit,start_s,stop_s\n1,50,60\n", "unit 1 all lie outside"),
    ],
)
def test_a_mistake_in_a_table_is_named_with_its_file(tmp_path, kind, content, words):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(spikeid.ReadError, match=f"t.csv: .*{words}"):
        PLAIN.annotate(**{kind: tmp_path / "t.csv"})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PLAIN.annotate(epochs=[(1, 2), (5, 3)]), "epoch 2 is reversed"),
        (lambda: PLAIN.annotate(events=[99.0]), "outside the recording"),
        (lambda: PLAIN.annotate(events=[np.nan]), "finite"),
        (lambda: PLAIN.annotate(units={"x": {"well": "A1"}}), "no unit x"),
        (lambda: PLAIN.annotate(units=3), "expected a table"),
        (lambda: PLAIN.restrict(epoch="rest"), "no epochs"),
        (lambda: RICH.restrict(exclude="sleep"), "'sleep'. The labels are 'rest', 'drug'"),
        (lambda: RICH.restrict(epoch="rest", exclude="rest"), "leaves none"),
        (lambda: RICH.between(6, 9).to_xy(1), "Unit 1 was not observed"),
        (lambda: Recording({0: [5.0]}, unit_intervals={0: [(0, 1)]}), "outside its own intervals"),
    ],
)
def test_a_mistake_in_python_is_named(make, words):
    with pytest.raises(SpikeIdError, match=words):
        make()


@pytest.mark.parametrize(
    "recording", [RICH, RICH.between(6, 14), RICH.select(1)], ids=["all", "cut", "one"]
)
@pytest.mark.parametrize("through", ["a.npz", "a.nwb", "neo"])
def test_all_of_it_survives_a_round_trip(tmp_path, through, recording):
    if through == "neo":
        back = Recording.from_neo(Recording.from_neo(recording.to_neo()).to_neo())
    else:
        spikeid.io.write(recording, tmp_path / through)
        back = spikeid.read(tmp_path / through)
    assert contents(back) == contents(recording)


def test_a_table_of_spikes_says_what_it_loses(tmp_path):
    with pytest.warns(spikeid.DataWarning, match="each unit's intervals, nor for events or epochs"):
        spikeid.io.write(RICH, tmp_path / "a.csv")


def test_cutting_keeps_what_lies_in_the_part():
    for part in (
        RICH.restrict([(10, 20)]),
        RICH.between(10, 20),
        as_recording(RICH.windows(10)[1]),
    ):
        found = contents(part)
        assert found["events"] == [[14.5, "tone A"]]
        assert found["epochs"] == [[10, 15.25, "rest"], [12.5, 20, "drug"]]
        assert found["unit_intervals"][1] == [[11.5, 13]]
        assert found["units"] == contents(RICH)["units"]
    X, _ = RICH.to_xy(1)
    assert X.bounds.tolist() == RICH.unit_intervals(1).tolist()
    for whole in (X[1:].recording, RICH.select("007"), jitter(RICH, 1e-3, random_state=0)):
        assert whole.events.equals(RICH.events)
        assert whole.epochs.equals(RICH.epochs)


def test_epochs_choose_the_time():
    assert RICH.restrict(epoch="rest").intervals.tolist() == [[0.5, 10], [10, 15.25]]
    assert RICH.restrict(epoch="drug", exclude="rest").intervals.tolist() == [[15.25, 30]]
    assert (
        RICH.restrict(RICH.epochs).duration
        == RICH.restrict(epoch=["rest", "drug"]).duration
        == 29.5
    )


def test_the_events_of_trials_move_with_them_and_back():
    block = neo.Block()
    for _ in range(2):
        block.segments.append(segment := neo.Segment())
        segment.spiketrains.append(neo.SpikeTrain([0.3] * pq.s, t_stop=1, name="a"))
        segment.events.append(neo.Event([0.25] * pq.s, labels=["cue"]))
    recording = Recording.from_neo(block).annotate({"a": {"region": "V1"}})
    assert recording.spike_times("a") - recording.events["time_s"].to_numpy() == pytest.approx(0.05)
    last = recording.to_neo().segments[1]
    assert (float(last.events[0][0]), last.spiketrains[0].annotations["region"]) == (0.25, "V1")


def test_a_cue_before_a_trial_and_a_trial_without_the_unit_come_back_from_neo():
    block = neo.Block()
    for names in ("ab", "a", "ab"):
        block.segments.append(segment := neo.Segment())
        segment.spiketrains.extend(
            [neo.SpikeTrain([0.3] * pq.s, t_stop=2, name=name) for name in names]
        )
        segment.events.append(neo.Event([-0.25, 0.5] * pq.s, labels=["cue", "go"]))
    recording = Recording.from_neo(block).select("b")
    assert recording.unit_intervals("b").tolist() == [[0, 2], [6, 8]]
    back = recording.to_neo()
    assert [each.events[0].magnitude.tolist() for each in back.segments] == [[-0.25, 0.5]] * 3
    assert contents(Recording.from_neo(back)) == contents(recording)


spans = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 8)), max_size=6).map(
    lambda rows: np.cumsum(np.reshape(rows, (-1, 2)), axis=1).astype(float)
)


@given(spans, spans)
def test_sets_of_intervals_hold_the_times_that_they_should(first, second):
    times = np.arange(0.5, 40)

    def holds(rows):
        return np.array([any(start < time < stop for start, stop in rows) for time in times])

    assert np.array_equal(inside(times, union(first)), holds(first))
    shared = intersection(union(first, touching=False), union(second))
    assert np.array_equal(inside(times, shared), holds(first) & holds(second))
