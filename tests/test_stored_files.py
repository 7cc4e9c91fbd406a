"""Files that earlier releases wrote. They are never made again."""

import json
from pathlib import Path

import numpy as np
import pytest

import spikeid

FOLDER = Path(__file__).parent / "stored" / "version_1"
SCORES = json.loads((FOLDER / "scores.json").read_text())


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


def result_of(name):
    model, table = spikeid.load(FOLDER / f"{name}.npz"), np.linspace(0, 0.008, 20).reshape(10, 2)
    if name == "ReceptiveFieldEncoder":
        return np.nansum(model.transform(table))
    if name.startswith(("SpikeProp", "ErrorModulated")):
        return model.predict(table) @ np.arange(10)
    if name in ("NetworkSRM", "StochasticSRM"):
        recording = spikeid.read(FOLDER / "witness.npz")
        return model.score(*([recording] if name == "NetworkSRM" else recording.to_xy("target")))
    return sum(
        train.magnitude.sum() for train in model.predict(spikeid.read(FOLDER / "witness.npz"))
    )


@pytest.mark.parametrize("name", SCORES)
def test_a_model_gives_what_it_gave_when_it_was_saved(name):
    assert result_of(name) == pytest.approx(SCORES[name], rel=1e-5)
