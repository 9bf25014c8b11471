"""FDSN StationXML, through ObsPy."""

import io
import warnings
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust._version import __version__
from geocrust.core.data.points import NO_NETWORK, Stations
from geocrust.core.data.sensors import channels_of
from geocrust.core.model.projection import wrap
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.accounting import Account
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.location.epochs import Site, latest_stations, sensors_of
from geocrust.io.location.markup import read_markup, root_of


class StationXML(Format):
    """FDSN StationXML: the places of its stations' sensors."""

    name: ClassVar[str] = "stationxml"
    reads: ClassVar[tuple[type, ...]] = (Stations,)
    writes: ClassVar[tuple[type, ...]] = (Stations,)
    suffix: ClassVar[str] = ".xml"

    @classmethod
    def recognises(cls, probe: Probe) -> bool:
        return root_of(probe) == "FDSNStationXML"

    def read(self, path: Path, kind: type) -> Stations:
        from obspy import read_inventory

        text = read_markup(path)
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                inventory = read_inventory(io.BytesIO(text.encode()), "STATIONXML", level="channel")
        except SyntaxError as error:
            raise GeocrustError("the XML is damaged or cut short.", path, error.lineno) from error
        except Exception as error:  # ObsPy raises whatever a missing element leads to
            raise GeocrustError(
                f"a value of a station is missing or is no number ({error}).", path
            ) from error
        if dropped := sum("complete set of coordinates" in str(warning.message) for warning in caught):
            Account.of(path).passed_over(
                f"{dropped:,} channels without a whole position", "Their stations' own stand for them."
            )
        return inventory_stations(inventory, path)

    def write(self, item: Stations, path: Path, export: Export) -> None:
        from obspy.core.inventory import Inventory, Network

        item.warn_of_lost_delays()
        table = item.table.assign(lon=wrap(item.table["lon"]))
        networks = [
            Network(code, [_station(places) for _, places in rows.groupby("station", sort=False)])
            for code, rows in table.groupby(table["network"].replace("", NO_NETWORK), sort=False)
        ]
        inventory = Inventory(networks, "geocrust", module=f"geocrust {__version__}", module_uri=None)
        inventory.write(str(path), "STATIONXML")


def _station(places: pd.DataFrame) -> Any:
    """One station. It has channels only if it needs them, to hold several places or a depth of burial."""
    from obspy.core.inventory import Channel, Station

    first = places.iloc[0]
    if len(places) == 1 and not first.get("overburden", 0) > 0:
        return Station(first["station"], first["lat"], first["lon"], first["elevation"])
    channels = channels_of(places)
    top = channels.iloc[channels["elevation"].argmax()]
    own = [
        Channel(row.channel, row.location, row.lat, row.lon, row.elevation, row.sensor_depth)
        for row in channels.itertuples()
    ]
    return Station(top["station"], top["lat"], top["lon"], top["elevation"] + top["sensor_depth"], own)


def inventory_stations(inventory: Any, path: Path) -> Stations:
    """The sensors of an ObsPy Inventory."""

    def site(item: Any) -> Site:
        return Site(
            *(
                np.nan if part is None else float(part)
                for part in (item.longitude, item.latitude, item.elevation)
            )
        )

    def epoch(item: Any, station: Any) -> dict[str, str]:
        ends = [date for date in (item.end_date, station.end_date) if date]
        return {"start": str(item.start_date or station.start_date or ""), "end": str(min(ends, default=""))}

    rows = []
    for network in inventory:
        for station in network:
            channels = [
                {
                    "location": channel.location_code,
                    "channel": channel.code,
                    **site(channel)._asdict(),
                    "sensor_depth": float(channel.depth or 0),
                    **epoch(channel, station),
                }
                for channel in station
            ]
            codes = {"network": network.code, "station": station.code, **epoch(station, station)}
            rows += [codes | sensor for sensor in sensors_of(site(station), channels)]
    if not rows:
        raise GeocrustError("this inventory lists no stations. Ask for it at station level.", path)
    return latest_stations(pd.DataFrame(rows), path)
