"""Figs. 3 to 5 of Davis, Erdogmus, Rao and Principe, and the varying steps."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from spikeid._runtime.typing import Floats
from spikeid.data.samples import joined_times
from spikeid.estimators import ClosedFormSRM, SpikeLMS
from spikeid.experiments.findings import Effort, Outcome
from spikeid.plotting import plot_raster, plot_weight_tracks
from spikeid.synthetic import Witness, jitter, lms_witness, poisson_inputs
from spikeid.validation import match_spikes

_STEPS = ("constant", "decaying", "adaptive")
# The paper's input rates, as its text gives them. Its captions swap the last two.
_RATES_HZ = (100, 50, 25)
# The weights of the paper's witness.
_WEIGHTS = (0.4, 0.2, 0.5)
# The paper's jitter of the desired spikes, in seconds.
_JITTER = 1e-3
# The seconds of input, in which the weights converge at both of the paper's τ.
_DURATION = 1000.0
# The paper gives its timing error over this many last spikes.
_LAST_SPIKES = 12
# Spikes are paired within this many seconds: ten times the jitter, so that no lag is cut off.
_MATCH_TOLERANCE = 0.01
# The paper shows single runs. This many give a median and a worst case.
_RUNS = 10


def run(effort: Effort) -> Outcome:
    outcome = Outcome()
    for figure, tau in (("Fig. 3", 0.01), ("Fig. 4", 0.05)):
        runs = np.array(effort.repeat(partial(_learn, tau), _RUNS, f"τ = {1e3 * tau:g} ms"))
        name = f"τ = {1e3 * tau:g} ms"
        outcome.add(
            figure, f"largest weight error at {name}, median", np.median(runs[:, 0]), "converges"
        )
        outcome.add(figure, f"largest weight error at {name}, worst", runs[:, 0].max(), "converges")
        for step, errors in zip((*_STEPS[1:], "closed form"), runs[:, 1:4].T, strict=True):
            outcome.add("Other steps", f"the same at {name}, {step}, median", np.median(errors))
        if tau == 0.01:
            outcome.add(
                "Fig. 5", "timing error against the witness (ms)", 1e3 * runs[:, 4].mean(), "0.4"
            )
            outcome.add(
                "Fig. 5", "against its jittered spikes (ms)", 1e3 * runs[:, 5].mean(), "0.4"
            )
    outcome.figures["spike_lms"] = partial(_figure, effort.seed)
    return outcome


def _witnesses(tau: float, seed: int) -> tuple[Witness, Witness]:
    rng = np.random.default_rng(seed)
    exact = lms_witness(
        poisson_inputs(len(_RATES_HZ), _RATES_HZ, _DURATION, random_state=rng), _WEIGHTS, tau=tau
    )
    return exact, jitter(exact, _JITTER, ["target"], random_state=rng)


def _learn(tau: float, seed: int) -> Floats:
    exact, noisy = _witnesses(tau, seed)
    X, y = noisy.to_xy(None)
    models = [
        *(SpikeLMS(tau, step=step, background=False) for step in _STEPS),
        ClosedFormSRM(tau=tau, background=False),
    ]
    errors = [np.abs(model.fit(X, y).weights_ - exact.weights).max() for model in models]
    predicted = models[0].predict(X)
    last_spikes = (
        witness.recording.spike_times("target")[-_LAST_SPIKES:] for witness in (exact, noisy)
    )
    lags = [match_spikes(true, predicted, _MATCH_TOLERANCE).timing_error for true in last_spikes]
    return np.r_[errors, lags]


def _figure(seed: int) -> Figure:
    figure = Figure(figsize=(13, 3.4), layout="constrained")
    axes = figure.subplots(1, 3)
    for ax, tau in ((axes[1], 0.05), (axes[0], 0.01)):
        exact, noisy = _witnesses(tau, seed)
        X, y = noisy.to_xy(None)
        model = SpikeLMS(tau, background=False).fit(X, y)
        plot_weight_tracks(model, exact.weights, ax=ax).set_title(f"τ = {1e3 * tau:g} ms")
    plot_raster(y, model.predict(X), start=joined_times(y)[-_LAST_SPIKES], ax=axes[2]).set_title(
        "The last 12 spikes"
    )
    return figure
