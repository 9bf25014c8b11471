"""The formats of EarthScope's Earth Model Collaboration: netCDF, and its text twin GeoCSV."""

from pathlib import Path
from typing import ClassVar

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.plugin import Export, Readback
from geocrust.core.runtime.netcdf import is_netcdf
from geocrust.core.runtime.text import Probe
from geocrust.io.emc import geocsv, netcdf
from geocrust.io.emc.reading import to_model
from geocrust.io.emc.writing import NodeFormat

__all__ = ["Emc", "GeoCsv"]


class Emc(NodeFormat):
    """EarthScope's EMC netCDF. It also reads any plain netCDF grid, such as a topography."""

    name: ClassVar[str] = "emc"
    suffix: ClassVar[str] = ".nc"
    fallback: ClassVar[bool] = True

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return is_netcdf(probe) and netcdf.holds_grid(probe.path)

    def read(self, path: Path, kind: type) -> Model:
        return to_model(*netcdf.read_variables(path), path, self.crs)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        netcdf.write_nodes(self.nodes(item, export), path)

    def read_back(self, path: Path) -> Readback | None:
        return netcdf.read_nodes(path)


class GeoCsv(NodeFormat):
    """GeoCSV, the text form of an EMC model."""

    name: ClassVar[str] = "geocsv"
    suffix: ClassVar[str] = ".csv"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return geocsv.holds_model(probe.lines)

    def read(self, path: Path, kind: type) -> Model:
        return to_model(*geocsv.read_variables(path), path, self.crs)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        geocsv.write_nodes(self.nodes(item, export), path)

    def read_back(self, path: Path) -> Readback | None:
        return geocsv.read_nodes(path) if path.stat().st_size < 200e6 else None
