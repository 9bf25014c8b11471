"""A VELEST run: its files, settings that suit them, and warnings of what the program gets wrong."""

from pathlib import Path

import numpy as np
import pandas as pd

from geocrust.core.data.picks import UNUSED_CLASS, Picks
from geocrust.core.data.points import Stations
from geocrust.core.model.projection import WGS84, Region, wrap
from geocrust.core.runtime.errors import GeocrustError, listing, unknown
from geocrust.core.runtime.run import note, warn
from geocrust.io.velest.control import CONTROL, control_text

FILES = {"model": "model.mod", "stations": "stations.sta", "events": "picks.cnv"}
MOST_LAYERS = 100  # of P and S together
_USUAL_LIMITS = {"events": 658, "stations": 650, "picks in one event": 180}
_AIR = -0.2  # km; hypocentres may always rise to this depth
_CLEARANCE = 0.1  # km; VELEST moves a hypocentre that lies at zmin down by this much
_HARMLESS_ERROR = 0.005  # s; CNV rounds times by as much


def centre_of(stations: Stations | None, picks: Picks | None) -> tuple[float, float]:
    """The middle of the stations, or else of the events."""
    places = stations.table if stations else picks.events if picks is not None else None
    if places is None:
        return 0.0, 0.0
    lon, lat = Region.around(places["lon"], places["lat"]).centre
    return float(wrap(lon)), lat


def highest_source(stations: Stations | None, picks: Picks | None) -> float:
    """VELEST's `zmin`, km: that of the highest station, unless an event is known to lie higher still."""
    depths = [_AIR, *(stations.depth if stations else ())]
    if picks is not None:
        depths += list(picks.events["depth"] - _CLEARANCE)
    return round(float(min(depths)), 3)


def reaching_up(layers: pd.DataFrame, stations: Stations | None, zmin: float) -> pd.DataFrame:
    """The layers, with the first reaching above every station and hypocentre."""
    highest = min(stations.depth.min() if stations else 0.0, zmin)
    layers = layers.copy()
    if layers["top"][0] >= highest:
        layers.loc[0, "top"] = np.floor(highest - 0.001)
    return layers


def in_first_layer(picks: Picks | None, layers: pd.DataFrame, stations: Stations | None) -> Picks | None:
    """Without the picks that VELEST would time wrongly: it traces rays as if every station were in layer 1."""
    if not stations or len(layers) < 2:
        return picks
    beneath = np.diff(np.minimum(np.append(layers["top"], np.inf), stations.depth[:, None]), axis=1)[:, 1:]
    slowness = 1 / layers["vp"].to_numpy()
    deep = np.abs(beneath @ (slowness[1:] - slowness[0])) > _HARMLESS_ERROR
    if not deep.any():
        return picks
    fault = (
        f"VELEST gives wrong times at stations below its first layer, which ends at {layers['top'][1]:.3g} km: "
        f"{listing(list(stations.table['station'][deep]))}."
    )
    remedy = f"Give --tops with a first layer that reaches to {stations.depth.max():.3g} km."
    if picks is None or not len(picks):
        warn(f"{fault} {remedy}")
        return picks
    wrong = np.isin(picks.station_rows(stations), np.flatnonzero(deep))
    if wrong.mean() > 0.5:
        raise GeocrustError(f"{fault} {remedy}")
    warn(f"{fault} Their {wrong.sum():,} picks were left out. {remedy}")
    return Picks(picks.events, picks.table[~wrong])


def delay_numbers(stations: Stations, picks: Picks | None, reference: str | None) -> np.ndarray:
    """Each station's `icc`. The largest marks the reference station, whose P delay is held."""
    table = stations.table
    if reference is None and "icc" in table:
        return table["icc"].fillna(0).to_numpy(dtype=int)
    if reference is not None:
        row = int(stations.find([reference])[0])
        if row < 0:
            raise GeocrustError(unknown("reference station", reference, table["station"]))
    elif picks is not None and len(picks):
        rows = picks.station_rows(stations)
        row = int(np.bincount(rows[(rows >= 0) & (picks.waves == "P")], minlength=1).argmax())
        note(f"The reference station is {table['station'][row]}, which has most P picks (see --reference).")
    else:
        row = len(table) - 1
    numbers = np.arange(len(table)) + 1
    return np.where(numbers == row + 1, len(table), numbers - (numbers > row))


def with_readings(picks: Picks, stations: Stations | None) -> Picks:
    """Without the events that have no pick for VELEST to use."""
    used = picks.classes() < UNUSED_CLASS
    if stations and len(picks):
        used &= picks.station_rows(stations) >= 0
    counts = np.bincount(picks.table["event_index"][used], minlength=len(picks.events))
    if not counts.any():
        raise GeocrustError("no pick is in use at a listed station. Check --picks and --stations.")
    if not counts.all():
        warn(
            f"events with no usable picks were left out: {listing(list(picks.events['event'][counts == 0]))}."
        )
    return picks.take_events(counts > 0)


def write_control(
    folder: Path, layers: pd.DataFrame, stations: Stations | None, picks: Picks | None, zmin: float
) -> None:
    lon, lat = centre_of(stations, picks)
    falls = np.diff(layers[layers.columns.intersection(["vp", "vs"])].round(3), axis=0) < 0
    if falls[:1].any():
        warn(
            "VELEST can hang if its second layer is slower than its first, so the run is set to remove "
            "low-velocity layers. Give --tops with a thicker first layer to keep them."
        )
    elif falls.any() and picks is not None and (picks.table["phase"] == "PmP").any():
        warn(
            "with PmP picks, VELEST removes the model's low-velocity layers. Leave those picks out to keep them."
        )
    models = 2 if "vs" in layers else 1
    settings = {
        "olat": round(lat, 4),
        "olon": round(-lon, 4),
        "neqs": 0 if picks is None else len(picks.events),
        "dmax": _reach(stations, picks),
        "zmin": zmin,
        "lowveloclay": int(falls.any() and not falls[:1].any()),
        "nsp": models,
        "nmod": models,
    }
    (folder / CONTROL).write_text(control_text(settings, FILES))
    if picks is None or not stations:
        note("To run VELEST here, export again with --stations and --picks.")
        return
    if models == 1 and (picks.waves == "S").any():
        warn("the model has no Vs, so VELEST is set to use the P picks alone.")
    counts = (len(picks.events), len(stations), np.bincount(picks.table["event_index"]).max())
    for (what, limit), count in zip(_USUAL_LIMITS.items(), counts, strict=True):
        if count > limit:
            warn(f"there are {count:,} {what}, and VELEST is often built for {limit}. Check its vel_com.f.")


def _reach(stations: Stations | None, picks: Picks | None) -> float:
    """A distance, in km, beyond which there is no pick: VELEST drops those that are further."""
    if picks is None or not stations:
        return 200.0
    rows = picks.station_rows(stations)
    ends = (stations.table.iloc[rows[rows >= 0]], picks.events.iloc[picks.table["event_index"][rows >= 0]])
    metres = WGS84.inv(*(end[name].to_numpy() for end in ends for name in ("lon", "lat")))[2]
    return max(200.0, 100 * float(np.ceil(1.05 * np.max(metres) / 1e5)))
