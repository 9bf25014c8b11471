"""Tables as a recipe's sources."""

import numpy as np
import pandas as pd

from geocrust.core.model.projection import Projection, along_line, line_length
from geocrust.core.runtime.column_names import columns_option
from geocrust.core.runtime.errors import unknown
from geocrust.core.runtime.run import note
from geocrust.io.tables import Table
from geocrust.io.tables.leftovers import account_for_rest, check_repeats, depths_from_ground
from geocrust.io.tables.names import QUANTITIES, unit_named
from geocrust.workflows.data_errors import table_sigma
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import Source

_DEEPEST_GROUND = 12.0  # km


def unheaded(source: Source, need: Need) -> tuple[str, ...]:
    """The columns of a table that has no header."""
    value = source.column or "value"
    if source.start:
        return ("distance", value) if need.is_surface else ("distance", "depth", value)
    return ("x", "y", value) if source.crs else ("lon", "lat", value)


def from_table(table: Table, source: Source, need: Need) -> tuple[pd.DataFrame, bool]:
    """Rows of `lon`, `lat`, `value`, `sigma`, `quantity` and perhaps `depth`; and whether that is below ground."""
    column = _column(table, source, need)
    solid = not need.is_surface and "depth" in table
    from_ground = (solid or need.name in ("moho", "base")) and depths_from_ground(
        table, "depth" if solid else column
    )
    values, sigma = _values(table, column, source, need)
    lon, lat = _positions(table, source, need)
    columns = {"lon": lon, "lat": lat, "value": values} | ({"depth": table.numbers("depth")} if solid else {})
    keep = table.complete_rows(*columns.values()) & _chosen_rows(table, source)
    if solid and "layer" in table and need.layer in table.text("layer"):
        keep &= table.text("layer") == need.layer
    places = np.column_stack([coordinate for name, coordinate in columns.items() if name != "value"])
    check_repeats(table, places, values, keep, may_have_depth=not need.is_surface)
    account_for_rest(table, [] if need.is_surface or "station" in table else ["depth"])
    own = table.names[table.index(column)]
    return pd.DataFrame(columns).assign(sigma=np.nan if sigma is None else sigma, quantity=own)[
        keep
    ], from_ground


def _column(table: Table, source: Source, need: Need) -> str:
    """The name of the column that holds the values."""
    if not table.headed and len(table.headings) > len(unheaded(source, need)) and not source.column:
        example = [
            *unheaded(source, need)[:-1],
            *([] if need.is_surface or source.start else ["depth"]),
            need.name,
        ]
        example += ["-"] * (len(table.headings) - len(example))
        raise table.error(
            f"there are {len(table.headings)} columns and no header. Name them in their order, as with "
            f"{columns_option(table.path, example)}."
        )
    if source.column:
        return source.column
    usual = {
        "top": ["elevation"] if source.elevation else ["top", "elevation", "depth"],
        "moho": ["moho", "base", f"{need.layer}_base", "depth"],
        "base": ["base", f"{need.layer}_base", need.layer, "depth"],
        "thickness": ["thickness", f"{need.layer}_thickness"],
    }.get(need.name, [need.name])
    if found := next((name for name in (*usual, "value") if name in table), None):
        return found
    placing = {"lon", "lat", "x", "y", "distance", "sigma", *([] if need.is_surface else ["depth"])}
    others = [
        heading
        for k, (heading, name) in enumerate(zip(table.headings, table.names, strict=True))
        if table.is_numeric(k)
        and name not in placing
        and not name.endswith(("_sigma", "_ignored"))
        and heading != source.sigma
    ]
    if len(others) == 1 and (source.relation or not table.is_known(others[0]) or source.elevation):
        note(f"{table.path}: the column {others[0]} is taken for {need.name}, as there is no other.")
        return others[0]
    raise table.error(
        f'no column is called {need.name}. Choose one of {", ".join(table.headings)} with column = "...".'
    )


