import numpy as np
import pytest

from spikeid import Recording
from spikeid.data.stream import SpikeStream
from spikeid.neurons import AlphaKernel, CableKernel
from spikeid.neurons.layers import _simulate, make_circuit, make_log, simulate_layers
from spikeid.neurons.spike_gradient import gradients, timing_error
from spikeid.neurons.spike_response import SpikeResponse
from spikeid.synthetic import lms_witness, poisson_inputs, srm_witness


def test_one_strong_input_gives_the_reference_times():
    witness = srm_witness(Recording({0: [0.0]}, intervals=[(0, 1)]), [300.0])
    assert 1e3 * witness.recording.spike_times("target") == pytest.approx(
        [0.998482, 4.271362, 8.288436], abs=1e-6
    )


@pytest.mark.parametrize(
    ("make", "weights", "kernels", "threshold", "ahp", "ahp_tau"),
    [
        (lms_witness, [0.9, 0.7, -0.4], [AlphaKernel()] * 3, 1, 1, 0.01),
        (
            srm_witness,
            [70, 50, -30],
            [CableKernel(), CableKernel(), CableKernel(0.01, 1.2)],
            20,
            400,
            1.2e-3,
        ),
    ],
)
def test_agrees_with_a_time_stepped_simulation(make, weights, kernels, threshold, ahp, ahp_tau):
    inputs, grid = poisson_inputs(3, 70.0, 0.5, random_state=1), np.arange(0, 0.5, 2e-6)
    potential = sum(
        weight * kernel(grid - spike)
        for unit, weight, kernel in zip(inputs, weights, kernels, strict=True)
        for spike in inputs.spike_times(unit)
    )
    stepped, at = [], 0
    while (above := np.flatnonzero(potential[at:] >= threshold)).size:
        at += above[0]
        stepped.append(grid[at])
        potential[at:] -= ahp * np.exp((grid[at] - grid[at:]) / ahp_tau)
    assert len(stepped) > 5
    assert make(inputs, weights).recording.spike_times("target") == pytest.approx(stepped, abs=5e-5)


@pytest.mark.parametrize("hidden", [(), (2,), (2, 2)])
def test_the_gradient_matches_finite_differences(hidden):
    rng, sizes, now = np.random.default_rng(0), (5, *hidden, 1), 0.3
    weights = [rng.uniform(50, 80, shape) for shape in zip(sizes, sizes[1:], strict=False)]  # noqa: RUF007
    weights[0][-1] *= -0.3
    model, inhibits = SpikeResponse.from_parameters("cable", None, None, None), np.arange(5) == 4
    circuit = make_circuit(model, weights, inhibits, model.taus(None, inhibits))
    arrivals, desired = (
        SpikeStream.of(poisson_inputs(5, 25.0, now, random_state=0)),
        np.array([0.05, 0.13, 0.22]),
    )
    log = make_log(circuit, arrivals, now)
    _simulate(circuit, log, arrivals.times, arrivals.units, np.inf, now)
    gradient, of_drive = gradients(circuit, log, now, -1.0, desired, 0.15)

    def error(index, change, drive=0.0):
        changed = circuit.weights.copy()
        changed[index] += change
        driven = circuit._replace(weights=changed, threshold=circuit.threshold - drive)
        spikes = simulate_layers(driven, arrivals, now)[-1].times
        return timing_error(now - spikes, now - desired, 0.15)

    used = [tuple(index) for index in np.argwhere(circuit.weights)]
    numeric = np.array([(error(index, 1e-4) - error(index, -1e-4)) / 2e-4 for index in used])
    assert np.all(numeric != 0)
    assert [gradient[index] for index in used] == pytest.approx(
        numeric, abs=1e-5 * np.abs(numeric).max()
    )
    assert of_drive == pytest.approx((error(0, 0, 1e-5) - error(0, 0, -1e-5)) / 2e-5, rel=1e-4)
