"""Stations and events, placed where fm3d accepts them, and the rays between them."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.model.outside import rows_inside
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import note, warn
from geocrust.io.fmtomo.grids import Propagation, SplineModel
from geocrust.io.fmtomo.observed import kept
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


def in_their_layers(stations: pd.DataFrame, model: SplineModel, grid: Propagation) -> pd.DataFrame:
    """The stations with the `layer` in which their rays end, and moved into it by a few metres at most.

    fm3d stops at a ray that ends outside its last layer. One that is pinched out holds only a station that
    is exactly on it, which a level surface alone allows.
    """
    depth = stations["depth"].to_numpy()
    surfaces = model.depths(stations["lon"], stations["lat"])
    holds = (np.diff(surfaces) > grid.tolerance) & (surfaces[:, 1:] >= depth[:, None] - grid.tolerance / 2)
    layer = holds.argmax(axis=1)
    rows = np.arange(len(stations))
    depth = np.clip(depth, surfaces[rows, layer], surfaces[rows, layer + 1] - grid.tolerance / 2)
    if np.ptp(model.interfaces[0].control) == 0:
        on_top = (surfaces[rows, layer] == surfaces[:, 0]) & (depth < surfaces[:, 0] + grid.tolerance / 2)
        depth = np.where(on_top, surfaces[:, 0], depth)
        layer = np.where(on_top, 0, layer)
    return stations.assign(depth=depth, layer=layer + 1)


@dataclass(frozen=True, eq=False)
class Layout:
    """The placed stations and events. Tables of rays have `source` and `receiver`, from 1, and `route`."""

    stations: pd.DataFrame
    events: pd.DataFrame
    stack: Stack
    model: SplineModel
    grid: Propagation

    def all_rays(self, phases: list[str]) -> pd.DataFrame:
        """Each phase from each event to each station, or without stations to the surface."""
        numbers = [np.arange(count) + 1 for count in (len(self.events), max(len(self.stations), 1))]
        rays = pd.MultiIndex.from_product([*numbers, phases], names=["source", "receiver", "path"])
        table = self._routed(rays.to_frame(index=False))
        lacking = table[table["route"].isna()].drop_duplicates(["source", "path"])
        if len(lacking):
            names = lacking["path"] + " from " + self.events["event"].to_numpy()[lacking["source"] - 1]
            note(f"These phases cannot leave their event's layer, and have no ray: {listing(list(names))}.")
        return table.dropna(subset="route")

    def picked_rays(self, observed: pd.DataFrame, phases: list[str] | None) -> pd.DataFrame:
        """A ray for each observation. With `phases`, all of their rays, and a `time` for those that were picked."""
        table = self._routed(observed)
        table = kept(table, table["route"].notna(), "cannot leave their event's layer")
        keys = ["source", "receiver", "route"]
        table = kept(table, ~table.sort_values("time").duplicated(keys).loc[table.index], "repeat a path")
        if not phases:
            return table.sort_values(["source", "receiver"], kind="stable")
        rays = self.all_rays(phases).drop_duplicates(keys)
        asked = table.set_index(keys).index.isin(rays.set_index(keys).index)
        table = kept(table, pd.Series(asked, table.index), "took a path that --phase does not name")
        return rays.merge(table.drop(columns="path"), "left", keys)

    def _routed(self, rays: pd.DataFrame) -> pd.DataFrame:
        """The rays with the `route` of their `path`, or None."""
        tolerance = self.grid.tolerance
        ends = self.stations["layer"].to_numpy() if len(self.stations) else np.ones(1, dtype=int)
        surfaces = self.model.depths(self.events["lon"], self.events["lat"])
        depth = self.events["depth"].to_numpy()
        starts = (surfaces <= depth[:, None] + tolerance).sum(axis=1)
        shots = depth < surfaces[:, 0] + tolerance

        @cache
        def route(path: str, start: int, shot: bool, end: int) -> Route | None:
            found = self.stack.route(path, start, end)
            # From the surface itself, the first leg must name the next interface.
            return found._replace(legs=(0, 2)) if found and shot and found.legs == (0, 1) else found

        source = rays["source"].to_numpy(dtype=int) - 1
        receiver = rays["receiver"].to_numpy(dtype=int) - 1
        columns = (rays["path"], starts[source], shots[source], ends[receiver])
        routes = list(map(route, *(column.tolist() for column in columns)))
        return rays.assign(route=pd.Series(routes, rays.index, dtype=object))

    def write(self, folder: Path, rays: pd.DataFrame, source_error: float | None) -> pd.DataFrame:
        """Write sources.in and receivers.in, and with a `source_error` (km) sourcesref.in.

        Returns:
            The rays, which are in the order of arrivals.dat, with `ray`: the place in the receiver's list.
        """
        routes: list[dict[Route, int]] = [{} for _ in range(len(self.events))]
        numbers = [
            routes[source - 1].setdefault(route, len(routes[source - 1]) + 1)
            for source, route in zip(rays["source"], rays["route"], strict=True)
        ]
        rays = rays.assign(number=numbers, ray=rays.groupby("receiver").cumcount() + 1)
        (folder / "sources.in").write_text(self._sources_text(routes, ""))
        if source_error:
            (folder / "sourcesref.in").write_text(self._sources_text(routes, f" {source_error}" * 3))
        lists = dict(iter(rays[["source", "number"]].groupby(rays["receiver"])))
        with (folder / "receivers.in").open("w") as stream:
            stream.write(f"{len(self.stations)}\n")
            for receiver, station in enumerate(self.stations.itertuples(), 1):
                own = lists.get(receiver, rays[:0])
                stream.write(f"{station.depth:.6f} {station.lat:.7f} {station.lon:.7f}\n")
                stream.write(f"{len(own)}\n{row(own['source'])}\n{row(own['number'])}\n")
        return rays[rays["receiver"] <= len(self.stations)]

    def _sources_text(self, routes: list[dict[Route, int]], errors: str) -> str:
        lines = [str(len(self.events))]
        for event, own in zip(self.events.itertuples(), routes, strict=True):
            lines += ["0", f"{event.depth:.6f} {event.lat:.7f} {event.lon:.7f}{errors}", str(len(own))]
            for route in own:
                lines += [str(len(route.waves)), row(route.legs), row(route.waves)]
        return "\n".join(lines) + "\n"
