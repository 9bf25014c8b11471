"""interfaces.in, vgrids.in and propgrid.in: the model as fm3d holds it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import ArrayLike

from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.io.fmtomo.records import Records, row
from geocrust.io.fmtomo.splines import RADIUS, Spline

WAVES = ("vp", "vs")
REFINEMENT = 5  # how many times finer the grid is about a source


class Propagation(NamedTuple):
    """The grid on which fm3d marches: depths (km, rising), latitudes and longitudes."""

    depth: np.ndarray
    lat: np.ndarray
    lon: np.ndarray

    @classmethod
    def read(cls, path: Path) -> "Propagation":
        records = Records(path)
        counts = records.integers(3, "the numbers of nodes", least=2)
        steps, (height, *corner) = records.numbers(3, "the steps"), records.numbers(3, "the origin")
        if min(steps) <= 0 or max(counts) > 1e6:
            raise records.error("expected the numbers of nodes, then steps above zero, then the origin.")
        origin = (-height, *corner)
        return cls(*(a + step * np.arange(n) for a, step, n in zip(origin, steps, counts, strict=True)))

    def write(self, path: Path, refined_cells: int) -> None:
        steps = [(axis[-1] - axis[0]) / (len(axis) - 1) for axis in self]
        origin = (0.0 - self.depth[0], self.lat[0], self.lon[0])
        path.write_text(f"{row(map(len, self))}\n{row(steps)}\n{row(origin)}\n{REFINEMENT} {refined_cells}\n")

    @property
    def region(self) -> Region:
        return Region(*(round(float(axis[end]), 9) for axis in (self.lon, self.lat) for end in (0, -1)))

    @property
    def depth_step(self) -> float:
        return float(self.depth[1] - self.depth[0])

    @property
    def tolerance(self) -> float:
        """How near (km) a receiver must be to an interface to be on it. A source may be twice as far."""
        return 0.005 * self.depth_step


@dataclass(frozen=True, eq=False)
class SplineModel:
    """The radii of interfaces, top first, and for `vp` and perhaps `vs` a spline per layer."""

    interfaces: list[Spline]
    velocities: dict[str, list[Spline]]

    @classmethod
    def read(cls, interfaces: Path, vgrids: Path) -> "SplineModel":
        surfaces, records = _read_interfaces(interfaces), Records(vgrids)
        layers, waves = records.integers(2, "the numbers of layers and of wave types", least=1)
        if layers < len(surfaces) - 1 or waves > 2:
            raise records.error(
                f"the {len(surfaces)} interfaces of {interfaces.name} need {len(surfaces) - 1} layers of 1 or 2 "
                f"wave types, not {layers} of {waves}. Check that the two files belong together."
            )
        velocities = {name: [_read_velocities(records) for _ in range(layers)] for name in WAVES[:waves]}
        records.finish("grids", f"B-spline control values of {' and '.join(velocities)}, by layer", "km/s")
        if layers >= len(surfaces):
            extra = layers - len(surfaces) + 1
            Account.of(vgrids).passed_over(
                f"the last {extra} grids, for which {interfaces.name} has no layers"
            )
        return cls(surfaces, {name: splines[: len(surfaces) - 1] for name, splines in velocities.items()})

    def write_interfaces(self, path: Path, error: float | None = None) -> None:
        """With an `error`, km, each value is followed by that, as a reference file needs."""
        with path.open("w") as stream:
            stream.write(f"{len(self.interfaces)}\n{_header(self.interfaces[0])}")
            for spline in self.interfaces:
                _write_values(stream, spline, None if error is None else np.full_like(spline.control, error))

    def write_velocities(self, path: Path, errors: dict[str, list[np.ndarray]] | None = None) -> None:
        """With `errors`, km/s, each value is followed by its own, as a reference file needs."""
        with path.open("w") as stream:
            stream.write(f"{len(self.interfaces) - 1} {len(self.velocities)}\n")
            for field, splines in self.velocities.items():
                for k, spline in enumerate(splines):
                    stream.write(_header(spline))
                    _write_values(stream, spline, errors[field][k] if errors else None)

    @property
    def splines(self) -> list[Spline]:
        return [*self.interfaces, *(spline for wave in self.velocities.values() for spline in wave)]

    @property
    def region(self) -> Region:
        """Where every spline is defined."""
        spans = np.array([[*spline.span(-1), *spline.span(-2)] for spline in self.splines])
        (west, _, south, _), (_, east, _, north) = spans.max(axis=0).tolist(), spans.min(axis=0).tolist()
        return Region(west, east, south, north)

    def own_longitudes(self, lon: ArrayLike) -> np.ndarray:
        """Longitudes in the convention of the grids, since fm3d does not wrap them."""
        return wrap(lon, sum(self.interfaces[0].span(-1)) / 2)

    def depths(self, lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
        """The depth of each interface under points, shaped (points, interfaces)."""
        return RADIUS - np.stack([s.at(lat, self.own_longitudes(lon)) for s in self.interfaces], axis=-1)

    def sample(self, field: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
        surfaces, lon = self.depths(lon, lat), self.own_longitudes(lon)
        values, covered = np.full(len(depth), np.nan), self.region.contains(lon, lat)
        for k, spline in enumerate(self.velocities[field]):
            inside = covered & (depth >= surfaces[:, k]) & (depth <= surfaces[:, k + 1])
            values[inside] = spline.at(RADIUS - depth[inside], lat[inside], lon[inside])
        return values

    def typical_vp(self) -> np.ndarray:
        """Each layer's median Vp half-way through it, over the places where it has any thickness."""
        lon, lat = (a.ravel() for a in self.region.mesh(33))
        surfaces, found = self.depths(lon, lat), []
        for k, spline in enumerate(self.velocities["vp"]):
            top, base = surfaces[:, k], surfaces[:, k + 1]
            values = spline.at(RADIUS - (top + base) / 2, lat, lon)[base > top + 1e-4]
            found.append(np.median(values) if len(values) else 0.0)
        return np.array(found)


