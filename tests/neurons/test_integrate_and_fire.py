import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spikeid.synthetic import if_witness, poisson_inputs

STEP = 1e-6


@numba.njit
def stepped(arrival_steps, sources, weights, taus, threshold, n_steps):
    """Integrate the paper's currents, dq/dt = -q/τ and dv/dt = Σ w q, by the trapezoid rule."""
    currents, potential, event = np.zeros(len(weights)), 0.0, 0
    spikes = []
    for step in range(n_steps):
        while event < len(sources) and arrival_steps[event] == step:
            currents[sources[event]] += 1 / taus[sources[event]]
            event += 1
        for j in range(len(weights)):
            after = currents[j] * (1 - STEP / 2 / taus[j]) / (1 + STEP / 2 / taus[j])
            potential += weights[j] * (currents[j] + after) / 2 * STEP
            currents[j] = after
        if potential >= threshold:
            spikes.append((step + 1) * STEP)
            potential, currents[:] = 0.0, 0.0
    return np.array(spikes)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_a_time_stepped_simulation(seed, mixed):
    rng = np.random.default_rng(seed)
    trains = [np.unique(rng.integers(0, 5_000_000, 300)) * STEP for _ in range(6)]
    weights, taus, delays = rng.uniform(0.01, 0.03, 6), np.full(6, 0.005), np.zeros(6)
    if mixed:
        weights[:2] *= -1
        taus, delays = rng.uniform(0.001, 0.02, 6), rng.integers(0, 5000, 6) * STEP
    exact = if_witness(trains, weights, tau=taus, delay=delays).recording.spike_times("target")

    steps = np.round(np.concatenate([t + d for t, d in zip(trains, delays, strict=True)]) / STEP)
    sources = np.repeat(np.arange(6), [len(train) for train in trains])
    order = np.argsort(steps)
    n_steps = round(max(train[-1] for train in trains) / STEP)
    brute = stepped(steps[order].astype(int), sources[order], weights, taus, 0.1, n_steps)
    assert len(exact) > 40
    assert exact == pytest.approx(brute, abs=1.5 * STEP)


def test_one_strong_spike_fires_it_after_the_textbook_latency():
    witness = if_witness([[0.0, 1.0]], [0.3], tau=0.005, delay=0.002)
    assert witness.recording.spike_times("target") == pytest.approx([0.002 + 0.005 * np.log(1.5)])


@given(st.integers(0, 1000), st.floats(0.01, 100))
def test_spikes_depend_on_the_weights_only_through_their_ratio_to_the_threshold(seed, factor):
    inputs = poisson_inputs(duration=3.0, random_state=seed)
    first = if_witness(inputs, random_state=seed)
    second = if_witness(inputs, factor * first.weights, threshold=factor * 0.1)
    assert second.recording.spike_times("target") == pytest.approx(
        first.recording.spike_times("target")
    )
