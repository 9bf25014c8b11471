"""Stations and events, placed where fm3d accepts them, and the rays between them."""

from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.errors import listing
from geocrust.core.outside import rows_inside
from geocrust.core.projection import Region
from geocrust.core.run import note, warn
from geocrust.io.fmtomo.grids import Propagation, SplineModel
from geocrust.io.fmtomo.paths import Route, Stack
from geocrust.io.fmtomo.records import row

_TOUCHING = 0.005  # of a depth step: fm3d's tolerance about an interface
_CLEAR = 2.5 * _TOUCHING  # a source within twice the tolerance is on the interface
_REFINED_CELLS = (10, 9, 11, 8, 12, 7, 13, 6, 5)


def placed(
    table: pd.DataFrame, what: str, model: SplineModel, grid: Propagation, skip_outside: bool
) -> pd.DataFrame:
    """The rows that lie in the grid, in its longitudes, and lowered onto the surface if they stand above it.

    Args:
        what: "station" or "event", the column that names the rows.
    """
    bottom = float(model.depths(*grid.region.centre)[-1]) - 0.1 * grid.depth_step
    table = rows_inside(table, what, grid.region.contains, skip_outside, bottom)
    lon, lat, depth = (table[name].to_numpy(dtype=float) for name in ("lon", "lat", "depth"))
    # fm3d compares positions with the grid's edges exactly.
    lon = np.clip(model.own_longitudes(lon), grid.lon[0] + 1e-7, grid.lon[-1] - 1e-7).round(7)
    lat = np.clip(lat, grid.lat[0] + 1e-7, grid.lat[-1] - 1e-7).round(7)
    drop = np.maximum(model.depths(lon, lat)[:, 0] - depth, 0)
    if (drop > 0.02).any():
        warn(
            f"{(drop > 0.02).sum()} {what}s stand above the model's surface, and are lowered onto it by up to "
            f"{1000 * drop.max():.0f} m, which makes their times early: {listing(list(table[what][drop > 0.02]))}. "
            "Finer topography in the model avoids this."
        )
    return table.assign(lon=lon, lat=lat, depth=depth + drop)


def write_rays(
    folder: Path,
    stations: pd.DataFrame,
    events: pd.DataFrame,
    phases: list[str],
    stack: Stack,
    model: SplineModel,
    grid: Propagation,
) -> int:
    """Write sources.in and receivers.in, with each phase from each event to each station. Gives the ray count."""
    tolerance = _TOUCHING * grid.depth_step
    bases = model.depths(stations["lon"], stations["lat"])[:, 1:]
    layers = (1 + (bases + tolerance / 2 < stations["depth"].to_numpy()[:, None]).sum(axis=1)).tolist()
    rays: dict[int, list[tuple[int, int]]] = {layer: [] for layer in sorted({*layers} or {1})}
    lines, lacking = [str(len(events))], {}
    surfaces = model.depths(events["lon"], events["lat"])
    for number, event in enumerate(events.itertuples(), 1):
        depth = _source_depth(event.depth, surfaces[number - 1], _CLEAR * grid.depth_step)
        start, shot = int((surfaces[number - 1] <= depth).sum()), depth == surfaces[number - 1, 0]
        routes: dict[Route, int] = {}
        for layer, own in rays.items():
            for phase in phases:
                if route := stack.route(phase, start, layer):
                    # From the surface itself, the first leg must name the next interface.
                    route = route._replace(legs=(0, 2)) if shot and route.legs == (0, 1) else route
                    own.append((number, routes.setdefault(route, len(routes) + 1)))
                else:
                    lacking[f"{phase} from {event.event}"] = True
        lines += ["0", f"{depth:.6f} {event.lat:.7f} {event.lon:.7f}", str(len(routes))]
        for route in routes:
            lines += [str(len(route.waves)), row(route.legs), row(route.waves)]
    (folder / "sources.in").write_text("\n".join(lines) + "\n")
    if lacking:
        note(f"These phases cannot leave their event's layer, and have no ray: {listing(list(lacking))}.")
    lists = {
        layer: f"{len(own)}\n{row(ray[0] for ray in own)}\n{row(ray[1] for ray in own)}\n"
        for layer, own in rays.items()
    }
    with (folder / "receivers.in").open("w") as stream:
        stream.write(f"{len(stations)}\n")
        for station, layer in zip(stations.itertuples(), layers, strict=True):
            stream.write(f"{station.depth:.6f} {station.lat:.7f} {station.lon:.7f}\n{lists[layer]}")
    return sum(len(rays[layer]) for layer in layers)


def _source_depth(depth: float, surfaces: np.ndarray, clear: float) -> float:
    """A depth on the surface, or `clear` of every interface: from one, fm3d has no path that turns below it."""
    if depth < surfaces[0] + clear and surfaces[1] > surfaces[0] + 2 * clear:
        return float(surfaces[0])
    for above, surface in zip([np.inf, *surfaces], surfaces, strict=False):
        if abs(depth - surface) < clear:
            stays_above = depth < surface - 1e-6 and surface - above > 2 * clear
            depth = surface - clear if stays_above else surface + clear
    return depth


def check_sources(events: pd.DataFrame, model: SplineModel, grid: Propagation) -> None:
    """Warn of the places from which fm3d is known to fail."""
    surfaces, depth = model.depths(events["lon"], events["lat"]), events["depth"].to_numpy()
    layer = (surfaces[:, 1:-1] <= depth[:, None] + _CLEAR * grid.depth_step).sum(axis=1)
    thin = np.diff(surfaces, axis=1)[np.arange(len(layer)), layer] < 2 * grid.depth_step
    inner = Region(grid.lon[2], grid.lon[-3], grid.lat[2], grid.lat[-3])
    for risky, where, remedy in (
        (thin, "in a layer that is under two depth steps thick", "Use a closer --spacing."),
        (~inner.contains(events["lon"], events["lat"]), "within two cells of the edge", "Widen --region."),
    ):
        if risky.any():
            names = listing(list(events["event"][risky]))
            warn(f"{risky.sum()} events lie {where}, from where fm3d may trace no rays: {names}. {remedy}")


def refined_cells(events: pd.DataFrame, model: SplineModel, grid: Propagation) -> int:
    """How far to refine about the sources. fm3d can fail if an interface only just enters that box."""
    surfaces = model.depths(*np.meshgrid(grid.lon, grid.lat))
    levels = (surfaces[..., 1:-1] - grid.depth[0]) / grid.depth_step
    nodes = np.column_stack(
        [
            np.rint((events[name] - axis[0]) / (axis[1] - axis[0])).astype(int)
            for name, axis in zip(grid._fields, grid, strict=True)
        ]
    )

    def clipped(cells: int) -> int:
        count = 0
        for k, j, i in nodes:
            box = levels[max(j - cells, 0) : j + cells + 1, max(i - cells, 0) : i + cells + 1] - k
            entry = cells - np.abs(box).min(axis=(0, 1))
            count += bool(((entry > -0.2) & (entry < 0.8)).any())
        return count

    return min(_REFINED_CELLS, key=clipped)
