"""What the readers of receiver functions share: which traces are refused, and how they are reported."""

from collections.abc import Callable, Sequence

from geocrust.core.data.receiver_functions import Trace
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn

_OTHER_KINDS = {
    "depth": "it is migrated to depth",
    "stastack": "it is a stack that is migrated to depth",
    "profile": "it is a stack along a profile",
    "harmonic": "it is a harmonic of several",
}


def readable(jobs: Sequence[tuple[str, Callable[[], Trace]]], things: str) -> list[Trace]:
    """The traces that can be read. The others are counted and named in a warning; if all fail, that is an error.

    Args:
        jobs: Each trace's name, and the function that reads it.
        things: What they are, for the warning: "files of XX.ABC".
    """
    traces = []
    failures: dict[str, list[str]] = {}
    for name, read in jobs:
        try:
            traces.append(read())
        except GeocrustError as error:
            failures.setdefault(str(error).removeprefix(f"{name}: "), []).append(name)
    if failures:
        cause, names = max(failures.items(), key=lambda failure: len(failure[1]))
        if not traces:
            raise GeocrustError(f"{names[0]}: {cause}")
        left = [name for names in failures.values() for name in names]
        warn(f"{len(left)} of {len(jobs)} {things} are left out ({listing(left, 3)}). {names[0]}: {cause}")
    return traces


def check_rf_kind(kind: str, phase: str, moveout: str, station: str) -> None:
    """Refuse all but P receiver functions in time, by the headers that `rf` and PyGLImER share."""
    if phase.upper().endswith("S"):
        raise GeocrustError("this is an S receiver function, and geocrust takes those of P.")
    if kind.lower() in _OTHER_KINDS:
        raise GeocrustError(
            f"{_OTHER_KINDS[kind.lower()]}. Give the receiver functions that it was made from."
        )
    if moveout:
        warn(
            f"the traces of {station or 'this station'} are corrected for the moveout of {moveout}, which "
            "misplaces the other phases. For H–κ and waveform fits, give them as they were before."
        )
