"""Synapses whose weight differs from spike to spike, and cells whose excitability changes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spikeid._runtime.parameters import check_number
from spikeid._runtime.typing import Floats, Time
from spikeid.data import Recording
from spikeid.data.stream import SpikeStream
from spikeid.data.time import as_duration, as_seconds
from spikeid.exceptions import SpikeIdError
from spikeid.point_process.plasticity import pauses_of, released
from spikeid.point_process.steps import Steps

OfTimes: TypeAlias = Callable[[Floats], ArrayLike]
# One function for all synapses, or for each a function or None.
Modulation: TypeAlias = OfTimes | Sequence[OfTimes | None] | None

# In seconds. A cell's excitability is held for this long, which is short beside any epoch.
_STEP = 0.1


@dataclass(frozen=True)
class TsodyksMarkram:
    """Short-term depression and facilitation, as the `modulation` of a witness's synapse.

    A spike releases the share u of the resources R. From R = 1 and u = U, over an interval Δ:

        R ← 1 - [1 - R (1 - u)] exp(-Δ / D)
        u ← U + [u + f (1 - u) - U] exp(-Δ / F)

    Called with a source's spike times, it returns R u / U for each, which is 1 after a long pause.
    The defaults depress.

    Parameters
    ----------
    depression : float or quantity
        D, the time constant in seconds with which the resources recover.
    facilitation : float or quantity
        F, the time constant in seconds with which the release returns to rest.
    release : float
        U, the share that a spike releases from rest: above 0, and at most 1.
    increment : float
        f, the share of the way to 1 by which a spike raises the release.

    References
    ----------
    Ghanbari, Malyshev, Volgushev and Stevenson (2017), "Estimating short-term synaptic plasticity
    from pre- and postsynaptic spiking".

    Examples
    --------
    >>> TsodyksMarkram()([0.0, 0.05, 0.1, 10.0]).round(2)
    array([1.  , 0.56, 0.35, 1.  ])
    """

    depression: Time = 0.5
    facilitation: Time = 0.05
    release: float = 0.5
    increment: float = 0.05

    def __call__(self, times: ArrayLike) -> Floats:
        seconds = as_seconds(times, "times")
        if seconds.ndim != 1 or np.any(np.diff(seconds) < 0):
            raise SpikeIdError("times must be one unit's spike times, in order.")
        return released(
            pauses_of(seconds),
            as_duration(self.depression, "depression"),
            as_duration(self.facilitation, "facilitation"),
            check_number(check_number(self.release, "release"), "release", 0, 1, closed=True),
            check_number(self.increment, "increment", 0, 1, closed=True),
        )


def spike_factors(modulation: Modulation, trains: list[Floats]) -> list[Floats]:
    """For each synapse's source, the factor on the weight of each of its spikes."""
    functions = modulation if isinstance(modulation, Sequence) else [modulation] * len(trains)
    if len(functions) != len(trains) or not all(f is None or callable(f) for f in functions):
        raise SpikeIdError(
            "modulation must be a function of spike times, or a list with one or None for each of "
            f"the {len(trains)} synapses, not {modulation!r:.80}."
        )
    return [
        np.ones(len(train)) if function is None else _values(function, train, "modulation", 0)
        for function, train in zip(functions, trains, strict=True)
    ]


def modulated_stream(inputs: Recording, modulation: Modulation) -> SpikeStream:
    trains = [inputs.spike_times(unit) for unit in inputs]
    return SpikeStream.of_trains(trains, spike_factors(modulation, trains))


def held_in_steps(function: OfTimes, intervals: Floats, name: str, least: float) -> Steps:
    """A function of time over the observed `intervals`, taken at the middle of each step."""
    edges = np.concatenate(
        [np.r_[start, np.arange(start, stop, _STEP)[1:]] for start, stop in intervals]
    )
    values = _values(function, edges + _STEP / 2, name, least)
    is_new = np.diff(values, prepend=np.nan) != 0
    return Steps(edges[is_new], values[is_new])


def _values(function: OfTimes, times: Floats, name: str, least: float) -> Floats:
    given: Any = function(times)
    values = np.asarray(given, dtype=float)
    if values.shape not in ((), times.shape) or not np.all(np.isfinite(values) & (values >= least)):
        bound = f" of {least:g} or more" if np.isfinite(least) else ""
        raise SpikeIdError(
            f"{name} must return a finite number{bound} for each time, not {given!r:.60}."
        )
    return np.full(len(times), values)
