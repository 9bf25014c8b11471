"""What an inversion has reached, kept after each iteration so that it can go on from there."""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geocrust.core.errors import GeocrustError
from geocrust.core.output import staged

_VERSION = 1


class State(NamedTuple):
    """All that fixes a solution: the events are relocated from here, with these weights.

    Args:
        slowness: The change from the starting model, shaped (wave, depth, y, x), s/km.
        delays: (wave, station), s.
        hypocentres: (events, 4): x, y, depth and origin time.
        outlier_weight: Of each arrival.
    """

    slowness: np.ndarray
    delays: np.ndarray
    hypocentres: np.ndarray
    outlier_weight: np.ndarray


@dataclass
class History:
    """A row for each iteration from 0, a row for each LSQR step, and the waves' shares of the first gain."""

    iterations: list[dict[str, Any]] = field(default_factory=list)
    steps: list[dict[str, Any]] = field(default_factory=list)
    shares: dict[str, float] = field(default_factory=dict)
    converged: bool = False


def save_checkpoint(path: Path, fingerprint: str, state: State, history: History) -> None:
    with staged(path) as file:
        record = json.dumps(vars(history))
        np.savez(file, format_version=_VERSION, fingerprint=fingerprint, history=record, **state._asdict())


def load_checkpoint(path: Path, fingerprint: str) -> tuple[State, History] | None:
    """What was saved, or None if it was saved for other data or settings."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            if int(file["format_version"]) > _VERSION:
                raise GeocrustError("a newer geocrust wrote this checkpoint. Upgrade geocrust.", path)
            if str(file["fingerprint"]) != fingerprint:
                return None
            return State(*(file[name] for name in State._fields)), History(**json.loads(str(file["history"])))
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise GeocrustError(
            "this checkpoint is damaged. Start again, with --force for --resume.", path
        ) from error
