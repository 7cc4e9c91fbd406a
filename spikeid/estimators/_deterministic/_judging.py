"""The closed form as the judge of an online learner: its intervals, and its warnings."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from spikeid._runtime.typing import Floats
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._centred_neuron import CentredNeuron
from spikeid.estimators._deterministic._diagnosis import (
    ThresholdFit,
    warn_if_unconverged,
    warn_if_weights_differ,
    warn_of_mismatch,
    warn_of_no_skill,
    warn_of_undetermined_weights,
)
from spikeid.estimators._deterministic._discriminant import (
    as_threshold_fit,
)
from spikeid.estimators._deterministic._least_squares import solve
from spikeid.estimators._deterministic._misfit import Misfit
from spikeid.estimators._deterministic._papers_fit import allowing_for_misfit, can_stay
from spikeid.estimators._deterministic._recent_course import recent_rule
from spikeid.estimators._deterministic._shared_drive import allowing_for_shared_drive
from spikeid.estimators._deterministic._threshold_equations import Timed


class JudgedNeuron(CentredNeuron):
    def _solve_threshold_equations(self, samples: Samples) -> ThresholdFit:
        """The best that any weights can do for the paper's threshold equations."""
        return _solved(samples, Timed(self._equations(samples), self.delays_, self.taus_))

    def _judge_learning(self, samples: Samples, misfit: Misfit, advice: str) -> None:
        """Give the weights their intervals, and warn if they cannot be believed."""
        name = type(self).__name__
        if self.background_:
            best_fit = self._centred_fit(samples)
            if not warn_of_no_skill(best_fit, name, recent_rule(self._recent_, 0, 1).skill):
                warn_if_weights_differ(best_fit, self.weights_, name, advice)
            # The closed form may keep the paper's equations where a learner could not follow them.
            if misfit is Misfit.POSSIBLE_JITTER and can_stay(
                papers := self._papers_fit(samples), misfit
            ):
                solution = papers.solution.scaled(self._scale_for(papers.solution.weights))
                best_fit = replace(papers, solution=solution)
        else:
            best_fit = self._papers_fit(samples)
            if not (
                warn_of_mismatch(best_fit, name, lambda: self._coincidence(samples))
                or warn_if_unconverged(best_fit, self.weights_, name, advice)
            ):
                warn_if_weights_differ(best_fit, self.weights_, name, advice)
        warn_of_undetermined_weights(best_fit)
        low, high = best_fit.solution.intervals.T
        self.weight_intervals_ = np.c_[
            np.minimum(low, self.weights_), np.maximum(high, self.weights_)
        ]

    def _papers_fit(self, samples: Samples) -> ThresholdFit:
        timed = Timed(self._equations(samples), self.delays_, self.taus_)
        with threadpool_limits(1):
            return allowing_for_misfit(_solved(samples, timed), timed, robust=True)

    def _centred_fit(self, samples: Samples) -> ThresholdFit:
        found = self._discriminate(samples)
        scale = self._scale_for(found.weights)
        best_fit = as_threshold_fit(samples, found, scale)
        return allowing_for_shared_drive(best_fit, found, self.taus_, scale)

    def _scale_for(self, weights: Floats) -> float:
        return float(np.linalg.norm(self.weights_) / (np.linalg.norm(weights) or 1.0))


def _solved(samples: Samples, timed: Timed) -> ThresholdFit:
    solution = solve(timed.design, timed.needed, robust=True)
    return ThresholdFit(samples, timed.design, timed.needed, solution)
