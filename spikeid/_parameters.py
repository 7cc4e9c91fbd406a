"""Checks of the parameters that users pass, with errors that name them."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from spikeid._typing import Floats, Seed
from spikeid.data._time import as_seconds
from spikeid.exceptions import SpikeIdError


def check_number(
    value: Any, name: str, low: float = 0, high: float = np.inf, *, closed: bool = False
) -> float:
    """Return a finite number between `low` and `high`, which count only if `closed`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if low < number < high or (closed and np.isfinite(number) and number in (low, high)):
        return number
    if np.isfinite(high):
        wanted = f"from {low:g} to {high:g}" if closed else f"between {low:g} and {high:g}"
    else:
        wanted = f"of {low:g} or more" if closed else f"above {low:g}"
    raise SpikeIdError(f"{name} must be a number {wanted}, not {value!r}.")


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise SpikeIdError(f"{name} must be a whole number of {least} or more, not {value!r}.")


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of `choices`."""
    if not (np.isscalar(value) or value is None) or value not in choices:
        raise SpikeIdError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_jobs(n_jobs: Any) -> None:
    """Refuse what joblib would."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise SpikeIdError(f"n_jobs must be a number of cores, or -1 for all, not {n_jobs!r}.")


def per_input(values: Any, name: str, n_inputs: int) -> Floats:
    """Return a finite number for each input, from one number or one an input."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape not in ((), (n_inputs,)) or not np.isfinite(array).all():
        raise SpikeIdError(
            f"{name} must be one number, or one for each of the {n_inputs} inputs, "
            f"not {values!r:.80}."
        )
    return np.full(n_inputs, array)


def times_per_input(values: Any, name: str, n_inputs: int, *, allow_zero: bool = False) -> Floats:
    """As `per_input`, for positive times, in seconds."""
    seconds = per_input(as_seconds(values, name), name, n_inputs)
    if np.any(seconds < 0 if allow_zero else seconds <= 0):
        bound = "0 or more" if allow_zero else "more than 0"
        raise SpikeIdError(f"{name} must be {bound} seconds, not {seconds.min():g}.")
    return seconds


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator from a seed, a generator, or scikit-learn's ``RandomState``."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if not (random_state is None or isinstance(random_state, np.random.Generator)):
        check_count(random_state, "random_state", least=0)
    return np.random.default_rng(random_state)


def time_range(span: Any, name: str, *, least: float = 0.0) -> tuple[float, float]:
    """Return the two ends of a range of times, in seconds."""
    ends = as_seconds(span, name)
    if ends.shape != (2,) or not ends[0] <= ends[1]:
        raise SpikeIdError(f"{name} must be (shortest, longest), not {span!r:.60}.")
    low, high = per_input(ends, name, 2).tolist()
    if low < least:
        raise SpikeIdError(f"{name} must start at {least:g} s or more, not at {low:g}.")
    return low, high


def check_layer_sizes(sizes: Any) -> tuple[int, ...]:
    """Return the hidden layers' sizes. One number is one layer."""
    each = sizes if np.iterable(sizes) else [sizes]
    return tuple(check_count(size, "Each of hidden_layer_sizes") for size in each)


def layer_weights(weights: Any, sizes: Sequence[int], name: str) -> list[Floats]:
    """Return a (sources, neurons) matrix for each layer, from one array or a list of them."""
    shapes = list(pairwise(sizes))
    if len(shapes) == 1:
        return [per_input(weights, name, sizes[0])[:, None]]
    try:
        layers = [np.array(layer, dtype=float) for layer in weights]
        layers[-1] = layers[-1].reshape(-1, 1)
    except (TypeError, ValueError, IndexError):
        layers = []
    if [layer.shape for layer in layers] != shapes or not all(np.isfinite(w).all() for w in layers):
        raise SpikeIdError(f"{name} must be a list of arrays of the shapes {shapes}.")
    return layers
