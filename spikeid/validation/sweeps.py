"""How a fit degrades as the data are corrupted, one way at a time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from spikeid import synthetic
from spikeid._runtime.parameters import check_choice, check_count, check_number
from spikeid._runtime.typing import Floats, Seed, UnitId
from spikeid.data import Recording, Windows
from spikeid.data.parts import (
    find_unit,
)
from spikeid.data.time import as_seconds
from spikeid.data.windows import (
    split,
    with_target,
)
from spikeid.exceptions import SpikeIdError
from spikeid.validation._distances import van_rossum_distance
from spikeid.validation._scorers import last_step
from spikeid.validation.repeats import collected_warnings, repeat, seeded_clone
from spikeid.validation.weight_errors import flattened, on_scale_of, weight_distance, weight_mape

TIMES = ("precision", "input_jitter", "output_jitter", "shift")
PARAMETERS = ("n_spikes", *TIMES, "tau_ratio", "missed", "false", "unobserved")
_METRICS = ("weight_distance", "weight_error", "weight_mape", "score", "van_rossum", "ratio_error")
# A conventional split: most of the time to train on, and enough left for a steady score.
_TRAINING_SHARE = 0.7


def sweep(
    estimators: Any,
    witness: Any,
    parameter: str,
    values: Iterable[Any],
    *,
    target: UnitId | None = None,
    n_runs: int = 20,
    n_spikes: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> pd.DataFrame:
    """Measure how a fit degrades as the data are corrupted in one way, by growing amounts.

    For each of `values`, the estimators are fitted on the first 70 % of the time, and tested on
    the rest.

    Parameters
    ----------
    estimators : estimator, or dict of str to estimator
        An estimator of one neuron, a pipeline that ends in one, or several of them by name.
    witness : Witness, callable or Recording
        The data. A function such as `spikeid.synthetic.if_witness` is called with
        ``random_state=``, and makes a new witness for each run. With a recording and its `target`,
        the weights of the fit to the uncorrupted data stand in for the truth.
    parameter : str
        What `values` are:

        - "n_spikes": the number of target spikes to train on
        - "precision": the step of a clock to which all times are rounded
        - "input_jitter", "output_jitter": the standard deviation of noise on the spike times
        - "shift": a constant added to the input times, of either sign
        - "tau_ratio": the τ assumed, over the true one. A closed form that fits τ starts from it
        - "missed", "false": a share of each unit's spikes, which is removed or added
        - "unobserved": a number of inputs to hide, chosen at random
    values : iterable of float, or quantity
        The amounts to try. Times are in seconds.
    target : int or str, optional
        The unit to predict. It is needed with a recording, and not allowed with a witness.
    n_runs : int
        The number of repeats. Each uses one witness and the same noise for all values and
        estimators.
    n_spikes : int, optional
        Train on only this many target spikes, the first ones.
    n_jobs : int, optional
        The number of cores to use, or -1 for all. The result does not depend on it.
    random_state : int, Generator, RandomState or None
        Seeds the random draws. The default gives the same result at each call.
    verbose : int
        Above 0, progress is shown.

    Returns
    -------
    DataFrame
        A row for each ``estimator``, ``value`` and ``run``, with the ``parameter``.
        ``weight_distance`` is Euclidean, ``weight_error`` is that over the true weights' length,
        and ``weight_mape`` is in per cent. ``score`` is the estimator's own, and ``van_rossum``
        the distance per spike, both on the held-out time. ``note`` names the fit's warnings, or
        says why it failed and left NaN. ``ratio_error`` is ``weight_error`` once the weights are
        scaled to the true ones' length. Where a fit determines only their ratios, all the errors
        are taken on that scale. A single weight has no ratio, and gets NaN.

    Raises
    ------
    SpikeIdError
        If every fit fails.

    Examples
    --------
    >>> from spikeid.estimators import ClosedFormIF
    >>> from spikeid.synthetic import if_witness
    >>> table = sweep(ClosedFormIF(), if_witness, "input_jitter", [0, 0.001], n_runs=3)
    >>> (table.groupby("value")["weight_error"].max() < 1e-9).tolist()
    [True, False]
    """
    check_choice(parameter, "parameter", PARAMETERS)
    levels = np.atleast_1d(
        as_seconds(values if hasattr(values, "shape") else list(values), "values")
    )
    if not isinstance(estimators, Mapping):
        estimators = {type(last_step(estimators)).__name__: estimators}
    if isinstance(witness, Recording) == (target is None):
        raise SpikeIdError("Pass a witness alone, or a recording together with target=.")
    references = None
    if target is not None:
        inputs = witness.to_xy(target, window=None)[0].unit_ids
        witness = _Dataset(witness, find_unit(witness, target), inputs)
        references = {
            name: _reference_fit(model, witness, n_spikes) for name, model in estimators.items()
        }
    run = _Run(dict(estimators), witness, parameter, levels, n_spikes, references)
    runs = repeat(run, n_runs, random_state, n_jobs, f"Sweeping {parameter}", verbose)
    table = pd.DataFrame([row | {"run": index} for index, rows in enumerate(runs) for row in rows])
    if table["score"].isna().all():
        raise SpikeIdError(f"Every fit of the sweep failed. {table['note'].iloc[0]}")
    return table[["estimator", "parameter", "value", "run", *_METRICS[:-1], "note", _METRICS[-1]]]


@dataclass(frozen=True)
class _Dataset:
    recording: Recording
    target: UnitId
    inputs: tuple[UnitId, ...]

    def split(self, n_spikes: int | None) -> tuple[Windows, Windows, Floats]:
        """The training windows, the held-out ones, and the target's spikes."""
        intervals = self.recording.unit_intervals(self.target)
        spikes = self.recording.spike_times(self.target)
        elapsed = np.cumsum(np.c_[np.zeros(len(intervals)), np.diff(intervals)].ravel())
        end = cut = float(np.interp(_TRAINING_SHARE * elapsed[-1], elapsed, intervals.ravel()))
        if n_spikes is not None:
            if check_count(n_spikes, "n_spikes") > (available := np.searchsorted(spikes, cut)):
                raise SpikeIdError(
                    f"n_spikes is {n_spikes}, but only {available} are there to train on."
                )
            end = np.nextafter(spikes[n_spikes - 1], np.inf)
        inputs = self.recording.select(self.inputs)
        train, test = (
            with_target(Windows(inputs, bounds[bounds[:, 1] > bounds[:, 0]]), spikes, intervals)
            for bounds in (intervals.clip(max=end), intervals.clip(min=cut))
        )
        return train, test, spikes


