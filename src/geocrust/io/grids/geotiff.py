"""GeoTIFF, through rasterio."""

import re
import warnings
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.extras import gis_library
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.text import Probe
from geocrust.io.grids.raster import Raster
from geocrust.io.tables.names import simplified, unit_named


class GeoTiff(Raster):
    """GeoTIFF rasters. It needs the extra `gis`."""

    name: ClassVar[str] = "geotiff"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return probe.head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))

    def read(self, path: Path, kind: type) -> Model:
        rasterio = gis_library("rasterio", "a GeoTIFF", path)
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                rasterio.open(path.resolve(), driver="GTiff") as file,
            ):
                x, y = _centres(file, path)
                maps, units = _bands(file, path)
                crs = file.crs.to_wkt() if file.crs else None
                code = file.crs.to_epsg(100) if file.crs else None
        except rasterio.errors.RasterioError as error:
            raise GeocrustError(
                f"this GeoTIFF is cut short or damaged ({error}). Copy it again.", path
            ) from error
        return self.model_of(
            path, x, y, maps, cells=True, stated_crs=f"EPSG:{code}" if code else crs, units=units
        )


def _centres(file: Any, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The cells' centres. GDAL's transform is that of their corners, also where the file's values are points."""
    transform = file.transform
    if transform.is_identity:
        raise GeocrustError(
            "this TIFF does not say where it lies. Put its world file (.tfw) beside it.", path
        )
    if transform.b or transform.d:
        raise GeocrustError("its rows do not run along x. Turn it upright with gdalwarp.", path)
    x = transform.c + transform.a * (np.arange(file.width) + 0.5)
    y = transform.f + transform.e * (np.arange(file.height) + 0.5)
    return x, y


def _bands(file: Any, path: Path) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Each band's values and unit. One band is `value`; several go by their descriptions, or are `band_1`, ..."""
    if any(colour.name == "red" for colour in file.colorinterp):
        raise GeocrustError("this is a coloured picture of a map. Give the grid of values behind it.", path)
    count = file.count * file.width * file.height
    require_memory(40.0 * count, f"reading its {count:,} values", "Cut out a smaller region first.")
    names = [re.sub(r"^(?=\d)", "band_", simplified(text or "")) for text in file.descriptions]
    if file.count == 1:
        names = ["value"]
    elif "" in names or len(set(names)) < file.count:
        names = [f"band_{k}" for k in file.indexes]
    maps = {
        name: file.read(k, masked=True).astype(float).filled(np.nan) * scale + offset
        for name, k, scale, offset in zip(names, file.indexes, file.scales, file.offsets, strict=True)
    }
    units = {name: unit_named(text or "") for name, text in zip(names, file.units, strict=True)}
    return maps, {name: unit.replace("_", "/") for name, unit in units.items() if unit}
