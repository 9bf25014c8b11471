"""Tables as profiles, stations, points and gridded models."""

from pathlib import Path

import numpy as np

from geocrust.core.data.points import Points, Stations
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import current_run, warn
from geocrust.io.tables.table import Table


def to_points(table: Table) -> Points:
    table.positions()
    return Points(table.frame())


def to_unchecked_points(table: Table) -> Points:
    """Only the positions are checked. The other columns keep their headings and units."""
    lon, lat = table.positions()
    placing = [table.headings[table.index(name)] for name in ("lon", "lat")]
    return Points(table.as_written().drop(columns=placing).assign(lon=lon, lat=lat))


def warn_of_order(path: str | Path, lon: np.ndarray, taken: str) -> None:
    """Say how a station list with no header was read, if the other order is possible and none was asked for."""
    orders = {"csv": "station, longitude, latitude", "hypodd": "station, latitude, longitude"}
    other = next(name for name in orders if name != taken)
    asked = any(entry.endswith(f"={taken}") for entry in current_run().formats)
    if not asked and (np.abs(lon) <= 90).all():
        warn(
            f"{path} has no header, and was read as {orders[taken]}. For the other order, add a header or "
            f"--from {path}={other}."
        )


def to_stations(table: Table) -> Stations:
    lon, lat = table.positions(required=True)
    names = table.text("station")
    if (names == "").any():
        raise table.error("this station has no name.", int((names == "").argmax()))
    if not table.headed:
        warn_of_order(table.path, lon, "csv")
    columns = {"station": names, "lon": lon, "lat": lat}
    if "elevation" in table:
        columns["elevation"] = table.numbers("elevation", required=True)
    elif "depth" in table:
        raise table.error("a station's height goes in a column elevation_m, positive up.")
    else:
        warn(f"{table.path} gives no elevations, so its stations are at sea level.")
    columns |= {name: table.numbers(name) for name in ("delay_p", "delay_s") if name in table}
    columns |= {name: table.text(name) for name in ("network", "channel") if name in table}
    return Stations(columns)


def _fields(table: Table, *others: str) -> dict[str, np.ndarray]:
    for heading, name in zip(table.headings, table.names, strict=True):
        if name in ("vp", "vs", "density") and not table.is_percent(table.index(heading)):
            table.numbers(heading)  # a unit of another kind is an error here
    frame = table.frame()
    return {
        name: frame[name].to_numpy()
        for name in frame.select_dtypes("number")
        if name not in others and name.isidentifier()
    }


def to_profile(table: Table) -> Profile:
    axis = next((name for name in ("top", "depth", "thickness") if name in table), None)
    if axis is None or not any(name in table for name in ("vp", "vs", "density")):
        raise table.error("a 1-D model needs a header with top, thickness or depth, and vp, vs or density.")
    if axis == "depth" and "thickness" in table:
        raise table.error(
            "both depth and thickness are given. Head the layers' tops 'top', or drop one column."
        )
    fields = _fields(table, "top", "depth", "thickness", "lon", "lat")
    for name in ("vp", "vs", "density"):
        if name in fields and not np.isnan(fields[name]).all():
            table.numbers(name, required=True)
    fields = {name: values for name, values in fields.items() if not np.isnan(values).all()}
    if "vp" in fields and "vs" in fields and (wrong := fields["vs"] >= fields["vp"]).any():
        raise table.error("vs is not below vp. Check whether the columns are swapped.", int(wrong.argmax()))
    if axis == "thickness":
        thickness = table.numbers(axis)[:-1]  # the last row is the half-space
        if np.isnan(thickness).any():
            raise table.error("the thickness is missing.", int(np.isnan(thickness).argmax()))
        depth = np.concatenate([[0.0], np.cumsum(thickness)])
    else:
        depth = table.numbers(axis, required=True)
    if (np.diff(depth) < 0).any():
        row = int((np.diff(depth) < 0).argmax()) + 1
        raise table.error("depths must grow down the table, and are positive downwards.", row)
    names = [name.lower() for name in table.text("layer")] if "layer" in table else None
    if names and all(name.isdigit() for name in names):
        names = None  # the layers are numbered, not named
    profile = Profile(depth, fields, names) if axis == "depth" else Profile.layered(depth, names, **fields)
    return profile.with_mantle(table.path)


def to_model(table: Table) -> Model:
    """A table with a row per node of a grid in longitude, latitude and depth."""
    lon, lat = table.positions(required=True)
    region = Region.around(lon, lat)
    coordinates = (table.numbers("depth", required=True), lat, wrap(lon, (region.west + region.east) / 2))
    axes, index = zip(
        *(np.unique(values.round(6), return_inverse=True) for values in coordinates), strict=True
    )
    shape = tuple(len(axis) for axis in axes)
    if min(shape) < 2 or np.prod(shape, dtype=float) > 3 * len(table):
        raise table.error("these points do not form a grid. Make a model of them with 'geocrust build'.")
    node = np.ravel_multi_index(index, shape)
    first = np.unique(node, return_index=True)[1]
    if len(first) < len(table):
        raise table.error("this node is given twice.", int(np.setdiff1d(np.arange(len(table)), first)[0]))
    fields = _fields(table, "lon", "lat", "depth", "x", "y")
    require_memory(8.0 * np.prod(shape) * len(fields), f"the grid of {table.path}")
    grids = {name: np.full(shape, np.nan) for name in fields}
    for name, values in fields.items():
        grids[name].flat[node] = values
    return Model.gridded(Grid(axes[2], axes[1]), axes[0], **grids)
