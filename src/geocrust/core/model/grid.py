"""The horizontal nodes of a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.projection import KM_PER_DEGREE, Projection, Region, wrap
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_memory


def checked_axis(values: ArrayLike, name: str, least: int = 2) -> np.ndarray:
    axis = np.array(values, dtype=float)
    if axis.ndim != 1 or len(axis) < least or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
        raise GeocrustError(f"the {name} axis must hold at least {least} numbers, each above the last.")
    return axis


def step_count(length: float, step: float) -> int:
    """How many steps it takes to cover `length`, forgiving rounding."""
    return max(math.ceil(length / step - 1e-6), 1)


class Placement(NamedTuple):
    """Where points fall among a grid's nodes. Points outside are moved to the nearest edge."""

    corner: np.ndarray  # (n, 4): west and east x index, south and north y index
    fraction: np.ndarray  # (n, 2): of the way east and north
    inside: np.ndarray


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes on two rising axes, which need not be uniform.

    Args:
        x, y: km in a projected CRS; longitude and latitude in a geographic one.
        cells: The nodes are the centres of cells, so the grid reaches half a step beyond them.
    """

    x: np.ndarray
    y: np.ndarray
    projection: Projection = field(default_factory=Projection)
    cells: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", checked_axis(self.x, "x"))
        object.__setattr__(self, "y", checked_axis(self.y, "y"))

    @classmethod
    def covering(
        cls, region: Sequence[float], spacing: float, projection: Projection | None = None
    ) -> "Grid":
        """The smallest grid with nodes `spacing` km apart that covers `region`; by default, projected locally."""
        area = Region.of(region)
        projection = projection or Projection.local(*area.centre)
        (x0, dx, nx), (y0, dy, ny) = plan_axes(area, spacing, projection)
        require_memory(64.0 * nx * ny, f"a grid of {nx:,} × {ny:,} nodes")
        return cls(x0 + dx * np.arange(nx), y0 + dy * np.arange(ny), projection)

    @staticmethod
    def steps_over(length: float, step: float) -> int:
        """How many steps it takes to cover `length`, forgiving rounding."""
        return step_count(length, step)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @cached_property
    def lonlat(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude of each node, shaped (y, x)."""
        return self.projection.inverse(self.x[None, :], self.y[:, None])

    @cached_property
    def periodic(self) -> bool:
        """Whether the grid goes round the Earth."""
        gap = self.x[0] + 360 - self.x[-1]
        return bool(self.projection.geographic and gap <= 1.01 * np.diff(self.x).max())

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        """The least and greatest x, then y, that the grid covers."""
        half = 0.5 if self.cells else 0.0
        x0, x1, y0, y1 = (
            float(a[i] + half * (a[i] - a[j])) for a in (self.x, self.y) for i, j in ((0, 1), (-1, -2))
        )
        if self.projection.geographic:
            return x0, x0 + 360 if self.periodic else x1, max(y0, -90.0), min(y1, 90.0)
        return x0, x1, y0, y1

    @cached_property
    def spacing(self) -> tuple[float, float]:
        """The typical step along x and y, in km."""
        dx, dy = float(np.median(np.diff(self.x))), float(np.median(np.diff(self.y)))
        if not self.projection.geographic:
            return dx, dy
        return dx * KM_PER_DEGREE * math.cos(math.radians(self.y.mean())), dy * KM_PER_DEGREE

    @cached_property
    def region(self) -> Region:
        """A region that lies wholly inside the grid."""
        if self.projection.geographic:
            return Region(*self.extent)
        x0, x1, y0, y1 = self.extent
        outer = Region.around(*self.projection.inverse(*Region(x0, x1, y0, y1).mesh()))
        low, high = np.array(outer), np.repeat([sum(outer[:2]) / 2, sum(outer[2:]) / 2], 2)
        for _ in range(20):  # shrink towards the centre, by bisection
            middle = (low + high) / 2
            low, high = (low, middle) if self.contains(*Region(*middle).mesh(17)).all() else (middle, high)
        return Region(*(float(bound) for bound in high + 1e-3 * (high - np.array(outer))))

    def contains(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        return self.place(lon, lat).inside.reshape(np.broadcast(lon, lat).shape)

    def place(self, lon: ArrayLike, lat: ArrayLike) -> Placement:
        """Find points, taken in flat order, among the nodes."""
        x, y = (a.ravel() for a in self.projection.forward(lon, lat))
        x0, x1, y0, y1 = self.extent
        axis = self.x
        if self.periodic:
            x = axis[0] + (x - axis[0]) % 360
            axis = np.append(axis, axis[0] + 360) if axis[-1] < axis[0] + 360 else axis
        elif self.projection.geographic:
            x = wrap(x, (x0 + x1) / 2)
        slack = 1e-5  # a metre in degrees, a centimetre in km: what float32 axes and projections lose
        inside = (y >= y0 - slack) & (y <= y1 + slack)
        inside &= np.isfinite(x) if self.periodic else (x >= x0 - slack) & (x <= x1 + slack)
        (i, u), (j, v) = _bracket(axis, x), _bracket(self.y, y)
        return Placement(np.stack([i, (i + 1) % len(self.x), j, j + 1], 1), np.stack([u, v], 1), inside)


def _bracket(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    index = np.clip(np.searchsorted(axis, values, side="right") - 1, 0, len(axis) - 2)
    fraction = (values - axis[index]) / (axis[index + 1] - axis[index])
    # A point within rounding of a node is on it, and takes nothing from a neighbour that has no value.
    return index, np.where(fraction < 1e-7, 0.0, np.where(fraction > 1 - 1e-7, 1.0, fraction))


def plan_axes(region: Region, spacing: float, projection: Projection) -> list[tuple[float, float, int]]:
    """First node, step and node count, for x and y, of a grid over `region`. Allocates no axis."""
    x0, x1, y0, y1 = projection.bounds(region)
    if projection.geographic:
        dy = spacing / KM_PER_DEGREE
        nx, ny = step_count(x1 - x0, dy / math.cos(math.radians(region.centre[1]))), step_count(y1 - y0, dy)
        return [(x0, (x1 - x0) / nx, nx + 1), (y0, (y1 - y0) / ny, ny + 1)]
    starts = [math.floor(low / spacing + 1e-9) * spacing for low in (x0, y0)]
    return [(a, spacing, step_count(b - a, spacing) + 1) for a, b in zip(starts, (x1, y1), strict=True)]
