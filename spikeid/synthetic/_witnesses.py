"""Single neurons with known synapses."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from spikeid._parameters import as_generator, check_number, per_input, times_per_input
from spikeid._typing import Floats, Seed, Time
from spikeid.data import Recording
from spikeid.data._events import Events
from spikeid.data._samples import as_windows
from spikeid.data._unit_ids import distinct
from spikeid.neurons._integrate_and_fire import simulate_if
from spikeid.synthetic._inputs import poisson_inputs
from spikeid.synthetic._simulation import Witness


def if_witness(
    inputs: Any = None,
    weights: Any = None,
    *,
    tau: Time = 0.005,
    delay: Time = 0.0,
    threshold: float = 0.1,
    random_state: Seed = None,
) -> Witness:
    """Simulate the integrate-and-fire neuron of `ClosedFormIF`, exactly."""
    rng = as_generator(random_state)
    inputs = (
        poisson_inputs(random_state=rng) if inputs is None else as_windows(inputs)._as_recording()
    )
    n_inputs, threshold = len(inputs), check_number(threshold, "threshold")
    drawn = rng.uniform(0, threshold / 10, n_inputs)
    weights = per_input(drawn if weights is None else weights, "weights", n_inputs)
    taus = times_per_input(tau, "tau", n_inputs)
    delays = times_per_input(delay, "delay", n_inputs, allow_zero=True)

    def simulate(events: Events, stop: float) -> Floats:
        return simulate_if(events.delayed(delays), weights, taus, threshold, stop)

    return _witness(
        inputs, simulate, weights, delays, taus, {"model": "if", "threshold": threshold}
    )


def _witness(
    inputs: Recording,
    simulate: Callable[[Events, float], Floats],
    weights: Floats,
    delays: Floats,
    taus: Floats,
    settings: dict[str, Any],
) -> Witness:
    events = Events.of(inputs)
    runs = [simulate(events.within(start, stop), stop) for start, stop in inputs.intervals]
    target = distinct([*inputs, "target"])[-1]
    trains = {unit: inputs.spike_times(unit) for unit in inputs} | {target: np.concatenate(runs)}
    truth = pd.DataFrame(
        {
            "pre": inputs.unit_ids,
            "post": target,
            "weight": weights,
            "delay_s": delays,
            "tau_s": taus,
        }
    )
    return Witness(
        Recording(trains, intervals=inputs.intervals, resolution=0), truth, settings, target
    )
