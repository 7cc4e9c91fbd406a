"""Input spike trains. Each function returns a recording of the units 0, 1, … from time 0."""

from typing import Any

import numpy as np

from spikeid._parameters import as_generator, check_count, per_input
from spikeid._typing import Floats, Seed, Time
from spikeid.data import Recording
from spikeid.data._time import as_duration, as_hertz
from spikeid.exceptions import SpikeIdError

# 8 GB of spike times. A request past this has a rate or a duration in the wrong unit.
_MOST_SPIKES = 1e9


def poisson_inputs(
    n_inputs: int = 10, rate_hz: Any = 12.0, duration: Time = 100.0, *, random_state: Seed = None
) -> Recording:
    """Return independent Poisson trains, at one rate or one for each.

    Examples
    --------
    >>> poisson_inputs(3, rate_hz=[5, 10, 20], duration=60.0, random_state=0).unit_ids
    (0, 1, 2)
    """
    rates, seconds = check_rates(n_inputs, rate_hz, duration)
    rng = as_generator(random_state)
    return _as_recording([poisson_train(rate, seconds, rng) for rate in rates], seconds)


def poisson_train(rate_hz: float, duration: float, rng: np.random.Generator) -> Floats:
    return np.sort(rng.uniform(0, duration, rng.poisson(rate_hz * duration)))


def check_rates(n_inputs: int, rate_hz: Any, duration: Time) -> tuple[Floats, float]:
    """Return a rate for each input, and the duration in seconds."""
    rates = per_input(as_hertz(rate_hz, "rate_hz"), "rate_hz", check_count(n_inputs, "n_inputs"))
    seconds = as_duration(duration, "duration")
    if rates.sum() * seconds > _MOST_SPIKES:
        raise SpikeIdError(
            f"That would be {rates.sum() * seconds:.1g} spikes. Lower the rate or the duration."
        )
    return rates, seconds


def _as_recording(trains: list[Floats], duration: float) -> Recording:
    inside = (train[(train >= 0) & (train <= duration)] for train in trains)
    return Recording(dict(enumerate(inside)), intervals=[0, duration], resolution=0)
