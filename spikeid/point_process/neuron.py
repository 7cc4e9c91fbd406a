"""A fitted stochastic neuron: its rate, its score and its spikes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import pdtrik

from spikeid._runtime.typing import Floats, Ints
from spikeid.data.intervals import interval_of
from spikeid.data.stream import SpikeStream
from spikeid.point_process.intensity import Intensity
from spikeid.point_process.kernels import KERNEL_SPAN
from spikeid.point_process.likelihood import log_likelihood, rescaled_intervals
from spikeid.point_process.observation import Observation
from spikeid.point_process.sampler import Population, TabulatedSynapses
from spikeid.point_process.solver import Fit
from spikeid.point_process.steps import Steps
from spikeid.point_process.terms import PLASTIC, PULSE, Term, baseline_term

# A rate may reach twice the highest that was fitted, in log units. Beyond, nothing supports it.
_HEADROOM = 0.7
# A neuron without a history counts as running away once a Poisson count would be this rare.
_RUNAWAY_CHANCE = 1e-4


@dataclass(frozen=True)
class StochasticNeuron:
    """The last of its sources is itself. `ceiling` bounds its log rate.

    `busiest` is the most spikes that it fired within `KERNEL_SPAN` in training. `resolution` is the
    step of the clock that it was fitted on, and 0 for exact times or where that is not known.
    """

    terms: list[Term]
    n_sources: int
    mean_rate: float
    ceiling: float
    busiest: int
    resolution: float = 0.0

    @classmethod
    def of(cls, observation: Observation, fit: Fit) -> "StochasticNeuron":
        target = observation.target
        highest_rate = np.max(fit.expected_counts / fit.nodes.durations)
        busiest = np.max(np.searchsorted(target, target + KERNEL_SPAN) - np.arange(len(target)))
        return cls(
            fit.terms,
            observation.n_sources,
            observation.mean_rate,
            float(np.log(highest_rate) + _HEADROOM),
            int(busiest),
            observation.resolution,
        )

    @classmethod
    def with_pulses(
        cls, pulses: list[Term], base_rate: float, mean_rate: float, resolution: float
    ) -> "StochasticNeuron":
        """A neuron without history or drift, whose sources each have one of these pulses."""
        strongest = max((term.coefficients[0] for term in pulses), default=0.0)
        ceiling = float(np.log(mean_rate) + max(strongest, 0) + _HEADROOM)
        busiest = math.ceil(pdtrik(1 - _RUNAWAY_CHANCE, mean_rate * KERNEL_SPAN))
        terms = [baseline_term(base_rate), *pulses]
        return cls(terms, len(pulses) + 1, mean_rate, ceiling, busiest, resolution)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "StochasticNeuron":
        terms, fields = [], dict(state)
        parts = iter(np.split(fields.pop("values"), fields.pop("ends")))
        for kind, source, precision, learns in fields.pop("terms"):
            knots, coefficients, flat = islice(parts, 3)
            covariance = flat.reshape(2 * [math.isqrt(len(flat))])
            terms.append(Term(kind, source, knots, coefficients, precision, learns, covariance))
        return cls(terms, **fields)

    @property
    def state(self) -> dict[str, Any]:
        """Plain values, as the model file takes them. One array holds all terms' numbers."""
        terms = self.terms
        parts = [part.ravel() for t in terms for part in (t.knots, t.coefficients, t.covariance)]
        return {name: getattr(self, name) for name in self.__dataclass_fields__} | {
            "terms": [[t.kind, t.source, t.prior_precision, t.learns_precision] for t in terms],
            "values": np.concatenate(parts),
            "ends": np.cumsum([len(part) for part in parts]).tolist(),
        }

    @cached_property
    def intensity(self) -> Intensity:
        return Intensity.of(self.terms, self.n_sources, self.ceiling)

    def rates(self, observation: Observation, times: Floats) -> Floats:
        """In Hz at sorted `times`, given the spikes before each."""
        return np.exp(observation.log_rate(self.intensity, observation.drive(self.terms), times))

    def bits_gained(self, observation: Observation) -> float:
        """The log likelihood over that of a Poisson process at the training rate, in bits."""
        rate = self.mean_rate
        of_poisson = len(observation.target) * np.log(rate) - rate * observation.duration
        own = log_likelihood(observation, self.intensity, observation.drive(self.terms))
        return float((own - of_poisson) / np.log(2))

    def rescaled_intervals(self, observation: Observation) -> Floats:
        return rescaled_intervals(observation, self.intensity, observation.drive(self.terms))

    def draw(
        self, observation: Observation, rng: np.random.Generator, n_draws: int = 1
    ) -> list[Floats]:
        """Trains in the observed time, given the inputs' spikes. Each stretch starts at rest."""
        neuron, inputs = self._with_fixed_kernels(observation)
        own = neuron.n_sources - 1
        population = population_of({own: (neuron, np.arange(own))}, neuron.n_sources)
        drive = observation.drive(self.terms)
        # The population's base rate holds the constant already.
        drive = Steps(drive.edges, drive.values - self.terms[0].coefficients[0])
        intervals, starts = observation.inputs.intervals, observation.bounds[:, 0]
        since = np.maximum(starts - KERNEL_SPAN, intervals[interval_of(starts, intervals), 0])
        stretches = [
            ((start, stop), inputs.within(earliest, stop), tick)
            for (start, stop), earliest, tick in zip(
                observation.bounds,
                since,
                observation.ticks_near(observation.bounds[:, 1]),
                strict=True,
            )
        ]
        return [
            np.concatenate(
                [
                    population.draw(span, rng, given, drive, tick).times
                    for span, given, tick in stretches
                ]
            )
            for _ in range(n_draws)
        ]

    def _with_fixed_kernels(
        self, observation: Observation
    ) -> tuple["StochasticNeuron", SpikeStream]:
        """The same neuron as the sampler takes it, and its inputs' spikes.

        A plastic input keeps its least weight. The rest is a further input, whose spikes have sizes.
        """
        trains = [observation.inputs.spike_times(unit) for unit in observation.inputs]
        sizes = [np.ones(len(train)) for train in trains]
        own, plastic = self.n_sources - 1, self.intensity.plastic
        terms = [
            replace(term, source=own + len(plastic)) if term.source == own else term
            for term in self.terms
            if term.kind != PLASTIC
        ]
        for term in plastic:
            changes = observation.recent(term.source)[1] @ term.coefficients
            least = changes.min(initial=0.0)
            pulse = replace(term, kind=PULSE, coefficients=np.array([least]))
            terms += [pulse, replace(pulse, source=len(trains), coefficients=np.ones(1))]
            trains.append(trains[term.source])
            sizes.append(changes - least)
        neuron = replace(self, terms=terms, n_sources=len(trains) + 1)
        return neuron, SpikeStream.of_trains(trains, sizes)


def population_of(neurons: dict[int, tuple[StochasticNeuron, Ints]], n_units: int) -> Population:
    """Wire up neurons, each with the units that are its inputs. Other units fire only as told."""
    base_rates, ceilings, steps = np.zeros((3, n_units))
    busiest = np.zeros(n_units)
    pre, post, kernels = [], [], []
    for unit, (neuron, inputs) in neurons.items():
        base_rates[unit] = np.exp(neuron.terms[0].coefficients[0])
        ceilings[unit] = np.exp(neuron.ceiling)
        steps[unit] = neuron.resolution
        busiest[unit] = neuron.busiest
        pre.append(np.r_[inputs, unit].astype(np.int64))
        post.append(np.full(neuron.n_sources, unit))
        kernels.append(Intensity.of(neuron.terms, neuron.n_sources, 0.0).kernels.astype(np.float32))
    synapses = TabulatedSynapses(*map(np.concatenate, (pre, post, kernels)))
    return Population.of(base_rates, synapses, ceilings, steps=steps, busiest=busiest)
