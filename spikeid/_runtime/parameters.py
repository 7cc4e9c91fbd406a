"""Checks of the parameters that users pass, with errors that name them."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from spikeid._runtime.typing import Floats, Seed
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


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator from a seed, a generator, or scikit-learn's ``RandomState``."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if not (random_state is None or isinstance(random_state, np.random.Generator)):
        check_count(random_state, "random_state", least=0)
    return np.random.default_rng(random_state)


def own_stream(random_state: Seed, consumer: str) -> np.random.Generator:
    """A generator that shares no draws with another consumer of the same seed.

    A learner and a witness that were given one seed would otherwise draw the same weights.
    """
    return np.random.default_rng(
        [*as_generator(random_state).integers(2**32, size=4), *consumer.encode()]
    )
