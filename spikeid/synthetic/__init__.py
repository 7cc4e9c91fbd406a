"""Witness neurons and networks whose truth is known. Everything is seeded."""

from spikeid.synthetic._adapting import adapting_witness
from spikeid.synthetic._changing import changing_synapses
from spikeid.synthetic._confounds import CAUSES, confounded_network
from spikeid.synthetic._corruptions import (
    add_false_spikes,
    drop_spikes,
    hide_units,
    jitter,
    round_to_clock,
    shift,
)
from spikeid.synthetic._inputs import (
    bursty_inputs,
    correlated_inputs,
    gamma_inputs,
    modulated_inputs,
    poisson_inputs,
)
from spikeid.synthetic._modulation import TsodyksMarkram
from spikeid.synthetic._network import noisy_network
from spikeid.synthetic._planting import plant_synapses, shift_apart
from spikeid.synthetic._signals import band_limited_noise
from spikeid.synthetic._stochastic import stochastic_witness
from spikeid.synthetic._surrogates import jitter_outside_events, shuffle_trials
from spikeid.synthetic._witnesses import if_witness, layered_witness, lms_witness, srm_witness
from spikeid.synthetic.simulation import Simulation, Witness

__all__ = [
    "CAUSES",
    "Simulation",
    "TsodyksMarkram",
    "Witness",
    "adapting_witness",
    "add_false_spikes",
    "band_limited_noise",
    "bursty_inputs",
    "changing_synapses",
    "confounded_network",
    "correlated_inputs",
    "drop_spikes",
    "gamma_inputs",
    "hide_units",
    "if_witness",
    "jitter",
    "jitter_outside_events",
    "layered_witness",
    "lms_witness",
    "modulated_inputs",
    "noisy_network",
    "plant_synapses",
    "poisson_inputs",
    "round_to_clock",
    "shift",
    "shift_apart",
    "shuffle_trials",
    "srm_witness",
    "stochastic_witness",
]
