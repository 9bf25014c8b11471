"""The user's own points, lines and polygons, to draw on a map."""

from pathlib import Path

import numpy as np

from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import warn
from geocrust.figures.overlays import Shapes
from geocrust.io.inputs import load_table
from geocrust.workflows.polygons import read_shapes

_LONGEST_STEP = 0.5  # degrees; a side that is straight in longitude and latitude bends on a curved map


def read_overlay(path: Path) -> Shapes:
    """The shapes of a GeoJSON file, a shapefile or a GeoPackage, or the points of any table."""
    import shapely

    shapes = read_shapes(path)
    if shapes is None:
        places = np.column_stack(load_table(path, ("lon", "lat")).positions())
        known = np.isfinite(places).all(axis=1)
        if not known.all():
            warn(
                f"{path} gives no position for {(~known).sum():,} of its {len(known):,} points, so they are not drawn."
            )
        return Shapes(places[known], np.empty((0, 2)))
    parts = shapely.get_parts(shapely.get_parts(shapely.get_parts(np.array(shapes, dtype=object))))
    corners = shapely.get_coordinates(parts)
    if not len(corners):
        raise GeocrustError("it holds no points, lines or polygons to draw.", path)
    if (np.abs(corners).max(axis=0) > [360, 90.001]).any():
        raise GeocrustError(
            "positions must be longitude and latitude in degrees, unless the file states its CRS.", path
        )
    dimensions = shapely.get_dimensions(parts)
    paths = [np.empty((0, 2))]
    for line in (*parts[dimensions == 1], *shapely.get_rings(parts[dimensions == 2])):
        points = shapely.get_coordinates(line)
        if len(points):
            points[:, 0] = np.unwrap(points[:, 0], period=360)
            short = shapely.segmentize(shapely.LineString(points), _LONGEST_STEP)
            paths += [shapely.get_coordinates(short), np.full((1, 2), np.nan)]
    return Shapes(shapely.get_coordinates(parts[dimensions == 0]), np.vstack(paths))
