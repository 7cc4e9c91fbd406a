"""The five estimators of one neuron on the same axes, with and without background.

Each is tried on its own kind of witness, and then all on one cell that is unlike every model. The
error is that of the weights' ratios, which is all that a fit with background determines.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.base import clone

from spikeid.estimators import ClosedFormIF, ClosedFormSRM, GradientSRM, SpikeLMS, StochasticSRM
from spikeid.experiments.findings import Effort, Outcome
from spikeid.plotting import plot_sweep
from spikeid.synthetic import (
    Witness,
    adapting_witness,
    if_witness,
    lms_witness,
    poisson_inputs,
    srm_witness,
    stochastic_witness,
)

# Each sweep's values, and the one whose error is printed.
_SWEEPS: dict[str, tuple[Any, float]] = {
    "n_spikes": ([12, 30, 100, 300], 100),
    "precision": ([1e-5, 1e-4, 1e-3, 2e-3], 1e-3),
    "input_jitter": ([1e-5, 1e-4, 1e-3, 3e-3], 1e-3),
    "output_jitter": ([1e-5, 1e-4, 1e-3, 3e-3], 1e-3),
    "shift": (1e-3 * np.array([-4, -2, 0.5, 4]), -2e-3),
    "tau_ratio": ([0.5, 0.9, 1.5, 2], 1.5),
    "missed": ([0.001, 0.03, 0.1], 0.03),
    "false": ([0.001, 0.03, 0.1], 0.03),
    "unobserved": ([0, 1, 2], 1),
}
# There are nine sweeps of nineteen fits, some of them slow, so each point gets few runs.
_RUNS = 5
# The searching estimator's delays, in seconds, reach past the largest shift to either side.
_DELAY_RANGE = (-0.005, 0.005)
# Errors of 1e-14 would squeeze all else into a line, so the figure draws none under this.
_LEAST_ERROR_SHOWN = 1e-5
# The noisy witnesses' inputs: their number, rate in Hz and seconds, as for the papers' witnesses.
_NOISY_INPUTS = (10, 12.0, 100.0)
_WITH_BACKGROUND = ", background"

Contest = list[tuple[dict[str, Any], Callable[..., Witness]]]


def run(effort: Effort) -> Outcome:
    searching = ClosedFormIF(tau="fit", delay="fit", delay_range=_DELAY_RANGE, background=False)
    integrator = _both_ways(ClosedFormIF())
    of_alpha = _both_ways(ClosedFormSRM()) | _both_ways(SpikeLMS(n_epochs=20, step="adaptive"))
    of_cable = _both_ways(GradientSRM(n_updates=3000))
    stochastic = {"StochasticSRM": StochasticSRM()}
    on_their_own: Contest = [
        (integrator, if_witness),
        (of_alpha, lms_witness),
        (of_cable, srm_witness),
        (stochastic, partial(_noisy, stochastic_witness)),
        ({"ClosedFormIF, τ and delays fitted": searching}, if_witness),
    ]
    on_one_cell: Contest = [
        (integrator | of_alpha | of_cable | stochastic, partial(_noisy, adapting_witness))
    ]
    outcome = Outcome()
    for figure, title, contest in (
        ("robustness", "own witness", on_their_own),
        ("robustness_adapting", "adapting cell", on_one_cell),
    ):
        tables = [_sweep(effort, outcome, title, contest, parameter) for parameter in _SWEEPS]
        outcome.figures[figure] = partial(_figure, tables)
    return outcome


def _both_ways(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    return {
        name: clone(model).set_params(background=False),
        name + _WITH_BACKGROUND: clone(model).set_params(background=True),
    }


def _noisy(make: Callable[..., Witness], random_state: int) -> Witness:
    rng = np.random.default_rng(random_state)
    return make(poisson_inputs(*_NOISY_INPUTS, random_state=rng), random_state=rng)


def _sweep(
    effort: Effort, outcome: Outcome, title: str, contest: Contest, parameter: str
) -> pd.DataFrame:
    values, shown = _SWEEPS[parameter]
    table = pd.concat(
        effort.sweep(models, witness, parameter, values, _RUNS) for models, witness in contest
    )
    at_shown = table[np.isclose(table["value"], shown)].groupby("estimator", sort=False)
    for name, error in at_shown["ratio_error"].median().items():
        outcome.add(f"{title}, {parameter} = {shown:g}", f"ratio error (%), {name}", 100 * error)
    return table


def _figure(tables: list[pd.DataFrame]) -> Figure:
    """An estimator has one colour: a solid line for the paper's method, and dashes with background."""
    figure = Figure(figsize=(12, 9.5), layout="constrained")
    for table, ax in zip(tables, figure.subplots(3, 3, sharey=True).flat, strict=True):
        table = table.assign(ratio_error=table["ratio_error"].clip(lower=_LEAST_ERROR_SHOWN))
        has_background = table["estimator"].str.endswith(_WITH_BACKGROUND)
        n_solid = len(plot_sweep(table[~has_background], "ratio_error", ax=ax).lines)
        for line in plot_sweep(table[has_background], "ratio_error", ax=ax).lines[n_solid:]:
            line.set_linestyle("--")
        ax.legend().remove()
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure
