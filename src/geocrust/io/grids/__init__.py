"""2-D grids of GMT, Surfer and GIS programs. Each is read as a model with maps and no layers."""

from geocrust.io.grids.esri import EsriGrid
from geocrust.io.grids.geotiff import GeoTiff
from geocrust.io.grids.gmt import OldGmt
from geocrust.io.grids.surfer import Surfer

__all__ = ["EsriGrid", "GeoTiff", "OldGmt", "Surfer"]
