"""Which connections to analyse, by target, and what is already known of each target's model."""

import os
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spikeid._runtime.typing import UnitId
from spikeid._runtime.wording import listed
from spikeid.data import Recording
from spikeid.data.pair_table import read_pairs
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import refitted_neuron, tested_pairs
from spikeid.exceptions import SpikeIdError

Connections: TypeAlias = NetworkSRM | pd.DataFrame | str | os.PathLike[str] | None
_PULSE_COLUMNS = ["weight", "delay_ms", "tau_ms", "peak_ms"]
# No fit gives a pulse that peaks later than this.
_LATEST_PEAK_MS = 100


@dataclass(frozen=True)
class Call:
    """A called connection, with its pulse as (weight, delay, τ, order) if a network has fitted one."""

    pre: UnitId
    pulse: tuple[float, float, float, float] | None


@dataclass(frozen=True)
class TargetCalls:
    """`neuron` is the state of the target's fitted model, on `inputs`, or None if it has none yet."""

    post: UnitId
    calls: list[Call]
    inputs: list[UnitId]
    neuron: dict[str, Any] | None


def by_target(
    recording: Recording, connections: Connections, n_jobs: int | None, verbose: int
) -> list[TargetCalls]:
    """In the order of the recording's units. Without `connections`, the network is fitted first."""
    if connections is None:
        connections = NetworkSRM(n_jobs=n_jobs, verbose=verbose).fit(recording)
    if isinstance(connections, NetworkSRM):
        calls = _of_network(recording, connections)
    else:
        rows = read_pairs(connections, recording, _PULSE_COLUMNS)
        calls = {(pre, post): _call(pre, *cells) for (pre, post), cells in rows.items()}
    place = {unit: at for at, unit in enumerate(recording)}
    own: dict[UnitId, list[Call]] = {}
    for pre, post in sorted(calls, key=lambda pair: (place[pair[1]], place[pair[0]])):
        own.setdefault(post, []).append(calls[pre, post])
    return [_with_neuron(recording, connections, post, each) for post, each in own.items()]


def _of_network(recording: Recording, network: NetworkSRM) -> dict[tuple[UnitId, UnitId], Call]:
    if not network.__sklearn_is_fitted__():
        raise SpikeIdError("connections is a NetworkSRM that is not fitted. Fit it, or pass None.")
    called = tested_pairs(network).query("sign != 0")
    units = dict.fromkeys([*called["pre"], *called["post"]])
    if unknown := [unit for unit in units if unit not in recording.unit_ids]:
        raise SpikeIdError(
            f"The network has connections of unit {listed(unknown)}, which the recording lacks. "
            "Pass the recording that it was fitted on."
        )
    rows = called[["pre", "post", *_PULSE_COLUMNS]].itertuples(index=False)
    return {(pre, post): _call(pre, *cells) for pre, post, *cells in rows}


def _call(pre: UnitId, *cells: Any) -> Call:
    """A table of the user's own making may not describe a pulse."""
    if not all(isinstance(cell, Real) and np.isfinite(float(cell)) for cell in cells):
        return Call(pre, None)
    weight, delay, tau, peak = map(float, cells)
    if not (weight and tau > 0 and delay >= 0 and max(delay, peak) < _LATEST_PEAK_MS):
        return Call(pre, None)
    return Call(pre, (weight, delay / 1e3, tau / 1e3, max(round((peak - delay) / tau, 6), 0.0)))


def _with_neuron(
    recording: Recording, connections: Connections, post: UnitId, calls: list[Call]
) -> TargetCalls:
    fitted = refitted_neuron(connections, post) if isinstance(connections, NetworkSRM) else None
    if fitted and all(unit in recording.unit_ids for unit in fitted[0]):
        return TargetCalls(post, calls, *fitted)
    return TargetCalls(post, calls, [call.pre for call in calls], None)
