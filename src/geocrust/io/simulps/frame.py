"""Where the x and y of SIMULPS, tomoDD and hypoDD lie on the Earth."""

import re
from typing import Literal, NamedTuple

from geocrust.core.model.projection import Projection
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.simulps.nodes import Nodes

_NUMBER = r"(-?\d+\.?\d*)"
_REMARK = re.compile(rf"origin={_NUMBER}/{_NUMBER} rotation={_NUMBER} x_axis=(west|east)")


class Frame(NamedTuple):
    """An origin, and an angle θ. From km north, n, and km along `x_axis`, u, all three programs compute

        x = u cos θ − n sin θ,    y = n cos θ + u sin θ.

    So θ turns the axes anticlockwise where u is west (SIMULPS), and clockwise where it is east.
    """

    lon: float
    lat: float
    rotation: float
    x_axis: Literal["west", "east"]

    @classmethod
    def from_remark(cls, remark: str) -> "Frame | None":
        """The frame that geocrust has noted on a file's first line, where the programs read no further."""
        parts = _REMARK.search(remark)
        if parts is None:
            return None
        return cls(
            float(parts[1]), float(parts[2]), float(parts[3]), "west" if parts[4] == "west" else "east"
        )

    @property
    def remark(self) -> str:
        return f"origin={self.lon:.6f}/{self.lat:.6f} rotation={self.rotation:.4f} x_axis={self.x_axis}"

    @property
    def _anticlockwise(self) -> float:
        return self.rotation if self.x_axis == "west" else 0.0 - self.rotation

    @property
    def projection(self) -> Projection:
        """The short-distance conversion, with y as the program's, and x to the right of it."""
        if abs(self.lat) > 89:
            raise GeocrustError(f"the origin's latitude cannot be {self.lat:g}. Give the longitude first.")
        return Projection(f"+proj=sdc +lat_0={self.lat:.6f} +lon_0={self.lon:.6f}", self._anticlockwise)

    def turned_east(self, nodes: Nodes) -> Nodes:
        """The program's nodes as the projection's, or the other way round: a western x is mirrored."""
        if self.x_axis == "east":
            return nodes
        vpvs = None if nodes.vpvs is None else nodes.vpvs[..., ::-1]
        return nodes._replace(x=0.0 - nodes.x[::-1], vp=nodes.vp[..., ::-1], vpvs=vpvs)

    def __str__(self) -> str:
        y = -self._anticlockwise % 360
        x = (y + (90 if self.x_axis == "east" else -90)) % 360
        return f"from {self.lon:g}, {self.lat:g}, x points to azimuth {x:g}° and y to {y:g}°"
