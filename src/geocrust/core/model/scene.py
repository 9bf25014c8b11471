"""A model as pyvista meshes, in km with z up. Each layer has its own cells, so interfaces stay sharp."""

from pathlib import Path
from typing import Any

import numpy as np

from geocrust.core.model.coastlines import outlines
from geocrust.core.model.coverage import export_volume
from geocrust.core.model.grid import step_count
from geocrust.core.model.layered import Model
from geocrust.core.model.medium import Medium
from geocrust.core.model.profile import Profile
from geocrust.core.model.projection import KM_PER_DEGREE, Projection
from geocrust.core.model.resampling import resampled
from geocrust.core.plugin import Export
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.limits import require_disk, require_memory
from geocrust.core.runtime.run import warn

_OUTLINES: dict[str, Any] = {"coastline": "coast", "borders": "borders"}
_CORNERS = [(0, 0), (0, 1), (1, 1), (1, 0)]  # (y, x), anticlockwise seen from above


def build_scene(medium: Medium, export: Export) -> dict[str, Any]:
    """The `volume`, each surface by its name, and the `coastline`, `borders`, `stations` and `events`, if any."""
    import pyvista

    model = medium.to_model(*export_volume(medium, export)) if isinstance(medium, Profile) else medium
    assert isinstance(model, Model)
    if model.grid.projection.geographic:
        region = export.region or model.region
        if region.east - region.west > 90:
            raise GeocrustError("the model is too wide for a flat view. Give --region W E S N.")
    model = resampled(model, export, projected=True)
    scene = {"volume": _volume(model)}
    x, y = np.meshgrid(model.grid.x, model.grid.y)
    names = ["top", *(f"{name}_base" for name in model.layer_names[:-1]), *model.horizons]
    for name in ("moho" if name == model.moho_name else name for name in names):
        depth = model.all_maps[name]
        quads = _quads(np.isfinite(depth))
        mesh = pyvista.PolyData.from_regular_faces(
            np.column_stack([x.ravel(), y.ravel(), -np.nan_to_num(depth).ravel()]), quads
        )
        mesh["depth"] = depth.ravel()
        if f"{name}_sigma" in model.all_maps:
            mesh["sigma"] = model.all_maps[f"{name}_sigma"].ravel()
        scene[name] = mesh
    if export.stations:
        table = export.stations.table
        position = model.grid.projection.forward(table["lon"], table["lat"])
        scene["stations"] = pyvista.PolyData(np.column_stack([*position, -export.stations.depth]))
        scene["stations"]["station"] = [name.encode("ascii", "replace").decode() for name in table["station"]]
        scene["stations"]["elevation"] = table["elevation"].to_numpy()
    if (catalogue := export.picks if export.events is None else export.events) is not None:
        scene |= _events(catalogue.events, model.grid.projection)
    return scene | _outlines(model)


def polylines(points: np.ndarray, line: np.ndarray) -> Any:
    """A mesh of lines through `points`, shaped (n, 3). A line ends where its number in `line` changes."""
    import pyvista

    first = np.flatnonzero(np.append(True, line[1:] != line[:-1]))
    counts = np.diff(first, append=len(points))
    return pyvista.PolyData(points, lines=np.insert(np.arange(len(points)), first, counts))


def usual_stretch(volume: Any) -> float:
    """The vertical exaggeration that makes a volume a fifth as deep as it is wide."""
    west, east, south, north, bottom, top = volume.bounds
    return max(round(max(east - west, north - south) / 5 / (top - bottom)), 1)


def colour_range(volume: Any, name: str) -> tuple[float, float, bool]:
    """The least and the greatest value to colour, and whether they are the crust's and leave the mantle above."""
    corners = volume.cell_connectivity.reshape(-1, 8)
    values = volume.point_data[name][corners].mean(axis=1)
    height = np.ptp(volume.points[:, 2][corners], axis=1)
    known = np.isfinite(values) & (height > 0)
    if not known.any():
        return 0.0, 1.0, False

    def span(cells: np.ndarray, slowest: float) -> tuple[float, float]:
        """Percentiles by volume."""
        low, high = np.percentile(
            values[cells], [slowest, 99.5], weights=height[cells], method="inverted_cdf"
        )
        return float(low), float(high)

    layers = list(volume.field_data["layer_names"])
    if name in ("vp", "vs", "density") and "mantle" in layers:
        crust = known & (volume.cell_data["layer"] < layers.index("mantle"))
        low, high = span(crust, 10) if crust.any() else (0.0, 0.0)
        if high > 1.03 * low:
            return low, high + 0.1 * (high - low), True
    low, high = span(known, 1)
    return low, max(high, low + 0.01 * abs(low), low + 1e-6), False


def notch(scene: dict[str, Any]) -> tuple[float, float, float]:
    """x, y and z of the inner corner of the block that a view cuts from the south-east, to look inside.

    It lies under the middle of the events or else of the model, and below the Moho and nearly all events.
    """
    west, east, south, north, bottom, top = scene["volume"].bounds
    x, y = (west + east) / 2, (south + north) / 2
    floors = [scene["moho"].bounds[4]] if "moho" in scene else []
    if "events" in scene:
        points = scene["events"].points
        x = np.clip(np.median(points[:, 0]), 0.8 * west + 0.2 * east, 0.2 * west + 0.8 * east)
        y = np.clip(np.median(points[:, 1]), 0.8 * south + 0.2 * north, 0.2 * south + 0.8 * north)
        floors.append(np.percentile(points[:, 2], 1))
    z = min(floors, default=(top + bottom) / 2) - 0.05 * (top - bottom)
    return float(x), float(y), float(max(z, bottom + 0.1 * (top - bottom)))


