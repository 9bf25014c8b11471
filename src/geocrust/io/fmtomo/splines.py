"""Uniform cubic B-splines. FMTOMO's node values are their control values, not samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

RADIUS = 6371.0
CUSHION = 2  # nodes beyond each end; fm3d refuses points on the last but one


@dataclass(frozen=True, eq=False)
class Spline:
    """Control values on rising axes: latitude and longitude (degrees), perhaps after the radius (km)."""

    control: np.ndarray
    origin: np.ndarray
    step: np.ndarray

    @classmethod
    def over(cls, control: np.ndarray, axes: Sequence[np.ndarray]) -> "Spline":
        """The spline whose control values, cushions aside, lie on these evenly spaced axes."""
        step = np.array([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in axes])
        return cls(control, np.array([axis[0] for axis in axes]) - CUSHION * step, step)

    @property
    def axes(self) -> list[np.ndarray]:
        """Where the nodes lie, cushions included."""
        steps = zip(self.origin, self.step, self.control.shape, strict=True)
        return [origin + step * np.arange(count) for origin, step, count in steps]

    def span(self, axis: int) -> tuple[float, float]:
        """Where the spline is defined: from the second node to the last but one."""
        first, last = self.origin[axis] + self.step[axis] * np.array([1, self.control.shape[axis] - 2])
        return round(float(first), 9), round(float(last), 9)

    def at(self, *points: ArrayLike) -> np.ndarray:
        """Values at points, given one coordinate per axis."""
        from scipy.ndimage import map_coordinates

        coordinates = np.broadcast_arrays(*points)
        index = [(x.ravel() - x0) / dx for x, x0, dx in zip(coordinates, self.origin, self.step, strict=True)]
        values = map_coordinates(self.control, index, order=3, prefilter=False, mode="nearest")
        return values.reshape(coordinates[0].shape)

    def on(self, *axes: np.ndarray) -> np.ndarray:
        """Values at the nodes of a grid."""
        values = self.control
        for k, axis in enumerate(axes):
            index = (axis - self.origin[k]) / self.step[k]
            cell = np.clip(np.floor(index).astype(int), 1, values.shape[k] - 3)
            u = (index - cell).reshape(-1, *[1] * (values.ndim - k - 1))
            weights = ((1 - u) ** 3, 4 - 6 * u**2 + 3 * u**3, 1 + 3 * u + 3 * u**2 - 3 * u**3, u**3)
            total = weights[0] / 6 * values.take(cell - 1, axis=k)
            for j in (1, 2, 3):
                total += weights[j] / 6 * values.take(cell + j - 1, axis=k)
            values = total
        return values

    def step_within(self, axis: int, tolerance: float) -> float:
        """A fraction of the step at which linear interpolation misses the spline by `tolerance` at most."""
        bend = np.abs(np.diff(self.control, 2, axis=axis)).max()
        return float(self.step[axis] / np.clip(np.ceil(np.sqrt(bend / (8 * tolerance))), 1, 16))


def control_values(samples: np.ndarray) -> np.ndarray:
    """Control values, cushions included, of the natural spline that passes through the samples."""
    from scipy.linalg import solve_banded

    values = samples
    for axis, count in enumerate(samples.shape):
        bands = np.repeat([[1 / 6], [4 / 6], [1 / 6]], count, axis=1)
        bands[0, 1] = bands[2, -2] = 0.0
        bands[1, [0, -1]] = 1.0
        lines = np.moveaxis(values, axis, 0)
        solved = solve_banded((1, 1), bands, lines.reshape(count, -1))
        values = np.moveaxis(solved.reshape(lines.shape), 0, axis)
    return cushioned(values)


def cushioned(values: np.ndarray) -> np.ndarray:
    """Values with their cushions. The first goes on in a straight line; the second bears on nothing."""
    return np.pad(np.pad(values, 1, mode="reflect", reflect_type="odd"), CUSHION - 1, mode="edge")
