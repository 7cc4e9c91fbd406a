"""A spike response neuron that follows the centred equations online, with its firing rule."""

import numpy as np

from spikeid._runtime.typing import Floats
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._centred_lms import CentredLearner, learn_centred
from spikeid.estimators._deterministic._discriminant import (
    Contrast,
    Discriminant,
    discriminate,
)
from spikeid.estimators._deterministic._recent_course import Recent, recent_rule, with_course
from spikeid.estimators._deterministic._spike_response_neuron import SpikeResponseNeuron
from spikeid.estimators._deterministic._threshold_equations import SpikeResponseEquations
from spikeid.neurons.kernel_tables import COEFFICIENTS


class CentredNeuron(SpikeResponseNeuron):
    def _equations(self, samples: Samples) -> SpikeResponseEquations:
        return SpikeResponseEquations.of(
            samples, self._model(), self._inhibits_, self.taus_, self.delays_
        )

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
