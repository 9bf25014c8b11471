"""Tomography files: values on an even grid, in metres with z up."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geocrust.core.model.projection import Projection
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe
from geocrust.io.specfem.numbers import numbers_in, read_rows, write_rows

SCALES = {"vp": 1000.0, "vs": 1000.0, "density": 1000.0, "qp": 1.0, "qs": 1.0}
"""The columns after x, y and z, with SPECFEM's units per geocrust's."""


@dataclass(frozen=True, eq=False)
class Tomography:
    """Fields shaped (z, y, x), in m/s and kg/m³, on rising axes in metres."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    fields: Mapping[str, np.ndarray]

    def at(self, name: str, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        """A field as SPECFEM takes it: trilinear, and the edge value outside the grid."""
        from scipy.ndimage import map_coordinates

        pairs = zip((z, y, x), (self.z, self.y, self.x), strict=True)
        index = np.broadcast_arrays(*((a - axis[0]) / (axis[1] - axis[0]) for a, axis in pairs))
        return map_coordinates(self.fields[name], index, order=1, mode="nearest")

    def write(self, path: Path, layers: list[str], projection: Projection) -> None:
        axes = self.x, self.y, self.z
        # SPECFEM clips the model to the fourth line, so it holds the extremes as they are written.
        extremes = [f(values) for values in list(self.fields.values())[:3] for f in (np.min, np.max)]
        header = [
            f"# Written by geocrust: x y z {' '.join(self.fields)}, in m, m/s and kg/m3",
            f"# layers: {' '.join(layers)}",
            f"# crs: {' '.join(projection.definition.split())}",
            " ".join(f"{axis[end]:.3f}" for end in (0, -1) for axis in axes),
            " ".join(f"{axis[1] - axis[0]:.3f}" for axis in axes),
            " ".join(str(len(axis)) for axis in axes),
            " ".join(f"{value:.1f}" for value in extremes),
        ]
        places = [f"{x:.10g} {y:.10g} " for y in self.y for x in self.x]
        with path.open("w", encoding="utf-8") as stream:
            stream.write("\n".join(header) + "\n")
            for k, z in enumerate(self.z):
                ending = f"{z:.10g}{' %.1f' * len(self.fields)}"
                level = np.stack([values[k] for values in self.fields.values()], axis=-1)
                write_rows(stream, f"{ending}\n".join(places) + ending, level.reshape(1, -1))


def header_of(lines: list[str]) -> tuple[list[list[float]], int] | None:
    """The four lines of numbers that start a tomography file, and how many lines they take with comments."""
    rows = [(number, line) for number, line in enumerate(lines[:200], 1) if line.partition("#")[0].strip()]
    header = [numbers_in(line) for _, line in rows[:4]]
    return (header, rows[3][0]) if [len(numbers) for numbers in header] == [6, 3, 3, 6] else None


def comment(path: Path, key: str) -> str | None:
    """What a `# key: ...` line at the top of a file says."""
    found = (
        re.fullmatch(rf"\s*#\s*{key}\s*:\s*(\S.*?)\s*", line, re.IGNORECASE)
        for line in Probe(path).lines[:200]
    )
    return next((match[1] for match in found if match), None)


def read_tomography(path: Path) -> Tomography:
    if not path.is_file():
        raise GeocrustError("this tomography file is named as a material, but is missing.", path)
    lines = Probe(path).lines
    if not (found := header_of(lines)):
        raise GeocrustError("expected four lines: the corners, the steps, the counts and the extremes.", path)
    (corners, steps, counts, extremes), skip = found
    if any("coordinate format" in line and "lon / lat / depth" in line for line in lines[:200]):
        raise GeocrustError(
            "its depths count from the surface of a mesh, so it cannot be read by itself.", path
        )
    if not (min(steps) > 0 and all(count >= 2 and count % 1 == 0 for count in counts)):
        raise GeocrustError(
            "the steps must be above zero, and the counts 2 or more. z runs upwards.", path, skip - 2
        )
    rows = read_rows(path, skip, (6, 8), "x y z vp vs rho, and perhaps Qp Qs")
    shape = [int(count) for count in counts[::-1]]
    if len(rows) != math.prod(shape):
        raise GeocrustError(
            f"the header calls for {math.prod(shape):,} rows, but there are {len(rows):,}. The file is cut "
            "short, or a count is wrong.",
            path,
        )
    columns = rows.T.reshape(-1, *shape)
    x, y, z = (a + step * np.arange(n) for a, step, n in zip(corners, steps, shape[::-1], strict=False))
    for name, stated, expected, step in zip(
        "xyz", columns, (x, y[:, None], z[:, None, None]), steps, strict=False
    ):
        if (astray := np.abs(stated - expected) > 0.05 * step).any():
            raise GeocrustError(
                f"{name} in row {astray.argmax() + 1:,} is not where the header puts it, so SPECFEM would misread "
                "this file. x must run fastest, then y, then z upwards, in even steps of metres.",
                path,
            )
    if columns[3].max() < 100:
        raise GeocrustError("its velocities look like km/s. SPECFEM takes m/s and kg/m3.", path)
    fields = {name: np.ascontiguousarray(values) for name, values in zip(SCALES, columns[3:], strict=False)}
    Account.of(path).used("rows", f"x, y, z (up), {', '.join(fields)}", "m, m/s and kg/m³")
    for name, low, high in zip(SCALES, extremes[::2], extremes[1::2], strict=False):
        if fields[name].min() < low - 1 or fields[name].max() > high + 1:
            warn(f"{path}: its fourth line clips {name} to {low:g}–{high:g}, in SPECFEM and here.")
        fields[name] = np.clip(fields[name], low, high)
    return Tomography(x, y, z, fields)
