"""Refuse work that cannot fit, before any of it is done."""

import shutil
from contextlib import suppress
from pathlib import Path

import psutil

from geocrust.core.runtime.errors import GeocrustError


def require_memory(size: float, what: str, remedy: str = "Use a wider spacing or a smaller region.") -> None:
    """Raise unless `size` bytes of memory are free."""
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container or a batch job may be held to less
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if size > free:
        raise GeocrustError(
            f"{what} needs {size_text(size)} of memory, and {size_text(free)} are free. {remedy}"
        )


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
