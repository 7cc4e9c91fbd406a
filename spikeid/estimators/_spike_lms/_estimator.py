"""Online identification of a spike response neuron by the Spike-LMS rule."""

from typing import Any, Self

import numpy as np

from spikeid._runtime.parameters import check_choice, check_count, check_number, per_input
from spikeid._runtime.progress import track
from spikeid._runtime.typing import Floats, Time
from spikeid.data import Windows
from spikeid.data.samples import Inputs, Samples, Target
from spikeid.data.stream import SpikeStream
from spikeid.data.time import ROUNDING, as_duration, times_per_input
from spikeid.data.windows import (
    interval_indices,
)
from spikeid.estimators._closed_form._shared_tau import shared_tau
from spikeid.estimators._deterministic._centred_lms import CentredLearner
from spikeid.estimators._deterministic._online import OnlineNeuron
from spikeid.estimators._deterministic._threshold_equations import Timed
from spikeid.estimators._deterministic._weight_history import record_all, resume_history
from spikeid.estimators._spike_lms._solver import DESIRED, STEPS, TIME, Learner, Rule, learn
from spikeid.neurons.spike_response import SpikeResponse

# Input spikes older than this many τ have under 1e-11 of their effect left.
_CONTEXT_IN_TAUS = 30.0
# In seconds. A stream has it until there are enough spikes to fit τ.
_PAPERS_TAU = 0.01


