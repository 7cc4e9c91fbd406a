"""What a circuit does, or has done to it, that looks like synapses. Each draws its own sizes.

The ranges are those of cortex, hippocampus and cultures. Times are in seconds.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from spikeid._runtime.typing import Array, Floats, Ints
from spikeid.synthetic._confounds._circuit import STEP, Circuit, Synapses

Generator = np.random.Generator
# A wave reaches the cells at so many times.
_N_PLACES = 6


def slow_drive(circuit: Circuit, rng: Generator) -> Circuit:
    """Every circuit has this: its cells wax and wane together."""
    course = _wandering(circuit.n_steps, rng.uniform(0.02, 0.2), rng)
    return circuit.with_signal(course, rng.uniform(0.03, 0.12) * _gains(circuit, rng))


def stimulus(circuit: Circuit, rng: Generator) -> Circuit:
    """A flash, which cells answer with their own latencies and precisions."""
    gaps = rng.uniform(0.3, 1.5) * rng.uniform(0.8, 1.2, int(circuit.duration / 0.2))
    onsets = np.cumsum(gaps)[np.cumsum(gaps) < circuit.duration - 0.1]
    arrivals = onsets + rng.uniform(0.008, 0.04) + rng.normal(0, rng.uniform(0, 1e-3), len(onsets))
    spread, size = rng.uniform(0.004, 0.02), rng.uniform(0.4, 0.9)
    # Afferents of several precisions, which each reach their own cells.
    for post in np.array_split(_some_cells(circuit, rng.uniform(0.4, 1), rng), 8):
        train = arrivals + rng.normal(0, rng.uniform(2e-4, 2e-3), len(onsets))
        weights = size * rng.uniform(0.6, 1.4, len(post))
        circuit = circuit.with_source(train, post, weights, rng.uniform(0, spread, len(post)))
    return replace(circuit, events=onsets)


def travelling_bursts(circuit: Circuit, rng: Generator) -> Circuit:
    """Network bursts whose front recruits the cells in a fixed order."""
    onsets = _poisson_times(circuit, rng.uniform(0.2, 0.8), rng)
    post = _some_cells(circuit, rng.uniform(0.7, 1), rng)
    weights = rng.uniform(0.5, 1) * rng.uniform(0.6, 1.4, len(post))
    lags = rng.uniform(0, rng.uniform(0.008, 0.025), len(post))
    circuit = circuit.with_source(onsets, post, weights, lags)
    envelope = _envelope(circuit, onsets, rng.uniform(0.015, 0.05))
    return circuit.with_signal(envelope, rng.uniform(0.3, 0.6) * _gains(circuit, rng))


def only_bursts(circuit: Circuit, rng: Generator) -> Circuit:
    """A culture that is silent between its smooth network bursts."""
    onsets = _poisson_times(circuit, rng.uniform(0.3, 0.8), rng)
    envelope = np.tanh(2 * _envelope(circuit, onsets, rng.uniform(0.03, 0.1)))
    return circuit.with_signal(envelope - envelope.mean(), rng.uniform(0.9, 1.2, circuit.n_cells))


def waves(circuit: Circuit, rng: Generator) -> Circuit:
    """A strong, fast drive that reaches some cells later than others."""
    course = rng.uniform(0.1, 0.2) * _wandering(circuit.n_steps, rng.uniform(0.003, 0.02), rng)
    gains, longest = _gains(circuit, rng), rng.uniform(0.005, 0.04)
    places = rng.integers(_N_PLACES, size=circuit.n_cells)
    for place, lag in enumerate(rng.uniform(0, longest, _N_PLACES)):
        circuit = circuit.with_signal(np.roll(course, int(lag / STEP)), gains * (places == place))
    return circuit


def ripples(circuit: Circuit, rng: Generator) -> Circuit:
    """Sharp waves with a fast oscillation, on which each cell has its own phase."""
    onsets = _poisson_times(circuit, rng.uniform(0.3, 1), rng)
    envelope = np.tanh(_envelope(circuit, onsets, rng.uniform(0.01, 0.025)))
    circuit = circuit.with_signal(envelope, rng.uniform(0.4, 0.8) * _gains(circuit, rng))
    return _with_rhythm(circuit, envelope, rng.uniform(120, 220), rng.uniform(0.2, 0.4), rng)


def gamma(circuit: Circuit, rng: Generator) -> Circuit:
    """A lasting rhythm of wandering period, to which each cell locks at its own phase."""
    return _with_rhythm(circuit, np.ones(1), rng.uniform(30, 90), rng.uniform(0.08, 0.2), rng)


def synchrony(circuit: Circuit, rng: Generator) -> Circuit:
    """Interneurons that share fast afferents, and so fire within a millisecond or two."""
    post = np.flatnonzero(circuit.inhibits)
    for _ in range(4):
        train = _poisson_times(circuit, rng.uniform(2, 8), rng)
        weights = rng.uniform(0.25, 0.5) * rng.uniform(0.6, 1.4, len(post))
        circuit = circuit.with_source(train, post, weights, rng.uniform(0, 4e-4, len(post)))
    return circuit


def chains(circuit: Circuit, rng: Generator) -> Circuit:
    """Unrecorded cells that relay one recorded cell to others, through strong synapses."""
    n = circuit.n_recorded
    relays = rng.choice(np.arange(n, circuit.n_cells), n // 3, replace=False)
    sources = rng.choice(np.flatnonzero(~circuit.inhibits[:n]), len(relays))
    pre = np.r_[sources, relays, relays]
    post = np.r_[relays, rng.integers(n, size=2 * len(relays))]
    weights = rng.uniform(0.25, 0.55, len(pre)) * np.where(circuit.inhibits[pre], -2, 1)
    added = Synapses(pre, post, weights, rng.uniform(*circuit.delay_range, len(pre)))
    return replace(circuit, synapses=circuit.synapses.plus(added))


def hubs(circuit: Circuit, rng: Generator) -> Circuit:
    """Unrecorded cells that reach much of the circuit, each target with its own delay."""
    longest = circuit.delay_range[1] * rng.uniform(1, 2.5)
    for _ in range(rng.integers(2, 6)):
        post = _some_cells(circuit, rng.uniform(0.2, 0.5), rng)
        weights = rng.uniform(0.25, 0.5) * rng.uniform(0.5, 1.5, len(post))
        train = _poisson_times(circuit, rng.uniform(2, 8), rng)
        circuit = circuit.with_source(train, post, weights, rng.uniform(5e-4, longest, len(post)))
    return circuit


def slow_synapses(circuit: Circuit, rng: Generator) -> Circuit:
    """Effects that last 10 to 20 ms, as a baseline might."""
    slower = rng.uniform(4, 8)
    cells = circuit.cells._replace(
        excitation_tau=slower * circuit.cells.excitation_tau,
        inhibition_tau=slower / 2 * circuit.cells.inhibition_tau,
    )
    synapses = circuit.synapses._replace(weights=1.5 * circuit.synapses.weights)
    return replace(circuit, cells=cells, synapses=synapses)


def _with_rhythm(
    circuit: Circuit, envelope: Array, frequency_hz: float, swing: float, rng: Generator
) -> Circuit:
    """`swing` is the amplitude that the rhythm gives to a potential."""
    pace = 1 + rng.uniform(0.05, 0.15) * _wandering(circuit.n_steps, 3 / frequency_hz, rng)
    phase = 2 * np.pi * frequency_hz * STEP * np.cumsum(pace)
    gains = swing * _gains(circuit, rng) * 2 * np.pi * frequency_hz * circuit.cells.membrane_tau
    own_phases = rng.normal(0, rng.uniform(0.5, 2), circuit.n_cells)
    for wave in (np.cos, np.sin):
        circuit = circuit.with_signal(envelope * wave(phase), gains * wave(own_phases))
    return circuit


def _gains(circuit: Circuit, rng: Generator) -> Floats:
    return rng.uniform(0.5, 1.5, circuit.n_cells)


def _some_cells(circuit: Circuit, share: float, rng: Generator) -> Ints:
    return rng.permutation(circuit.n_cells)[: round(share * circuit.n_cells)]


def _poisson_times(circuit: Circuit, rate_hz: float, rng: Generator) -> Floats:
    last = (circuit.n_steps - 1) * STEP
    return np.sort(rng.uniform(0, last, rng.poisson(rate_hz * circuit.duration)))


def _wandering(n_steps: int, tau: float, rng: Generator) -> Floats:
    """An Ornstein-Uhlenbeck process of unit variance."""
    kept = np.exp(-STEP / tau)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(n_steps))


def _envelope(circuit: Circuit, onsets: Floats, tau: float) -> Floats:
    """An alpha function of height 1 after each onset."""
    kept = np.exp(-STEP / tau)
    impulses = np.bincount((onsets / STEP).astype(int), minlength=circuit.n_steps)
    return lfilter([np.e * STEP / tau], [1, -2 * kept, kept**2], impulses)
