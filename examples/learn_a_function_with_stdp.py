"""Teach two populations of spiking neurons to square a signal."""

import matplotlib.pyplot as plt
import numpy as np

from spikeid.estimators import ErrorModulatedSTDP
from spikeid.synthetic import band_limited_noise

signal = band_limited_noise(20.0, random_state=0).clip(-1, 1)
model = ErrorModulatedSTDP("spike", random_state=0).fit(signal, signal**2)

times = np.arange(1000) * 0.001
sine = np.sin(2 * np.pi * times)
print(f"R² on a new signal: {model.score(sine, sine**2):.2f}")

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(times, np.c_[sine**2, model.predict(sine)], label=["wanted", "decoded"])
top.legend()
trains = model.spike_trains(sine).filter(population="post")
bottom.eventplot([train.magnitude for train in trains], color="black", linewidths=0.5)
bottom.set(xlabel="time (s)", ylabel="post neuron")
figure.savefig("stdp.png")
