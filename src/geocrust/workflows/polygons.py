"""Polygons that users draw on a map."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.model.projection import Projection, Region, wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.extras import gis_library
from geocrust.core.runtime.run import note, record_input, warn
from geocrust.core.runtime.text import Probe, read_lines, read_text
from geocrust.io.tables import Table, read_table
from geocrust.io.tables.leftovers import unused_columns


def inside_polygons(path: Path, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Which points lie in any polygon of a table of corners, a GeoJSON file, a shapefile or a GeoPackage."""
    import shapely

    inside = np.zeros(np.shape(lon), dtype=bool)
    for polygon in read_polygons(path):
        corners = shapely.get_coordinates(polygon)
        centre = Region.around(*corners.T).centre[0]
        unwrapped = shapely.set_coordinates(
            polygon, np.column_stack([wrap(corners[:, 0], centre), corners[:, 1]])
        )
        inside |= shapely.intersects_xy(shapely.make_valid(unwrapped), wrap(lon, centre), lat)
    if not inside.any():
        warn(f"{path}: nothing lies inside the polygon. Its corners must give the longitude first.")
    return inside


def read_polygons(path: Path) -> list[Any]:
    """A file's polygons, as Shapely's, in longitude and latitude."""
    import shapely

    shapes = read_shapes(path)
    if shapes is None:
        shapes = _from_table(path)
    parts = (
        shapely.force_2d(shapely.get_parts(shapely.get_parts(shapely.get_parts(shapes)))) if shapes else []
    )
    polygons = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
    if not polygons:
        raise GeocrustError("no polygon was found. Give polygons, or a table of three corners or more.", path)
    if (np.abs(shapely.get_coordinates(polygons)).max(axis=0) > [360, 90.001]).any():
        raise GeocrustError(
            "the polygon's corners must be longitude and latitude in degrees, unless the file states its CRS.",
            path,
        )
    if len(polygons) < len(parts):
        Account.of(path).passed_over(
            f"{len(parts) - len(polygons)} points or lines", "Only polygons enclose an area."
        )
    if len(polygons) > 1:
        note(f"{path} holds {len(polygons)} polygons. A point is inside if it lies in any of them.")
    return polygons


def read_shapes(path: Path) -> list[Any] | None:
    """The shapes of a GeoPackage, a shapefile or GeoJSON, in longitude and latitude. None for any other file."""
    probe = Probe(path)
    zipped_shapefile = probe.head.startswith(b"PK\x03\x04") and b"xl/" not in probe.head
    if probe.head.startswith(b"SQLite format 3"):
        return _from_gis(path, "a GeoPackage")
    if probe.head.startswith(b"\x00\x00\x27\x0a") or zipped_shapefile:
        return _from_gis(path, "a shapefile")
    return _from_geojson(path) if "".join(probe.lines[:20]).lstrip().startswith("{") else None


def _from_geojson(path: Path) -> list[Any]:
    import json

    import shapely

    text = read_text(path)
    try:
        shape = shapely.from_geojson(text)
        crs = (json.loads(text).get("crs") or {}).get("properties", {}).get("name")  # before RFC 7946
    except (shapely.GEOSException, ValueError, AttributeError) as error:
        raise GeocrustError(f"this is not valid GeoJSON ({error}).", path) from error
    return _in_degrees([shape], crs)


def _from_gis(path: Path, what: str) -> list[Any]:
    """The shapes of every layer."""
    import shapely

    pyogrio = gis_library("pyogrio", what, path)
    record_input(path)
    shapes = []
    try:
        for layer, geometry in pyogrio.list_layers(path):
            if geometry is not None:
                about, _, found, _ = pyogrio.raw.read(path, layer=layer, columns=[])
                shapes += _in_degrees([s for s in shapely.from_wkb(found) if s is not None], about["crs"])
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise GeocrustError(f"this cannot be read as {what} ({error}).", path) from error
    return shapes


def _in_degrees(shapes: list[Any], crs: str | None) -> list[Any]:
    """Shapes in longitude and latitude. An edge that is straight in a projection is cut into short ones first."""
    import shapely

    if not crs or not shapes or (projection := Projection(crs)).geographic:
        return shapes
    km = projection.crs.axis_info[0].unit_conversion_factor / 1000
    short = shapely.segmentize(shapes, 5 / km)
    return list(shapely.transform(short, lambda xy: np.column_stack(projection.inverse(*(km * xy.T)))))


def _from_table(path: Path) -> list[Any]:
    """One polygon, or several: parted by GMT's `>`, by empty lines, by a column of names, or by closing each."""
    import shapely

    table = read_table(path)
    corners = np.column_stack(table.positions())
    placed = ~np.isnan(corners).any(axis=1)
    if (half := ~placed & ~np.isnan(corners).all(axis=1)).any():
        raise table.error("this corner lacks a coordinate. Give it, or remove the row.", int(half.argmax()))
    lines = read_lines(path) if Probe(path).lines else []
    between = ["\n".join(lines[before : after - 1]) for before, after in pairwise([0, *table.lines])]
    starts = np.array([">" in text for text in between]) | np.r_[True, ~placed[:-1]] | _new_names(table)
    gaps = np.r_[False, np.diff(table.lines) > 1] & ~starts
    if gaps.any() and np.diff([*np.flatnonzero(starts | gaps), len(starts)]).min() > 2:
        starts |= gaps
        if not all((ring[0] == ring[-1]).all() for ring in np.split(corners, np.flatnonzero(starts)[1:])):
            warn(f"{path}, line {table.lines[gaps][0]}: another polygon is taken to start after the gap.")
    polygons: list[Any] = []
    for first, after in pairwise([*np.flatnonzero(starts), len(starts)]):
        for ring in _closed_rings(corners[first:after][placed[first:after]]):
            if len(ring) < 3:
                Account.of(path).skipped(
                    list(table.lines[first:after][-len(ring) :]), "fewer than three corners"
                )
            elif polygons and ("-Ph" in between[first] or "@H" in between[first]):  # GMT's marks of a hole
                polygons[-1] = shapely.Polygon(polygons[-1].exterior, [*polygons[-1].interiors, ring])
            else:
                polygons.append(shapely.Polygon(ring))
    return polygons


def _new_names(table: Table) -> np.ndarray:
    """The rows at which a further column takes another value, if it keeps each for three rows or more."""
    for k in unused_columns(table):
        cells = table.text(table.headings[k])
        starts = np.r_[True, cells[1:] != cells[:-1]]
        if starts.sum() > 1 and np.diff([*np.flatnonzero(starts), len(cells)]).min() > 2:
            return starts
    return np.zeros(len(table), dtype=bool)


def _closed_rings(corners: np.ndarray) -> list[np.ndarray]:
    """Corners, cut wherever they have come back to the first of their ring."""
    rings = []
    first = 0
    for k in range(len(corners)):
        if k - first > 2 and (corners[k] == corners[first]).all():
            rings.append(corners[first : k + 1])
            first = k + 1
    rest = corners[first:]
    return rings + [rest] * bool(len(rest) and not (rings and (rest == rings[-1][0]).all()))
