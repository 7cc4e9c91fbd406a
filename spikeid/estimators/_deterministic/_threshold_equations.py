"""At each of its spikes a deterministic neuron is at threshold: one linear equation in the weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from spikeid._runtime.typing import Bools, Floats
from spikeid.data.intervals import interval_of
from spikeid.data.samples import Samples, too_few_spikes
from spikeid.data.stream import SpikeStream
from spikeid.data.traces import exponential_trace
from spikeid.neurons.integrate_and_fire import interval_charges, simulate_if
from spikeid.neurons.kernel_tables import KNOT, area, summed_response, tabulate
from spikeid.neurons.layers import make_circuit, simulate_layers
from spikeid.neurons.leaky_integrator import (
    ADAPTATION_TAU,
    leaky_charges,
    response_to_drive,
    response_to_rate,
)
from spikeid.neurons.spike_response import SpikeResponse

# After this many time constants, a spike that was not observed has under 1e-8 of its effect left.
_SETTLED = 21.0
# A kernel's table ends at 1e-11 of its peak, and has fallen to about 1e-8 at this share of the way.
_SETTLED_SHARE_OF_SUPPORT = 0.75
# This share of the spikes is always used, which at worst doubles the standard errors,
_LEAST_SHARE_USED = 0.25
# and if so few are settled, at least this many for each weight, so that all are determined.
_EQUATIONS_FOR_WEIGHT = 4
# With this share of the spikes, the rest would lower the standard errors by only 5 %.
_SHARE_WITHOUT_LOSS = 0.9
# In seconds: from relative refractoriness to adaptation. Together they fit most cells' recovery.
_OWN_TRACE_TAUS = (0.01, 0.03, 0.1)
# Two traces whose time constants are closer than this factor are nearly one and the same.
_DISTINCT_TAU_RATIO = 1.5


@dataclass(frozen=True)
class Equations(ABC):
    """``design(delays, taus) @ weights = needed(taus)``, with a row for each of `times`.

    `spikes` are all that the target is known to have fired, and `times` the usable ones.
    """

    # A neuron that never forgets an input soon falls out of step, but keeps its scale with background.
    forgets: ClassVar[bool]

    trains: list[Floats]
    spikes: Floats
    times: Floats

    @abstractmethod
    def fire(self, arrivals: SpikeStream, weights: Floats, taus: Floats, stop: float) -> Floats:
        """The spikes of the paper's neuron with these weights."""

    @abstractmethod
    def column(self, index: int, delay: float, tau: float) -> Floats:
        """One input's potential at the spikes, per unit of weight."""

    @abstractmethod
    def needed(self, taus: Floats) -> Floats:
        """The potential that the synapses have to supply at the spikes."""

    @abstractmethod
    def steady_column(self, index: int, tau: float) -> Floats | float:
        """The mean of `column` for an input that fires at 1 Hz."""

    @abstractmethod
    def own_traces(self, taus: Floats) -> Floats:
        """Columns for all that the target's earlier spikes may do to a real cell."""

    def recovery_rates(self, taus: Floats) -> Floats | float:
        """How fast `needed` falls, a second."""
        return 0.0

    @property
    def previous(self) -> Floats:
        """The target's last spike before each of `times`."""
        return np.r_[-np.inf, self.spikes][np.searchsorted(self.spikes, self.times)]

    def at(self, times: Floats) -> Self:
        """The same potentials at other sorted times."""
        return replace(self, times=times)

    def backwards(self) -> Self:
        """With time running backwards, so that an input's later spikes give its potential."""
        trains = [-train[::-1] for train in self.trains]
        return replace(self, trains=trains, spikes=np.empty(0), times=-self.times[::-1])

    def thinned(self, most_rows: int) -> Self:
        """At most this many of the rows, evenly spread."""
        n_rows = min(len(self.times), most_rows)
        return self.at(self.times[np.arange(n_rows) * len(self.times) // n_rows])

    def drive_sd(self, design: Floats, weights: Floats) -> float:
        """How much the inputs' shares of the potential vary from spike to spike.

        A very long τ smooths the potential until any spike seems to be at threshold, so residuals
        at different τ compare only relative to this.
        """
        return float(np.linalg.norm(design.std(axis=0) * weights)) or 1.0

    def design(self, delays: Floats, taus: Floats) -> Floats:
        design = np.empty((len(self.times), len(self.trains)), order="F")
        for index, (delay, tau) in enumerate(zip(delays, taus, strict=True)):
            design[:, index] = self.column(index, delay, tau)
        return design

    @abstractmethod
    def steady_design(self, delays: Floats, taus: Floats) -> Floats:
        """`steady_column` for all inputs, in a shape that broadcasts to that of the design."""


@dataclass(frozen=True)
class Timed:
    """Equations, with the delays and the time constants to take them at."""

    equations: Equations
    delays: Floats
    taus: Floats

    @cached_property
    def design(self) -> Floats:
        return self.equations.design(self.delays, self.taus)

    @cached_property
    def needed(self) -> Floats:
        return self.equations.needed(self.taus)

    def residuals(self, weights: Floats) -> Floats:
        return self.design @ weights - self.needed

    def with_equations(self, equations: Equations) -> "Timed":
        return Timed(equations, self.delays, self.taus)


@dataclass(frozen=True)
class IntegrateAndFireEquations(Equations):
    """The paper's neuron has no leak, which is an infinite `membrane_tau`."""

    forgets = False

    threshold: float
    membrane_tau: float = np.inf

    @classmethod
    def of(cls, samples: Samples, threshold: float) -> "IntegrateAndFireEquations":
        """The state before the first spike after a gap is unknown, so it gives no equation."""
        ends = samples.interval_ends()
        if not len(ends):
            raise too_few_spikes(samples, "two in a row")
        return cls(samples.input_trains, samples.context.times, ends, threshold)

    def fire(self, arrivals: SpikeStream, weights: Floats, taus: Floats, stop: float) -> Floats:
        return simulate_if(arrivals, weights, taus, self.threshold, stop)

    @cached_property
    def resets(self) -> Floats:
        return self.previous

    def column(self, index: int, delay: float, tau: float) -> Floats:
        arrivals = self.trains[index] + delay
        if np.isinf(self.membrane_tau):
            return interval_charges(arrivals, tau, self.resets, self.times)
        return leaky_charges(arrivals, tau, self.membrane_tau, self.resets, self.times)

    def steady_column(self, index: int, tau: float) -> Floats:
        return response_to_rate(self.times - self.resets, tau, self.membrane_tau)

    def steady_design(self, delays: Floats, taus: Floats) -> Floats:
        distinct, groups = np.unique(taus, return_inverse=True)
        columns = np.column_stack([self.steady_column(0, tau) for tau in distinct])
        return columns if len(distinct) == 1 else columns[:, groups]

    def own_traces(self, taus: Floats) -> Floats:
        """The charge of a steady drive since the reset, and adaptation."""
        return np.c_[
            response_to_drive(self.times - self.resets, self.membrane_tau),
            exponential_trace(self.spikes, ADAPTATION_TAU, self.times),
        ]

    def needed(self, taus: Floats) -> Floats:
        return np.full(len(self.times), self.threshold)


@dataclass(frozen=True)
class SpikeResponseEquations(Equations):
    """`observed_from` are the starts of the inputs' intervals."""

    forgets = True

    model: SpikeResponse
    inhibits: Bools
    observed_from: Floats

    @classmethod
    def of(
        cls, samples: Samples, model: SpikeResponse, inhibits: Bools, taus: Floats, delays: Floats
    ) -> "SpikeResponseEquations":
        """Leave out spikes that may owe something to spikes before the observed or given time."""
        if not len(samples.target):
            raise too_few_spikes(samples, "one")
        intervals = samples.inputs.intervals
        inputs_known_since = intervals[interval_of(samples.target, intervals), 0]
        support = model.tables(inhibits, taus)[0][:, -1, 0].max()
        settled_for = samples.target - np.maximum(
            inputs_known_since + _SETTLED_SHARE_OF_SUPPORT * support + delays.max(),
            samples.known_since + _SETTLED * model.recovery(taus),
        )
        usable = settled_for >= 0
        # Short trials would lose most of their spikes, so they keep those that are nearest to settled.
        n_by_share = int(_LEAST_SHARE_USED * len(usable))
        if usable.sum() < max(len(inhibits), n_by_share):
            n_kept = max(_EQUATIONS_FOR_WEIGHT * len(inhibits), n_by_share)
            usable[np.argsort(-settled_for, kind="stable")[:n_kept]] = True
        spikes = samples.context.times
        times = samples.target[usable]
        return cls(samples.input_trains, spikes, times, model, inhibits, intervals[:, 0])

    def fire(self, arrivals: SpikeStream, weights: Floats, taus: Floats, stop: float) -> Floats:
        circuit = make_circuit(self.model, [weights], self.inhibits, taus)
        return simulate_layers(circuit, arrivals, stop)[-1].times

    def backwards(self) -> Self:
        return replace(super().backwards(), observed_from=np.empty(0))

    def for_noisy_cell(self, samples: Samples) -> Self:
        """With all spikes if short trials cost many: their unseen past is only more background."""
        has_most = len(self.times) > _SHARE_WITHOUT_LOSS * len(samples.target)
        return self if has_most else self.at(samples.target)

    def with_signs(self, inhibits: Bools) -> "SpikeResponseEquations":
        return replace(self, inhibits=inhibits)

    def column(self, index: int, delay: float, tau: float) -> Floats:
        table = tabulate(self.model.kernel(self.inhibits[index], tau))
        return summed_response(table[None], 0, self.trains[index] + delay, self.times)

    def needed(self, taus: Floats) -> Floats:
        return self.model.needed_drive(self.spikes, taus, self.times)

    def recovery_rates(self, taus: Floats) -> Floats:
        return (self.needed(taus) - self.model.threshold) / self.model.recovery(taus)

    def steady_column(self, index: int, tau: float) -> Floats:
        return area(tabulate(self.model.kernel(self.inhibits[index], tau)))

    def steady_design(self, delays: Floats, taus: Floats) -> Floats:
        tables, index = self.model.tables(self.inhibits, taus)
        starts = np.r_[-np.inf, self.observed_from]
        elapsed = self.times - starts[np.searchsorted(starts, self.times, side="right") - 1]
        is_early = elapsed < tables[:, -1, KNOT].max() + delays.max()
        means = np.tile(np.array([area(table) for table in tables])[index], (len(elapsed), 1))
        # Early in a trial, the spikes before its start are missing from the potential.
        for column, own in enumerate(index if is_early.any() else ()):
            means[is_early, column] = area(tables[own], elapsed[is_early] - delays[column])
        return means

    def own_taus(self, taus: Floats) -> Floats:
        """The time constant of the model's own after-hyperpolarisation comes first."""
        own = self.model.recovery(taus)
        others = np.array(_OWN_TRACE_TAUS)
        return np.r_[own, others[np.abs(np.log(others / own)) > np.log(_DISTINCT_TAU_RATIO)]]

    def own_traces(self, taus: Floats) -> Floats:
        traces = [exponential_trace(self.spikes, tau, self.times) for tau in self.own_taus(taus)]
        return np.column_stack(traces)
