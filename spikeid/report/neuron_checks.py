"""What the report says and shows of a model of one neuron."""

from typing import Any

import pandas as pd

from spikeid import plotting
from spikeid.data import Recording
from spikeid.data.intervals import total_length
from spikeid.estimators import StochasticSRM
from spikeid.exceptions import SpikeIdError
from spikeid.report.checks import Checks
from spikeid.validation import BlockedKFold, sweep
from spikeid.validation.assessment import HeldOut, assess
from spikeid.validation.repeats import collected_warnings

# The customary level, which the default of 19 surrogates can just reach.
_SIGNIFICANT = 0.05
# Enough windows for five folds of nearly equal length.
_N_WINDOWS = 20
# From none to the width of a slow synapse's peak.
_JITTERS = (0, 3e-4, 1e-3, 3e-3)


def quick_checks(model: Any, recording: Recording) -> Checks:
    checks, target = Checks(), model.target_id_
    try:
        duration = total_length(recording.unit_intervals(target))
        X, y = recording.to_xy(target, window=duration / _N_WINDOWS)
        *_, last = BlockedKFold(gap=0.0).split(X)
        with collected_warnings():
            held_out = HeldOut.of(model, X, y, *last)
            checks.verdict.append(
                f"Fitted without the last fifth, the model scores "
                f"{held_out.scores['score']:.3g} there, {_scale(model)}."
            )
            _add_held_out(checks, model, held_out)
            _add_sweeps(
                checks,
                sweep(model, recording, "input_jitter", _JITTERS, target=target, n_runs=1),
            )
    except SpikeIdError as error:
        checks.verdict.append(f"Not all checks on held-out spikes could be made: {error}")
    return checks


def full_checks(
    model: Any,
    recording: Recording,
    window: float,
    splitter: BlockedKFold,
    n_surrogates: int,
    **parallel: Any,
) -> Checks:
    checks = Checks()
    found = assess(model, recording, model.target_id_, window, splitter, n_surrogates, **parallel)
    scores, chance = found.folds["score"], found.chance
    outcome = "does not beat chance"
    if chance.score > chance.surrogate_scores.max():
        outcome = (
            "beats chance" if chance.p_value <= _SIGNIFICANT else "beats all of too few surrogates"
        )
    checks.verdict += [
        f"Held-out score: {scores.mean():.3g} ± {scores.std():.2g} over {len(scores)} folds, "
        f"{_scale(model)}.",
        f"The model {outcome}: with the inputs' intervals shuffled it scores "
        f"{chance.surrogate_scores.mean():.3g} (p = {chance.p_value:.2g}).",
    ]
    checks.tables |= {
        "folds": found.folds,
        "chance": pd.DataFrame({"score": chance.surrogate_scores}),
    }
    if (weights := found.weights) is not None:
        n_sure = ((weights["weight_low"] > 0) | (weights["weight_high"] < 0)).sum()
        checks.verdict.append(
            f"{n_sure} of {len(weights)} weights have a bootstrap interval that leaves out 0."
        )
        checks.tables["weights"] = weights
    moves = found.robustness.groupby(["parameter", "value"])["weight_error"].median().dropna()
    if len(moves := moves.drop("n_spikes", errors="ignore")):
        parameter, value = moves.idxmax()
        checks.verdict.append(
            f"The weights move most, by {moves.max():.0%}, under {parameter} = {value:g}."
        )
    _add_held_out(checks, model, found.last_fold)
    _add_sweeps(checks, found.robustness)
    return checks


def _scale(model: Any) -> str:
    if isinstance(model, StochasticSRM):
        return "in bits per spike above a constant rate"
    return "as a coincidence factor (1 is perfect, 0 is chance)"


def _add_held_out(checks: Checks, model: Any, held_out: HeldOut) -> None:
    if isinstance(model, StochasticSRM):
        checks.show(
            "kernels",
            "The strongest inputs' kernels, with 95 % bands.",
            plotting.plot_kernels,
            model,
        )
        checks.show(
            "history",
            "What the neuron's own spike does.",
            plotting.plot_kernels,
            model,
            ["history"],
        )
    else:
        checks.show(
            "potential",
            "The fitted potential on held-out inputs.",
            plotting.plot_potential,
            held_out.model,
            held_out.X,
            held_out.y,
        )
    checks.show(
        "raster",
        "Held-out spikes, and the model's.",
        plotting.plot_raster,
        held_out.y,
        held_out.predicted,
    )
    if goodness := held_out.goodness:
        checks.show(
            "goodness",
            "Time rescaling on held-out spikes. A right model stays in the band.",
            plotting.plot_time_rescaling,
            goodness,
        )


def _add_sweeps(checks: Checks, table: pd.DataFrame) -> None:
    checks.tables["robustness"] = table
    for parameter, rows in table.groupby("parameter", sort=False):
        for metric, caption in (
            ("weight_error", "How far the weights move."),
            ("score", "The held-out score."),
        ):
            if rows[metric].notna().any():
                checks.show(f"{parameter}_{metric}", caption, plotting.plot_sweep, rows, metric)
