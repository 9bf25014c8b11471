"""Parallel work, on local threads or a dask cluster, behind one `concurrent.futures` seam."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import Run, current_run, running, warn

T = TypeVar("T")
R = TypeVar("R")


def job_count() -> int:
    """The run's `--jobs`; by default, every core that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return current_run().jobs or cores or 1


def parallel_map(
    function: Callable[[T], R], items: Iterable[T], *, label: str = "", remote: bool = False
) -> Iterator[R]:
    """Yield `function(item)` for each item, in order, with only a few results held at a time.

    Work inside `function` runs on one core. For a result that does not depend on `--jobs`, split the work
    the same way whatever `--jobs` is, and give each item its own seed.

    Args:
        label: Shows a progress bar with this text on a terminal.
        remote: The work may go to the run's `--scheduler`. Then `function` and the items must pickle, and
            all but warnings must come back through the return value.
    """
    run = current_run()
    total = len(items) if isinstance(items, Sized) else None
    scheduler = run.scheduler if remote else None
    with progress(label, total) as advance:
        if scheduler is None and (job_count() == 1 or total == 1):
            for item in items:
                yield function(item)
                advance(1)
            return
        task = partial(_call, replace(run, jobs=1, scheduler=None), function)
        with _executor(scheduler) as (executor, width):
            for result, warnings in _in_order(executor, task, items, 2 * width):
                for message in warnings:  # those of another machine are not on this run's record yet
                    warn(message)
                yield result
                advance(1)


def _call(run: Run, function: Callable[[T], R], item: T) -> tuple[R, list[str]]:
    with running(run):
        known = len(run.warnings)
        return function(item), run.warnings[known:]


def _in_order(executor: Executor, task: Callable[[T], R], items: Iterable[T], ahead: int) -> Iterator[R]:
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(task, item))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@contextmanager
def _executor(scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many tasks it runs at once."""
    if scheduler is None:
        with ThreadPoolExecutor(job_count()) as pool:
            yield pool, job_count()
        return
    try:
        from distributed import Client
    except ImportError:
        raise GeocrustError("--scheduler needs dask. Install geocrust with its 'cluster' extra.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GeocrustError(
            f"no dask scheduler answers at {scheduler} ({error}). Start one with 'dask scheduler'."
        ) from error
    with client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 8)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A progress bar on a terminal's standard error. Yields the function that advances it."""
    if not label or not sys.stderr.isatty():
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))