def _events(events: Any, projection: Projection) -> dict[str, Any]:
    import pyvista

    placed = events.dropna(subset=["lon", "lat", "depth"])
    if len(placed) < len(events):
        warn(f"{len(events) - len(placed):,} of {len(events):,} events have no hypocentre, and are left out.")
    if not len(placed):
        return {}
    mesh = pyvista.PolyData(
        np.column_stack([*projection.forward(placed["lon"], placed["lat"]), -placed["depth"]])
    )
    for name in ("depth", "magnitude"):
        mesh[name] = placed[name].to_numpy()
    mesh["event"] = [name.encode("ascii", "replace").decode() for name in placed["event"]]
    return {"events": mesh}


def _outlines(model: Model) -> dict[str, Any]:
    """Coasts and borders, laid on the model's top."""
    meshes = {}
    for name, kind in _OUTLINES.items():
        lon, lat = outlines(kind, model.region.widened(0.2 * KM_PER_DEGREE * np.ptp(model.region[2:])))
        depth = model.columns(lon, lat).surfaces[:, 0]
        on_model = np.isfinite(depth)
        on_model &= np.append(on_model[1:], False) | np.append(False, on_model[:-1])
        if on_model.any():
            points = np.column_stack([*model.grid.projection.forward(lon, lat), -depth])
            meshes[name] = polylines(points[on_model], np.cumsum(~on_model)[on_model])
    return meshes


def save_mesh(mesh: Any, path: Path) -> None:
    """VTK's own writers do not report a full disk, so Python writes what it can, and the rest is checked first."""
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

    kind = {".vtu": vtkXMLUnstructuredGridWriter, ".vtp": vtkXMLPolyDataWriter}.get(path.suffix.lower())
    if kind is None:
        require_disk(2048.0 * mesh.GetActualMemorySize(), path, path.name)
        mesh.save(path)
        return
    writer = kind()
    writer.SetInputData(mesh)
    writer.SetDataModeToBinary()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")


def _corners(values: np.ndarray) -> np.ndarray:
    """The four corner values of each cell of an array (y, x), shaped (cells, 4)."""
    ny, nx = values.shape
    return np.stack([values[j : ny - 1 + j, i : nx - 1 + i].ravel() for j, i in _CORNERS], axis=1)


def _quads(present: np.ndarray) -> np.ndarray:
    return _corners(np.arange(present.size).reshape(present.shape))[_corners(present).all(axis=1)]


def _divisions(model: Model, k: int) -> np.ndarray:
    """Where a layer's nodes sit, as fractions of its thickness: as close as its fields' own nodes."""
    top, base = model.surfaces[k], model.surfaces[k + 1]
    thickest = float(np.nanmax(base - top))
    count, power = 1, 1
    for item in model.layers[k].fields.values():
        if len(item.axis) > 2 and item.datum == "top":
            count, power = max(count, min(len(item.axis), step_count(thickest, 0.25), 24)), 2
        elif len(item.axis) > 1:
            count = max(count, int(((item.axis > np.nanmin(top)) & (item.axis < np.nanmax(base))).sum()) + 1)
    return np.linspace(0, 1, count + 1) ** power


def _volume(model: Model) -> Any:
    import pyvista

    grid, names = model.grid, model.field_names
    present = np.isfinite(model.surfaces).all(axis=0)
    used = [k for k in range(len(model.layers)) if (model.surfaces[k + 1] > model.surfaces[k]).any()]
    if not used or not len(_quads(present)):
        raise GeocrustError("the model has no volume there. Check --region and --depths.")
    divisions = {k: _divisions(model, k) for k in used}
    count = present.size * sum(map(len, divisions.values()))
    require_memory(count * (300.0 + 12 * len(names)), f"a volume of {count:,} nodes")
    columns, quads = model.columns(*grid.lonlat), _quads(present)
    x, y = (a.ravel() for a in np.meshgrid(grid.x, grid.y))
    points, cells, layers, start = [], [], [], 0
    values: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for k, fractions in divisions.items():
        top, base = (np.nan_to_num(model.surfaces[j]).ravel() for j in (k, k + 1))
        depth = top[:, None] + (base - top)[:, None] * fractions
        levels = len(fractions)
        points.append(np.column_stack([x.repeat(levels), y.repeat(levels), -depth.ravel()]))
        upper = (
            start
            + levels * quads[(base > top)[quads].any(axis=1)][:, None, :]
            + np.arange(levels - 1)[:, None]
        )
        cells.append(np.concatenate([upper + 1, upper], axis=2).reshape(-1, 8))
        layers.append(np.full(len(cells[-1]), k, dtype=np.int32))
        for name in names:
            values[name].append(columns.values(name, depth, layer=k).astype(np.float32).ravel())
        start += depth.size
    volume = pyvista.UnstructuredGrid(
        {pyvista.CellType.HEXAHEDRON: np.concatenate(cells)}, np.concatenate(points)
    )
    for name, parts in values.items():
        volume.point_data[name] = np.concatenate(parts)
    volume.cell_data["layer"] = np.concatenate(layers)
    volume.field_data["layer_names"] = [
        name.encode("ascii", "replace").decode() for name in model.layer_names
    ]
    volume.field_data["crs"] = [grid.projection.definition.encode("ascii", "replace").decode()]
    volume.field_data["rotation"] = [grid.projection.rotation]
    return volume
