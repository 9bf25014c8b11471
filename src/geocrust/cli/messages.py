"""Notes, warnings and errors, on standard error."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(self.format(record), err=True)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@contextmanager
def reporting(debug: bool) -> Iterator[None]:
    """Show the run's notes and warnings, and turn its failure into one message and an exit code."""
    from geocrust.core.runtime.errors import GeocrustError, GeocrustWarning

    log, handler = logging.getLogger("geocrust"), _Echo()
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    warnings.simplefilter("always", GeocrustWarning)
    if not debug:
        warnings.showwarning = _show_warning
    terminate = signal.getsignal(signal.SIGTERM)
    if threading.current_thread() is threading.main_thread():
        # A batch system's polite kill then clears up, as Ctrl-C does.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    except Exception as error:
        if debug:
            raise
        if isinstance(error, GeocrustError):
            message = str(error)
        elif isinstance(error, OSError):
            message = (
                f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."
            )
        elif isinstance(error, MemoryError):
            message = "the memory ran out. Use a wider spacing, a smaller region or fewer --jobs."
        else:
            click.echo(
                f"Error: geocrust failed ({type(error).__name__}: {error}). Please report it, with --debug.",
                err=True,
            )
            sys.exit(1)
        click.echo(f"Error: {message}", err=True)
        sys.exit(2)
    finally:
        log.removeHandler(handler)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, terminate)
