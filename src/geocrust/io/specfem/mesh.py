"""A mesh of hexahedra in columns, between surfaces. Metres, with z up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.specfem.quadrature import POINTS, WEIGHTS
from geocrust.io.specfem.tomography import Tomography

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
"""The x, y and z of an element's nodes, in SPECFEM's order, which is VTK's."""
_GLL = POINTS[:-1]  # an edge's points, but for its last
PERIODS_PER_EDGE = 1.25  # five points to a wavelength, four intervals to an edge
_COURANT = 0.5


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and elements count from 0, with x fastest, then y.

    Args:
        surfaces: z of the ground and of each layer's base, shaped (layers + 1, y, x).
        counts: How many elements each layer is high.
        mantle: The layer whose top is the Moho.
    """

    x: np.ndarray
    y: np.ndarray
    surfaces: np.ndarray
    counts: list[int]
    mantle: int | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of elements along z, y and x."""
        return sum(self.counts), len(self.y) - 1, len(self.x) - 1

    @property
    def width(self) -> float:
        """The elements' greater step across, km."""
        return float(max(self.x[1] - self.x[0], self.y[1] - self.y[0])) / 1000

    @cached_property
    def z(self) -> np.ndarray:
        """The nodes' heights, shaped (z, y, x), to the millimetre."""
        parts = [
            np.linspace(self.surfaces[k + 1], self.surfaces[k], count, endpoint=False)
            for k, count in enumerate(self.counts)
        ]
        return np.concatenate([*parts[::-1], self.surfaces[:1]]).round(3)

    @cached_property
    def points(self) -> np.ndarray:
        return np.stack(np.broadcast_arrays(self.x, self.y[:, None], self.z), axis=-1).reshape(-1, 3)

    @cached_property
    def _order(self) -> list[int]:
        """The levels of elements as they are numbered: upwards, but the one on the Moho first.

        With SAVE_MOHO_MESH, SPECFEM 4.1.1 indexes its list of Moho faces by the numbers of those elements.
        """
        first = self.levels(self.mantle)[1] if self.mantle else 0
        return [first, *(level for level in range(self.shape[0]) if level != first)]

    @cached_property
    def elements(self) -> np.ndarray:
        """The nodes of each element, shaped (elements, 8)."""
        nodes, (nz, ny, nx) = np.arange(self.z.size).reshape(self.z.shape), self.shape
        corners = [nodes[k : nz + k, j : ny + j, i : nx + i][self._order].ravel() for i, j, k in CORNERS]
        return np.stack(corners, axis=1)

    @property
    def layers(self) -> np.ndarray:
        """The layer of each element, from 0 at the top."""
        upwards = np.repeat(np.arange(len(self.counts)), self.counts)[::-1]
        return np.repeat(upwards[self._order], np.prod(self.shape[1:]))

    def levels(self, layer: int) -> tuple[int, int]:
        """The levels of nodes at a layer's base and top."""
        return sum(self.counts[layer + 1 :]), sum(self.counts[layer:])

    def faces(self) -> dict[str, np.ndarray]:
        """The six sides, and the Moho if there is one: rows of an element and four of its nodes."""
        ids = np.arange(len(self.elements)).reshape(self.shape)[np.argsort(self._order)]
        sides = {
            "xmin": (ids[:, :, 0], [0, 4, 7, 3]),
            "xmax": (ids[:, :, -1], [1, 2, 6, 5]),
            "ymin": (ids[:, 0], [0, 1, 5, 4]),
            "ymax": (ids[:, -1], [3, 7, 6, 2]),
            "bottom": (ids[0], [0, 3, 2, 1]),
            "top": (ids[-1], [4, 5, 6, 7]),
        }
        if self.mantle:
            sides["moho"] = ids[self.levels(self.mantle)[1] - 1], [4, 5, 6, 7]
        return {
            name: np.column_stack([chosen.ravel(), self.elements[chosen.ravel()][:, nodes]])
            for name, (chosen, nodes) in sides.items()
        }

    def check_jacobians(self) -> None:
        """Raise at a flat or inverted element. With upright edges, the Jacobian is least at a corner."""
        place = {tuple(corner): k for k, corner in enumerate(CORNERS.tolist())}
        for first in range(0, len(self.elements), 100_000):
            nodes = self.points[self.elements[first : first + 100_000]]
            for i, j, k in place:
                along_x = nodes[:, place[1, j, k]] - nodes[:, place[0, j, k]]
                along_y = nodes[:, place[i, 1, k]] - nodes[:, place[i, 0, k]]
                along_z = nodes[:, place[i, j, 1]] - nodes[:, place[i, j, 0]]
                bad = ~((np.cross(along_x, along_y) * along_z).sum(axis=1) > 0)
                if bad.any():
                    x, y, z = nodes[bad.argmax()].mean(axis=0)
                    raise GeocrustError(
                        f"the element at x, y, z = {x:.0f}, {y:.0f}, {z:.0f} m is flat or inverted. "
                        "Reach deeper with --depths, or raise --min-thickness."
                    )

    def vertical_times(self, materials: list[Tomography], name: str) -> np.ndarray:
        """The time (s) from the surface to the bottom by SPECFEM's quadrature, shaped (y, x)."""
        times = np.zeros(self.z.shape[1:])
        for layer, material in enumerate(materials):
            for level in range(*self.levels(layer)):
                height = self.z[level + 1] - self.z[level]
                z = self.z[level] + height * POINTS[:, None, None]
                times += height * np.tensordot(WEIGHTS, 1 / material.at(name, self.x, self.y[:, None], z), 1)
        return times

    def resolution(self, materials: list[Tomography]) -> tuple[float, float]:
        """The shortest period resolved and the longest stable time step (s), by SPECFEM's own rules."""
        period, step = 0.0, np.inf
        dx, dy = self.x[1] - self.x[0], self.y[1] - self.y[0]
        for layer, material in enumerate(materials):
            base, top = self.levels(layer)
            for j in range(len(self.y) - 1):
                nodes = self.z[base : top + 1, j : j + 2]
                upright = np.diff(nodes, axis=0)
                edges = (np.hypot(dx, np.diff(nodes, axis=2)), np.hypot(dy, np.diff(nodes, axis=1)), upright)
                longest = np.max(
                    [_per_element(e, np.maximum, n) for e, n in zip(edges, _EDGES, strict=True)], axis=0
                )
                shortest = np.min(
                    [_per_element(e, np.minimum, n) for e, n in zip(edges, _EDGES, strict=True)], axis=0
                )
                x, y = _integration_points(self.x), _integration_points(self.y[j : j + 2])[:, None]
                z = _integration_points(nodes)
                slowest = _per_element(material.at("vs", x, y, z), np.minimum, (4, 4, 4))
                fastest = _per_element(material.at("vp", x, y, z), np.maximum, (4, 4, 4))
                period = max(period, PERIODS_PER_EDGE * float((longest / slowest).max()))
                step = min(step, _COURANT * _GLL[1] * float((shortest / fastest).min()))
        return period, float(step)


# Intervals per element along z, y and x in the arrays of edges that run along x, y and z.
_EDGES = ((1, 1, 0), (1, 0, 1), (0, 1, 1))


def _integration_points(values: np.ndarray) -> np.ndarray:
    """Values at nodes, interpolated along every axis to the Gauss-Lobatto-Legendre points between them."""
    for axis in range(values.ndim):
        lines = np.moveaxis(values, axis, -1)
        between = lines[..., :-1, None] + np.diff(lines)[..., None] * _GLL
        joined = np.concatenate([between.reshape(*lines.shape[:-1], -1), lines[..., -1:]], axis=-1)
        values = np.moveaxis(joined, -1, axis)
    return values


def _per_element(values: np.ndarray, extreme: np.ufunc, intervals: tuple[int, int, int]) -> np.ndarray:
    """The extreme in each element, of values that neighbours share at their common ends."""
    for axis, count in enumerate(intervals):
        if count:
            starts = np.arange(0, values.shape[axis] - 1, count)
            values = extreme(
                extreme.reduceat(values, starts, axis=axis), values.take(starts + count, axis=axis)
            )
    return values
