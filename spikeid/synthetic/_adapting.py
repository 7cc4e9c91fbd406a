"""A noisy, adapting integrate-and-fire cell, which is unlike every model that spikeid fits."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spikeid._runtime.compiling import compiled
from spikeid._runtime.parameters import as_generator, check_count, check_number, per_input
from spikeid._runtime.typing import Floats, Ints, Seed, Time
from spikeid.data.parts import firing_rates, with_trains
from spikeid.data.stream import SpikeStream
from spikeid.data.time import as_duration, times_per_input
from spikeid.data.unit_ids import distinct
from spikeid.neurons.wiring import synapse_table
from spikeid.point_process.steps import Steps
from spikeid.synthetic._inputs import poisson_inputs, poisson_train
from spikeid.synthetic._modulation import Modulation, OfTimes, held_in_steps, modulated_stream
from spikeid.synthetic._witnesses import as_inputs, inhibitory_mask
from spikeid.synthetic.simulation import Witness

# The default inputs' number, rate in Hz and seconds, which give a few thousand target spikes.
_DEFAULT_INPUTS = (20, 10.0, 300.0)
# By default this share of the inputs inhibit, so that both signs are there to find.
_INHIBITORY_SHARE = 0.3
# The default weights in mV. They give peaks of 0.15 to 1.4 mV, as in pairs of cortical cells.
_WEIGHT_SIZES = (0.2, 2.0)
# In mV above the reset: about the distance in a cortical pyramidal cell.
THRESHOLD = 15.0
# In seconds. The potential is held at the reset for this long after a spike.
REFRACTORY = 0.002
# In seconds. The adaptation current decays about as the medium after-hyperpolarisation does.
ADAPTATION_TAU = 0.1
# In seconds. This step is far under every time constant of the cell.
_STEP = 1e-4


class _Cell(NamedTuple):
    """`taus` are the distinct synaptic time constants, and `groups` each input's index into them."""

    weights: Floats
    groups: Ints
    taus: Floats
    membrane_tau: float
    drive: Steps
    noise: float
    adaptation: float


