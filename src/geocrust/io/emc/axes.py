"""Where a file's nodes lie: its horizontal grid and its depths."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from geocrust.core.model.grid import Grid
from geocrust.core.model.projection import Projection, wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.format_choice import format_option
from geocrust.core.runtime.netcdf import is_netcdf
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import Probe
from geocrust.io.emc.variables import Variable
from geocrust.io.tables.names import UNITS

_EARTH_RADIUS = 6371.0


class Axis(NamedTuple):
    """A dimension, its coordinates in rising order, and their places in the file."""

    dimension: str
    values: np.ndarray
    order: np.ndarray


def horizontal_axes(
    variables: Sequence[Variable], attrs: Mapping[str, Any], path: Path, crs: str | None = None
) -> tuple[Grid, Axis, Axis]:
    """The grid, and its y and x axes."""
    lines = {v.axis: v for v in variables if len(v.dimensions) == 1 and v.values.size > 1}
    planes = {v.axis: v for v in variables if len(v.dimensions) == 2}
    if "lon" in lines and "lat" in lines:
        east, north, projection = lines["lon"], lines["lat"], Projection()
    elif "x" in lines and "y" in lines:
        east, north = lines["x"], lines["y"]
        projection = Projection(crs) if crs else _projection(east, north, planes, variables, attrs, path)
    else:
        raise GeocrustError("no grid is here. It needs the axes longitude and latitude, or x and y.", path)
    if east.dimensions == north.dimensions:
        raise GeocrustError("these are scattered points, not a grid. Save them as a table.", path)
    if projection.geographic:
        x, y = _longitudes(east), _sorted(north, _exact(north))
        if np.abs(y.values).max() > 90.001:
            raise GeocrustError("a latitude lies beyond 90°. The axes may be swapped.", path)
    else:
        x, y = (_sorted(v, _kilometres(v, projection)) for v in (east, north))
    grid = Grid(x.values, y.values, projection)
    half_step = (y.values[1] - y.values[0]) / 2
    polar_cells = grid.periodic and np.allclose(np.abs(y.values[[0, -1]]) + half_step, 90)
    cells = polar_cells or attrs.get("data_layout") == "cell" or attrs.get("node_offset") == 1
    for variable, names in ((east, ("x", "lon")), (north, ("y", "lat"))):
        Account.of(path).used(variable.name, names[projection.geographic])
    return Grid(x.values, y.values, projection, bool(cells)), y, x


def depth_axis(variable: Variable, attrs: Mapping[str, Any], path: Path) -> Axis:
    """km below the file's datum. A depth may come twice."""
    values, words = _exact(variable), f"{variable.name.lower()} {variable.text('standard_name', 'long_name')}"
    unit = variable.unit or variable._replace(attrs={"units": attrs.get("geospatial_vertical_units")}).unit
    if unit is None and not variable.text("units"):
        unit = "m" if np.abs(values).max() > _EARTH_RADIUS else "km"
        warn(f"{path}: {variable.name} has no units, and is taken to be in {unit}.")
    if unit not in UNITS["length"]:
        raise GeocrustError(f"the axis {variable.name} is no depth in km or m. Correct its units.", path)
    values = (values * UNITS["length"][unit]).round(9)
    heights = any(word in words for word in ("elev", "height", "altitude")) and "depth" not in words
    overall = str(attrs.get("geospatial_vertical_positive", "")).strip().lower()
    direction = re.search(
        r"\b(up|down)", variable.text("positive") or variable.text("units").replace("above", "up")
    )
    positive = direction[1] if direction else "up" if heights else overall
    if "radius" in variable.name.lower():
        values = _EARTH_RADIUS - values
    elif positive == "up":
        values = 0.0 - values
    elif not direction and not overall and values.max() <= 0 and values.min() < -20:
        warn(f"{path}: {variable.name} is nowhere positive, and is taken to count upwards.")
        values = 0.0 - values
        positive = "up"
    Account.of(path).used(variable.name, f"depth{' (sign reversed)' * (positive == 'up')}", unit)
    if not (values.min() >= -20 and values.max() <= _EARTH_RADIUS):
        raise GeocrustError(
            f"the depths run from {values.min():g} to {values.max():g} km. "
            f"Correct the attributes units and positive of {variable.name}.",
            path,
        )
    # The two sides of a discontinuity must stay in order when the axis is turned round.
    rows = np.arange(len(values))[:: 1 if values[0] <= values[-1] else -1]
    order = rows[np.argsort(values[rows], kind="stable")]
    return Axis(variable.dimensions[0], values[order], order)


