"""SPECFEM's tomography files, and the layers of a mesh that stands in columns, as a Model."""

import re
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from geocrust.core.model.grid import Grid
from geocrust.core.model.layered import Field, Layer, Model
from geocrust.core.model.naming import name_layers
from geocrust.core.model.projection import Projection
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.run import warn
from geocrust.io.specfem.layering import Layering, read_external, read_internal
from geocrust.io.specfem.parameters import stated_projection
from geocrust.io.specfem.tomography import SCALES, Tomography, comment, read_tomography


def projection_of(data: Path, files: list[Path]) -> Projection | None:
    """The projection in the comments of tomography files, or else in the Par_file of a DATA folder."""
    stated = (comment(file, "crs") for file in files if file.is_file())
    return next((Projection(crs) for crs in stated if crs), None) or stated_projection(data)


def _placed(projection: Projection | None, x: np.ndarray, y: np.ndarray, path: Path) -> Projection:
    if projection is None:
        warn(
            f"{path} does not say where on Earth it is, so its centre is put at 0° N, 0° E. Keep it with its "
            "Par_file, or add a line such as '# crs: EPSG:32633' at the top of a tomography file."
        )
    return projection or Projection(
        f"+proj=tmerc +x_0={x[[0, -1]].mean()} +y_0={y[[0, -1]].mean()} +ellps=WGS84"
    )


def read_file(path: Path, projection: Projection | None) -> Model:
    """One tomography file, as a plain gridded model."""
    found, home = read_tomography(path), path.resolve().parent
    projection = projection or projection_of(home.parent if home.name == "tomo_files" else home, [path])
    grid = Grid(found.x / 1000, found.y / 1000, _placed(projection, found.x, found.y, path))
    fields = {name: values[::-1] / SCALES[name] for name, values in found.fields.items()}
    return Model.gridded(grid, -found.z[::-1] / 1000, **fields)


@dataclass(frozen=True, eq=False)
class MeshedModel:
    """A mesh's layers, with the values that SPECFEM gives each; None where its file is not at hand."""

    layering: Layering
    materials: list[Tomography | None]
    projection: Projection

    @classmethod
    def read(cls, folder: Path, projection: Projection | None) -> "MeshedModel":
        """`folder` is MESH/ or meshfem3D_files/."""
        internal = (folder / "Mesh_Par_file").is_file()
        data = folder.resolve().parent / ("" if internal else "DATA")
        layering = (read_internal if internal else read_external)(folder, data / "tomo_files")
        files = [material for material in layering.materials if isinstance(material, Path)]
        at_hand = (data / "tomo_files").is_dir()
        if files and not at_hand:
            warn(f"{folder} has no DATA/tomo_files/ to go with it, so only its surfaces are read.")
        materials = [
            (read_tomography(material) if at_hand else None) if isinstance(material, Path) else material
            for material in layering.materials
        ]
        projection = projection or projection_of(data, files) or layering.projection
        return cls(layering, materials, _placed(projection, layering.x, layering.y, folder))

    def sample(self, field: str, lon: np.ndarray, lat: np.ndarray, depth: np.ndarray) -> np.ndarray:
        x, y = (1000 * a for a in self.projection.forward(lon, lat))
        z, surfaces, values = -1000 * depth, self.layering.heights(x, y), np.full(len(depth), np.nan)
        for k, material in enumerate(self.materials):
            inside = (z <= surfaces[k]) & (z >= surfaces[k + 1])
            if material:
                values[inside] = material.at(field, x[inside], y[inside], z[inside]) / SCALES[field]
        return values

    def model(self) -> Model:
        """It has the nodes of the mesh and of every file, so that nothing is smoothed."""
        present = [material for material in self.materials if material]
        x = _merged(self.layering.x, [material.x for material in present])
        y = _merged(self.layering.y, [material.y for material in present])
        levels = sum(len(material.z) * len(material.fields) for material in present)
        require_memory(12.0 * levels * len(x) * len(y), "this model", "Read its tomography files one by one.")
        depths = np.maximum.accumulate(0.0 - self.layering.heights(*np.meshgrid(x, y)) / 1000)
        layers = [
            Layer(name, base, _fields(material, x, y) if material else {})
            for name, base, material in zip(self._names(), depths[1:], self.materials, strict=True)
        ]
        return Model(Grid(x / 1000, y / 1000, self.projection), depths[0], layers)

    def _names(self) -> list[str]:
        """A layer of the mesh that holds several of a model's has their names joined."""
        files = [file for file in self.layering.materials if isinstance(file, Path) and file.is_file()]
        stated = [re.findall(r"\w[\w.+-]*", comment(file, "layers") or "") for file in files]
        joined = ["mantle" if names[0] == "mantle" else "+".join(names) for names in stated if names]
        vp = [np.median(material.fields["vp"]) / 1000 if material else 0.0 for material in self.materials]
        return name_layers(joined, vp, -self.layering.surfaces[:-1].mean(axis=(1, 2)) / 1000, "The mesh")


def _merged(own: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    nodes = reduce(np.union1d, [axis.round(2) for axis in (own, *others)])
    return nodes[(nodes >= own[0] - 0.01) & (nodes <= own[-1] + 0.01)]


def _fields(material: Tomography, x: np.ndarray, y: np.ndarray) -> dict[str, Field]:
    z = material.z[::-1]
    return {
        name: Field(
            np.array([material.at(name, x, y[:, None], level) / SCALES[name] for level in z], np.float32),
            -z / 1000,
        )
        for name in material.fields
    }
