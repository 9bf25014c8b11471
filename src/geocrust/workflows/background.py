"""Drawing figures on the other cores while a command writes its files."""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geocrust.core.runtime.executor import job_count
from geocrust.core.runtime.run import current_run


@contextmanager
def drawing(figures: Mapping[Path, Callable[[], Any]]) -> Iterator[None]:
    """Save each figure at its path, by the end of the block.

    matplotlib holds the GIL, so a thread would gain nothing. Forked processes take the figures one by one, and
    this one joins them when the block is done. Whatever they leave undone, or warn of, is done again here, so
    that errors and warnings arrive as usual. Without a safe fork, all are drawn here.
    """
    paths = list(figures)
    helpers = (
        min(job_count() - 1, len(paths)) if sys.platform == "linux" and threading.active_count() == 1 else 0
    )
    if len(paths) > 1:
        import geocrust.figures.style  # noqa: F401  (once, for all the processes)
    children = [_fork(lambda: _draw_unclaimed(figures, strict=True)) for _ in range(helpers)]
    try:
        yield
        _draw_unclaimed(figures, strict=False)
    except BaseException:
        for child in children:
            os.kill(child, 9)
        raise
    finally:
        for child in children:
            os.waitpid(child, 0)
    for path in paths:
        if _claim_of(path).exists():
            if not _claim_of(path).read_text():
                _draw(figures[path], path)
            _claim_of(path).unlink()


def _claim_of(path: Path) -> Path:
    """A file that says that a process has taken a figure. It is empty until the figure is whole."""
    return path.with_name(f".{path.name}.taken")


def _draw_unclaimed(figures: Mapping[Path, Callable[[], Any]], strict: bool) -> None:
    for path, make in figures.items():
        try:
            _claim_of(path).touch(exist_ok=False)
        except FileExistsError:
            continue
        said = len(current_run().warnings)
        _draw(make, path)
        if not strict or len(current_run().warnings) == said:
            _claim_of(path).write_text("done")


def _draw(make: Callable[[], Any], path: Path) -> None:
    from geocrust.figures.style import save_figure

    save_figure(make(), path)


def _fork(work: Callable[[], None]) -> int:
    """Do `work` in a copy of this process, which says nothing and leaves no trace but its files."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of libraries' idle threads
        child = os.fork()
    if child == 0:
        try:
            warnings.simplefilter("ignore")
            work()
        finally:
            os._exit(0)
    return child
