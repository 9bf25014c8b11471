"""Nodes that carry a change in slowness."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.forward.timing.phases import Rays


@dataclass(frozen=True, eq=False)
class Nodes:
    """Evenly spaced nodes. Values on them are shaped (depth, y, x), and are trilinear between them.

    Args:
        grid: Their x and y, km.
        depth: km below sea level.
    """

    grid: Grid
    depth: np.ndarray

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.depth, self.grid.y, self.grid.x

    @property
    def shape(self) -> tuple[int, int, int]:
        return (len(self.depth), *self.grid.shape)

    @property
    def steps(self) -> tuple[float, float]:
        """The horizontal and the vertical spacing, km."""
        return float(self.grid.x[1] - self.grid.x[0]), float(self.depth[1] - self.depth[0])

    def indices(self, x: np.ndarray, y: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Points as fractional indices along depth, y and x, which the result's first axis counts."""
        places = np.broadcast_arrays(depth, y, x)
        return np.stack([(p - a[0]) / (a[1] - a[0]) for p, a in zip(places, self.axes, strict=True)])

    def least_around(self, values: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """For each node, the least of the values at those points that lie in its eight cells."""
        cells = np.full(np.add(self.shape, 1), np.inf)
        inside = (
            np.clip(index, 0, n - 2).astype(int) + 1 for index, n in zip(indices, self.shape, strict=True)
        )
        np.minimum.at(cells, tuple(inside), values)
        least = np.lib.stride_tricks.sliding_window_view(cells, (2, 2, 2)).min(axis=(3, 4, 5))
        return np.where(np.isfinite(least), least, values.min())

    def mean_slowness(self, model: Model, name: str) -> np.ndarray:
        """A model's slowness (s/km), averaged over the depths that are nearest to each node."""
        edges = np.r_[self.depth[0], (self.depth[1:] + self.depth[:-1]) / 2, self.depth[-1]]
        return np.moveaxis(model.vertical_times(name, *self.grid.lonlat, edges) / np.diff(edges), -1, 0)

    @staticmethod
    def interpolated(values: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Values on the nodes at `indices`. The edge values continue outward."""
        from scipy.ndimage import map_coordinates

        return map_coordinates(values, indices, output=float, order=1, mode="nearest")

    def ray_lengths(self, rays: Rays) -> sparse.csr_array:
        """The derivatives of the rays' times by the slowness at each node.

            ∂T/∂s_j = ∫ w_j dl,    where w_j is node j's trilinear weight along the ray

        Returns:
            km, shaped (rays, nodes), with the nodes in the flat order of (depth, y, x).
        """
        from geocrust.forward.timing.sensitivity import ray_lengths

        count = len(rays.offsets) - 1
        x, y, depth = rays.points.T
        if self.grid.projection != rays.frame.projection:
            x, y = self.grid.projection.forward(*rays.frame.lonlat(rays.points))
        lengths = np.insert(rays.segments()[2], rays.offsets[1:] - np.arange(1, count + 1), 0.0)
        points = np.ascontiguousarray(self.indices(x, y, depth).T)
        values, columns, starts = ray_lengths(points, lengths, rays.offsets, self.shape)
        return sparse.csr_array((values, columns, starts.astype(np.int32)), (count, int(np.prod(self.shape))))
