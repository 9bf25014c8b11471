"""Scattered points and stations."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from geocrust.core.model.projection import Region
from geocrust.core.runtime.errors import GeocrustError, listing
from geocrust.core.runtime.run import warn

NO_NETWORK = "XX"  # the FDSN's code for data that belong to no network


def with_columns(table: Any, what: str, required: Iterable[str], defaults: Mapping[str, Any]) -> pd.DataFrame:
    """`table` as a frame numbered from 0, with the required columns first, then the optional ones."""
    frame = pd.DataFrame(table).reset_index(drop=True)
    missing = [name for name in required if name not in frame]
    if missing:
        raise GeocrustError(f"{what} need the columns {listing(missing)}.")
    frame = frame.assign(**{name: value for name, value in defaults.items() if name not in frame})
    return frame[list(dict.fromkeys([*required, *defaults, *frame.columns]))]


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

    def describe(self) -> dict[str, Any]:
        region = list(Region.around(self.table["lon"], self.table["lat"])) if len(self) else None
        return {"points": len(self), "columns": list(self.table.columns), "region": region}


@dataclass(frozen=True, eq=False)
class Stations:
    """A table with a row per station.

    Its columns are `station`, `lon`, `lat`, `elevation` (metres, up), `network`, and `delay_p` and
    `delay_s` (s; positive for a late station). Only the first three must be given.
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
        table = table.drop_duplicates(["station", "network", "lon", "lat", "elevation"], ignore_index=True)
        twice = table["station"][table.duplicated(["station", "network"])]
        if len(twice):
            raise GeocrustError(
                f"these stations are listed twice, at different places: {listing(list(twice))}. Keep one of each."
            )
        object.__setattr__(self, "table", table)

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

    @property
    def depth(self) -> np.ndarray:
        """Each station's depth below sea level, km."""
        return -self.table["elevation"].to_numpy() / 1000

    def warn_of_lost_delays(self) -> None:
        """For the writer of a format that has no place for station delays."""
        if self.table[["delay_p", "delay_s"]].to_numpy().any():
            warn("the format cannot hold station delays, so they were left out.")

    def find(self, names: Iterable[str], networks: Iterable[str] | None = None) -> np.ndarray:
        """The row of each named station, or -1. A name may be `NET.STA[.LOC.CHA]`, and in another letter case."""
        listed = self.table["station"].tolist()
        owners = [network.upper() for network in self.table["network"].tolist()]
        known: dict[str, list[int]] = {}
        for row, name in enumerate(listed):
            known.setdefault(name.upper(), []).append(row)
        strangers = []

        def row_of(network: str, name: str) -> int:
            if name.upper() not in known and "." in name:
                network, name = name.split(".")[:2]
            network = network.upper()
            rows = known.get(f"{network}.{name.upper()}") or known.get(name.upper(), [])
            rows = [row for row in rows if owners[row] == network != ""] or rows
            rows = [row for row in rows if listed[row] == name] or rows
            if len(rows) > 1:
                raise GeocrustError(
                    f"several stations are called {name}. Name it with its network, as NET.STA."
                )
            if rows and len({network, owners[rows[0]]} - {"", NO_NETWORK}) > 1:
                strangers.append(f"{network}.{name} as {owners[rows[0]]}.{listed[rows[0]]}")
            return rows[0] if rows else -1

        wanted = pd.DataFrame({"name": names if isinstance(names, pd.Series) else list(names)})
        wanted["network"] = "" if networks is None else np.asarray(networks)
        groups = wanted.groupby(["network", "name"], sort=False, observed=True)
        rows = np.array([row_of(*key) for key in groups.size().index], dtype=int)
        if strangers:
            warn(
                f"these stations are listed only in another network, and were taken so: {listing(strangers)}."
            )
        return rows[groups.ngroup().to_numpy()]

    def describe(self) -> dict[str, Any]:
        if not len(self):
            return {"stations": 0}
        return {
            "stations": len(self),
            "region": list(Region.around(self.table["lon"], self.table["lat"])),
            "elevations": [self.table["elevation"].min(), self.table["elevation"].max()],
        }
