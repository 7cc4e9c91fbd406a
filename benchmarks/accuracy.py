"""NetworkSRM on every set with known synapses in a folder, and on fresh simulations.

python benchmarks/accuracy.py [FOLDER]
"""

import sys
from pathlib import Path

import pandas as pd

import spikeid
from spikeid.estimators import NetworkSRM
from spikeid.synthetic import noisy_network
from spikeid.validation import score_connections

SIMULATIONS = {
    "2 units": {"n_units": 2, "in_degree": 0.9},
    "5 units, 20 Hz, 3 min": {"n_units": 5, "rate_hz": 20, "duration": 180.0, "in_degree": 1},
    "20 units, 1 ms clock": {"resolution": 1e-3},
    "20 units, 30 kHz, delays 5 to 15 ms": {"resolution": 1 / 30_000, "delay_range": (5e-3, 15e-3)},
    "30 units, 1 Hz, 1 h": {"n_units": 30, "rate_hz": 1, "duration": 3600.0},
    "30 units, no synapse, strong drive": {"n_units": 30, "strength": 0, "shared_drive": 1.5},
    "200 units, 10 min": {"n_units": 200, "duration": 600.0},
}


def sets(folder):
    for truth in sorted(folder.glob("*/truth.csv")) if folder else ():
        yield truth.parent.name, spikeid.read(truth.with_name("spikes.npz")), pd.read_csv(truth)
    for name, settings in SIMULATIONS.items():
        network = noisy_network(**settings, random_state=2026)
        yield name, network.recording, network.truth


def main(folder):
    rows = {
        name: vars(score_connections(NetworkSRM(n_jobs=-1).fit(recording).connections_, truth))
        for name, recording, truth in sets(folder)
    }
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
