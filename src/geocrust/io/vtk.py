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
from geocrust.core.runtime.run import record_input


class Vtk(Format):
    """ParaView: the volume, its surfaces, coasts, stations, events and rays, in km with z up."""

    name: ClassVar[str] = "vtk"
    writes: ClassVar[tuple[type, ...]] = (Model, Profile)
    fills_gaps: ClassVar[bool] = True

    rays: Path | None = None
    """Rays to go with the model: a file from `geocrust traveltime --rays`."""

    def write(self, item: Medium, path: Path, export: Export) -> None:
        from geocrust.core.model.scene import build_scene, save_mesh
        from geocrust.io.paraview import paraview_script

        scene = build_scene(item, export)
        if self.rays is not None:
            scene["rays"] = _read_rays(self.rays, _projection_of(scene["volume"]))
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
            (path / "open_in_paraview.py").write_text(paraview_script(scene), encoding="utf-8")

    def read_back(self, path: Path) -> Readback | None:
        import pyvista

        volume: Any = pyvista.read(path / "volume.vtu" if path.is_dir() else path)
        volume = volume["volume"] if path.suffix == ".vtm" else volume
        projection = _projection_of(volume)

        def sample(name: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
            found = pyvista.PolyData(np.column_stack([*projection.forward(lon, lat), -depth])).sample(
                volume, tolerance=1e-6
            )
            return np.where(found["vtkValidPointMask"] == 1, found[name], np.nan)

        return Readback(list(volume.point_data), sample)


def _projection_of(mesh: Any) -> Projection:
    return Projection(str(mesh.field_data["crs"][0]), float(mesh.field_data["rotation"][0]))


def _read_rays(path: Path, projection: Projection) -> Any:
    """The rays of a VTK file or a table, as lines in `projection`."""
    import pyvista

    from geocrust.core.model.scene import polylines
    from geocrust.io.tables import read_table

    if path.suffix.lower() not in (".vtp", ".vtk"):
        table = read_table(path, ("ray", "station", "phase", "lon", "lat", "depth"))
        points = np.column_stack(
            [*projection.forward(*table.positions(required=True)), -table.numbers("depth")]
        )
        ray = table.text("ray")
        mesh = polylines(points, ray)
        first = np.append(True, ray[1:] != ray[:-1])
        for name in [name for name in ("station", "phase") if name in table]:
            mesh.cell_data[name] = [
                text.encode("ascii", "replace").decode() for text in table.text(name)[first]
            ]
        return mesh
    mesh = pyvista.read(path) if path.is_file() else None
    if mesh is None or "crs" not in mesh.field_data:
        raise GeocrustError("no rays were found. Name a file that 'geocrust traveltime --rays' wrote.", path)
    record_input(path)
    lon, lat = _projection_of(mesh).inverse(*mesh.points[:, :2].T)
    mesh.points[:, :2] = np.column_stack(projection.forward(lon, lat))
    mesh.field_data["crs"] = [projection.definition]
    mesh.field_data["rotation"] = [projection.rotation]
    return mesh
