"""Bekolay's communication channel under every rule, and functions past it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spikeid._runtime.typing import Floats
from spikeid.estimators import ErrorModulatedSTDP
from spikeid.experiments.findings import Effort, Outcome
from spikeid.neurons.ensemble import ball_points
from spikeid.synthetic import band_limited_noise

# The paper's runs last 10 s.
_STEPS = 10_000
# The estimator's default step is 1 ms.
_STEPS_A_SECOND = 1000
# The paper averages its errors over this many runs.
_RUNS = 10
# The paper gives no size for its noise. At this RMS length it stays mostly inside the unit ball.
_NOISE_RMS = 0.5
# Squared noise has rare large values, and the estimator refuses a target far outside the unit ball.
_LARGEST_TARGET = 2
# The triplet rule's amplitudes, with those of depression and of potentiation exchanged.
_EXCHANGED_AMPLITUDES = (-8.8e-11, -5.3e-2, 6.6e-3, 3.1e-3)
# The paper gives no strength for Oja's term. At this one, ten times the default, the rate rule is
# as far from the target as the triplet rule. It was picked for that, so it proves no agreement.
_STRONG_OJA = 1e-5
_CLAIMS = {
    "rate": ("Figs. 3, 5", "learns"),
    "spike": ("§2.1", "fails"),
    "triplet": ("Figs. 4, 6-8", "as the rate rule"),
    "all_positive": ("Figs. 11-14", "as triplet, or better"),
    **dict.fromkeys(
        ("pre_pair", "pre_triplet", "post_pair", "post_triplet"), ("Figs. 15-24", "learns")
    ),
}
FUNCTIONS: dict[str, tuple[int, Callable[[Floats], Floats]]] = {
    "channel": (1, np.positive),
    "negation": (1, np.negative),
    "square": (1, np.square),
    "rotation": (2, lambda points: points @ np.array([[0.5, 0.75**0.5], [-(0.75**0.5), 0.5]])),
}


def run(effort: Effort) -> Outcome:
    outcome = Outcome()

    def mean_of(label: str, **options: Any) -> Floats:
        return np.mean(effort.repeat(partial(error_and_gain, **options), _RUNS, label), axis=0)

    for rule, (where, claim) in _CLAIMS.items():
        for signal in ("noise", "sine"):
            outcome.add(
                where,
                f"RMSE, {rule}, {signal}",
                mean_of(f"{rule}, {signal}", rule=rule, signal=signal)[0],
                claim,
            )
    for signal, figure, claim in (("noise", 7, "as triplet"), ("sine", 8, "worse than triplet")):
        error = mean_of(f"strong Oja, {signal}", rule="rate", signal=signal, oja=_STRONG_OJA)[0]
        outcome.add(
            f"Fig. {figure}", f"RMSE, rate with 10 times Oja's term, {signal}", error, claim
        )
    error, gain = mean_of("negative_pre", rule="negative_pre")
    outcome.add("§4.1", "gain, negative pre term alone", gain, "-1")
    outcome.add("§4.1", "RMSE, negative pre term alone", error)
    exchanged = mean_of("exchanged", rule=_EXCHANGED_AMPLITUDES)[0]
    outcome.add("§4.1", "RMSE, depression larger than potentiation", exchanged, "fails")
    for function in list(FUNCTIONS)[1:]:
        outcome.add("Past the paper", f"RMSE, {function}", mean_of(function, function=function)[0])
    outcome.figures["error_modulated_stdp"] = partial(_figure, effort.seed)
    return outcome


def training_signal(signal: str, dimensions: int, seed: int) -> Floats:
    if signal == "sine":
        return np.sin(2 * np.pi * np.arange(_STEPS)[:, None] / _STEPS_A_SECOND)
    return band_limited_noise(
        _STEPS / _STEPS_A_SECOND,
        dimensions,
        rms=_NOISE_RMS / dimensions**0.5,
        random_state=seed + 1,
    )


def error_and_gain(
    seed: int, rule: Any = "spike", signal: str = "noise", function: str = "channel", **options: Any
) -> tuple[float, float]:
    """After 10 s, with the weights frozen, over the whole range."""
    dimensions, wanted = FUNCTIONS[function]
    X, points = training_signal(signal, dimensions, seed), ball_points(dimensions)
    y = wanted(X).clip(-_LARGEST_TARGET, _LARGEST_TARGET)
    model = ErrorModulatedSTDP(rule, random_state=seed, **options)
    learned = model.fit(X, y).steady_response(points)
    return float(np.sqrt(np.mean((learned - wanted(points)) ** 2))), float(
        np.sum(learned * points) / np.sum(points**2)
    )


def _learning_curve(rule: str, signal: str, seed: int) -> list[float]:
    model, points = ErrorModulatedSTDP(rule, random_state=seed), ball_points(1)
    parts = np.split(training_signal(signal, 1, seed), 40)
    return [
        np.sqrt(np.mean((model.partial_fit(x, x).steady_response(points) - points) ** 2))
        for x in parts
    ]


def _figure(seed: int) -> Figure:
    figure = Figure(figsize=(13, 6.5), layout="constrained")
    (*curves, trace), maps = figure.subplots(2, 3)
    for ax, signal in zip(curves, ("noise", "sine"), strict=True):
        for rule in _CLAIMS:
            runs = [_learning_curve(rule, signal, seed + run) for run in range(_RUNS)]
            ax.plot(np.arange(1, 41) / 4, np.mean(runs, axis=0), label=rule)
        ax.set(
            title=f"Mean of 10 runs, {signal}",
            xlabel="time (s)",
            ylabel="RMSE, weights frozen",
            ylim=(0, None),
        )
    curves[0].legend(ncols=2, frameon=False, fontsize="small")
    X, times = training_signal("noise", 1, seed), np.arange(2000) / _STEPS_A_SECOND
    trace.plot(times, X[:2000], color="black", label="input")
    for ax, rule in zip(maps, ("rate", "triplet", "all_positive"), strict=True):
        model = ErrorModulatedSTDP(rule, random_state=seed).fit(X, X)
        trace.plot(times, model.predict(X[:2000]), linewidth=1, label=rule)
        limit = np.abs(model.weights_).max()
        figure.colorbar(
            ax.imshow(model.weights_, cmap="RdBu_r", vmin=-limit, vmax=limit), ax=ax, label="weight"
        )
        ax.set(title=rule, xlabel="post neuron", ylabel="pre neuron")
    trace.set(title="After learning", xlabel="time (s)", ylabel="decoded value", ylim=(-1.4, 1.9))
    trace.legend(ncols=2, frameon=False, fontsize="small", loc="upper center")
    return figure
