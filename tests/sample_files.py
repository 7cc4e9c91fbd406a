"""Each format, written here from its description, holds the same two units."""

import gzip
import json
import struct

import h5py
import numpy as np
import openpyxl
import pandas as pd
from scipy.io import savemat

FIRST, SECOND = np.array([0.0, 0.25, 1.5, 2.125]), np.array([0.5, 0.75])
TIMES = np.sort(np.r_[FIRST, SECOND])
CODES = np.isin(TIMES, SECOND).astype(int)
SAMPLES = (20_000 * TIMES).astype(int)


def alf(folder):
    np.save(folder / "spikes.times.npy", TIMES)
    np.save(folder / "spikes.clusters.npy", CODES)
    return folder


def spikeinterface(folder):
    fields = [(name, int) for name in ("sample_index", "unit_index", "segment_index")]
    np.save(
        folder / "spikes.npy",
        np.array([(s, c, 0) for s, c in zip(SAMPLES, CODES, strict=True)], fields),
    )
    info = {"sampling_frequency": 20_000, "unit_ids": ["a", "b"], "num_segments": 1}
    (folder / "numpysorting_info.json").write_text(json.dumps(info))
    return folder


def pynapple(folder):
    np.savez(folder / "g.npz", t=TIMES, index=CODES, keys=[0, 1], start=[0.0], end=[3.0])
    return folder / "g.npz"


def klusters(folder, clusters=CODES + 2):
    np.savetxt(folder / "s.res.1", SAMPLES, "%d")
    np.savetxt(folder / "s.clu.1", np.r_[3, clusters], "%d")
    rate = "<samplingRate>20000</samplingRate>"
    (folder / "s.xml").write_text(
        f"<parameters><acquisitionSystem>{rate}</acquisitionSystem></parameters>"
    )
    return folder


def mclust(folder):
    for name, train in (("TT1_1.t", FIRST), ("TT1_2.t", SECOND)):
        (folder / name).write_bytes(
            b"%%BEGINHEADER\n%%ENDHEADER\n" + (1e4 * train).astype(">u4").tobytes()
        )
    return folder


def retinal_waves(folder):
    with h5py.File(folder / "r.h5", "w") as file:
        file.update(spikes=np.r_[FIRST, SECOND], sCount=[4, 2], epos=[[0.0, 100], [0, 200]])
    return folder / "r.h5"


def matlab(**variables):
    def write(folder):
        savemat(folder / "m.mat", variables)
        return folder / "m.mat"

    return write


def text(content, name="t.txt"):
    def write(folder):
        (folder / name).write_bytes(
            gzip.compress(content.encode()) if name.endswith("gz") else content.encode()
        )
        return folder / name

    return write


def spreadsheet(folder):
    book = openpyxl.Workbook()
    for row in [
        ("My spikes",),
        (),
        ("Unit", "Time (ms)"),
        *zip(CODES.tolist(), (1e3 * TIMES).tolist(), strict=True),
    ]:
        book.active.append(row)
    book.save(folder / "b.xlsx")
    return folder / "b.xlsx"


def file_for_each_unit(folder):
    for name, train in (("cell0.txt", FIRST), ("cell1.txt", SECOND)):
        np.savetxt(folder / name, train)
    return folder


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def hdf5(name, arrays, attributes=None):
    def write(folder):
        (folder / name).parent.mkdir(exist_ok=True)
        with h5py.File(folder / name, "w") as file:
            file.update(arrays)
            for path, own in (attributes or {}).items():
                (file[path] if path in file else file.create_group(path)).attrs.update(own)
        return folder / name

    return write


def cells(*trains):
    array = np.empty(len(trains), dtype=object)
    for index, train in enumerate(trains):
        array[index] = train
    return array


def records(size, n_records, **fields):
    """Each field is its type, its offset and its values."""
    kinds, offsets, _ = zip(*fields.values(), strict=True)
    layout = {"names": [*fields], "formats": kinds, "offsets": offsets, "itemsize": size}
    array = np.zeros(n_records, np.dtype(layout))
    for name, (*_, values) in fields.items():
        array[name] = values
    return array.tobytes()


def phy(folder, clusters=CODES):
    folder.mkdir(exist_ok=True, parents=True)
    np.save(folder / "spike_times.npy", SAMPLES)
    np.save(folder / "spike_clusters.npy", clusters)
    (folder / "params.py").write_text("sample_rate = 20000.")
    return folder


