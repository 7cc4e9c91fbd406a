"""Files that earlier releases wrote. They are never made again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import spikeid
from spikeid.analysis import pathways
from spikeid.data.curation import read_marks

FOLDER = Path(__file__).parent / "stored" / "version_1"
SCORES = json.loads((FOLDER / "scores.json").read_text())
# On a clock, the release that wrote these took the wrong integral. Off it, it gave these scores.
OFF_THE_CLOCK = {
    "NetworkSRM": 0.2074864160081251,
    "StochasticSRM": 1.0413841973900924,
    "StochasticSRM_covariate": 1.0418418966800123,
}
SECOND = FOLDER.with_name("version_2")


@pytest.mark.parametrize("name", ["recording.npz", "recording.nwb"])
def test_a_recording_opens_whole(name):
    recording = spikeid.read(FOLDER / name)
    assert {unit: recording.spike_times(unit).tolist() for unit in recording} == {
        "a": [0.5, 3.25],
        "b": [0.75],
        "silent": [],
    }
    assert recording.intervals.tolist() == [[0, 1], [3, 4]]
    assert recording.metadata.loc["a", "label"] == "good"
    assert (len(recording.events), len(recording.epochs)) == (0, 0)
    assert recording.unit_intervals("b").tolist() == [[0, 1], [3, 4]]


@pytest.mark.parametrize("name", ["recording.npz", "recording.nwb"])
def test_a_recording_of_version_2_opens_whole(name):
    recording = spikeid.read(SECOND / name)
    assert (recording.unit_ids, recording.resolution) == (("a", 7, "silent"), 0.25)
    assert recording.to_arrays()[0].tolist() == [0.5, 0.75, 3.25]
    assert recording.intervals.tolist() == [[0, 1], [3, 4]]
    assert recording.unit_intervals(7).tolist() == [[0, 1]]
    assert recording.metadata.loc[7, ["label", "position"]].tolist() == ["mua", (2, 40)]
    assert recording.events.to_numpy().tolist() == [[0.25, "flash"], [3.5, ""]]
    assert recording.epochs.to_numpy().tolist() == [[0, 1, "rest"], [3, 4, "run"]]


def result_of(name):
    model, table = spikeid.load(FOLDER / f"{name}.npz"), np.linspace(0, 0.008, 20).reshape(10, 2)
    if name == "ReceptiveFieldEncoder":
        return np.nansum(model.transform(table))
    if name.startswith(("SpikeProp", "ErrorModulated")):
        return model.predict(table) @ np.arange(10)
    return sum(
        train.magnitude.sum() for train in model.predict(spikeid.read(FOLDER / "witness.npz"))
    )


@pytest.mark.parametrize("name", [name for name in SCORES if name not in OFF_THE_CLOCK])
def test_a_model_gives_what_it_gave_when_it_was_saved(name):
    assert result_of(name) == pytest.approx(SCORES[name], rel=1e-5)


def score_of(model, recording):
    return model.score(*([recording] if hasattr(model, "units_") else recording.to_xy("target")))


@pytest.mark.parametrize("name", OFF_THE_CLOCK)
def test_a_stochastic_model_gives_what_it_gave_on_exact_times(name):
    model, recording = spikeid.load(FOLDER / f"{name}.npz"), spikeid.read(FOLDER / "witness.npz")
    rng = np.random.default_rng(0)
    trains = {
        unit: recording.spike_times(unit) + rng.uniform(-5e-5, 5e-5, count)
        for unit, count in zip(recording, recording.spike_counts, strict=True)
    }
    exact = spikeid.Recording(trains, intervals=[(0, 30)])
    assert score_of(model, exact) == pytest.approx(OFF_THE_CLOCK[name], rel=1e-6)
    assert score_of(model, recording) == pytest.approx(OFF_THE_CLOCK[name], rel=0.01)
    assert sum(map(len, model.predict(exact).ravel())) > 100


@pytest.mark.parametrize(
    ("name", "score"), [("StochasticSRM", 1.036209425999098), ("NetworkSRM", 0.2064948414146509)]
)
def test_a_model_of_version_2_gives_what_it_gave(name, score):
    model = spikeid.load(SECOND / f"{name}.npz")
    if name == "StochasticSRM":
        model.set_params(covariates=model.covariates.rescale("V"))
    else:
        assert model.to_networkx().nodes["target"]["region"] == "CA1"
    assert score_of(model, spikeid.read(FOLDER / "witness.npz")) == pytest.approx(score, rel=1e-5)


def test_a_plates_model_of_version_4_has_all_its_pairs():
    table = spikeid.load(FOLDER.with_name("version_4") / "NetworkSRM.npz").connections_
    assert table.query("sign != 0")[["pre", "post"]].to_numpy().tolist() == [["A1_1", "A1_2"]]
    assert table["flag"].value_counts().to_dict() == {"different_wells": 8, "": 4}


def test_marks_of_version_1_are_read():
    marks = read_marks(FOLDER / "curation.csv", ["=a", 7, "b"], 64 * "f")
    assert marks == {("=a", 7): "accepted", (7, "b"): "rejected", ("b", "=a"): "unsure"}


def test_a_released_network_gives_its_connection_probability():
    overall = pathways(spikeid.load(FOLDER / "NetworkSRM.npz")).overall
    assert overall["probability"] == pytest.approx(overall["share"], rel=0.15)


def test_a_plastic_model_of_version_3_gives_what_it_gave():
    model = spikeid.load(FOLDER.with_name("version_3") / "StochasticSRM.npz")
    assert len(model.plasticity_curves())
    assert score_of(model, spikeid.read(FOLDER / "witness.npz")) == pytest.approx(
        1.0759039237955026, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "total"),
    [("ClosedFormIF", 4638.354467505239), ("ClosedFormSRM", 4201.135373941821),
     ("SpikeLMS", 4252.393719169296), ("GradientSRM", 4400.348237167078)],
)  # fmt: skip
def test_a_model_with_background_predicts_what_it_did(name, total):
    model, recording = spikeid.load(SECOND / f"{name}.npz"), spikeid.read(FOLDER / "witness.npz")
    assert sum(train.magnitude.sum() for train in model.predict(recording)) == pytest.approx(total)
    assert (model.background_, model.scale_determined_) == (True, False)


@pytest.mark.parametrize("folder", [FOLDER, SECOND], ids=["1", "2"])
@pytest.mark.parametrize("name", ["SpikeLMS", "GradientSRM"])
def test_a_stored_learner_goes_on_with_the_method_that_it_had(folder, name):
    model = spikeid.load(folder / f"{name}.npz")
    before = model.weights_.copy()
    model.partial_fit(*spikeid.read(FOLDER / "witness.npz").to_xy("target"))
    assert model.background_ == (folder == SECOND)
    assert not np.array_equal(model.weights_, before)


@pytest.mark.parametrize(
    "name",
    [
        "data._recording.Recording", "data._windows.Windows", "data._neo.NeoDetails", "data._source.Source",
        "estimators._closed_form_if.ClosedFormIF", "estimators._closed_form_srm.ClosedFormSRM",
        "estimators._spike_lms.SpikeLMS", "estimators._gradient_srm.GradientSRM",
        "estimators._spike_prop.SpikePropClassifier", "estimators._spike_prop.SpikePropRegressor",
        "estimators._latency.FirstSpikeLatency", "estimators._receptive_fields.ReceptiveFieldEncoder",
        "estimators._error_modulated_stdp.ErrorModulatedSTDP", "estimators._network_srm.NetworkSRM",
        "estimators._stochastic_srm.StochasticSRM", "neurons._kernels.CableKernel",
        "synthetic._simulation.Witness", "validation._calibration.Calibration",
        "validation._truth.ConnectionScores", "validation._transformers.SelectUnits",
        "validation._sweep.sweep", "validation._weight_errors.weight_mape", "io._read.read",
    ],
)  # fmt: skip
def test_a_pickle_finds_an_object_under_the_name_that_it_was_released_with(name):
    module, _, kind = name.rpartition(".")
    assert pickle.loads(f"cspikeid.{module}\n{kind}\n.".encode()).__name__ == kind
