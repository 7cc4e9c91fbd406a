"""What the estimators of spike trains have in common."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from spikeid._runtime.display import as_html
from spikeid._runtime.typing import Array, Floats, UnitId
from spikeid._runtime.wording import counted, listed
from spikeid.data import Recording, Windows
from spikeid.data.samples import (
    USE_WINDOWS,
    Inputs,
    Samples,
    as_samples,
    as_windows,
    names_its_units,
    stated_ids,
)
from spikeid.data.windows import (
    as_neo_trains,
    merged,
    with_recording,
)
from spikeid.exceptions import DataWarning, SpikeIdError

CONNECTION_COLUMNS = [
    "pre", "post", "sign", "score", "q_value", "weight", "weight_low", "weight_high", "efficacy",
    "delay_ms", "tau_ms", "flag",
]  # fmt: skip
# The flag of each row of one neuron's table, where the weights' common scale is not determined.
RATIO_ONLY = "ratio_only"
NEURON_FLAGS = {RATIO_ONLY: "Compare this weight only with the others of this fit."}


def warn_of_empty_fold(samples: Samples) -> None:
    start, stop = samples.stretches.bounds.flat[[0, -1]]
    warnings.warn(
        f"There is no spike of {samples.target_name} to score from {start:g} to {stop:g} s, so this "
        "score means little. Use fewer folds.",
        DataWarning,
        stacklevel=3,
    )


class SpikeEstimator(BaseEstimator, ABC):
    """Remembers the units that it was fitted on, and finds them in later data."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        call = super().__repr__(N_CHAR_MAX)
        return f"<{call}: {self._fitted_summary()[0]}>" if self.__sklearn_is_fitted__() else call

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return estimator_html_repr(self)
        return as_html(repr(self)[1:-1], self._fitted_summary()[1])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    @abstractmethod
    def __sklearn_is_fitted__(self) -> bool: ...

    @abstractmethod
    def _fitted_summary(self) -> tuple[str, pd.DataFrame]:
        """What was found, in a phrase and as a table."""

    @abstractmethod
    def _predict_recording(self, X: Any) -> Recording:
        """The predicted spikes, as a recording."""

    def _remember_inputs(self, X: Any, windows: Windows) -> None:
        self.input_ids_ = windows.unit_ids
        self.n_features_in_ = len(windows.unit_ids)
        self._inputs_are_named_ = names_its_units(X)
        # Where only some trains have ids, those still tell when the order has changed.
        self._stated_ids_ = [] if self._inputs_are_named_ else stated_ids(X)

    def _match_inputs(self, X: Any, windows: Windows) -> Windows:
        """Put the units in the fitted order: by id where both sides have ids, else as they come."""
        check_is_fitted(self)
        if not (self._inputs_are_named_ and names_its_units(X)):
            self._check_order(X)
        if windows.unit_ids == self.input_ids_:
            return windows
        if self._inputs_are_named_ and names_its_units(X):
            if missing := [unit for unit in self.input_ids_ if unit not in windows.recording]:
                raise SpikeIdError(
                    f"The model was fitted with unit {listed(missing)}, which these data lack; "
                    f"they have {listed(windows.unit_ids)}. "
                    + (
                        "Give it the same units."
                        if isinstance(X, Windows | Recording)
                        else USE_WINDOWS
                    )
                )
            return with_recording(windows, windows.recording.select(self.input_ids_))
        if windows.shape[1] != self.n_features_in_:
            raise SpikeIdError(
                f"The model was fitted on {counted(self.n_features_in_, 'input')}, and X has "
                f"{windows.shape[1]}. {USE_WINDOWS}"
            )
        return windows

    def _check_order(self, X: Any) -> None:
        """Before trains are matched by place, those that do have ids must be in theirs."""
        fitted = self.input_ids_ if self._inputs_are_named_ else getattr(self, "_stated_ids_", [])
        places = {str(unit): at for at, unit in enumerate(fitted) if unit is not None}
        for at, unit in enumerate(stated_ids(X)):
            if unit is not None and places.get(str(unit), at) != at:
                raise SpikeIdError(
                    f"Unit {unit} is not in the place that it had in the fit, and not every train "
                    "has an id to be matched by. Give each a unit_id, or keep their order."
                )

    def _check_windows(self, X: Any) -> Windows:
        check_is_fitted(self)
        return self._match_inputs(X, as_windows(X))


class NeuronEstimator(SpikeEstimator):
    """A model of one target neuron, driven by input units."""

    weights_: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def predict(self, X: Inputs) -> Array:
        """Simulate the fitted neuron on the inputs in `X`.

        A deterministic neuron starts at rest where each observed interval starts, so a window's
        spikes do not depend on which other windows are asked for. A stochastic neuron's spikes are
        one random draw, on the clock that it was fitted on.

        Parameters
        ----------
        X : Windows of shape (n_windows, n_inputs), or list of trains
            The inputs. They are matched to those of the fit by id if both have ids, and else by place.

        Returns
        -------
        object array of shape (n_windows,)
            A ``neo.SpikeTrain`` for each window.
        """
        windows = self._check_windows(X)
        return as_neo_trains(windows, self._predict_times(windows), self.target_id_)

    @abstractmethod
    def _predict_times(self, windows: Windows) -> Floats:
        """The sorted predicted spikes inside these windows."""

    @abstractmethod
    def _synapse_columns(self) -> dict[str, Any]:
        """Those of `CONNECTION_COLUMNS` that this model estimates, with an entry an input."""

    def _method_note(self) -> str:
        """What the fit chose to do, and what that leaves undetermined, in whole sentences."""
        return ""

    def _connections(self) -> pd.DataFrame:
        columns = {"pre": self.input_ids_, "post": self._target_name, "flag": ""}
        return pd.DataFrame(columns | self._synapse_columns()).reindex(columns=CONNECTION_COLUMNS)

    def _fitted_summary(self) -> tuple[str, pd.DataFrame]:
        phrase = f"unit {self._target_name} from {counted(self.n_features_in_, 'input')}"
        return phrase, self._connections().dropna(axis="columns", how="all")

    def _predict_recording(self, X: Any) -> Recording:
        windows = self._check_windows(X)
        trains = {self._target_name: self._predict_times(windows)}
        return Recording(trains, intervals=merged(windows).bounds)

    @property
    def _target_name(self) -> UnitId:
        return "target" if self.target_id_ is None else self.target_id_

    def _start_fit(self, X: Any, y: Any) -> Samples:
        samples = as_samples(X, y)
        # A fit that fails halfway must not leave the last fit's weights beside its own inputs.
        self.__dict__.pop("weights_", None)
        self._remember_inputs(X, samples.stretches)
        self.target_id_ = samples.target_id
        return samples

    def _check_samples(self, X: Any, y: Any) -> Samples:
        check_is_fitted(self)
        samples = as_samples(X, y)
        return replace(samples, stretches=self._match_inputs(X, samples.stretches))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")
