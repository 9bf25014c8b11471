"""The text raster of ArcGIS, QGIS and GDAL: a few lines of header, then rows from north to south."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust import Export, Format, GeocrustError, Grid, Model, Probe, Projection, Readback

_KM_PER_DEGREE = 111.195
_EMPTY = -9999
_MOST_CELLS = 25_000_000


class EsriAscii(Format):
    """ESRI ASCII rasters: a topography to read, or one of a model's surfaces to write for a GIS."""

    name: ClassVar[str] = "esri-ascii"
    reads: ClassVar[tuple[type, ...]] = (Model,)
    writes: ClassVar[tuple[type, ...]] = (Model,)
    suffix: ClassVar[str] = ".asc"

    surface: str = "moho"
    """The surface or map to write."""

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return {"ncols", "nrows", "cellsize"} <= _header(probe.lines).keys()

    def read(self, path: Path, kind: type) -> Model:
        """A model with the one map `value`. A .prj file beside the raster gives its CRS."""
        lines = path.read_text(encoding="utf-8-sig").splitlines()
        header = {key: float(value) for key, value in _header(lines).items()}
        shape, step = (int(header["nrows"]), int(header["ncols"])), header["cellsize"]
        values = np.array(" ".join(lines[len(header) :]).split(), dtype=float)
        if values.size != math.prod(shape):
            raise GeocrustError(
                f"the header announces {math.prod(shape):,} values, and {values.size:,} follow. Copy it again.",
                path,
            )
        values[values == header.get("nodata_value", _EMPTY)] = np.nan
        y, x = (
            step * np.arange(count)
            + header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", np.nan) + step / 2)
            for axis, count in zip("yx", shape, strict=True)
        )
        beside = path.with_suffix(".prj")
        projection = Projection(beside.read_text()) if beside.is_file() else Projection()
        if not projection.geographic:
            x, y = (axis * projection.crs.axis_info[0].unit_conversion_factor / 1000 for axis in (x, y))
        elif np.abs(y).max() > 90 or np.abs(x).max() > 360:
            raise GeocrustError(
                f"its cells are not in degrees. Put its CRS beside it, as {beside.name}.", path
            )
        return Model(Grid(x, y, projection, cells=True), 0.0, [], maps={"value": values.reshape(shape)[::-1]})

    def write(self, item: Model, path: Path, export: Export) -> None:
        west, east, south, north = export.region or item.region
        if self.surface not in (known := item.sample_surfaces(west, south)):
            raise GeocrustError(f"the model has no {self.surface}. Choose a --surface: {', '.join(known)}.")
        step = (export.spacing or min(item.grid.spacing)) / _KM_PER_DEGREE
        columns, rows = (max(math.floor(span / step) + 1, 2) for span in (east - west, north - south))
        if columns * rows > _MOST_CELLS:
            raise GeocrustError(f"{columns:,} × {rows:,} cells are too many for text. Use a wider --spacing.")
        header = {"ncols": columns, "nrows": rows, "xllcenter": west, "yllcenter": south, "cellsize": step}
        with path.open("w") as stream:
            stream.writelines(f"{key} {value}\n" for key, value in {**header, "NODATA_value": _EMPTY}.items())
            for lat in south + step * np.arange(rows)[::-1]:
                found = item.sample_surfaces(west + step * np.arange(columns), lat)[self.surface]
                np.savetxt(stream, [np.nan_to_num(found, nan=_EMPTY)], "%.7g")
        path.with_suffix(".prj").write_text(Projection().crs.to_wkt("WKT1_ESRI"))

    def read_back(self, path: Path) -> Readback | None:
        return None  # the report compares velocities, and a surface has none


def _header(lines: list[str]) -> dict[str, str]:
    pairs = (line.lower().split() for line in lines[:6])
    return {pair[0]: pair[1] for pair in pairs if len(pair) == 2 and pair[0][0].isalpha()}
