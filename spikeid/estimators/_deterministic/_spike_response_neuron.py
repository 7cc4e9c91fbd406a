"""What the estimators of the deterministic spike response model share."""

from dataclasses import replace
from typing import Any

from spikeid._runtime.typing import Bools, Floats
from spikeid.data.samples import Samples
from spikeid.data.stream import SpikeStream
from spikeid.data.traces import exponential_trace
from spikeid.estimators._deterministic._firing_rule import Course, FiringRule, best_recovery
from spikeid.estimators._deterministic._free_potential import (
    Grid,
    sampled_table,
    step_for,
    time_to_peak,
)
from spikeid.estimators._deterministic._neuron import DeterministicNeuron
from spikeid.neurons.kernel_tables import summed_response
from spikeid.neurons.layers import Circuit, make_circuit, simulate_layers
from spikeid.neurons.spike_response import SpikeResponse


class SpikeResponseNeuron(DeterministicNeuron):
    kernel: Any
    threshold: Any
    ahp_amplitude: Any
    ahp_tau: Any
    _inhibits_: Bools
    # The value of models that were stored without it.
    ahp_tau_: float | None = None

    def _model(self) -> SpikeResponse:
        return SpikeResponse.from_parameters(
            self.kernel, self.threshold, self.ahp_amplitude, self.ahp_tau
        )

    def _set_timing(self, delays: Floats, taus: Floats) -> None:
        super()._set_timing(delays, taus)
        self.ahp_tau_ = self._model().recovery(taus)

    def _circuit(self) -> Circuit:
        layers = self.weights_ if isinstance(self.weights_, list) else [self.weights_]
        model = self._model()
        if self.background_:
            model = replace(model, threshold=model.threshold - self.drive_, ahp_tau=self.ahp_tau_)
        return make_circuit(model, layers, self._inhibits_, self.taus_)

    def _simulate(self, arrivals: SpikeStream, start: float, stop: float) -> Floats:
        return simulate_layers(self._circuit(), arrivals, stop, start)[-1].times

    def _potential(
        self, arrivals: list[Floats], spikes: Floats, start: float, times: Floats
    ) -> Floats:
        circuit = self._circuit()
        if len(circuit.sizes) > 2:
            hidden = simulate_layers(circuit, SpikeStream.of_trains(arrivals), times[-1])[-2]
            arrivals = [hidden.times[hidden.units == unit] for unit in range(hidden.n_units)]
        synapses = zip(arrivals, circuit.kernels[-1], circuit.weights[-1, :, 0], strict=False)
        synaptic = sum(
            w * summed_response(circuit.tables, k, train, times) for train, k, w in synapses
        )
        ahp = circuit.ahp_amplitude * exponential_trace(spikes, circuit.ahp_tau, times)
        return self.drive_ + synaptic - ahp

    def _free_course(self, samples: Samples, weights: Floats) -> Course:
        """The potential that these weights give, on a sample of the time."""
        tables, index = self._model().tables(self._inhibits_, self.taus_)
        grid = Grid.over(samples, step_for(min(map(time_to_peak, tables))))
        kernels = [sampled_table(table, grid.step) for table in tables]
        potential = grid.summed(
            [
                train + delay
                for train, delay in zip(samples.input_trains, self.delays_, strict=True)
            ],
            [weight * kernels[own] for weight, own in zip(weights, index, strict=True)],
        )
        return Course(potential, grid.on_grid(samples.target), grid.step)

    def _best_rule(self, course: Course, likely_jump: float = 0.0) -> FiringRule:
        model = self._model()
        is_tau_free = getattr(self, "ahp_tau", None) is None
        ratio = model.ahp_amplitude / model.threshold
        return best_recovery(course, model.recovery(self.taus_), is_tau_free, ratio, likely_jump)

    def _take_rule(self, rule: FiringRule) -> float:
        """Set the drive and the recovery, and return the factor that the rule's weights need."""
        model = self._model()
        scale = model.ahp_amplitude / rule.jump
        self.ahp_tau_ = rule.tau
        self._set_background(True, False, model.threshold - scale * rule.threshold)
        return scale
