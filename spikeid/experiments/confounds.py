"""`NetworkSRM` beside Elephant's TSPE, on simulated experiments with each cause of false calls."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spikeid._runtime.parameters import own_stream
from spikeid.data import Recording
from spikeid.estimators import NetworkSRM
from spikeid.experiments.findings import Effort
from spikeid.experiments.known_synapses import tspe
from spikeid.synthetic import CAUSES, confounded_network
from spikeid.validation.repeats import collected_warnings
from spikeid.validation.truth import beside_truth

CLAIMED_RATES = (0.01, 0.05, 0.2)
_DEFAULT_RATE = 0.05
_RUNS = 6
# The one condition in which a stimulus is there, and the fit is not told of it.
_WITHOUT_EVENTS = "stimulus_without_events"
CONDITIONS = ("none", *CAUSES[:2], _WITHOUT_EVENTS, *CAUSES[2:], "mixed")
_ALL = "all"


@dataclass(frozen=True)
class Confounds:
    """`calls` has a row for each cause, and `rates` one for each cause and claimed rate."""

    calls: pd.DataFrame
    rates: pd.DataFrame

    def figure(self) -> Figure:
        """The true share of false calls against the claimed one."""
        figure = Figure((8, 5), layout="constrained")
        ax = figure.subplots()
        ax.plot([0, 25], [0, 25], color="grey", linestyle=":", label="as claimed")
        for index, (cause, own) in enumerate(self.rates.groupby("cause", sort=False)):
            style: dict[str, Any] = {
                "color": f"C{index % 10}",
                "marker": "os"[index // 10],
                "linewidth": 1,
            }
            if cause == _ALL:
                style = {"color": "black", "marker": "D", "linewidth": 3}
            ax.plot(100 * own["claimed"], 100 * own["true"], label=cause, markersize=4, **style)
        ax.set_xticks(100 * np.array(CLAIMED_RATES))
        ax.set(xlabel="claimed false discovery rate (%)", ylabel="calls that are false (%)")
        ax.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside right upper", frameon=False, fontsize="small")
        return figure


def run(effort: Effort) -> Confounds:
    """Each cause draws its own circuits. A call of the wrong sign counts as false."""
    tables = []
    for cause in CONDITIONS:
        own = replace(effort, seed=int(own_stream(effort.seed, cause).integers(2**31)))
        runs = own.repeat(partial(_pairs, cause), _RUNS, cause)
        tables += [pairs.assign(cause=cause, run=index) for index, pairs in enumerate(runs)]
    pairs = pd.concat(tables, ignore_index=True)
    groups = [*pairs.groupby("cause", sort=False), (_ALL, pairs)]
    return Confounds(
        pd.DataFrame([{"cause": cause, **_calls(own)} for cause, own in groups]),
        pd.DataFrame(
            [
                {"cause": cause, **_rate(own, rate)}
                for cause, own in groups
                for rate in CLAIMED_RATES
            ]
        ),
    )


def _pairs(cause: str, seed: int) -> pd.DataFrame:
    """By pair: its true sign, our q-value and sign, and TSPE's call."""
    network = confounded_network(
        "stimulus" if cause == _WITHOUT_EVENTS else cause, random_state=seed
    )
    recording = network.recording
    if cause == _WITHOUT_EVENTS:
        recording = Recording(
            {unit: recording.spike_times(unit) for unit in recording},
            intervals=recording.intervals,
            metadata=recording.metadata.to_dict("index"),
        )
    with collected_warnings():
        # The q-values do not depend on the rate, so the laxest fit holds the calls of all.
        found = NetworkSRM(fdr=max(CLAIMED_RATES)).fit(recording).connections_
    ours, theirs = (beside_truth(table, network.truth) for table in (found, tspe(recording)))
    return ours[["q_value", "sign"]].assign(true=np.sign(ours["true_weight"]), tspe=theirs["sign"])


def _found_and_false(pairs: pd.DataFrame, signs: pd.Series) -> tuple[int, int]:
    is_right = signs == pairs["true"]
    return int(((signs != 0) & is_right).sum()), int(((signs != 0) & ~is_right).sum())


def _at_rate(pairs: pd.DataFrame, claimed: float) -> tuple[int, int]:
    return _found_and_false(pairs, pairs["sign"] * (pairs["q_value"] <= claimed))


def _calls(pairs: pd.DataFrame) -> dict[str, int]:
    found, false = _at_rate(pairs, _DEFAULT_RATE)
    by_run = [_at_rate(own, _DEFAULT_RATE)[1] for _, own in pairs.groupby(["cause", "run"])]
    tspe_found, tspe_false = _found_and_false(pairs, pairs["tspe"])
    return {
        "runs": len(by_run),
        "synapses": int(np.count_nonzero(pairs["true"])),
        "found": found,
        "false": false,
        "most_false_in_a_run": max(by_run),
        "tspe_found": tspe_found,
        "tspe_false": tspe_false,
    }


def _rate(pairs: pd.DataFrame, claimed: float) -> dict[str, float]:
    found, false = _at_rate(pairs, claimed)
    return {
        "claimed": claimed,
        "true": false / max(found + false, 1),
        "found": found,
        "false": false,
    }
