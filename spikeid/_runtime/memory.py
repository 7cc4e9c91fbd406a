"""Refusing, before it starts, work that memory cannot hold."""

from contextlib import suppress
from pathlib import Path

import psutil

from spikeid.exceptions import SpikeIdError

_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def check_memory(n_bytes: float, work: str, cure: str) -> None:
    if n_bytes > (free := available_memory()):
        raise SpikeIdError(
            f"{work} needs about {n_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is "
            f"available. {cure}"
        )


def available_memory() -> float:
    """The least of the machine's free memory, its container's or job's limit, and this process's own."""
    process = psutil.Process()
    used, limits = process.memory_info(), [psutil.virtual_memory().available]
    for path in _group_limits():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()) - used.rss)
    if hasattr(process, "rlimit"):
        soft, _ = process.rlimit(psutil.RLIMIT_AS)
        if soft != psutil.RLIM_INFINITY:
            limits.append(soft - used.vms)
    return max(min(limits), 0)


def _group_limits() -> set[Path]:
    """The files of this process's control group and of all above it, since SLURM limits a whole job."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    paths = set()
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                paths.add(_GROUPS / folder / "memory.max")
            elif "memory" in controllers.split(","):
                paths.add(_GROUPS / "memory" / folder / "memory.limit_in_bytes")
    return paths
