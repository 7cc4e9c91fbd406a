"""Draw a circuit and its confounds, run it, record a fifth of it, and note the truth."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import as_generator, check_choice, check_count
from spikeid._runtime.typing import Floats, Seed, Time
from spikeid.data import Recording
from spikeid.data.time import as_duration
from spikeid.exceptions import SpikeIdError
from spikeid.synthetic._confounds import _drives, _sorting
from spikeid.synthetic._confounds._circuit import Cells, Circuit, Synapses, run
from spikeid.synthetic._confounds._sorting import Sorting
from spikeid.synthetic.simulation import Simulation

_OF_CIRCUIT = {
    "slow_synapses": _drives.slow_synapses,
    "stimulus": _drives.stimulus,
    "travelling_bursts": _drives.travelling_bursts,
    "only_bursts": _drives.only_bursts,
    "waves": _drives.waves,
    "ripples": _drives.ripples,
    "gamma": _drives.gamma,
    "synchrony": _drives.synchrony,
    "chains": _drives.chains,
    "hubs": _drives.hubs,
}
_OF_SORTING = {
    "split_bursts": _sorting.split_bursts,
    "axons": _sorting.axons,
    "noise_events": _sorting.noise_events,
    "lost_units": _sorting.lost_units,
    "mixed_clocks": _sorting.mixed_clocks,
}
CAUSES = (*_OF_CIRCUIT, *_OF_SORTING)
_CAUSES_IN_MIXTURE = 3
_CELLS_FOR_UNIT = 5
# The sampling rates of common acquisition systems.
_CLOCKS_HZ = (10_000, 20_000, 24_414.0625, 30_000, 32_000, 40_000)
# A shorter run has no room for a stimulus, or to tune the rates.
_SHORTEST_DURATION = 5.0


def confounded_network(
    causes: str | Iterable[str] = "mixed",
    n_units: int | None = None,
    duration: Time | None = None,
    *,
    random_state: Seed = None,
) -> Simulation:
    """Simulate an experiment in which things other than synapses give peaks in the correlograms.

    The cells are noisy leaky integrate-and-fire neurons, unlike the model that `NetworkSRM` fits,
    and four in five are not recorded. Each seed draws its own rates, time constants, delays,
    weights, clock and dead time, and its own size for each cause.

    Parameters
    ----------
    causes : str or list of str
        ``"none"``, ``"mixed"`` for three at random, or any of these:

        - ``"stimulus"``: cells answer it at different latencies. The recording has its events.
        - ``"travelling_bursts"``: network bursts recruit the cells in a fixed order.
        - ``"only_bursts"``: the cells are silent between smooth network bursts.
        - ``"waves"``: each cell follows one fast drive with its own lag.
        - ``"ripples"``, ``"gamma"``: each cell has its own phase on a rhythm.
        - ``"synchrony"``: interneurons share fast afferents.
        - ``"chains"``: unrecorded cells relay recorded ones.
        - ``"hubs"``: unrecorded cells reach many recorded ones.
        - ``"slow_synapses"``: effects last 10 to 20 ms.
        - ``"split_bursts"``: bursting cells are sorted into two units.
        - ``"axons"``: cells are seen again on another electrode.
        - ``"noise_events"``: an artefact is sorted into many units.
        - ``"lost_units"``: units are there for a part of the time.
        - ``"mixed_clocks"``: some units are stored to the millisecond.
    n_units : int, optional
        The number of recorded cells, 4 or more. By default 20 to 32. A split cell or an axon adds
        a unit.
    duration : float or quantity, optional
        In seconds. By default 15 to 30 minutes.
    random_state : int, Generator or RandomState, optional
        Seeds every draw.

    Returns
    -------
    Simulation
        The recording, with each unit's ``channel``, and the truth. A ``weight`` is the step that
        the synapse's charge would give, in thresholds. A cell's synapses are listed for its first
        unit, and have no row for any other.

    Examples
    --------
    >>> network = confounded_network(["stimulus", "gamma"], 6, 20.0, random_state=0)
    >>> len(network.truth), len(network.recording.events) > 10
    (30, True)
    """
    rng = as_generator(random_state)
    chosen = _chosen(causes, rng)
    n_units = int(rng.integers(20, 33)) if n_units is None else check_count(n_units, "n_units", 4)
    seconds = (
        round(rng.uniform(900, 1800)) if duration is None else as_duration(duration, "duration")
    )
    if seconds < _SHORTEST_DURATION:
        raise SpikeIdError(f"duration must be {_SHORTEST_DURATION:g} s or more, not {seconds:g}.")
    circuit = _drives.slow_drive(_draw_circuit(n_units, seconds, rng), rng)
    for name, drive in _OF_CIRCUIT.items():
        circuit = drive(circuit, rng) if name in chosen else circuit
    step = 1 / rng.choice(_CLOCKS_HZ)
    channels = rng.integers(max(n_units // int(rng.integers(1, 5)), 1), size=n_units)
    if "synchrony" in chosen:
        channels[circuit.inhibits[:n_units]] = 0
    sorting = Sorting(
        seconds, run(circuit, rng), np.arange(n_units), channels, np.full(n_units, step)
    )
    for name, fault in _OF_SORTING.items():
        sorting = fault(sorting, rng) if name in chosen else sorting
    sorting = _sorting.dead_time(sorting, rng.uniform(0, 1e-3))
    recording = _recording(sorting)
    if circuit.events is not None:
        recording = recording.annotate(events={"time_s": circuit.events})
    settings = {"model": "confounded network", "causes": chosen, "delay_range": circuit.delay_range}
    return Simulation(recording, _truth(circuit, sorting), settings)


def _chosen(causes: str | Iterable[str], rng: np.random.Generator) -> list[str]:
    names = [causes] if isinstance(causes, str) else list(causes)
    for name in names:
        check_choice(name, "Each of causes", ("none", "mixed", *CAUSES))
    if "mixed" in names:
        names += rng.choice(CAUSES, _CAUSES_IN_MIXTURE, replace=False).tolist()
    return [name for name in CAUSES if name in names]


def _draw_circuit(n_units: int, seconds: float, rng: np.random.Generator) -> Circuit:
    """Interneurons fire faster, integrate for less long, and do not burst."""
    n = _CELLS_FOR_UNIT * n_units
    inhibits = np.arange(n) % 4 == 3

    def around(low: float, high: float) -> Floats:
        return rng.uniform(low, high) * rng.uniform(0.8, 1.2, n)

    cells = Cells(
        rate_hz=rng.uniform(2, 6) * rng.lognormal(0, 0.5, n) * np.where(inhibits, 2.5, 1),
        membrane_tau=around(0.01, 0.02) * np.where(inhibits, 0.5, 1),
        noise=around(0.18, 0.3),
        excitation_tau=around(4e-4, 1.5e-3),
        inhibition_tau=around(2e-3, 5e-3),
        burst_chance=around(0.25, 0.5) * (~inhibits & (rng.random(n) < 0.35)),
        burst_interval=around(4e-3, 8e-3),
    )
    pre, post = np.nonzero((rng.random((n, n)) < rng.uniform(0.02, 0.05)) & ~np.eye(n, dtype=bool))
    sizes = (rng.uniform(0.07, 0.15) * rng.lognormal(0, 0.4, len(pre))).clip(max=0.35)
    shortest = rng.uniform(6e-4, 1.5e-3)
    delay_range = shortest, shortest + rng.uniform(1e-3, 3.5e-3)
    delays = rng.uniform(*delay_range, len(pre))
    synapses = Synapses(pre, post, np.where(inhibits[pre], -2 * sizes, sizes), delays)
    return Circuit(seconds, n_units, inhibits, cells, synapses, delay_range)


def _recording(sorting: Sorting) -> Recording:
    trains = {}
    for unit, (train, step) in enumerate(zip(sorting.trains, sorting.steps, strict=True)):
        ticks = np.unique(np.round(train / step) * step)
        trains[unit] = ticks[(ticks >= 0) & (ticks <= sorting.duration)]
    metadata = {unit: {"channel": int(channel)} for unit, channel in enumerate(sorting.channels)}
    return Recording(trains, intervals=[0, sorting.duration], metadata=metadata)


def _truth(circuit: Circuit, sorting: Sorting) -> pd.DataFrame:
    n = circuit.n_recorded
    pre, post, weights, delays = circuit.synapses
    among = (pre < n) & (post < n) & (pre != post)
    by_cells = np.zeros((2, n, n))
    by_cells[:, pre[among], post[among]] = weights[among], delays[among]
    source, target = np.nonzero(~np.eye(len(sorting.cells), dtype=bool))
    weight, delay = by_cells[:, sorting.cells[source], sorting.cells[target]]
    taus = circuit.cells.excitation_tau, circuit.cells.inhibition_tau
    tau = np.select(
        [weight > 0, weight < 0], [each[sorting.cells[target]] for each in taus], np.nan
    )
    columns = {"weight": weight, "delay_s": np.where(weight != 0, delay, np.nan), "tau_s": tau}
    truth = pd.DataFrame({"pre": source, "post": target, **columns})
    return truth[(weight == 0) | (np.maximum(source, target) < n)].reset_index(drop=True)
