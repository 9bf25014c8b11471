"""Scattered points and stations."""

import io
import tempfile
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.data.sensors import matching_sensor, one_row_per_place
from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn

if TYPE_CHECKING:
    from obspy import Inventory

NO_NETWORK = "XX"  # the FDSN's code for data that belong to no network


def with_columns(table: Any, what: str, required: Iterable[str], defaults: Mapping[str, Any]) -> pd.DataFrame:
    """`table` as a frame numbered from 0, with the required columns first, then the optional ones."""
    frame = pd.DataFrame(table).reset_index(drop=True)
    missing = [name for name in required if name not in frame]
    if missing:
        raise GeocrustError(f"{what} need the columns {listing(missing)}.")
    frame = frame.assign(**{name: value for name, value in defaults.items() if name not in frame})
    return frame[list(dict.fromkeys([*required, *defaults, *frame.columns]))]


def written_as(item: Any, format: str) -> io.BytesIO:
    """The file that an installed format writes for `item`."""
    from geocrust.core.plugin import Export, Format

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / format
        Format.named(format).write(item, path, Export())
        return io.BytesIO(path.read_bytes())


def swap_hint(
    lon: np.ndarray, lat: np.ndarray, inside: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> str:
    """A sentence to add to a message, if the points would be `inside` with their coordinates swapped."""
    plausible = np.abs(lon) <= 90
    swapped = inside(lat[plausible], lon[plausible]).sum() > max(2 * inside(lon, lat).sum(), len(lon) / 4)
    return " They would fit with longitude and latitude swapped: check the columns." if swapped else ""


@dataclass(frozen=True, eq=False)
class Points:
    """Values at scattered places: a table with `lon`, `lat`, perhaps `depth`, and any other columns."""

    kind: ClassVar[str] = "points"

    table: pd.DataFrame

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", with_columns(self.table, "points", ["lon", "lat"], {}))

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Points: {len(self):,} rows of {listing(list(self.table.columns))}>"

    def to_pandas(self) -> pd.DataFrame:
        """A copy of the table."""
        return self.table.copy()

    def describe(self) -> dict[str, Any]:
        region = list(Region.around(self.table["lon"], self.table["lat"])) if len(self) else None
        return {"points": len(self), "columns": list(self.table.columns), "region": region}


@dataclass(frozen=True, eq=False)
class Stations:
    """A table with a row per station.

    Its columns are `station`, `lon`, `lat`, `elevation` (metres, up), `network`, and `delay_p` and
    `delay_s` (s; positive for a late station). Only the first three must be given. The elevation is the
    sensor's, not the ground's; a column `overburden` may give the metres of ground above it.

    A station with sensors at several places, as at the top and bottom of a borehole, has a row for each
    place. Give them with `location` or `channel`. The table then has a column `sensor_codes`, which lists
    the sensors of each such row as `LOCATION.CHANNEL`, with the channel's first two letters: `00.HH 10.HN`.
    """

    kind: ClassVar[str] = "stations"

    table: pd.DataFrame

    def __post_init__(self) -> None:
        defaults = {"elevation": 0.0, "network": "", "delay_p": 0.0, "delay_s": 0.0}
        table = with_columns(self.table, "stations", ["station", "lon", "lat"], defaults).fillna(defaults)
        numbers = dict.fromkeys(["lon", "lat", "elevation", "delay_p", "delay_s"], float)
        table = table.astype({"station": str, "network": str, **numbers})
        if (table["station"].str.strip() == "").any():
            raise GeocrustError("a station has no name. Give it one, or remove it.")
        lost = ~(np.isfinite(table["lon"]) & (table["lat"].abs() <= 90))
        if lost.any():
            raise GeocrustError(
                f"these stations have no valid position: {listing(list(table['station'][lost]))}."
            )
        object.__setattr__(self, "table", one_row_per_place(table))

    @classmethod
    def first_of_each(cls, table: pd.DataFrame, source: object) -> "Stations":
        """Stations from the list of a program that takes the first line of a name and ignores the rest."""
        distinct = table.drop_duplicates(["station", "lon", "lat", "elevation"])
        if len(twice := distinct["station"][distinct.duplicated("station")].unique()):
            warn(
                f"{source} lists these stations at several places; the first counts: {listing(list(twice))}."
            )
        return cls(table.drop_duplicates("station"))

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<Stations: {len(self):,} ({listing(list(self.table['station']), 5)})>"

    @property
    def depth(self) -> np.ndarray:
        """Each station's depth below sea level, km."""
        return -self.table["elevation"].to_numpy() / 1000

    def warn_of_lost_delays(self) -> None:
        """For the writer of a format that has no place for station delays."""
        if self.table[["delay_p", "delay_s"]].to_numpy().any():
            warn("the format cannot hold station delays, so they were left out.")

    def find(
        self,
        names: Iterable[str],
        networks: Iterable[str] | None = None,
        sensors: Iterable[str] | None = None,
    ) -> np.ndarray:
        """The row of each named station, or -1. For picks, use `Picks.station_rows`.

        Args:
            names: In any letter case, and perhaps as `NET.STA[.LOC.CHA]`.
            networks: Each name's network, or "".
            sensors: `LOCATION.CHANNEL`, or cells of `sensor_codes`. Where they do not settle which of a
                station's sensors is meant, the highest is taken, with a warning.
        """
        listed = self.table["station"].tolist()
        owners = [network.upper() for network in self.table["network"].tolist()]
        known: dict[str, list[int]] = {}
        for row, name in enumerate(listed):
            known.setdefault(folded(name), []).append(row)
        # Pickers list a station as NET.STA.LOC.CHA, and need not name it the same way in their picks.
        streams: dict[str, list[int]] = {}
        for row, name in enumerate(listed):
            if "." in name:
                streams.setdefault(".".join(folded(name).split(".")[:2]), []).append(row)
        strangers = []
        guessed = []

        def row_of(network: str, name: str, sensor: str) -> int:
            if folded(name) not in known and "." in name:
                network, name, *stream = name.split(".")
                sensor = ".".join(stream) or sensor
            network, code = network.upper(), folded(name)
            rows = known.get(f"{network}.{code}") or known.get(code, [])
            if not rows and (alike := streams.get(f"{network}.{code}")):
                places = self.table.loc[alike, ["lon", "lat", "elevation"]].drop_duplicates()
                return alike[0] if len(places) == 1 else -1
            rows = [row for row in rows if owners[row] == network != ""] or rows
            rows = [row for row in rows if listed[row] == name] or rows
            if len({(owners[row], listed[row]) for row in rows}) > 1:
                raise GeocrustError(
                    f"several stations are called {name}. Name it with its network, as NET.STA."
                )
            if len(rows) > 1:
                rows = matching_sensor(self.table.iloc[rows], sensor)
                if len(rows) > 1:
                    guessed.append(name)
            if rows and len({network, owners[rows[0]]} - {"", NO_NETWORK}) > 1:
                strangers.append(f"{network}.{name} as {owners[rows[0]]}.{listed[rows[0]]}")
            return rows[0] if rows else -1

        wanted = pd.DataFrame({"name": names if isinstance(names, pd.Series) else list(names)})
        wanted["network"] = "" if networks is None else np.asarray(networks)
        wanted["sensor"] = "" if sensors is None else np.asarray(sensors)
        groups = wanted.groupby(["network", "name", "sensor"], sort=False, observed=True)
        rows = np.array([row_of(*key) for key in groups.size().index], dtype=int)
        if strangers:
            taken = listing(list(dict.fromkeys(strangers)))
            warn(f"these stations are listed only in another network, and were taken so: {taken}.")
        if guessed:
            warn(
                "these stations have sensors at several places, and no location or channel code says which is "
                f"meant, so the highest was taken: {listing(list(dict.fromkeys(guessed)))}."
            )
        return rows[groups.ngroup().to_numpy()]

    def to_pandas(self) -> pd.DataFrame:
        """A copy of the table."""
        return self.table.copy()

    def to_obspy(self) -> "Inventory":
        """An ObsPy Inventory, with all that the StationXML writer keeps."""
        from obspy import read_inventory

        return read_inventory(written_as(self, "stationxml"), "STATIONXML")

    def describe(self) -> dict[str, Any]:
        if not len(self):
            return {"stations": 0}
        return {
            "stations": len(self),
            "region": list(Region.around(self.table["lon"], self.table["lat"])),
            "elevations": [self.table["elevation"].min(), self.table["elevation"].max()],
        }


def folded(name: str) -> str:
    """In capitals, and with each accent joined to its letter: some systems store the two apart."""
    return unicodedata.normalize("NFC", name).upper()
