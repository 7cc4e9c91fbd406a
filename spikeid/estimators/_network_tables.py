"""What a fitted network keeps of its search: tables, each unit's model, and curves to show."""

from typing import Any

import numpy as np
import pandas as pd

from spikeid.connectivity import _artefacts as artefacts
from spikeid.connectivity._calls import q_values
from spikeid.connectivity._estimates import detection_factor
from spikeid.connectivity._screen import observed
from spikeid.connectivity._templates import pulse_in_bins
from spikeid.estimators._network_search import Network
from spikeid.estimators._rate_neuron import RateNeuron
from spikeid.estimators._solvers.rate_terms import fast_term

# A unit is given a sign once that is this likely.
_SURE_OF_SIGN = 0.95
# Curves are kept for every call, and for this many of the suspect and of the other pairs.
_CURVES_OF_UNCALLED = 300


def connection_table(network: Network, fdr: float) -> pd.DataFrame:
    """A row for each pair, the surest first. The index is the pair's place in the network's arrays."""
    eligible, q, records = (
        network.eligible & network.tested,
        np.ones(len(network.pre)),
        network.records,
    )
    q[eligible] = q_values(network.log_odds[eligible])
    called = eligible & (q <= fdr)
    ids, n_pre = (
        pd.Index(network.recording.unit_ids),
        network.recording.spike_counts[network.pre].clip(min=1),
    )
    columns = {
        "pre": ids[network.pre],
        "post": ids[network.post],
        "sign": network.signs * called,
        # A flagged pair ranks with the undecided, whatever its correlogram shows.
        "score": np.where(eligible, network.log_odds, np.minimum(network.log_odds, 0)),
        "q_value": q,
        **{name: records[name] for name in ("weight", "weight_low", "weight_high")},
        "efficacy": records["excess"] / n_pre,
        "delay_ms": 1e3 * records["delay"],
        "tau_ms": 1e3 * records["tau"],
        "flag": np.where(called, "", network.flags),
        "peak_ms": 1e3 * (records["delay"] + records["order"] * records["tau"]),
        "detectable_efficacy": records["detectable"]
        / n_pre
        * detection_factor(called.sum(), eligible.sum()),
    }
    return pd.DataFrame(columns).sort_values("score", ascending=False, kind="stable")


def unit_table(network: Network, table: pd.DataFrame) -> pd.DataFrame:
    recording, n_units = network.recording, len(network.recording)
    signs = table["sign"].sort_index().to_numpy()

    def count(units: Any, chosen: Any) -> Any:
        return np.bincount(units[chosen], minlength=n_units)

    n_excited, n_inhibited = count(network.pre, signs > 0), count(network.pre, signs < 0)
    excites = (network.excitatory > _SURE_OF_SIGN) & (n_excited > 0)
    inhibits = (network.excitatory < 1 - _SURE_OF_SIGN) & (n_inhibited > 0)
    too_soon = [
        np.sum(np.diff(recording.spike_times(unit)) < artefacts.REFRACTORY) for unit in recording
    ]
    columns = {
        "unit": pd.Index(recording.unit_ids),
        "sign": excites.astype(int) - inhibits,
        "p_excitatory": network.excitatory,
        "n_spikes": recording.spike_counts,
        "rate_hz": recording.spike_counts / recording.duration,
        "n_inputs": count(network.post, signs != 0),
        "n_excited": n_excited,
        "n_inhibited": n_inhibited,
        "refractory_violations": too_soon / recording.spike_counts.clip(min=1),
    }
    units = pd.DataFrame(columns)
    flags = {
        artefacts.TOO_FEW_SPIKES: count(network.pre, network.tested) == 0,
        artefacts.DOUBLE_COUNTING: count(network.pre, network.flags == artefacts.DOUBLE_COUNTING)
        > 0,
        "not_refractory": (units["refractory_violations"] > artefacts.MOST_VIOLATIONS)
        & (np.array(too_soon) > 5),
        "both_signs": (n_excited > 0) & (n_inhibited > 0),
    }
    return units.assign(flag=np.select(list(flags.values()), list(flags), "").astype(object))


def neuron_states(network: Network, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each unit's inputs and `RateNeuron`. One that was not refitted gets the screen's pulses."""
    recording, called, states = network.recording, table.index[table["sign"] != 0].to_numpy(), []
    for unit, n_spikes in enumerate(recording.spike_counts.clip(min=0.5)):
        if unit in network.refits:
            inputs, refit = network.refits[unit]
            states.append({"inputs": inputs.tolist(), "neuron": refit.neuron})
            continue
        own = called[network.post[called] == unit]
        records = network.records[own]
        pulses = [
            fast_term(source, *record[["weight", "delay", "tau", "order"]].item())
            for source, record in enumerate(records)
        ]
        unexplained = max(n_spikes - records["excess"].sum(), 0.05 * n_spikes)
        neuron = RateNeuron.with_pulses(
            pulses, unexplained / recording.duration, n_spikes / recording.duration
        )
        states.append({"inputs": network.pre[own].tolist(), "neuron": neuron.state})
    return states


def pair_curves(network: Network, table: pd.DataFrame) -> dict[str, Any]:
    """For the pairs that a reader may look at, the baseline's counts, and those with the synapse."""
    ranked = table.index.to_numpy()[network.tested[table.index]]
    is_called, is_flagged = (
        table[column][ranked].to_numpy() != blank for column, blank in (("sign", 0), ("flag", ""))
    )
    suspects = ranked[is_flagged][
        np.argsort(-network.records["factors"][ranked[is_flagged], :2].max(axis=1), kind="stable")
    ]
    kept = np.r_[
        ranked[is_called],
        suspects[:_CURVES_OF_UNCALLED],
        ranked[~is_called & ~is_flagged][:_CURVES_OF_UNCALLED],
    ]
    pre, post, records, bins = (
        network.pre[kept],
        network.post[kept],
        network.records[kept],
        network.correlograms.bins,
    )
    baseline = added = np.empty((0, len(bins.centres)))
    if network.screen:
        baseline = network.screen.weigh(observed(network.correlograms, pre, post), pre, post)[1]
        shapes = pulse_in_bins(bins, records["delay"], records["tau"], records["order"])
        added = baseline * np.expm1(records["weight"][:, None] * shapes)
        # The curve encloses the spikes that the table's efficacy claims.
        totals = added.sum(axis=1)
        added *= np.divide(records["excess"], totals, out=np.ones(len(kept)), where=totals != 0)[
            :, None
        ]
    curves = {"baseline": baseline, "fitted": (baseline + added).clip(min=0)}
    counted = {
        "counts": network.correlograms.of_pairs(pre, post),
        "autocorrelograms": np.einsum("uub->ub", network.correlograms.forward)[:, 1:].copy(),
    }
    return (
        {"pre": pre, "post": post, "lags": bins.centres}
        | counted
        | {name: values.astype(np.float32) for name, values in curves.items()}
    )
