"""NonLinLoc's projections. One object writes both the TRANS statement and the headers' TRANSFORM line."""

import math
from dataclasses import dataclass
from functools import cached_property

from geocrust.core.model.projection import Projection, Region, wrap
from geocrust.core.runtime.errors import GeocrustError, unknown

_RADIUS = 6371008.7714
# NonLinLoc's own figures, which are not always the usual ones: equatorial radius (m), inverse flattening.
_ELLIPSOIDS = {
    "WGS-84": (6378137.0, 298.254),
    "GRS-80": (6378137.0, 298.257),
    "WGS-72": (6378135.0, 298.26),
    "Australian": (6378160.0, 298.25),
    "Krasovsky": (6378245.0, 298.3),
    "International": (6378388.0, 297.0),
    "Hayford-1909": (6378388.0, 297.0),
    "Clarke-1880": (6378249.1, 293.46),
    "Clarke-1866": (6378206.4, 294.98),
    "NAD-27": (6378206.4, 294.98),
    "Airy": (6377563.4, 299.32),
    "Bessel": (6377397.2, 299.15),
    "Hayford-1830": (6377276.3, 300.80),
    "NAD-83": (6378137.4, 294.26),
    "Sphere": (_RADIUS, 0.0),
}
_ORIGIN = ("LatOrig", "LongOrig")
_KEYS = {
    "SIMPLE": (*_ORIGIN, "RotCW"),
    "SDC": (*_ORIGIN, "RotCW"),
    "LAMBERT": ("RefEllipsoid", *_ORIGIN, "FirstStdParal", "SecondStdParal", "RotCW"),
    "TRANS_MERC": ("RefEllipsoid", *_ORIGIN, "RotCW", "UseFalseEasting", "FalseEasting", "ScaleFactor"),
    "AZIMUTHAL_EQUIDIST": ("RefEllipsoid", *_ORIGIN, "RotCW"),
    "GLOBAL": (),
}
_OPTIONAL = {"UseFalseEasting": "0", "FalseEasting": "500000", "ScaleFactor": "1"}


@dataclass(frozen=True)
class Transform:
    name: str
    values: tuple[str, ...]

    @classmethod
    def parse(cls, line: str) -> "Transform":
        """From a TRANS statement or a TRANSFORM line, with or without that keyword."""
        words = [word for word in line.split() if word.upper() not in ("TRANS", "TRANSFORM")]
        name = words[0].upper() if words else ""
        if name not in _KEYS:
            raise GeocrustError(unknown("NonLinLoc projection", name, _KEYS))
        keys = [key.lower() for key in _KEYS[name]]
        labelled = dict(zip((word.lower() for word in words[1::2]), words[2::2], strict=False))
        given = labelled if "latorig" in labelled else dict(zip(keys, words[1:], strict=False))
        values = []
        for key in _KEYS[name]:
            value = given.get(key.lower(), _OPTIONAL.get(key, "nothing"))
            if key == "RefEllipsoid":
                value = next((known for known in _ELLIPSOIDS if known.lower() == value.lower()), value)
                if value not in _ELLIPSOIDS:
                    raise GeocrustError(unknown("NonLinLoc ellipsoid", value, _ELLIPSOIDS))
                values.append(value)
                continue
            try:
                number = float(wrap(float(value))) if key == "LongOrig" else float(value)
            except ValueError:
                raise GeocrustError(f"the {name} projection needs a number for {key}, not {value}.") from None
            values.append(f"{number:.12g}")
        return cls(name, tuple(values))

    @classmethod
    def about(cls, region: Region, name: str, rotation: float) -> "Transform":
        lon, lat = region.centre
        sixth = (region.north - region.south) / 6
        if name == "LAMBERT" and abs(lat) < 0.01:
            raise GeocrustError("a Lambert cone cannot be centred on the equator. Use TRANS_MERC.")
        numbers = (lat, lon, region.south + sixth, region.north - sixth, rotation)
        keys = (*_ORIGIN, "FirstStdParal", "SecondStdParal", "RotCW")
        words = [f"{key} {number:.6f}" for key, number in zip(keys, numbers, strict=True)]
        return cls.parse(" ".join([name, "RefEllipsoid WGS-84", *words]))

    @property
    def statement(self) -> str:
        return " ".join(["TRANS", self.name, *self.values])

    @property
    def header_line(self) -> str:
        pairs = (f"{key} {value}" for key, value in zip(_KEYS[self.name], self.values, strict=True))
        return " ".join(["TRANSFORM", self.name, *pairs])

    @cached_property
    def projection(self) -> Projection:
        if self.name == "GLOBAL":
            return Projection()
        value = dict(zip(_KEYS[self.name], self.values, strict=True))
        origin = f"+lat_0={value['LatOrig']} +lon_0={value['LongOrig']}"
        radius, flattening = _ELLIPSOIDS[value.get("RefEllipsoid", "Sphere")]
        figure = f"+a={radius} +rf={flattening}" if flattening else f"+R={radius}"
        if self.name == "SIMPLE":
            northing = -radius * math.radians(float(value["LatOrig"]))
            crs = f"+proj=sinu +lon_0={value['LongOrig']} +y_0={northing!r} {figure}"
        elif self.name == "LAMBERT":
            crs = f"+proj=lcc {origin} +lat_1={value['FirstStdParal']} +lat_2={value['SecondStdParal']} {figure}"
        elif self.name == "TRANS_MERC":
            easting = value["FalseEasting"] if float(value["UseFalseEasting"]) else 0
            crs = f"+proj=tmerc {origin} +k_0={value['ScaleFactor']} +x_0={easting} {figure}"
        else:
            crs = f"+proj=sdc {origin}" if self.name == "SDC" else f"+proj=aeqd {origin} +R={radius}"
        return Projection(crs, float(value["RotCW"]))
