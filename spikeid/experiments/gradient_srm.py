"""The experiments of Vaishnavi's thesis, and those that it proposes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from spikeid._runtime.typing import Floats
from spikeid.estimators import GradientSRM
from spikeid.experiments.findings import Effort, Outcome
from spikeid.plotting import plot_weight_tracks
from spikeid.synthetic import (
    Witness,
    jitter,
    layered_witness,
    modulated_inputs,
    poisson_inputs,
    srm_witness,
)
from spikeid.validation import weight_mape
from spikeid.validation.repeats import collected_warnings

# The thesis gives no scale for the weights. A witness's vary threefold, and are scaled so that it
# fires at 20 Hz, whatever its inputs. A learner's vary as much about the same mean.
_RELATIVE_WEIGHT_RANGE = (0.5, 1.5)
# The rate of the thesis's Poisson inputs.
_RATE_HZ = 10.0
# The mean rate of its modulated inputs, which swing from 5 to 10 Hz.
_MODULATED_RATE_HZ = 7.5
# The spikes of both neurons give at least about this many updates a second, so one pass will do.
_UPDATES_A_SECOND = 30
# In seconds. Even a run of few updates gets enough spikes to show the scale of the weights.
_SHORTEST_DURATION = 30
# The thesis shows single pairs in these figures. This many give a median and a range.
_PAIRS = 30
# The long runs differ little, so fewer do.
_RUNS = 10
# The thesis gives momentum, AdaGrad, RMSProp and Adam a step of 0.01, taken here in typical weights.
# These are the values of `learning_rate` that turn each optimiser's own first step into that.
_EQUAL_STEPS = {"sgd": 0.1, "momentum": 1.0, "adagrad": 1 / 7, "rmsprop": 0.3, "adam": 0.3}
# Windows in seconds: shorter than a burst's intervals, and then up to the thesis's best.
_WINDOWS = ((0.005, "slowest"), (0.02, "slower"), (0.1, "slower"), (0.7, "fastest"))
# The numbers of inputs and of hidden neurons, and the jitter of the target's spikes in seconds.
_NETWORKS = ((8, 2, 0.0), (8, 3, 0.0), (16, 2, 0.0), (8, 2, 1e-3), (8, 3, 1e-3))
# In seconds. This gives the largest of them about 100 target spikes for each weight.
_NETWORK_DURATION = 200.0
# Factors on the starting weights with which a learner is silent, and with which it runs away.
_START_FACTORS = (("silent", 0.1), ("runaway", 4.0))
# A network within this MAPE, in per cent, has found its witness. Local minima lie far above it.
_CONVERGED_MAPE = 1


@dataclass(frozen=True)
class Pair:
    """A witness and a learner with independent weights. Calling it gives MAPE before and after."""

    n_excitatory: int = 15
    n_inhibitory: int = 0
    modulated: bool = False
    optimizer: str = "sgd"
    n_updates: int = 10_000
    start_factor: float = 1.0
    homeostasis: bool = False
    window: float = 0.5
    learning_rate: float = 1.0
    start_mape: float | None = None

    def fit(self, seed: int) -> tuple[Witness, GradientSRM]:
        rng = np.random.default_rng(seed)
        n_inputs = self.n_excitatory + self.n_inhibitory
        make = modulated_inputs if self.modulated else poisson_inputs
        rate = _MODULATED_RATE_HZ if self.modulated else _RATE_HZ
        duration = max(self.n_updates / _UPDATES_A_SECOND, _SHORTEST_DURATION)
        inputs = make(n_inputs, rate, duration, random_state=rng)
        witness = srm_witness(inputs, n_inhibitory=self.n_inhibitory, random_state=rng)
        true = np.asarray(witness.weights)
        start = np.sign(true) * np.abs(true).mean() * rng.uniform(*_RELATIVE_WEIGHT_RANGE, n_inputs)
        if self.start_mape is not None:
            start = true + (start - true) * self.start_mape / weight_mape(true, start)
        options = {
            name: getattr(self, name)
            for name in ("optimizer", "n_updates", "homeostasis", "window", "learning_rate")
        }
        with collected_warnings():
            model = GradientSRM(
                initial_weights=self.start_factor * start,
                background=False,
                random_state=0,
                **options,
            )
            return witness, model.fit(*witness.to_xy(None))

    def __call__(self, seed: int) -> list[float]:
        witness, model = self.fit(seed)
        return [weight_mape(witness.weights, w) for w in (model.weight_history_[0], model.weights_)]


_MODULATED = Pair(modulated=True)
_MIXED = Pair(8, 2)
# With the thesis's step, and with the error from which its pair starts.
_FIGURE_3_8 = Pair(
    optimizer="adam", n_updates=502, learning_rate=_EQUAL_STEPS["adam"], start_mape=18
)
# Experiment, pair, number of pairs, and the thesis's result.
_SHARES_IMPROVED = (
    ("Fig. 3.1", Pair(n_updates=1000), 50, "82"),
    ("Fig. 3.3", replace(_MODULATED, n_updates=1000), 50, "86"),
    ("Fig. 3.7a", replace(_MODULATED, optimizer="momentum", n_updates=500), 30, "40"),
    *(
        (figure, replace(_MODULATED, optimizer=name, n_updates=100, learning_rate=rate), 50, paper)
        for figure, name, paper in (
            ("Fig. 3.9", "rmsprop", "64"),
            ("Fig. 3.10", "adagrad", "70"),
            ("Fig. 3.11", "adam", "88"),
        )
        for rate in (_EQUAL_STEPS[name], 1.0)
    ),
)
# Experiment, pair, and the fall of MAPE in per cent that the thesis reports.
_FALLS = (
    ("Fig. 3.2", Pair(10, n_updates=630), "73"),
    ("Fig. 3.4", replace(_MODULATED, n_updates=1075), "82"),
    ("Fig. 3.5", Pair(6, 2, n_updates=150), "1.2"),
    ("Fig. 3.7b", Pair(optimizer="momentum", n_updates=40), "79"),
    ("Fig. 3.7b", Pair(n_updates=40, learning_rate=_EQUAL_STEPS["sgd"]), "1.1"),
    ("Fig. 3.7b", Pair(optimizer="momentum", n_updates=1200), ""),
    ("Fig. 3.8", _FIGURE_3_8, "78"),
    ("Fig. 3.8", Pair(optimizer="adam", n_updates=502), ""),
    ("Fig. 3.8", Pair(optimizer="adam", n_updates=1200), ""),
    ("Fig. 3.12", replace(_MIXED, optimizer="adam", n_updates=500), "39"),
    ("Fig. 3.12", replace(_MIXED, optimizer="adagrad", n_updates=500), "15"),
    ("Fig. 3.12", replace(_MIXED, optimizer="rmsprop", n_updates=500), "6"),
)
# The optimisers of Fig. 3.8, and what each does there.
_RIVALS = {"sgd": "diverges", "adagrad": "stalls", "rmsprop": "diverges", "adam": "leads"}


def run(effort: Effort) -> Outcome:
    outcome = Outcome()

    def mapes(pair: Pair, label: str, n_pairs: int = _RUNS) -> Any:
        return np.array(effort.repeat(pair, n_pairs, label)).T

    def falls(pair: Pair, label: str) -> Floats:
        before, after = mapes(pair, label, _PAIRS)
        return 100 * (1 - after / before)

    for figure, pair, n_pairs, paper in _SHARES_IMPROVED:
        before, after = mapes(pair, figure, n_pairs)
        outcome.add(
            figure, f"pairs improved (%), {_name(pair)}", 100 * np.mean(after < before), paper
        )
    for figure, pair, paper in _FALLS:
        fall = falls(pair, figure)
        outcome.add(figure, f"median fall of MAPE (%), {_name(pair)}", np.median(fall), paper)
        outcome.add(figure, f"least fall (%), {_name(pair)}", fall.min())
        outcome.add(figure, f"greatest fall (%), {_name(pair)}", fall.max())
    for optimizer, paper in _RIVALS.items():
        own = Pair(optimizer=optimizer, n_updates=502)
        equal = replace(own, learning_rate=_EQUAL_STEPS[optimizer])
        for steps, pair, claim in (("equal steps", equal, paper), ("its own step", own, "")):
            fall = falls(pair, "Fig. 3.8")
            outcome.add(
                "Fig. 3.8", f"median fall (%), {optimizer}, {steps}", np.median(fall), claim
            )
    for rate in (1.0, _EQUAL_STEPS["sgd"]):
        for window, paper in _WINDOWS:
            pair = Pair(n_updates=1000, window=window, learning_rate=rate)
            quantity = f"median fall (%), {_name(pair)}, window {window} s"
            outcome.add("Fig. 3.6", quantity, np.median(falls(pair, "Fig. 3.6")), paper)
    for base in (Pair(), _MIXED):
        inputs = f"{base.n_excitatory} + {base.n_inhibitory} inputs"
        for optimizer in ("sgd", "momentum", "adagrad", "rmsprop", "adam"):
            after = mapes(replace(base, optimizer=optimizer), f"{inputs}, {optimizer}")[1]
            outcome.add(
                "10,000 updates", f"median MAPE (%), {inputs}, {optimizer}", np.median(after)
            )
        for start, factor in _START_FACTORS:
            pair = replace(base, optimizer="adam", start_factor=factor, homeostasis=True)
            after = mapes(pair, f"{inputs}, {start}")[1]
            outcome.add(
                "Homeostasis", f"median MAPE (%), {inputs}, {start} start", np.median(after)
            )
    for n_inputs, n_hidden, seconds in _NETWORKS:
        network = f"Network {n_inputs}-{n_hidden}-1" + (
            f", {1e3 * seconds:g} ms of jitter" if seconds else ""
        )
        runs = effort.repeat(partial(_hidden_layer, n_inputs, n_hidden, seconds), _RUNS, network)
        for start, errors in zip(("default", "random"), np.array(runs).T, strict=True):
            share = 100 * np.mean(errors < _CONVERGED_MAPE)
            outcome.add(network, f"runs under 1 % (%), {start} start", share)
            outcome.add(network, f"median MAPE (%), {start} start", np.median(errors))
            outcome.add(network, f"worst MAPE (%), {start} start", errors.max())
    outcome.figures["gradient_srm"] = partial(_figure, effort.seed)
    return outcome


def _name(pair: Pair) -> str:
    step = "" if pair.learning_rate == 1 else f", step × {pair.learning_rate:.2g}"
    start = "" if pair.start_mape is None else f", from {pair.start_mape:g} %"
    return f"{pair.optimizer}, {pair.n_updates:,} updates{step}{start}"


def _hidden_layer(n_inputs: int, n_hidden: int, seconds: float, seed: int) -> list[float]:
    """The MAPE from the default start, and from the weights of another witness."""
    rng = np.random.default_rng(seed)
    inputs = poisson_inputs(n_inputs, _RATE_HZ, _NETWORK_DURATION, random_state=rng)
    witness = layered_witness(inputs, hidden_layer_sizes=(n_hidden,), random_state=rng)
    other = layered_witness(inputs, hidden_layer_sizes=(n_hidden,), random_state=rng)
    X, y = (
        jitter(witness, seconds, [witness.target], random_state=rng) if seconds else witness
    ).to_xy(None)
    errors = []
    for start in (None, other.weights):
        model = GradientSRM(hidden_layer_sizes=(n_hidden,), initial_weights=start, random_state=rng)
        with collected_warnings():
            model.fit(X, y)
        errors.append(network_mape(witness.weights, model.weights_))
    return errors


def network_mape(true: Any, estimated: Any) -> float:
    """The MAPE with the hidden neurons in their best order, since they can swap places."""
    errors = [
        [weight_mape(neuron, candidate) for candidate in np.vstack(estimated).T]
        for neuron in np.vstack(true).T
    ]
    return float(np.array(errors)[linear_sum_assignment(errors)].mean())


def _figure(seed: int) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for ax, pair in zip(figure.subplots(1, 2), (Pair(), _MIXED), strict=True):
        witness, model = replace(pair, optimizer="adam").fit(seed)
        plot_weight_tracks(model, witness.weights, ax=ax)
        ax.set(
            ylabel="weight (mV)",
            title=f"{pair.n_excitatory} excitatory, {pair.n_inhibitory} inhibitory",
        )
    return figure
