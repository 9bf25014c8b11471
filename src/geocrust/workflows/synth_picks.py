"""Synthetic picks."""

import numpy as np
import pandas as pd
from pydantic import FiniteFloat, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from geocrust.core.data.picks import Picks
from geocrust.core.model.projection import Region, wrap
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.command import command
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.inputs import (
    ModelInput,
    PathInput,
    PicksInput,
    RegionInput,
    StationsInput,
    TableInput,
)
from geocrust.core.runtime.limits import require_memory
from geocrust.core.runtime.output import staged
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.registry import create
from geocrust.core.runtime.run import note, warn
from geocrust.forward.timing.phases import PHASES, waves_of
from geocrust.forward.timing.volume import TravelTimeModel
from geocrust.io.inputs import load_table, read_stations

_FIRST_ORIGIN, _INTERVAL = pd.Timestamp("2020-01-01"), pd.Timedelta(minutes=10)


@command
def synth_picks(
    model: ModelInput,
    *,
    stations: StationsInput,
    output: PathInput | None = None,
    events: PicksInput | TableInput | None = None,
    count: PositiveInt = 100,
    region: RegionInput | None = None,
    depths: tuple[FiniteFloat, FiniteFloat] = (2.0, 20.0),
    phase: list[str] | str = "P,S",
    noise: NonNegativeFloat = 0.05,
    max_distance: PositiveFloat | None = None,
    delays: TableInput | None = None,
    spacing: PositiveFloat | None = None,
    fill: ModelInput | None = None,
    flat: bool = False,
    seed: NonNegativeInt = 0,
) -> Picks:
    """Make picks in any model, with Gaussian noise. They carry their true hypocentres.

    Args:
        model: A 1-D or 3-D model.
        stations: The stations. Their delays are added.
        output: The CSV file of picks.
        events: The hypocentres: a catalogue, or a table of lon, lat and depth. Default: random ones.
        count: How many random events.
        region: Where random events lie. Default: among the stations.
        depths: Between which depths random events lie, km.
        phase: Any of P and S (first arrivals), Pg, Pn, PmP, Sg, Sn and SmS.
        noise: The standard deviation of each pick's error, s.
        max_distance: Stations farther than this (km) get no picks.
        delays: A table of station, delay_p and delay_s, in place of the stations' own.
        spacing: Of the travel-time tables in a 3-D model, km. Default: by the size of the network.
        fill: What stands in where the model has no values: another model, or 'nearest'.
        flat: Ignore the Earth's curvature.
        seed: Fixes the events and the noise.
    """
    setting = TravelTimeModel.read(model, fill, spacing, flat)
    sites, random = read_stations(stations, delays, model), np.random.default_rng(seed)
    waves = waves_of([phase] if isinstance(phase, str) else phase)
    setting.require_phases(waves)
    reached = setting.reached(sites)
    if not reached.all():
        warn(
            f"stations outside the model get no picks (see --fill): {listing(list(sites.table['station'][~reached]))}."
        )
    table = sites.table[reached]
    given = None if events is None else _given_events(events)
    require_memory(
        400.0 * (count if given is None else len(given)) * len(table) * len(waves),
        "this set of picks",
        "Make fewer.",
    )
    if given is None:
        area = Region.of(region) if region else Region.around(table["lon"], table["lat"])
        given = _random_events(count, area, depths, random)
    sources = Picks(given).events
    sources["time"] = sources["time"].fillna(pd.Series(_FIRST_ORIGIN + _INTERVAL * np.arange(len(sources))))
    inside = setting.holds(sources["lon"], sources["lat"], sources["depth"])
    if not inside.all():
        raise GeocrustError(
            f"these events have no position within the model: {listing(list(sources['event'][~inside]))}. "
            "Check --events, --region and --depths, or add --fill."
        )
    frame = setting.frame(np.r_[table["lon"], sources["lon"]], np.r_[table["lat"], sources["lat"]])
    ends = frame.points(table["lon"], table["lat"], sites.depth[reached])
    points = frame.points(sources["lon"], sources["lat"], sources["depth"])
    event, station = np.nonzero(frame.distances(points[:, None], ends[None]) <= (max_distance or np.inf))
    if not len(event):
        raise GeocrustError("no station is near enough to any event. Raise --max-distance.")
    event, station, wave = (
        np.repeat(event, len(waves)),
        np.repeat(station, len(waves)),
        np.tile(waves, len(event)),
    )
    times = setting.times(frame, ends, (station, wave), points)
    later = np.flatnonzero(wave >= PHASES.index("Pg"))
    absent = later[~times.exists(points[event[later]], station[later], wave[later])]
    event, station, wave = (np.delete(values, absent) for values in (event, station, wave))
    if not len(event):
        raise GeocrustError("none of these phases exists at any station. Add another with --phase.")
    seconds = times(points[event], station, wave)[0] + random.normal(0, noise, len(event))
    seconds += table[["delay_p", "delay_s"]].to_numpy()[station, wave % 2]
    readings = {
        "event_index": event,
        **{name: table[name].to_numpy()[station] for name in ("station", "network")},
        "phase": np.array(PHASES, dtype=object)[wave],
        "time": sources["time"].to_numpy()[event] + np.round(seconds * 1e6).astype("timedelta64[us]"),
        "sigma": noise or np.nan,
    }
    picks = Picks(sources, pd.DataFrame(readings))
    if output is not None:
        with staged(output) as path:
            create(Format, "csv").write(picks, path, Export())
        note(f"Wrote {len(picks):,} picks of {len(sources):,} events to {output}")
    return picks


def _given_events(source: PicksInput | TableInput) -> pd.DataFrame:
    if isinstance(source, Picks):
        return source.events[["event", "time", "lon", "lat", "depth", "magnitude"]]
    table = load_table(source, ("lon", "lat", "depth"))
    if "station" in table:  # a table of picks, which repeats each event
        return _given_events(load(source, Picks))
    lon, lat = table.positions(required=True)
    events = pd.DataFrame({"lon": lon, "lat": lat, "depth": table.numbers("depth")})
    if "time" in table:
        events["time"] = table.times("time")
    return events.assign(event=table.text("event")) if "event" in table else events


def _random_events(
    count: int, region: Region, depths: tuple[float, float], random: np.random.Generator
) -> pd.DataFrame:
    if depths[0] > depths[1]:
        raise GeocrustError("--depths takes the top, then the bottom, in km and positive downwards.")
    low, high = np.transpose([region[:2], region[2:], depths])
    lon, lat, depth = random.uniform(low, high, (count, 3)).T
    return pd.DataFrame({"lon": wrap(lon).round(6), "lat": lat.round(6), "depth": depth.round(4)})
