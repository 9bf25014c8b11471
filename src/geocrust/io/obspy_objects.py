"""ObsPy's catalogues and inventories, taken in by the rules that hold for their files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from geocrust.core.data.picks import Picks
from geocrust.core.data.points import Stations
from geocrust.io.quakeml.reading import parse_quakeml
from geocrust.io.stationxml import inventory_stations

if TYPE_CHECKING:
    from obspy import Catalog, Inventory


def from_catalog(catalog: "Catalog") -> Picks:
    """The events of a Catalog, through their preferred origins, with their picks."""
    stream = io.BytesIO()
    catalog.write(stream, "QUAKEML")
    return parse_quakeml(stream.getvalue().decode(), Path("Catalog"))


def from_inventory(inventory: "Inventory") -> Stations:
    """The stations of an Inventory, each at its latest place."""
    return inventory_stations(inventory, Path("Inventory"))
