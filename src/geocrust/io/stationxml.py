"""FDSN StationXML, through ObsPy."""

import io
import warnings
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from geocrust._version import __version__
from geocrust.core.data.points import NO_NETWORK, Stations
from geocrust.core.model.projection import wrap
from geocrust.core.plugin import Export, Format
from geocrust.core.runtime.errors import GeocrustError
from geocrust.core.runtime.text import Probe
from geocrust.io.location.epochs import latest_stations
from geocrust.io.location.markup import read_markup, root_of


class StationXML(Format):
    """FDSN StationXML: the places of its stations."""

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
            with warnings.catch_warnings(action="ignore"):
                inventory = read_inventory(io.BytesIO(text.encode()), "STATIONXML", level="channel")
        except SyntaxError as error:
            raise GeocrustError("the XML is damaged or cut short.", path, error.lineno) from error
        except Exception as error:  # ObsPy raises whatever a missing element leads to
            raise GeocrustError(
                f"a value of a station is missing or is no number ({error}).", path
            ) from error
        return inventory_stations(inventory, path)

    def write(self, item: Stations, path: Path, export: Export) -> None:
        from obspy.core.inventory import Inventory, Network, Station

        item.warn_of_lost_delays()
        table = item.table.assign(lon=wrap(item.table["lon"]))
        networks = [
            Network(
                code, [Station(row.station, row.lat, row.lon, row.elevation) for row in rows.itertuples()]
            )
            for code, rows in table.groupby(table["network"].replace("", NO_NETWORK), sort=False)
        ]
        inventory = Inventory(networks, "geocrust", module=f"geocrust {__version__}", module_uri=None)
        inventory.write(str(path), "STATIONXML")


def inventory_stations(inventory: Any, path: Path) -> Stations:
    rows = [
        {
            "station": station.code,
            "network": network.code,
            "lon": float(station.longitude),
            "lat": float(station.latitude),
            "elevation": float(station.elevation),
            "sensor_depth": min((float(channel.depth) for channel in station), default=0.0),
            "start": str(station.start_date or ""),
        }
        for network in inventory
        for station in network
    ]
    if not rows:
        raise GeocrustError("this inventory lists no stations. Ask for it at station level.", path)
    return latest_stations(pd.DataFrame(rows), path)
