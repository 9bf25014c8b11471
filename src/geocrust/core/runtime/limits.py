"""Refuse work that cannot fit, before any of it is done."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from geocrust.core.runtime.errors import GeocrustError

_SMALL = 1e6  # bytes; less is not worth asking about
# Where the groups are mounted; the files of their limit and their use; the prefix of their statistics.
_CGROUP_V1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_CGROUP_V2 = ("sys/fs/cgroup", "memory.max", "memory.current", "")


def require_memory(size: float, what: str, remedy: str = "Use a wider spacing or a smaller region.") -> None:
    """Raise unless `size` bytes of memory are free: on the machine, and within a container's or a job's limit.

    Args:
        size: Bytes.
        what: The work, to start the message: "a grid of 1,000 nodes".
        remedy: What the user can do about it.
    """
    if size < _SMALL:
        return
    free = free_memory()
    if size > free:
        raise GeocrustError(
            f"{what} needs {size_text(size)} of memory, and {size_text(free)} are free. {remedy}"
        )


def free_memory() -> float:
    """The bytes that this process may still take: the least that the machine, its cgroups and its own limits allow."""
    import psutil

    allowances = [psutil.virtual_memory().available, *_cgroup_allowances(Path("/"))]
    with suppress(AttributeError):  # only some systems have these limits, which `ulimit` sets
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                allowances.append(limit - taken)
    return max(min(allowances), 0)


def _cgroup_allowances(root: Path) -> Iterator[int]:
    """What is left in the process's control group and in each above it. SLURM limits the job's, not the task's."""
    try:
        memberships = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, usage, cache = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(name.lstrip("/"))
        for group in (root / mount / path for path in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such group is mounted, or its limit is "max"
                statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                # Files that the system has cached give way.
                cached = sum(
                    int(statistics.get(f"{cache}{state}_file", 0)) for state in ("active", "inactive")
                )
                yield int((group / limit).read_text()) - int((group / usage).read_text()) + cached


def require_disk(size: float, path: Path, what: str) -> None:
    """Raise unless `size` bytes can be written at `path`."""
    free = shutil.disk_usage(next(p for p in (path, *path.resolve().parents) if p.exists())).free
    if size > free:
        raise GeocrustError(
            f"{what} needs {size_text(size)} of disk, and {size_text(free)} are free. "
            "Use a wider spacing or a smaller region."
        )


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"
