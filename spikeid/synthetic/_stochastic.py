"""One neuron with a noisy threshold and known synapses."""

from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import as_generator, check_number, per_input
from spikeid._runtime.typing import Floats, Seed, Time
from spikeid.data.parts import (
    with_trains,
)
from spikeid.data.time import as_duration, as_hertz, times_per_input
from spikeid.data.unit_ids import distinct
from spikeid.neurons.wiring import synapse_table
from spikeid.point_process.sampler import AlphaSynapses, Population
from spikeid.point_process.steps import Steps
from spikeid.synthetic._inputs import poisson_inputs
from spikeid.synthetic._modulation import Modulation, held_in_steps, modulated_stream
from spikeid.synthetic._witnesses import as_inputs, inhibitory_mask
from spikeid.synthetic.simulation import Witness

# In seconds. The rate peaks this long after the refractory period, for intervals of about 5 ms.
_BURST_TAU = 0.003
# The burst weight is the log of a factor on the rate, so one beyond this is a mistake.
_LARGEST_BURST_WEIGHT = 20
# The default inputs' number, rate in Hz and seconds: 18,000 spikes each, to show every synapse.
_DEFAULT_INPUTS = (10, 10.0, 1800.0)
# By default this share of the inputs inhibit, so that both signs are there to find.
_INHIBITORY_SHARE = 0.3
# At the kernel's peak, the default weights change the rate by a factor of 2 to 7.
_WEIGHT_SIZES = (0.8, 2.0)
# In seconds. Excitation makes a narrow peak in the cross-correlogram.
_EXCITATORY_TAUS = (0.5e-3, 1.5e-3)
# In seconds. Inhibition makes a wider trough.
_INHIBITORY_TAUS = (1.5e-3, 3e-3)
# In seconds. The delays differ by more than a kernel's width, so that each has to be found.
_DELAYS = (1e-3, 6e-3)


def stochastic_witness(
    inputs: Any = None,
    weights: Any = None,
    *,
    tau: Time | None = None,
    delay: Time | None = None,
    base_rate_hz: Any = 5.0,
    refractory: Time = 0.002,
    burst: float = 1.5,
    n_inhibitory: int | None = None,
    modulation: Modulation = None,
    random_state: Seed = None,
) -> Witness:
    """Simulate the neuron of `StochasticSRM`, which has a noisy threshold.

    Its spikes are drawn exactly, by thinning. Outside its refractory period it fires at the rate:

        λ(t) = base_rate_hz · exp(Σ_j w_j Σ_s α((t - s - d_j) / τ_j) + own bursting)

    Here s are the spikes of input j, and ``α(u) = u exp(1 - u)``, which peaks at 1.

    Parameters
    ----------
    inputs : Recording or list of spike trains, optional
        Any spikes, your own recording included. The neuron starts at rest in each interval.
        By default 10 Poisson trains at 10 Hz, for 30 minutes.
    weights : float or array of shape (n_inputs,), optional
        The log of the factor by which a spike changes the rate at the kernel's peak. By default
        random, and 0.8 to 2 in size.
    tau : float, quantity or array of shape (n_inputs,), optional
        The kernels' time constants in seconds. By default random: 0.5 to 1.5 ms for excitation,
        and 1.5 to 3 ms for inhibition.
    delay : float, quantity or array of shape (n_inputs,), optional
        The time from an input's spike to its arrival, in seconds. By default random, 1 to 6 ms.
    base_rate_hz : float, quantity or function
        The rate without any recent spike. A function gives it for an array of times.
    refractory : float or quantity
        After a spike the neuron is silent for this many seconds.
    burst : float
        The weight of the alpha kernel of 3 ms that then raises its own rate, or lowers it if the
        weight is negative.
    n_inhibitory : int, optional
        How many of the default weights, the last ones, are negative. By default 3 in 10.
    modulation : function or list of functions, optional
        For synapses that change: it takes an input's spike times, and returns the factor on the weight
        of each. `TsodyksMarkram` is one. A list has a function, or None, for each input.
    random_state : int, Generator or RandomState, optional
        Seeds the neuron's spikes, and the default inputs and synapses.

    Returns
    -------
    Witness
        The true synapses, and a recording with the inputs and the unit ``"target"``.

    Examples
    --------
    >>> inputs = poisson_inputs(2, rate_hz=10.0, duration=60.0, random_state=0)
    >>> witness = stochastic_witness(inputs, [2.0, -1.0], tau=0.001, delay=0.002, random_state=1)
    >>> witness.truth
       pre    post  weight  delay_s  tau_s
    0    0  target     2.0    0.002  0.001
    1    1  target    -1.0    0.002  0.001
    """
    rng = as_generator(random_state)
    inputs = (
        poisson_inputs(*_DEFAULT_INPUTS, random_state=rng) if inputs is None else as_inputs(inputs)
    )
    n = len(inputs)
    if weights is None:
        inhibits = inhibitory_mask(
            n, int(_INHIBITORY_SHARE * n) if n_inhibitory is None else n_inhibitory
        )
        weights = rng.uniform(*_WEIGHT_SIZES, n) * np.where(inhibits, -1, 1)
    weights = per_input(weights, "weights", n)
    drawn = np.where(
        weights < 0, rng.uniform(*_INHIBITORY_TAUS, n), rng.uniform(*_EXCITATORY_TAUS, n)
    )
    taus = times_per_input(drawn if tau is None else tau, "tau", n)
    delays = times_per_input(
        rng.uniform(*_DELAYS, n) if delay is None else delay, "delay", n, allow_zero=True
    )
    silence = as_duration(refractory, "refractory", allow_zero=True)
    rate, drive = _base_rate(base_rate_hz, inputs.intervals)
    burst = check_number(burst, "burst", -_LARGEST_BURST_WEIGHT, _LARGEST_BURST_WEIGHT)
    synapses = AlphaSynapses(
        np.arange(n + 1),
        np.full(n + 1, n),
        np.r_[weights, burst],
        np.r_[delays, silence],
        np.r_[taus, _BURST_TAU],
    )
    events = modulated_stream(inputs, modulation)
    rates = np.r_[np.zeros(n), rate]
    population = Population.of(rates, synapses, refractory=silence)
    runs = [
        population.draw((start, stop), rng, events.within(start, stop), drive).times
        for start, stop in inputs.intervals
    ]
    target = distinct([*inputs, "target"])[-1]
    trains = {target: np.concatenate(runs)}
    return Witness(
        with_trains(inputs, trains, resolution=0.0),
        pd.DataFrame(synapse_table([list(inputs), [target]], [weights], delays, taus, np.nan)),
        {
            "model": "stochastic",
            "base_rate_hz": rate,
            "refractory": silence,
            "burst": burst,
            "burst_tau": _BURST_TAU,
        },
        target,
        inputs.unit_ids,
        weights,
        delays,
        taus,
    )


def _base_rate(given: Any, intervals: Floats) -> tuple[float, Steps]:
    """The highest base rate in Hz, and the log of the share of that at each time."""
    if not callable(given):
        return float(as_hertz(given, "base_rate_hz")), Steps(np.array([-np.inf]), np.zeros(1))
    edges, rates = held_in_steps(given, intervals, "base_rate_hz", 0)
    rates = rates.clip(min=np.finfo(float).tiny)
    return float(rates.max()), Steps(edges, np.log(rates) - np.log(rates.max()))
