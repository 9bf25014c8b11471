"""Stations with sensors at several places, and how a pick finds its own.

A sensor's code is `LOCATION.CHANNEL`, with the channel's band and instrument letters alone: `00.HH`.
"""

import pandas as pd

from geocrust.core.runtime.errors import GeocrustError, listing

_STATION = ["station", "network"]
_PLACE = [*_STATION, "lon", "lat", "elevation"]


def sensor_codes(table: pd.DataFrame) -> pd.Series:
    """The code of each row, from its `location` and `channel`. Either may be absent."""
    location, channel = (_text(table, name) for name in ("location", "channel"))
    return location.replace("--", "") + "." + channel.str[:2]


def _text(table: pd.DataFrame, name: str) -> pd.Series:
    column = table[name] if name in table else pd.Series("", table.index)
    return column.fillna("").astype(str).str.strip().str.upper()


def one_row_per_place(table: pd.DataFrame) -> pd.DataFrame:
    """Stations without repeats. If one has several places, a column `sensor_codes` tells them apart."""
    places = table.drop_duplicates(_PLACE, ignore_index=True)
    several = places.duplicated(_STATION, keep=False)
    if not several.any():
        return places.drop(columns="sensor_codes", errors="ignore")
    stated = _text(table, "sensor_codes")
    codes = stated.where(stated != "", sensor_codes(table)).str.split()
    sensors = table[_STATION].assign(place=table.groupby(_PLACE, sort=False).ngroup(), code=codes)
    sensors = sensors.explode("code").drop_duplicates()
    twice = sensors["station"][sensors.duplicated([*_STATION, "code"])].unique()
    if len(twice):
        raise GeocrustError(
            f"these stations are listed twice, at different places: {listing(list(twice))}. Keep one of each, "
            "or tell their sensors apart in a column location."
        )
    listed = sensors.groupby("place")["code"].agg(" ".join)
    return places.assign(sensor_codes=listed.where(several, ""))


def channels_of(places: pd.DataFrame) -> pd.DataFrame:
    """Stations as inventories list them: a row for each sensor, with `location`, `channel` and `sensor_depth`.

    Each sensor gets a vertical channel, and one whose channel is not known is called HHZ.
    """
    stated = _text(places, "sensor_codes")
    rows = places.assign(code=stated.where(stated != "", sensor_codes(places)).str.split()).explode("code")
    codes = rows["code"].str.partition(".")
    depth = rows["overburden"].fillna(0.0) if "overburden" in rows else 0.0
    channel = codes[2].replace("", "HH") + "Z"
    return rows.assign(location=codes[0], channel=channel, sensor_depth=depth).reset_index(drop=True)


def matching_sensor(places: pd.DataFrame, code: str) -> list[int]:
    """Those of one station's rows that fit a sensor's code best, the highest first.

    A location code that is stated counts most, then the channel. A blank location counts least, since most
    formats of picks have no place for one. A channel of band and component alone, such as `SZ`, fits by its band.
    """
    location, _, channel = code.upper().strip().partition(" ")[0].partition(".")
    location = location.replace("--", "")

    def fit(listed: str) -> tuple[bool, bool, bool]:
        own_location, _, own_channel = listed.partition(".")
        same_location = own_location == location
        by_band = channel[1:2] in tuple("ZE123") and own_channel[:1] == channel[:1]
        same_channel = own_channel == channel[:2] != "" or by_band
        return same_location and location != "", same_channel, same_location and same_channel

    highest_first = places.sort_values("elevation", ascending=False, kind="stable")["sensor_codes"]
    if code.strip(".") == "" and (uncoded := highest_first[highest_first == "."]).size:
        return list(uncoded.index)
    fits = [max(map(fit, listed.split())) for listed in highest_first]
    return [row for row, own in zip(highest_first.index, fits, strict=True) if own == max(fits)]
