"""Figs. 2 to 8 of Park, Paiva, Príncipe and Harris, and the fit of τ and the delays."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spikeid._runtime.typing import Floats
from spikeid.estimators import ClosedFormIF
from spikeid.experiments.findings import Effort, Outcome
from spikeid.plotting import plot_raster, plot_sweep
from spikeid.synthetic import Witness, if_witness, jitter, poisson_inputs, round_to_clock
from spikeid.validation import match_spikes, weight_distance
from spikeid.validation.repeats import collected_warnings

# The paper starts at rest, so its first spike gives an equation. Ours takes one spike more.
_TWENTY_INTERVALS = 21
# The shifts of Fig. 7 in seconds, from far under τ = 5 ms to a good part of it.
_SHIFTS = np.geomspace(1e-5, 3e-3, 6)
# The paper's number of Monte Carlo runs for Figs. 2 and 3.
_RUNS_OF_FIG_2 = 200
# The runs for each point of the later figures, the fewest that the paper uses.
_RUNS = 100
# A search for τ and the delays costs far more than a solve, so it gets fewer runs.
_RUNS_OF_SEARCH = 20
# The number of output spikes that the paper fits to in Fig. 4.
_SPIKES_OF_FIG_4 = 66
# The steps of that figure's two clocks, in seconds.
_CLOCKS_OF_FIG_4 = (5e-3, 1e-3)
# A spike counts as predicted within this many seconds, which is one step of the coarser clock.
_RECALL_TOLERANCE = 0.005
# The search has to find delays anywhere in the estimator's default range, in seconds.
_DELAYS = (0, 0.01)
# The jitter in seconds under which it has to find them, so that no equation holds exactly.
_JITTER = 1e-4


def run(effort: Effort) -> Outcome:
    outcome = Outcome()
    sweep = partial(effort.sweep, ClosedFormIF(background=False), _short_witness)
    at_twenty = partial(sweep, n_runs=_RUNS, n_spikes=_TWENTY_INTERVALS)
    tables = {
        "n_spikes": sweep(
            "n_spikes", 1 + np.array([2, 4, 6, 8, 9, 10, 11, 12, 15, 20, 30]), n_runs=_RUNS_OF_FIG_2
        ),
        "precision": at_twenty("precision", np.geomspace(1e-8, 1e-2, 7)),
        "input_jitter": at_twenty("input_jitter", np.geomspace(1e-6, 1e-2, 5)),
        "output_jitter": at_twenty("output_jitter", np.geomspace(1e-6, 1e-2, 5)),
        "shift": at_twenty("shift", np.r_[-_SHIFTS, _SHIFTS]),
        "tau_ratio": at_twenty("tau_ratio", [0.1, 0.4, 0.8, 0.9, 0.99, 1.01, 1.1, 1.2, 1.6, 2]),
    }
    error = {name: t.groupby("value")["weight_distance"].median() for name, t in tables.items()}
    distance = tables["n_spikes"].groupby("value")["van_rossum"].median()
    for intervals, paper in ((9, "highly unstable"), (10, "drops"), (20, "converged")):
        outcome.add(
            "Fig. 2",
            f"weight error, {intervals} intervals",
            error["n_spikes"][intervals + 1],
            paper,
        )
    for intervals, paper in ((9, "large"), (20, "drops as in Fig. 2")):
        outcome.add(
            "Fig. 3", f"spike distance, {intervals} intervals", distance[intervals + 1], paper
        )
    recalls = np.median(effort.repeat(_recalls_on_clocks, _RUNS, "Coarse clocks"), axis=0)
    for step, recall in zip((5, 1), recalls, strict=True):
        outcome.add(
            "Fig. 4", f"spikes predicted within 5 ms, {step} ms clock", recall, "one raster"
        )
    # The error is linear only while it is small, so each slope is also given over all the values.
    for figure, name, n_small, paper in (
        ("Fig. 5", "precision", 5, "1"),
        ("Fig. 6", "input_jitter", 3, "rises"),
        ("Fig. 6", "output_jitter", 3, "alike"),
    ):
        small = error[name].iloc[:n_small]
        label = f"log-log slope of the median error on {name.replace('_', ' ')}"
        outcome.add(figure, f"{label}, up to {1e3 * small.index[-1]:.2g} ms", _slope(small), paper)
        outcome.add(figure, f"{label}, up to 10 ms", _slope(error[name]), paper)
    later, earlier = error["shift"][_SHIFTS], error["shift"][-_SHIFTS]
    outcome.add("Fig. 7", "log-log slope on a positive shift", _slope(later), "nearly 1")
    ratio = earlier.iloc[-1] / later.iloc[-1]
    outcome.add("Fig. 7", "error at -3 ms over that at +3 ms", ratio, "under 1")
    ratio = error["tau_ratio"][1.1] / error["tau_ratio"][1.01]
    outcome.add("Fig. 8", "error at τ + 10 % over that at + 1 %", ratio, "almost linear: 10")
    fitted = np.array(effort.repeat(_fit_timing, _RUNS_OF_SEARCH, "Fitting τ and delays"))
    for name, errors in zip(
        ("τ error (%)", "median delay error (ms)", "weight error (%)"), fitted.T, strict=True
    ):
        outcome.add("τ and delays fitted", f"{name}, median", np.median(errors))
        outcome.add("τ and delays fitted", f"{name}, worst", errors.max())
    outcome.figures["closed_form_if"] = partial(_figure, tables, effort.seed)
    return outcome


def _short_witness(random_state: int, duration: float = 25.0) -> Witness:
    rng = np.random.default_rng(random_state)
    return if_witness(poisson_inputs(duration=duration, random_state=rng), random_state=rng)


def _slope(errors: pd.Series) -> float:
    return float(np.polyfit(np.log(errors.index), np.log(errors), 1)[0])


def _on_clock(seed: int, step: float) -> tuple[Floats, Floats]:
    """The true and the predicted spikes on new input, after a fit to 66 spikes on a clock."""
    witness = _short_witness(seed, 60.0)
    rounded = round_to_clock(witness, step).recording
    with collected_warnings():
        model = ClosedFormIF(background=False).fit(
            *rounded.between(stop=rounded.spike_times("target")[_SPIKES_OF_FIG_4]).to_xy("target")
        )
    inputs = poisson_inputs(duration=5.0, random_state=seed + 1)
    true, predicted = (if_witness(inputs, w).recording for w in (witness.weights, model.weights_))
    return true.spike_times("target"), predicted.spike_times("target")


def _recalls_on_clocks(seed: int) -> list[float]:
    return [
        match_spikes(*_on_clock(seed, step), tolerance=_RECALL_TOLERANCE).recall
        for step in _CLOCKS_OF_FIG_4
    ]


def _fit_timing(seed: int) -> tuple[float, float, float]:
    rng = np.random.default_rng(seed)
    inputs = poisson_inputs(duration=200.0, random_state=rng)
    witness = if_witness(inputs, delay=rng.uniform(*_DELAYS, 10), random_state=rng)
    with collected_warnings():
        model = ClosedFormIF(tau="fit", delay="fit", background=False).fit(
            *jitter(witness, _JITTER, random_state=rng).to_xy()
        )
    return (
        100 * abs(model.taus_[0] / witness.taus[0] - 1),
        1e3 * float(np.median(np.abs(model.delays_ - witness.delays))),
        100 * weight_distance(witness.weights, model.weights_, relative=True),
    )


def _figure(tables: dict[str, pd.DataFrame], seed: int) -> Figure:
    figure = Figure(figsize=(14, 6.5), layout="constrained")
    axes = figure.subplot_mosaic("23ab;5678")
    shifts = tables["shift"]
    panels = {
        "2": tables["n_spikes"],
        "5": tables["precision"],
        "6": pd.concat(
            tables[f"{side}_jitter"].assign(estimator=side, parameter="input_jitter")
            for side in ("input", "output")
        ),
        "7": shifts.assign(
            estimator=np.where(shifts["value"] > 0, "later", "earlier"), value=shifts["value"].abs()
        ),
        "8": tables["tau_ratio"],
    }
    for number, table in panels.items():
        plot_sweep(table, "weight_distance", ax=axes[number]).set_title(f"Fig. {number}")
    axes["6"].set_xlabel("jitter (ms)")
    axes["8"].set_yscale("linear")
    plot_sweep(tables["n_spikes"], "van_rossum", ax=axes["3"]).set_title("Fig. 3")
    for name, step in zip("ab", _CLOCKS_OF_FIG_4, strict=True):
        plot_raster(*_on_clock(seed, step), ax=axes[name]).set_title(
            f"Fig. 4, {1e3 * step:g} ms clock"
        )
    return figure
