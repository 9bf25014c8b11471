"""From a user's files and options to a `Tomography`."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from geocrust import (
    GeocrustError,
    Grid,
    Model,
    Picks,
    Profile,
    Region,
    note,
    read,
    read_stations,
    require_memory,
    warn,
)
from geocrust.forward import Frame, Mesh, Nodes, ProfileTimes, TravelTimeModel
from geocrust.inverse import LOCATED, Arrivals, Differences, find_hypocentres, obstacles, relocate
from geocrust.plugins.inversions.tomo import Tomo, volume
from geocrust.plugins.inversions.tomo.differential import with_differences
from geocrust.plugins.inversions.tomo.nodes import VELOCITIES
from geocrust.plugins.inversions.tomo.problem import OUTSIDE, Tomography

_WIDEST = 2000.0  # km from the middle of the network
_KEPT = 6  # picks that holding out leaves to every event


def prepare(options: Tomo, seed: int) -> Tomography:
    picks, stations = (
        read(options.picks, Picks),
        read_stations(options.stations, options.delays, options.model),
    )
    setting = TravelTimeModel.read(options.model, options.fill)
    asked = None if options.region is None else Region.of(options.region)
    lon, lat = stations.table["lon"].to_numpy(), stations.table["lat"].to_numpy()
    reached = setting.holds(lon, lat, stations.depth) & (asked.contains(lon, lat) if asked else True)
    if asked and not asked.contains(lon, lat).any():
        raise GeocrustError(f"no station lies in the region {asked}. Give west, east, south and north.")
    setting.check_heights(stations)
    arrivals = Arrivals.of(picks, stations, reached=reached, intervals=True)
    differences = (
        Differences.read(options.differential, picks, stations, reached) if options.differential else None
    )
    measured: list[Arrivals | Differences] = [arrivals] if differences is None else [arrivals, differences]
    with_s = "vs" in setting.medium.field_names or any(rays.wave.any() for rays in measured)
    names = list(VELOCITIES if with_s else VELOCITIES[:1])
    setting.medium.require(*names)

    heard = np.unique(np.concatenate([rays.station for rays in measured]))
    frame = Frame.about(lon[heard], lat[heard], setting.medium, options.flat)
    places = frame.points(lon, lat, stations.depth)
    if not (np.abs(places[heard, :2]) < _WIDEST).all():
        raise GeocrustError(
            "the stations lie too far apart. Check their positions, or choose some with --region."
        )
    places[np.setdiff1d(np.arange(len(places)), heard)] = places[heard[0]]
    held_out = _held_out(arrivals, options.holdout, seed)
    seen = replace(arrivals, sigma=np.where(held_out, np.inf, arrivals.sigma))

    # A first location, in one dimension, shows how large the volume must be.
    profile = volume.mean_profile(setting, lon[heard], lat[heard], names)
    reach = asked or volume.network_reach(lon[heard], lat[heard])
    first_times = ProfileTimes(profile, frame, places)
    hypocentres = _first_locations(options, picks, seen, first_times, reach)
    status = obstacles(seen, fix_depth=False)
    status[(status == LOCATED) & ~_inside(options, setting, frame, hypocentres, reach)] = OUTSIDE
    if not (status == LOCATED).any():
        reasons = " or ".join(sorted(set(status)))
        raise GeocrustError(f"no event can be used ({reasons}). Check the picks, --region and --depths.")
    hypocentres[status != LOCATED] = np.nan

    group = np.full(len(held_out), -1)
    if differences is not None:
        origins, sigma = arrivals.start(picks, frame)[:, 3], arrivals.sigma
        arrivals, group = with_differences(seen, differences, origins, hypocentres, first_times)
        arrivals.sigma[group < 0] = sigma
        held_out = np.isin(np.arange(len(group)), np.flatnonzero(group < 0)[held_out])

    rays = (status == LOCATED)[arrivals.event]
    ends = hypocentres[arrivals.event[rays], :3], places[arrivals.station[rays]]
    nodes, start, top = _volume(options, setting, frame, profile, names, *ends)
    if not options.interfaces:
        start = _on_nodes(start, nodes, names)
    horizontal, vertical = nodes.steps
    tables = len(np.unique(2 * arrivals.station + arrivals.wave))
    spacing = options.ray_spacing or volume.ray_spacing(horizontal, math.prod(nodes.shape), tables)
    level_step = vertical * min(spacing / horizontal, 0.5)
    mesh = Mesh.of(start, frame, nodes.grid.extent, top, nodes.depth[-1], spacing, level_step)
    note(
        f"The nodes are {' × '.join(map(str, nodes.shape[::-1]))}, {horizontal:g} km apart and {vertical:g} km "
        f"in depth, from {nodes.depth[0]:g} to {nodes.depth[-1]:g} km."
    )
    return Tomography(
        picks,
        stations,
        arrivals,
        places,
        held_out,
        hypocentres,
        status,
        np.pad(stations.table[["delay_p", "delay_s"]].to_numpy().T, [(0, 0), (0, group.max() + 1)]),
        start,
        nodes,
        mesh,
        [1 / mesh.sample(start, name) for name in names],
        options.smoothing or (2 * horizontal, 2 * vertical),
        group,
    )


def _held_out(arrivals: Arrivals, fraction: float, seed: int) -> np.ndarray:
    """A random share of the picks, from events that can spare them."""
    held = np.zeros(len(arrivals.event), dtype=bool)
    if not fraction:
        return held
    usable = np.flatnonzero(np.isfinite(arrivals.sigma))
    usable = usable[np.lexsort((arrivals.row[usable], arrivals.event[usable]))]  # whatever their times are
    random = np.random.default_rng(seed)
    shuffled = usable[np.lexsort((random.random(len(usable)), arrivals.event[usable]))]
    rank = np.arange(len(usable)) - np.searchsorted(arrivals.event[usable], arrivals.event[shuffled])
    spare, wanted = shuffled[rank >= _KEPT], max(round(fraction * len(usable)), 1)
    if not len(spare):
        raise GeocrustError(f"--holdout needs events with more than {_KEPT} picks, and there are none.")
    if len(spare) < wanted:
        warn(f"only {len(spare):,} picks are held out, so that every event keeps {_KEPT}.")
    held[random.permutation(spare)[:wanted]] = True
    return held


def _first_locations(
    options: Tomo, picks: Picks, arrivals: Arrivals, times: ProfileTimes, reach: Region
) -> np.ndarray:
    """Each event's x, y, depth and origin time: from `--events` or the model's folder, or else located here."""
    frame, found = times.frame, np.full((len(picks.events), 4), np.nan)
    source = options.events
    if (
        source is None
        and isinstance(options.model, str | Path)
        and (Path(options.model) / "events.csv").is_file()
    ):
        source = Path(options.model) / "events.csv"
    if source is not None:
        given = read(source, Picks).events.drop_duplicates("event", keep=False).set_index("event")
        found = arrivals.start(Picks(given.reindex(picks.events["event"]).reset_index()), frame)
        found[np.isnan(found[:, :3]).any(axis=1) | (np.abs(found[:, 3]) > Picks.same_event)] = np.nan
        matched = np.isfinite(found[:, 0]).sum()
        name = source if isinstance(source, str | Path) else "--events"
        report = warn if options.events is not None and matched < len(found) else note
        report(f"{matched:,} of {len(found):,} events start from their hypocentres in {name}.")

    own = arrivals.start(picks, frame)
    own[~reach.contains(picks.events["lon"], picks.events["lat"])] = np.nan
    if len(rest := np.flatnonzero(np.isnan(found[:, 0]) & np.isfinite(own[:, :3]).all(axis=1))):
        found[rest] = relocate(times, arrivals.take(rest), own[rest], iterations=8).hypocentres
    if len(rest := np.flatnonzero(np.isnan(found[:, 0]) & (obstacles(arrivals, False) == LOCATED))):
        found[rest] = find_hypocentres(times, arrivals.take(rest)).hypocentres
    return found


def _inside(
    options: Tomo, setting: TravelTimeModel, frame: Frame, hypocentres: np.ndarray, reach: Region
) -> np.ndarray:
    """The events that the volume is to hold. A few stray ones must not stretch it."""
    (lon, lat), depth = frame.lonlat(hypocentres), hypocentres[:, 2]
    inside = reach.contains(lon, lat) & setting.holds(lon, lat, depth)
    if not inside.any():
        return inside
    deepest = options.depths[1] if options.depths else 2 * max(np.quantile(depth[inside], 0.98), 0) + 10
    return inside & (depth < deepest)


def _volume(
    options: Tomo,
    setting: TravelTimeModel,
    frame: Frame,
    profile: Profile,
    names: list[str],
    sources: np.ndarray,
    receivers: np.ndarray,
) -> tuple[Nodes, Model, float]:
    """The nodes, the starting model made whole among them, and the least depth that an event may have."""
    ends, offsets = np.unique(np.vstack([sources, receivers]), axis=0), sources - receivers
    data = Region.of(options.region) if options.region else Region.around(*frame.lonlat(ends))
    extent = np.ptp(ends[:, :2], axis=0)
    spacing = options.spacing or volume.horizontal_spacing(
        receivers[:, :2], np.linalg.norm(offsets, axis=1), float(np.prod(extent))
    )
    region = data if options.region else data.widened(max(0.03 * extent.max(), min(spacing, 5.0)))

    top = min(receivers[:, 2].min(), 0.0)
    if options.depths:
        if options.depths[0] > receivers[:, 2].min():
            note("The nodes reach above --depths, to take in the highest station.")
        top, bottom = min(options.depths[0], receivers[:, 2].min()), options.depths[1]
    diving = max(volume.deepest_ray(profile, n, np.hypot(*offsets[:, :2].T), sources[:, 2]) for n in names)
    if not options.depths:
        bottom = diving + max(0.15 * (diving - top), 0.02 * extent.max())
    elif bottom < diving:
        warn(f"rays dive to about {diving:.0f} km, below --depths, so some times will come out too late.")
    vertical = options.vertical_spacing or volume.vertical_spacing(top, bottom, spacing)
    level = options.depths[0] if options.depths else 0.0  # a depth that has nodes
    first = level - vertical * math.ceil((level - top) / vertical - 1e-9)
    levels = Grid.steps_over(bottom - first, vertical) + 1
    grid = Grid.covering(region, spacing, frame.projection)
    count = levels * math.prod(grid.shape)
    require_memory(2500.0 * count, f"a model of {count:,} nodes")
    nodes = Nodes(grid, first + vertical * np.arange(levels))

    # The start need only cover the data. In the margins its edge values are continued.
    medium, floor = setting.medium, nodes.depth[-1]
    if isinstance(medium, Model) and setting.fill is None:
        floor = min(
            floor, max(medium.depth_range(data)[1], bottom if options.depths else sources[:, 2].max())
        )
        if floor < diving:
            warn(f"rays dive to about {diving:.0f} km, and the model ends at {floor:g} km. Add --fill MODEL.")
    start = medium.cover(region if setting.fill else data, first, floor, names, setting.fill)
    deepened = replace(start.layers[-1], base=np.maximum(start.layers[-1].base, nodes.depth[-1]))
    return nodes, replace(start, layers=[*start.layers[:-1], deepened], area=region), top


def _on_nodes(start: Model, nodes: Nodes, names: list[str]) -> Model:
    """The model with no interfaces: its velocities averaged about each node."""
    fields = {name: 1 / nodes.mean_slowness(start, name) for name in names}
    if "density" in start.field_names:
        fields |= start.sample(*nodes.grid.lonlat, nodes.depth[:, None, None], ["density"], rock=True)
    return replace(Model.gridded(nodes.grid, nodes.depth, **fields), area=start.area, endless=True)
