"""Running tasks on this machine: in threads, or in processes where those repay their start."""

import pickle
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle
from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky import process_executor
from joblib.parallel import get_active_backend

from spikeid._runtime.memory import available_memory

# A task makes its arguments when its turn comes, so that they are never all in memory.
Task = Callable[[], tuple[Any, ...]]
Results = Generator[tuple[int, Any], None, None]
# Processes take about three seconds to start, and each needs its own copy of the data. They must
# save this many.
_WORTH_PROCESSES = 6.0
# What a process needs besides that copy: the libraries, and one task's arrays.
_BYTES_FOR_PROCESS = 5e8
# Threads are judged over this many seconds. They are held up by Python's lock if they then use under
# this share of their cores.
_SECONDS_TO_JUDGE = 3.0
_LEAST_USE = 0.95
# Passing the lock back and forth costs about as much again as waiting for it.
_LOSS_FOR_IDLE = 2.0
_TASKS_FOR_EACH_THREAD = 2
# In a worker, its copy of the shared input, by the file that it came in.
_COPIES: dict[Path, Any] = {}


def run_on_cores(
    run: Callable[..., Any], shared: Any, tasks: Mapping[int, Task], n_cores: int, threads: bool
) -> Results:
    """Yield each task's index with ``run(shared, *task())``, as it ends."""
    left = dict(tasks)
    if n_cores == 1 or threads:
        yield from _while_threads_keep_up(run, shared, left, n_cores)
    else:
        yield from _while_brief(partial(run, shared), left)
    if left:
        yield from _in_processes(run, shared, left, n_cores)


def in_threads(
    run: Callable[..., Any],
    tasks: Mapping[int, Task],
    n_cores: int,
    stop: threading.Event | None = None,
) -> Results:
    """No further task starts once `stop` is set."""
    if n_cores == 1 or len(tasks) < 2:
        yield from ((index, run(*task())) for index, task in list(tasks.items()))
        return
    waiting, pool = iter(list(tasks.items())), ThreadPoolExecutor(n_cores)
    running: dict[Future[Any], int] = {}
    try:
        while True:
            room = 0 if stop and stop.is_set() else _TASKS_FOR_EACH_THREAD * n_cores - len(running)
            for index, task in islice(waiting, room):
                running[pool.submit(_run_task, run, task)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _run_task(run: Callable[..., Any], task: Task) -> Any:
    return run(*task())


def _while_threads_keep_up(
    run: Callable[..., Any], shared: Any, left: dict[int, Task], n_cores: int
) -> Results:
    """Finished tasks are taken out of `left`. The first of them may have waited for the compiler."""
    since: tuple[float, float, int] | None = None
    n_tasks, held_up = len(left), threading.Event()
    for index, result in in_threads(partial(run, shared), left, n_cores, held_up):
        del left[index]
        yield index, result
        now = time.perf_counter(), time.process_time(), len(left)
        if since is None or n_tasks - len(left) <= n_cores:
            since = now
        elif (seconds := now[0] - since[0]) > _SECONDS_TO_JUDGE:
            use = (now[1] - since[1]) / seconds / min(n_cores, cpu_count())
            to_come, since = seconds * len(left) / (since[2] - len(left)), now
            saving = min(_LOSS_FOR_IDLE * (1 - use), 1 - 1 / n_cores) * to_come
            if use < _LEAST_USE and saving > _WORTH_PROCESSES and _copies_fit(shared, n_cores):
                held_up.set()


def _copies_fit(shared: Any, n_processes: int) -> bool:
    """One in a temporary file, and one in each process. The arrays are measured, and not copied."""
    arrays: list[pickle.PickleBuffer] = []
    n_bytes = len(cloudpickle.dumps(shared, protocol=5, buffer_callback=arrays.append))
    n_bytes += sum(memoryview(each).nbytes for each in arrays)
    try:
        on_disk = shutil.disk_usage(tempfile.gettempdir()).free
    except OSError:
        return False
    return n_bytes < on_disk and n_processes * (n_bytes + _BYTES_FOR_PROCESS) < available_memory()


def _while_brief(run: Callable[..., Any], left: dict[int, Task]) -> Results:
    """The first task compiles, once for all processes. The second shows how long the rest will take."""
    n_first, seconds = min(2, len(left) // 4), 0.0
    for count, index in enumerate(list(left)):
        if count == n_first and (not n_first or seconds * len(left) > _WORTH_PROCESSES):
            return
        started = time.perf_counter()
        result = run(*left.pop(index)())
        seconds = time.perf_counter() - started
        yield index, result


def _in_processes(
    run: Callable[..., Any], shared: Any, tasks: dict[int, Task], n_cores: int
) -> Results:
    # The user's backend is kept if it can hand over each result as it ends, which not all can.
    backend, _ = get_active_backend()
    usable = {} if backend.supports_return_generator else {"backend": "loky"}
    with tempfile.TemporaryDirectory(prefix="spikeid-") as folder:
        with (path := Path(folder, "shared")).open("wb") as file:
            cloudpickle.dump(shared, file)
        with parallel_config(**usable):
            parallel = Parallel(n_cores, return_as="generator_unordered", max_nbytes=None)
        yield from parallel(
            delayed(_run_from_file)(run, path, index, task()) for index, task in tasks.items()
        )


def _run_from_file(
    run: Callable[..., Any], path: Path, index: int, arguments: tuple[Any, ...]
) -> tuple[int, Any]:
    return index, run(_read_once(path), *arguments)


def _read_once(path: Path) -> Any:
    with suppress(KeyError):
        return _COPIES[path]
    _COPIES.clear()
    # joblib would take a large copy for a leak, restart the worker and warn. It has no setting.
    vars(process_executor)["_MAX_MEMORY_LEAK_SIZE"] = _BYTES_FOR_PROCESS + path.stat().st_size
    with path.open("rb") as file:
        _COPIES[path] = shared = pickle.load(file)
    threading.Thread(target=_drop_with_file, args=[path], daemon=True).start()
    return shared


def _drop_with_file(path: Path) -> None:
    """The file ends with the work, and the worker only minutes later."""
    while path.exists():
        time.sleep(0.5)
    _COPIES.pop(path, None)
