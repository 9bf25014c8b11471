"""The state of the running command: its shared options, the inputs it read and what it warned of."""

import hashlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from geocrust._version import __version__
from geocrust.core.runtime.errors import GeocrustWarning

log = logging.getLogger("geocrust")


@dataclass
class Run:
    command: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    jobs: int | None = None
    scheduler: str | None = None
    formats: list[str] = field(default_factory=list)
    encoding: str | None = None
    mantle: str | None = None
    inputs: dict[Path, str] = field(default_factory=dict)  # resolved path: the path as it was given
    warnings: list[str] = field(default_factory=list)
    accounts: dict[str, Any] = field(default_factory=dict)  # path: the Account of how it was read
    quiet: bool = False
    figures: bool = True
    columns: list[Any] = field(default_factory=list)  # the ColumnNames that the user gave


_current: ContextVar[Run | None] = ContextVar("run", default=None)


def current_run() -> Run:
    """The run in progress; outside any command, a blank one."""
    return _current.get() or Run()


@contextmanager
def running(run: Run) -> Iterator[Run]:
    token = _current.set(run)
    try:
        yield run
    finally:
        _current.reset(token)


def unrecorded() -> AbstractContextManager[Run]:
    """For work that is not the user's, such as reading an output back: it records no input and says nothing."""
    return running(Run(command="aside", jobs=current_run().jobs, encoding=current_run().encoding, quiet=True))


def note(message: str) -> None:
    """Tell the user something that needs no action. The command line shows it on standard error."""
    if not current_run().quiet:
        log.info(message)


def warn(message: str) -> None:
    """Warn the user, once per run. Result folders keep the warning."""
    said = current_run().warnings
    if message not in said and not current_run().quiet:
        said.append(message)
        warnings.warn(message, GeocrustWarning, stacklevel=2)


def record_input(path: str | Path) -> None:
    """Remember a file that was read, so that it gets a checksum and is never written over."""
    current_run().inputs.setdefault(Path(path).resolve(), str(path))


def provenance() -> dict[str, Any]:
    """The version, options and input checksums of the run, for its outputs to record."""
    run = current_run()
    inputs = {given: checksum(path) for path, given in run.inputs.items() if path.is_file()}
    return {"version": __version__, "command": run.command, "options": run.options, "inputs": inputs}


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
