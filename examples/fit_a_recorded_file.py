"""Find the connections in a file: python fit_a_recorded_file.py [PATH]

Without a path, it first simulates a file to read.
"""

import sys

import matplotlib.pyplot as plt

import spikeid
from spikeid.estimators import NetworkSRM
from spikeid.plotting import plot_connectivity, plot_correlogram
from spikeid.synthetic import noisy_network

path = sys.argv[1] if sys.argv[1:] else "simulated/spikes.npz"
if not sys.argv[1:]:
    noisy_network(6, 600.0, random_state=0).save("simulated")

recording = spikeid.read(path)
model = NetworkSRM(n_jobs=-1).fit(recording)
print(model)
print(model.connections_.query("sign != 0")[["pre", "post", "efficacy", "delay_ms", "q_value"]])
spikeid.save(model, "model.npz")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
surest = model.connections_.iloc[0]
plot_connectivity(model.connections_, ax=left)
plot_correlogram(recording, surest["pre"], surest["post"], model=model, ax=right)
figure.savefig("connections.png")
