"""Pairs of cells whose synapses change in known ways, while the targets' rates change too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import erfcx

from spikeid._runtime.parameters import as_generator, check_choice, check_count, check_number
from spikeid._runtime.typing import Floats, Seed, Time
from spikeid.data import Recording
from spikeid.data.parts import check_recording
from spikeid.data.time import as_duration
from spikeid.exceptions import SpikeIdError
from spikeid.synthetic import _adapting
from spikeid.synthetic._inputs import bursty_inputs, poisson_inputs
from spikeid.synthetic._modulation import OfTimes, TsodyksMarkram
from spikeid.synthetic._planting import plant_synapses, shift_apart
from spikeid.synthetic._stochastic import stochastic_witness
from spikeid.synthetic.simulation import Simulation

CHANGES = ("short_term", "epochs", "step", "ramp")
SHORT_TERM = {
    "depressing": TsodyksMarkram(0.5, 0.05, 0.5, 0.05),
    "facilitating": TsodyksMarkram(0.05, 0.5, 0.15, 0.15),
}
_FACTORS = {"weaker": 0.6, "stronger": 1.7}
# In Hz: those of active cortical cells.
_SOURCE_RATES = (3.0, 10.0)
_TARGET_RATES = (4.0, 12.0)
# The mean weights: a log gain, a step in mV, and an efficacy. Each transmits about 2 to 15 % of spikes.
_WEIGHTS = {"stochastic": (1.0, 1.8), "adapting": (1.5, 3.0), "planted": (0.03, 0.1)}
# In seconds.
_DELAYS = (1e-3, 3e-3)
_TAUS = (0.7e-3, 2e-3)
_MEMBRANE_TAUS = (0.01, 0.02)
# In mV. With this much noise the cell fires irregularly, as in a waking animal.
_NOISE = 3.0
_ADAPTATION = 1.0
# The stochastic neuron's default would run away at twice these rates.
_BURST = 0.7
# A recorded unit with fewer spikes would show no synapse.
_FEWEST_SPIKES = 500
# The epochs take turns this many times in all.
_N_EPOCHS = 12


@dataclass(frozen=True)
class _Pair:
    """`modulation` is the factor on the weight, and `rate` that on the target's rate, by time."""

    source: Recording
    weight: float
    modulation: OfTimes
    rate: Callable[[Floats], Floats]
    native: Floats | None


