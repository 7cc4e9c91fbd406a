"""What the two online learners share."""

from abc import abstractmethod
from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic import _first_chunks
from spikeid.estimators._deterministic._centred_lms import CentredLearner, learn_centred
from spikeid.estimators._deterministic._diagnosis import (
    ThresholdFit,
    warn_if_ratios_differ,
    warn_if_unconverged,
    warn_of_mismatch,
    warn_of_no_skill,
    warn_of_undetermined_weights,
)
from spikeid.estimators._deterministic._discriminant import (
    Contrast,
    Discriminant,
    as_threshold_fit,
    discriminate,
)
from spikeid.estimators._deterministic._jitter import allowing_for_bias
from spikeid.estimators._deterministic._least_squares import solve
from spikeid.estimators._deterministic._misfit import Misfit, Timed, find_misfit
from spikeid.estimators._deterministic._recent_course import Recent, recent_rule, with_course
from spikeid.estimators._deterministic._shared_drive import allowing_for_shared_drive
from spikeid.estimators._deterministic._spike_response_neuron import SpikeResponseNeuron
from spikeid.estimators._deterministic._threshold_equations import SpikeResponseEquations
from spikeid.estimators._deterministic._weight_history import History, resume_history
from spikeid.neurons.kernel_tables import COEFFICIENTS

# A stream is not judged, and gets no background, before the target has fired this often.
_FEWEST_SPIKES = 2


