"""Tables as profiles, stations, points and gridded models."""

from pathlib import Path

import numpy as np

from geocrust.core.data.points import Points, Stations
from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Model
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.format_choice import parse_choice
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import current_run, note, warn
from geocrust.io.tables.leftovers import account_for_rest, unused_columns
from geocrust.io.tables.names import parse_heading, simplified
from geocrust.io.tables.table import Table

_STATION_TEXT = ("network", "channel", "location", "sensor_codes")
_BURIAL = ("sensor_depth", "borehole_depth", "local_depth", "burial", "burial_depth", "stdp", "depth")


def to_points(table: Table) -> Points:
    if "lon" not in table and "x" in table and "y" in table:
        raise table.error(
            "its positions are x and y. A recipe's source and 'geocrust interpolate' take them with a crs; if "
            f"they are degrees, give {columns_option(table.path, {'x': 'lon', 'y': 'lat'})}."
        )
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
    asked = any(choice.file and choice.name == taken for choice in map(parse_choice, current_run().formats))
    if not asked and (np.abs(lon) <= 90).all():
        warn(
            f"{path} has no header, and was read as {orders[taken]}. For the other order, give "
            f"--from {path}={other}."
        )


def to_stations(table: Table) -> Stations:
    lon, lat = table.positions(required=True)
    names = table.text("event" if "station" not in table and "id" in table else "station")
    if (names == "").any():
        raise table.error("this station has no name.", int((names == "").argmax()))
    if not table.headed:
        warn_of_order(table.path, lon, "csv")
    elevation, overburden = _sensor_elevations(table)
    columns = {"station": names, "lon": lon, "lat": lat, "elevation": elevation}
    if "overburden" in table:
        overburden = 1000 * table.numbers("overburden", "", unit=table.unit("overburden") or "m")
    columns |= {} if overburden is None else {"overburden": overburden}
    columns |= {name: table.numbers(name) for name in ("delay_p", "delay_s") if name in table}
    columns |= {name: table.text(name) for name in _STATION_TEXT if name in table}
    account_for_rest(table, ["elevation", "delay_p", "delay_s"])
    return Stations(columns)


def _sensor_elevations(table: Table) -> tuple[np.ndarray, np.ndarray | None]:
    """The sensors' metres above sea level; and below the ground, if the table gives the ground and that depth."""
    burial = next((name for name in _BURIAL if name in table), None)
    heading = table.headings[table.index(burial)] if burial else ""
    if "elevation" not in table:
        if burial:
            unit = table.unit(burial) or "m"
            down, up = (
                columns_option(table.path, {heading: f"{sign}elevation_{unit}"}) for sign in ("-", "")
            )
            raise table.error(
                f"a station's height goes in a column elevation_m, positive up. If {heading} is in {unit} below "
                f"sea level, give {down}; if above, {up}."
            )
        warn(f"{table.path} gives no elevations, so its stations are at sea level.")
        return np.zeros(len(table)), None
    elevation = table.numbers("elevation", required=True)
    if burial is None or not table.is_numeric(table.index(burial)):
        return elevation, None
    depth = 1000 * np.nan_to_num(table.numbers(burial, "", unit=table.unit(burial) or "m"))
    # Associators' lists repeat the elevation as z, in km and positive down.
    repeats = any(np.allclose(size * depth, -elevation, atol=1) for size in (1, 1000))
    if heading.lower().startswith("z") or repeats or not depth.any():
        Account.of(table.path).used(heading, "nothing that the elevation does not say")
        return elevation, None
    note(
        f"{table.path}: {heading} is taken as the sensor's depth below the ground, in {table.unit(burial) or 'm'}."
    )
    Account.of(table.path).used(heading, "the sensor's depth below the ground", table.unit(burial) or "m")
    return elevation - depth, depth


def _fields(table: Table, *others: str) -> dict[str, np.ndarray]:
    for heading, name in zip(table.headings, table.names, strict=True):
        if name in ("vp", "vs", "density") and not table.is_percent(table.index(heading)):
            table.numbers(heading)  # a unit of another kind is an error here
    strangers = unused_columns(table)
    frame = table.frame()
    numeric = [name for name in frame.select_dtypes("number") if name not in others]
    account_for_rest(table, ["vp", "vs", "density"], strangers)
    # A heading such as `dVp (%)` cannot name a field as it stands.
    names = {name: name if name.isidentifier() else _field_name(name) for name in numeric}
    kept = [name for name in numeric if name == names[name] or names[name] not in (*frame, *others)]
    if lost := [name for name in numeric if name not in kept]:
        Account.of(table.path).passed_over(f"the columns {listing(lost)}", "Other columns mean the same.")
    return {names[name]: frame[name].to_numpy() for name in kept}


def _field_name(heading: str) -> str:
    name, unit = parse_heading(heading)
    if unit == "percent" and name in ("vp", "vs", "density", "dvp", "dvs"):
        return name if name.startswith("dv") else f"d{name}"
    return simplified(heading) or "value"


def to_profile(table: Table) -> Profile:
    axis = next((name for name in ("top", "depth", "thickness") if name in table), None)
    if axis is None or not any(name in table for name in ("vp", "vs", "density")):
        example = ["top", "vp", "vs", "density"][: max(len(table.headings), 2)]
        raise table.error(
            "a 1-D model needs columns top, thickness or depth, and vp, vs or density. "
            f"Name them, as with {columns_option(table.path, example)}."
        )
    if axis == "depth" and "thickness" in table:
        option = columns_option(table.path, {table.headings[table.index("depth")]: "top"})
        raise table.error(
            f"both depth and thickness are given. If the depths are the layers' tops, give {option}."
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
        option = columns_option(table.path, {table.headings[table.index(axis)]: f"-{axis}"})
        remedy = f" If they count upwards, give {option}." if np.median(depth) <= 0 else ""
        raise table.error(f"depths must grow down the table, and are positive downwards.{remedy}", row)
    names = [name.lower() for name in table.text("layer")] if "layer" in table else None
    if names and all(name.isdigit() for name in names):
        names = None  # the layers are numbered, not named
    profile = Profile(depth, fields, names) if axis == "depth" else Profile.layered(depth, names, **fields)
    flags = list(table.text("flags")) if axis == "top" and "flags" in table else None
    return profile.with_mantle(table.path, flags)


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