def changing_synapses(
    change: str = "short_term",
    target: str = "adapting",
    *,
    n_pairs: int = 10,
    duration: Time = 1800.0,
    recording: Recording | None = None,
    changed_share: float = 0.4,
    inhibitory_share: float = 0.0,
    rate_factor: float = 2.0,
    random_state: Seed = None,
) -> Simulation:
    """Simulate pairs of cells, some of whose synapses change, to try `spikeid.analysis` on.

    Each even unit has one synapse onto the next. Half of the sources fire bursts. Unless the change
    is short-term, two targets in three also change their rate, along with the synapses that change.

    Parameters
    ----------
    change : {"short_term", "epochs", "step", "ramp"}
        Depression or facilitation by `TsodyksMarkram`; or a factor of 0.6 or 1.7 on the weight. That
        holds in the epochs ``b``, which take six turns with ``a``; from half-time on, in the epoch
        ``after``; or at the end of a steady change.
    target : {"adapting", "stochastic", "planted"}
        The integrate-and-fire cell of `adapting_witness`, the neuron of `stochastic_witness`, or a
        train to which `plant_synapses` adds spikes. When its rate changes, the second keeps a
        synapse's gain, the third its efficacy, and the first neither.
    n_pairs : int
        The number of pairs.
    duration : float or quantity
        The length in seconds, unless `recording` sets it.
    recording : Recording, optional
        Your own spikes. Its units are shifted apart, and then serve as the sources and as the targets
        of planted synapses. A recorded target's rate is changed by dropping spikes.
    changed_share : float
        The share of the synapses that change. They are the first ones, and go down and up in turn.
    inhibitory_share : float
        The chance that a synapse inhibits. A planted one cannot.
    rate_factor : float
        About the factor by which a target's rate rises or falls.
    random_state : int, Generator or RandomState, optional
        Seeds all random draws.

    Returns
    -------
    Simulation
        Its truth has a row for each synapse, also with its ``kind``: ``static``, ``depressing``,
        ``facilitating``, ``weaker`` or ``stronger``. ``factor`` is that on the weight in time, and
        ``rate_factor`` that on the target's rate. The recording holds the epochs.

    Examples
    --------
    >>> made = changing_synapses("epochs", "planted", n_pairs=3, duration=60.0, changed_share=0.7)
    >>> made.truth[["pre", "post", "kind", "factor"]]
       pre  post      kind  factor
    0    0     1    weaker     0.6
    1    2     3  stronger     1.7
    2    4     5    static     1.0
    """
    check_choice(change, "change", CHANGES)
    check_choice(target, "target", _TARGETS)
    n_changed = round(
        check_count(n_pairs, "n_pairs")
        * check_number(changed_share, "changed_share", 0, 1, closed=True)
    )
    check_number(inhibitory_share, "inhibitory_share", 0, 1, closed=True)
    if inhibitory_share and target == "planted":
        raise SpikeIdError("A planted synapse cannot inhibit. Choose another target.")
    rate_factor = 1.0 if change == "short_term" else check_number(rate_factor, "rate_factor")
    rng = as_generator(random_state)
    intervals = np.array([[0, as_duration(duration, "duration")]])
    if recording is not None:
        recording = _usable_units(check_recording(recording))
        intervals = recording.intervals
    start, stop = intervals.flat[[0, -1]]
    kinds = list(SHORT_TERM if change == "short_term" else _FACTORS)
    trains: dict[int, Floats] = {}
    rows = []
    for index in range(n_pairs):
        kind = kinds[index % 2] if index < n_changed else "static"
        source, native = _trains(recording, intervals, bool(rng.integers(2)), rng)
        factors = _FACTORS.get(kind, 1.0), rate_factor ** float(rng.integers(-1, 2))
        if not source.n_spikes:
            raise SpikeIdError(
                f"A source has no spike in {stop - start:g} s. Use a longer duration."
            )
        in_time, rate = (_course(change, start, stop, factor) for factor in factors)
        modulation = SHORT_TERM.get(kind, in_time)
        # The weight is that of the average spike, so that all kinds are about as easy to see.
        weight = rng.uniform(*_WEIGHTS[target]) / np.mean(modulation(source.spike_times(0)))
        weight *= -1 if rng.random() < inhibitory_share else 1
        own, *timing = _TARGETS[target](_Pair(source, weight, modulation, rate, native), rng)
        trains |= {2 * index: source.spike_times(0), 2 * index + 1: own}
        rows.append((2 * index, 2 * index + 1, weight, *timing, kind, *factors))
    columns = ["pre", "post", "weight", "delay_s", "tau_s", "kind", "factor", "rate_factor"]
    made = Recording(trains, intervals=intervals).annotate(epochs=_epochs(change, start, stop))
    settings = {"model": "changing", "change": change, "target": target}
    return Simulation(made, pd.DataFrame(rows, columns=columns), settings)


def _usable_units(recording: Recording) -> Recording:
    units = [unit for unit in recording if len(recording.spike_times(unit)) >= _FEWEST_SPIKES]
    if len(units) < 2:
        raise SpikeIdError(
            f"recording needs two units with {_FEWEST_SPIKES} spikes or more, and has {len(units)}. "
            "Use a longer one."
        )
    return recording.select(units)


def _trains(
    recording: Recording | None, intervals: Floats, bursts: bool, rng: np.random.Generator
) -> tuple[Recording, Floats | None]:
    """A source, and a recorded train for its target if there are any."""
    if recording is None:
        draw = bursty_inputs if bursts else poisson_inputs
        return draw(1, rng.uniform(*_SOURCE_RATES), intervals[0, 1], random_state=rng), None
    pre, post = (recording.unit_ids[at] for at in rng.choice(len(recording), 2, replace=False))
    apart = shift_apart(recording.select([pre, post]), random_state=rng)
    source = Recording(
        {0: apart.spike_times(pre)}, intervals=intervals, resolution=apart.resolution
    )
    return source, apart.spike_times(post)


