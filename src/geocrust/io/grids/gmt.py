"""The netCDF grid of GMT 3: ranges in place of axes, and one list of values, in rows from north to south."""

from pathlib import Path
from typing import ClassVar

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.netcdf import is_netcdf, open_netcdf
from geocrust.core.runtime.text import Probe
from geocrust.io.emc.netcdf import read_variables
from geocrust.io.grids.raster import Raster


class OldGmt(Raster):
    """GMT's old netCDF grids (.grd). Those of GMT 4 and later are read as `emc`."""

    name: ClassVar[str] = "gmt3"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        if not (is_netcdf(probe) and b"x_range" in probe.head):
            return False
        with open_netcdf(probe.path) as file:
            return {"x_range", "y_range", "dimension", "z"} <= set(file.variables)

    def read(self, path: Path, kind: type) -> Model:
        found, attrs = read_variables(path)
        variables = {variable.name: variable for variable in found}
        z = variables["z"]
        columns, rows = map(int, variables["dimension"].values)
        if z.values.size != rows * columns:
            raise GeocrustError(
                f"z does not fill a grid of {columns} × {rows} nodes. Copy the file again.", path
            )
        cells = bool(z.attrs.get("node_offset", attrs.get("node_offset", 0)))
        x = _axis(variables["x_range"].values, columns, cells)
        y = _axis(variables["y_range"].values, rows, cells)
        values = z.values.reshape(rows, columns)[::-1]
        unit = variables["z_range"].unit if "z_range" in variables else None
        degrees = "EPSG:4326" if variables["x_range"].text("units").startswith(("deg", "lon")) else None
        units = {"z": unit.replace("_", "/")} if unit else {}
        return self.model_of(path, x, y, {"z": values}, cells=cells, stated_crs=degrees, units=units)


def _axis(limits: np.ndarray, count: int, cells: bool) -> np.ndarray:
    """The nodes within a range, which for cells is that of their outer edges."""
    first, last = map(float, limits)
    if cells:
        return first + (last - first) * (np.arange(count) + 0.5) / count
    return np.linspace(first, last, count)
