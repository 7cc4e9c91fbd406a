"""Running tasks on a Dask cluster."""

import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from joblib import parallel_config
from joblib.parallel import get_active_backend

from spikeid._version import __version__
from spikeid.exceptions import SpikeIdError

_SECONDS_TO_CONNECT = 4
_TASKS_FOR_EACH_THREAD = 3
# A worker may be lost for any reason. If it happens this many times more with no task done, it is ours.
_RETRIES = 2
_WORKERS_DIED = (
    "The cluster's workers keep stopping during a task, most likely for lack of memory. See their "
    "logs, and give each worker more memory or fewer threads."
)


@contextmanager
def on_scheduler(address: str | None, tell: Callable[[str], None]) -> Iterator[None]:
    """Within the block, parallel work goes to the cluster at `address`, if one is given."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise SpikeIdError("A scheduler needs Dask: pip install 'spikeid[dask]'") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise SpikeIdError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and pass "
            "the address that it prints, such as tcp://HOST:8786."
        ) from error
    with client:
        if not client.nthreads():
            tell(f"Waiting for a worker. Start one with: dask worker {address}")
            client.wait_for_workers(1)
        with parallel_config(backend="dask"):
            yield


def active_client() -> Any:
    """The client of joblib's Dask backend. Inside a task there is none: its core is all it has."""
    backend, _ = get_active_backend()
    return None if backend.nesting_level or is_on_worker() else getattr(backend, "client", None)


def is_on_worker() -> bool:
    """Whether this is a Dask task. One that waited for tasks of its own could leave them no core."""
    worker = sys.modules.get("distributed.worker")
    return worker is not None and hasattr(worker.thread_state, "execution_state")


def run_on_cluster(
    client: Any,
    run: Callable[..., Any],
    shared: Any,
    tasks: Mapping[int, Callable[[], tuple[Any, ...]]],
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's index with ``run(shared, *task())``, as it ends. Lost tasks run again."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    left, n_fruitless = dict(tasks), 0
    while left:
        n_left = len(left)
        client.wait_for_workers(1)
        _check_workers(client)
        try:
            yield from _run_while_held(client, run, shared, left)
        except KilledWorker:
            raise SpikeIdError(_WORKERS_DIED) from None
        except CancelledError:  # Every worker that held the shared input has gone.
            n_fruitless = n_fruitless + 1 if len(left) == n_left else 0
            if n_fruitless > _RETRIES:
                raise SpikeIdError(_WORKERS_DIED) from None


def _run_while_held(
    client: Any,
    run: Callable[..., Any],
    shared: Any,
    left: dict[int, Callable[[], tuple[Any, ...]]],
) -> Generator[tuple[int, Any], None, None]:
    """Each worker is kept in tasks, so it fetches the shared input from another once, and keeps it.

    A broadcast would be undone by Dask's memory manager. Finished tasks are taken out of `left`.
    """
    from distributed import as_completed

    # In a box, or Dask would take a list or a mapping apart.
    (held,) = client.scatter([_Box(shared)], hash=False)
    waiting, running = list(left)[::-1], as_completed()
    sent: dict[Any, tuple[int, str]] = {}
    try:
        while waiting or sent:
            loads, threads = Counter(worker for _, worker in sent.values()), client.nthreads()
            while waiting and threads:
                worker = min(threads, key=lambda one: loads[one] / threads[one])
                if loads[worker] >= _TASKS_FOR_EACH_THREAD * threads[worker]:
                    break
                task = _Box((run, left[index := waiting.pop()]()))
                future = client.submit(
                    _run_boxed, held, task, pure=False, workers=[worker], allow_other_workers=True
                )
                sent[future], loads[worker] = (index, worker), loads[worker] + 1
                running.add(future)
            if not threads:
                client.wait_for_workers(1)
            for future in running.next_batch() if sent else ():
                result, (index, _) = future.result(), sent.pop(future)
                del left[index]
                yield index, result
    finally:
        client.cancel([*sent, held])


class _Box:
    def __init__(self, content: Any) -> None:
        self.content = content


def _run_boxed(shared: _Box, task: _Box) -> Any:
    run, arguments = task.content
    return run(shared.content, *arguments)


def _check_workers(client: Any) -> None:
    def installed() -> str:
        try:
            from spikeid._version import __version__ as version
        except ImportError:
            return "none"
        return version

    for worker, version in client.run(installed, on_error="ignore").items():
        if version != __version__:
            raise SpikeIdError(
                f"The worker at {worker} has spikeid version {version}, and this is "
                f"{__version__}. Install the same version on every worker."
            )