def _exact(variable: Variable) -> np.ndarray:
    """Coordinates as their author wrote them: single precision turns 45.2 into 45.200001."""
    values = variable.values
    return values.astype(str).astype(float) if values.dtype == np.float32 else values.astype(float)


def _sorted(variable: Variable, values: np.ndarray) -> Axis:
    rising, order = np.unique(values.round(9), return_index=True)
    return Axis(variable.dimensions[0], rising, order)


def _longitudes(variable: Variable) -> Axis:
    """Each meridian once, and a region across 180° or Greenwich in one piece."""
    lon = _exact(variable)
    lon = lon.min() + (lon - lon.min()).round(9) % 360
    rising = np.unique(lon)
    gaps = np.diff(rising, append=rising[0] + 360)
    if gaps.argmax() < len(gaps) - 1 and gaps.max() > 3 * np.sort(gaps)[-2]:
        lon = np.where(lon <= rising[gaps.argmax()], lon + 360, lon)
    return _sorted(variable, lon - 360 if lon.max() > 360 else lon)


def _kilometres(variable: Variable, projection: Projection) -> np.ndarray:
    own = projection.crs.axis_info[0].unit_conversion_factor / 1000
    return _exact(variable) * UNITS["length"].get(variable.unit or "", own)


def _projection(
    x: Variable,
    y: Variable,
    planes: Mapping[str | None, Variable],
    variables: Sequence[Variable],
    attrs: Mapping[str, Any],
    path: Path,
) -> Projection:
    """The CRS that the file states. If it gives each node's longitude and latitude, they must agree."""
    stated = list(_stated(variables, attrs))
    if "lon" not in planes or "lat" not in planes:
        if stated:
            return stated[0]
        if not (x.text("units") or np.abs(x.values).max() > 360 or np.abs(y.values).max() > 90):
            warn(f"{path}: x and y have no units, and are taken to be longitude and latitude.")
            return Projection()
        raise GeocrustError(f"x and y have no CRS. Give it, as with {_crs_option(path)}.", path)
    lon, lat = (
        v.values if v.dimensions[0] == y.dimensions[0] else v.values.T for v in (planes["lon"], planes["lat"])
    )
    j, i = (index[:: max(len(index) // 200, 1)] for index in np.nonzero(np.isfinite(lon + lat)))
    for projection in (*stated, *(_utm(zone, south) for zone in _zones(lon) for south in (False, True))):
        if not projection.geographic:
            east, north = projection.forward(lon[j, i], lat[j, i])
            miss = np.hypot(east - _kilometres(x, projection)[i], north - _kilometres(y, projection)[j])
            if miss.max() < 0.02:
                return projection
    raise GeocrustError(
        "no CRS that it names turns x and y into its longitudes and latitudes. "
        f"Give it, as with {_crs_option(path)}.",
        path,
    )


def _crs_option(path: Path) -> str:
    return (
        format_option(path, "emc" if is_netcdf(Probe(path)) else "geocsv", crs="EPSG:32634")
        if path.is_file()
        else "an attribute epsg"
    )


def _stated(variables: Sequence[Variable], attrs: Mapping[str, Any]) -> Iterator[Projection]:
    for variable in variables:
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs):
            with suppress(pyproj.exceptions.CRSError, KeyError):
                yield Projection(pyproj.CRS.from_cf(dict(variable.attrs)))
    for key in ("epsg", "crs", "proj4", "projection"):
        with suppress(GeocrustError, KeyError):
            text = str(attrs[key])
            yield Projection(f"EPSG:{text}" if text.isdigit() else text)
    zone = str(attrs.get("utm_zone", "")).strip().upper()
    if zone.rstrip("NS").isdigit():
        south = zone.endswith("S") or float(attrs.get("geospatial_lat_max", 0)) < 0
        yield _utm(int(zone.rstrip("NS")), south)


def _zones(lon: np.ndarray) -> np.ndarray:
    return np.unique((wrap(lon[np.isfinite(lon)]) + 180) // 6 % 60 + 1).astype(int)


def _utm(zone: int, south: bool) -> Projection:
    return Projection(f"EPSG:{(32700 if south else 32600) + zone}")