def _read_interfaces(path: Path) -> list[Spline]:
    """The interfaces after fm3d's silent repair: none lies beneath the last, or above the one before it."""
    records = Records(path)
    (count,) = records.integers(1, "the number of interfaces", least=2)
    shape, origin, step = _read_header(records, 2)
    radii = np.array([records.grid(shape, "an interface's radii") for _ in range(count)])
    if not (radii > 0).all() or abs(radii[0].mean() - RADIUS) > 1000:
        raise GeocrustError("interfaces are radii in km, near 6371 at the surface, not depths.", path)
    records.finish("interfaces", "B-spline control values of the radius", "km")
    radii[1:-1] = np.maximum(radii[1:-1], radii[-1])
    return [Spline(control, origin, step) for control in np.minimum.accumulate(radii)]


def _read_velocities(records: Records) -> Spline:
    shape, origin, step = _read_header(records, 3)
    return Spline(records.grid(shape, "a layer's velocities"), origin, step)


def _read_header(records: Records, axes: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    shape = records.integers(axes, "a grid's numbers of nodes", least=4)
    step, origin = (np.array(records.numbers(axes, f"a grid's {what}")) for what in ("steps", "origin"))
    step[-2:], origin[-2:] = np.degrees(step[-2:]), np.degrees(origin[-2:])
    if (step <= 0).any() or max(abs(origin[-2] + k * step[-2]) for k in (2, shape[-2] - 3)) > 90.001:
        raise records.error("a grid's steps must be above zero, and its angles in radians.")
    return shape, origin, step


def _header(spline: Spline) -> str:
    step, origin = ([*a[:-2], *np.radians(a[-2:])] for a in (spline.step, spline.origin))
    return f"{row(spline.control.shape)}\n{row(step)}\n{row(origin)}\n"


def _write_values(stream: TextIO, spline: Spline, errors: np.ndarray | None) -> None:
    values = spline.control if errors is None else np.stack([spline.control, errors], axis=-1)
    line = "%.6f\n" if errors is None else "%.6f %.6f\n"
    for part in values:
        stream.write(line * spline.control[0].size % tuple(part.ravel().tolist()))
