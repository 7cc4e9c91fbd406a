"""Circuits of slow and fast cells whose wiring is equal, and whose efficacies are known."""

import numba
import numpy as np
import pandas as pd

from spikeid import Recording
from spikeid.point_process.sampler import AlphaSynapses, Population
from spikeid.synthetic import noisy_network, plant_synapses

STEP = 1e-4


def circuit(kind, rates, seconds, rng, density=0.1, median=0.015, spread=0.6, hubs=0.0):
    """A recording of units with about these rates, and each synapse's efficacy by (pre, post).

    With `hubs`, the log of a unit's share of the inputs and of the outputs has that spread.
    """
    n = len(rates)
    rates = rates * rng.lognormal(-0.045, 0.3, n)
    out, into = rng.lognormal(-(hubs**2) / 2, hubs, (2, n))
    linked = (rng.random((n, n)) < density * np.outer(out, into)) & ~np.eye(n, dtype=bool)
    efficacies = linked * median * rng.lognormal(0, spread, (n, n)).clip(max=10)
    trains = KINDS[kind](rates, efficacies, seconds, rng)
    trains = {
        unit: np.round(own[own < seconds - STEP] / STEP) * STEP for unit, own in trains.items()
    }
    return Recording(trains, intervals=[(0, seconds)], resolution=STEP), efficacies


def planted(rates, efficacies, seconds, rng):
    """Added spikes, on bursting cells that share slow and fast drive."""
    rate = rates.max()
    drive = noisy_network(len(rates), seconds, rate_hz=rate, strength=0, random_state=rng).recording
    trains = {
        unit: own[rng.random(len(own)) < rates[unit] * seconds / len(own)]
        for unit, own in zip(drive, map(drive.spike_times, drive), strict=True)
    }
    pre, post = np.nonzero(efficacies)
    synapses = pd.DataFrame({"pre": pre, "post": post, "efficacy": efficacies[pre, post]})
    both = plant_synapses(Recording(trains, intervals=[(0, seconds)]), synapses, random_state=rng)
    # A planted spike causes none in its turn.
    efficacies *= (np.array([len(own) for own in trains.values()]) / both.spike_counts)[:, None]
    return {unit: both.spike_times(unit) for unit in both}


def stochastic(rates, efficacies, seconds, rng):
    """Synapses that multiply the rate. Every fifth cell inhibits, as far as its target can be."""
    pre, post = np.nonzero(efficacies)
    signs = np.where(pre % 5 == 4, -1, 1)
    taus = np.where(
        signs > 0, rng.uniform(0.5e-3, 1.2e-3, len(pre)), rng.uniform(1.5e-3, 3e-3, len(pre))
    )
    u = np.arange(0.025, 12, 0.05)
    grid = np.linspace(-2.5, 5, 301)
    areas = 0.05 * np.expm1(np.outer(grid, u * np.exp(1 - u))).sum(axis=1)
    weights = np.interp(signs * efficacies[pre, post] / (rates[post] * taus), areas, grid)
    synapses = AlphaSynapses(pre, post, weights, rng.uniform(1e-3, 4e-3, len(pre)), taus)
    spikes = Population.of(rates, synapses, refractory=2e-3).draw((0.0, seconds), rng)
    trains = {unit: spikes.times[spikes.units == unit] for unit in range(len(rates))}
    seen = np.array([len(own) for own in trains.values()]) / seconds
    efficacies[pre, post] = seen[post] * taus * np.interp(weights, grid, areas)
    return trains


def integrate_and_fire(rates, efficacies, seconds, rng):
    """Noisy leaky cells with brief synaptic currents. Their efficacies are only about those asked for."""
    return _driven(rates, efficacies * 2.2 * (5 / rates) ** 0.7, seconds, rng)


def equal_currents(rates, charges, seconds, rng):
    """The same cells, with charges that do not depend on their rates. Every fifth cell inhibits."""
    signs = np.where(np.arange(len(rates)) % 5 == 4, -2, 1)
    return _driven(rates, charges * signs[:, None], seconds, rng)


def _driven(rates, jumps, seconds, rng):
    means = np.interp(
        np.log(rates), np.log([0.6, 1.3, 2.8, 5.0, 7.9, 16.3]), [0.1, 0.2, 0.3, 0.4, 0.5, 0.7]
    )
    delays = rng.integers(4, 16, jumps.shape)
    steps, units = _leaky(means, jumps, delays, round(seconds / 2.5e-4), rng.integers(2**31))
    times = (steps + rng.random(len(steps))) * 2.5e-4
    return {unit: times[units == unit] for unit in range(len(rates))}


@numba.njit(cache=True)
def _leaky(means, jumps, delays, n_steps, seed):
    np.random.seed(seed)  # noqa: NPY002  Numba's own generator
    n, leak = len(means), 2.5e-4 / 0.015
    voltage, current, arriving = means.copy(), np.zeros(n), np.zeros((16, n))
    last, steps, units = np.full(n, -99), [], []
    for step in range(n_steps):
        for cell in range(n):
            current[cell] = 0.75 * current[cell] + 0.25 * arriving[step % 16, cell]
            arriving[step % 16, cell] = 0
            if step - last[cell] > 8:
                noise = 0.3 * np.sqrt(2 * leak) * 3.464 * (np.random.random() - 0.5)  # noqa: NPY002
                voltage[cell] += leak * (means[cell] - voltage[cell]) + current[cell] + noise
            if voltage[cell] > 1:
                voltage[cell], last[cell] = 0, step
                steps.append(step)
                units.append(cell)
                for target in range(n):
                    arriving[(step + delays[cell, target]) % 16, target] += jumps[cell, target]
    return np.array(steps), np.array(units)


KINDS = {
    "planted": planted,
    "stochastic": stochastic,
    "integrate-and-fire": integrate_and_fire,
    "equal currents": equal_currents,
}
