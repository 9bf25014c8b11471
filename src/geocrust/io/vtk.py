"""VTK files for ParaView."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import Projection
from geocrust.core.plugin import Export, Format, Readback
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.output import safe_name


class Vtk(Format):
    """ParaView: the volume, its surfaces and the stations, in km with z up."""

    name: ClassVar[str] = "vtk"
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)

    def write(self, item: Medium, path: Path, export: Export) -> None:
        from geocrust.core.model.scene import build_scene, save_mesh

        scene = build_scene(item, export)
        if path.suffix in (".vts", ".vti", ".vtr", ".vtp"):
            raise GeocrustError(
                "a volume with sharp layers is unstructured. Name a folder, or a .vtu or .vtk file."
            )
        if path.suffix == ".vtm":
            import pyvista

            save_mesh(pyvista.MultiBlock(scene), path)
        elif path.suffix in (".vtu", ".vtk"):
            save_mesh(scene.pop("volume"), path)
            for name, mesh in scene.items():
                save_mesh(mesh, path.with_name(f"{path.stem}_{safe_name(name)}.vtp"))
        else:
            path.mkdir()
            for name, mesh in scene.items():
                save_mesh(mesh, path / f"{safe_name(name)}.{'vtu' if name == 'volume' else 'vtp'}")

    def read_back(self, path: Path) -> Readback | None:
        import pyvista

        volume: Any = pyvista.read(path / "volume.vtu" if path.is_dir() else path)
        volume = volume["volume"] if path.suffix == ".vtm" else volume
        projection = Projection(str(volume.field_data["crs"][0]), float(volume.field_data["rotation"][0]))

        def sample(name: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
            found = pyvista.PolyData(np.column_stack([*projection.forward(lon, lat), -depth])).sample(
                volume, tolerance=1e-6
            )
            return np.where(found["vtkValidPointMask"] == 1, found[name], np.nan)

        return Readback(list(volume.point_data), sample)