def _values(table: Table, column: str, source: Source, need: Need) -> tuple[np.ndarray, np.ndarray | None]:
    """The values and their errors, in geocrust's units, with heights as depths."""
    own = table.names[table.index(column)]
    if need.is_surface and (source.elevation or own == "elevation"):
        metres = table.numbers(column, "elevation", unit=source.unit)
        values = metres / 1000 * (1 if need.name == "thickness" else -1)
        return values, table_sigma(table, column, source.sigma, values, unit_named(source.unit or "m"))
    quantity = own if source.relation else {"base": "depth", "top": ""}.get(need.name, need.name)
    if table.headings[table.index(column)].lower() == "z" and need.name == "top":
        raise table.error(
            f"z could be a height or a depth. Say elevation = true, or {columns_option(table.path, {'z': 'depth_km'})}."
        )
    values = table.numbers(column, quantity, unit=source.unit)
    if need.name == "top" and np.nanmax(np.abs(values)) > _DEEPEST_GROUND:
        raise table.error(
            'these are no depths in km. For heights in metres, say elevation = true, unit = "m".'
        )
    usual = QUANTITIES.get(quantity or "depth")
    unit = unit_named(source.unit or (usual.unit if usual else ""))
    return values, table_sigma(table, column, source.sigma, values, unit)


def _positions(table: Table, source: Source, need: Need) -> tuple[np.ndarray, np.ndarray]:
    if source.start and source.end:
        distance = table.numbers("distance")
        length = line_length(source.start, source.end)
        if np.nanmax(distance) > 1.05 * length + 1:
            raise table.error(
                f"distances reach {np.nanmax(distance):g} km, but the line is {length:.0f} km long. Check its ends."
            )
        return along_line(source.start, source.end, distance)
    if "x" not in table or "y" not in table or ("lon" in table and not source.crs):
        if source.crs and not Projection(source.crs).geographic:
            raise table.error(
                f"crs is for columns x and y. Name them with {columns_option(table.path, {'HEADING': 'x_m'})}."
            )
        return table.positions()
    projection = Projection(source.crs) if source.crs else _projection_of_grid(table, need)
    if projection.geographic:
        return table.numbers("x", "lon"), table.numbers("y", "lat")
    # Without a unit they are km, as everywhere, unless they are too large for that.
    reach = max(np.nanmax(np.abs(table.raw_numbers(name))) for name in "xy")
    own = projection.crs.axis_info[0].unit_conversion_factor / 1000 if reach > QUANTITIES["x"].most else 1.0
    if own == 1 and not table.unit("x"):
        note(f"{table.path}: x and y are taken to be in km. For metres, name them x_m and y_m.")
    x, y = (table.numbers(name) if table.unit(name) else own * table.raw_numbers(name) for name in "xy")
    return projection.inverse(x, y)


def _projection_of_grid(table: Table, need: Need) -> Projection:
    """The recipe's own CRS, if it states one."""
    projection = need.frame.grid.projection
    if projection == Projection.local(*need.frame.region.centre):
        raise table.error(
            'its positions are x and y. Give their crs, such as crs = "EPSG:32634"; for degrees, "EPSG:4326".'
        )
    note(
        f"{table.path}: x and y are taken in the grid's CRS, {projection.definition}. "
        "For another, give the source a crs."
    )
    return projection


def _chosen_rows(table: Table, source: Source) -> np.ndarray:
    keep = np.ones(len(table), dtype=bool)
    for key, allowed in source.where.items():
        wanted = allowed if isinstance(allowed, list) else [allowed]
        if all(isinstance(item, str) for item in wanted):
            matches = np.isin(
                [cell.lower() for cell in table.text(key)], [str(item).lower() for item in wanted]
            )
        else:
            matches = np.isin(table.raw_numbers(key), wanted)
        if not matches.any():
            raise table.error(unknown(key, str(wanted[0]), sorted(set(table.text(key)))))
        keep &= matches
    return keep
