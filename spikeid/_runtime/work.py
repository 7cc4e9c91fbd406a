"""Many tasks on one shared input: on this machine's cores or on a Dask cluster, with one result."""

import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Protocol, TypeVar

from joblib import cpu_count, effective_n_jobs
from threadpoolctl import ThreadpoolController

from spikeid._runtime.cluster import active_client, is_on_worker, run_on_cluster
from spikeid._runtime.cores import Task, in_threads, run_on_cores
from spikeid._runtime.progress import track

_Result = TypeVar("_Result")
_Item = TypeVar("_Item")
_SECONDS_BETWEEN_SAVES = 1.0
# Held by a task that must not share its process with another such, as on a worker of several threads.
_ALONE = threading.RLock()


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

    @property
    def n_cores(self) -> int:
        """Those of this machine. A task on a cluster has its own core, and no other."""
        if is_on_worker():
            return 1
        if active_client():  # Then joblib would count the cluster's.
            n_jobs = self.n_jobs or -1
            return n_jobs if n_jobs > 0 else max(int(cpu_count()) + 1 + n_jobs, 1)
        return int(effective_n_jobs(self.n_jobs))

    @property
    def n_workers(self) -> int:
        """How many tasks can run at once."""
        client = active_client()
        return max(sum(client.nthreads().values()), 1) if client else self.n_cores

    @property
    def unseen(self) -> "Work":
        """For tasks that are too brief to be shown or kept."""
        return replace(self, verbose=0, store=None)

    def map(
        self, function: Callable[..., _Result], shared: Any, tasks: Sequence[Task], label: str
    ) -> list[_Result]:
        """Return ``function(shared, *task())`` for each task. `shared` goes to a worker once."""
        done = dict(self.kept(function, shared, tasks, label))
        return [done[index] for index in range(len(tasks))]

    def kept(
        self, function: Callable[..., _Result], shared: Any, tasks: Sequence[Task], label: str
    ) -> Generator[tuple[int, _Result], None, None]:
        """As `each`, with the results kept in the store, and taken from there if they are."""
        done = self.store.load(label) if self.store else {}
        left = {index: task for index, task in enumerate(tasks) if index not in done}
        while done:
            yield done.popitem()
        unsaved, saved_at = {}, time.monotonic()
        try:
            with closing(self.each(function, shared, left, label)) as results:
                for index, result in results:
                    if self.store:
                        unsaved[index] = result
                        if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                            self.store.save(label, unsaved)
                            unsaved, saved_at = {}, time.monotonic()
                    yield index, result
        finally:
            if self.store and unsaved:
                self.store.save(label, unsaved)

    def each(
        self, function: Callable[..., _Result], shared: Any, tasks: Mapping[int, Task], label: str
    ) -> Generator[tuple[int, _Result], None, None]:
        """As `map`, but yield each task's index and result as it ends, and keep none."""
        client, run = active_client(), partial(_run, function, not self.threads)
        results = (
            run_on_cluster(client, run, shared, tasks)
            if client and tasks
            else run_on_cores(run, shared, tasks, self.n_cores, self.threads)
        )
        with closing(results), one_blas_thread():
            yield from track(results, label, len(tasks), self.verbose)

    def spread(
        self, function: Callable[[Any, _Item], _Result], shared: Any, items: Iterable[_Item]
    ) -> list[_Result]:
        """``function(shared, item)`` for each item, `unseen`."""
        tasks = [partial(tuple, [item]) for item in items]
        return self.unseen.map(function, shared, tasks, "")

    def here(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """On this machine's cores even if there is a cluster, for work that reads what only it holds."""
        tasks = {index: partial(tuple, [item]) for index, item in enumerate(items)}
        done = dict(in_threads(function, tasks, self.n_cores))
        return [done[index] for index in range(len(tasks))]


class _BlasLimit:
    """The limit is the whole process's, so only the last thread to leave lifts it."""

    lock, n_inside = threading.Lock(), 0
    limiter: Any = None

    @classmethod
    @contextmanager
    def changing(cls) -> Iterator[None]:
        """Once a thread has set a limit, threadpoolctl ignores all others until it ends a ``with``."""
        with cls.lock, _libraries("openmp").limit(limits=None):
            yield


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Sums in BLAS depend on its number of threads, which would also compete with the tasks."""
    with _BlasLimit.changing():
        if not _BlasLimit.n_inside:
            _BlasLimit.limiter = _libraries("blas").limit(limits=1)
        _BlasLimit.n_inside += 1
    try:
        # A BLAS that is built on OpenMP follows that one's limit, which is each thread's own.
        with _libraries("openmp").limit(limits=1):
            yield
    finally:
        with _BlasLimit.changing():
            _BlasLimit.n_inside -= 1
            if not _BlasLimit.n_inside:
                _BlasLimit.limiter.restore_original_limits()


@cache
def _libraries(kind: str) -> Any:
    import scipy.linalg  # noqa: F401  It brings its own BLAS, which must be loaded to be found.

    return ThreadpoolController().select(user_api=kind)


def _run(function: Callable[..., _Result], is_alone: bool, shared: Any, *arguments: Any) -> _Result:
    with _ALONE if is_alone and is_on_worker() else nullcontext(), one_blas_thread():
        return function(shared, *arguments)
