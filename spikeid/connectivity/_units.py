"""The table of units: what the calls say of each, and what was known of it."""

from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Array, Bools, Floats, Ints
from spikeid.connectivity._call import Called
from spikeid.connectivity._count import Counted
from spikeid.connectivity.rivals import (
    BOTH_SIGNS,
    DOUBLE_COUNTING,
    INTERMITTENT,
    NOT_REFRACTORY,
    PROPAGATION,
    SPLIT_UNIT,
    TOO_FEW_SPIKES,
)
from spikeid.connectivity.rivals._propagation import axon_log_odds
from spikeid.data.flat_table import beside, flat_unit_table
from spikeid.data.intervals import total_length
from spikeid.data.parts import firing_rates

# A unit is given a sign once that is this likely.
_SURE_OF_SIGN = 0.95
# No neuron fires twice so soon.
_REFRACTORY_PERIOD = 1e-3
# A unit that does, in this share of its spikes and more than a few times, holds other cells too.
_MOST_VIOLATIONS = 0.01
_FEW_VIOLATIONS = 5


def unit_table(called: Called) -> pd.DataFrame:
    """The recording's own columns follow ours. One whose name is taken gets ``_given`` after it."""
    counted = called.counted
    recording = counted.recording

    def by_unit(end: Ints, chosen: Bools) -> Any:
        return np.bincount(end[chosen], minlength=len(recording))

    p_excitatory = called.refitted.odds.p_excitatory
    n_excited = by_unit(counted.pre, called.signs > 0)
    n_inhibited = by_unit(counted.pre, called.signs < 0)
    excites = (p_excitatory > _SURE_OF_SIGN) & (n_excited > 0)
    inhibits = (p_excitatory < 1 - _SURE_OF_SIGN) & (n_inhibited > 0)
    n_violations = np.array(
        [np.sum(np.diff(recording.spike_times(unit)) < _REFRACTORY_PERIOD) for unit in recording]
    )
    violations = n_violations / recording.spike_counts.clip(min=1)
    partners, time_present = _merge_partners(called), _shares_present(counted)
    flags = {
        TOO_FEW_SPIKES: by_unit(counted.pre, called.refitted.screened.tested) == 0,
        DOUBLE_COUNTING: by_unit(counted.pre, called.flags.has(DOUBLE_COUNTING)) > 0,
        SPLIT_UNIT: partners != "",
        PROPAGATION: _is_axon(called),
        INTERMITTENT: time_present < 1,
        NOT_REFRACTORY: (violations > _MOST_VIOLATIONS) & (n_violations > _FEW_VIOLATIONS),
        BOTH_SIGNS: (n_excited > 0) & (n_inhibited > 0),
    }
    columns = {
        "unit": pd.Index(recording.unit_ids),
        "sign": excites.astype(int) - inhibits,
        "p_excitatory": p_excitatory,
        "n_spikes": recording.spike_counts,
        "rate_hz": firing_rates(recording),
        "n_inputs": by_unit(counted.post, called.signs != 0),
        "n_excited": n_excited,
        "n_inhibited": n_inhibited,
        "refractory_violations": violations,
        "flag": np.select(list(flags.values()), list(flags), "").astype(object),
        "merge_with": partners,
        "share_present": time_present,
    }
    return beside(pd.DataFrame(columns), flat_unit_table(recording))


def _merge_partners(called: Called) -> Array:
    """For each unit, the others that seem to be the same cell, as text."""
    counted = called.counted
    ids, is_split = counted.recording.unit_ids, called.flags.has(SPLIT_UNIT)
    partners: list[set[int]] = [set() for _ in ids]
    for one, other in zip(counted.pre[is_split], counted.post[is_split], strict=True):
        partners[one].add(other)
        partners[other].add(one)
    return np.array(["; ".join(str(ids[at]) for at in sorted(own)) for own in partners], object)


def _is_axon(called: Called) -> Bools:
    """The later unit of a pair that is one axon."""
    counted = called.counted
    pairs = np.flatnonzero(called.flags.has(PROPAGATION))
    axons = counted.post[pairs[axon_log_odds(called.refitted.screened, pairs) > 0]]
    return np.isin(np.arange(len(counted.recording)), axons)


def _shares_present(counted: Counted) -> Floats:
    recording = counted.recording
    return np.array([
        total_length(counted.present[unit]) / total_length(recording.unit_intervals(unit))
        if unit in counted.present
        else 1.0
        for unit in recording
    ])  # fmt: skip
