"""1-D profiles as SeisCRUST keeps them (Stephenson et al. 2024): one file for each place."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.profile import Profile
from geocrust.core.plugin import Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe, read_lines

_FASTEST_VS = 5.0  # km/s, down to the uppermost mantle
_THIN_CRUST = 5.0  # km


def _rows(lines: list[str]) -> list[tuple[int, list[str]]]:
    """The words of each line after the name, with its number."""
    filled = [
        (number, line) for number, line in enumerate(lines, 1) if line.strip() and not line.startswith("#")
    ]
    return [
        (
            n,
            re.sub(r"(?<=\d),(?=\d)" if "." not in line else "^$", ".", line)
            .replace(",", " ")
            .replace(";", " ")
            .split(),
        )
        for n, line in filled[1:]
    ]


class SeisCrust(Format):
    """A 1-D profile at a place: its name; lon and lat; the Moho depth; then velocity and height, row by row."""

    name: ClassVar[str] = "seiscrust"
    reads: ClassVar[tuple[type, ...]] = (Profile,)

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        rows = [words for _, words in _rows(probe.lines[:12])]
        numeric = all(re.fullmatch(r"[-+.\deE]+", word) for words in rows[:3] for word in words)
        return numeric and [len(words) for words in rows[:3]] == [2, 1, 2]

    def read(self, path: Path, kind: type) -> Profile:
        rows = _rows(read_lines(path))
        numbers = []
        for k, (number, words) in enumerate(rows):
            try:
                numbers.append([float(word) for word in words])
            except ValueError:
                numbers.append([])
            if len(numbers[-1]) != (1 if k == 1 else 2):
                expected = ("longitude and latitude", "the Moho depth", "a velocity and a depth")[min(k, 2)]
                raise GeocrustError(f"expected {expected}.", path, number)
        (lon, lat), (moho,), *nodes = numbers
        velocity, height = np.array(nodes).T
        faults = {
            "depths must be negative downwards, and in order": (np.diff(height, prepend=np.inf) > 0)
            | (height > 9),
            "the velocity is impossible in km/s": ~((velocity > 0) & (velocity < 15)),
        }
        for cause, wrong in faults.items():
            if wrong.any():
                raise GeocrustError(f"{cause}.", path, rows[2 + int(wrong.argmax())][0])
        # The layout does not name its wave; the data set's file and folder names do.
        field = "vs" if path.stem.lower().endswith("_vs") or "Vs" in path.parts[-5:] else "vp"
        Account.of(path).used("column1", f"{field}, by the names of the file and its folders", "km/s")
        Account.of(path).used("column2", "depth below the ground (sign reversed)", "km")
        if field == "vp" and moho > _THIN_CRUST and velocity.max() < _FASTEST_VS:
            warn(
                f"{path}: its velocities are read as Vp, but look like Vs. For Vs, its name must end in _Vs."
            )
        return Profile(
            0.0 - height, {field: velocity}, attrs={"lon": lon, "lat": lat, "datum": "top"}
        ).split_at(moho)
