"""SpikeProp for numbers: each output's firing time stands for one."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import validate_data

from spikeid._runtime.typing import Floats
from spikeid.estimators._spike_prop._base import SpikeProp, linear_map_to_ms
from spikeid.estimators._spike_prop._input_checks import (
    TABLE,
    as_spikeid_errors,
    without_units,
)

# Targets are taken as firing times inside the first range, which the outputs can reach, and are
# else mapped onto the second, which is that of the paper's XOR targets.
_TARGET_RANGES_MS = ((5.0, 30.0), (10.0, 16.0))


class SpikePropRegressor(RegressorMixin, SpikeProp):
    """A feed-forward network of spiking neurons that learns when its outputs should fire.

    Each neuron fires once, when its potential first reaches 1. The potential sums over the sources
    i, with their signs σ and firing times t, and over the terminals k, with their delays d:

        x(t) = Σ_i Σ_k σ_i w_ik ε(t - t_i - d_k)        ε(s) = (s/τ) exp(1 - s/τ)

    After each row, backpropagation lowers the squared error of the outputs' firing times.

    `X` holds a firing time in seconds for each input, or NaN. `ReceptiveFieldEncoder` makes it from
    numbers, and `FirstSpikeLatency` from a recording. If the training times reach outside 0 to
    12 ms, which the delays could not bridge, or hardly differ, all are mapped linearly onto 0 to
    8 ms.

    There is an output for each column of `y`. A column between 5 and 30 ms is taken as firing
    times, unless its values hardly differ. Any other is mapped linearly onto 10 to 16 ms, and
    `predict` maps it back. Each hidden layer after the first moves both ranges 4 ms later.

    Parameters
    ----------
    hidden_layer_sizes : tuple of int
        The number of neurons in each hidden layer.
    tau : float or quantity
        The time to the peak of a postsynaptic potential, in seconds.
    n_terminals : int
        The number of terminals in each connection, each with its own delay and weight.
    delay_step : float or quantity
        The terminals are delayed by 1, 2, … times this many seconds. The times given above hold
        for a longest delay of 16 ms, and stretch in proportion to it.
    inhibitory_share : float
        The share of each hidden layer that inhibits, from 0 to 0.5. All weights stay positive.
    reference : bool
        Whether to add an input that fires at 0, without which only differences of times count.
    learning_rate : float
        The paper's η, in 1/ms². A layer with n > 4 firing sources takes 4/n of it, and the last
        quarter of the cycles a fifth. A τ over 5 ms needs larger weights, and η grows with the
        square of their size: fourfold at 15 ms.
    n_epochs : int or "auto"
        The number of cycles through the rows. "auto" makes about 20,000 updates, in 20 to 1,000
        cycles.
    tol : float or quantity, optional
        Stop once the root mean square error of the output times is under this many seconds.
    random_state : int, Generator or RandomState, optional
        Seeds the starting weights and the order of the rows in each cycle.
    verbose : int
        Above 0, `fit` shows its progress.

    Attributes
    ----------
    weights_ : list of ndarray of shape (n_sources, n_terminals, n_neurons)
        Each layer's weights, in thresholds. The reference is the last source of the first layer.
    signs_ : list of ndarray of shape (n_sources,)
        For each layer, 1 for a source that excites and -1 for one that inhibits.
    delays_ : ndarray of shape (n_terminals,)
        The terminals' delays in seconds.
    tau_ : float
        The time to the peak of a postsynaptic potential, in seconds.
    loss_curve_ : ndarray of shape (n_iter_,)
        The root mean square error of the output times during each cycle, in seconds.
    n_iter_ : int
        The number of cycles that were run.
    n_features_in_ : int
        The number of inputs, without the reference.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if `X` had names that are all text.

    References
    ----------
    Bohte, S. M., Kok, J. N. and La Poutré, H. (2000). SpikeProp: backpropagation for networks of
    spiking neurons.

    Examples
    --------
    >>> X = [[0, 0], [0, 0.006], [0.006, 0], [0.006, 0.006]]
    >>> y = [0.016, 0.01, 0.01, 0.016]
    >>> SpikePropRegressor((4,), random_state=0).fit(X, y).predict(X).round(3)
    array([0.016, 0.01 , 0.01 , 0.016])
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Teach the outputs to fire at the times that stand for `y`.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
            A firing time in seconds for each input, or NaN for no spike.
        y : array of shape (n_samples,) or (n_samples, n_outputs)
            The targets: firing times in seconds, or any other numbers.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        SpikeIdError
            If `X` holds no spike.
        """
        with as_spikeid_errors():
            X, y = validate_data(
                self,
                without_units(X, "X"),
                without_units(y, "y"),
                multi_output=True,
                y_numeric=True,
                **TABLE,
            )
            columns = np.asarray(y, dtype=float).reshape(len(X), -1)
        self._start(X)
        ranges = self._time_scale * np.array(_TARGET_RANGES_MS) + self._extra_latency_ms
        self._target_map_ = np.array([linear_map_to_ms(column, ranges) for column in columns.T]).T
        self._target_mean_ = columns.mean(axis=0).reshape(y.shape[1:])
        return self._learn(X, columns * self._target_map_[0] + self._target_map_[1])

    def predict(self, X: Any) -> Floats:
        """Return the outputs' firing times, mapped back to the units of `y`.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
            A firing time in seconds for each input, or NaN for no spike.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The predictions. A silent output gives the mean of its training targets.

        Warns
        -----
        DataWarning
            If no output neuron fires for some rows.
        """
        values = (self._output_ms(X) - self._target_map_[1]) / self._target_map_[0]
        values = values.reshape(len(values), *self._target_mean_.shape)
        return np.where(np.isnan(values), self._target_mean_, values)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
