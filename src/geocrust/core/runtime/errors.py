"""What geocrust raises and warns."""

import difflib
from collections.abc import Iterable, Sequence
from pathlib import Path


class GeocrustError(Exception):
    """Bad input. The message gives the file and line, the cause and the remedy."""

    def __init__(self, message: str, path: str | Path | None = None, line: int | None = None) -> None:
        place = f"{path}, line {line}" if line is not None else path
        super().__init__(message if path is None else f"{place}: {message}")


class GeocrustWarning(UserWarning):
    """The run goes on, but its result needs a look."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """A sentence saying that `name` is not known, with the nearest name that is."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.lower(), lowered, n=1, cutoff=0.5)
    hint = f" Did you mean '{lowered[nearest[0]]}'?" if nearest else ""
    return f"unknown {what} '{name}'.{hint} Known: {listing(names, 40) or 'none'}."


def listing(names: Sequence[object], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