@dataclass(frozen=True)
class _Truth:
    """Weights and time constants by input. `rest` holds the weights above the first layer."""

    weights: dict[UnitId, Floats]
    taus: dict[UnitId, float]
    rest: Floats

    @classmethod
    def of(cls, inputs: tuple[UnitId, ...], weights: Any, taus: Floats) -> "_Truth":
        first, *rest = weights if isinstance(weights, list) else [weights]
        by_input = (dict(zip(inputs, values, strict=True)) for values in (first, taus))
        return cls(next(by_input), next(by_input), flattened([[], *rest]))


def _reference_fit(estimator: Any, case: _Dataset, n_spikes: int | None) -> _Truth:
    train, _, spikes = case.split(n_spikes)
    model = last_step(seeded_clone(estimator, 0).fit(train, spikes))
    return _Truth.of(model.input_ids_, model.weights_, model.taus_)


@dataclass(frozen=True)
class _Run:
    estimators: dict[str, Any]
    witness: _Dataset | synthetic.Witness | Callable[..., synthetic.Witness]
    parameter: str
    values: Floats
    n_spikes: int | None
    references: dict[str, _Truth] | None

    def __call__(self, seed: int) -> list[dict[str, Any]]:
        case: Any = self.witness(random_state=seed) if callable(self.witness) else self.witness
        truths = self.references
        if truths is None:
            truths = dict.fromkeys(
                self.estimators, _Truth.of(case.input_ids, case.weights, case.taus)
            )
            case = _Dataset(case.recording, case.target, case.input_ids)
        rows = []
        for value in self.values:
            corrupted = _corrupt(case, self.parameter, value, np.random.default_rng([seed, 1]))
            for name, estimator in self.estimators.items():
                row = {"estimator": name, "parameter": self.parameter, "value": value}
                rows.append(
                    row
                    | self._measure(seeded_clone(estimator, seed), corrupted, truths[name], value)
                )
        return rows

    def _measure(
        self, estimator: Any, case: _Dataset, truth: _Truth, value: float
    ) -> dict[str, Any]:
        if self.parameter == "tau_ratio":
            _assume_taus(
                estimator, value * np.array([truth.taus.get(u, np.nan) for u in case.inputs])
            )
        with collected_warnings() as caught:
            try:
                train, test, spikes = case.split(
                    round(value) if self.parameter == "n_spikes" else self.n_spikes
                )
                score = estimator.fit(train, spikes).score(test, spikes)
                predicted = estimator.predict(test)
            except SpikeIdError as error:
                return dict.fromkeys(_METRICS, np.nan) | {"note": str(error)}
        model = last_step(estimator)
        true = flattened([*(truth.weights.get(unit, 0.0) for unit in model.input_ids_), truth.rest])
        return _weight_errors(true, model) | {
            "score": score,
            "van_rossum": van_rossum_distance(split(test, spikes), predicted, scale="per_spike"),
            "note": ", ".join(sorted({warning.category.__name__ for warning in caught})),
        }


