"""What the page's script draws: the pairs that a reader may look at, and their correlograms."""

import json
from typing import Any

import numpy as np
import pandas as pd

from spikeid._runtime.typing import Array
from spikeid.connectivity.correlograms import LagBins, count_pair
from spikeid.data import Recording
from spikeid.data.parts import positions_um, unit_classes, unit_facts
from spikeid.estimators import NetworkSRM
from spikeid.estimators.inspection import (
    input_table,
    kept_correlograms,
    tested_pairs,
)
from spikeid.plotting.graph import node_places
from spikeid.report.table import with_name

# This keeps the page under 20 MB.
_MOST_CALLS = 20_000
_READ_AT_ONCE = ("autocorrelograms", "curveUnits")
_FIGURES = [
    "score",
    "q_value",
    "weight",
    "weight_low",
    "weight_high",
    "efficacy",
    "delay_ms",
    "tau_ms",
    "detectable_efficacy",
    "distance_um",
]


def page_data(model: Any, recording: Recording, by: str | None) -> dict[str, Any]:
    is_network = isinstance(model, NetworkSRM)
    table, curves = _of_network(model) if is_network else _of_neuron(model, recording)
    ids, (places, is_measured, titles) = pd.Index(recording.unit_ids), node_places(recording)
    pairs = table.reindex(columns=_FIGURES).astype(float).map(lambda value: float(f"{value:.4g}"))
    pairs = pairs.assign(
        pre=ids.get_indexer(table["pre"]),
        post=ids.get_indexer(table["post"]),
        sign=table["sign"],
        flag=table["flag"],
    )
    return {
        "isNetwork": is_network,
        "units": [with_name(unit, unit_facts(recording, unit).get("name")) for unit in recording],
        "places": places.round(3).tolist(),
        "isMeasured": is_measured,
        "titles": titles,
        "lengthUnit": " (µm)" if np.isfinite(positions_um(recording)).any() else " (electrodes)",
        "wells": _classes(recording, "well"),
        "classes": None if by is None else _classes(recording, by),
        "ids": list(map(str, recording)),
        "areNumbers": [isinstance(unit, int) for unit in recording],
        "pairs": pairs.to_dict("records"),
        "lags": (1e3 * curves.pop("lags")).round(3).tolist(),
        **{name: curves.pop(name).tolist() for name in _READ_AT_ONCE if name in curves},
        # As text, which the page reads only for the pair that is chosen.
        **{name: [_as_text(row) for row in values] for name, values in curves.items()},
    }


def _as_text(row: Array) -> str:
    return json.dumps(row.tolist(), separators=(",", ":"))


def _classes(recording: Recording, column: str) -> list[str | None]:
    codes, names = unit_classes(recording, column)
    return [None if code < 0 else str(names[code]) for code in codes]


def _of_network(model: NetworkSRM) -> tuple[pd.DataFrame, dict[str, Array]]:
    kept, ids = kept_correlograms(model), pd.Index(model.input_ids_)
    ends = pd.DataFrame(
        {"pre": ids[kept["pre"]], "post": ids[kept["post"]], "row": np.arange(len(kept["pre"]))}
    )
    table = ends.merge(tested_pairs(model))
    table = table[(table["sign"] == 0) | (table.index < _MOST_CALLS)]
    rows = table["row"].to_numpy()
    baseline = kept["baseline"][rows].astype(float)
    # In hundredths of each pair's typical count, as differences: small whole numbers pack well.
    unit = 0.01 * baseline.mean(axis=1, keepdims=True).clip(min=0.01)
    controls = {"quiet": kept["quiet"][rows]} if "quiet" in kept else {}
    if "stimulus" in kept:
        controls["stimulusSteps"] = np.diff(
            np.rint(kept["stimulus"][rows] / unit).astype(int), prepend=0
        )
    return table, controls | {
        "lags": kept["lags"],
        "counts": kept["counts"][rows],
        "autocorrelograms": kept["autocorrelograms"],
        "curveUnits": unit[:, 0].round(6),
        "baselineSteps": np.diff(np.rint(baseline / unit).astype(int), prepend=0),
        "synapses": np.rint((kept["fitted"][rows] - baseline) / unit).astype(int),
    }


def _of_neuron(model: Any, recording: Recording) -> tuple[pd.DataFrame, dict[str, Array]]:
    table, bins = input_table(model), LagBins.on_clock(recording.resolution)

    def counts(pre: Any, post: Any) -> Array:
        return count_pair(
            recording.spike_times(pre), recording.spike_times(post), recording.intervals, bins
        )

    return table, {
        "lags": bins.centres,
        "counts": np.array([counts(unit, model.target_id_) for unit in table["pre"]]),
        "autocorrelograms": np.array([counts(unit, unit)[bins.n_side :] for unit in recording]),
    }
