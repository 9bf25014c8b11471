"""Interpolators with no model of the field. Their errors come from cross-validation."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from geocrust import Estimate, Fit, GeocrustError, Interpolator, Samples

Surface = Callable[[np.ndarray], np.ndarray]


class _Geometric(Interpolator):
    anisotropy: PositiveFloat = 0.1
    """In 3-D, the depth difference that counts as much as 1 km sideways, in km."""

    @abstractmethod
    def surface(self, points: np.ndarray, samples: Samples) -> Surface:
        """The values as a function of position, given the data's positions with depth stretched."""

    def fit(self, samples: Samples) -> Fit:
        scale = np.array([1, 1, 1 / self.anisotropy])[: samples.positions.shape[1]]
        centre = samples.positions.mean(axis=0)
        surface = self.surface((samples.positions - centre) * scale, samples)
        return Fit(lambda positions: Estimate(surface((positions - centre) * scale)))


class Linear(_Geometric):
    """Linear within triangles between the data. It gives no value outside them."""

    name: ClassVar[str] = "linear"

    def surface(self, points: np.ndarray, samples: Samples) -> Surface:
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        try:
            return LinearNDInterpolator(points, samples.values)
        except QhullError:
            raise GeocrustError(
                "the data are too few, or lie on one line or plane. Use another interpolator."
            ) from None


class Nearest(_Geometric):
    """The value of the nearest datum."""

    name: ClassVar[str] = "nearest"

    def surface(self, points: np.ndarray, samples: Samples) -> Surface:
        from scipy.spatial import KDTree

        tree = KDTree(points)
        return lambda targets: samples.values[tree.query(targets)[1]]


class InverseDistance(_Geometric):
    """The mean of the nearest data, weighted by inverse distance."""

    name: ClassVar[str] = "idw"

    power: PositiveFloat = 2.0
    """The power of the distance."""
    neighbours: PositiveInt = 16
    """How many of the nearest data each estimate uses."""

    def surface(self, points: np.ndarray, samples: Samples) -> Surface:
        from scipy.spatial import KDTree

        tree, ranks = KDTree(points), list(range(1, min(self.neighbours, len(points)) + 1))

        def values(targets: np.ndarray) -> np.ndarray:
            distance, index = tree.query(targets, ranks)
            distance = np.maximum(distance, 1e-12)
            return np.average(
                samples.values[index], axis=1, weights=(distance[:, :1] / distance) ** self.power
            )

        return values


class Spline(_Geometric):
    """A thin-plate spline: the surface that bends least."""

    name: ClassVar[str] = "spline"

    smoothing: NonNegativeFloat = 0.1
    """How far it may miss data that are much closer together than is typical. It passes through the others."""

    def surface(self, points: np.ndarray, samples: Samples) -> Surface:
        from scipy.interpolate import RBFInterpolator
        from scipy.spatial import KDTree

        if np.linalg.matrix_rank(points) < points.shape[1]:
            raise GeocrustError(
                "the data are too few, or lie on one line or plane. Use another interpolator."
            )
        distance = KDTree(points).query(points, min(7, len(points)))[0]
        spacing = float(np.median(distance[:, -1]))
        crowding = np.clip(1 - (4 * distance[:, 1] / spacing) ** 2, 0, 1)
        smoothing = self.smoothing * crowding + 1e-9
        kernel = "thin_plate_spline" if points.shape[1] == 2 else "linear"
        neighbours = None if len(points) <= 5000 else 64
        spline = RBFInterpolator(points / spacing, samples.values, neighbours, smoothing, kernel, degree=1)
        return lambda targets: spline(targets / spacing)
