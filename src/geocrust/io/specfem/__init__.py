"""SPECFEM3D Cartesian: a mesh that follows the model's interfaces, tomography files and stations."""

import re
from pathlib import Path
from typing import ClassVar

from geocrust.core.data.points import Stations
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Projection
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.specfem.folder import MeshOptions, write_folder
from geocrust.io.specfem.numbers import numbers_in
from geocrust.io.specfem.reading import MeshedModel, projection_of, read_file
from geocrust.io.specfem.stations import read_stations, station_row
from geocrust.io.specfem.tomography import header_of

__all__ = ["Specfem"]

_MESH_FILE = re.compile(
    r"nodes_coords_file|mesh_file|materials_file|nummaterial_velocity_file|\w+_surface_file\w*"
    r"|Mesh_Par_file|interfaces\.dat"
)


class Specfem(MeshOptions, Format):
    """SPECFEM3D Cartesian: a hexahedral mesh, a tomography file per layer, STATIONS and Par_file settings."""

    name: ClassVar[str] = "specfem"
    reads: ClassVar[tuple[type, ...]] = (Model, Stations)
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return bool(
            header_of(probe.lines)
            or _has_stations(probe)
            or _mesh_folder(probe.path)
            or _tomography_files(probe.path)
        )

    def read(self, path: Path, kind: type) -> Model | Stations:
        projection = Projection(self.crs) if self.crs else None
        if kind is Stations or _has_stations(Probe(path)):
            file = next((p for p in (path / "DATA" / "STATIONS", path / "STATIONS") if p.is_file()), path)
            return read_stations(
                file, projection or projection_of(file.parent, _tomography_files(file.parent))
            )
        if folder := _mesh_folder(path):
            return MeshedModel.read(folder, projection).model()
        files = _tomography_files(path) if path.is_dir() else [path]
        if len(files) != 1:
            raise GeocrustError(
                f"there are {len(files)} tomography files here, and no mesh to say where each holds. Name one.",
                path,
            )
        return read_file(files[0], projection)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        write_folder(item, path, export, self)

    def read_back(self, path: Path) -> Readback:
        folder = _mesh_folder(path)
        assert folder is not None
        return Readback(["vp", "vs", "density"], MeshedModel.read(folder, None).sample)


def _has_stations(probe: Probe) -> bool:
    """Other lists have six columns too, in other orders, so the file's name counts as well."""
    rows = [station_row(line) for line in probe.lines if line.partition("#")[0].strip()]
    first = rows[0] if rows else None
    named = "STATIONS" in probe.path.name or probe.path.name.lower() == "stations"
    return bool(named and first and len(first[1]) <= 8 and not ("." in first[1] and numbers_in(first[1])))


def _mesh_folder(path: Path) -> Path | None:
    """The folder of the mesh that goes with a run's folder, with its DATA/, or with one of the mesh's files."""
    if path.is_dir() or path.name in ("Par_file", "Par_file.settings"):
        folder = path if path.is_dir() else path.parent
        run = folder / {"DATA": "..", "tomo_files": "../.."}.get(folder.resolve().name, "")
        places = [folder, run / "MESH", run / "DATA" / "meshfem3D_files"]
    else:
        interfaces = path.with_name("interfaces.dat")
        listed = interfaces.is_file() and path.name in map(str.strip, Probe(interfaces).lines)
        places = [path.parent] if listed or _MESH_FILE.fullmatch(path.name) else []
    marks = ("nodes_coords_file", "Mesh_Par_file")
    return next((place for place in places if any((place / mark).is_file() for mark in marks)), None)


def _tomography_files(folder: Path) -> list[Path]:
    places = [
        folder / "DATA" / "tomo_files",
        folder / "tomo_files",
        *([folder] if folder.name == "tomo_files" else []),
    ]
    return [file for place in places for file in sorted(place.glob("*.xyz"))]