def zarr_store(name, arrays, attributes, version):
    def write(folder):
        import zarr

        store = zarr.open_group(folder / name, mode="w", zarr_format=version, attributes=attributes)
        for path, values in arrays.items():
            store.create_array(path, data=np.asarray(values))
        return folder / name

    return write


def mountainsort(folder):
    firings = np.column_stack([CODES + 1, SAMPLES, CODES + 1]).astype("<f8")
    (folder / "firings.mda").write_bytes(
        struct.pack("<5i", -7, 8, 2, 3, len(TIMES)) + firings.tobytes()
    )
    (folder / "geom.csv").write_text("0, 0\n0, 20\n")
    (folder / "params.json").write_text('{"samplerate": 20000}')
    return folder


def spyking_circus(folder):
    (folder / "s.params").write_text("[data]\nsampling_rate = 20000 # Hz\n")
    trains = {f"spiketimes/temp_{code}": SAMPLES[code == CODES].astype("u4") for code in (0, 1)}
    hdf5("s/s.result-merged.hdf5", trains)(folder)
    hdf5("s/s.result.hdf5", {"spiketimes/temp_0": SAMPLES})(folder)
    hdf5("s/s.clusters-merged.hdf5", {"electrodes": [4, 9]})(folder)
    return folder


kwik = hdf5(
    "s.kwik",
    {
        "channel_groups/0/spikes/time_samples": SAMPLES.astype("u8"),
        "channel_groups/0/spikes/clusters/main": CODES + 2,
        "channel_groups/0/spikes/clusters/original": 0 * CODES,
        "channel_groups/0/spikes/features_masks": h5py.ExternalLink("s.kwx", "/features_masks"),
    },
    {
        "recordings/0": {"sample_rate": 20_000.0},
        "channel_groups/0/clusters/main/2": {"cluster_group": 2},
        "channel_groups/0/clusters/main/3": {"cluster_group": 1},
    },
)


def axona(folder):
    header = "trial_date Monday\r\nduration 3\r\nnum_chans 4\r\ntimebase 96000 hz\r\n"
    spikes = records(216, len(TIMES), time=(">u4", 0, 96_000 * TIMES))
    header += f"samples_per_spike 50\r\nnum_spikes {len(TIMES)}   \r\ndata_start"
    (folder / "t.1").write_bytes(header.encode() + spikes + b"\r\ndata_end\r\n")
    cut = f"n_clusters: 31\nExact_cut_for: t spikes: 6\n{' '.join(map(str, CODES))}\n"
    (folder / "t_1.cut").write_text(cut)
    header = b"trial_date Monday\r\ntimebase 1000 hz\r\nnum_stm_samples 1\r\ndata_start"
    (folder / "t.stm").write_bytes(header + struct.pack(">I", 1250))
    return folder


def wave_clus(folder):
    for channel, train in enumerate((FIRST, SECOND), start=1):
        savemat(
            folder / f"times_ch{channel}.mat",
            {"cluster_class": np.c_[0 * train + channel - 1, 1e3 * train]},
        )
    return folder


def open_ephys(folder):
    recording = folder / "Record Node 101/experiment1/recording1"
    spikes, port = "Spike_Detector-102.data/Electrode 1", "Board-100.data/TTL"
    arrays = {
        f"spikes/{spikes}": {
            "sample_numbers": SAMPLES,
            "electrode_indices": 0 * CODES,
            "clusters": CODES,
        },
        f"events/{port}": {"sample_numbers": [25_000, 26_000], "states": [2, -2]},
    }
    for place, own in arrays.items():
        (recording / place).mkdir(parents=True)
        for name, values in own.items():
            np.save(recording / place / name, values)
    clock = {"sample_rate": 20_000, "stream_name": "data"}
    structure = {
        "spikes": [{"folder": f"{spikes}/", **clock}],
        "events": [{"folder_name": f"{port}/", **clock}],
    }
    (recording / "structure.oebin").write_text(json.dumps(structure))
    return folder


def open_ephys_legacy(folder):
    header = b"header.format = 'Open Ephys Data Format';\nheader.sampleRate = 20000;".ljust(1024)
    shape = {"channels": ("<u2", 19, 4), "samples": ("<u2", 21, 40)}
    spikes = records(388, len(TIMES), time=("<i8", 1, SAMPLES), unit=("<u2", 23, CODES), **shape)
    (folder / "TTp1.0n0.spikes").write_bytes(header + spikes)
    return folder


