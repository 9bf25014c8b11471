"""Reading receivers.in, sources.in and arrivals.dat."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.run import note, warn
from geocrust.io.fmtomo.grids import SplineModel
from geocrust.io.fmtomo.names import layer_names, with_names
from geocrust.io.fmtomo.paths import Route, Stack
from geocrust.io.fmtomo.records import Records

ARRIVAL = re.compile(r"\s*(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+(-?\d+\.\d+)\s+([TF])\s+([TF])\s*", re.IGNORECASE)
_NO_ORIGIN = pd.Timestamp("1970-01-01")


def read_receivers(path: Path) -> tuple[Stations, list[list[tuple[int, int]]]]:
    """The receivers, and for each the source number and path number of its rays."""
    records, rows, rays = Records(path), [], []
    for number in range(1, records.integers(1, "the number of receivers")[0] + 1):
        depth, lat, lon = _position(records, "receiver")
        rows.append((str(number), lon, lat, round(0.0 - 1000 * depth, 6)))
        (count,) = records.integers(1, "a receiver's number of rays")
        sources, paths = (records.integers(count, f"the rays' {what}", 1) for what in ("sources", "paths"))
        rays.append(list(zip(sources, paths, strict=True)))
    records.finish("receivers", "depth, latitude, longitude, and their rays", "km and degrees")
    table = pd.DataFrame(rows, columns=["station", "lon", "lat", "elevation"])
    return Stations(with_names(table, path.parent, "stations")), rays


def read_sources(path: Path) -> tuple[Picks, list[list[Route]]]:
    """The sources, as a catalogue, and the paths of each."""
    records, rows = Records(path), []
    routes: list[list[Route]] = []
    for _ in range(records.integers(1, "the number of sources")[0]):
        if records.integers(1, "0 for a local source, or 1 for a teleseismic one") == [1]:
            records.line("the teleseismic phase")
        rows.append(_position(records, "source"))
        routes.append([])
        for _ in range(records.integers(1, "a source's number of paths")[0]):
            (count,) = records.integers(1, "a path's number of legs", 1)
            legs, waves = (
                records.integers(2 * count, "a path's legs"),
                records.integers(count, "wave types", 1),
            )
            if max(waves) > 2:
                raise records.error("a wave type is 1 for P or 2 for S.")
            routes[-1].append(Route(tuple(legs), tuple(waves)))
    records.finish("sources", "depth, latitude, longitude, and their paths", "km and degrees")
    table = pd.DataFrame(rows, columns=["depth", "lat", "lon"])
    return Picks(with_names(table, path.parent, "events")), routes


def _position(records: Records, what: str) -> list[float]:
    position = records.numbers(3, f"a {what}'s depth, latitude and longitude")
    if abs(position[1]) > 90:
        raise records.error(f"expected a {what}'s depth, then its latitude, then its longitude.")
    return position


def read_arrivals(path: Path) -> Picks:
    """The traced rays as picks, with `travel_time`. A source without an origin time gets the start of 1970."""
    rays, folder = _rows(path), path.parent
    if (folder / "sources.in").is_file() and (folder / "receivers.in").is_file():
        events, rays = _identified(rays, path)
    else:
        warn(f"{path} has no sources.in and receivers.in beside it, so its rays are known only by number.")
        events = pd.DataFrame({"time": [pd.NaT] * int(rays["source"].to_numpy().max(initial=0))})
        rays = rays.assign(station=rays["receiver"], phase="ray" + rays["ray"].astype(str))
    if (lost := rays["travel_time"] < 0).any():
        note(f"{path}: fm3d traced no ray for {lost.sum()} of the {len(rays)} rows, which are left out.")
    events, rays = events.assign(time=pd.to_datetime(events["time"]).fillna(_NO_ORIGIN)), rays[~lost]
    index = rays["source"].to_numpy(dtype=int) - 1
    time = events["time"].to_numpy()[index] + pd.to_timedelta(rays["travel_time"].to_numpy(float), unit="s")
    return Picks(events, rays.drop(columns=["receiver", "source"]).assign(event_index=index, time=time))


def _rows(path: Path) -> pd.DataFrame:
    records, rows = Records(path), []
    while not records.done:
        found = ARRIVAL.fullmatch(records.line("a ray"))
        if not found or 0 in (numbers := [int(word) for word in found.groups()[:3]]):
            raise records.error("expected receiver, source, ray, 0, time, T or F, T or F. Did fm3d finish?")
        rows.append((*numbers, float(found[5]), found[6] in "Tt", found[7] in "Tt"))
    Account.of(path).used("rows", "receiver, source, ray, travel time, diffracted, head wave", "s")
    return pd.DataFrame(rows, columns=["receiver", "source", "ray", "travel_time", "diffracted", "head_wave"])


def _identified(rays: pd.DataFrame, path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events, and the rays with stations and phases. `ray` is a place in the receiver's own list."""
    stations, asked = read_receivers(path.parent / "receivers.in")
    catalogue, routes = read_sources(path.parent / "sources.in")
    names, phases = _phases(catalogue.events, routes, path.parent), []
    for receiver, source, ray in rays[["receiver", "source", "ray"]].to_numpy().tolist():
        listed = receiver <= len(asked) and ray <= len(asked[receiver - 1])
        key = asked[receiver - 1][ray - 1] if listed else (0, 0)
        if key[0] != source or key not in names:
            raise GeocrustError(
                f"ray {ray} from source {source} to receiver {receiver} is not in the receivers.in and "
                "sources.in beside it. Run fm3d again.",
                path,
            )
        phases.append(names[key])
    if len(rays) < (total := sum(map(len, asked))):
        warn(
            f"{path} has {len(rays)} of the {total} rays in receivers.in. fm3d stopped early: see its output."
        )
    named = stations.table.iloc[rays["receiver"].to_numpy(dtype=int) - 1]
    columns = {name: named[name].to_numpy() for name in ("station", "network")}
    return catalogue.events, rays.assign(phase=phases, **columns)


def _phases(events: pd.DataFrame, routes: list[list[Route]], folder: Path) -> dict[tuple[int, int], str]:
    """The phase of each source number and path number. Without the model, only its wave is known."""
    numbered = {(i, j): route for i, own in enumerate(routes, 1) for j, route in enumerate(own, 1)}
    files = folder / "interfaces.in", folder / "vgrids.in"
    if not all(file.is_file() for file in files):
        return {key: f"{'PS'[route.waves[-1] - 1]}(path-{key[1]})" for key, route in numbered.items()}
    model = SplineModel.read(*files)
    stack = Stack.of(layer_names(model, folder), model.typical_vp())
    surfaces, names = model.depths(events["lon"], events["lat"]), {}
    for (source, number), route in numbered.items():
        end = int(np.clip(route.legs[1], 1, surfaces.shape[1]))
        downwards = surfaces[source - 1, end - 1] > events["depth"].iloc[source - 1]
        start = end - int(downwards)
        if downwards and route.legs[2:4] != (end, end + 1) and route.legs[2:4] != (end, start):
            # The first leg is one time field, whichever of its layer's interfaces names it.
            route = route._replace(legs=(0, start, *route.legs[2:]))
        names[source, number] = stack.phase(route, start)
    return names
