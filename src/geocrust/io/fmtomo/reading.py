"""FMTOMO's splines as a Model."""

from pathlib import Path

import numpy as np

from geocrust.core.model.grid import Grid, step_count
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.projection import Projection, Region
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import note
from geocrust.io.fmtomo.grids import Propagation, SplineModel
from geocrust.io.fmtomo.names import layer_names
from geocrust.io.fmtomo.splines import RADIUS, Spline

SPHERE = "+proj=longlat +R=6371000 +no_defs"
_DEPTH_TOLERANCE = 5e-4  # km
_VELOCITY_TOLERANCE = 2e-5  # km/s
_MOST_VALUES = 2e7
_LOOSEST = 1e6  # the splines are then sampled at their own nodes


def read_model(interfaces: Path, vgrids: Path) -> Model:
    """A Model is linear between its nodes, so the splines are sampled more finely where they bend."""
    splines, folder = SplineModel.read(interfaces, vgrids), vgrids.parent
    region = splines.region
    if region.west >= region.east or region.south >= region.north:
        raise GeocrustError(f"its grids and those of {interfaces.name} do not overlap.", vgrids)
    lat, lon, looseness = _nodes(splines)
    surfaces = np.maximum.accumulate([RADIUS - spline.on(lat, lon) for spline in splines.interfaces])
    layers = []
    for k, name in enumerate(layer_names(splines, folder)):
        fields = {}
        for wave, grids in splines.velocities.items():
            radius = _radii(grids[k], looseness)
            fields[wave] = Field(grids[k].on(radius, lat, lon)[::-1], RADIUS - radius[::-1])
        layers.append(Layer(name, surfaces[k + 1].round(9), fields))
    grid = Grid(lon, lat, Projection(SPHERE))
    return Model(grid, surfaces[0].round(9), layers, area=_area(folder / "propgrid.in", region))


def _nodes(splines: SplineModel) -> tuple[np.ndarray, np.ndarray, float]:
    """Latitudes and longitudes, and the factor by which the tolerances were widened to fit in memory."""
    region, looseness = splines.region, 1.0
    velocities = splines.splines[len(splines.interfaces) :]
    while True:
        tolerances = [(spline, looseness * _DEPTH_TOLERANCE) for spline in splines.interfaces]
        tolerances += [(spline, looseness * _VELOCITY_TOLERANCE) for spline in velocities]
        lat, lon = (
            _axis(*span, min(spline.step_within(axis, tolerance) for spline, tolerance in tolerances))
            for axis, span in ((-2, region[2:]), (-1, region[:2]))
        )
        levels = sum(len(_radii(spline, looseness)) for spline in velocities)
        if levels * len(lat) * len(lon) <= _MOST_VALUES or looseness > _LOOSEST:
            break
        looseness *= 2
    require_memory(24.0 * levels * len(lat) * len(lon), "this model", "Use a larger machine.")
    if looseness > 16:
        note(
            f"The model follows FMTOMO's splines to within {looseness * _VELOCITY_TOLERANCE:.1g} km/s "
            f"and {looseness * _DEPTH_TOLERANCE:.1g} km."
        )
    return lat, lon, looseness


def _radii(spline: Spline, looseness: float) -> np.ndarray:
    return _axis(*spline.span(0), spline.step_within(0, looseness * _VELOCITY_TOLERANCE))


def _axis(low: float, high: float, step: float) -> np.ndarray:
    return np.linspace(low, high, step_count(high - low, step) + 1)


def _area(propgrid: Path, region: Region) -> Region:
    """The part of the splines' region that the propagation grid covers."""
    used = Propagation.read(propgrid).region if propgrid.is_file() else region
    west, south = max(used.west, region.west), max(used.south, region.south)
    east, north = min(used.east, region.east), min(used.north, region.north)
    return Region(west, east, south, north) if west < east and south < north else region
