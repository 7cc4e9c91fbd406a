"""Many tasks on one shared input: on this machine's cores or on a Dask cluster, with one result."""

import pickle
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from spikeid._runtime.cluster import active_client, run_on_cluster
from spikeid._runtime.progress import track

_Result = TypeVar("_Result")
# A task makes its arguments when its turn comes, so that they are never all in memory.
Task = Callable[[], tuple[Any, ...]]
# Processes take about three seconds to start. Shorter work than this goes to threads.
_WORTH_PROCESSES = 8.0
_SECONDS_BETWEEN_SAVES = 1.0


class Store(Protocol):
    """Where finished tasks are kept, by stage and index."""

    def load(self, stage: str) -> dict[int, Any]: ...

    def save(self, stage: str, results: dict[int, Any]) -> None: ...


@dataclass(frozen=True)
class Work:
    """How to run tasks: on how many cores, with what display, and where to keep what is done.

    Tasks that catch warnings must forgo `threads`, which share one list of warning filters.
    """

    n_jobs: int | None = None
    verbose: int = 0
    store: Store | None = None
    threads: bool = True

    def map(
        self, function: Callable[..., _Result], shared: Any, tasks: Sequence[Task], label: str
    ) -> list[_Result]:
        """Return ``function(shared, *task())`` for each task. `shared` goes to a worker once."""
        done = self.store.load(label) if self.store else {}
        left = {index: task for index, task in enumerate(tasks) if index not in done}
        unsaved, saved_at = {}, time.monotonic()
        try:
            with closing(self.each(function, shared, left, label)) as results:
                for index, result in results:
                    done[index] = unsaved[index] = result
                    if self.store and time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                        self.store.save(label, unsaved)
                        unsaved, saved_at = {}, time.monotonic()
        finally:
            if self.store and unsaved:
                self.store.save(label, unsaved)
        return [done[index] for index in range(len(tasks))]

    def each(
        self, function: Callable[..., _Result], shared: Any, tasks: dict[int, Task], label: str
    ) -> Generator[tuple[int, _Result], None, None]:
        """As `map`, but yield each task's index and result as it ends, and keep none."""
        client = active_client()
        results = (
            run_on_cluster(client, _run, function, shared, tasks)
            if client and tasks
            else _run_locally(function, shared, tasks, self)
        )
        with closing(results), one_blas_thread():
            yield from track(results, label, len(tasks), self.verbose)


def one_blas_thread() -> Any:
    """Sums in BLAS depend on its number of threads, which would also compete with the tasks."""
    return _controller().limit(limits=1)


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  It brings its own BLAS, which must be loaded to be found.

    return ThreadpoolController()


def _run_locally(
    function: Callable[..., Any], shared: Any, tasks: dict[int, Task], work: Work
) -> Generator[tuple[int, Any], None, None]:
    # The first task compiles, once for all workers. The second shows how long the rest will take.
    indices, seconds = list(tasks), 0.0
    n_here = len(indices) if effective_n_jobs(work.n_jobs) == 1 else min(2, len(indices) // 4)
    for index in indices[:n_here]:
        started = time.perf_counter()
        result = function(shared, *tasks[index]())
        seconds = time.perf_counter() - started
        yield index, result
    if not (rest := indices[n_here:]):
        return
    options: dict[str, Any] = {
        "n_jobs": work.n_jobs,
        "return_as": "generator_unordered",
        "max_nbytes": None,
    }
    if n_here and seconds * len(rest) < _WORTH_PROCESSES:
        options |= {"prefer": "threads"} if work.threads else {"n_jobs": 1}
        yield from Parallel(**options)(
            delayed(_run)(function, shared, index, tasks[index]()) for index in rest
        )
        return
    with tempfile.TemporaryDirectory(prefix="spikeid-") as folder:
        (path := Path(folder, "shared")).write_bytes(cloudpickle.dumps(shared))
        yield from Parallel(**options)(
            delayed(_run_from_file)(function, path, index, tasks[index]()) for index in rest
        )


def _run(
    function: Callable[..., Any], shared: Any, index: int, arguments: tuple[Any, ...]
) -> tuple[int, Any]:
    with one_blas_thread():
        return index, function(shared, *arguments)


def _run_from_file(function: Callable[..., Any], path: Path, *task: Any) -> tuple[int, Any]:
    return _run(function, _read_once(path), *task)


@lru_cache(maxsize=1)
def _read_once(path: Path) -> Any:
    return pickle.loads(path.read_bytes())