def nex5(folder):
    """Two neurons, an event and an interval, the second neuron in 64 bits."""
    variables = [
        (0, b"sig001U", SAMPLES[CODES == 0].astype("<i4"), 4),
        (0, b"sig001a", SAMPLES[CODES == 1].astype("<i8"), 2),
        (1, b"flash", np.array([25_000], "<i4"), 1),
        (2, b"sleep", np.array([10_000, 30_000], "<i4"), 1),
    ]
    content = struct.pack("<4si256xdqiQq56x", b"NEX5", 501, 20_000, 0, len(variables), 0, 60_000)
    offset = len(content) + 244 * len(variables)
    for kind, name, ticks, count in variables:
        content += struct.pack("<ii64sQQi152x", kind, 500, name, offset, count, ticks.itemsize == 8)
        offset += ticks.nbytes
    (folder / "a.nex5").write_bytes(
        content + b"".join(ticks.tobytes() for _, _, ticks, _ in variables)
    )
    return folder / "a.nex5"


def blackrock(folder, samples=SAMPLES, electrodes=CODES + 1):
    header = struct.pack("<8sBBHIIII", b"NEURALEV", 2, 3, 0, 336, 104, 20_000, 20_000).ljust(
        336, b"\0"
    )
    fields = {"time": ("<u4", 0, samples), "id": ("<u2", 4, electrodes), "unit": ("u1", 6, 1)}
    (folder / "a.nev").write_bytes(header + records(104, len(samples), **fields))
    return folder / "a.nev"


def neuralynx(folder):
    header = b"######## Neuralynx".ljust(16384, b"\0")
    spikes = records(304, len(TIMES), time=("<u8", 0, 1e6 * TIMES), cell=("<u4", 12, CODES))
    (folder / "TT1.ntt").write_bytes(header + spikes)
    texts = [
        b"Starting Recording",
        b"TTL Input",
        b"Stopping Recording",
        b"Starting Recording",
        b"Stopping Recording",
    ]
    times = [0, 500_000, 1_000_000, 1_400_000, 2_500_000]
    events = records(
        184, 5, time=("<u8", 6, times), ttl=("<u2", 16, [0, 4, 0, 0, 0]), text=("S128", 56, texts)
    )
    (folder / "Events.nev").write_bytes(header + events)
    return folder


def maxwell_tables(channels=CODES):
    spikes = np.rec.fromarrays([SAMPLES, channels], names="frameno,channel")
    return spikes, np.rec.fromarrays(
        [[0, 1], [100, 101], [0, 17.5], [0, 0.0]], names="channel,electrode,x,y"
    )


def maxwell(folder, wells=("well000",)):
    arrays = {"version": [b"20190530"]}
    for well in wells:
        spikes, mapping = maxwell_tables()
        own = {"spikes": spikes, "settings/mapping": mapping, "settings/sampling": [20_000.0]}
        arrays |= {f"data_store/{well}/{name}": values for name, values in own.items()}
        arrays[f"wells/{well}/rec0000"] = h5py.SoftLink(f"/data_store/{well}")
    return hdf5("data.raw.h5", arrays)(folder)


def parquet(parts=None, **columns):
    def write(folder):
        pd.DataFrame(columns).to_parquet(folder / "s.parquet", partition_cols=parts)
        return folder / "s.parquet"

    return write


