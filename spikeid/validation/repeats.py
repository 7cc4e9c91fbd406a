"""Seeded Monte Carlo repeats, with the same result on any number of cores."""

import operator
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from sklearn.base import clone

from spikeid._runtime.parameters import as_generator, check_count, check_jobs, own_stream
from spikeid._runtime.typing import Seed
from spikeid._runtime.work import Work

_Result = TypeVar("_Result")


def repeat(
    run: Callable[[int], _Result],
    n_runs: int,
    random_state: Seed,
    n_jobs: int | None,
    label: str,
    verbose: int,
) -> list[_Result]:
    """Call `run` with a seed of its own each time. `run` must pickle."""
    check_jobs(n_jobs)
    seeds = as_generator(random_state).integers(
        2**31, size=check_count(n_runs, "The number of runs")
    )
    tasks = [partial(tuple, [seed]) for seed in seeds.tolist()]
    return Work(n_jobs, verbose, threads=False).map(operator.call, run, tasks, label)


def seeded_clone(estimator: Any, seed: int) -> Any:
    """A quiet clone, with a seed of its own for each step that has none. `seed` decides those."""
    fresh = clone(estimator)
    for name, value in fresh.get_params().items():
        if name.endswith("random_state") and value is None:
            fresh.set_params(**{name: int(own_stream(seed, name).integers(2**31))})
        elif name.endswith("verbose"):
            fresh.set_params(**{name: 0})
    return fresh


@contextmanager
def collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Spoilt data are meant to spoil fits, so their warnings are results and not news."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
