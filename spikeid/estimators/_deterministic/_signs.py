"""Which inputs of a spike response neuron inhibit. Their kernel may differ from the others'."""

from typing import Any

import numpy as np

from spikeid._runtime.typing import Bools, Floats, Time
from spikeid.data.parts import (
    find_unit,
)
from spikeid.data.samples import Samples
from spikeid.estimators._deterministic._discriminant import Contrast, discriminate
from spikeid.estimators._deterministic._least_squares import solve, solve_roughly
from spikeid.estimators._deterministic._threshold_equations import SpikeResponseEquations
from spikeid.exceptions import SpikeIdError
from spikeid.neurons.spike_response import SpikeResponse

# A weight near 0 can change sign with its kernel for ever, so the rounds are limited.
_MOST_SIGN_ROUNDS = 10
# After so many, only weights that are too small to matter have the wrong kernel.
_QUICK_SIGN_ROUNDS = 3


def signed_equations(
    samples: Samples,
    model: SpikeResponse,
    inhibitory: Any,
    tau: Time | None,
    delays: Floats,
    most_rows: int | None = None,
    is_sign_wanted: bool = False,
) -> SpikeResponseEquations:
    """Set the equations up with the inhibitory inputs as given or, for "auto", as they show.

    With one kernel for both, the signs change no equation, and are sought only if wanted.
    With `most_rows`, the equations are only for a first look: few, and quickly signed.
    """
    equations = _as_given(samples, model, inhibitory, tau, delays)
    equations = equations.thinned(most_rows) if most_rows else equations
    if not _is_auto(inhibitory) or not (model.has_two_kernels or is_sign_wanted):
        return equations
    for _ in range(_QUICK_SIGN_ROUNDS if most_rows else _MOST_SIGN_ROUNDS):
        taus = model.taus(tau, equations.inhibits)
        design = equations.design(delays, taus)
        needed = equations.needed(taus)
        weights = (
            solve_roughly(design, needed)
            if most_rows
            else solve(design, needed, robust=True).weights
        )
        if np.array_equal(weights < 0, equations.inhibits):
            break
        equations = equations.with_signs(weights < 0)
    return equations


def signed_contrast(
    samples: Samples,
    model: SpikeResponse,
    inhibitory: Any,
    tau: Time | None,
    delays: Floats,
    most_rows: int | None = None,
) -> Contrast[SpikeResponseEquations]:
    """The same for a cell with unseen drive, where a wrong kernel changes hardly any sign."""
    equations = _as_given(samples, model, inhibitory, tau, delays).for_noisy_cell(samples)
    contrast = Contrast.of(samples, equations.thinned(most_rows or len(equations.times)))
    if not (_is_auto(inhibitory) and model.has_two_kernels):
        return contrast
    found = discriminate(contrast, delays, model.taus(tau, equations.inhibits))
    return contrast.with_neuron(inhibits=found.weights < 0)


def _is_auto(inhibitory: Any) -> bool:
    return isinstance(inhibitory, str) and inhibitory == "auto"


def _as_given(
    samples: Samples, model: SpikeResponse, inhibitory: Any, tau: Time | None, delays: Floats
) -> SpikeResponseEquations:
    inhibits = np.zeros(len(delays), dtype=bool)
    if not _is_auto(inhibitory):
        inhibits = _inhibitory_mask(samples, inhibitory)
    return SpikeResponseEquations.of(samples, model, inhibits, model.taus(tau, inhibits), delays)


def _inhibitory_mask(samples: Samples, inhibitory: Any) -> Bools:
    units = samples.inputs.unit_ids
    if isinstance(inhibitory, str) or not np.iterable(inhibitory):
        raise SpikeIdError(f"inhibitory must be 'auto' or a list of input ids, not {inhibitory!r}.")
    given = np.asarray(inhibitory)
    if given.dtype.kind == "b" and given.shape == (len(units),):
        return given
    named = {find_unit(samples.inputs, unit) for unit in inhibitory}
    return np.array([unit in named for unit in units])