def _weight_errors(true: Floats, model: Any) -> dict[str, float]:
    weights = flattened(model.weights_)
    has_scale = getattr(model, "scale_determined_", True)
    has_ratios = len(weights) > 1
    if not true.any() or len(true) != len(weights) or not (has_scale or has_ratios):
        return dict.fromkeys(_METRICS, np.nan)
    scaled = on_scale_of(true, weights)
    weights = weights if has_scale else scaled
    return {
        "weight_distance": weight_distance(true, weights),
        "weight_error": weight_distance(true, weights, relative=True),
        "weight_mape": weight_mape(true, weights),
        "ratio_error": weight_distance(true, scaled, relative=True) if has_ratios else np.nan,
    }


def _corrupt(case: _Dataset, parameter: str, value: float, rng: np.random.Generator) -> _Dataset:
    recording = case.recording
    match parameter:
        case "precision":
            recording = synthetic.round_to_clock(recording, value)
        case "input_jitter":
            recording = synthetic.jitter(recording, value, case.inputs, random_state=rng)
        case "output_jitter":
            recording = synthetic.jitter(recording, value, [case.target], random_state=rng)
        case "shift":
            recording = synthetic.shift(recording, value, case.inputs)
        case "missed":
            recording = synthetic.drop_spikes(recording, value, random_state=rng)
        case "false":
            recording = synthetic.add_false_spikes(recording, value, random_state=rng)
        case "unobserved":
            n_hidden = round(
                check_number(value, "unobserved", 0, len(case.inputs) - 1, closed=True)
            )
            kept = np.sort(rng.permutation(len(case.inputs))[n_hidden:])
            return replace(case, inputs=tuple(case.inputs[index] for index in kept))
    return replace(case, recording=recording)


def _assume_taus(estimator: Any, taus: Floats) -> None:
    model = last_step(estimator)
    if not hasattr(model, "tau") or np.isnan(taus).all():
        return
    if isinstance(model.tau, str):
        if hasattr(model, "initial_tau"):
            model.set_params(initial_tau=float(np.nanmedian(taus)))
        return
    shared = isinstance(estimator, Pipeline) or np.all(taus == taus[0])
    model.set_params(tau=float(np.nanmedian(taus)) if shared else taus)
