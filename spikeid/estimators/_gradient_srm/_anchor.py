"""Gradient descent on a cell with unseen drive, anchored to the solution of the centred equations."""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._centred_lms import CentredLearner
from spikeid.estimators._deterministic._online import OnlineNeuron
from spikeid.estimators._gradient_srm._solver import Rule

# The gradient is mostly noise on a cell with unseen drive, and larger steps only scatter the weights.
_STEP_WITH_BACKGROUND = 0.03
# The centred equations are followed with the default step of `SpikeLMS`.
_CENTRED_STEP = 0.002
# In standard deviations of the potential. The rate then settles within a few hundred spikes.
_DRIVE_STEP = 0.003


class AnchoredNeuron(OnlineNeuron):
    def _start_anchor(self, samples: Samples, weights: Floats | None) -> Floats:
        """Start at the ratios of `weights`, or at the closed form; and return that start."""
        self._anchor_ = self._start_centred(samples, weights)
        return self._anchor_

    def _move_anchor(self, samples: Samples) -> None:
        """Move the weights as the centred equations do, and keep what the gradient has added.

        The gradient learns little from a noisy cell, so a stream could not mend a poor start alone.
        """
        self._pass_centred(samples, _CENTRED_STEP)
        scale = self._follow_firing_rule(samples)
        learner = CentredLearner(*self._centred_)
        n_inputs = self.n_features_in_
        anchor = scale * learner.average[:n_inputs]
        growth = np.linalg.norm(anchor) / (np.linalg.norm(self._anchor_) or 1.0)
        added = growth * (self.weights_ - self._anchor_)
        self._anchor_ = anchor
        self._means_ = learner.means[:n_inputs].copy()
        self._spread_ = scale * learner.mean_and_spread(n_inputs)[1]
        self._scales_ = np.array([np.abs(anchor).mean() or 1.0])
        self.weights_ = anchor + added
        self.drive_ -= float(added @ self._means_)
        self.weight_history_ = growth * self.weight_history_

    def _anchored(self, rule: Rule) -> Rule:
        """The steady drive holds the rate, in place of homeostasis."""
        return rule._replace(
            step=rule.step * _STEP_WITH_BACKGROUND,
            rate_tau=0.0,
            means=self._means_,
            drive_step=_DRIVE_STEP * self._spread_,
        )
