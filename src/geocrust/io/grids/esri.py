"""The text raster of ArcGIS, QGIS and GDAL: a few lines of header, then rows from north to south."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.grids.raster import Raster, numbers_in

_KEYS = r"ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value"
_EMPTY = -9999.0  # where the header names no other


class EsriGrid(Raster):
    """ESRI ASCII rasters (.asc)."""

    name: ClassVar[str] = "esri-grid"
    fallback: ClassVar[bool] = True  # a plugin that also writes them goes first

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return {"ncols", "nrows"} <= _header(probe.lines)[0].keys()

    def read(self, path: Path, kind: type) -> Model:
        lines = read_lines(path)
        texts, first = _header(lines)
        if strangers := [key for key in texts if not re.fullmatch(_KEYS, key)]:
            Account.of(path).passed_over(
                f"{', '.join(strangers)} in the header", "The format has no such key."
            )
        header = {key: float(text.replace(",", ".")) for key, text in texts.items() if key not in strangers}
        values = numbers_in(lines, first, (int(header["nrows"]), int(header["ncols"])), path)
        values[np.isclose(values, header.get("nodata_value", _EMPTY), rtol=1e-7, atol=0)] = np.nan
        y, x = (_centres(header, axis, count, path) for axis, count in zip("yx", values.shape, strict=True))
        return self.model_of(path, x, y, {"value": values[::-1]}, cells=True)


def _header(lines: Sequence[str]) -> tuple[dict[str, str], int]:
    """The keys in lower case, with their values; and the index of the first line of values."""
    header: dict[str, str] = {}
    for index, line in enumerate(lines[:30]):
        pair = re.fullmatch(r"\s*([a-z_]{2,})[\s,;]+(\S+?)[\s,;]*", line[:200].lower())
        if pair and pair[1] != "nan":
            header[pair[1]] = pair[2]
        elif line.strip():
            return header, index
    return header, len(lines)


def _centres(header: dict[str, float], axis: str, count: int, path: Path) -> np.ndarray:
    step = header.get(f"d{axis}", header.get("cellsize", np.nan))
    first = header.get(f"{axis}llcenter", header.get(f"{axis}llcorner", np.nan) + step / 2)
    if not (np.isfinite(first) and step > 0):
        raise GeocrustError(
            f"the header lacks cellsize or {axis}llcorner. Check that the file is whole.", path
        )
    return first + step * np.arange(count)