class SpikeLMS(OnlineNeuron):
    """Learn the weights of a spike response neuron online, spike by spike.

    Input i's postsynaptic potential is a sum over the ages x of its spikes. The neuron fires when
    their weighted sum rises through a threshold that each of its own spikes t_k has raised:

        p_i(t) = Σ (x/τ) exp(-x/τ)
        Σ_i w_i p_i(t) = threshold · (1 + Σ_k exp(-(t - t_k)/τ))

    At each target spike the weight of input i grows by ``ξ p_i``, and at each of the learner's own
    spikes it shrinks by ``ξ p_i``. The two cancel once the trains agree.

    With background, the step is taken on centred traces: towards ``w · (p - μ) = 1`` at each target
    spike, and towards 0 between them. The weights are then the average over all updates, on the
    scale with which the neuron predicts best, and `step` does not apply.

    Parameters
    ----------
    tau : float, quantity or "fit"
        The time constant of the potentials and of the threshold's recovery, in seconds. "fit"
        takes the one that `ClosedFormSRM` finds; in a stream, from its first few hundred spikes.
    threshold : float
        The threshold at rest, which is the paper's γ₀.
    learning_rate : float
        The paper's ξ, for a threshold of 1. Steps scale with the threshold. With background it
        is the step for traces of unit variance.
    n_epochs : int
        The number of passes that `fit` makes over the data.
    delay : float, quantity or array of shape (n_inputs,)
        The time from an input's spike to its arrival, in seconds.
    step : {"constant", "decaying", "adaptive"}
        How the step changes. "constant" is the paper's. "decaying" falls as 1/√n over the n
        updates, which lowers the noise floor. "adaptive" falls for each input as ``1/√(Σ p_i²)``,
        with which the input rates and τ matter less as well.
    initial_weights : float, array of shape (n_inputs,) or "closed_form", optional
        Where learning starts; by default at 0. "closed_form" starts from the robust solution of
        the equations of `ClosedFormSRM`.
    background : "auto" or bool
        Whether to allow for drive that no input explains, as a recorded cell needs. False is the
        paper's method. "auto" allows for it unless the paper's equations hold, or fail only as
        jitter would make them.
    verbose : int
        Above 0, `fit` shows its progress.

    Attributes
    ----------
    weights_ : ndarray of shape (n_inputs,)
        The weights after the last update, negative for inhibition.
    weight_intervals_ : ndarray of shape (n_inputs, 2)
        The 95 % confidence intervals of `ClosedFormSRM` on the same data, stretched to hold
        `weights_`. Only `fit` gives them.
    background_ : bool
        Whether the fit allowed for unseen drive.
    scale_determined_ : bool
        False where only the ratios of the weights are determined. Their common scale is then the
        one that predicts best, and the intervals take it as given.
    drive_ : float
        The steady drive that is added to the potential. It is 0 without background.
    ahp_tau_ : float
        The time constant with which the neuron recovers from a spike, in seconds.
    weight_history_ : ndarray of shape (n_rows, n_inputs)
        The weights at the start and after each update; in a long run, after evenly spaced ones.
    history_updates_ : ndarray of shape (n_rows,)
        The number of updates made by each row of `weight_history_`.
    history_times_ : ndarray of shape (n_rows,)
        The time in the recording at each row, in seconds.
    n_updates_ : int
        The number of updates so far.
    taus_ : ndarray of shape (n_inputs,)
        Each input's time constant in seconds.
    tau_ : float or ndarray of shape (n_inputs,)
        The same, as one number if all inputs share it.
    delays_ : ndarray of shape (n_inputs,)
        Each input's delay in seconds.
    threshold_ : float
        The threshold, in the units of the weights.
    input_ids_ : tuple of int or str
        The input units, in the order of the weights.
    target_id_ : int, str or None
        The target unit, or None if `y` did not name it.
    n_features_in_ : int
        The number of inputs.

    References
    ----------
    Davis, B. A., Erdogmus, D., Rao, Y. N. and Principe, J. C. Supervised synaptic weight
    adaptation for a spiking neuron.

    Examples
    --------
    >>> from spikeid.synthetic import lms_witness
    >>> SpikeLMS(n_epochs=5).fit(*lms_witness(random_state=0).to_xy()).weights_.round(1)
    array([0.4, 0.2, 0.5])
    """

    _state_: dict[str, Any]

    def __init__(
        self,
        tau: Time = 0.01,
        threshold: float = 1.0,
        learning_rate: float = 0.002,
        n_epochs: int = 1,
        *,
        delay: Time = 0.0,
        step: str = "constant",
        initial_weights: Any = None,
        background: bool | str = "auto",
        verbose: int = 0,
    ) -> None:
        self.tau = tau
        self.threshold = threshold
        self.learning_rate = learning_rate
        self.n_epochs = n_epochs
        self.delay = delay
        self.step = step
        self.initial_weights = initial_weights
        self.background = background
        self.verbose = verbose

    def fit(self, X: Inputs, y: Target) -> Self:
        """Learn the weights from the start, in `n_epochs` passes over the data.

        Parameters
        ----------
        X : Windows, Recording or list of spike trains
            The inputs: windows of shape (n_windows, n_inputs) from `Recording.to_xy`, a recording,
            a Neo block or segment, or one train of times in seconds for each input.
        y : spike train, or array of shape (n_windows,) of spike trains
            The target's spikes in seconds: one train for all the time, or one for each window.

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        SpikeIdError
            If the target has no spike.

        Warns
        -----
        IdentifiabilityWarning
            If an input is silent, inputs cannot be told apart, or there are fewer equations than
            weights.
        ModelMismatchWarning
            If the fitted neuron has no skill: with background, if it is no better than chance.
        ConvergenceWarning
            If the learned weights fit far worse than the least-squares solution does.
        """
        samples = self._start_fit(X, y)
        n_epochs = check_count(self.n_epochs, "n_epochs")
        self._find_tau(samples)
        misfit = self._find_misfit(samples)
        self._begin(samples, misfit.defeats_learning)
        for epoch in track(range(n_epochs), "Learning", n_epochs, self.verbose):
            if self.background_:
                self._learn_centred(samples, is_last=epoch == n_epochs - 1)
            else:
                self._learn(samples, follows_on=False)
        self._judge_learning(
            samples, misfit, "Raise n_epochs, or start from initial_weights='closed_form'."
        )
        return self

    def partial_fit(self, X: Inputs, y: Target) -> Self:
        """Learn from one more chunk of the data, in one pass.

        A chunk that follows on from the last one takes over the neuron's state, so chunks in order
        of time give the weights of one pass of `fit`; with background, their ratios. The quality of
        the fit is not checked. The first few hundred spikes are kept until they show whether there
        is background, and are learned again if they do.

        Parameters
        ----------
        X : Windows, Recording or list of spike trains
            The inputs: windows of shape (n_windows, n_inputs) from `Recording.to_xy`, a recording,
            a Neo block or segment, or one train of times in seconds for each input.
        y : spike train, or array of shape (n_windows,) of spike trains
            The target's spikes in seconds: one train for all the time, or one for each window.

        Returns
        -------
        self : object
            The fitted estimator.

        Examples
        --------
        >>> from spikeid.synthetic import lms_witness
        >>> X, y = lms_witness(random_state=0).to_xy()
        >>> in_chunks = SpikeLMS().partial_fit(X[:4], y[:4]).partial_fit(X[4:], y[4:])
        >>> bool(np.allclose(in_chunks.weights_, SpikeLMS().partial_fit(X, y).weights_))
        True
        """
        self._learn_from_chunk(X, y)
        return self

    def _model(self) -> SpikeResponse:
        return SpikeResponse.from_parameters("alpha", self.threshold_, None, None)

    def _find_tau(self, samples: Samples | None) -> None:
        n_inputs = self.n_features_in_
        self.threshold_ = check_number(self.threshold, "threshold")
        self._inhibits_ = np.zeros(n_inputs, dtype=bool)
        delays = times_per_input(self.delay, "delay", n_inputs, allow_zero=True)
        tau = _PAPERS_TAU if self._fits_tau else as_duration(self.tau, "tau")
        if self._fits_tau and samples:
            tau = shared_tau(
                samples, delay=delays, threshold=self.threshold_, background=self.background
            )
        self._set_timing(delays, np.full(n_inputs, tau))

    def _first_look(self, samples: Samples) -> Timed:
        return Timed(self._equations(samples), self.delays_, self.taus_)

    def _begin(self, samples: Samples, with_background: bool) -> None:
        n_inputs = self.n_features_in_
        self.__dict__.pop("weights_", None)
        self._set_background(with_background, not with_background, 0.0)
        self._set_timing(self.delays_, self.taus_)
        first = 0.0 if self.initial_weights is None else self.initial_weights
        if is_solved := isinstance(first, str):
            check_choice(first, "initial_weights, if not numbers,", ("closed_form",))
        weights = np.zeros(n_inputs) if is_solved else per_input(first, "initial_weights", n_inputs)
        if with_background:
            weights = self._start_centred(samples, None if is_solved else weights)
            self._state_ = {"scale": 1.0}
        else:
            if is_solved:
                weights = self._solve_threshold_equations(samples).solution.weights
            self._state_ = {"squares": np.zeros(n_inputs)} | _at_rest(n_inputs, np.inf)
        self._first_row_ = np.r_[samples.stretches.bounds[0, 0], weights]
        self._keep_history(resume_history(self._first_row_[None], 0, 1))

    def _go_on(self, samples: Samples, X: Inputs) -> None:
        if self.background_:
            self._learn_centred(samples, is_last=True)
            return
        # Windows say when they start. Plain trains start with their first spike, a little later.
        gap = samples.stretches.bounds[0, 0] - self._state_["scalars"][TIME]
        follows_on = abs(gap) < ROUNDING if isinstance(X, Windows) else gap > -ROUNDING
        self._learn(samples, follows_on=follows_on)

    def _learn_centred(self, samples: Samples, is_last: bool) -> None:
        """One pass. After the last, the weights and their history take the scale that predicts best."""
        check_choice(self.step, "step", STEPS)
        averages = self._pass_centred(samples, check_number(self.learning_rate, "learning_rate"))
        history = self._resume_history()
        history.rows[:, 1:] /= self._state_["scale"]
        record_all(history, samples.target, averages)
        scale = self._follow_firing_rule(samples) if is_last else 1.0
        history.rows[:, 1:] *= scale
        self.weights_ = scale * CentredLearner(*self._centred_).average[: self.n_features_in_]
        self._state_ = {"scale": scale}
        self._keep_history(history)

    def _learn(self, samples: Samples, follows_on: bool) -> None:
        check_choice(self.step, "step", STEPS)
        step = check_number(self.learning_rate, "learning_rate")
        rule = Rule(float(self.taus_[0]), self.threshold_, step, STEPS[self.step])
        history = self._resume_history()
        state = dict(self._state_)
        weights = getattr(self, "weights_", self._first_row_[1:]).copy()
        inputs = SpikeStream.of(samples.inputs)
        intervals = samples.inputs.intervals
        stretches = samples.stretches
        for (start, stop), interval in zip(
            stretches.bounds, interval_indices(stretches), strict=True
        ):
            since = start
            if not follows_on:
                since = max(
                    start - _CONTEXT_IN_TAUS * rule.tau - self.delays_.max(), intervals[interval, 0]
                )
                state |= _at_rest(len(weights), since)
            follows_on = False
            arrivals = inputs.within(since, stop).delayed(self.delays_)
            desired = samples.target[(samples.target >= start) & (samples.target <= stop)]
            events = _merge(state["waiting"], arrivals, desired)
            # Spikes still on their way, and those at the very end, belong to the next chunk.
            due, state["waiting"] = np.split(events, [np.searchsorted(events[:, 0], stop)])
            learner = Learner(weights, *(state[key].copy() for key in Learner._fields[1:]))
            begin = start if since < start else learner.scalars[TIME]
            learn(rule, learner, history, due[:, 0].copy(), due[:, 1].astype(np.int64), begin, stop)
            state |= dict(zip(Learner._fields[1:], learner[1:], strict=True))
        self.weights_ = weights
        self._state_ = state
        self._keep_history(history)


def _at_rest(n_inputs: int, time: float) -> dict[str, Floats]:
    return {
        "currents": np.zeros(n_inputs),
        "potentials": np.zeros(n_inputs),
        "scalars": np.array([time, 0.0]),
        "waiting": np.empty((0, 2)),
    }


def _merge(waiting: Floats, arrivals: SpikeStream, desired: Floats) -> Floats:
    """Rows of (time, source) in order. A spike on the edge of two chunks counts once."""
    new = np.c_[
        np.r_[arrivals.times, desired], np.r_[arrivals.units, np.full(len(desired), DESIRED)]
    ]
    events = np.vstack([waiting, new])
    events = events[np.lexsort(events.T[::-1])]
    return events[np.r_[True, np.any(events[1:] != events[:-1], axis=1)][: len(events)]]
