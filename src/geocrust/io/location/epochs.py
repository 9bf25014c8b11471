"""Inventories, which list a station once for each epoch or channel."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geocrust.core.data.points import Stations
from geocrust.core.data.sensors import sensor_codes
from geocrust.core.model.projection import wrap
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import listing
from geocrust.core.runtime.run import note, warn

SAME_PLACE = 20.0  # m
_METRES_PER_DEGREE = 111_200.0
_GROUND_MOTION = tuple("HLNP")  # the second letter of a seismometer's, accelerometer's or geophone's channel
_STATION = ["network", "station"]


class Site(NamedTuple):
    """A station's own position, with the elevation of the ground in metres."""

    lon: float
    lat: float
    elevation: float


def is_seismic(channel: str) -> bool:
    return channel[1:2].upper() in _GROUND_MOTION


def sensors_of(site: Site, channels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A station's seismic channels, each with the elevation of its sensor; the site itself if it lists none.

    A channel's elevation should be its sensor's, but many inventories repeat the ground's there.

    Args:
        channels: Each has `location`, `channel`, `lon`, `lat`, `elevation` and `sensor_depth` (m) as written.
    """
    seismic = [channel for channel in channels if is_seismic(channel["channel"])] or channels
    bare = {"location": "", "channel": "", **site._asdict(), "sensor_depth": 0.0}
    return [channel | _placed(site, channel) for channel in seismic] or [bare]


def _placed(site: Site, channel: dict[str, Any]) -> dict[str, float]:
    own = Site(channel["lon"], channel["lat"], channel["elevation"])
    depth = channel["sensor_depth"] if channel["sensor_depth"] > SAME_PLACE else 0.0
    if site.elevation < 0 and abs(site.elevation + depth) <= SAME_PLACE:
        depth = 0.0  # the depth of the water over a sensor on the sea floor
    unplaced = math.isnan(own.lon + own.lat) or own.lon == own.lat == 0
    beside = unplaced or _metres_apart(site.lon, site.lat, own.lon, own.lat) <= SAME_PLACE
    lon, lat = (site.lon, site.lat) if beside else (own.lon, own.lat)
    fits_site = (
        min(abs(own.elevation - site.elevation), abs(own.elevation + depth - site.elevation)) <= SAME_PLACE
    )
    unstated = math.isnan(own.elevation) or own.elevation == 0
    elevation = site.elevation - depth if fits_site or unstated else own.elevation
    return {"lon": lon, "lat": lat, "elevation": elevation, "sensor_depth": depth}


def _metres_apart(lon: Any, lat: Any, other_lon: Any, other_lat: Any) -> Any:
    return _METRES_PER_DEGREE * np.hypot(wrap(other_lon - lon) * np.cos(np.radians(lat)), other_lat - lat)


def latest_stations(epochs: pd.DataFrame, path: Path) -> Stations:
    """Each sensor where its latest epoch has it. A station that has had other places gets a warning.

    Args:
        epochs: `network`, `station`, `location`, `channel`, `lon`, `lat`; the sensor's `elevation` and its
            `sensor_depth` below the ground, m; and `start` and `end` as ISO text, with "" for none.
    """
    account = Account.of(path)
    account.used("epochs", "the latest place of each sensor")
    account.passed_over("responses and orientations", harmless=True)
    epochs = epochs.assign(
        number=epochs.groupby(_STATION, sort=False).ngroup(),
        code=sensor_codes(epochs),
        end=epochs["end"].replace("", "9999"),
    )
    epochs = epochs.sort_values(["number", "end", "start"], ascending=[True, False, False], kind="stable")
    current, moved = _current_sensors(epochs.reset_index(drop=True))
    if moved:
        warn(
            f"{path}: these stations have several places, and the latest was taken: {listing(moved)}. For older "
            "picks, use an inventory of their time."
        )
    if unknown := list(current["station"][current["elevation"].isna()].unique()):
        warn(f"{path} gives no elevation for these stations, so they are at sea level: {listing(unknown)}.")
    table = Stations(_gathered(current)).table
    several = table.duplicated(_STATION, keep=False)
    if several.any():
        names = listing(list(table["station"][several].unique()))
        note(
            f"{path}: these stations have sensors at several places, and each pick is put at its own: {names}."
        )
    if (buried := ~several & (table["sensor_depth"] > 0)).any():
        names = listing(list(table["station"][buried]))
        note(f"{path}: these stations have only buried sensors, and were put at their depth: {names}.")
    unsaid = ["location", "channel"] + ([] if table["sensor_depth"].any() else ["sensor_depth"])
    # In a table, a column called a depth would be taken off the elevation once more.
    return Stations(table.drop(columns=unsaid).rename(columns={"sensor_depth": "overburden"}))


def _current_sensors(epochs: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The latest epoch of each sensor at its station's present site, and the stations that have moved.

    Args:
        epochs: The latest of each station first.
    """
    ground = epochs["elevation"] + epochs["sensor_depth"]

    def away_from_first(keys: list[str], height: pd.Series) -> pd.Series:
        first = epochs.assign(height=height).groupby(keys)[["lon", "lat", "height"]].transform("first")
        across = _metres_apart(first["lon"], first["lat"], epochs["lon"], epochs["lat"])
        return np.hypot(across, (height - first["height"]).fillna(0)) > SAME_PLACE

    closed = epochs["end"] < epochs.groupby("number")["end"].transform("first")
    superseded = epochs.duplicated(["number", "code"])
    at_old_site = closed & ~superseded & away_from_first(["number"], ground)
    moved = at_old_site | (superseded & away_from_first(["number", "code"], epochs["elevation"]))
    return epochs[~superseded & ~at_old_site], list(epochs["station"][moved].unique())


def _gathered(sensors: pd.DataFrame) -> pd.DataFrame:
    """Sensors within `SAME_PLACE` of one another, moved onto the first of them; each station's highest first."""
    places: dict[int, list[dict[str, Any]]] = {}
    rows = []
    for sensor in sensors.fillna({"elevation": 0.0}).to_dict("records"):
        known = places.setdefault(sensor["number"], [])
        for place in known:
            across = _metres_apart(place["lon"], place["lat"], sensor["lon"], sensor["lat"])
            if math.hypot(across, place["elevation"] - sensor["elevation"]) <= SAME_PLACE:
                sensor |= {name: place[name] for name in ("lon", "lat", "elevation", "sensor_depth")}
                break
        else:
            known.append(sensor)
        rows.append(sensor)
    table = pd.DataFrame(rows).sort_values(["number", "elevation"], ascending=[True, False], kind="stable")
    return table[[*_STATION, "lon", "lat", "elevation", "location", "channel", "sensor_depth"]]
