"""The surfaces and materials of a layered mesh, from MESH/ or from the files of xmeshfem3D."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geocrust.core.model.projection import Projection
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe, read_lines
from geocrust.io.specfem.meshfiles import tomography_name
from geocrust.io.specfem.numbers import numbers_in, read_rows
from geocrust.io.specfem.parameters import is_true, read_settings, utm
from geocrust.io.specfem.tomography import Tomography

_NO_ATTENUATION = 9000.0
_NOT_LAYERED = (
    "only a mesh whose layers span it, in upright columns, can be read as a model. "
    "Name one of its tomography files instead."
)


@dataclass(frozen=True, eq=False)
class Layering:
    """Surfaces (m, up) shaped (layers + 1, y, x), top first, and each layer's file or uniform values."""

    x: np.ndarray
    y: np.ndarray
    surfaces: np.ndarray
    materials: list[Path | Tomography]
    projection: Projection | None = None

    def heights(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Each surface at points, NaN outside the mesh."""
        from scipy.interpolate import interpn

        inner = [np.clip(a, axis[0], axis[-1]) for a, axis in ((y, self.y), (x, self.x))]
        found = np.array([interpn((self.y, self.x), surface, tuple(inner)) for surface in self.surfaces])
        return np.where(np.hypot(inner[0] - y, inner[1] - x) < 0.02, found, np.nan)


def read_external(folder: Path, tomo_files: Path) -> Layering:
    nodes = _counted(folder / "nodes_coords_file", (4,), "a node's number, x, y and z")
    elements = _counted(folder / "mesh_file", (9, 28), "an element's number and its nodes").astype(int)
    numbers = read_rows(folder / "materials_file", 0, (2,), "an element and its material").astype(int)
    if len(numbers) != len(elements) or elements[:, 1:].max() > len(nodes):
        raise GeocrustError(
            "its nodes, elements and materials do not match in number. A file is cut short.", folder
        )
    nodes, elements, numbers = (rows[rows[:, 0].argsort(), 1:] for rows in (nodes, elements, numbers))
    corners = elements[:, :8] - 1
    used = np.unique(corners)
    (x, i), (y, j) = (np.unique(nodes[used, axis].round(2), return_inverse=True) for axis in (0, 1))
    column = np.zeros(len(nodes), dtype=int)
    column[used] = j * len(x) + i
    kinds = np.unique(numbers)
    if len(x) * len(y) > len(used):
        raise GeocrustError(_NOT_LAYERED, folder)
    tops, bases = (np.full((len(kinds), len(x) * len(y)), start) for start in (-np.inf, np.inf))
    for k, kind in enumerate(kinds):
        own = corners[numbers[:, 0] == kind].ravel()
        np.maximum.at(tops[k], column[own], nodes[own, 2])
        np.minimum.at(bases[k], column[own], nodes[own, 2])
    order = np.argsort(-tops[:, 0])
    if not (np.isfinite(tops).all() and np.allclose(tops[order[1:]], bases[order[:-1]], 0, 0.01)):
        raise GeocrustError(_NOT_LAYERED, folder)
    path = folder / "nummaterial_velocity_file"
    rows = [words[1:] for words in _statements(path)]
    surfaces = np.vstack([tops[order], bases[order[-1]]]).reshape(-1, len(y), len(x))
    return Layering(x, y, surfaces, _materials(rows, kinds[order].tolist(), tomo_files, path))


def _counted(path: Path, widths: tuple[int, ...], what: str) -> np.ndarray:
    rows = read_rows(path, 1, widths, what)
    stated = numbers_in(Probe(path).lines[0])
    if stated and stated != [len(rows)]:
        raise GeocrustError(f"it lists {len(rows):,} rows of {stated[0]:,.0f}. The file is cut short.", path)
    return rows


def read_internal(folder: Path, tomo_files: Path) -> Layering:
    path = folder / "Mesh_Par_file"
    settings = read_settings(path)
    zone = None if is_true(settings["SUPPRESS_UTM_PROJECTION"]) else utm(int(settings["UTM_PROJECTION_ZONE"]))
    east, north = (
        [numbers_in(settings[f"{name}_{end}"])[0] for end in ("MIN", "MAX")]
        for name in ("LONGITUDE", "LATITUDE")
    )
    corners = 1000 * np.array(zone.forward(east, north)) if zone else (east, north)
    x, y = (
        np.linspace(ends[0], ends[1], int(settings[key]) + 1)
        for ends, key in zip(corners, ("NEX_XI", "NEX_ETA"), strict=True)
    )
    listed = _statements(folder / settings["INTERFACES_FILE"])
    count = int(listed[0][0])
    levels = [np.full((len(y), len(x)), -1000 * abs(numbers_in(settings["DEPTH_BLOCK_KM"])[0]))]
    for k in range(count):
        geometry, file = listed[1 + 2 * k], folder / listed[2 + 2 * k][0]
        heights = _interface(geometry, file, x, y, int(settings["UTM_PROJECTION_ZONE"]))
        levels += list(np.linspace(levels[-1], heights, int(listed[1 + 2 * count + k][0]) + 1)[1:])
    rows = [words for words in _statements(path) if "=" not in "".join(words)]
    rows, regions = (
        rows[: int(settings["NMATERIALS"])],
        np.array(rows[int(settings["NMATERIALS"]) :], dtype=int),
    )
    if (regions[:, :4] != [1, len(x) - 1, 1, len(y) - 1]).any():
        raise GeocrustError(_NOT_LAYERED, path)
    numbers = np.zeros(len(levels) - 1, dtype=int)
    for first, last, number in regions[:, 4:]:
        numbers[first - 1 : last] = number
    starts = np.flatnonzero(np.diff(numbers, prepend=0))[::-1]
    surfaces = np.array([levels[-1], *(levels[k] for k in starts)])
    return Layering(x, y, surfaces, _materials(rows, numbers[starts].tolist(), tomo_files, path), zone)


def _interface(geometry: list[str], file: Path, x: np.ndarray, y: np.ndarray, zone: int) -> np.ndarray:
    """An interface's heights at the mesh's nodes. It has a grid of its own, in metres or in degrees."""
    from scipy.ndimage import map_coordinates

    nx, ny, x0, y0, dx, dy = numbers_in(" ".join(geometry[1:7]))
    heights = read_rows(file, 0, (1,), "one height")
    if len(heights) != nx * ny:
        raise GeocrustError(f"expected {nx * ny:,.0f} heights, not {len(heights):,}. Is it cut short?", file)
    east, north = (
        np.meshgrid(x, y) if is_true(geometry[0]) else utm(zone).inverse(x / 1000, y[:, None] / 1000)
    )
    index = [(north - y0) / dy, (east - x0) / dx]
    return map_coordinates(heights.reshape(int(ny), int(nx)), index, order=1, mode="nearest")


def _statements(path: Path) -> list[list[str]]:
    return [words for line in read_lines(path) if (words := line.partition("#")[0].split())]


def _materials(
    rows: list[list[str]], numbers: list[int], tomo_files: Path, path: Path
) -> list[Path | Tomography]:
    """Rows are `-1 tomography elastic FILE ...` or `1 rho vp vs ...`. `MODEL = tomo` overrides the second kind."""
    par_file = tomo_files.parent / "Par_file"
    model = read_settings(par_file).get("MODEL", "default").lower() if par_file.is_file() else "default"
    if model not in ("default", "tomo"):
        raise GeocrustError(
            f"with MODEL = {model}, SPECFEM takes its values from files that are not read here.", par_file
        )
    defined: dict[int, Path | Tomography] = {}
    for words in rows:
        number = int(words[0])
        if number < 0 and words[1].lower() == "tomography":
            defined[number] = tomo_files / Path(words[3]).name
        elif number > 0 and model == "tomo" and all(int(other[0]) > 0 for other in rows):
            defined[number] = tomo_files / (
                tomography_name(number - 1) if len(rows) > 1 else "tomography_model.xyz"
            )
        elif number > 0:
            density, vp, vs = (np.full((2, 2, 2), value) for value in numbers_in(" ".join(words[1:4])))
            qualities = numbers_in(" ".join(words[4:7]))
            if any(0 < q < _NO_ATTENUATION for q in qualities[:2]):
                Account.of(path).passed_over("the Q of uniform materials", harmless=True)
            if any(qualities[2:]):
                Account.of(path).passed_over(
                    f"the anisotropy of material {number}", "It was read as isotropic."
                )
            ends = np.array([-1e9, 1e9])
            defined[number] = Tomography(
                ends, ends, np.array([-1.0, 0.0]), {"vp": vp, "vs": vs, "density": density}
            )
    if missing := [number for number in numbers if number not in defined]:
        raise GeocrustError(f"the material {missing[0]} is neither uniform nor a tomography file.", path)
    return [defined[number] for number in numbers]
