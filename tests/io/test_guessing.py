"""Files with no standard place for their spikes are read only if they have one credible reading."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import cells, hdf5, matlab, parquet, text

import spikeid
from spikeid import ReadError

RNG = np.random.default_rng(0)


def train(n_spikes, duration=100.0, rng=RNG):
    """With a refractory period, on a 30 kHz clock."""
    times = np.cumsum(0.002 + rng.exponential(duration / (n_spikes + 1), n_spikes))
    return np.round(30_000 * times * duration / (times[-1] + 0.1)) / 30_000


COUNTS = [300, 900, 150]
UNITS = [train(count) for count in COUNTS]
ORDER = np.argsort(np.concatenate(UNITS))
TIMES, IDS = np.concatenate(UNITS)[ORDER], np.repeat([1, 2, 3], COUNTS)[ORDER]
CLOCK = np.arange(3000) / 30
WALK = np.cumsum(RNG.normal(size=(2, 3000)), axis=1)
LICKS = train(200)
TRIALS = [[train(RNG.poisson(rate) + 1, 2.0) for _ in range(20)] for rate in (10, 30, 18)]
TRIAL_COUNTS = [sum(map(len, own)) for own in TRIALS]
# Seventeen steps of a task, in the same order on each trial.
TASK = np.c_[np.cumsum(RNG.uniform(0.1, 0.5, 17 * 60)), np.tile(np.arange(10, 27), 60)]
RASTER = RNG.random((12, 2000)) < 0.02
PADDED = np.array([np.pad(own, (0, 900 - len(own)), constant_values=np.nan) for own in UNITS])


def grid(rows):
    array = np.empty((len(rows), len(rows[0])), dtype=object)
    for row, own in enumerate(rows):
        array[row] = cells(*own)
    return array


def npz(**arrays):
    def write(folder):
        np.savez(folder / "a.npz", **arrays)
        return folder / "a.npz"

    return write


def arrays(**named):
    def write(folder):
        for name, array in named.items():
            np.save(folder / name, array)
        return folder

    return write


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return text("\n".join([*[header] * bool(header), *rows, ""]), "t.csv")


def files(line_end="\n", **trains):
    def write(folder):
        for name, own in trains.items():
            (folder / name.replace("_txt", ".txt")).write_text(
                line_end.join(map(str, own)), newline=""
            )
        return folder

    return write


def of_trials(header):
    rows = [
        (u + 1, k + 1, t)
        for u, unit in enumerate(TRIALS)
        for k, own in enumerate(unit)
        for t in own
    ]
    return dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))


ONE_READING = {
    "one-letter names": matlab(c=IDS, t=TIMES),
    "one-letter names, by cell": matlab(n=np.sort(IDS), t=np.concatenate(UNITS)),
    "with amplitudes": matlab(
        t=TIMES, i=IDS, amp=RNG.integers(50, 90, len(IDS)), w=RNG.normal(size=len(IDS))
    ),
    "two columns": matlab(data=np.c_[IDS, TIMES]),
    "three columns": matlab(data=np.c_[TIMES, IDS, RNG.normal(size=len(IDS))]),
    "shuffled rows": matlab(
        spike_times=TIMES[(mixed := RNG.permutation(len(IDS)))], clusters=IDS[mixed]
    ),
    "in seconds and in samples": matlab(st=TIMES, samples=np.round(3e4 * TIMES), clu=IDS),
    "cells and pooled": matlab(units=cells(*UNITS), all_spike_times=TIMES),
    "a name with trials": matlab(spikes_all_trials=cells(*UNITS)),
    "a name with stim": matlab(stimResponsiveUnits=cells(*UNITS)),
    "a name with raw": matlab(rawSpikeTimes=cells(*UNITS)),
    "a name with bin": matlab(binocular=cells(*UNITS)),
    "a plain name": matlab(D=cells(*UNITS), t=CLOCK, x=WALK[0], unit_ids=[3, 5, 6]),
    "beside behaviour": matlab(
        spk=cells(*UNITS), licks=LICKS, trial_bounds=np.c_[LICKS, LICKS + 1e-3], codes=TASK
    ),
    "a vector each": matlab(
        n1=UNITS[0], n2=UNITS[1], n3=UNITS[2], lick_times=LICKS, edges=np.logspace(-3, 1, 50)
    ),
    "beside the times of waveforms": matlab(
        SPK1a=UNITS[0], SPK1a_wf_ts=UNITS[0], SPK1b=UNITS[1], mua_times=UNITS[2]
    ),
    "one session's units": matlab(session1_spikes=cells(*UNITS)),
    "channels and sort codes": matlab(ts=TIMES, chan=(IDS + 1) // 2, sortcode=2 - IDS % 2),
    "numbers that restart in each region": table(
        "region,neuron,time", np.where(IDS < 3, "CA1", "PFC"), 2 - IDS % 2, TIMES
    ),
    "trial 0 between trials": table(
        "unit,trial,time", IDS, np.where(TIMES % 10 < 4, TIMES // 10 + 1, 0), TIMES
    ),
    "a folder of arrays": arrays(spike_times=TIMES, spike_ids=IDS),
    "a folder with an array each": arrays(u1=UNITS[0], u2=UNITS[1], u3=UNITS[2]),
    "a padded matrix": matlab(M=PADDED),
    "cells of times and amplitudes": matlab(
        s=cells(*(np.c_[own, RNG.normal(size=len(own))] for own in UNITS))
    ),
    "tetrodes with cells": matlab(tt=cells(cells(*UNITS[:2]), cells(UNITS[2]))),
    "npz, a vector each": npz(n0=UNITS[0], n1=UNITS[1], n2=UNITS[2], fs=30_000),
    "npz, end to end": npz(spikes=np.concatenate(UNITS), offsets=np.cumsum([0, *COUNTS])),
    "npz, beside a pickle": npz(t=TIMES, cell=IDS, notes=np.array([{}])),
    "npz, beside packed bytes": npz(t=TIMES, cell=IDS, spikes=np.packbits(RASTER)),
    "hdf5, a group each": hdf5(
        "a.h5", {f"units/{k}/times": own for k, own in enumerate(UNITS)} | {"lfp": WALK}
    ),
    "hdf5, a table": hdf5("a.h5", {"spikes": np.rec.fromarrays([TIMES, IDS], names="t,neuron")}),
    "hdf5, arrays of arrays": hdf5(
        "a.h5", {"trains": np.array(UNITS, dtype=h5py.vlen_dtype(float))}
    ),
    "a column of remarks": table("a,b,c,notes", *PADDED, ["", "moved the probe", *[""] * 898]),
    "a column of notes": table("a,b,c,notes", *PADDED, ["fine", "a;b", *["fine"] * 898]),
    "padded by a spreadsheet": table(
        "a,b,c", *np.where(np.isnan(PADDED), "#N/A", PADDED.astype(str))
    ),
    "a struct each, with licks": matlab(
        **{f"cell{k}": {"spikes": own, "lick_times": LICKS} for k, own in enumerate(UNITS)}
    ),
    "a column of rewards": table("a,b,c,reward_times_ms", *PADDED, np.pad(1e3 * LICKS, (0, 700))),
    "a folder with a setting": files(
        u1_txt=UNITS[0], u2_txt=UNITS[1], u3_txt=UNITS[2], fs_txt=[30_000]
    ),
    "a file of spikes beside lists of other times": lambda folder: (
        npz(t=TIMES, cell=IDS)(folder).rename(folder / "spikes.npz")
        and files(stim_times_txt=LICKS, lick_times_txt=LICKS)(folder)
    ),
    "columns that are named for their answers": table("TT1_2_opto,cell3_laser,ON_onset", *PADDED),
    "files that are named for their task": lambda folder: (
        matlab(pos=WALK)(folder)
        and files(**{f"lineartrack_TT{k}_1_txt": own for k, own in enumerate(UNITS)})(folder)
    ),
    "files whose names hide a task's words": files(
        asynchronous_txt=UNITS[0], suppressed_txt=UNITS[1], tt1_01_rewarded_txt=UNITS[2]
    ),
    "numbered lists of events": files(
        u1_txt=UNITS[0],
        u2_txt=UNITS[1],
        u3_txt=UNITS[2],
        events1_txt=LICKS,
        events2_txt=LICKS + 1,
        onsets_txt=LICKS,
    ),
    "columns of onsets": table(
        "light_responsive,b,c,CS_onset,LED_on,shock_times",
        *PADDED,
        *[np.pad(LICKS, (0, 700))] * 3,
    ),
    "a list of times and one of labels": files(spike_times_txt=TIMES, spike_clusters_txt=IDS),
    "cell types that spell units of time": matlab(
        unit1_S=UNITS[0], unit2_NS=UNITS[1], unit3_MS=UNITS[2]
    ),
    "no header": table("", IDS, TIMES, RNG.normal(size=len(IDS))),
    "parquet, a column each": parquet(n1=PADDED[0], n2=PADDED[1], n3=PADDED[2]),
    "odd file names": files(
        "\r", **dict(zip(("cell 1.1", "cell 1.2", "cell 2"), UNITS, strict=True))
    ),
    "a folder with stimuli": files(
        u1_txt=UNITS[0], u2_txt=UNITS[1], u3_txt=UNITS[2], stim_txt=LICKS[::4], x_txt=WALK[0]
    ),
}


@pytest.mark.parametrize("name", ONE_READING)
def test_the_one_credible_reading_is_taken_whatever_its_name(tmp_path, name):
    recording = spikeid.read(ONE_READING[name](tmp_path))
    assert len(recording) == len(UNITS)
    for unit, expected in zip(recording, UNITS, strict=True):
        assert np.array_equal(recording.spike_times(unit), expected)


NO_SPIKES = {
    "task codes and rates": matlab(R=RNG.gamma(2, 3, (20, 500)), E=TASK),
    "random codes, so named": matlab(codes=np.c_[TIMES, RNG.integers(1, 18, len(TIMES))]),
    "a position": matlab(
        T=CLOCK, x_at_spiketimes=WALK[0], y=WALK[1], dist=np.cumsum(RNG.exponential(size=3000))
    ),
    "a rising signal beside its clock": matlab(
        t=CLOCK, x=np.cumsum(np.abs(np.diff(WALK[0], prepend=0)))
    ),
    "waveforms": matlab(spikes=RNG.normal(size=(500, 32))),
    "counts": matlab(spikes=RNG.poisson(2, (5, 400))),
    "intervals": matlab(a=np.c_[LICKS, LICKS + 1e-3]),
    "licks": matlab(lick_times=LICKS),
    "packed bytes": npz(spikes=np.packbits(RASTER, axis=1)),
    "voltages": hdf5("a.h5", {"spike_band": RNG.normal(0, 50, (4, 5000)).astype("i2")}),
    "a voltage as text": table("", RNG.normal(size=500)),
    "amplitudes as text": table("", RNG.normal(80, 5, size=500)),
    "a table of positions": table("time,x,y", CLOCK, *WALK),
    "a table of positions without a header": table("", CLOCK, *(WALK + 500)),
    "a tidy signal": table(
        "channel,time,voltage", np.repeat([1, 2], 3000), np.tile(CLOCK, 2), WALK.ravel()
    ),
    "a table of codes": table("time,code", TASK[:, 0], TASK[:, 1].astype(int)),
    "a table of codes without a header": table("", TASK[:, 0], TASK[:, 1].astype(int)),
    "a signal in parquet": parquet(time_s=CLOCK, voltage=WALK[0]),
    "a folder of signals": files(a_txt=WALK[0], b_txt=WALK[1]),
}


@pytest.mark.parametrize("name", NO_SPIKES)
def test_what_is_no_spike_train_is_not_read_unasked(tmp_path, follow, name):
    path = NO_SPIKES[name](tmp_path)
    with pytest.raises(ReadError):
        spikeid.read(path, time_unit="s")
    for recording in follow(path, time_unit="s").values():
        assert not any(
            np.isin(recording.spike_times(unit), [*WALK, CLOCK]).all() for unit in recording
        )


@pytest.mark.parametrize("variable", ["x", "bytes", "counts"])
def test_a_signal_or_bytes_are_not_read_even_by_name(tmp_path, variable):
    path = npz(x=WALK[0], bytes=np.arange(0, 250, 5, dtype="u1"), counts=RNG.poisson(3, 500))(
        tmp_path
    )
    with pytest.raises(ReadError, match="a signal, labels or bytes"):
        spikeid.read(path, variable=variable, time_unit="s")


def detections(own):
    return {"thr4": own, "thr5": own[::3] + 1 / 30_000}


FLAT = of_trials(["unit", "trial", "time"])
# The file, and the counts of the units that some of its advice must lead to.
QUESTIONS = {
    "two cell arrays": (
        matlab(spikes_before=cells(*UNITS), spikes_after=cells(*(train(200) for _ in UNITS))),
        COUNTS,
    ),
    "units by trials": (matlab(spikes=grid(TRIALS)), TRIAL_COUNTS),
    "trials by units": (matlab(spikes=grid(TRIALS).T), TRIAL_COUNTS),
    "units by sessions": (
        matlab(spikes=grid([[own, own + 0.001] for own in UNITS])),
        [2 * n for n in COUNTS],
    ),
    "one neuron's trials": (matlab(trials=cells(*TRIALS[1])), TRIAL_COUNTS[1:2]),
    "one neuron's trials, unnamed": (matlab(spikes=cells(*TRIALS[0])), TRIAL_COUNTS[:1]),
    "brief trials of a tuned neuron": (
        matlab(s=cells(*TRIALS[0], *TRIALS[1])),
        [sum(TRIAL_COUNTS[:2])],
    ),
    "a vector for each drug": (matlab(spikes_control=UNITS[0], spikes_drug=UNITS[1]), COUNTS[:1]),
    "a rare vector with a plain name": (matlab(a=UNITS[1], b=train(40)), COUNTS[1:2]),
    "labels with an unknown meaning": (matlab(spike_times=TIMES, whose=IDS), COUNTS),
    "no labels, with an unknown meaning": (matlab(spike_times=TIMES, shape=IDS), [len(IDS)]),
    "a raster of units by trials": (
        matlab(r=RASTER.reshape(3, 4, -1)),
        RASTER.reshape(3, -1).sum(1).tolist(),
    ),
    "one neuron's raster": (matlab(r=RASTER[0] * 1.0), [RASTER[0].sum()]),
    "trials on one clock": (matlab(spikes=cells(*np.split(UNITS[1], 9))), COUNTS[1:2]),
    "a struct for each trial": (
        matlab(trial=cells(*({"spikes": cells(*own)} for own in zip(*TRIALS, strict=True)))),
        TRIAL_COUNTS,
    ),
    "a vector for each trial": (
        matlab(**{f"trial{k}": own for k, own in enumerate(TRIALS[1])}),
        TRIAL_COUNTS[1:2],
    ),
    "a group for each trial": (
        hdf5(
            "a.h5",
            {f"trial_{k}/unit_{u}": t for u, own in enumerate(TRIALS) for k, t in enumerate(own)},
        ),
        TRIAL_COUNTS,
    ),
    "a file for each trial": (
        files(**{f"trial{k}_txt": own for k, own in enumerate(TRIALS[1])}),
        TRIAL_COUNTS[1:2],
    ),
    "a file for each unit and day": (
        files(**{f"day{day}_cell{k}_txt": own for day in (1, 2) for k, own in enumerate(UNITS)}),
        [2 * n for n in COUNTS],
    ),
    "a group for each mouse": (
        hdf5("a.h5", {f"mouse{m}/unit{k}": t + m for m in (1, 2) for k, t in enumerate(UNITS)}),
        COUNTS,
    ),
    "sessions as a vector": (
        npz(t=np.tile(TIMES, 2), clu=np.tile(IDS, 2), session=np.repeat([1, 2], len(IDS))),
        COUNTS,
    ),
    "a column for each trial": (table("trial 1,trial 2,trial 3", *PADDED), [sum(COUNTS)]),
    "bare columns of unit, trial and time": (table("", *FLAT.values()), TRIAL_COUNTS),
    "a raster": (matlab(r=RASTER), [RASTER.sum()]),
    "a sparse raster": (
        matlab(r=scipy.sparse.csc_matrix(RASTER.T * 1.0)),
        RASTER.sum(axis=1).tolist(),
    ),
    "two detections": (matlab(**detections(UNITS[0])), COUNTS[:1]),
    "two detections of each channel": (matlab(spikeTimes=cells(*map(detections, UNITS))), COUNTS),
    "two detections in groups": (
        hdf5(
            "a.h5",
            {f"ch{k}/{m}": t for k, own in enumerate(UNITS) for m, t in detections(own).items()},
        ),
        COUNTS,
    ),
    "mea-nap": (
        matlab(spikeTimes=cells(*map(detections, UNITS)), spikeDetectionResult={"method": "x"}),
        COUNTS,
    ),
    "two vectors of labels": (matlab(t=TIMES, a=IDS, b=RNG.integers(0, 40, len(IDS))), COUNTS),
    "two columns of times": (table("unit,time,timestamp", IDS, TIMES, TIMES + 5), COUNTS),
    "times and amplitudes": (table("time,amplitude", UNITS[0], RNG.normal(size=300)), COUNTS[:1]),
    "two doses, each from zero": (
        table("dose,unit,time", np.tile([0, 10], len(IDS)), np.repeat(IDS, 2), np.repeat(TIMES, 2)),
        COUNTS,
    ),
    "a short baseline and a long drug, each from zero": (
        table(
            "condition,unit,time",
            ["baseline"] * 60 + ["drug"] * len(IDS),
            np.r_[IDS[:60], IDS],
            np.r_[train(60, 5.0), TIMES],
        ),
        COUNTS,
    ),
    "two doses of a culture that only bursts": (
        table(
            "dose,unit,time",
            np.repeat([0, 10], len(IDS)),
            np.tile(IDS, 2),
            np.r_[(bursts := TIMES // 25 * 25 + TIMES % 25 / 50), bursts + 7],
        ),
        COUNTS,
    ),
    "other units in another experiment": (
        table("experiment,unit,time", np.where(IDS < 3, "e1", "e2"), IDS, TIMES),
        COUNTS[:2],
    ),
    "a table of units beside one of events": (
        lambda folder: (
            table("unit,time", IDS, TIMES)(folder).rename(folder / "events.csv")
            and text("unit,depth\n1,100\n2,250\n3,420\n", "units.csv")(folder).parent
        ),
        COUNTS,
    ),
    "a group for each session, with its stimuli": (
        hdf5(
            "a.h5",
            {f"day{day}/unit{k}": t + day for day in (1, 2) for k, t in enumerate(UNITS)}
            | {"day1/stim_times": LICKS, "day2/stim_times": LICKS + 1},
        ),
        COUNTS,
    ),
    "two sessions in a table": (
        table(
            "session,unit,time",
            np.repeat(["mon", "tue"], len(IDS)),
            np.tile(IDS, 2),
            np.tile(TIMES, 2),
        ),
        COUNTS,
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_several_readings_get_a_question_whose_advice_leads_to_the_right_one(
    tmp_path, follow, name
):
    write, counts = QUESTIONS[name]
    path, options = write(tmp_path), {} if "raster" in name else {"time_unit": "s"}
    with pytest.raises(ReadError, match=r"--(variable|trials)"):
        spikeid.read(path, **options)
    assert counts in [found.spike_counts.tolist() for found in follow(path, **options).values()]


@pytest.mark.parametrize(
    "write",
    [
        matlab(**FLAT),
        npz(times=FLAT["time"], units=FLAT["unit"], trial_ids=FLAT["trial"]),
        parquet(**FLAT),
        parquet(
            unit=np.repeat([1, 2, 3], 20),
            trial=np.tile(range(20), 3),
            spike_times=[*itertools.chain(*TRIALS)],
        ),
    ],
)
def test_trials_that_are_named_need_no_question(tmp_path, write):
    recording = spikeid.read(write(tmp_path), time_unit="s")
    assert recording.spike_counts.tolist() == TRIAL_COUNTS
    assert len(recording.intervals) == len(recording.epochs) == len(recording.events) == 20


@pytest.mark.parametrize("name", ["stimulus", "width", "in_burst"])
def test_a_feature_of_each_spike_does_not_split_a_neuron(tmp_path, name):
    assert len(spikeid.read(matlab(spike_times=TIMES, **{name: IDS})(tmp_path))) == 1


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (matlab(retina=UNITS[0], lgn=UNITS[1]), "Nothing in the names"),
        (matlab(EVENTS=cells(*UNITS)), "Nothing in the names"),
        (table("unit,time", np.where(IDS < 3, IDS.astype(str), "reward"), TIMES), "task's event"),
        (table("opto_1,a,b", *PADDED), "task's event"),
        (table("PFC_events,n3_laser,b", *PADDED), "PFC_events, n3_laser was read as a unit"),
        (table("a,opto,b", *PADDED), "Left out, as the times of something else: opto"),
        (files(tt1_01_txt=UNITS[0], tt2_02_ripple_txt=UNITS[1]), "task's event"),
        (files(a_txt=UNITS[0], left_chan_txt=UNITS[1]), "Left out, as the times of something else"),
        (table("unit,Time (min),Spike", IDS, TIMES // 10, TIMES), "repeat within a unit"),
        (matlab(odometer=UNITS[1]), "Nothing in the names"),
        (matlab(spikes=cells(*(train(200, 20.0) for _ in range(8)))), "--trials columns"),
    ],
)
def test_a_reading_that_rests_on_the_numbers_alone_is_warned_of(tmp_path, write, words):
    with pytest.warns(spikeid.DataWarning, match=words):
        spikeid.read(write(tmp_path), time_unit="s")


def test_one_cells_list_is_read_beside_a_file_of_settings(tmp_path):
    matlab(fs=30_000)(tmp_path).rename(tmp_path / "params.mat")
    assert spikeid.read(files(cellA_txt=UNITS[0])(tmp_path)).spike_counts.tolist() == COUNTS[:1]


def test_sparse_units_are_no_trials(tmp_path):
    assert (
        len(spikeid.read(matlab(spikes=cells(*(train(20, 60.0) for _ in range(20))))(tmp_path)))
        == 20
    )


def test_the_axis_of_a_raster_that_is_said_to_be_trials_may_be_the_longer(tmp_path):
    path = matlab(r=RASTER.reshape(160, 150))(tmp_path)
    assert len(spikeid.read(path, variable="r", trials="rows", sampling_rate=1000).intervals) == 160


def test_facts_beside_the_trains_reach_the_unit_table(tmp_path):
    flat = npz(t=TIMES, clusters=IDS, cids=[3, 2, 1, 9], cgs=[2, 0, 1, 2])(tmp_path)
    assert spikeid.read(flat).metadata["label"].to_dict() == {1: "mua", 3: "good"}
    groups = {f"unit{k}/times": own for k, own in enumerate(UNITS)}
    nested = hdf5("a.h5", groups, {f"unit{k}": {"channel": 5 + k} for k in range(3)})(tmp_path)
    assert spikeid.read(nested).metadata["channel"].tolist() == [5, 6, 7]


def test_each_spike_keeps_its_time_within_its_trial(tmp_path):
    recording = spikeid.read(matlab(s=grid(TRIALS))(tmp_path), time_unit="s", trials="columns")
    zeros = recording.events["time_s"].to_numpy()
    expected = np.concatenate([zero + own for zero, own in zip(zeros, TRIALS[1], strict=True)])
    assert recording.spike_times(2) == pytest.approx(expected)


def test_a_table_of_one_neuron_keeps_its_trials_and_their_conditions(tmp_path):
    is_own = FLAT["unit"] == 1
    numbers = FLAT["trial"][is_own] - 1
    write = table(
        "condition,trial,time_s",
        np.where(numbers < 10, "left", "right"),
        numbers % 10,
        FLAT["time"][is_own],
    )
    recording = spikeid.read(write(tmp_path))
    assert recording.spike_counts.tolist() == TRIAL_COUNTS[:1]
    assert recording.epochs["label"].tolist() == ["left"] * 10 + ["right"] * 10


ONSETS = np.arange(2.0, 99, 4)
IN_SAMPLES = cells(*(np.round(30_000 * own) for own in UNITS))


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (matlab(spikes=cells(*UNITS), stim_onsets=ONSETS, stim_offsets=ONSETS + 1), {}),
        (matlab(spikes=cells(*UNITS), flashTimes_ms=1000 * ONSETS, lick_times=LICKS), {}),
        (matlab(spikes=cells(*UNITS), stim={"onset": ONSETS, "ori": ONSETS % 3}), {}),
        (matlab(spikes=cells(*UNITS), stim_times=np.c_[ONSETS, ONSETS + 1]), {}),
        (matlab(spikes=cells(*UNITS), stim_times=ONSETS, stim_times_ms=1000 * ONSETS), {}),
        (table("a,b,c,stim_onset_ms", *PADDED, np.pad(1000 * ONSETS, (0, 875))), {}),
        (
            matlab(
                day1={"spikes": cells(*UNITS), "stim_times": ONSETS},
                day2={"spikes": cells(*UNITS[:2]), "stim_times": ONSETS + 1},
            ),
            {"variable": "day1"},
        ),
        (matlab(spikes=cells(*UNITS), trial=cells(*({"stimOnset": at} for at in ONSETS))), {}),
        (
            matlab(
                spikes_pre=cells(*UNITS[:2]),
                spikes_post=cells(*UNITS),
                stim_times_pre=ONSETS + 1,
                stim_times_post=ONSETS,
            ),
            {"variable": "spikes_post"},
        ),
        (matlab(spikes=cells(*UNITS), stimTimes=cells(ONSETS[::2], ONSETS[1::2])), {}),
        (matlab(spikes=IN_SAMPLES, stim_times=ONSETS), {"sampling_rate": 30_000}),
        (matlab(spikes=IN_SAMPLES, stim_times=30_000 * ONSETS), {"sampling_rate": 30_000}),
        (files(u1_txt=UNITS[0], u2_txt=UNITS[1], u3_txt=UNITS[2], stim_txt=ONSETS), {}),
    ],
)
def test_the_times_of_stimuli_beside_the_spikes_become_events(tmp_path, write, options):
    recording = spikeid.read(write(tmp_path), **options)
    assert recording.spike_counts.tolist() == COUNTS
    assert recording.events["time_s"].tolist() == ONSETS.tolist()


@pytest.mark.parametrize(
    "others",
    [
        {"stim_times": 1000 * ONSETS},
        {"stim_times": ONSETS / 60},
        {"stim_times": np.full(25, 20.0)},
        {"stim_onset_frames": ONSETS},
        {"stimContrast": ONSETS},
        {"stim_orientation": ONSETS},
        {"stimofftimes": ONSETS},
        {"ts_opto": LICKS},
        {"tones": [2, 4, 8, 16, 32, 64]},
        {"stim_time": np.arange(2001) / 19.5},
        {"estimated_times": ONSETS},
    ],
)
def test_other_numbers_and_other_clocks_give_no_events(tmp_path, others):
    assert spikeid.read(matlab(spikes=cells(*UNITS), **others)(tmp_path)).events.empty


@pytest.mark.parametrize(
    ("stated", "stop"), [(100.5, 100.5), (0.5, TIMES[-1]), (100_500, TIMES[-1])]
)
def test_a_duration_counts_if_the_spikes_end_shortly_before_it(tmp_path, stated, stop):
    assert spikeid.read(matlab(s=cells(*UNITS), duration=stated)(tmp_path)).intervals[-1, 1] == stop
    in_ms = matlab(s_ms=cells(*(1e3 * own for own in UNITS)), duration_s=101)(tmp_path)
    assert spikeid.read(in_ms).intervals[-1, 1] == 101


@pytest.mark.parametrize(
    "write",
    [
        table("a (s),b (ms),c (us)", *(PADDED * [[1], [1e3], [1e6]])),
        files(
            a_txt=["time_s", *UNITS[0]],
            b_txt=["time_ms", *1e3 * UNITS[1]],
            c_txt=["t (s)", *UNITS[2]],
        ),
        matlab(unit1_s=UNITS[0], unit2_ms=1e3 * UNITS[1], unit3_us=1e6 * UNITS[2]),
        table("unit,Time (min)", IDS, TIMES / 60),
        table("unit,Time elapsed (min)", IDS, TIMES / 60),
        table("unit,time since start (min)", IDS, TIMES / 60),
        table("unit,Time of spike (h)", IDS, TIMES / 3600),
        table("unit,Spike time (minutes)", IDS, TIMES / 60),
        table("unit,Elapsed time [hr]", IDS, TIMES / 3600),
        table("unit,time\n,min", IDS, TIMES / 60),
        table("a (min),b (h),c (s)", *(PADDED / [[60], [3600], [1]])),
        table("A (MS),B (MS),C (MS)", *(PADDED * 1e3)),
        table("a,b,c\nmin,min,min", *(PADDED / 60)),
        files(**{f"{at}_txt": ["Spike time (min)", *own / 60] for at, own in enumerate(UNITS)}),
        matlab(spike_times_min=cells(*(own / 60 for own in UNITS))),
        parquet(unit=IDS, spike_time_minutes=TIMES / 60),
        matlab(spike_times_in_hours=cells(*(own / 3600 for own in UNITS))),
        # A length is no unit of time.
        matlab(spiketimes_30_min=cells(*UNITS)),
        matlab(spikeTimesFirstHour=cells(*UNITS)),
        table("U1 (NS),U2 (NS),U3", *PADDED),
        # A letter or an abbreviation that names a unit is no unit of time.
        table("cell_f,cell_g,cell_h", *PADDED),
        table("cell (F),cell (G),cell (H)", *PADDED),
        table("cell1 (NS),cell2 (BS),cell3 (MS)", *PADDED),
        table("cell1 (NS),cell2 (NS),cell3 (NS)", *PADDED),
        matlab(spike_times_f=UNITS[0], spike_times_g=UNITS[1], spike_times_h=UNITS[2]),
    ],
)
def test_stated_units_of_time_are_converted(tmp_path, write):
    recording = spikeid.read(write(tmp_path))
    for unit, expected in zip(recording, UNITS, strict=True):
        assert recording.spike_times(unit) == pytest.approx(expected)


@pytest.mark.parametrize(
    "write", [table("a,b,c", *PADDED), parquet(a=PADDED[0], b=PADDED[1], c=PADDED[2])]
)
def test_two_columns_of_times_that_are_asked_for_are_two_units(tmp_path, write):
    assert spikeid.read(write(tmp_path), variable="a,b").spike_counts.tolist() == COUNTS[:2]


@pytest.mark.parametrize("conditions", [np.where(TIMES % 1 < 0.5, "dark", "light"), IDS % 2])
def test_conditions_on_one_clock_or_of_whole_units_are_no_sessions(tmp_path, conditions):
    path = table("condition,unit,time", conditions, IDS, TIMES)(tmp_path)
    assert spikeid.read(path).spike_counts.tolist() == COUNTS


def test_a_drug_that_is_washed_out_on_one_clock_gives_epochs(tmp_path):
    drugs = np.where((TIMES > 30) & (TIMES < 60), "TTX", "ACSF")
    epochs = spikeid.read(table("treatment,unit,time", drugs, IDS, TIMES)(tmp_path)).epochs
    assert epochs["label"].tolist() == ["ACSF", "TTX", "ACSF"]
    assert epochs.iloc[1, :2].tolist() == TIMES[drugs == "TTX"][[0, -1]].tolist()


@pytest.mark.parametrize(
    ("name", "labels"), [("state", ["wake", "sleep"]), ("phase", ["a", "b"]), ("epoch", [1, 2])]
)
@pytest.mark.parametrize("kind", ["text", "parquet"])
def test_periods_are_epochs_on_one_clock_and_are_never_overlaid(tmp_path, name, labels, kind):
    def write(periods, ids, times):
        if kind == "parquet":
            return parquet(**{name: periods}, unit=ids, time_s=times)(tmp_path)
        return table(f"{name},unit,time_s", periods, ids, times)(tmp_path)

    recording = spikeid.read(write(np.where(TIMES < 50, *labels), IDS, TIMES))
    assert recording.spike_counts.tolist() == COUNTS
    assert recording.epochs.iloc[:, 0].tolist() == [TIMES.min(), TIMES[TIMES >= 50].min()]
    path = write(np.repeat(labels, len(IDS)), np.tile(IDS, 2), np.r_[TIMES, TIMES + 0.0123])
    with pytest.raises(ReadError, match="clocks of their own"):
        spikeid.read(path)
    assert spikeid.read(path, variable=f"{name}={labels[1]}").spike_counts.tolist() == COUNTS


@pytest.mark.parametrize("phases", [TIMES * 50 % 6.28, np.arange(len(IDS)) % 8])
def test_a_phase_at_each_spike_is_no_period(tmp_path, phases):
    recording = spikeid.read(table("unit,time_s,phase", IDS, TIMES, phases)(tmp_path))
    assert (recording.spike_counts.tolist(), len(recording.epochs)) == (COUNTS, 0)


def test_states_at_even_steps_are_no_spikes(tmp_path):
    steps = np.arange(400)
    path = table("id,time_s,state", steps % 2, steps // 2, np.where(steps < 99, "wake", "rem"))
    with pytest.raises(ReadError, match="even steps"):
        spikeid.read(path(tmp_path))


def test_two_conditions_that_alternate_are_no_starts_and_stops(tmp_path):
    write = matlab(spikes=cells(*UNITS), stimTimes=cells(ONSETS[:24:2], ONSETS[1::2]))
    labels = spikeid.read(write(tmp_path)).events["label"]
    assert labels.tolist() == ["stimTimes 1", "stimTimes 2"] * 12


def test_units_that_were_split_by_a_column_are_joined_by_the_flag_that_the_note_gives(tmp_path):
    path = table("electrode,unit,time_s", np.arange(len(IDS)) % 2, IDS, TIMES)(tmp_path)
    assert "--variable time_s,unit" in " ".join(spikeid.read(path).source.notes)
    assert spikeid.read(path, variable="time_s,unit").spike_counts.tolist() == COUNTS


@pytest.mark.parametrize(("header", "is_grid"), [("Channel Label", True), ("channel", False)])
def test_only_the_labels_of_a_wells_electrodes_give_positions(tmp_path, header, is_grid):
    write = table(f"well,{header},unit,time_s", ["A1"] * len(IDS), IDS + 20, IDS + 10, TIMES)
    metadata = spikeid.read(write(tmp_path)).metadata
    assert list(map(int, metadata["channel"])) == [21, 22, 23]
    assert list(metadata.get("position", [])) == [(2, 1), (2, 2), (2, 3)] * is_grid


def test_a_field_that_could_be_the_rate_is_named(tmp_path, follow):
    path = matlab(spikes=IN_SAMPLES, info={"adFreq": 30_000})(tmp_path)
    with pytest.raises(ReadError, match=r"--sampling-rate 30000 if it is info\.adFreq"):
        spikeid.read(path)
    assert np.allclose(follow(path)["30000",].spike_times(1), UNITS[0])


def test_samples_may_have_fractions_but_seconds_are_not_taken_for_them(tmp_path):
    between = matlab(spikes=cells(*(30_000 * own + 0.25 for own in UNITS)))(tmp_path)
    assert spikeid.read(between, sampling_rate=30_000).spike_times(1) == pytest.approx(
        UNITS[0], abs=1e-5
    )
    with pytest.raises(ReadError, match="--time-unit"):
        spikeid.read(matlab(spikes=cells(*UNITS))(tmp_path), sampling_rate=30_000)


@pytest.mark.parametrize("options", [{"variable": "nothing"}, {"trials": "rows"}])
def test_a_choice_that_the_file_does_not_offer_is_refused(tmp_path, options):
    with pytest.raises(ReadError, match="it has no"):
        spikeid.read(table("unit,time_s", IDS, TIMES)(tmp_path), **options)


@settings(max_examples=25)
@given(
    st.lists(st.integers(60, 2000), min_size=2, max_size=8), st.floats(0.3, 6), st.integers(0, 99)
)
def test_bursty_and_regular_trains_are_found_under_a_plain_name(tmp_path, counts, shape, seed):
    rng = np.random.default_rng(seed)
    trains = [np.cumsum(0.002 + rng.gamma(shape, 200 / shape / n, n)) for n in counts]
    path = matlab(A=cells(*trains), B=WALK, C=CLOCK)(tmp_path)
    assert spikeid.read(path, time_unit="s").spike_counts.tolist() == counts
