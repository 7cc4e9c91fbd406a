"""Run one piece of work in a process of its own, and measure its time and its peak memory."""

import importlib.util
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    note: str = ""

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.gigabytes:.2f} GB" + (
            f" ({self.note})" if self.note else ""
        )


def measure(prepare, *arguments, repeats=1, package=None):
    """`prepare(*arguments)` warms up and returns the work to time, which may return a note.

    The time is the best of `repeats`. The memory is the peak of the whole process with its workers,
    imports and data included. `package` is a folder with another version of spikeid.
    """
    script = sys.modules[prepare.__module__].__file__
    child = psutil.Popen(
        [sys.executable, script, "--child", prepare.__name__, json.dumps(arguments), str(repeats)],
        stdout=subprocess.PIPE,
        env=os.environ | ({"PYTHONPATH": str(package)} if package else {}),
    )
    peak = 0
    while child.poll() is None:
        try:
            peak = max(
                peak,
                sum(each.memory_info().rss for each in [child, *child.children(recursive=True)]),
            )
        except psutil.Error:  # A worker ended between the two calls.
            continue
        time.sleep(0.1)
    if child.returncode:
        sys.exit(f"{prepare.__name__} failed")
    seconds, note = json.loads(child.stdout.read().splitlines()[-1])
    return Cost(seconds, peak / 1e9, note)


def compare(title, ours, peer_name, peer):
    print(f"{title}: {ours}\n  {peer_name}: {peer}")
    print(
        f"  ours / peer: time {ours.seconds / peer.seconds:.3g}, "
        f"memory {ours.gigabytes / peer.gigabytes:.3g}",
        flush=True,
    )


def installed(package):
    if not (found := importlib.util.find_spec(package)):
        print(f"{package} is not installed, so its comparison is left out.")
    return bool(found)


def main(benchmarks, by_default=None):
    """Run the benchmarks named on the command line, or all that run `by_default`."""
    if sys.argv[1:2] == ["--child"]:
        work = getattr(sys.modules["__main__"], sys.argv[2])(*json.loads(sys.argv[3]))
        times = []
        for _ in range(int(sys.argv[4])):
            started = time.perf_counter()
            note = work()
            times.append(time.perf_counter() - started)
        print(json.dumps([min(times), note if isinstance(note, str) else ""]))
        return
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(by_name)}")
    for name in sys.argv[1:] or list(by_name)[:by_default]:
        by_name[name]()
