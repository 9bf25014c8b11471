"""A recipe's sources, read as rows of `lon`, `lat`, `value`, `sigma` and, if they have one, `depth`."""

import glob
import re
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.points import Points, swap_hint
from geocrust.core.model.medium import Medium
from geocrust.core.model.projection import along_line, line_length
from geocrust.core.plugin import Format, Relation
from geocrust.core.runtime.errors import GeocrustError, unknown
from geocrust.core.runtime.reading import detect, read
from geocrust.core.runtime.registry import create, registry
from geocrust.core.runtime.run import warn
from geocrust.io.inputs import load_table
from geocrust.io.tables import Table, read_table
from geocrust.io.tables.names import unit_named
from geocrust.workflows.data_errors import table_sigma
from geocrust.workflows.recipe.model_sources import from_medium
from geocrust.workflows.recipe.need import Need
from geocrust.workflows.recipe.schema import Source
from geocrust.workflows.relations import apply_law

__all__ = ["Need", "read_source"]


def read_source(source: Source, need: Need) -> pd.DataFrame:
    pattern = str(need.folder / source.path)
    paths = [pattern]
    if not Path(pattern).exists() and re.search(r"[*?]", source.path):
        paths = sorted(glob.glob(str(Path(glob.escape(str(need.folder))) / source.path), recursive=True))  # noqa: PTH207
        paths = [path for path in paths if Path(path).is_file()]
        if not paths:
            raise GeocrustError("no file matches this pattern. Paths are relative to the recipe.", pattern)
    rows = pd.concat([_read_file(Path(path), source, need) for path in paths], ignore_index=True)
    lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
    near, hint = need.reach.contains(lon, lat), swap_hint(lon, lat, need.reach.contains)
    if "node" in rows:  # a coarse model's nodes just beyond the reach are needed too
        near, hint = near | rows.pop("node").eq(True).to_numpy(), ""
    if len(rows) and (hint or not near.any()):
        message = f"{'most' if near.any() else 'all'} of its data lie far from the region {need.frame.region}.{hint}"
        if hint and not near.any():
            raise GeocrustError(message, pattern)
        warn(f"{pattern}: {message}")
    return _converted(rows[near], source, need)


def _read_file(path: Path, source: Source, need: Need) -> pd.DataFrame:
    name = source.format or detect(path, Points)
    if name == "csv" or not any(issubclass(kind, Medium) for kind in registry().find(Format, name).reads):
        table = (
            read_table(path, _unheaded(source, need))
            if name == "csv"
            else load_table(read(path, format=name))
        )
        rows, from_top, clip = _from_table(table, source, need), False, False
    else:
        medium = read(path, Medium, format=name)
        if source.where or source.start:
            raise GeocrustError("where, start and end are for tables, and this is a model.", path)
        rows, from_top, clip = (
            from_medium(medium, source, need, path),
            medium.attrs.get("datum") == "top",
            True,
        )
    top = need.frame.columns(rows["lon"], rows["lat"]).surfaces[:, 0]
    datum = source.datum or ("top" if from_top else None)
    if datum == "top" and "depth" in rows:
        rows["depth"] += top
    elif need.name in ("moho", "base") and datum not in (None, need.datum):
        rows["value"] += top if datum == "top" else -top
    if "depth" in rows:
        rows = _within_layer(
            rows, need, clip if source.clip is None else source.clip, source.clip is None, path
        )
    return rows


def _unheaded(source: Source, need: Need) -> tuple[str, ...]:
    value = source.column or "value"
    if source.start:
        return ("distance", value) if need.is_surface else ("distance", "depth", value)
    return ("lon", "lat", value)


def _column(table: Table, source: Source, need: Need) -> str:
    if source.column:
        return source.column
    if not table.headed:
        if len(table.headings) != len(_unheaded(source, need)):
            raise table.error(
                f"there are {len(table.headings)} columns and no header. Add one that names them."
            )
        return "value"
    usual = {
        "top": ["elevation"] if source.elevation else ["top", "elevation", "depth"],
        "moho": ["moho", "base", f"{need.layer}_base", "depth"],
        "base": ["base", f"{need.layer}_base", need.layer, "depth"],
        "thickness": ["thickness", f"{need.layer}_thickness"],
    }.get(need.name, [need.name])
    placing = {"lon", "lat", "x", "y", "distance", "sigma", *([] if need.is_surface else ["depth"])}
    others = [
        heading
        for k, (heading, name) in enumerate(zip(table.headings, table.names, strict=True))
        if table.is_numeric(k)
        and name not in placing
        and not name.endswith("_sigma")
        and heading != source.sigma
    ]
    found = next((name for name in (*usual, "value") if name in table), None)
    if (
        found is None
        and len(others) == 1
        and (source.relation or not table.is_known(others[0]) or source.elevation)
    ):
        found = others[0]
    if found is None:
        raise table.error(
            f'no column is called {need.name}. Choose one of {", ".join(table.headings)} with column = "...".'
        )
    return found