def adapting_witness(
    inputs: Any = None,
    weights: Any = None,
    *,
    tau: Time = 0.003,
    delay: Time = 0.0,
    membrane_tau: Time = 0.015,
    drive: float | OfTimes | None = None,
    noise: float = 1.0,
    adaptation: float = 2.0,
    n_unseen: int | None = None,
    n_inhibitory: int | None = None,
    modulation: Modulation = None,
    random_state: Seed = None,
) -> Witness:
    """Simulate a noisy, adapting, leaky integrate-and-fire cell, with inputs that nobody records.

    It stands for a recorded neuron: none of spikeid's models describes it exactly. In mV,

        τ_m dv/dt = -v + drive - a + Σ_j w_j (τ_m / τ_j) Σ_s exp(-(t - s - d_j) / τ_j) + noise

    where s are input j's spikes. At 15 mV the cell fires, and v is held at 0 for 2 ms. The synaptic
    currents go on. Each spike adds `adaptation` to a, which decays in 100 ms. The equation is
    integrated in steps of 0.1 ms, and a spike's time is interpolated within its step.

    Parameters
    ----------
    inputs : Recording or list of spike trains, optional
        The recorded inputs: any spikes, your own recording included. The cell starts at 0 in each
        interval. By default 20 Poisson trains at 10 Hz, for 300 s.
    weights : float or array of shape (n_inputs,), optional
        The step in mV that a spike would give a membrane without leak. By default random, and 0.2
        to 2 in size.
    tau : float, quantity or array of shape (n_inputs,)
        The time constant of the synaptic currents in seconds.
    delay : float, quantity or array of shape (n_inputs,)
        The time from an input's spike to its arrival, in seconds.
    membrane_tau : float or quantity
        The membrane's time constant τ_m in seconds.
    drive : float or function, optional
        The steady drive in mV, or a function that gives it for an array of times. By default it
        brings the mean potential to the threshold, were there no reset and no adaptation.
    noise : float
        The standard deviation in mV that white noise gives the free potential.
    adaptation : float
        What each spike takes from the drive, in mV.
    n_unseen : int, optional
        The number of further Poisson inputs, which are not in the recording. They repeat the
        rates, weights and time constants of the recorded ones. By default there are as many, so
        that half of the cell's inputs are unseen.
    n_inhibitory : int, optional
        How many of the default weights, the last ones, are negative. By default 3 in 10.
    modulation : function or list of functions, optional
        For synapses that change: it takes an input's spike times, and returns the factor on the weight
        of each. `TsodyksMarkram` is one. A list has a function, or None, for each input.
    random_state : int, Generator or RandomState, optional
        Seeds the noise, the unseen inputs, and the default inputs and weights.

    Returns
    -------
    Witness
        The true synapses of the recorded inputs, and a recording with those and the unit
        ``"target"``.

    References
    ----------
    Gerstner and Kistler (2002), "Spiking Neuron Models: Single Neurons, Populations, Plasticity".

    Examples
    --------
    >>> silent = poisson_inputs(1, 0.0, 1.0)
    >>> witness = adapting_witness(silent, drive=30.0, noise=0.0, adaptation=0.0)
    >>> np.diff(witness.recording.spike_times("target"))[:2].round(4)  # 2 ms + τ_m log 2
    array([0.0124, 0.0124])
    """
    rng = as_generator(random_state)
    inputs = (
        poisson_inputs(*_DEFAULT_INPUTS, random_state=rng) if inputs is None else as_inputs(inputs)
    )
    n = len(inputs)
    if weights is None:
        n_inhibitory = int(_INHIBITORY_SHARE * n) if n_inhibitory is None else n_inhibitory
        signs = np.where(inhibitory_mask(n, n_inhibitory), -1, 1)
        weights = signs * rng.uniform(*_WEIGHT_SIZES, n)
    weights = per_input(weights, "weights", n)
    taus = times_per_input(tau, "tau", n)
    delays = times_per_input(delay, "delay", n, allow_zero=True)
    n_unseen = n if n_unseen is None else check_count(n_unseen, "n_unseen", least=0)
    twins = np.resize(rng.permutation(n), n_unseen)
    every = np.r_[np.arange(n), twins]
    rates = np.nan_to_num(firing_rates(inputs))
    membrane = as_duration(membrane_tau, "membrane_tau")
    if drive is None:
        drive = THRESHOLD - membrane * float(weights[every] @ rates[every])
    drives = (
        held_in_steps(drive, inputs.intervals, "drive", -np.inf)
        if callable(drive)
        else Steps(np.array([-np.inf]), np.array([check_number(drive, "drive", -np.inf)]))
    )
    distinct_taus, groups = np.unique(taus[every], return_inverse=True)
    cell = _Cell(
        weights[every],
        groups,
        distinct_taus,
        membrane,
        drives,
        check_number(noise, "noise", closed=True),
        check_number(adaptation, "adaptation", closed=True),
    )
    events = modulated_stream(inputs, modulation)
    runs = []
    for start, stop in inputs.intervals:
        seen = events.within(start, stop).delayed(delays)
        unseen = SpikeStream.of_trains([poisson_train(r, stop - start, rng) for r in rates[twins]])
        times = np.r_[seen.times, start + unseen.times]
        order = np.argsort(times, kind="stable")
        sources = np.r_[seen.units, n + unseen.units][order]
        sizes = np.r_[seen.factors, unseen.factors][order]
        runs.append(_simulate(cell, times[order], sources, sizes, start, stop, rng))
    target = distinct([*inputs, "target"])[-1]
    settings = {
        "model": "adapting",
        "threshold": THRESHOLD,
        "membrane_tau": membrane,
        "drive": "varies" if callable(drive) else float(drive),
        "noise": cell.noise,
        "adaptation": cell.adaptation,
        "n_unseen": n_unseen,
    }
    return Witness(
        with_trains(inputs, {target: np.concatenate(runs)}, resolution=0.0),
        pd.DataFrame(synapse_table([list(inputs), [target]], [weights], delays, taus, np.nan)),
        settings,
        target,
        inputs.unit_ids,
        weights,
        delays,
        taus,
    )


@compiled
def _simulate(
    cell: _Cell,
    times: Floats,
    sources: Ints,
    sizes: Floats,
    start: float,
    stop: float,
    rng: np.random.Generator,
) -> Floats:
    leak = math.exp(-_STEP / cell.membrane_tau)
    kick = cell.noise * math.sqrt(1 - leak**2)
    fading = math.exp(-_STEP / ADAPTATION_TAU)
    delivered = -np.expm1(-_STEP / cell.taus)
    pending = np.zeros(len(cell.taus))
    potential = 0.0
    adaptation = 0.0
    free_from = start
    event = level = 0
    spikes = []
    for step in range(int((stop - start) / _STEP)):
        now = start + step * _STEP
        while event < len(times) and times[event] < now + _STEP / 2:
            pending[cell.groups[sources[event]]] += cell.weights[sources[event]] * sizes[event]
            event += 1
        while level + 1 < len(cell.drive.edges) and cell.drive.edges[level + 1] <= now:
            level += 1
        drive = cell.drive.values[level]
        change = (drive - adaptation - potential) * (1 - leak) + kick * rng.standard_normal()
        for group, share in enumerate(delivered):
            change += share * pending[group]
            pending[group] *= 1 - share
        adaptation *= fading
        # The refractory period may end within this step.
        change *= min(max((now + _STEP - free_from) / _STEP, 0.0), 1.0)
        potential += change
        if potential >= THRESHOLD:
            spikes.append(now + _STEP * (1 - (potential - THRESHOLD) / change))
            free_from = spikes[-1] + REFRACTORY
            potential = 0.0
            adaptation += cell.adaptation
    return np.array(spikes)