NWB_UNITS = {
    "units/id": [0, 1],
    "units/spike_times": np.r_[FIRST, SECOND],
    "units/spike_times_index": [4, 6],
}
SORTING = {
    "unit_ids": [3, 4],
    "spikes/sample_index": SAMPLES,
    "spikes/unit_index": CODES,
    "spikes/segment_slices": [[0, 6]],
}
CELLS = np.array([FIRST, SECOND], dtype=object)
NEST_ROWS = "".join(
    f"{code + 1}\t{1e3 * time:.3f}\n" for code, time in zip(CODES, TIMES, strict=True)
)
STATED = {
    "units in the headers": text("a (s),b (s)\n0,0.5\n0.25,0.75\n1.5,\n2.125,\n", "t.csv"),
    "alf": alf,
    "phy": phy,
    "phy, two folders down": lambda folder: phy(folder / "probe0/kilosort4").parents[1],
    "spikeinterface in zarr 2": zarr_store("s.zarr", SORTING, {"sampling_frequency": 2e4}, 2),
    "spikeinterface in zarr 3": zarr_store("s.zarr", SORTING, {"sampling_frequency": 2e4}, 3),
    "nwb": hdf5("a.nwb", NWB_UNITS),
    "nwb in zarr": zarr_store("a.nwb.zarr", NWB_UNITS, {"nwb_version": "2.7.0"}, 2),
    "mountainsort": mountainsort,
    "spyking circus": spyking_circus,
    "kwik": kwik,
    "axona": axona,
    "wave_clus": wave_clus,
    "open ephys": open_ephys,
    "open ephys .spikes": open_ephys_legacy,
    "nex5": nex5,
    "blackrock": blackrock,
    "neuralynx": neuralynx,
    "maxwell": maxwell,
    "sonata": hdf5("s.h5", {"spikes/v1/timestamps": 1e3 * TIMES, "spikes/v1/node_ids": CODES}),
    "sonata, first version": hdf5("s.h5", {"spikes/timestamps": 1e3 * TIMES, "spikes/gids": CODES}),
    "parquet": parquet(unit=CODES, time_ms=1e3 * TIMES),
    "parquet, partitioned": parquet(["unit"], unit=CODES, time_s=TIMES),
    "parquet of durations": parquet(unit=pd.Categorical(CODES), time=pd.to_timedelta(TIMES, "s")),
    "parquet, a row a unit": parquet(unit_id=[7, 9], spike_times_s=[FIRST, SECOND]),
    "kilosort's rez": matlab(
        rez={"st3": np.c_[SAMPLES, CODES + 1, TIMES, TIMES], "ops": {"fs": 2e4}}
    ),
    "cellexplorer": matlab(
        spikes={"UID": [1, 2], "times": CELLS, "ts": cells(2e4 * FIRST, 2e4 * SECOND)}
    ),
    "fieldtrip": matlab(
        spike={
            "label": cells("a", "b"),
            "timestamp": cells(2e4 * FIRST, 2e4 * SECOND),
            "hdr": {"ADFrequency": 2e4},
        }
    ),
    "mea-nap": matlab(
        spikeTimes=cells({"thr4": FIRST}, {"thr4": SECOND}),
        channels=[21, 31],
        spikeDetectionResult={"params": {"fs": 2e4, "duration": 3, "unit": "s"}},
    ),
    "hdf5 with an attribute of units": hdf5(
        "a.h5",
        {"run/spike_times": 1e3 * TIMES, "run/clusters": CODES},
        {"run/spike_times": {"units": "ms"}},
    ),
    "a row of units under the header": text(
        "unit,time\n-,ms\n" + "".join(f"{c},{1e3 * t}\n" for c, t in zip(CODES, TIMES, strict=True))
    ),
    "NaN for a missing time": text(
        "unit,time_s\n0,NaN\n1,\n"
        + "".join(f"{c},{t}\n" for c, t in zip(CODES, TIMES, strict=True))
    ),
    "spikeinterface": spikeinterface,
    "pynapple": pynapple,
    "klusters": klusters,
    "mclust": mclust,
    "retinal waves": retinal_waves,
    "xlsx": spreadsheet,
    "nest 2": text(NEST_ROWS, "spikes-3-0.gdf"),
    "nest 3": text(
        "# NEST version: 3.6\n# RecordingBackendASCII version: 2\nsender\ttime_ms\n" + NEST_ROWS,
        "r.dat",
    ),
}
UNSTATED = {
    "cell array": matlab(spikes=CELLS),
    "nested struct": matlab(session={"sorted": {"spike_times": CELLS}}),
    "parallel vectors": matlab(spike_times=TIMES, cluster_id=CODES),
    "padded with NaN": text("a,b\n0,0.5\n0.25,0.75\n1.5,NaN\n2.125,NaN\n"),
    "padded with zeros": text("a,b\n0,0.5\n0.25,0.75\n1.5,0\n2.125,0\n"),
    "padded with -1": text("a,b\n0,0.5\n0.25,0.75\n1.5,-1\n2.125,-1\n"),
    "gzipped columns": text("a\tb\n0\t0.5\n0.25\t0.75\n1.5\t\n2.125\t\n", "t.tsv.gz"),
    "a row a unit": text("a 0 0.25 1.5 2.125\nb 0.5 0.75\n"),
    "unsorted": text("unit,time\nb,0.75\na,2.125\na,0\nb,0.5\na,1.5\na,0.25\n"),
    "a file a unit": file_for_each_unit,
}
