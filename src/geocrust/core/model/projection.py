"""Regions, and the maps between longitude and latitude and a grid's own axes."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from geocrust.core.runtime.errors import GeocrustError

WGS84 = pyproj.Geod(ellps="WGS84")
KM_PER_DEGREE = 6371.0 * math.pi / 180
_POLAR = 60.0  # degrees of latitude


def wrap(lon: ArrayLike, centre: float = 0.0) -> np.ndarray:
    """Longitudes, moved by whole turns to within 180° of `centre`."""
    degrees = np.asarray(lon, dtype=float)
    return degrees - 360 * np.round((degrees - centre) / 360)


class Region(NamedTuple):
    """West, east, south and north, in degrees. `east` exceeds `west`, so it may pass 180."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of(cls, bounds: Sequence[float]) -> "Region":
        """A checked region. Across 180°, both `170 -170` and `170 190` are right."""
        west, east, south, north = (float(bound) for bound in bounds)
        span = east - west if east >= west else east - west + 360
        crossed = east < west and span > 180 and (east >= 0) == (west >= 0) and max(west, east) <= 180
        if crossed or not (0 < span <= 360 and -90 <= south < north <= 90):
            raise GeocrustError(
                f"{west:g} {east:g} {south:g} {north:g} is no region. Give west, east, south, north in degrees."
            )
        return cls(west, west + span, south, north)

    @classmethod
    def around(cls, lon: ArrayLike, lat: ArrayLike, margin: float = 0.0) -> "Region":
        """The narrowest region that holds the points, and a pole that they surround, widened by `margin` km."""
        lons, lats = np.unique(wrap(lon)), np.asarray(lat, dtype=float)
        lons = lons[np.isfinite(lons)]
        widest = int(np.argmax(np.diff(lons, append=lons[0] + 360)))
        west, east = lons[(widest + 1) % len(lons)], lons[widest]
        east += 360 if east < west else 0
        south, north = float(np.nanmin(lats)), float(np.nanmax(lats))
        if east - west > 180 and (south > _POLAR or north < -_POLAR):  # they stand round a pole
            return cls(-180.0, 180.0, *((south, 90.0) if south > 0 else (-90.0, north))).widened(margin)
        return cls(float(west), float(east), south, north).widened(margin)

    @property
    def centre(self) -> tuple[float, float]:
        return float(wrap((self.west + self.east) / 2)), (self.south + self.north) / 2

    @staticmethod
    def line(start: Sequence[float], end: Sequence[float], count: int) -> tuple[np.ndarray, ...]:
        """Longitude, latitude and km from `start`, of `count` even points on the geodesic to `end`."""
        distance = np.linspace(0, line_length(start, end), count)
        return *along_line(start, end, distance), distance

    @property
    def length(self) -> float:
        """Of its longer side, km; from west to east that is along its middle."""
        across = (self.east - self.west) * math.cos(math.radians(self.centre[1]))
        return KM_PER_DEGREE * max(across, self.north - self.south)

    def widened(self, margin: float) -> "Region":
        """The region with at least `margin` km more on each side."""
        step = margin / KM_PER_DEGREE
        south, north = max(self.south - step, -90.0), min(self.north + step, 90.0)
        narrowest = math.cos(math.radians(min(max(abs(south), abs(north)), 89.0)))
        sideways = min(step / narrowest, (360 - self.east + self.west) / 2)
        return Region(self.west - sideways, self.east + sideways, south, north)

    def contains(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        x, y = wrap(lon, (self.west + self.east) / 2), np.asarray(lat)
        slack = 1e-9
        across = (x >= self.west - slack) & (x <= self.east + slack)
        return across & (y >= self.south - slack) & (y <= self.north + slack)

    def mesh(self, count: int = 65) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes and latitudes of `count` by `count` points over the region, its edges included."""
        lon, lat = np.meshgrid(np.linspace(*self[:2], count), np.linspace(*self[2:], count))
        return lon, lat

    def __str__(self) -> str:
        return " ".join(f"{round(bound, 4):g}" for bound in self)


class Projection:
    """Maps longitude and latitude to x and y: km if the CRS is projected, degrees if it is geographic.

    Args:
        crs: Whatever pyproj takes. `+proj=sdc +lat_0=.. +lon_0=..` is the short-distance conversion of
            VELEST and NonLinLoc, which pyproj lacks.
        rotation: Degrees by which the axes are turned anticlockwise: +y points to azimuth -rotation.
    """

    def __init__(self, crs: Any = "EPSG:4326", rotation: float = 0.0) -> None:
        self.rotation = float(rotation)
        origin = re.fullmatch(r"\+proj=sdc \+lat_0=(\S+) \+lon_0=(\S+)", str(crs))
        self._short = _ShortDistance(float(origin[2]), float(origin[1])) if origin else None
        try:
            # The short-distance conversion is described to others by its nearest relative.
            self.crs = pyproj.CRS(str(crs).replace("=sdc", "=tmerc") + " +ellps=WGS72" if origin else crs)
        except pyproj.exceptions.CRSError as error:
            raise GeocrustError(f"'{crs}' is no CRS. Give an EPSG code or a PROJ string.") from error
        if not (self.crs.is_projected or self.crs.is_geographic):
            raise GeocrustError(f"'{crs}' is neither projected nor geographic. Choose another CRS.")
        self.definition = crs if isinstance(crs, str) else self.crs.srs
        self.geographic = bool(self.crs.is_geographic)
        self._scale = 1.0 if self.geographic else self.crs.axis_info[0].unit_conversion_factor / 1000

    @classmethod
    def local(cls, lon: float, lat: float) -> "Projection":
        """A transverse Mercator projection about a point: lengths are true to 0.1 % within 280 km of it."""
        return cls(f"+proj=tmerc +lat_0={lat:.6f} +lon_0={float(wrap(lon)):.6f} +ellps=WGS84")

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    @cached_property
    def geod(self) -> pyproj.Geod:
        """Geodesics on the CRS's own ellipsoid or sphere. It works in metres."""
        return self.crs.get_geod() or WGS84

    def forward(self, lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """x and y of points."""
        lon, lat = np.broadcast_arrays(np.asarray(lon, dtype=float), np.asarray(lat, dtype=float))
        if self.geographic:
            return lon, lat
        if self._short:
            return _turn(*self._short.forward(lon, lat), self.rotation)
        east, north = self._transformer.transform(wrap(lon), lat)
        return _turn(np.multiply(east, self._scale), np.multiply(north, self._scale), self.rotation)

    def inverse(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Longitude and latitude of points."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        if self.geographic:
            return x, y
        east, north = _turn(x, y, -self.rotation)
        if self._short:
            return self._short.inverse(east, north)
        lon, lat = self._transformer.transform(east / self._scale, north / self._scale, direction="INVERSE")
        return np.asarray(lon), np.asarray(lat)

    def bounds(self, region: Region) -> tuple[float, float, float, float]:
        """The least and greatest x, then y, of a region."""
        x, y = self.forward(*region.mesh())
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise GeocrustError(f"the region {region} lies beyond the reach of the CRS {self.definition}.")
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Projection) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __reduce__(self) -> tuple[Any, ...]:
        return Projection, (self.definition, self.rotation)

    def __repr__(self) -> str:
        return f"Projection({self.definition!r}, rotation={self.rotation:g})"


def _turn(x: np.ndarray, y: np.ndarray, degrees: float) -> tuple[np.ndarray, np.ndarray]:
    if degrees == 0:
        return x, y
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return x * cos + y * sin, y * cos - x * sin


class _ShortDistance:
    """Distances as arc lengths at the origin's geocentric latitude, on WGS72."""

    def __init__(self, lon: float, lat: float) -> None:
        self.lon, self.lat = lon, lat
        origin = float(self._geocentric(lat))
        radius = 6378.135 * (1 - math.sin(origin) ** 2 / 298.26)
        self.north = radius * (float(self._geocentric(lat + 1)) - origin)
        arc = math.acos(1 - (1 - math.cos(math.radians(1))) * math.cos(origin) ** 2)
        self.east = radius * arc / math.cos(origin)

    @staticmethod
    def _geocentric(lat: ArrayLike) -> np.ndarray:
        return np.arctan(0.99330647 * np.tan(np.radians(lat)))

    def _km_per_degree_east(self, lat: np.ndarray) -> np.ndarray:
        return self.east * np.cos(self._geocentric((lat + self.lat) / 2))

    def forward(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return wrap(lon - self.lon) * self._km_per_degree_east(lat), (lat - self.lat) * self.north

    def inverse(self, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lat = self.lat + north / self.north
        return wrap(self.lon + east / self._km_per_degree_east(lat)), lat


def along_line(
    start: Sequence[float], end: Sequence[float], distance: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude at each `distance` (km) from `start` on the geodesic towards `end`."""
    azimuth = WGS84.inv(start[0], start[1], end[0], end[1])[0]
    lons, lats, azimuths, metres = np.broadcast_arrays(
        start[0], start[1], azimuth, np.multiply(distance, 1000.0)
    )
    lon, lat, _ = WGS84.fwd(lons, lats, azimuths, metres)
    return np.asarray(lon), np.asarray(lat)


def line_length(start: Sequence[float], end: Sequence[float]) -> float:
    """The length in km of the geodesic between two points, each a longitude and a latitude."""
    if max(abs(start[1]), abs(end[1])) > 90:
        raise GeocrustError("a latitude lies beyond 90°. Give the longitude first.")
    return float(WGS84.inv(start[0], start[1], end[0], end[1])[2]) / 1000
