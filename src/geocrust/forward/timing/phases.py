"""The phases, and what every source of travel times offers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.forward.timing.frame import Frame

PHASES = ("P", "S", "Pg", "Sg", "Pn", "Sn", "PmP", "SmS")
"""A `wave` is an index into these: `wave % 2` is 0 for P and 1 for S, and `wave // 2` is the branch."""
VELOCITIES = ("vp", "vs")


class Times(Protocol):
    """Travel times between points in a `Frame` and stations."""

    bounds: np.ndarray
    """The lowest and the highest corner of the volume in which events may lie, shaped (2, 3)."""
    stations: np.ndarray
    """Rows of x, y and depth."""

    def __call__(
        self, points: np.ndarray, station: np.ndarray, wave: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row: the time (s) and its gradient by x, y and depth (s/km).

        Where a phase does not exist, the one that it merges into answers, so that a search can pass through.
        """


@dataclass(frozen=True, eq=False)
class Rays:
    """Ray n is `points[offsets[n]:offsets[n + 1]]`, rows of x, y and depth in the frame."""

    frame: Frame
    points: np.ndarray
    offsets: np.ndarray

    def paths(self) -> list[np.ndarray]:
        return np.split(self.points, self.offsets[1:-1])

    def segments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each straight piece: its ray, its midpoint and its true length (km)."""
        within = np.ones(len(self.points), dtype=bool)
        within[self.offsets[1:] - 1] = False
        first = np.flatnonzero(within)
        start = self.points.take(first, axis=0)
        step = self.points.take(first + 1, axis=0) - start
        middle = start + step / 2
        true = self.frame.shrinkage(middle[:, 2]) / self.frame.scale(middle[:, 0], middle[:, 1])
        lengths = np.sqrt(true**2 * (step[:, 0] ** 2 + step[:, 1] ** 2) + step[:, 2] ** 2)
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets) - 1), middle, lengths


def waves_of(names: Sequence[str]) -> np.ndarray:
    """The waves that a `phase` option names, in any letter case."""
    known = {name.upper(): wave for wave, name in enumerate(PHASES)}
    parts = [part.strip() for name in names for part in name.split(",")]
    for part in parts or [""]:
        if part.upper() not in known:
            raise GeocrustError(unknown("phase", part, PHASES))
    return np.array(list(dict.fromkeys(known[part.upper()] for part in parts)))