class OnlineNeuron(SpikeResponseNeuron):
    # A stream's chunks, while they are too few to settle on a method. Stored models may lack it.
    _first_chunks_: _first_chunks.Kept | None = None

    tau: Any

    @abstractmethod
    def _find_tau(self, samples: Samples | None) -> None:
        """Settle on τ. Without samples, one that is to be fitted takes its default for now."""

    @property
    def _fits_tau(self) -> bool:
        return isinstance(self.tau, str) and self.tau == "fit"

    @abstractmethod
    def _first_look(self, samples: Samples) -> Timed:
        """The paper's equations for these samples."""

    @abstractmethod
    def _begin(self, samples: Samples, with_background: bool) -> None:
        """Forget all that was learned, and set the starting weights."""

    @abstractmethod
    def _go_on(self, samples: Samples, X: Any) -> None:
        """Make one pass over a chunk of a stream."""

    def _start_fit(self, X: Any, y: Any) -> Samples:
        self._first_chunks_ = None
        self.__dict__.pop("weight_intervals_", None)
        return super()._start_fit(X, y)

    def _needs_background(self, samples: Samples) -> bool:
        if self.background != "auto":
            return bool(self.background)
        return find_misfit(self._first_look(samples)) is Misfit.UNSEEN_DRIVE

    def _learn_from_chunk(self, X: Any, y: Any) -> None:
        """Until a stream has enough spikes, each chunk may change the method and start it again."""
        is_first = not self.__sklearn_is_fitted__()
        samples = self._start_fit(X, y) if is_first else self._check_samples(X, y)
        self.__dict__.pop("weight_intervals_", None)
        so_far = samples
        if not is_first and self._first_chunks_ is None:
            self._go_on(samples, X)
            return
        kept = None
        may_change = self.background or self._fits_tau
        if may_change and not (is_first and _first_chunks.has_enough(samples)):
            kept = _first_chunks.with_chunk(self._first_chunks_ or {}, samples)
            so_far = samples if is_first else _first_chunks.as_one_chunk(kept, samples)
        is_settled = _first_chunks.has_enough(so_far)
        if is_first or (is_settled and self._fits_tau):
            self._find_tau(so_far if is_settled else None)
        with_background = len(so_far.target) >= _FEWEST_SPIKES and self._needs_background(so_far)
        if is_first or with_background or self.background_ or (is_settled and self._fits_tau):
            self._begin(so_far, with_background)
            samples = so_far
        self._go_on(samples, X)
        self._first_chunks_ = None if is_settled else kept

    def _keep_history(self, history: History) -> None:
        rows = history.used
        self.history_times_ = rows[:, 0].copy()
        self.weight_history_ = rows[:, 1:].copy()
        self.n_updates_, self._stride_ = history.counts.tolist()
        self.history_updates_ = self._stride_ * np.arange(len(rows))

    def _resume_history(self) -> History:
        rows = np.c_[self.history_times_, self.weight_history_]
        return resume_history(rows, self.n_updates_, self._stride_)

    def _equations(self, samples: Samples) -> SpikeResponseEquations:
        return SpikeResponseEquations.of(
            samples, self._model(), self._inhibits_, self.taus_, self.delays_
        )

    def _solve_threshold_equations(self, samples: Samples) -> ThresholdFit:
        """The best that any weights can do for the paper's threshold equations."""
        equations = self._equations(samples)
        design = equations.design(self.delays_, self.taus_)
        needed = equations.needed(self.taus_)
        is_jitter = find_misfit(Timed(equations, self.delays_, self.taus_)) is Misfit.JITTER
        solution = solve(design, needed, robust=True)
        solution = allowing_for_bias(solution, equations, design, needed, is_jitter)
        return ThresholdFit(samples, design, needed, solution)

    def _discriminate(self, samples: Samples) -> Discriminant:
        contrast = Contrast.of(samples, self._equations(samples).for_noisy_cell(samples))
        return discriminate(contrast, self.delays_, self.taus_)

    def _start_centred(self, samples: Samples, weights: Floats | None) -> Floats:
        """Start the centred rule at the ratios of `weights`, or at the closed form; and return that."""
        n_inputs = self.n_features_in_
        if weights is not None and not weights.any():
            coefficients = np.r_[weights, 0 * self._equations(samples).own_taus(self.taus_)]
        else:
            found = self._discriminate(samples)
            coefficients = found.coefficients.copy()
            if weights is not None:
                length = np.linalg.norm(found.weights)
                coefficients[:n_inputs] = weights * length / np.linalg.norm(weights)
        tables, index = self._model().tables(self._inhibits_, self.taus_)
        heights = np.abs(tables[:, :, COEFFICIENTS]).max(axis=1)[index]
        self._centred_ = list(CentredLearner.starting_at(coefficients, heights))
        self._recent_: Recent = {}
        return coefficients[:n_inputs]

    def _pass_centred(self, samples: Samples, step: float) -> Floats:
        """Run the centred rule over these samples, and return its weights after each target spike."""
        learner = CentredLearner.from_state(self._centred_)
        spikes = (samples.input_trains, samples.context.times, samples.target)
        equations = SpikeResponseEquations(
            *spikes, self._model(), self._inhibits_, samples.inputs.intervals[:, 0]
        )
        averages = learn_centred(learner, samples, equations, self.delays_, self.taus_, step)
        self._centred_ = list(learner)
        return averages

    def _follow_firing_rule(self, samples: Samples) -> float:
        """Bring the drive and the recovery up to date, and return the scale of the centred weights."""
        learner = CentredLearner.from_state(self._centred_)
        moments = learner.mean_and_spread(self.n_features_in_)
        course = self._free_course(samples, learner.average[: self.n_features_in_])
        self._recent_ = with_course(self._recent_, course, *moments, self._best_rule)
        return self._take_rule(recent_rule(self._recent_, *moments))

    def _judge_learning(self, samples: Samples, advice: str) -> None:
        """Give the weights their intervals, and warn if they cannot be believed."""
        name = type(self).__name__
        if self.background_:
            found = self._discriminate(samples)
            lengths = np.linalg.norm([self.weights_, found.weights], axis=1)
            scale = lengths[0] / (lengths[1] or 1.0)
            best_fit = as_threshold_fit(samples, found, scale)
            best_fit = allowing_for_shared_drive(best_fit, found, self.taus_, scale)
            if not warn_of_no_skill(best_fit, name, recent_rule(self._recent_, 0, 1).skill):
                warn_if_ratios_differ(best_fit, self.weights_, name, advice)
        else:
            best_fit = self._solve_threshold_equations(samples)
            if not warn_of_mismatch(best_fit, name, lambda: self._coincidence(samples)):
                warn_if_unconverged(best_fit, self.weights_, name, advice)
        warn_of_undetermined_weights(best_fit)
        low, high = best_fit.solution.intervals.T
        self.weight_intervals_ = np.c_[
            np.minimum(low, self.weights_), np.maximum(high, self.weights_)
        ]
