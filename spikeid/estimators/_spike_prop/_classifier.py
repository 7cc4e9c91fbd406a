"""SpikeProp for classes: the first output to fire names one."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from spikeid._runtime.typing import Array, Floats
from spikeid.estimators._spike_prop._base import SpikeProp
from spikeid.estimators._spike_prop._input_checks import (
    TABLE,
    as_spikeid_errors,
    without_units,
)
from spikeid.exceptions import SpikeIdError

# A class's output is taught to fire at this time for its own rows, within the paper's XOR targets.
_EARLY_MS = 12.0
# It is taught to fire at this time for the other rows: the paper's late XOR target.
_LATE_MS = 16.0
# Where no output fires, the commonest class gets this lead, which only breaks the tie.
_TIE_BREAK_MS = 1e-3


class SpikePropClassifier(ClassifierMixin, SpikeProp):
    """A feed-forward network of spiking neurons, in which the first output to fire names the class.

    Each neuron fires once, when its potential first reaches 1. The potential sums over the sources
    i, with their signs σ and firing times t, and over the terminals k, with their delays d:

        x(t) = Σ_i Σ_k σ_i w_ik ε(t - t_i - d_k)        ε(s) = (s/τ) exp(1 - s/τ)

    After each row, backpropagation lowers the squared error of the outputs' firing times.

    `X` holds a firing time in seconds for each input, or NaN. `ReceptiveFieldEncoder` makes it from
    numbers, and `FirstSpikeLatency` from a recording. If the training times reach outside 0 to
    12 ms, which the delays could not bridge, or hardly differ, all are mapped linearly onto 0 to
    8 ms.

    There is an output for each class. With one hidden layer, it is taught to fire at 12 ms for the
    rows of its class, and at 16 ms for the others.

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
    classes_ : ndarray of shape (n_classes,)
        The class labels, in the order of the output neurons.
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
    >>> SpikePropClassifier(random_state=0).fit(X, [0, 1, 1, 0]).predict(X)
    array([0, 1, 1, 0])
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Teach each class's output to fire early for its own rows, and late for the others.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
            A firing time in seconds for each input, or NaN for no spike.
        y : array of shape (n_samples,)
            Each row's class.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        SpikeIdError
            If `y` has only one class, or `X` holds no spike.
        """
        with as_spikeid_errors():
            X, y = validate_data(self, without_units(X, "X"), y, **TABLE)
            check_classification_targets(y)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        if len(self.classes_) < 2:
            raise SpikeIdError("y has only one class. A classifier needs two or more.")
        self._start(X)
        self._commonest_ = int(counts.argmax())
        is_own = codes[:, None] == np.arange(len(counts))
        return self._learn(
            X, np.where(is_own, _EARLY_MS, _LATE_MS) * self._time_scale + self._extra_latency_ms
        )

    def decision_function(self, X: Any) -> Floats:
        """Return how early each class's output fires, in ms.

        A silent output counts as firing at the end of the simulated time.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
            A firing time in seconds for each input, or NaN for no spike.

        Returns
        -------
        ndarray of shape (n_samples, n_classes) or (n_samples,)
            Each output's lead over the mean of all outputs. With two classes, the second's lead
            over the first.

        Warns
        -----
        DataWarning
            If no output neuron fires for some rows.
        """
        times = self._output_ms(X)
        times[np.isnan(times).all(axis=1), self._commonest_] = self._timing[2] - _TIE_BREAK_MS
        times = np.nan_to_num(times, nan=self._timing[2])
        return (
            times[:, 0] - times[:, 1]
            if times.shape[1] == 2
            else times.mean(axis=1, keepdims=True) - times
        )

    def predict(self, X: Any) -> Array:
        """Return the class whose output fires first.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
            A firing time in seconds for each input, or NaN for no spike.

        Returns
        -------
        ndarray of shape (n_samples,)
            Each row's class. Where no output fires, it is the commonest class of the training rows.

        Warns
        -----
        DataWarning
            If no output neuron fires for some rows.
        """
        lead = self.decision_function(X)
        return self.classes_[(lead > 0).astype(int) if lead.ndim == 1 else lead.argmax(axis=1)]
