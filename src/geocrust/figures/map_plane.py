"""The projection that suits a region."""

import math
from functools import cached_property

import numpy as np
from matplotlib.transforms import Transform
from numpy.typing import ArrayLike

from geocrust.core.model.projection import KM_PER_DEGREE, Region, wrap

_DIAMETER = 2 * math.degrees(KM_PER_DEGREE)  # of the Earth, km
_MOST_STRETCH = 1.2  # a degree of longitude on one edge of a plain map, over that on the other
_WIDEST_CURVED = 120.0  # degrees of arc


class MapPlane:
    """The flat sheet that a region is drawn on.

    A plain map has degrees for x and y, and is true to scale along its middle latitude. Where that would
    stretch one edge too much, the map is `curved`: stereographic, in km, about its centre or about the pole.
    """

    def __init__(self, region: Region) -> None:
        self.region = region
        span = region.east - region.west
        middle = region.centre[1]
        edges = np.cos(np.radians([region.south, region.north]))
        self.polar = span > 180 and (region.south >= 0 or region.north <= 0)
        self.global_ = region.length > _WIDEST_CURVED * KM_PER_DEGREE and not self.polar
        self.curved = self.polar or (bool(edges.max() > _MOST_STRETCH * edges.min()) and not self.global_)
        self.lon = 0.0 if self.polar and span > 270 else (region.west + region.east) / 2
        self.lat = math.copysign(90, middle) if self.polar else middle

    def forward(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """x and y of points (Snyder 1987, eqs. 21-2 to 21-4)."""
        if not self.curved:
            return wrap(lon, self.lon), np.asarray(lat, dtype=float)
        turn = np.radians(np.asarray(lon, dtype=float) - self.lon)
        phi = np.radians(np.asarray(lat, dtype=float))
        sin, cos = math.sin(math.radians(self.lat)), math.cos(math.radians(self.lat))
        scale = _DIAMETER / np.maximum(1 + sin * np.sin(phi) + cos * np.cos(phi) * np.cos(turn), 1e-6)
        north = cos * np.sin(phi) - sin * np.cos(phi) * np.cos(turn)
        return scale * np.cos(phi) * np.sin(turn), scale * north

    def inverse(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude of points."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        if not self.curved:
            return x, y
        sin, cos = math.sin(math.radians(self.lat)), math.cos(math.radians(self.lat))
        # The direction from the Earth's centre is (east, north, up) at the map's centre.
        east, north = 2 * x / _DIAMETER, 2 * y / _DIAMETER
        up = 1 - (x**2 + y**2) / _DIAMETER**2
        outward = up * cos - north * sin
        lat = np.arctan2(up * sin + north * cos, np.hypot(east, outward))
        return self.lon + np.degrees(np.arctan2(east, outward)), np.degrees(lat)

    @cached_property
    def limits(self) -> tuple[float, float, float, float]:
        """The least and greatest x, then y."""
        if not self.curved:
            return self.region.west, self.region.east, self.region.south, self.region.north
        x, y = self.forward(*self.region.mesh())
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    @property
    def km_per_unit(self) -> tuple[float, float]:
        """Along x and along y, at the centre."""
        if self.curved:
            return 1.0, 1.0
        return KM_PER_DEGREE * (1.0 if self.global_ else math.cos(math.radians(self.lat))), KM_PER_DEGREE

    @property
    def size(self) -> tuple[float, float]:
        """Width and height, km."""
        left, right, bottom, top = self.limits
        return (right - left) * self.km_per_unit[0], (top - bottom) * self.km_per_unit[1]

    def pixels(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """x and y of the centres of `count` by `count` cells that fill the sheet."""
        left, right, bottom, top = self.limits
        share = (np.arange(count) + 0.5) / count
        x, y = np.meshgrid(left + (right - left) * share, bottom + (top - bottom) * share)
        return x, y

    @cached_property
    def shown(self) -> Region:
        """A region that holds the whole sheet, whose corners reach past a curved map's own."""
        if not self.curved:
            return self.region
        left, right, bottom, top = self.limits
        lon, lat = self.inverse(*np.meshgrid(np.linspace(left, right, 41), np.linspace(bottom, top, 41)))
        pole = math.copysign(90, self.lat)
        if left <= 0 <= right and bottom <= self.forward(self.lon, pole)[1] <= top:
            return Region(self.lon - 180, self.lon + 180, min(lat.min(), pole), max(lat.max(), pole))
        return Region(lon.min(), lon.max(), lat.min(), lat.max())


class OntoPlane(Transform):
    """`MapPlane.forward`, or its inverse, for matplotlib."""

    input_dims = 2
    output_dims = 2

    def __init__(self, plane: MapPlane, backward: bool = False) -> None:
        super().__init__()
        self.plane = plane
        self.backward = backward

    def transform_non_affine(self, values: ArrayLike) -> np.ndarray:
        points: np.ndarray = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        convert = self.plane.inverse if self.backward else self.plane.forward
        return np.stack(convert(points[..., 0], points[..., 1]), axis=-1)

    def inverted(self) -> "OntoPlane":
        return OntoPlane(self.plane, not self.backward)
