"""The deterministic spike response model: its parameters, and the two papers' choices of them.

    u(t) = Σ w ε(t - s - delay) - A Σ exp(-(t - t_k) / τ_ahp)        fires where u rises through θ

The first sum is over input spikes s, and the second over the neuron's own spikes t_k.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spikeid._runtime.parameters import check_number
from spikeid._runtime.typing import Bools, Floats, Ints, Time
from spikeid.data.time import as_duration, times_per_input
from spikeid.data.traces import exponential_trace
from spikeid.exceptions import SpikeIdError
from spikeid.neurons._kernels import AlphaKernel, CableKernel, DoubleExponentialKernel, Kernel
from spikeid.neurons.kernel_tables import KernelFunction, tabulate

# The excitatory and the inhibitory kernel of each name. Those of "cable" are the thesis's.
_NAMED_KERNELS = {
    "alpha": (AlphaKernel(), AlphaKernel()),
    "cable": (CableKernel(), CableKernel(tau=0.01, distance=1.2)),
    "double_exponential": (DoubleExponentialKernel(), DoubleExponentialKernel()),
}
# The threshold of the neuron in Vaishnavi's thesis, in mV above rest.
_THESIS_THRESHOLD = 20.0
# That neuron's after-hyperpolarisation of 400 mV, in thresholds.
_THESIS_AHP_RATIO = 20.0
# The time constant of that after-hyperpolarisation, in seconds.
_THESIS_AHP_TAU = 1.2e-3


@dataclass(frozen=True)
class SpikeResponse:
    """A neuron apart from its weights and delays. An `ahp_tau` of None follows the kernel's τ."""

    excitatory: KernelFunction
    inhibitory: KernelFunction
    threshold: float
    ahp_amplitude: float
    ahp_tau: float | None

    @classmethod
    def from_parameters(
        cls, kernel: Any, threshold: float | None, ahp_amplitude: float | None, ahp_tau: Time | None
    ) -> "SpikeResponse":
        """What is None comes from Spike-LMS with the alpha kernel, and else from the thesis."""
        kernels = _NAMED_KERNELS.get(kernel) if isinstance(kernel, str) else kernel
        kernels = (kernels, kernels) if callable(kernels) else kernels
        if not isinstance(kernels, tuple | list) or [*map(callable, kernels)] != [True, True]:
            raise SpikeIdError(
                f"kernel must be one of {', '.join(map(repr, _NAMED_KERNELS))}, a function of age, "
                f"or a pair of functions for excitation and inhibition, not {kernel!r}."
            )
        is_alpha = isinstance(kernels[0], AlphaKernel)
        if threshold is None:
            threshold = 1.0 if is_alpha else _THESIS_THRESHOLD
        threshold = check_number(threshold, "threshold")
        if ahp_amplitude is None:
            ahp_amplitude = threshold * (1.0 if is_alpha else _THESIS_AHP_RATIO)
        if ahp_tau is None and not is_alpha:
            ahp_tau = _THESIS_AHP_TAU
        return cls(
            kernels[0],
            kernels[1],
            threshold,
            check_number(ahp_amplitude, "ahp_amplitude"),
            None if ahp_tau is None else as_duration(ahp_tau, "ahp_tau"),
        )

    @property
    def has_two_kernels(self) -> bool:
        return self.excitatory != self.inhibitory

    def taus(self, tau: Time | None, inhibits: Bools) -> Floats:
        """Each input's time constant: as given, or its kernel's own. NaN for a plain function."""
        if tau is None:
            own = [getattr(kernel, "tau", np.nan) for kernel in (self.inhibitory, self.excitatory)]
            return np.where(inhibits, *own)
        if not (isinstance(self.excitatory, Kernel) and isinstance(self.inhibitory, Kernel)):
            raise SpikeIdError(
                "tau cannot change a kernel that is a plain function. Leave it None."
            )
        return times_per_input(tau, "tau", len(inhibits))

    def kernel(self, inhibits: bool, tau: float) -> KernelFunction:
        kernel = self.inhibitory if inhibits else self.excitatory
        return replace(kernel, tau=tau) if isinstance(kernel, Kernel) else kernel

    def tables(self, inhibits: Bools, taus: Floats) -> tuple[Floats, Ints]:
        """The distinct kernels' tables, stacked, and each input's index into them."""
        keys, index = np.unique(np.c_[inhibits, np.nan_to_num(taus)], axis=0, return_inverse=True)
        return np.array(
            [tabulate(self.kernel(bool(sign), tau)) for sign, tau in keys]
        ), index.ravel()

    def recovery(self, taus: Floats) -> float:
        """The time constant of the after-hyperpolarisation."""
        return self.ahp_tau or float(np.mean(taus))

    def needed_drive(self, spikes: Floats, taus: Floats, times: Floats) -> Floats:
        """What the synapses must supply to fire at `times`: θ, and the AHP of earlier `spikes`."""
        trace = exponential_trace(spikes, self.recovery(taus), times)
        return self.threshold + self.ahp_amplitude * trace