def _course(change: str, start: float, stop: float, factor: float) -> Callable[[Floats], Floats]:
    def at(times: Floats) -> Floats:
        elapsed = ((times - start) / (stop - start)).clip(0, 1)
        if change != "ramp":
            n_epochs = _N_EPOCHS if change == "epochs" else 2
            elapsed = np.minimum(elapsed * n_epochs, n_epochs - 1).astype(int) % 2
        return 1 + (factor - 1) * elapsed

    return at


def _epochs(change: str, start: float, stop: float) -> list[tuple[float, float, str]] | None:
    labels = {"epochs": ["a", "b"] * (_N_EPOCHS // 2), "step": ["before", "after"]}.get(change, [])
    edges = np.linspace(start, stop, len(labels) + 1)
    return list(zip(edges[:-1], edges[1:], labels, strict=True)) or None


def _stochastic(pair: _Pair, rng: np.random.Generator) -> tuple[Floats, float, float]:
    rate, delay, tau = (rng.uniform(*span) for span in (_TARGET_RATES, _DELAYS, _TAUS))
    witness = stochastic_witness(
        pair.source, pair.weight, tau=tau, delay=delay, burst=_BURST, modulation=pair.modulation,
        base_rate_hz=lambda times: rate * pair.rate(times), random_state=rng,
    )  # fmt: skip
    return witness.recording.spike_times(witness.target), delay, tau


def _integrate_and_fire(pair: _Pair, rng: np.random.Generator) -> tuple[Floats, float, float]:
    rate, delay, tau, membrane_tau = (
        rng.uniform(*span) for span in (_TARGET_RATES, _DELAYS, _TAUS, _MEMBRANE_TAUS)
    )
    witness = _adapting.adapting_witness(
        pair.source, pair.weight, tau=tau, delay=delay, membrane_tau=membrane_tau, noise=_NOISE,
        drive=lambda times: _drive_for(rate * pair.rate(times), membrane_tau),
        adaptation=_ADAPTATION, n_unseen=0, modulation=pair.modulation, random_state=rng,
    )  # fmt: skip
    return witness.recording.spike_times(witness.target), delay, tau


def _drive_for(rates_hz: Floats, membrane_tau: float) -> Floats:
    """The drive in mV at which the cell fires at about these rates, by Siegert's formula."""
    scale, threshold = _NOISE * np.sqrt(2), _adapting.THRESHOLD
    drives = np.linspace(0, 4 * threshold, 300)
    scaled = np.linspace(-drives[:, None], threshold - drives[:, None], 100, axis=1)[..., 0] / scale
    passage = membrane_tau * np.sqrt(np.pi) * cumulative_trapezoid(erfcx(-scaled), scaled)[:, -1]
    rates = 1 / (passage + _adapting.REFRACTORY)
    return np.interp(rates_hz, rates, drives) + _ADAPTATION * _adapting.ADAPTATION_TAU * rates_hz


def _planted(pair: _Pair, rng: np.random.Generator) -> tuple[Floats, float, float]:
    source, native = pair.source, pair.native
    # A rate is at its extremes at the start and at the end.
    highest = pair.rate(source.intervals.flat[[0, -1]]).max()
    if native is None:
        rate = highest * rng.uniform(*_TARGET_RATES)
        native = poisson_inputs(1, rate, source.duration, random_state=rng).spike_times(0)
    kept = native[rng.random(len(native)) < pair.rate(native) / highest]
    both = Recording(
        {0: source.spike_times(0), 1: kept},
        intervals=source.intervals,
        resolution=source.resolution,
    )
    synapse = pd.DataFrame({"pre": [0], "post": [1], "efficacy": [min(pair.weight, 1.0)]})
    planted = plant_synapses(both, synapse, modulation=pair.modulation, random_state=rng)
    return planted.spike_times(1), np.nan, np.nan


_TARGETS: dict[str, Callable[[_Pair, Any], tuple[Floats, float, float]]] = {
    "adapting": _integrate_and_fire,
    "stochastic": _stochastic,
    "planted": _planted,
}
