"""Choosing well-recorded events, evenly spread, as Rajh and others do for a minimum 1-D model."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.data.result import Result
from geocrust.core.model.projection import WGS84, Projection, Region
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import PathInput, PicksInput, RegionInput, StationsInput
from geocrust.core.runtime.registry import create
from geocrust.inverse.location.arrivals import Arrivals
from geocrust.io.inputs import read_stations
from geocrust.io.origins import read_picks
from geocrust.workflows.polygons import inside_polygons
from geocrust.workflows.ray_coverage import ray_coverage
from geocrust.workflows.results import check_folder, save_result

SELECTED = "selected"
_CAPTIONS = {
    "events": "The events that are kept, in map and sections, and the stations that recorded them.",
    "coverage": "How many straight rays cross each cell. A model is poorly known where they are few.",
}
RAJH = (
    "Rajh, G., Stipčević, J., Živčić, M., Herak, M., Gosar, A. and the AlpArray Working Group (2022). "
    "One-dimensional velocity structure modeling of the Earth's crust in the northwestern Dinarides. "
    "Solid Earth 13, 177–203."
)

# The order of merit, most important first, and whether less is better.
_MERIT = {
    "class_0": False,
    "class_1": False,
    "picks": False,
    "gap": True,
    "magnitude": False,
    "stations": False,
}


@command
def select(
    *,
    picks: PicksInput,
    stations: StationsInput,
    output: PathInput | None = None,
    events: PicksInput | None = None,
    max_class: Annotated[int, Field(ge=0, le=3)] = 3,
    min_p: NonNegativeInt = 0,
    min_s: NonNegativeInt = 0,
    max_gap: PositiveFloat | None = None,
    max_rms: PositiveFloat | None = None,
    depths: tuple[float, float] | None = None,
    min_magnitude: float | None = None,
    max_magnitude: float | None = None,
    region: RegionInput | None = None,
    polygon: PathInput | None = None,
    clip_stations: bool = False,
    cell: PositiveFloat | None = None,
    separation: NonNegativeFloat = 2.0,
    force: bool = False,
) -> Result:
    """Choose a subset of events by quality and place, and map its rays.

    Only first arrivals at listed stations are kept and counted; S−P times are kept, but not counted. Give the
    result folder as the --picks and the --stations of an inversion.

    Args:
        picks: The arrival times.
        stations: The stations.
        output: The result folder.
        events: Origins to use in place of the picks' own, such as a result folder of `locate`.
        max_class: Keep picks of this class or better; 0 is the best.
        min_p: The fewest P picks.
        min_s: The fewest S picks.
        max_gap: The largest azimuthal gap between the kept picks, degrees.
        max_rms: The largest RMS residual that the catalogue states, s.
        depths: The least and the greatest depth, km.
        min_magnitude: The least magnitude.
        max_magnitude: The greatest magnitude.
        region: West, east, south and north, in degrees.
        polygon: A subregion: GeoJSON, or a table of corners.
        clip_stations: Leave out the stations outside the region or the polygon, too.
        cell: Spread the events evenly, taking the best in map cells of this side, km.
        separation: The least difference in depth between the events taken from one cell, km.
        force: Write into a folder that is not empty.
    """
    check_folder(output, force)
    if depths and depths[0] > depths[1]:
        raise GeocrustError("--depths takes the top, then the bottom, in km and positive downwards.")
    if clip_stations and region is None and polygon is None:
        raise GeocrustError("--clip-stations needs --region or --polygon.")
    found, network = read_picks(picks, events), read_stations(stations)
    arrivals = Arrivals.of(found, network)
    station = np.full(len(found), -1)
    station[arrivals.row] = arrivals.station
    timed = np.zeros(len(found), dtype=bool)
    timed[arrivals.weighted().row] = True
    inside = partial(_inside, region, polygon)
    near = inside(network.table) if clip_stations else np.ones(len(network), dtype=bool)
    kept = timed & (found.classes() <= max_class) & near[station]
    table = _qualities(found, network, station, kept)

    status = np.full(len(table), SELECTED, dtype=object)
    for name, failed in {
        "no location": table[["lon", "lat", "depth"]].isna().any(axis=1),
        "outside the area": ~inside(table),
        "too few picks": (table["picks_p"] < min_p) | (table["picks_s"] < min_s) | (table["picks"] == 0),
        "gap": _beyond(table, "gap", None, max_gap),
        "depth": _beyond(table, "depth", *(depths or (None, None))),
        "magnitude": _beyond(table, "magnitude", min_magnitude, max_magnitude),
        "rms": _beyond(table, "rms", None, max_rms),
    }.items():
        status[(status == SELECTED) & np.asarray(failed)] = name
    if not (status == SELECTED).any():
        reasons = [f"{name}: {count}" for name, count in pd.Series(status).value_counts().items()]
        remedy = "Locate them, and give --events" if (status == "no location").all() else "Loosen the limits"
        raise GeocrustError(f"no event passes ({listing(reasons)}). {remedy}.")
    projection = Projection.local(
        *Region.around(*table.loc[status == SELECTED, ["lon", "lat"]].T.to_numpy()).centre
    )
    if cell:
        status[_crowded(table[status == SELECTED], projection, cell, separation)] = "a better event is near"

    chosen = status == SELECTED
    kept |= _in_intervals(found, station, near, max_class)
    kept &= chosen[found.table["event_index"]]
    subset = Picks(found.events, found.table[kept]).take_events(chosen)
    recording = Stations(network.table.iloc[np.unique(station[kept])])
    rays = table[["lon", "lat"]].to_numpy()[found.table["event_index"][kept]], station[kept]
    coverage, corners, counts = ray_coverage(projection, *rays, network, cell)
    summary = {
        "events": len(subset.events),
        "events_given": len(table),
        "picks": len(subset),
        "picks_p": table["picks_p"][chosen].sum(),
        "picks_s": table["picks_s"][chosen].sum(),
        "stations": len(recording),
        "rejected": pd.Series(status[~chosen]).value_counts().to_dict(),
    }

    def coverage_map() -> Any:
        from geocrust.figures.ray_coverage import coverage_figure

        return coverage_figure(corners, counts, subset.events, recording)

    def event_map() -> Any:
        from geocrust.figures.events import events_figure

        return events_figure(subset.events, recording)

    files = {"picks.csv": partial(_write, subset), "stations.csv": partial(_write, recording)}
    tables = {"events": table.assign(status=status), "coverage": coverage}
    figures = {"events": event_map, "coverage": coverage_map}
    result = Result(summary, tables, figures=figures, files=files, citations=[RAJH], captions=_CAPTIONS)
    result.findings = [
        f"{len(subset.events):,} of {len(table):,} events are kept, with {len(subset):,} picks.",
        "The choice rests on the catalogue's own hypocentres; events.csv says why each other event was left out.",
    ]
    return save_result(result, output)


def _in_intervals(picks: Picks, station: np.ndarray, near: np.ndarray, max_class: int) -> np.ndarray:
    """A mask of the picks that make an S−P time, where both are good enough and their station is kept."""
    pairs = picks.s_minus_p()
    rows = pairs[["p_row", "s_row"]].to_numpy()
    classes = np.round(np.log2(pairs[["p_sigma", "s_sigma"]].to_numpy() / Picks.usual_error)).clip(max=3)
    good = ((classes <= max_class) & (station[rows] >= 0) & near[station[rows]]).all(axis=1)
    return np.isin(np.arange(len(picks)), rows[good])


def _write(item: Picks | Stations, path: Path) -> None:
    create(Format, "csv").write(item, path, Export())


def _inside(region: RegionInput | None, polygon: PathInput | None, table: pd.DataFrame) -> np.ndarray:
    lon, lat = table["lon"].to_numpy(), table["lat"].to_numpy()
    inside = np.ones(len(table), dtype=bool) if region is None else Region.of(region).contains(lon, lat)
    return inside if polygon is None else inside & inside_polygons(Path(polygon), lon, lat)


def _beyond(table: pd.DataFrame, name: str, least: float | None, most: float | None) -> np.ndarray:
    """The events whose value lies outside the limits, or is not known though there is a limit."""
    if least is None and most is None:
        return np.zeros(len(table), dtype=bool)
    values = table[name]
    if name in ("rms", "magnitude") and (values.isna().all() or (name == "rms" and not values.any())):
        remedy = "Locate them, and give the result as --events" if name == "rms" else "Drop that limit"
        raise GeocrustError(f"the events state no {name}. {remedy}.")
    return ~values.between(-np.inf if least is None else least, np.inf if most is None else most).to_numpy()


def _qualities(picks: Picks, stations: Stations, station: np.ndarray, kept: np.ndarray) -> pd.DataFrame:
    """The events, with the counts and the gap of their kept picks."""
    events = picks.events.reindex(columns=["event", "time", "lon", "lat", "depth", "magnitude", "rms"])
    event, station = picks.table["event_index"].to_numpy()[kept], station[kept]
    waves, classes = picks.waves[kept], picks.classes()[kept]
    count = partial(np.bincount, minlength=len(events))
    pairs = np.unique(event * len(stations) + station)
    source, receiver = events.iloc[pairs // len(stations)], stations.table.iloc[pairs % len(stations)]
    ends = (end[axis].to_numpy() for end in (source, receiver) for axis in ("lon", "lat"))
    azimuths = pd.Series(WGS84.inv(*ends)[0] % 360, source.index).sort_values().groupby(level=0)
    around = 360 - azimuths.max() + azimuths.min()
    return events.assign(
        rms=pd.to_numeric(events["rms"], errors="coerce"),
        gap=np.fmax(azimuths.diff().groupby(level=0).max(), around),
        picks=count(event),
        picks_p=count(event[waves == "P"]),
        picks_s=count(event[waves == "S"]),
        class_0=count(event[classes == 0]),
        class_1=count(event[classes == 1]),
        stations=count(pairs // len(stations)),
    )


def _crowded(events: pd.DataFrame, projection: Projection, cell: float, separation: float) -> list[int]:
    """The events that lie within `separation` in depth of a better one taken from their cell."""
    ranked = events.sort_values(list(_MERIT), ascending=list(_MERIT.values()), kind="stable")
    columns, rows = np.floor(np.divide(projection.forward(ranked["lon"], ranked["lat"]), cell))
    taken: dict[tuple[float, float], list[float]] = {}
    crowded = []
    for event, column, row, depth in zip(ranked.index, columns, rows, ranked["depth"], strict=True):
        depths = taken.setdefault((column, row), [])
        if any(abs(depth - other) < separation - 1e-9 for other in depths):
            crowded.append(event)
        elif separation:
            depths.append(depth)
    return crowded