def _from_table(table: Table, source: Source, need: Need) -> pd.DataFrame:
    column = _column(table, source, need)
    own = table.names[table.index(column)]
    heights = need.is_surface and (source.elevation or own == "elevation")
    if heights:
        metres = table.numbers(column, "elevation", unit=source.unit)
        values = metres / 1000 * (1 if need.name == "thickness" else -1)
    else:
        quantity = own if source.relation else {"base": "depth", "top": ""}.get(need.name, need.name)
        if table.headings[table.index(column)].lower() == "z" and need.name == "top":
            raise table.error("z could be a height or a depth. Say elevation = true, or head it depth_km.")
        values = table.numbers(column, quantity, unit=source.unit)
        if need.name == "top" and np.nanmax(np.abs(values)) > 12:
            raise table.error(
                'these are no depths in km. For heights in metres, say elevation = true, unit = "m".'
            )
    unit = unit_named(source.unit or ("m" if heights else ""))
    sigma = table_sigma(table, column, source.sigma, values, unit)
    if source.start and source.end:
        distance, length = table.numbers("distance"), line_length(source.start, source.end)
        if np.nanmax(distance) > 1.05 * length + 1:
            raise table.error(
                f"distances reach {np.nanmax(distance):g} km, but the line is {length:.0f} km long. Check its ends."
            )
        lon, lat = along_line(source.start, source.end, distance)
    else:
        lon, lat = table.positions()
    columns = {"lon": lon, "lat": lat, "value": values}
    if not need.is_surface and "depth" in table:
        columns["depth"] = table.numbers("depth")
    keep = table.complete_rows(*columns.values())
    for key, allowed in source.where.items():
        wanted = allowed if isinstance(allowed, list) else [allowed]
        cells = np.array([cell.lower() for cell in table.text(key)])
        texts = all(isinstance(item, str) for item in wanted)
        matches = (
            np.isin(cells, [str(item).lower() for item in wanted])
            if texts
            else np.isin(table.raw_numbers(key), wanted)
        )
        if not matches.any():
            raise table.error(unknown(key, str(wanted[0]), sorted(set(table.text(key)))))
        keep &= matches
    if "layer" in table and "depth" in columns and need.layer in table.text("layer"):
        keep &= table.text("layer") == need.layer
    return pd.DataFrame(columns).assign(sigma=np.nan if sigma is None else sigma, quantity=own)[keep]


def _within_layer(rows: pd.DataFrame, need: Need, clip: bool, check: bool, path: Path) -> pd.DataFrame:
    k = need.frame.layer_index(need.layer)
    surfaces = need.frame.columns(rows["lon"], rows["lat"]).surfaces
    # A source with a Moho of its own has told crust from mantle already, and better than our surface can.
    trusted = rows["own_moho"].to_numpy(bool) if "own_moho" in rows else np.zeros(len(rows), bool)
    names = [*need.frame.layer_names, ""]
    above = (rows["depth"] < surfaces[:, k]) & ~(trusted & (names[k] == "mantle")) & (k > 0)
    below = (rows["depth"] > surfaces[:, k + 1]) & ~(trusted & (names[k + 1] == "mantle"))
    outside = (above | below) & ~rows.get("own_layer", pd.Series(False, rows.index))
    if check and not clip and outside.mean() > 0.1:
        warn(
            f"{path}: {outside.mean():.0%} of the samples lie outside the layer '{need.layer}'. They "
            "are used; clip = true drops them."
        )
    return rows[~outside] if clip else rows


def _converted(rows: pd.DataFrame, source: Source, need: Need) -> pd.DataFrame:
    if source.relation and len(rows):
        given = str(rows["quantity"].iloc[0])
        law = create(Relation, source.relation.name, source.relation.model_extra).law_for(need.name, [given])
        if given not in law.needs:
            raise GeocrustError(f"the relation {source.relation.name} does not take {given}.", source.path)
        inputs = {given: rows["value"].to_numpy(), f"{given}_sigma": rows["sigma"].to_numpy()}
        value, sigma = apply_law(law, inputs, source.path)
        rows = rows.assign(value=value, sigma=sigma)
    return rows.drop(columns=["quantity", "own_moho", "own_layer"], errors="ignore")
