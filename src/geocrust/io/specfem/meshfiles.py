"""A mesh on disk: MESH/ for xdecompose_mesh, the files of xmeshfem3D, and the formats of meshio."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from geocrust.io.specfem.mesh import Mesh
from geocrust.io.specfem.numbers import write_rows
from geocrust.io.specfem.parameters import Setting, settings_text
from geocrust.io.specfem.tomography import SCALES, Tomography

_FACE_FILES = {"top": "free_or_absorbing_surface_file_zmax", "moho": "moho_surface_file"}
_SUFFIXES = {"vtu": "vtu", "xdmf": "xdmf", "gmsh": "msh", "exodus": "e"}


def tomography_name(layer: int) -> str:
    """xmeshfem3D allows one group of digits in a name, so a layer's own name cannot be part of it."""
    return f"tomography_model_{layer + 1:02d}.xyz"


def write_external(mesh: Mesh, folder: Path) -> None:
    """SPECFEM counts from 1, and a negative material has a tomography file."""
    folder.mkdir()
    ids = np.arange(1, len(mesh.elements) + 1)
    tables = {
        "nodes_coords_file": np.column_stack([np.arange(1, len(mesh.points) + 1), mesh.points]),
        "mesh_file": np.column_stack([ids, mesh.elements + 1]),
        "materials_file": np.column_stack([ids, -1 - mesh.layers]),
    }
    for side, faces in mesh.faces().items():
        tables[_FACE_FILES.get(side, f"absorbing_surface_file_{side}")] = faces + 1
    for name, rows in tables.items():
        with (folder / name).open("w") as stream:
            stream.write("" if name == "materials_file" else f"{len(rows)}\n")
            write_rows(
                stream, "%d" + (" %.3f" if name == "nodes_coords_file" else " %d") * (rows.shape[1] - 1), rows
            )
    materials = [
        f"2 {-1 - k} tomography elastic {tomography_name(k)} {k + 1}\n" for k in range(len(mesh.counts))
    ]
    (folder / "nummaterial_velocity_file").write_text("".join(materials))


def write_internal(mesh: Mesh, folder: Path, zone: int) -> None:
    """The same mesh for xmeshfem3D, which lists everything from the bottom up and reads its keys in order."""
    folder.mkdir()
    (_, ny, nx), layers = mesh.shape, range(len(mesh.counts))
    geometry = (
        f".true. {nx + 1} {ny + 1} {mesh.x[0]} {mesh.y[0]} {mesh.x[1] - mesh.x[0]} {mesh.y[1] - mesh.y[0]}"
    )
    lines = [str(len(layers))]
    for k in layers[::-1]:
        lines += [geometry, f"interface_{k + 1:02d}.dat"]
        with (folder / lines[-1]).open("w") as stream:
            write_rows(stream, "%.3f", mesh.surfaces[k].reshape(-1, 1))
    (folder / "interfaces.dat").write_text("\n".join([*lines, *map(str, mesh.counts[::-1])]) + "\n")
    settings: dict[str, Setting] = {
        "LATITUDE_MIN": mesh.y[0],
        "LATITUDE_MAX": mesh.y[-1],
        "LONGITUDE_MIN": mesh.x[0],
        "LONGITUDE_MAX": mesh.x[-1],
        "DEPTH_BLOCK_KM": -mesh.surfaces[-1, 0, 0] / 1000,
        "UTM_PROJECTION_ZONE": zone,
        "SUPPRESS_UTM_PROJECTION": True,
        "INTERFACES_FILE": "interfaces.dat",
        "CAVITY_FILE": "no_cavity.dat",
        "NEX_XI": nx,
        "NEX_ETA": ny,
        "NPROC_XI": 1,
        "NPROC_ETA": 1,
        "USE_REGULAR_MESH": True,
        **dict.fromkeys(["NDOUBLINGS", "NZ_DOUBLING_1", "NZ_DOUBLING_2"], 0),
        **dict.fromkeys(
            ["CREATE_ABAQUS_FILES", "CREATE_DX_FILES", "CREATE_VTK_FILES", "SAVE_MESH_AS_CUBIT"], False
        ),
        "LOCAL_PATH": "OUTPUT_FILES/DATABASES_MPI",
        **{f"THICKNESS_OF_{axis}_PML": 0.0 for axis in "XYZ"},
        "NMATERIALS": len(layers),
    }
    materials = [f"{-1 - k} tomography elastic {tomography_name(k)} 0 2\n" for k in layers]
    regions = [f"1 {nx} 1 {ny} {mesh.levels(k)[0] + 1} {mesh.levels(k)[1]} {-1 - k}\n" for k in layers[::-1]]
    parts = [settings_text(settings), *materials, settings_text({"NREGIONS": len(layers)}), *regions]
    (folder / "Mesh_Par_file").write_text("".join(parts))


def write_meshio(mesh: Mesh, materials: list[Tomography], folder: Path, formats: list[str]) -> None:
    """mesh.vtu and the like, with each element's layer, from 1, and the values at its centre."""
    import meshio

    centres, layers = mesh.points[mesh.elements].mean(axis=1), mesh.layers
    data = {name: np.empty(len(layers)) for name in materials[0].fields}
    for k, material in enumerate(materials):
        for name, values in data.items():
            values[layers == k] = material.at(name, *centres[layers == k].T) / SCALES[name]
    for name in formats:
        path = folder / f"mesh.{_SUFFIXES[name]}"
        if name == "exodus":  # it has a block for each layer instead of data
            blocks = [("hexahedron", mesh.elements[layers == k]) for k in range(len(materials))]
            meshio.Mesh(mesh.points, blocks).write(path, "exodus")
            continue
        tags = ["layer", *(["gmsh:physical", "gmsh:geometrical"] if name == "gmsh" else [])]
        cell_data = {key: [values] for key, values in (dict.fromkeys(tags, layers + 1) | data).items()}
        options = {"data_format": "XML"} if name == "xdmf" and not find_spec("h5py") else {}
        whole = meshio.Mesh(mesh.points, [("hexahedron", mesh.elements)], cell_data=cell_data)
        whole.write(path, "gmsh22" if name == "gmsh" else name, **options)
