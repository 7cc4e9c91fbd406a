import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

from spikeid.data.stream import SpikeStream
from spikeid.data.traces import exponential_trace
from spikeid.neurons.leaky_integrator import Membrane, leaky_charges, simulate_leaky
from spikeid.synthetic import adapting_witness, poisson_inputs


def stepped(trains, weights, taus, membrane, stop, step=2e-6):
    """Euler's method on the differential equations."""
    kicks = np.array(
        [np.bincount((t / step).astype(int), minlength=int(stop / step) + 1) for t in trains]
    )
    potential = adaptation = 0.0
    currents, fired = np.zeros(len(taus)), []
    for index, arrived in enumerate(kicks.T):
        currents += arrived * weights / taus - step * currents / taus
        potential += step * (membrane.drive + currents.sum() - potential / membrane.tau)
        adaptation -= step * adaptation / 0.1
        if potential - adaptation >= membrane.threshold:
            fired.append(index * step)
            potential, currents, adaptation = 0.0, 0 * currents, adaptation + membrane.adaptation
    return fired


@pytest.mark.parametrize("membrane_tau", [0.005, 0.02, np.inf])
def test_the_exact_simulation_agrees_with_small_steps(membrane_tau):
    inputs = poisson_inputs(3, 150.0, 0.15, random_state=0)
    trains = [inputs.spike_times(unit) for unit in inputs]
    weights, taus = np.array([0.9, 0.6, -0.4]), np.array([0.005, 0.002, 0.005])
    membrane = Membrane(membrane_tau, 1.0, 120.0, 0.05)
    exact = simulate_leaky(SpikeStream.of(inputs), weights, taus, membrane, 0.0, 0.15)
    assert len(exact) > 4
    assert exact == pytest.approx(stepped(trains, weights, taus, membrane, 0.15), abs=5e-5)


def test_traces_equal_their_sums():
    rng = np.random.default_rng(0)
    arrivals, own, times = (np.sort(rng.uniform(0, 1, n)) for n in (200, 10, 80))
    resets = np.r_[-np.inf, own][np.searchsorted(own, times)]
    ages = np.where(arrivals < times[:, None], times[:, None] - arrivals, np.inf)
    assert exponential_trace(arrivals, 0.01, times) == pytest.approx(
        np.exp(-ages / 0.01).sum(axis=1)
    )
    kernel = (np.exp(-ages / 0.02) - np.exp(-ages / 0.005)) / 0.75 * (arrivals > resets[:, None])
    assert leaky_charges(arrivals, 0.005, 0.02, resets, times) == pytest.approx(
        kernel.sum(axis=1), abs=1e-8
    )


def test_the_adapting_witness_fires_at_siegerts_rate_without_adaptation():
    options = {"drive": 14.0, "noise": 2.0}
    silent = poisson_inputs(1, 0.0, 200.0)
    plain, adapted = (
        len(
            adapting_witness(silent, adaptation=a, random_state=0, **options).recording.spike_times(
                "target"
            )
        )
        for a in (0.0, 2.0)
    )
    limits = (np.array([0, 15]) - 14) / (2 * np.sqrt(2))
    interval = 0.002 + 0.015 * np.sqrt(np.pi) * quad(lambda u: erfcx(-u), *limits)[0]
    # Steps miss some crossings, which lowers the rate by a few per cent.
    assert plain / 200 == pytest.approx(1 / interval, rel=0.06)
    assert adapted < 0.7 * plain
