"""Run as a program, this compiles the loops that fit and score a neuron, by doing so on a small one."""

import numpy as np

from spikeid.data import Recording
from spikeid.data.samples import Samples
from spikeid.point_process.fitting import Options, fit_neuron
from spikeid.point_process.neuron import StochasticNeuron
from spikeid.point_process.observation import Observation
from spikeid.point_process.timing_scan import Search


def main() -> None:
    source, other = np.random.default_rng(0).uniform(0, 20, (2, 200))
    recording = Recording({0: source, 1: np.r_[other, source[::4] + 0.002]})
    observation = Observation.for_fitting(Samples.of_unit(recording.windows(None), 1, [0]), [])
    search = Search((0.0, 0.004), (5e-4, 2e-3), 1.0, observation.resolution)
    fit = fit_neuron(observation, Options(search, searches=[search], fewest_nodes=2000))
    StochasticNeuron.of(observation, fit.final).bits_gained(observation)


if __name__ == "__main__":
    main()
