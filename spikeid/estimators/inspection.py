"""What validation, the figures, the report and the commands read from a fitted estimator."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid.data import Recording
from spikeid.data.flat_table import beside, flat_unit_table
from spikeid.estimators._network_srm import NetworkSRM
from spikeid.estimators._stochastic_srm import StochasticSRM
from spikeid.estimators.base import NeuronEstimator, SpikeEstimator
from spikeid.point_process.terms import HISTORY


@dataclass(frozen=True)
class PairCurves:
    """A pair's expected counts at `lags`: of its baseline alone, and with its synapse."""

    lags: Floats
    baseline: Array
    fitted: Array


def input_table(model: NeuronEstimator) -> pd.DataFrame:
    """A row for each of one neuron's inputs, with the columns of a network's table."""
    return model._connections()


def method_note(model: NeuronEstimator) -> str:
    """What the fit chose to do, and what that leaves undetermined. It may be empty."""
    return model._method_note()


def predicted_recording(model: SpikeEstimator, X: Any) -> Recording:
    return model._predict_recording(X)


def rescaled_intervals(model: StochasticSRM, X: Any, y: Any) -> Floats:
    return model._neuron.rescaled_intervals(model._observed(model._check_samples(X, y)))


def checked_settings(model: NetworkSRM) -> dict[str, Any]:
    return model._checked_settings()


def fit_quietly(model: NetworkSRM, recording: Recording, checkpoint: Path | None) -> None:
    """Fit without warning. Threads share their warning filters, so they could not tell whose one is."""
    model._fit_quietly(recording, checkpoint)


def renew_unit_table(model: NetworkSRM, recording: Recording) -> None:
    """For the same spikes, of which only facts that no fit uses have changed."""
    model.units_ = beside(model.units_.loc[:, :"share_present"], flat_unit_table(recording))


def fit_warnings(model: NetworkSRM) -> list[str]:
    return list(getattr(model, "_warnings_", []))


def tested_pairs(model: NetworkSRM) -> pd.DataFrame:
    """The rows of ``connections_``, without those of a plate's different wells, which are many."""
    check_is_fitted(model)
    return model._pairs


def log_priors(model: NetworkSRM, pairs: pd.DataFrame) -> Floats:
    """The prior log odds of each sign for these rows of `tested_pairs`; NaN in a model that lacks them."""
    kept = getattr(model, "_log_priors_", None)
    return np.full((len(pairs), 2), np.nan) if kept is None else kept[pairs.index].astype(float)


def kept_correlograms(model: NetworkSRM) -> dict[str, Array]:
    """The counts and curves of every call, and of some other pairs. Units are given by place."""
    check_is_fitted(model)
    return model._curves_


def pair_curves(model: NetworkSRM, pre: UnitId, post: UnitId) -> PairCurves | None:
    """One pair's curves, if they were kept."""
    kept = kept_correlograms(model)
    place = {unit: at for at, unit in enumerate(model.input_ids_)}
    rows = np.flatnonzero((kept["pre"] == place.get(pre)) & (kept["post"] == place.get(post)))
    return (
        PairCurves(kept["lags"], kept["baseline"][rows[0]], kept["fitted"][rows[0]])
        if rows.size
        else None
    )


def refitted_neuron(model: NetworkSRM, unit: UnitId) -> tuple[list[UnitId], dict[str, Any]] | None:
    """A unit's inputs and the state of its model, unless that is only the screen's."""
    each = model._neurons_[model.input_ids_.index(unit)]
    if not any(kind == HISTORY for kind, *_ in each["neuron"]["terms"]):
        return None
    return [model.input_ids_[at] for at in each["inputs"]], each["neuron"]
