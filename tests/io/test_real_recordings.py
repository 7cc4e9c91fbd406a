import json

import pytest

SETS = """
axion_csv_meartools csv_weyand_spotential h5_eglen_retina klusters_A2929 mat_cellexplorer_metrics
mat_nelpy_wmaze mat_synapticonn_16units mat_v73_cellexplorer mat_v73_pairsdb mclust_vandermeer
mcs_ascii mcs_h5 nest3_dat nex_retina_mea ntt_neuralynx_unsorted nwb_pynapple_A8604
pairsdb_pair_mseq pairsdb_triplet phy_goldlab phy_ks4_aolab phy_ks4_neuropixels plx_sdk_16sp
plx_sdk_sorted smr_extracellular txt_columns_culture txt_per_unit_glmcc axona_pyxona mat_nstat_glm
npz_spycon sonata_allen
""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", SETS)
def test_gives_the_independently_counted_figures(cli, data, name):
    folder = data(f"recordings/{name}")
    expected = json.loads((folder / "expected.json").read_text())

    def info(*flags):
        run = cli("info", folder / expected["open"], "--json", *expected["options"], *flags)
        assert run.code == 0, run.err
        return json.loads(run.out)

    facts = info("--quality", expected.get("quality", "all"))
    assert facts["n_units"] == expected["n_units"]
    assert facts["n_empty_units"] == expected.get("n_empty_units", 0)
    assert facts["n_duplicates_dropped"] == expected["n_duplicates"]
    assert facts["n_spikes"] == expected["n_spikes"] - expected["n_duplicates"]
    for key in ("first_spike_s", "last_spike_s"):
        assert facts[key] == pytest.approx(expected[key], abs=1e-6)
    assert facts["warnings"] == []
    if "n_units_not_noise" in expected:
        assert info()["n_units"] == expected["n_units_not_noise"]
    if expected.get("n_units_good"):
        assert info("--quality", "good")["n_units"] == expected["n_units_good"]


@pytest.mark.parametrize("share", [0.0005, 0.3, 0.6, 0.8])
@pytest.mark.parametrize(
    "name",
    [
        "nex_retina_mea/CS056P07R-MEME1.nex",
        "ntt_neuralynx_unsorted/Sample3.ntt",
        "nwb_pynapple_A8604/A8604-211122.nwb",
        "pairsdb_triplet/spikes.csv.gz",
        "plx_sdk_sorted/opx141spkOnly004.plx",
        "smr_extracellular/Extracellular Spikes.smr",
    ],
)
def test_a_truncated_copy_is_refused(cli, data, tmp_path, name, share):
    source = data(f"recordings/{name}")
    content = source.read_bytes()
    (tmp_path / source.name).write_bytes(content[: int(share * len(content))])
    assert source.name in cli("info", source.name).refusal
