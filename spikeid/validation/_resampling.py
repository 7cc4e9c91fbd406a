"""Intervals and chance levels from the recording itself, where there is no witness."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import check_cv

from spikeid._runtime.parameters import check_number
from spikeid._runtime.typing import Floats, Seed, Time, UnitId
from spikeid.data import Recording, Windows
from spikeid.data.intervals import split_by_window
from spikeid.data.neo_objects import make_train
from spikeid.data.parts import with_trains
from spikeid.data.samples import Samples, as_samples, as_windows
from spikeid.data.time import ROUNDING, as_duration
from spikeid.data.windows import (
    laid_end_to_end,
    split,
    with_recording,
    with_target,
)
from spikeid.exceptions import SpikeIdError
from spikeid.validation._scorers import last_step
from spikeid.validation._split import BlockedKFold
from spikeid.validation.repeats import collected_warnings, repeat, seeded_clone
from spikeid.validation.weight_errors import on_scale_of

# With fewer blocks, the resamples are too few and too alike to say anything.
FEWEST_BLOCKS = 5


@dataclass(frozen=True)
class ChanceLevel:
    """A cross-validated score beside what chance gives, as `chance_level` found it.

    Attributes
    ----------
    score : float
        The estimator's mean score over the folds, on the real inputs.
    surrogate_scores : ndarray of shape (n_surrogates,)
        The same for each surrogate of the inputs.
    p_value : float
        ``(1 + k) / (1 + n_surrogates)``, where k surrogates score at least as well as those.
    """

    score: float
    surrogate_scores: Floats
    p_value: float


def bootstrap_weights(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 200,
    level: float = 0.95,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> pd.DataFrame:
    """Return confidence intervals for the weights, by the block bootstrap.

    The estimator is fitted again on windows drawn with replacement. A window is the block, so make
    it longer than the slowest correlation that matters. If the fit to all the data allows for
    background, so does each refit, on the same scale where only the ratios are determined.

    Parameters
    ----------
    estimator : estimator
        An estimator of one neuron, or a pipeline that ends in one. Clones of it are fitted.
    X : Windows of shape (n_windows, n_inputs)
        The inputs, from `Recording.to_xy`.
    y : object array of shape (n_windows,)
        The target's spikes in each window, from the same call.
    n_resamples : int
        The number of refits.
    level : float
        The intervals' confidence level, between 0 and 1.
    n_jobs : int, optional
        The number of cores to use, or -1 for all. The result does not depend on it.
    random_state : int, Generator, RandomState or None
        Seeds the random draws. The default gives the same result at each call.
    verbose : int
        Above 0, progress is shown.

    Returns
    -------
    DataFrame
        A row for each ``input``: its ``weight`` from all the data, the ``standard_error``, and the
        percentile interval from ``weight_low`` to ``weight_high``.

    Raises
    ------
    SpikeIdError
        If there are fewer than five windows, or the model has hidden neurons or covariates.

    Examples
    --------
    >>> from spikeid.estimators import ClosedFormSRM
    >>> from spikeid.synthetic import lms_witness
    >>> X, y = lms_witness(random_state=0).to_xy()
    >>> table = bootstrap_weights(ClosedFormSRM(), X, y, n_resamples=5)
    >>> table[["input", "weight_low", "weight_high"]].round(2)
       input  weight_low  weight_high
    0      0         0.4          0.4
    1      1         0.2          0.2
    2      2         0.5          0.5
    """
    windows = as_windows(X)
    samples = as_samples(X, y)
    tail = (1 - check_number(level, "level", 0, 1)) / 2
    if len(windows) < FEWEST_BLOCKS:
        raise SpikeIdError(
            f"The bootstrap needs {FEWEST_BLOCKS} windows or more, not {len(windows)}. Make them shorter."
        )
    model = last_step(seeded_clone(estimator, 0).fit(X, y))
    if isinstance(model.weights_, list) or getattr(model, "covariates", None) is not None:
        raise SpikeIdError(
            "The bootstrap cannot resample a model with hidden neurons, which can swap places, "
            "or with covariates, which stay on their own clock."
        )
    if getattr(model, "background_", False):
        names = [name for name in estimator.get_params() if name.endswith("background")]
        estimator = clone(estimator).set_params(**dict.fromkeys(names, True))
    refit = partial(_refit_resampled, estimator, windows, samples, model.weights_)
    draws = pd.DataFrame(repeat(refit, n_resamples, random_state, n_jobs, "Bootstrap", verbose))
    draws = draws.reindex(columns=model.input_ids_)
    low, high = draws.quantile([tail, 1 - tail]).to_numpy()
    columns = {"weight": model.weights_, "standard_error": draws.std().to_numpy()}
    return pd.DataFrame(
        {"input": model.input_ids_, **columns, "weight_low": low, "weight_high": high}
    )


def chance_level(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    cv: Any = None,
    n_surrogates: int = 19,
    method: str = "shuffle_isis",
    dt: Time | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> ChanceLevel:
    """Cross-validate on the inputs, and on surrogates of them that know nothing of the target.

    The target stays as it is, so the chance level includes all that its own refractoriness, bursts
    and drift can predict, and any covariates. The default surrogates keep each input's interspike
    intervals.

    Parameters
    ----------
    estimator : estimator
        An estimator of one neuron, or a pipeline that ends in one. Clones of it are fitted, and
        judged by their own ``score``.
    X : Windows of shape (n_windows, n_inputs)
        The inputs, from `Recording.to_xy`.
    y : object array of shape (n_windows,)
        The target's spikes in each window, from the same call.
    cv : int, cross-validator or list of (train, test) indices, optional
        The folds. By default those of ``BlockedKFold()``. A number gives scikit-learn's ``KFold``,
        which leaves no gap.
    n_surrogates : int
        The number of surrogates. The smallest possible p-value is 1 / (n_surrogates + 1).
    method : str
        A method of Elephant's ``surrogates``, such as "shuffle_isis" or "dither_spikes".
    dt : float or quantity, optional
        The time scale in seconds, for the methods that need one, such as the size of the dither.
    n_jobs : int, optional
        The number of cores to use, or -1 for all. The result does not depend on it.
    random_state : int, Generator, RandomState or None
        Seeds the random draws. The default gives the same result at each call.
    verbose : int
        Above 0, progress is shown.

    Returns
    -------
    ChanceLevel
        The score, the surrogates' scores and the p-value.

    Raises
    ------
    SpikeIdError
        If a fold has no target spike to train on or to score, or Elephant refuses the method.

    Examples
    --------
    >>> from spikeid.estimators import ClosedFormIF
    >>> from spikeid.synthetic import if_witness
    >>> X, y = if_witness(random_state=0).to_xy()
    >>> chance = chance_level(ClosedFormIF(), X, y, cv=BlockedKFold(2), n_surrogates=4)
    >>> round(chance.score, 6), chance.p_value
    (1.0, 0.2)
    """
    samples = as_samples(X, y)
    windows = as_windows(X)
    target = samples.target
    observed = samples.stretches.bounds
    windows = with_target(windows, target, observed)
    folds = list(check_cv(BlockedKFold() if cv is None else cv).split(windows))
    check_folds(windows, target, folds)
    score = _mean_score(estimator, windows, folds, target, 0)
    seconds = None if dt is None else as_duration(dt, "dt")
    run = partial(_score_surrogate, estimator, windows, folds, target, method, seconds)
    scores = np.array(repeat(run, n_surrogates, random_state, n_jobs, "Surrogates", verbose))
    return ChanceLevel(score, scores, float((1 + np.sum(scores >= score)) / (1 + len(scores))))


def check_folds(windows: Windows, target: Floats, folds: list[tuple[Any, Any]]) -> None:
    """Refuse a fold that has no target spike to train on, or none to score."""
    counts = np.array([len(spikes) for spikes in split(windows, target)])
    for number, (train, test) in enumerate(folds, start=1):
        if not (counts[train].any() and counts[test].any()):
            start, stop = windows.bounds[test].min(), windows.bounds[test].max()
            raise SpikeIdError(
                f"Fold {number}, from {start:g} to {stop:g} s, has no target spike to "
                f"{'train on' if counts[test].any() else 'score'}. Use fewer folds, or keep to the "
                "time when the target fires (--start and --stop, or Recording.between)."
            )


def _refit_resampled(
    estimator: Any, windows: Windows, samples: Samples, of_all: Floats, seed: int
) -> dict[Any, float]:
    drawn = windows[np.random.default_rng(seed).integers(len(windows), size=len(windows))]
    X, y = laid_end_to_end(drawn, samples.context)
    with collected_warnings():
        model = last_step(seeded_clone(estimator, seed).fit(X, y))
    weights = model.weights_
    if not getattr(model, "scale_determined_", True) and len(weights) > 1:
        weights = on_scale_of(of_all, weights)
    return dict(zip(model.input_ids_, weights, strict=True))


def _mean_score(
    estimator: Any, windows: Windows, folds: list[Any], target: Floats, seed: int
) -> float:
    fits = (
        (seeded_clone(estimator, seed).fit(windows[train], target), test) for train, test in folds
    )
    return float(np.mean([model.score(windows[test], target) for model, test in fits]))


def _score_surrogate(
    estimator: Any,
    windows: Windows,
    folds: list[Any],
    target: Floats,
    method: str,
    dt: float | None,
    seed: int,
) -> float:
    inputs = windows.recording
    # Elephant draws from NumPy's global generator, which is the user's too.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        trains = {unit: _surrogate_train(inputs, unit, method, dt) for unit in inputs}
    except ValueError as error:
        raise SpikeIdError(f"Elephant cannot make {method!r} surrogates: {error}") from error
    finally:
        np.random.set_state(state)  # noqa: NPY002
    with collected_warnings():
        surrogate = with_recording(windows, with_trains(inputs, trains))
        return _mean_score(estimator, surrogate, folds, target, seed)


def _surrogate_train(inputs: Recording, unit: UnitId, method: str, dt: float | None) -> Floats:
    import quantities as pq
    from elephant.spike_train_surrogates import surrogates

    intervals = inputs.unit_intervals(unit)
    by_interval = split_by_window(inputs.spike_times(unit), intervals, intervals)
    parts = [np.empty(0)]
    for spikes, span in zip(by_interval, intervals, strict=True):
        if len(spikes):
            # Shuffled intervals add up to a rounding error more than they did.
            train = make_train(spikes - span[0], span - span[0] + [0, ROUNDING], None)
            made = surrogates(train, 1, method, dt=None if dt is None else dt * pq.s)[0]
            parts.append(made.rescale("s").magnitude + span[0])
    return np.unique(np.concatenate(parts))
