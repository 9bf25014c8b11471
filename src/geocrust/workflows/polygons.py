"""Polygons that users draw on a map."""

from pathlib import Path

import numpy as np

from geocrust.core.model.projection import Region, wrap
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.core.runtime.text import read_text
from geocrust.io.tables import read_table


def inside_polygons(path: Path, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Which points lie in a GeoJSON file's polygons, or in the one whose corners a table lists."""
    import shapely

    text = read_text(path) if path.suffix.lower() != ".xlsx" else ""
    if text.lstrip().startswith("{"):
        try:
            shapes = list(shapely.get_parts(shapely.get_parts(shapely.from_geojson(text))))
        except shapely.GEOSException as error:
            raise GeocrustError(f"this is not valid GeoJSON ({error}).", path) from error
    else:
        corners = np.column_stack(read_table(path).positions(required=True))
        shapes = [shapely.Polygon(corners)] if len(corners) > 2 else []
    polygons = [shape for shape in shapes if shape.geom_type == "Polygon"]
    if not polygons:
        raise GeocrustError(
            "no polygon was found. Give GeoJSON polygons, or a table of three corners or more.", path
        )
    inside = np.zeros(np.shape(lon), dtype=bool)
    for polygon in polygons:
        corners = shapely.get_coordinates(polygon)
        if np.abs(corners).max() > 360 or np.abs(corners[:, 1]).max() > 90:
            raise GeocrustError("the polygon's corners must be longitude and latitude, in degrees.", path)
        centre = Region.around(*corners.T).centre[0]
        unwrapped = shapely.set_coordinates(
            polygon, np.column_stack([wrap(corners[:, 0], centre), corners[:, 1]])
        )
        inside |= shapely.intersects_xy(shapely.make_valid(unwrapped), wrap(lon, centre), lat)
    if not inside.any():
        warn(f"{path}: nothing lies inside the polygon. Its corners must give the longitude first.")
    return inside
