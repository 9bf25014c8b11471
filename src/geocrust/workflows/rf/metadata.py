"""Where stations and earthquakes are, and how each channel points and responds at a given time."""

import glob
import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy
import pandas as pd

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.foreign import foreign_class
from geocrust.core.runtime.inputs import PicksInput, StationsInput
from geocrust.core.runtime.reading import load
from geocrust.core.runtime.run import record_input
from geocrust.core.runtime.text import Probe
from geocrust.workflows.rf.records import Channel, Piece
from geocrust.workflows.rf.settings import Skipped

_NOMINAL = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}


class Event(NamedTuple):
    """An earthquake. Its `time`, and the `onset` of P if that was picked, are POSIX seconds."""

    name: str
    time: float
    lon: float
    lat: float
    depth: float
    magnitude: float
    onset: float = math.nan


def time_name(time: float) -> str:
    return obspy.UTCDateTime(time).strftime("%Y%m%dT%H%M%S")


def load_events(source: PicksInput) -> list[Event]:
    table = load(source, Picks).events
    seconds = (table["time"] - pd.Timestamp(0)).dt.total_seconds()
    columns = table.assign(time=seconds)[["event", "time", "lon", "lat", "depth", "magnitude"]]
    return [Event(*row) for row in columns.itertuples(index=False)]


def events_in_headers(pieces: Iterable[Piece]) -> list[Event]:
    """The earthquakes that one station's SAC files name. The vertical component's headers count first."""
    found: dict[tuple[float, float], list[Event]] = {}
    for piece in sorted(pieces, key=lambda piece: (not piece.id.endswith("Z"), piece.start)):
        lon, lat, depth, magnitude, origin, onset = (
            piece.header.get(name, math.nan) for name in ("evlo", "evla", "evdp", "mag", "origin", "onset")
        )
        depth = depth / 1000 if depth > 800 else depth  # older files count it in metres
        event = Event(
            time_name(piece.start if math.isnan(origin) else origin),
            origin,
            lon,
            lat,
            depth,
            magnitude,
            onset,
        )
        same_place = found.setdefault((round(np.nan_to_num(lon), 2), round(np.nan_to_num(lat), 2)), [])
        timed = not (math.isnan(origin) and math.isnan(onset))
        if not any(abs(e.time - origin) < 5 or piece.start <= e.onset <= piece.end for e in same_place):
            same_place += [event] if timed or not same_place or piece.id.endswith("Z") else []
    return sorted((event for events in found.values() for event in events), key=lambda event: event.name)


@dataclass(frozen=True, eq=False)
class Site:
    """What is known of one station: its epochs as ObsPy has them, or else one fixed `place`."""

    epochs: list[Any] = field(default_factory=list)
    place: tuple[float, float, float] | None = None

    def position(self, time: float) -> tuple[float, float, float]:
        """Longitude, latitude and elevation (m). Outside every epoch, those of the first."""
        if self.place:
            return self.place
        if not self.epochs:
            raise Skipped("unknown station", "neither --stations nor a SAC header gives its position")
        epoch = next((epoch for epoch in self.epochs if _holds(epoch, time)), self.epochs[0])
        return float(epoch.longitude), float(epoch.latitude), float(epoch.elevation)

    def sensor(self, channel: Channel, time: float) -> tuple[float, float, Any]:
        """A channel's azimuth, its dip (degrees, down) and its response or None."""
        location, code = channel.id.split(".")[2:]
        listed = [entry for epoch in self.epochs for entry in epoch.channels]
        own = [
            e
            for e in listed
            if e.code == code and e.location_code.strip("- ") == location and _holds(e, time)
        ]
        if listed and not own:
            raise Skipped("no metadata", f"--stations has no epoch of {channel.id} at this time")
        entry = max(own, key=lambda e: e.start_date or obspy.UTCDateTime(0), default=None)
        if entry and entry.dip is not None and (entry.azimuth is not None or abs(entry.dip) == 90):
            return float(entry.azimuth or 0), float(entry.dip), entry.response
        nominal = _NOMINAL.get(code[-1:].upper(), (math.nan, math.nan))
        # SAC counts from the upward vertical, but some converters store the dip in its place.
        dip = channel.header.get("cmpinc", nominal[1] + 90) - 90
        if dip < -90 or (dip == -90 and nominal[1] == 0):
            raise Skipped(
                "orientation", f"cmpinc of {channel.id} is {dip + 90:g}; it must be the dip plus 90"
            )
        azimuth = channel.header.get("cmpaz", 0.0 if abs(dip) == 90 else nominal[0])
        if math.isnan(azimuth + dip):
            raise Skipped("orientation", f"that of {channel.id} is not known. Give StationXML")
        return azimuth, dip, entry.response if entry else None


def _holds(epoch: Any, time: float) -> bool:
    started = epoch.start_date is None or epoch.start_date.timestamp <= time
    return started and (epoch.end_date is None or time <= epoch.end_date.timestamp)


def load_sites(source: StationsInput | None, records: dict[tuple[str, str], list[Piece]]) -> list[Site]:
    """A site for each station that has records. Headers stand in for one that `source` lacks."""
    epochs = _epochs(Path(source)) if isinstance(source, str | Path) else {}
    if foreign_class(source) == "Inventory":
        _add_epochs(epochs, source)
    table = load(source, Stations) if source is not None and not epochs else None
    sites = []
    for (network, station), pieces in records.items():
        row = table.find([station], [network])[0] if table else -1
        namesakes = [key for key in epochs if key[1] == station and (key[0] == network or not network)]
        if len(namesakes) == 1:
            sites.append(Site(epochs[namesakes[0]]))
        elif table and row >= 0:
            sites.append(Site(place=tuple(table.table[["lon", "lat", "elevation"]].iloc[row])))
        else:
            sites.append(Site(place=_place_in_headers(pieces)))
    return sites


def _place_in_headers(pieces: Sequence[Piece]) -> tuple[float, float, float] | None:
    header = next((piece.header for piece in pieces if {"stlo", "stla"} <= set(piece.header)), None)
    return (header["stlo"], header["stla"], header.get("stel", math.nan)) if header else None


def _epochs(path: Path) -> dict[tuple[str, str], list[Any]]:
    """The epochs of each network and station, if `path` holds StationXML or dataless SEED."""
    epochs: dict[tuple[str, str], list[Any]] = {}
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        head = Probe(file).head
        kind = (
            "STATIONXML"
            if b"FDSNStationXML" in head
            else "SEED"
            if head[6:7] == b"V" and head[:6].isdigit()
            else ""
        )
        if not kind:
            continue
        record_input(file)
        try:
            with warnings.catch_warnings(action="ignore"):
                inventory = obspy.read_inventory(glob.escape(str(file)), kind)
        except Exception as error:  # ObsPy's readers raise anything
            raise GeocrustError(
                f"these stations cannot be read ({error}). Fetch the file again.", file
            ) from error
        _add_epochs(epochs, inventory)
    return epochs


def _add_epochs(epochs: dict[tuple[str, str], list[Any]], inventory: Any) -> None:
    for network in inventory:
        for epoch in network:
            epochs.setdefault((network.code, epoch.code), []).append(epoch)
