"""The local axes in which times are computed, and the Earth's curvature."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import WGS84, Projection, Region


@dataclass(frozen=True)
class Frame:
    """x and y in km on a stereographic projection, and the true depth.

    The projection maps the ellipsoid to the sphere that fits it at the centre, and that sphere to a plane.
    Both steps keep angles, so one scale factor corrects a slowness. Solvers see flattened depths and
    velocities (Müller 1971), in which times are those of the sphere.

    Args:
        sphere: The radius of that sphere, km.
        flat: Depths are not flattened: the layers are planes. Distances are geodesic even so.
    """

    projection: Projection
    sphere: float
    flat: bool = False

    @classmethod
    def about(
        cls, lon: ArrayLike, lat: ArrayLike, medium: Medium | None = None, flat: bool = False
    ) -> "Frame":
        """The frame about the middle of some points, on the model's own ellipsoid or sphere."""
        geod = medium.grid.projection.geod if isinstance(medium, Model) else WGS84
        east, north = Region.around(lon, lat).centre
        crs = f"+proj=sterea +lat_0={north:.6f} +lon_0={east:.6f} +a={geod.a:.4f} +b={geod.b:.4f}"
        sphere = geod.b / (1 - geod.es * math.sin(math.radians(north)) ** 2) / 1000
        return cls(Projection(crs), sphere, flat)

    @property
    def radius(self) -> float:
        """The radius of curvature of the layers, km."""
        return math.inf if self.flat else self.sphere

    def points(self, lon: ArrayLike, lat: ArrayLike, depth: ArrayLike) -> np.ndarray:
        """Rows of x, y and depth."""
        x, y = self.projection.forward(lon, lat)
        return np.column_stack([a.ravel() for a in np.broadcast_arrays(x, y, np.asarray(depth, dtype=float))])

    def lonlat(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude of each row; NaN stays NaN."""
        lon, lat = self.projection.inverse(points[:, 0], points[:, 1])
        return np.where(np.isfinite(lon), lon, np.nan), np.where(np.isfinite(lat), lat, np.nan)

    def north(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The angle (radians, clockwise) from the y axis to north."""
        step = self.points(lon, np.minimum(lat + 1e-4, 90), 0.0) - self.points(lon, lat - 1e-4, 0.0)
        return np.arctan2(step[:, 0], step[:, 1])

    def on_the_ground(self, points: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Derivatives by x, y and depth at points, as derivatives by true km east, north and down."""
        turn = self.north(*self.lonlat(points))
        stretch = self.scale(points[:, 0], points[:, 1]) / self.shrinkage(points[:, 2])
        by_x, by_y, by_depth = gradient.T
        by_east = stretch * (by_x * np.cos(turn) - by_y * np.sin(turn))
        by_north = stretch * (by_x * np.sin(turn) + by_y * np.cos(turn))
        return np.column_stack([by_east, by_north, by_depth])

    def scale(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """km on the map for each km on the ground."""
        return 1 + (x * x + y * y) / (4 * self.sphere**2)

    def distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """km at sea level between the rows of two arrays."""
        return self.distances_and_gradients(a, b)[0]

    def distances_and_gradients(
        self, a: np.ndarray, b: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`distances`, and their derivatives by the x and the y of `a`."""
        ax, ay, bx, by = a[..., 0], a[..., 1], b[..., 0], b[..., 1]
        east, north, own = ax - bx, ay - by, self.scale(ax, ay)
        squared = east * east + north * north + 1e-24
        sine = np.sqrt(squared / (own * self.scale(bx, by))) / (2 * self.sphere)  # of half the arc
        rate, stretch = 2 * self.sphere * sine / np.sqrt(1 - sine * sine), 1 / (4 * self.sphere**2 * own)
        gradients = (rate * (east / squared - ax * stretch), rate * (north / squared - ay * stretch))
        return 2 * self.sphere * np.arcsin(sine), *gradients

    def shrinkage(self, depth: np.ndarray) -> np.ndarray:
        """km at a depth for each km at sea level. A flattened slowness is the true one times this."""
        return 1 - depth / self.radius

    def flattened(self, depth: np.ndarray) -> np.ndarray:
        return depth if self.flat else -self.sphere * np.log1p(-depth / self.sphere)

    def unflattened(self, z: np.ndarray) -> np.ndarray:
        return z if self.flat else -self.sphere * np.expm1(-z / self.sphere)
