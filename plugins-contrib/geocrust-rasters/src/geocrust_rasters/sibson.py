"""Natural-neighbour interpolation (Sibson 1981).

A target added to the data would take its Voronoi cell from theirs, and each datum's weight is the area that it
would lose. Only the Delaunay triangles whose circumcircles hold the target change, so the loss is a datum's share
of those triangles, less its share of the ones that would replace them.
"""

from typing import ClassVar

import numpy as np
from scipy.spatial import Delaunay, QhullError

from geocrust import Estimate, Fit, GeocrustError, Interpolator, Samples

_ON_EDGE = 1e-9


class NaturalNeighbour(Interpolator):
    """Sibson's natural neighbours, in 2-D: smooth, exact at the data, and with no value outside them."""

    name: ClassVar[str] = "natural-neighbour"

    def fit(self, samples: Samples) -> Fit:
        if samples.positions.shape[1] != 2:
            raise GeocrustError("natural-neighbour takes no depths. Use another interpolator.")
        try:
            mesh = Delaunay(samples.positions)
        except QhullError:
            raise GeocrustError(
                "the data are too few, or lie on one line. Use another interpolator."
            ) from None
        return Fit(lambda targets: Estimate(_interpolate(mesh, samples.values, targets)))


def _interpolate(mesh: Delaunay, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    home = mesh.find_simplex(targets)
    affine = mesh.transform[home]
    first_two = np.einsum("nij,nj->ni", affine[:, :2], targets - affine[:, 2])
    shares = np.column_stack([first_two, 1 - first_two.sum(axis=1)])
    found = np.where(home >= 0, (shares * values[mesh.simplices[home]]).sum(axis=1), np.nan)
    # On a datum, and on the rim of the data, the method is linear.
    on_rim = ((shares < _ON_EDGE) & (mesh.neighbors[home] < 0)).any(axis=1)
    rows = np.flatnonzero((home >= 0) & ~on_rim & (shares.max(axis=1) < 1 - _ON_EDGE))
    found[rows] = _weighted_means(mesh, values, targets[rows], home[rows])
    return found


def _weighted_means(mesh: Delaunay, values: np.ndarray, targets: np.ndarray, home: np.ndarray) -> np.ndarray:
    """Walks outward from each target's own triangle, all targets in step."""
    total, area = np.zeros((2, len(targets)))

    def add(rows: np.ndarray, corners: np.ndarray, lost: np.ndarray) -> None:
        np.add.at(total, rows, (lost * values[corners]).sum(axis=1))
        np.add.at(area, rows, lost.sum(axis=1))

    rows, triangle, previous = np.arange(len(targets)), home, np.full(len(targets), -2)
    while len(rows):
        corners = mesh.simplices[triangle]
        add(rows, corners, _voronoi_shares(mesh.points[corners]))
        step, side = np.nonzero(mesh.neighbors[triangle] != previous[:, None])
        rows, previous, triangle = rows[step], triangle[step], mesh.neighbors[triangle[step], side]
        onward = (triangle >= 0) & _in_circle(mesh.points[mesh.simplices[triangle]], targets[rows])
        # Where the walk ends, the edge and the target make one of the new triangles.
        edges = corners[step[:, None], (side[:, None] + [1, 2]) % 3][~onward]
        new = np.concatenate([mesh.points[edges], targets[rows[~onward], None]], axis=1)
        add(rows[~onward], edges, -_voronoi_shares(new)[:, :2])
        rows, previous, triangle = rows[onward], previous[onward], triangle[onward]
    return total / area


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _voronoi_shares(triangles: np.ndarray) -> np.ndarray:
    """The signed area of each corner's Voronoi cell within its triangle. Triangles are shaped (n, 3, 2)."""
    ahead, behind = (np.roll(triangles, shift, axis=1) - triangles for shift in (-1, 1))
    cotangent = (ahead * behind).sum(axis=2) / np.abs(_cross(ahead, behind))
    opposite = ((ahead - behind) ** 2).sum(axis=2) * cotangent
    return (opposite.sum(axis=1, keepdims=True) - opposite) / 8


def _in_circle(triangles: np.ndarray, points: np.ndarray) -> np.ndarray:
    offsets = triangles - points[:, None]
    areas = _cross(np.roll(offsets, -1, axis=1), np.roll(offsets, 1, axis=1))
    return ((offsets**2).sum(axis=2) * areas).sum(axis=1) * areas.sum(axis=1) > 0
