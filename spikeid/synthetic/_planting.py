"""Put known synapses into a recording, or take all synapses out."""

import numpy as np
import pandas as pd

from spikeid._runtime.parameters import as_generator, check_number
from spikeid._runtime.typing import Floats, Seed
from spikeid.data import Recording
from spikeid.data.intervals import interval_of
from spikeid.data.parts import (
    find_unit,
    with_trains,
)
from spikeid.synthetic._modulation import Modulation, spike_factors

# The range of a planted synapse's delay in seconds: the short latencies of a direct connection.
_DELAYS = (1e-3, 3e-3)
# Its time constant in seconds, which gives the narrow peak of a fast excitatory synapse.
_TAU = 0.6e-3
# No spike is added within this many seconds of one that is there, since no cell could fire both.
_REFRACTORY = 1e-3
# Each unit's offset lies in the middle of a slot of its own, so any two are half a slot apart.
_PLACE_IN_SLOT = (0.25, 0.75)


def plant_synapses(
    recording: Recording,
    synapses: pd.DataFrame,
    *,
    modulation: Modulation = None,
    random_state: Seed = None,
) -> Recording:
    """Add excitatory synapses of known efficacy to a recording.

    Each spike of a synapse's source adds one to its target, with the efficacy as the probability.
    The added spikes follow an alpha function with τ = 0.6 ms, after a delay of 1 to 3 ms that is
    drawn for each synapse. One that would fall within 1 ms of a spike that the target has already,
    or outside its observed time, is left out.

    Parameters
    ----------
    recording : Recording
        The spikes to add to.
    synapses : DataFrame
        A row for each synapse, with its source ``pre``, its target ``post``, and its ``efficacy``:
        the spike transmission probability, from 0 to 1.
    modulation : function or list of functions, optional
        For synapses that change: it takes a source's spike times, and returns the factor on the
        efficacy of each. `TsodyksMarkram` is one. A list has a function, or None, for each row.
    random_state : int, Generator or RandomState, optional
        Seeds the random draws.

    Returns
    -------
    Recording
        A new recording with the added spikes, which lie on its clock.

    Examples
    --------
    >>> recording = Recording({"a": [1.0, 2.0, 3.0], "b": [0.5]}, intervals=[(0, 4)])
    >>> synapses = pd.DataFrame({"pre": ["a"], "post": ["b"], "efficacy": [1.0]})
    >>> plant_synapses(recording, synapses, random_state=0).spike_times("b").round(1)
    array([0.5, 1. , 2. , 3. ])
    """
    rng = as_generator(random_state)
    step = recording.resolution
    trains = {unit: recording.spike_times(unit) for unit in recording}
    sources = [recording.spike_times(pre) for pre in synapses["pre"]]
    factors = spike_factors(modulation, sources)
    for causes, sizes, post, efficacy in zip(
        sources, factors, synapses["post"], synapses["efficacy"], strict=True
    ):
        own = trains[find_unit(recording, post)]
        chances = sizes * check_number(efficacy, "efficacy", 0, 1, closed=True)
        causes = causes[rng.random(len(causes)) < chances]
        # The gamma density of shape 2 is the alpha function.
        added = causes + _on_clock(rng.uniform(*_DELAYS) + rng.gamma(2, _TAU, len(causes)), step)
        is_free = np.searchsorted(own, added - _REFRACTORY) == np.searchsorted(
            own, added + _REFRACTORY
        )
        trains[find_unit(recording, post)] = np.union1d(own, added[is_free])
    return with_trains(recording, trains)


def shift_apart(recording: Recording, *, random_state: Seed = None) -> Recording:
    """Shift each unit circularly through its observed time, by a large offset of its own.

    Each unit keeps its own rhythm, and no pair keeps a synapse or a shared drive. So any connection
    that is found in the result is false.

    Parameters
    ----------
    recording : Recording
        The spikes to shift.
    random_state : int, Generator or RandomState, optional
        Seeds the offsets.

    Returns
    -------
    Recording
        A surrogate recording, with the same units, intervals and clock.

    Examples
    --------
    >>> recording = Recording({"a": [1.0, 2.0], "b": [1.0, 2.0]}, intervals=[(0, 100)])
    >>> surrogate = shift_apart(recording, random_state=0)
    >>> surrogate.spike_times("a").round(1), surrogate.spike_times("b").round(1)
    (array([20.2, 21.2]), array([64.5, 65.5]))
    """
    rng = as_generator(random_state)
    n_units = len(recording)
    shares = (rng.permutation(n_units) + rng.uniform(*_PLACE_IN_SLOT, n_units)) / n_units
    trains = {
        unit: _shifted_circularly(
            times, recording.unit_intervals(unit), share, recording.resolution
        )
        for unit, share in zip(recording, shares, strict=True)
        if len(times := recording.spike_times(unit))
    }
    return with_trains(recording, trains)


def _shifted_circularly(times: Floats, intervals: Floats, share: Floats, step: float) -> Floats:
    """Move the spikes on by a `share` of the observed time, from whose end they wrap round."""
    ends = np.r_[0, np.cumsum(_on_clock(np.diff(intervals)[:, 0], step))]
    starts = intervals[0, 0] + _on_clock(intervals[:, 0] - intervals[0, 0], step)
    source = interval_of(times, intervals)
    offset = _on_clock(share * ends[-1], step)
    elapsed = (times - starts[source] + ends[source] + offset) % ends[-1]
    goal = (np.searchsorted(ends, elapsed, side="right") - 1).clip(max=len(starts) - 1)
    return np.unique(elapsed - ends[goal] + starts[goal])


def _on_clock(lengths: Floats, step: float) -> Floats:
    return np.round(lengths / step) * step if step else lengths
