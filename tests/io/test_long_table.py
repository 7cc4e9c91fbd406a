import gzip

import numpy as np
import pytest

import spikeid
from spikeid import DataWarning, ReadError

CLEAN = "unit,time_s\nré,0.5\nb,0.75\nré,1234.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="spikes.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return spikeid.read(path, **options)

    return read


def trains(rec):
    return {unit: rec.spike_times(unit).tolist() for unit in rec}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        'Spike times, by unit: "day 1\n\n' + CLEAN,
        "# " + CLEAN + "# the end\n",
        CLEAN.replace("b,", "unit,time_s\nb,"),
        'unit,time_s\nré,0.5\nb,0.75\nré,"1,234.5"\n',
        "unit;time_s\nré;0,5\nb;0,75\nré;1.234,5\n",
        " Time (MS) ,Amplitude,Cluster ID\n500,1,ré\n750,,b\n1234500,x,ré\n",
        "t [µs],neuron\n5e5,ré\n750000,b\n1234500000,ré\n".encode("cp1252"),
        ",unit,SpikeTime_sec\n0,ré,0.5\n1,b,0.75\n2,ré,1234.5\n",
        "unit time (ms)\nré 500\nb 750\nré 1234500\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, content):
    assert trains(read(content)) == {"b": [0.75], "ré": [0.5, 1234.5]}


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        (["1", "2.0"], (1, 2)),
        (["007", "7"], (7, "007")),
        (["2.1", "2.10"], ("2.1", "2.10")),
        (["NA", "None"], ("NA", "None")),
        (["'=1+1", "#3"], ("#3", "=1+1")),
    ],
)
def test_unit_ids_stay_as_the_file_names_them(read, labels, ids):
    assert read(f"unit,time_s\n{labels[0]},1\n{labels[1]},2\n").unit_ids == ids


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("unit,time_s\na,1\n\nb,oops\na,3\n", "line 4 has 'oops'"),
        ("unit,time_s\na,1\n,2\na,3\n", "line 3 has a time and no unit"),
        ("unit,time_s\na,1\nb", "line 3 has no time. The file may be truncated"),
        ("unit,time_s\na,1,5\nb,2,5\n", "line 2 has 3 cells"),
        ("unit,time_s\na,1\nb\na,3\n", "line 3 has no time"),
        ("unit,time_s\na,1\nb,inf\n", "line 3"),
        ("unit,time_s\n", "no spike"),
        (" \n\n", "empty"),
        ("unit\ttime_ms\na\t1,250\nb\t2,500\n", "decimal mark or set off thousands"),
        ("unit,time,timestamp\na,1,2\n", "both 'time' and 'timestamp'"),
        ("unit,sample\na,100\n", "--sampling-rate"),
        ("Dear diary,\nno spikes today.\n", "found no"),
        ("unit,time_s\n" + "".join(f"a,{100 + i}.25\n" for i in range(30)) + "a,13", "truncated"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, content, words):
    with pytest.raises(ReadError, match=words):
        read(content)


def poisson_table(scale, pattern, header="unit,time\n"):
    times = np.sort(np.random.default_rng(0).uniform(0, 100, 1500))
    rows = (f"{i % 3},{time * scale:{pattern}}\n" for i, time in enumerate(times))
    return header + "".join(rows)


@pytest.mark.parametrize(("scale", "unit"), [(1, "s"), (1e3, "ms")])
@pytest.mark.parametrize("header", ["unit,time\n", ""])
def test_an_unstated_unit_is_inferred_where_one_alone_is_plausible(read, scale, unit, header):
    rec = read(poisson_table(scale, ".4f", header))
    assert rec.source.time_unit == unit
    assert rec.duration == pytest.approx(100, abs=1)


def test_an_ambiguous_unit_names_the_flags_that_settle_it(read):
    table = poisson_table(30000, ".0f")
    with pytest.raises(ReadError, match=r"--time-unit.*--sampling-rate"):
        read(table)
    rec = read(table, sampling_rate=30000)
    assert (round(rec.duration), rec.resolution) == (100, 1 / 30000)


def test_unit_numbers_that_start_again_on_each_channel_stay_apart(read):
    rec = read("Channel,Unit,Time (s)\n1,1,0.1\n2,1,0.2\n2,2,0.3\n1,1,0.4\n")
    assert trains(rec) == {"1_1": [0.1, 0.4], "2_1": [0.2], "2_2": [0.3]}
    assert rec.metadata["channel"].tolist() == [1, 2, 2]


def test_trials_with_their_own_zero_become_intervals(read):
    rec = read("trial,unit,time_s\n1,a,0\n1,b,1\n2,a,0.5\n2,b,1\n")
    assert rec.intervals.tolist() == [[0, 1], [2, 3]]
    assert trains(rec) == {"a": [0, 2.5], "b": [1, 3]}


def test_times_that_rise_fall_back_and_rise_again_are_warned_of(read):
    rows = [f"a,{t + offset}\n" for offset in (0, 0.3) for t in range(10)]
    with pytest.warns(DataWarning, match="unit a rise, fall back"):
        read("unit,time_s\n" + "".join(rows) + "b,3\nb,1\nb,2\n")
