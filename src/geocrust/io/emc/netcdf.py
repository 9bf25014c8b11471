"""The netCDF container."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.plugin import Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_disk, require_memory
from geocrust.core.runtime.netcdf import open_netcdf, writing_netcdf
from geocrust.io.emc.variables import Variable
from geocrust.io.emc.writing import AXES, Nodes

_FILL = np.float32(99999.0)


def holds_grid(path: Path) -> bool:
    with open_netcdf(path) as file:
        if getattr(file, "geocrust_kind", "emc") != "emc":
            return False
        lines = (v for v in file.variables.values() if v.ndim == 1)
        axes = {Variable(v.name, v.dimensions, np.empty(0), v.__dict__).axis for v in lines}
    return {"lon", "lat"} <= axes or {"x", "y"} <= axes


def read_variables(path: Path) -> tuple[list[Variable], dict[str, Any]]:
    """Every variable, unpacked, and the global attributes."""
    _require_whole(path)
    with open_netcdf(path) as file:
        count = sum(math.prod(variable.shape) for variable in file.variables.values())
        require_memory(32.0 * count, f"reading its {count:,} values", "Cut out a smaller region first.")
        file.set_auto_mask(True)
        with warnings.catch_warnings(action="ignore"):  # of valid ranges in another type than the values
            variables = [
                Variable(v.name, v.dimensions, _values(v), v.__dict__) for v in file.variables.values()
            ]
        return [v if v.values.ndim else v._replace(dimensions=()) for v in variables], file.__dict__


def _values(variable: Any) -> np.ndarray:
    if np.dtype(variable.dtype).kind not in "iuf":
        return np.array(np.nan)
    values = np.ma.asarray(variable[...])
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    return np.ma.filled(values.astype(np.float32 if single else float), np.nan)


def _require_whole(path: Path) -> None:
    """The netCDF library reads zeros beyond the end of a classic file, whereas SciPy's reader notices."""
    with path.open("rb") as stream:
        if stream.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            netcdf_file(stream, mmap=False).close()
    except (ValueError, TypeError, IndexError) as error:
        raise GeocrustError("this netCDF file is cut short. Copy it again.", path) from error


def write_nodes(nodes: Nodes, path: Path) -> None:
    import netCDF4

    require_disk(4.0 * nodes.count * len(nodes.fields), path, f"a grid of {nodes.count:,} nodes")
    with writing_netcdf(), netCDF4.Dataset(path, "w", format="NETCDF4_CLASSIC") as file:
        file.setncatts(dict(nodes.attrs))
        for name, axis in nodes.axes.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,)).setncatts(AXES[name])
            file[name][:] = axis
        chunks = (len(nodes.axes["depth"]), 1, min(len(nodes.axes["longitude"]), 64))
        for name, attrs in nodes.fields.items():
            variable = file.createVariable(
                name, "f4", tuple(AXES), zlib=True, complevel=1, fill_value=_FILL, chunksizes=chunks
            )
            variable.setncatts({**attrs, "missing_value": _FILL})
        for rows, fields in nodes.blocks():
            for name, values in fields.items():
                file[name][:, rows] = np.where(np.isnan(values), _FILL, values)


def read_nodes(path: Path) -> Readback:
    """A written file as others see it: linear between its nodes. Only the nodes that are needed are read."""
    with open_netcdf(path) as file:
        names = [name for name in file.variables if name not in AXES]
        grid, levels = Grid(file["longitude"][:], file["latitude"][:]), file["depth"][:]

    def sample(name: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
        corner, fraction, inside = grid.place(lon, lat)
        level = np.interp(depth, levels, np.arange(len(levels)), np.nan, np.nan)
        inside &= ~np.isnan(level)
        found = np.full(len(depth), np.nan)
        with open_netcdf(path) as file:
            for j in np.unique(corner[inside, 2]):
                slab, at = file[name][:, j : j + 2], np.flatnonzero(inside & (corner[:, 2] == j))
                k = np.minimum(level[at].astype(int), len(levels) - 2)
                cubes = slab[
                    np.stack([k, k + 1])[:, None, None], np.arange(2)[:, None, None], corner[at, :2].T
                ]
                cubes = np.where(cubes == _FILL, np.nan, cubes)
                for share in (level[at] - k, fraction[at, 1], fraction[at, 0]):
                    cubes = cubes[0] + share * (cubes[1] - cubes[0])
                found[at] = cubes
        return found

    return Readback(names, sample)
