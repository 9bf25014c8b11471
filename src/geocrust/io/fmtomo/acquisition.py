"""Stations and events, placed where fm3d accepts them, and the rays between them."""

from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.model.outside import rows_inside
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.fmtomo.grids import Propagation, SplineModel
from geocrust.io.fmtomo.paths import Route, Stack
from geocrust.io.fmtomo.records import row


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
    tolerance = grid.tolerance
    bases = model.depths(stations["lon"], stations["lat"])[:, 1:]
    layers = (1 + (bases + tolerance / 2 < stations["depth"].to_numpy()[:, None]).sum(axis=1)).tolist()
    rays: dict[int, list[tuple[int, int]]] = {layer: [] for layer in sorted({*layers} or {1})}
    lines, lacking = [str(len(events))], {}
    surfaces = model.depths(events["lon"], events["lat"])
    for number, event in enumerate(events.itertuples(), 1):
        depth, own_surfaces = event.depth, surfaces[number - 1]
        start, shot = int((own_surfaces <= depth + tolerance).sum()), depth < own_surfaces[0] + tolerance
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
